//! Reading what the API of easydb returns, or that of its successor fylr: users, groups, pools,
//! collections, tags, objecttypes and presets. `docs/import.md` says what each becomes.
//!
//! [`read`] has the order of the work. [`items`] finds the records, and [`nodes`] and [`presets`]
//! read them. [`entries`], [`rights`], [`settings`] and [`restrictions`] each read a part of a
//! record, and [`pages`] looks for signs that a list is incomplete.

mod entries;
mod items;
mod nodes;
mod pages;
mod parser;
mod presets;
mod restrictions;
mod rights;
mod settings;
#[cfg(test)]
mod tests;
mod unknown_fields;

use items::BaseType;
use parser::EasydbParser;

use super::text::JsonSpan;
use super::{DesiredState, Document, Host};
use crate::model::settings::Restriction;
use crate::model::{Error, Result};

pub fn read(
    root: JsonSpan<'_>,
    stored: &Document,
    prune: bool,
    host: &dyn Host,
) -> Result<DesiredState> {
    let mut parser = EasydbParser::new(stored, prune, host);
    let mut items = Vec::new();
    parser.find_items(root, "", 0, &mut items);
    let coverage = &parser.builder.coverage;
    if items.is_empty() && coverage.kinds.is_empty() && !coverage.presets {
        return Err(Error::invalid("the document holds nothing of easydb's that has to do with rights")
            .hint("Write {\"users\": […], \"groups\": […], \"pools\": […]} and so on, with the API's response for each."));
    }
    // Presets come first, because an entry is checked against its preset.
    items.sort_by_key(|item| item.item_type != BaseType::Preset);

    for item in &items {
        item.read(host, |record| match &item.item_type {
            BaseType::Node(kind) => parser.declare_node(kind, record),
            BaseType::Preset | BaseType::TagGroup => Ok(()),
        })?;
    }
    parser.builder.rebuild_catalog()?;

    for item in &items {
        item.read(host, |record| match &item.item_type {
            BaseType::Node(kind) => parser.read_node(kind, record),
            BaseType::Preset => parser.read_preset(record),
            BaseType::TagGroup => {
                let path = format!("${}", item.path);
                parser.builder.skip(path, "the tag group itself; its tags are taken over");
                Ok(())
            }
        })?;
    }
    for group in &parser.network_groups {
        parser.builder.add_restriction(group, Restriction::Network);
    }
    parser.check_pages(&items)?;
    Ok(parser.builder.finish())
}
