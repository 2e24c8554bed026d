//! Members of groups, rows in collections, and rows under rows.

use std::collections::BTreeMap;

use super::{Change, backing};
use crate::engine::levels::{self, EXPANDER, OWNER};
use crate::engine::{Principals, Target, integrity};
use crate::model::{Column, Kind, Ref, Result, Visibility};
use crate::store::View;
use crate::store::pg::heap::Lock;
use crate::store::pg::scan::Relation;
use crate::store::pg::{backend, sql};

/// The right that is asked for first on each end of a link, where that end is a row.
fn rights_on_ends(container: &Ref) -> (&'static str, &'static str) {
    (EXPANDER, if container.kind.is_row() { OWNER } else { "read" })
}

impl Change {
    pub fn link(&mut self, container: &Ref, member: &Ref) -> Result<()> {
        if member.kind == Kind::Group {
            // Two links that are each right could together make a cycle.
            self.writer.lock_name(Kind::Group.name(), Lock::Change);
        }
        self.hold([container, member]);
        self.writer.await_link(container, member);
        let state = self.look()?;
        let (view, actor, rights) = (&state.view, state.actor(), rights_on_ends(container));
        integrity::check_link(view, container, member)?;
        let (above, below) = (state.find(container, rights.0)?, state.find(member, rights.1)?);
        actor.may_link(&above, &below)?;
        if view.is_linked(container, member) {
            return Ok(());
        }
        match &below {
            Target::Row(row) if container.kind.is_row() => {
                integrity::check_child(view, container, row)?
            }
            _ if member.kind == Kind::Group => integrity::check_nesting(view, container, member)?,
            _ => {}
        }
        self.writer.link(container, member)?;
        match container.kind {
            Kind::Collection if self.restoring => Ok(()),
            Kind::Collection => backing::insist(actor, [member.clone()]),
            Kind::Group => {
                let after = View::latest()?;
                actor.may_have_linked(
                    member,
                    &after,
                    &Principals::new(&after, state.identity.user(), &state.identity.groups),
                )
            }
            _ => restrict_visibility(
                view,
                member,
                levels::visibility_under(view, std::slice::from_ref(container)),
            ),
        }
    }

    pub fn unlink(&mut self, container: &Ref, member: &Ref) -> Result<()> {
        self.writer.await_link(container, member);
        let state = self.look()?;
        let (view, actor, rights) = (&state.view, state.actor(), rights_on_ends(container));
        integrity::check_link(view, container, member)?;
        let (above, linked) = (state.find(container, rights.0)?, view.is_linked(container, member));
        // A collection's keeper may take out a row that they cannot read.
        let inside = Target::find(view, member).filter(|it| {
            linked && container.kind == Kind::Collection && actor.may_unlink(&above, it).is_ok()
        });
        let below = inside.map_or_else(|| state.find(member, rights.1), Ok);
        match below {
            Ok(below) => actor.may_unlink(&above, &below)?,
            // A link whose row is gone is an administrator's to mend.
            Err(_) if linked && actor.is_administrator() => {}
            Err(error) => return Err(error),
        }
        if linked { self.writer.unlink(container, member).map(drop) } else { Ok(()) }
    }
}

/// Stores on a row that was put under `limit`, and on those below it, no more than that visibility.
pub fn restrict_visibility(view: &View, top: &Ref, limit: Visibility) -> Result<()> {
    if !levels::has_visibility(view) {
        return Ok(());
    }
    let mut changes: BTreeMap<(Kind, Visibility), Vec<String>> = BTreeMap::new();
    for (row, visibility) in levels::too_visible(view, top, limit) {
        changes.entry((row.kind, visibility)).or_default().push(row.key.to_string());
    }
    for ((kind, visibility), keys) in changes {
        let Some(binding) = view.registry.named(kind.name()) else { continue };
        let [key, column] = [Column::Key, Column::Visibility]
            .map(|it| sql::identifier(binding.column_name(it).unwrap_or_default()));
        let key_type = binding.key_type(Column::Key).map(|it| it.sql_name()).unwrap_or_default();
        let statement = format!(
            "UPDATE {} SET {column} = {} WHERE {key} OPERATOR(pg_catalog.=) ANY ($1::pg_catalog.{key_type}[])",
            sql::qualified(binding.relation),
            sql::literal(visibility.name()),
        );
        sql::run_as_owner(Relation::read(binding.relation).owner(), &statement, &[keys.into()])?;
    }
    backend::next_command();
    Ok(())
}
