//! Reading the types, groups, users and rights that DataGerry's REST API returns. `docs/import.md`
//! says what each becomes.
//!
//! [`read`] has the order of the work. [`items`] finds the records and [`records`] reads them, with
//! [`types`] for the ACL of a type. [`completeness`] looks for signs that the API left something
//! out.

mod completeness;
mod items;
mod parser;
mod records;
mod types;

use items::FileContents;
use parser::DataGerryParser;

use super::text::JsonSpan;
use super::{DesiredState, Document, Host};
use crate::model::{Error, Result};

pub fn read(
    root: JsonSpan<'_>,
    stored: &Document,
    prune: bool,
    host: &dyn Host,
) -> Result<DesiredState> {
    let mut parser = DataGerryParser::new(stored, prune, host);
    let mut contents = FileContents::default();
    parser.find_items(root, None, "", 0, &mut contents);
    if contents.items.is_empty() && parser.builder.coverage.kinds.is_empty() {
        return Err(Error::invalid("the document holds no types, groups or users of DataGerry")
            .hint("Write {\"types\": …, \"groups\": …, \"users\": …}, with the API's response for each."));
    }
    parser.check_totals(&contents)?;

    for item in &contents.items {
        item.read(host, |record| parser.declare(item.item_type, record))?;
    }
    for response in &contents.responses {
        parser.check_request_parameters(response)?;
    }
    parser.builder.declare_wildcards(&parser.wildcards)?;
    parser.builder.rebuild_catalog()?;

    for item in &contents.items {
        item.read(host, |record| parser.read_record(item.item_type, record))?;
    }
    Ok(parser.builder.finish())
}
