//! Noticing from a response that it lacks records or fields.

use serde_json::Value;

use super::items::{ApiResponse, FileContents, Resource};
use super::parser::DataGerryParser;
use crate::formats::foreign::is_set;
use crate::model::{Error, Result};

impl DataGerryParser<'_> {
    /// Compares the number of records with the responses' `total`. The API returns one page unless
    /// it is told otherwise, and pruning would drop what is on the other pages.
    pub fn check_totals(&mut self, contents: &FileContents<'_>) -> Result<()> {
        for (resource, name) in
            [(Resource::Type, "types"), (Resource::Group, "groups"), (Resource::User, "users")]
        {
            let count = contents.items.iter().filter(|it| it.item_type == resource).count() as u64;
            let responses = contents.responses.iter().filter(|it| it.resource == resource);
            let total = responses.filter_map(|it| it.total).max().unwrap_or(0);
            if total <= count {
                continue;
            }
            let message = format!("the document holds only {count} of {total} {name}");
            if self.builder.prune {
                return Err(Error::invalid(message)
                    .hint("Pruning needs all pages. Ask the API with limit=0."));
            }
            self.builder.skip(name, format!("the other pages: {message}"));
        }
        Ok(())
    }

    /// Looks for a projection, which leaves out fields, and a filter, which leaves out records. All
    /// nodes of the file must have been declared.
    pub fn check_request_parameters(&mut self, response: &ApiResponse<'_>) -> Result<()> {
        self.builder.host.checkpoint();
        let ApiResponse { resource, parameters, path, .. } = response;
        let (Some(kind), Some(parameters)) = (resource.kind(), parameters) else { return Ok(()) };
        let parameters = parameters.parse()?;
        let parameter =
            |name| parameters.get(name).or_else(|| parameters.get("optional")?.get(name));
        // `active=false` asks for inactive records as well as active ones.
        let includes_inactive = parameter("active").is_some_and(|active| *active == false);
        // A type without its ACL would look open to all. A group or user without these fields only
        // loses rights, and only by pruning.
        let needed: &[&str] = match resource {
            Resource::Type if includes_inactive => &["acl", "active"],
            Resource::Type => &["acl"],
            Resource::Group if self.builder.prune => &["rights"],
            Resource::User if self.builder.prune => &["group_id"],
            _ => &[],
        };
        if let Some(projection) = parameter("projection")
            && is_set(projection)
            && let Some(field) = needed.iter().find(|field| !keeps_field(projection, field))
        {
            return Err(Error::invalid(format!(
                "the response's projection leaves out \"{field}\""
            ))
            .hint("Ask the API again, with no projection.")
            .under(&format!("{path}.parameters.projection")));
        }
        if parameter("filter").is_some_and(is_set) || parameter("active").is_some_and(is_set) {
            let why = "the response is filtered, or has only what is active".to_owned();
            let hint = "Ask the API with no filter, and active=false.";
            self.builder.report_incomplete_list(&kind, why, hint)?;
        }
        Ok(())
    }
}

/// Whether a projection keeps all of `field`. A projection is a list of the fields to keep, or an
/// object of dotted paths, with 1 for those to keep and 0 for those to leave out.
fn keeps_field(projection: &Value, field: &str) -> bool {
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
