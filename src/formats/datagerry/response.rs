//! The envelope of a response of DataGerry's, which tells whether its results are complete.

use serde_json::Value;

use super::{Item, Reader};
use crate::formats::foreign::is_set;
use crate::formats::span::Span;
use crate::model::{Error, Result};

/// The other fields that a response wraps its results in.
const ENVELOPE: [&str; 6] = ["count", "model", "pager", "pagination", "response_type", "time"];

pub struct Response<'a> {
    item: Item,
    /// How many results there are on all pages.
    total: Option<u64>,
    /// What the request asked for.
    parameters: Option<Span<'a>>,
    path: String,
}

/// Whether a projection leaves `field` whole. It is a list of the fields to keep, or an object of
/// dotted paths, with 1 for those to keep and 0 for those to leave out.
fn keeps(projection: &Value, field: &str) -> bool {
    let is_within = |path: &str| path.split('.').next() == Some(field);
    match projection {
        Value::Array(paths) => paths.iter().any(|path| path == field),
        Value::Object(paths) => {
            let is_kept = |flag: &Value| *flag == 1 || *flag == true;
            let is_cut = paths.iter().any(|(path, flag)| is_within(path) && !is_kept(flag));
            !is_cut && (paths.contains_key(field) || !paths.values().any(is_kept))
        }
        _ => false,
    }
}

impl<'a> Reader<'a> {
    pub(super) fn find_in_response(
        &mut self,
        response: Span<'a>,
        listed: Option<Item>,
        path: &str,
        depth: usize,
    ) {
        let (first, mut total, mut parameters) = (self.found.len(), None, None);
        for (name, field) in response.fields() {
            match name.as_str() {
                "results" | "result" => {
                    self.find(field, listed, &format!("{path}.{name}"), depth + 1)
                }
                "total" => {
                    total = field
                        .value()
                        .ok()
                        .and_then(|total| total.to_string().trim_matches('"').parse().ok())
                }
                "parameters" => parameters = Some(field),
                other if ENVELOPE.contains(&other) => {}
                other => {
                    self.intake.skip(format!("${path}.{other}"), "it is not part of a response")
                }
            }
        }
        if let Some(item) = listed.or(self.found.get(first).map(|item| item.kind)) {
            self.responses.push(Response { item, total, parameters, path: path.to_owned() });
        }
    }

    /// The API returns one page unless it is told otherwise, and pruning by one page would do harm.
    pub(super) fn check_totals(&mut self) -> Result<()> {
        for (item, name) in [(Item::Type, "types"), (Item::Group, "groups"), (Item::User, "users")]
        {
            let count = self.found.iter().filter(|found| found.kind == item).count() as u64;
            let total =
                self.responses.iter().filter(|it| it.item == item).filter_map(|it| it.total).max();
            let Some(total) = total.filter(|total| *total > count) else { continue };
            let lack = format!("the document holds only {count} of {total} {name}");
            if self.intake.prune {
                return Err(
                    Error::invalid(lack).hint("Pruning needs all pages. Ask the API with limit=0.")
                );
            }
            self.intake.skip(name, format!("the other pages: {lack}"));
        }
        Ok(())
    }

    /// Looks at projections and filters. All nodes of the file must have been added.
    pub(super) fn check_parameters(&mut self) -> Result<()> {
        for Response { item, parameters, path, .. } in std::mem::take(&mut self.responses) {
            self.intake.host.pulse();
            let (Some(kind), Some(parameters)) = (item.kind(), parameters) else { continue };
            let parameters = parameters.value()?;
            let asked =
                |name| parameters.get(name).or_else(|| parameters.get("optional")?.get(name));
            let asked_for_all = asked("active").is_some_and(|active| *active == false);
            // Without its ACL a type would look open. The others only lose rights, and only by pruning.
            let needed: &[&str] = match item {
                Item::Type if asked_for_all => &["acl", "active"],
                Item::Type => &["acl"],
                Item::Group if self.intake.prune => &["rights"],
                Item::User if self.intake.prune => &["group_id"],
                _ => &[],
            };
            if let Some(projection) = asked("projection").filter(|it| is_set(it))
                && let Some(field) = needed.iter().find(|field| !keeps(projection, field))
            {
                return Err(Error::invalid(format!(
                    "the response's projection leaves out \"{field}\""
                ))
                .hint("Ask the API again, with no projection.")
                .under(&format!("{path}.parameters.projection")));
            }
            if asked("filter").is_some_and(is_set) || asked("active").is_some_and(is_set) {
                let why = "the response is filtered, or has only what is active".to_owned();
                self.intake.may_lack(
                    &kind,
                    why,
                    "Ask the API with no filter, and active=false.",
                )?;
            }
        }
        Ok(())
    }
}
