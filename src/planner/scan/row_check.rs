//! The check that the custom scan has taken over from the query.

use std::rc::Rc;

use crate::engine::filter::{RowBatch, RowValues};
use crate::model::{KeyView, RowSet, Verdicts};
use crate::pg::executor::{HeapBatch, RowJudge, ScanNode, TableRow, TextExpr, TupleLayout};
use crate::pg::report::or_raise;
use crate::planner::check_call::CheckArguments;
use crate::store::binding::BoundValues;
use crate::store::checker::Checker;
use crate::store::registry::{BoundRelation, Registry};

pub struct RowCheck<'q> {
    pub bound_relation: Rc<BoundRelation>,
    /// None before [`Self::renew`], and while the right is NULL. No row passes then.
    pub checker: Option<Checker>,
    /// Where the bound columns are in the table's rows.
    layout: TupleLayout<'q>,
    /// None only if the plan holds no call of `rights._check`.
    arguments: Option<CheckArguments<TextExpr<'q>>>,
}

impl<'q> RowCheck<'q> {
    pub fn new(node: ScanNode<'q>) -> Self {
        let bound_relation = or_raise(|| Registry::get()?.protected(node.table_id()));
        let numbers = bound_relation.numbers.iter().copied();
        let layout = TupleLayout::new(
            node,
            numbers.zip(bound_relation.binding.column_types.iter().copied()),
        );
        let arguments = node
            .own_condition()
            .and_then(|condition| CheckArguments::of_call(&condition.as_call()?.arguments()))
            .map(|CheckArguments { right, username }| CheckArguments {
                right: TextExpr::new(node, right),
                username: username.map(|username| TextExpr::new(node, username)),
            });
        Self { bound_relation, checker: None, layout, arguments }
    }

    /// Makes a new checker, for the present user and the present values of the check's arguments.
    pub fn renew(&mut self) {
        let Some(CheckArguments { right, username }) = &mut self.arguments else { return };
        let values = CheckArguments {
            right: right.evaluate(),
            username: username.as_mut().map(TextExpr::evaluate),
        };
        // If there is an error, the old checker must not stay.
        self.checker = None;
        self.checker = or_raise(|| values.checker(&self.bound_relation));
    }

    /// A cursor may be read on by another user, or at a later time, than its checker was made for.
    /// This only reads variables, and so may run unguarded.
    #[inline(always)]
    pub fn is_outdated(&self) -> bool {
        !self.checker.as_ref().is_some_and(|checker| checker.context.is_current())
    }

    /// As [`RowJudge::passes`], for a version of a row that is newer than the statement's snapshot.
    pub fn newer_version_passes(&mut self, row: TableRow<'_>) -> bool {
        let Some(checker) = &mut self.checker else { return false };
        checker.check(&bound_values(&self.layout, row))
    }

    #[inline(always)]
    pub fn values<'r>(&self, row: TableRow<'r>) -> impl RowValues<'r> {
        bound_values(&self.layout, row)
    }
}

impl<'q> RowJudge<'q> for RowCheck<'q> {
    fn verdicts(&mut self, batch: &HeapBatch<'q>) -> Verdicts {
        let Some(checker) = &self.checker else { return Verdicts::default() };
        checker.verdicts(&BoundColumns { batch, layout: &self.layout }, batch.rows())
    }

    #[inline(always)]
    fn passes(&mut self, row: TableRow<'_>) -> bool {
        let Some(checker) = &mut self.checker else { return false };
        checker.check_stored(&bound_values(&self.layout, row))
    }
}

/// The bound columns of the rows in a batch.
struct BoundColumns<'a, 'q> {
    batch: &'a HeapBatch<'q>,
    layout: &'a TupleLayout<'q>,
}

impl RowBatch for BoundColumns<'_, '_> {
    #[inline(always)]
    fn each_value(&self, position: usize, rows: RowSet, visit: impl FnMut(usize, KeyView<'_>)) {
        self.batch.each_key(self.layout, position, rows, visit);
    }

    #[inline(always)]
    fn each_item(&self, position: usize, rows: RowSet, visit: impl FnMut(usize, KeyView<'_>)) {
        self.batch.each_item(self.layout, position, rows, visit);
    }

    fn not_null(&self, position: usize, rows: RowSet) -> RowSet {
        self.batch.not_null(self.layout, position, rows)
    }
}

#[inline(always)]
fn bound_values<'r>(layout: &TupleLayout<'_>, row: TableRow<'r>) -> impl RowValues<'r> {
    BoundValues(
        #[inline(always)]
        move |position: usize| layout.value(row, position),
    )
}
