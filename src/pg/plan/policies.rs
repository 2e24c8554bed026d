//! The conditions that row-level security has put on a table of a query.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid};

use super::node::NodeRef;
use super::planner_info::PlannerInfo;
use super::query::RangeTblEntry;
use super::relation::{RelOptInfo, RestrictInfo};
use crate::pg::relation::Relation;

/// The range table entry whose policies apply to a relation: its own, or for a partition, that of
/// the table which the query names.
#[derive(Clone, Copy)]
pub struct PolicyEntry<'p> {
    root: PlannerInfo<'p>,
    range_index: i32,
    entry: RangeTblEntry<'p>,
}

impl<'p> PlannerInfo<'p> {
    /// None if no policy applies to the relation.
    pub fn policy_entry(self, relation: RelOptInfo<'p>) -> Option<PolicyEntry<'p>> {
        self.with_ancestors(relation).find_map(|relation| {
            let range_index = relation.range_index();
            let entry = self.query()?.range_entry(range_index)?;
            let has_policies = !entry.fields().securityQuals.is_null();
            has_policies.then_some(PolicyEntry { root: self, range_index, entry })
        })
    }

    /// The relation, the one that appends it to others, and so on.
    pub(super) fn with_ancestors(
        self,
        relation: RelOptInfo<'p>,
    ) -> impl Iterator<Item = RelOptInfo<'p>> {
        std::iter::successors(Some(relation), move |child| {
            if child.is_base_relation() {
                return None;
            }
            // SAFETY: in a query with appended relations, the array has an item for each entry of
            // the range table. That of an appended one is its `AppendRelInfo`.
            let link = unsafe {
                let links = self.fields().append_rel_array;
                NodeRef::from_nullable(*links.add(child.range_index() as usize))
            }?;
            self.relation(link.fields().parent_relid as i32)
        })
    }

    /// Whether the condition is from a policy or a security-barrier view, and not from the query.
    pub(super) fn is_security_condition(self, restriction: RestrictInfo<'_>) -> bool {
        restriction.security_level() < self.fields().qual_security_level
    }
}

impl PolicyEntry<'_> {
    pub fn table(self) -> Option<Oid> {
        self.entry.table()
    }

    /// Whether the statement changes the table through a security-barrier view. The view's condition
    /// is then listed with the policies, and cannot be told from them. In any other use, such a view
    /// is a subquery of its own.
    pub fn is_behind_barrier_view(self) -> bool {
        let Some(query) = self.root.query() else { return true };
        if query.fields().resultRelation != self.range_index {
            return false;
        }
        // SAFETY: `rtable` is a list of range table entries.
        let entries = unsafe { RangeTblEntry::from_list(query.fields().rtable) };
        let views = entries.iter().filter(|it| it.fields().relkind as u8 == pg_sys::RELKIND_VIEW);
        views.filter_map(|entry| entry.table()).any(|view| {
            let view = Relation::read(view);
            // SAFETY: a view's options are null or `ViewOptions`, and last while it is open.
            unsafe { view.rd_options.cast::<pg_sys::ViewOptions>().as_ref() }
                .is_some_and(|options| options.security_barrier)
        })
    }

    /// Runs `body` while the planner takes the table to have no policies, and so lets any operator
    /// see its statistics. After an error, the query that was being planned is thrown away.
    pub(super) fn with_statistics_open<T>(self, body: impl FnOnce() -> T) -> T {
        // SAFETY: the entry is live. The policies are among the table's restrictions already.
        let policies = unsafe { &raw mut (*self.entry.as_ptr()).securityQuals };
        // SAFETY: no reference to the entry is held, and null is the empty list.
        let saved = unsafe { policies.replace(null_mut()) };
        let result = body();
        // SAFETY: as above.
        unsafe { policies.write(saved) };
        result
    }
}
