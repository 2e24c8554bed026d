//! The NOTICE for a grant that leaves a wider entry in force. The rule is in [`narrowing`].

use super::ChangeContext;
use crate::engine::Facts;
use crate::engine::narrowing::{self, WiderEntry, advice};
use crate::model::{Entry, Realm, spec};
use crate::pg::report::{MAX_MESSAGE_BYTES, notice};

/// `stored` are the principal's entries on the target before the grant. `new` has its id.
pub fn notice_wider_entries(context: &ChangeContext, realm: Realm, stored: &[Entry], new: &Entry) {
    let wider = narrowing::wider_entries(&context.reader, realm, stored, new);
    let (own, followed): (Vec<_>, Vec<_>) =
        wider.into_iter().partition(|it| it.entry.source.is_none());
    if let Some(message) = message(&own) {
        let statement = advice::statement(context.actor(), realm, stored, &own, new);
        notice(&message, Some(&hint(&context.reader, &own, new, &statement)));
    }
    if let Some(message) = message(&followed) {
        let sources = followed.iter().filter_map(|it| it.entry.source.as_deref());
        let tables = spec::distinct(sources.map(|it| context.reader.table_of_source(it)).collect());
        let hint = format!(
            "Entries only add, and rights.revoke leaves what comes from a followed table. \
             Change or delete the row of table {} that gives it.",
            tables.join(" or ")
        );
        notice(&message, Some(&hint));
    }
}

/// None if there is no wider entry.
fn message(found: &[WiderEntry<'_>]) -> Option<String> {
    let (WiderEntry { entry, wider, .. }, others) = found.split_first()?;
    let given = Entry { rights: wider.clone().into(), ..Entry::clone(entry) }.describe();
    let more = match others.len() {
        0 => String::new(),
        count => format!(", and {count} more"),
    };
    Some(format!(
        "{} keeps a wider entry on {} (id {}: {given}){more}",
        entry.who, entry.target, entry.id
    ))
}

fn hint(facts: &dyn Facts, wider: &[WiderEntry<'_>], new: &Entry, statement: &str) -> String {
    let mut hint = "Entries only add. ".to_owned();
    if wider.iter().any(|it| it.has_limit_missing_from(facts, new)) {
        hint += "The new entry lacks a limit that the old one has. If that is not meant, grant again with both limits. ";
    }
    if let Some(preset) = wider.iter().find_map(|it| it.entry.preset.as_ref()) {
        hint += &format!(
            "A narrowed entry no longer follows the preset \"{preset}\", which stays as it is for others. "
        );
    }
    if wider.iter().flat_map(|it| it.wider.values()).any(|grant| grant.grantable) {
        hint += "It is grantable, so collections may lose backing, and pg_rights.collection_policy applies. ";
    }
    let call = format!("To narrow it, run: {statement}");
    // A statement that was cut short could mean something else.
    if hint.len() + call.len() > MAX_MESSAGE_BYTES {
        return hint
            + "To narrow it, edit what rights.get_acl returns, and pass that to rights.set_acl.";
    }
    hint + &call
}
