//! For `rights.doctor`: the pools, collections and `levels` rows that no user manages.

use pgrx::pg_extern;
use pgrx::prelude::{TableIterator, name};

use super::caller::caller;
use crate::api::required;
use crate::engine::Target;
use crate::engine::managers::{self, Managers, Unmanaged};
use crate::flow::{CONTINUE, STOP};
use crate::model::{Error, Kind};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::report::{notice, or_raise};
use crate::store::context::CheckContext;

/// The search of a table stops after this many findings.
const MAX_ROWS: usize = 100;

/// `kind` is `pool`, `collection` or the name of a table. Of rows, it leaves out those whose parents
/// have no manager either, since mending the top one mends them.
#[pg_extern(sql = false)]
fn unmanaged(
    _text: ArgumentCheck,
    kind: Option<&str>,
) -> TableIterator<
    'static,
    (name!(target, String), name!(has_empty_groups, bool), name!(manager_above, Option<String>)),
> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        caller(&context).needs_administrator("list what nobody manages")?;
        let (reader, name, mut found) = (&context.reader, required(kind, "kind")?, Vec::new());
        let listed = |target: &Target, it: Unmanaged| {
            let above = it.manager_above.map(|it| it.to_string());
            (target.reference().to_string(), it.managers == Managers::EmptyGroups, above)
        };
        if let Some(kind) = Kind::built_in(name).filter(Kind::is_tree) {
            let mut nodes = reader.facts().all_nodes(&kind);
            nodes.retain(|it| !it.is_root());
            for target in nodes.into_iter().chain([kind.root()]).map(Target::Node) {
                found.extend(managers::unmanaged(reader, &target).map(|it| listed(&target, it)));
            }
            return Ok(found);
        }
        let binding = reader.registry.binding_named(name).ok_or_else(|| {
            Error::invalid(format!("\"{name}\" is no kind of target with managers"))
                .hint("Pass pool, collection, or the name of a protected table.")
        })?;
        let flow = reader.each_row(binding, &mut |row| {
            let target = Target::from(row);
            if let Some(it) = managers::unmanaged(reader, &target)
                && (!it.has_parent || it.manager_above.is_some())
            {
                if found.len() == MAX_ROWS {
                    return STOP;
                }
                found.push(listed(&target, it));
            }
            CONTINUE
        });
        if flow.is_break() {
            notice(
                &format!(
                    "only the first {MAX_ROWS} rows of \"{name}\" without an owner are listed"
                ),
                None,
            );
        }
        Ok(found)
    }))
}
