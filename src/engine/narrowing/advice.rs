//! The statement that takes from wider entries what they give beyond a new one.
//!
//! It is a revoke and a grant where that does no more than it should. Otherwise it is one call of
//! `rights.set_acl`, which can pick single entries, and is judged only by its result.

use serde_json::{Map, Value, json};

use super::WiderEntry;
use crate::engine::authorize::Actor;
use crate::engine::models::entries;
use crate::model::sql_text::literal;
use crate::model::{Entry, Realm, Spec, json, spec};

/// `stored` are all the principal's entries on the target, with or without `new`. None of `wider`
/// comes from a followed table.
pub fn statement(
    actor: Actor<'_>,
    realm: Realm,
    stored: &[Entry],
    wider: &[WiderEntry<'_>],
    new: &Entry,
) -> String {
    let catalog = actor.facts.catalog();
    let left_of = |entry: &Entry, names: &[String]| {
        entries::after_revoking(&catalog, realm, &entry.rights, names)
    };
    let mut revoked: Vec<String> = wider.iter().flat_map(|it| it.wider.keys().cloned()).collect();
    let must_grant_again = left_of(new, &revoked) != *new.rights;
    if must_grant_again {
        revoked.extend(new.rights.keys().cloned());
    }
    let revoked = spec::distinct(revoked);

    let mut others = stored.iter().filter(|it| it.source.is_none() && it.id != new.id);
    let takes_too_much = others.any(|entry| {
        let to_keep = wider.iter().find(|it| it.entry.id == entry.id).map(|it| &it.rest);
        left_of(entry, &revoked) != *to_keep.unwrap_or(&entry.rights)
    });
    // Between the two calls the caller could lose the right to grant, or a share its backing.
    let gap_matters = !actor.superuser && actor.user.contains(&new.who)
        || new.rights.values().any(|it| it.grantable);
    if takes_too_much || must_grant_again && gap_matters {
        return set_acl_call(wider, new);
    }
    let revoke = format!(
        "rights.revoke({}, {}, {})",
        literal(revoked.join(", ")),
        literal(&new.target),
        literal(&new.who)
    );
    if must_grant_again {
        format!("SELECT {revoke}, {};", grant_call(new))
    } else {
        format!("SELECT {revoke};")
    }
}

/// The call that made `entry`. It gave one set of parameters, of which each right took its own.
fn grant_call(entry: &Entry) -> String {
    let has_own_rights = entry.preset.is_none();
    let rights = if has_own_rights { &*entry.rights } else { &Spec::new() };
    let names: Vec<&str> = rights.keys().map(String::as_str).collect();
    let params: Map<String, Value> = rights.values().flat_map(|it| it.params.clone()).collect();
    let tagfilter = entry.tagfilter.as_ref().filter(|_| has_own_rights);
    let arguments = [
        Some(if has_own_rights { literal(names.join(", ")) } else { "NULL".into() }),
        Some(literal(&entry.target)),
        Some(literal(&entry.who)),
        entry.sticky.then(|| "sticky => true".into()),
        rights.values().any(|it| it.grantable).then(|| "grantable => true".into()),
        entry.from.map(|from| format!("valid_from => {}", literal(from))),
        entry.to.map(|to| format!("valid_to => {}", literal(to))),
        tagfilter.map(|filter| format!("tagfilter => {}", literal(json::write(filter)))),
        (!params.is_empty()).then(|| format!("params => {}", literal(json::write(&params)))),
        (!entry.active).then(|| "active => false".into()),
        entry.preset.as_ref().map(|preset| format!("preset => {}", literal(preset))),
    ];
    format!("rights.grant({})", arguments.into_iter().flatten().collect::<Vec<_>>().join(", "))
}

/// Sets the ACL to itself, less the wider rights. Entries are picked by their ids, so the statement
/// is still right if others have changed the ACL before it is run.
fn set_acl_call(wider: &[WiderEntry<'_>], new: &Entry) -> String {
    let (mut removed, mut reduced) = (Vec::new(), Vec::new());
    for WiderEntry { entry, wider, rest } in wider {
        let change = if rest.is_empty() {
            removed.push(format!("'{}'", entry.id));
            continue;
        } else if entry.preset.is_some() {
            let own = json!({"rights": rest, "tagfilter": entry.tagfilter, "_right_preset": null});
            format!(" || {}", literal(own))
        } else {
            wider.keys().map(|name| format!(" #- '{{rights,{name}}}'")).collect()
        };
        reduced.push(format!("WHEN '{}' THEN e{change}", entry.id));
    }
    let item = if reduced.is_empty() {
        "e".into()
    } else {
        format!("CASE e->>'_id' {} ELSE e END", reduced.join(" "))
    };
    let condition = if removed.is_empty() {
        String::new()
    } else {
        format!(" WHERE e->>'_id' NOT IN ({})", removed.join(", "))
    };
    let target = literal(&new.target);
    format!(
        "SELECT rights.set_acl({target}, jsonb_agg({item})) \
         FROM jsonb_array_elements(rights.get_acl({target})) e{condition};"
    )
}
