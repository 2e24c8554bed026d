//! The state of one custom scan node: it chooses a strategy, starts it, and asks it for each row.

use std::rc::Rc;

use super::index_count::IndexOnlyCount;
use super::index_scan::IndexKeys;
use super::parallel::{self, Task, Tasks};
use super::row_check::RowCheck;
use super::{planned_scan, seq_scan, unchecked_scan};
use crate::engine::filter::RowFilter;
use crate::model::Key;
use crate::pg::executor::{
    self, ChildPlans, CustomScan, Explain, KeyExpr, Next, Projection, ResultSlot, ScanNode,
    SharedMemory, TableRow, TableScan, Unguarded, Workers,
};
use crate::planner::cost;
use crate::planner::private_data::PrivateData;
use crate::planner::strategy::{Choice, CountMethod, ScanStrategy};
use crate::store::settings::{STRATEGY, StrategySetting};

pub struct Scan<'q> {
    node: ScanNode<'q>,
    plan: PrivateData,
    check: RowCheck<'q>,
    fixed_value: Option<KeyExpr<'q>>,
    phase: Phase,
    children: ChildPlans<'q>,
    table_scan: TableScan<'q>,
    /// Made when the filtered sequential scan starts, if it can do without `ExecScan`.
    projection: Option<Projection<'q>>,
    count: Option<IndexOnlyCount<'q>>,
    tasks: Tasks<'q>,
    /// In a parallel scan, what the leader chose for all processes.
    leaders_choice: Option<Choice>,
    /// The strategy that was last started.
    last_strategy: Option<ScanStrategy>,
}

/// Where the next row comes from.
#[derive(Clone, Copy)]
enum Phase {
    /// No strategy has been started, or none since the last rescan.
    NotStarted,
    /// The filtered sequential scan.
    SeqScan,
    /// The child that runs the planned scan or the index scan.
    Child,
    /// The child that runs the unchecked scan, while the check context stays the same.
    Unchecked,
    /// The same once that has changed.
    CheckedAgain,
    /// The first part of an index-only count: the index scan's rows that the count does not
    /// include.
    UncountedRows,
    /// The second part: the rows that are counted in the index.
    CountedRows,
    Done,
}

impl<'q> CustomScan<'q> for Scan<'q> {
    fn begin(node: ScanNode<'q>) -> Self {
        let check = RowCheck::new(node);
        let mut plan = node.private_data().map(PrivateData::decode).unwrap_or_default();
        let fixed_value = KeyExpr::of(node);
        if fixed_value.is_none() && plan.fixed_position.take().is_some() {
            plan.unchecked_child = None;
        }
        // A scan that may be read backward never chooses the index scan, but EXPLAIN still shows
        // it.
        let mut children =
            ChildPlans::new(node, &[plan.index_child, plan.unchecked_child.map(|it| it.child)]);
        if node.is_explained() {
            children.initialize_all();
        }
        Self {
            node,
            plan,
            check,
            fixed_value,
            phase: Phase::NotStarted,
            children,
            table_scan: TableScan::new(node),
            projection: None,
            count: None,
            tasks: Tasks::NONE_TAKEN,
            leaders_choice: None,
            last_strategy: None,
        }
    }

    #[inline(always)]
    fn next(&mut self, unguarded: &mut Unguarded) -> Next<'q> {
        match self.phase {
            Phase::SeqScan => self.next_of_seq_scan(unguarded),
            _ => self.next_of_any_phase(unguarded),
        }
    }

    #[inline(always)]
    fn fetch(&mut self, unguarded: &mut Unguarded) -> bool {
        seq_scan::fetch(&mut self.table_scan, &mut self.check, self.tasks.are_shared(), unguarded)
    }

    fn recheck(&mut self, row: TableRow<'_>) -> bool {
        self.check.renew();
        self.check.newer_version_passes(row)
    }

    fn rescan(&mut self) {
        self.children.rescan();
        self.table_scan.rescan();
        self.phase = Phase::NotStarted;
        self.tasks.rescan();
        self.close_count();
    }

    fn end(&mut self) {
        self.close_count();
        self.children.end();
        self.table_scan.close();
    }

    fn explain(&self, output: &Explain<'q>) {
        if let Some(check) = self.node.own_condition() {
            output.expression(c"Check", check);
        }
        match self.last_strategy {
            None => {}
            Some(ScanStrategy::PlannedScan | ScanStrategy::FilteredSeqScan) => {
                output.text(c"Strategy", c"scan");
            }
            Some(ScanStrategy::IndexScan | ScanStrategy::UncheckedScan | ScanStrategy::NoRows) => {
                output.text(c"Strategy", c"indexes")
            }
            Some(ScanStrategy::IndexOnlyCount(method)) => {
                output.text(c"Strategy", c"indexes");
                output.relation_name(c"Counted in Index", method.index.id.into());
            }
        }
    }

    fn prepare_workers(&mut self, mut workers: Workers<'_>) -> Vec<u8> {
        self.prepare_choice();
        self.leaders_choice = self.choose();
        let Some(choice) = &self.leaders_choice else { return Vec::new() };
        if self.plan.is_only_table && !choice.wants_workers {
            workers.cancel();
        }
        if workers.are_any() { parallel::encode_choice(choice) } else { Vec::new() }
    }

    fn receive_from_leader(&mut self, message: &[u8]) {
        self.leaders_choice = parallel::decode_choice(message);
    }

    fn join_parallel(&mut self, shared: SharedMemory<'q>) {
        self.table_scan.join_parallel(shared);
        self.tasks = Tasks::Shared(shared);
    }

    fn restart_parallel(&mut self) {
        self.leaders_choice = None;
    }
}

impl<'q> Scan<'q> {
    #[inline(always)]
    fn next_of_seq_scan(&mut self, unguarded: &mut Unguarded) -> Next<'q> {
        if self.projection.is_none() {
            return Next::ExecScan;
        }
        let has_row = self.fetch(unguarded);
        let projection = self.projection.as_ref().filter(|_| has_row);
        Next::Return(projection.map_or(ResultSlot::END, |it| it.apply(unguarded)))
    }

    /// It is kept apart so that a row of the sequential scan does not pay for its stack frame.
    #[inline(never)]
    fn next_of_any_phase(&mut self, unguarded: &mut Unguarded) -> Next<'q> {
        loop {
            // None if the phase has changed without a row.
            let slot = match self.phase {
                Phase::SeqScan => return self.next_of_seq_scan(unguarded),
                Phase::Child => Some(self.children.next(unguarded)),
                Phase::Unchecked if self.check.is_outdated() => {
                    self.phase = Phase::CheckedAgain;
                    None
                }
                Phase::Unchecked => Some(self.children.next(unguarded)),
                Phase::CheckedAgain => {
                    Some(unguarded.guarded(|| {
                        unchecked_scan::next_checked(&mut self.children, &mut self.check)
                    }))
                }
                Phase::UncountedRows => unguarded.guarded(|| {
                    let slot = self.children.next_guarded();
                    self.skip_counted_rows(slot)
                }),
                Phase::CountedRows => {
                    let count = self.count.as_mut();
                    let has_row = count.is_some_and(|count| count.next(&mut self.tasks, unguarded));
                    Some(self.empty_row_if(has_row))
                }
                Phase::Done => Some(ResultSlot::END),
                Phase::NotStarted if self.node.is_rechecking_row() => return Next::ExecScan,
                Phase::NotStarted => unguarded.guarded(|| self.start()),
            };
            if let Some(slot) = slot {
                return Next::Return(slot);
            }
        }
    }

    /// Makes the checker, and rules out the strategies that this execution cannot use.
    fn prepare_choice(&mut self) {
        if !self.plan.has_constant_arguments || self.check.is_outdated() {
            self.check.renew();
        }
        if executor::is_cursor_running() {
            // The user may change between two fetches.
            self.plan.unchecked_child = None;
        }
        if executor::is_serializable() {
            // An index-only count does not take the predicate locks that such a read needs.
            self.plan.count_indexes.clear();
        }
    }

    fn is_cursor(&self) -> bool {
        self.node.may_scan_backward() || executor::is_read_by_cursor(self.node)
    }

    /// Whether the query names a pool in which all rows pass, so that the unchecked scan needs no filter.
    fn has_open_pool(&mut self) -> bool {
        let Some(position) = self.plan.fixed_position else { return false };
        if self.plan.unchecked_child.is_none()
            || STRATEGY.get() != StrategySetting::Auto
            || self.is_cursor()
        {
            return false;
        }
        let key = self.fixed_value.as_mut().and_then(KeyExpr::evaluate);
        let with_key = self.check.checker.as_mut().zip(key);
        with_key.is_some_and(|(checker, key)| checker.finds_whole_pool(position, key.view()))
    }

    /// Picks a strategy for the checker's filter. None if there is no filter.
    fn choose(&mut self) -> Option<Choice> {
        let checker = self.check.checker.as_mut()?;
        let fixed_key = self.fixed_value.as_mut().and_then(KeyExpr::evaluate);
        let (bound_relation, fixed_key) =
            (&self.check.bound_relation, fixed_key.as_ref().map(Key::view));
        let mut choice = cost::choose(&self.plan, bound_relation, checker, fixed_key)?;
        if self.is_cursor() {
            choice.strategy = self.plan.default_strategy();
        }
        Some(choice)
    }

    /// Makes the checker, and gives it the leader's filter if there is one.
    fn follow_leader(&mut self) -> Option<Choice> {
        self.check.renew();
        let choice = self.leaders_choice.clone()?;
        if let Some(checker) = &mut self.check.checker {
            checker.adopt(choice.filter.clone());
        }
        Some(choice)
    }

    /// Chooses a strategy and sets the phase for it. Starting a child reads its first row, which is
    /// returned. With None, the first row comes from the new phase.
    #[inline(never)]
    fn start(&mut self) -> Option<ResultSlot<'q>> {
        let node = self.node;
        let first = node.in_query_memory(|| {
            let choice = if self.tasks.are_shared() {
                self.follow_leader()
            } else {
                self.prepare_choice();
                if self.has_open_pool() {
                    return self.start_strategy(ScanStrategy::UncheckedScan, None);
                }
                self.choose()
            };
            let strategy = choice.as_ref().map_or(self.plan.default_strategy(), |it| it.strategy);
            self.start_strategy(strategy, choice.map(|it| it.filter))
        })?;
        match self.phase {
            Phase::UncountedRows => self.skip_counted_rows(first),
            _ => Some(first),
        }
    }

    fn start_strategy(
        &mut self,
        strategy: ScanStrategy,
        filter: Option<Rc<RowFilter>>,
    ) -> Option<ResultSlot<'q>> {
        if strategy == ScanStrategy::NoRows {
            self.last_strategy.get_or_insert(strategy);
        } else if self.last_strategy.replace(strategy).is_some_and(|last| last != strategy) {
            // The node's own filter and each child keep separate hash tables for the same subplan.
            // But they share its mark for changed parameters, and the first to rebuild its table
            // clears the mark. The strategy that takes over would otherwise use an outdated table.
            self.children.invalidate_subplans();
        }
        self.phase = Phase::Done;
        // Without a checker the right is NULL, and no row passes.
        self.check.checker.as_ref()?;

        match strategy {
            ScanStrategy::PlannedScan => {
                let first = planned_scan::start(&mut self.children, &self.plan)?;
                self.phase = Phase::Child;
                Some(first)
            }
            ScanStrategy::FilteredSeqScan => {
                self.table_scan.open();
                self.projection = self.projection.take().or_else(|| Projection::of(self.node));
                self.phase = Phase::SeqScan;
                None
            }
            ScanStrategy::IndexScan => {
                if self.tasks.take() != Task::IndexScan {
                    // Another process runs it, and this one has no rows.
                    return None;
                }
                let first = self.start_child(self.plan.index_child?, filter?, None)?;
                self.phase = Phase::Child;
                Some(first)
            }
            ScanStrategy::UncheckedScan => {
                let child = self.plan.unchecked_child?.child;
                let first = match filter {
                    Some(filter) => self.start_child(child, filter, None)?,
                    None => self.children.start(child, self.plan.max_rows)?,
                };
                self.phase =
                    if self.children.is_sorting() { Phase::Child } else { Phase::Unchecked };
                Some(first)
            }
            ScanStrategy::NoRows => None,
            ScanStrategy::IndexOnlyCount(method) => self.start_count(filter?, method),
        }
    }

    /// Starts a child that may look up the filter's values.
    fn start_child(
        &mut self,
        position: usize,
        filter: Rc<RowFilter>,
        counted_column: Option<usize>,
    ) -> Option<ResultSlot<'q>> {
        let binding = self.check.bound_relation.binding.clone();
        let fixed_column = self.plan.fixed_position;
        let keys = IndexKeys { filter, binding, counted_column, fixed_column, only_value: None };
        keys.during(|| self.children.start(position, self.plan.max_rows))
    }

    fn start_count(
        &mut self,
        filter: Rc<RowFilter>,
        method: CountMethod,
    ) -> Option<ResultSlot<'q>> {
        let position = method.index.position;
        let key_type = self.check.bound_relation.binding.column_types.get(position)?.key;
        let count =
            self.count.insert(IndexOnlyCount::open(self.node, filter.clone(), method, key_type));
        self.node.prepare_empty_row();
        self.phase = Phase::CountedRows;
        match self.tasks.take() {
            Task::CountChunk(number) => {
                count.start_chunk(number);
                None
            }
            Task::IndexScan => {
                let first = self.start_child(self.plan.index_child?, filter, Some(position))?;
                self.phase = Phase::UncountedRows;
                Some(first)
            }
        }
    }

    /// From the index scan's row `first` on, the first row that the count does not include. If
    /// there is none, moves on to the counted rows.
    fn skip_counted_rows(&mut self, first: ResultSlot<'q>) -> Option<ResultSlot<'q>> {
        let count = self.count.as_ref();
        let slot =
            count.and_then(|it| it.skip_counted_rows(&mut self.children, &self.check, first));
        if slot.is_none() {
            self.phase = Phase::CountedRows;
        }
        slot
    }

    #[inline(always)]
    fn empty_row_if(&self, has_row: bool) -> ResultSlot<'q> {
        if has_row { self.node.empty_row() } else { ResultSlot::END }
    }

    fn close_count(&mut self) {
        if let Some(count) = self.count.take() {
            count.close();
        }
    }
}
