//! `rights.rename`. What pg_rights stores moves as it does [for a followed key](super::super::rename).

use pgrx::pg_extern;
use serde_json::json;

use super::{columns, rewrite};
use crate::api::change::rename::move_to_new_key;
use crate::api::change::{Change, cleanup};
use crate::api::required;
use crate::engine::integrity::Rename;
use crate::engine::{Facts, Target};
use crate::model::{Code, Error, Kind, Ref, Result};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::locks::Lock;
use crate::pg::report::{self, notice, or_raise};
use crate::pg::sql;
use crate::store::Reader;
use crate::store::key_columns::{ColumnUse, KeyColumn};

#[pg_extern(sql = false)]
fn rename_node(_text: ArgumentCheck, target: Option<&str>, key: Option<&str>) {
    or_raise(|| {
        let mut change = Change::begin_unrestricted()?;
        let from = change.reference(required(target, "target")?)?;
        change.rename(&Rename::checked(from, required(key, "key")?)?)
    });
}

impl Change {
    fn rename(&mut self, rename: &Rename) -> Result<()> {
        let Rename { from, to } = rename;
        let action = format!("rename {from}");
        self.read_as_administrator(&action)?;
        let columns = columns::lock(&self.writer, &from.kind, |_| true)?;
        self.writer.lock(from, Lock::Delete);
        self.writer.await_node(to);
        // A transaction that dropped the other end of a link would not see the link under its new name.
        cleanup::lock_linked_targets(&self.writer, from)?;
        let context = self.read_as_administrator(&action)?;
        let reader = &context.reader;
        context.find(from, "read")?;
        if Target::find(reader, to).is_some() {
            return Err(already_exists(rename));
        }
        for column in &columns {
            check_column(column, rename)?;
        }
        check_snapshot_is_current(reader, rename)?;

        self.writer.write_node(to, None, reader.node(from).as_deref())?;
        move_to_new_key(&self.writer, rename)?;
        let bound = columns.iter().filter(|it| matches!(it.used_as, ColumnUse::Bound(..)));
        rewrite::replace_key(&Vec::from_iter(bound), from, to)?;
        cleanup::purge_nodes(&self.writer, std::slice::from_ref(from))?;
        let [before, after] = [from, to].map(|it| Some(json!({"reference": it})));
        self.writer.record_change("rename", &to.to_string(), before, after);

        columns::warn_of_unprotected_tables(&reader.registry, from);
        if to.key.to_string().starts_with(&format!("{}:", to.kind.name())) {
            let hint = "The second argument of rights.rename is a bare key, and not a reference.";
            notice(&format!("the new reference is {to}"), Some(hint));
        }
        tell_of_roles(rename)
    }
}

fn already_exists(Rename { from, to }: &Rename) -> Error {
    let mut hint = "Choose another key.".to_owned();
    if matches!(from.kind, Kind::User | Kind::Group) && from != to {
        hint += &format!(" To give it what {from} owns, call rights.reassign.");
    }
    Error::new(Code::Exists, format!("{} \"{to}\" already exists", to.kind.noun())).hint(hint)
}

/// Refuses a rename by which the rows of that column would give other rights than they do now.
fn check_column(column: &KeyColumn, rename: &Rename) -> Result<()> {
    let Rename { from, to } = rename;
    let refusal = |why: String, hint: &str| {
        let message = format!("cannot rename {from} to {to}");
        Err(Error::new(Code::InUse, message).detail(why).hint(hint))
    };
    let names = |reference: &Ref| match &column.used_as {
        ColumnUse::Bound(..) => Ok(column.names(&reference.key)),
        ColumnUse::Followed(followed) => {
            columns::followed_rows(column, followed, &reference.key, Some(1))
                .map(|it| !it.is_empty())
        }
    };
    let is_named: bool = names(from)?;
    if is_named && matches!(column.used_as, ColumnUse::Followed(_)) {
        return refusal(
            format!("The followed {} names {from}.", column.describe()),
            "Change a followed key by an UPDATE of its own table. Otherwise, in one transaction, call rights.unfollow, rename, update those rows, and follow the table again.",
        );
    }
    if names(to)? {
        return refusal(
            format!("Rows already name {to} in {}, and would pass to it.", column.describe()),
            "Choose another key, or first update those rows.",
        );
    }
    if is_named && let ColumnUse::Bound(binding, bound) = &column.used_as {
        let uses = binding.meanings_beside(*bound);
        if let Some(other) = rename.other_kind_named(uses) {
            return refusal(
                format!(
                    "The {} names a {} too, which its rows would leave.",
                    column.describe(),
                    other.noun()
                ),
                "In one transaction, protect the table with only one meaning for that column, rename both, and protect it as before.",
            );
        }
    }
    Ok(())
}

/// In a transaction that keeps one snapshot, only what that shows is moved. Anything newer would go with
/// the old key.
fn check_snapshot_is_current(latest: &Reader, rename: &Rename) -> Result<()> {
    let Some(kept) = Reader::of_transaction()? else { return Ok(()) };
    let from = &rename.from;
    let all_that_names_it = |reader: &Reader| {
        (
            reader.ids_of_entries_with(from),
            rename.dependent_nodes(reader),
            rename.memberships_to_move(reader, |_| false),
            reader.entries_naming([from]),
            reader.presets_naming([from]),
            reader.settings_naming([from]),
        )
    };
    if all_that_names_it(latest) == all_that_names_it(&kept) {
        Ok(())
    } else {
        Err(report::lost_race())
    }
}

/// A role that is no gateway asks as the user of its name, so the rename changes whose rights it has.
fn tell_of_roles(Rename { from, to }: &Rename) -> Result<()> {
    if from.kind != Kind::User {
        return Ok(());
    }
    let role_of = |user: &Ref| {
        let statement = "SELECT quote_ident(rolname) FROM pg_roles WHERE rolname::text = $1
                         AND NOT has_function_privilege(oid, 'rights.act_as'::regproc::oid, 'EXECUTE')";
        sql::column(statement, &[user.key.to_string().into()]).map(|mut roles| roles.pop())
    };
    if let Some(role) = role_of(to)? {
        notice(&format!("role {role} now asks as {to}, and has all its rights"), None);
    }
    if let Some(role) = role_of(from)? {
        let new_name = sql::identifier(to.key.to_string());
        let hint = format!("To keep it that user: ALTER ROLE {role} RENAME TO {new_name}.");
        notice(&format!("role {role} is anonymous now"), Some(&hint));
    }
    Ok(())
}
