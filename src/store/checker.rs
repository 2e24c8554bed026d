//! Checking one right of one user on many rows of one table.
//!
//! There are two methods. A search from each row costs nothing to set up. A filter must be compiled
//! first, but then decides most rows by a lookup. A checker cannot know how many rows will come, so
//! it starts with searches and counts their work. From time to time it tries to compile a filter,
//! with a budget in proportion to that work. A filter that is already cached is used at once, and the
//! planner's scan can ask for one before the first row. Once compiling has given up, the work of later
//! statements adds up too, so a short query that is run often gets its filter in the end.
//! `pg_rights.strategy` can force either method.
//!
//! Two things keep a short request cheap. A search first tries the user's own entries, which spares
//! reading the groups. And a grant that holds for a whole pool answers for that pool's later rows.

use std::cell::Cell;
use std::rc::Rc;

use super::binding::Binding;
use super::cache::Searches;
use super::context::CheckContext;
use super::filters::Filters;
use super::identity::{Identity, UsernameArg};
use super::settings::{STRATEGY, StrategySetting};
use super::{Reader, own_work, pending};
use crate::engine::answers::{self, HeldOn};
use crate::engine::filter::{FilterSource, Limits, RowBatch, RowFilter, RowValues, Verdict};
use crate::engine::models::child::answers::KnownAnswers;
use crate::engine::{self, Facts, Principals};
use crate::model::{Column, Key, KeyView, Result, Row, RowSet, Verdicts};
use crate::pg::report::or_raise;

/// How much of [`Reader::work`] makes one unit of [`Limits::work`].
const READER_WORK_PER_UNIT: usize = 4;
/// The work of the searches, in those units, after which compiling is first tried. That is about what
/// it takes for a user with a few entries.
const FIRST_COMPILE_AT: usize = 24;
/// The same for a child table, whose filter must read the parents.
const FIRST_CHILD_COMPILE_AT: usize = 256;
/// How many pools a checker remembers in which its searches have found every row to pass.
const MAX_ALLOWED_POOLS: usize = 8;

pub struct Checker {
    pub context: Rc<CheckContext>,
    pub binding: Rc<Binding>,
    /// The user whose right is checked, unless it is the one who runs the statement.
    named_user: Option<Identity>,
    right: String,
    /// Whether the right is `read`, and the user is the one who runs the statement. Only then does a
    /// row that is being written pass before its entries are stored.
    is_own_read: bool,
    has_key: bool,
    /// The [`own_work::note_count`] at which the statement was last found to have no rows of its own in
    /// the table. It may write its first after some rows have been checked.
    no_own_rows_at: Option<u64>,
    filter: Option<Rc<RowFilter>>,
    /// For a child table, what the searches have found out about the rows that it points to.
    known_answers: KnownAnswers,
    /// Whether those were found out before the user's groups were read.
    has_answers_without_groups: bool,
    /// Values of the pool column with which any row passes. A page of one pool then takes one search.
    allowed_pools: Vec<Key>,
    /// Its own searches, or those of all statements that have lacked this filter.
    searches: Rc<Cell<Searches>>,
}

impl Checker {
    pub fn new(
        context: Rc<CheckContext>,
        binding: Rc<Binding>,
        right: &str,
        username: UsernameArg<'_>,
    ) -> Result<Self> {
        let right = context.reader.catalog().known(right)?.to_owned();
        let named_user = match username {
            UsernameArg::Omitted => None,
            UsernameArg::Given(name) => Some(context.identity().for_user(&context.reader, name)?),
        };
        let is_own_read = right == "read" && username == UsernameArg::Omitted;
        let mut checker = Self {
            context,
            has_key: binding.table.has_key(),
            no_own_rows_at: None,
            known_answers: KnownAnswers::default(),
            has_answers_without_groups: false,
            allowed_pools: Vec::new(),
            binding,
            named_user,
            right,
            is_own_read,
            filter: None,
            searches: Rc::default(),
        };
        if STRATEGY.get() == StrategySetting::Auto {
            let user = checker.without_memberships().user();
            checker.filter = checker.filters().cached(user, &checker.right, &checker.binding.table);
        } else {
            checker.filter_within(Limits::of_work(0));
        }
        Ok(checker)
    }

    fn subject(&self) -> &Identity {
        self.named_user.as_ref().unwrap_or_else(|| self.context.identity())
    }

    /// As [`Self::subject`], for a caller that can do without the user's stored groups.
    fn without_memberships(&self) -> &Identity {
        self.named_user.as_ref().unwrap_or(&self.context.without_memberships)
    }

    fn filters(&self) -> Filters<'_> {
        Filters { context: &self.context, groups: &self.without_memberships().groups }
    }

    /// The filter, if it is cached or can be compiled within the limits. Later checks then use it.
    pub fn filter_within(&mut self, limits: Limits) -> Option<Rc<RowFilter>> {
        if self.has_whole_filter() {
            return self.filter.clone();
        }
        let limits = match STRATEGY.get() {
            StrategySetting::Walk => return None,
            StrategySetting::Auto => limits,
            StrategySetting::Sets | StrategySetting::Indexes => Limits::NONE,
        };
        let (user, table) = (&self.subject().principals, &self.binding.table);
        self.filter =
            self.filters().filter(user, &self.right, table, limits).or(self.filter.take());
        if limits.work > 0 && !self.has_whole_filter() {
            self.share_searches();
        }
        self.filter.clone()
    }

    fn has_whole_filter(&self) -> bool {
        self.filter.as_ref().is_some_and(|filter| filter.is_whole())
    }

    fn share_searches(&mut self) {
        let (user, table) = (&self.subject().principals, &self.binding.table);
        if let Some(shared) = self.filters().searches(user, &self.right, table)
            && !Rc::ptr_eq(&shared, &self.searches)
        {
            let (own, others) = (self.searches.get(), shared.get());
            shared.set(Searches { work: own.work.saturating_add(others.work), ..others });
            self.searches = shared;
        }
    }

    /// Takes the filter that the leader of a parallel query compiled for the same user and right.
    pub fn adopt(&mut self, filter: Rc<RowFilter>) {
        let (user, table) = (&self.subject().principals, &self.binding.table);
        self.filters().adopt(user, &self.right, table, filter.clone());
        self.filter = Some(filter);
    }

    /// Whether the right is held on the row with these values. It never is if the key is NULL.
    #[inline(always)]
    pub fn check<'a>(&mut self, values: &impl RowValues<'a>) -> bool {
        let verdict = self.filter.as_ref().map(|filter| filter.verdict_on_any_row(values));
        self.decide(verdict, values)
            || self.no_own_rows_at != Some(own_work::note_count()) && self.holds_by_own_work(values)
    }

    /// Whether a search finds that every row passes that has `value` in the column at `position`. That
    /// can be so for the pool column, and is much cheaper to find out than a filter is to compile.
    pub fn finds_whole_pool(&mut self, position: usize, value: KeyView<'_>) -> bool {
        let table = &self.binding.table;
        if self.filter.is_some() || table.position(Column::Pool) != Some(position) {
            return false;
        }
        let mut row = Row::new(table.clone(), Key::absent());
        row.set(Column::Pool, table.prefixes.key(Column::Pool, value));
        self.search(row) == HeldOn::RowsOfPool
    }

    /// As [`Self::check`], but faster, for a row that was read under the statement's snapshot.
    #[inline(always)]
    pub fn check_stored<'a>(&mut self, values: &impl RowValues<'a>) -> bool {
        let verdict = self.filter.as_ref().map(|filter| filter.verdict(values));
        self.decide(verdict, values)
    }

    /// What the filter says of a batch of stored rows. The undecided ones need [`Self::check_stored`].
    pub fn verdicts(&self, batch: &impl RowBatch, rows: RowSet) -> Verdicts {
        let Some(filter) = &self.filter else { return Verdicts::all_undecided(rows) };
        let Verdicts { mut allowed, mut undecided } = filter.verdicts(batch, rows);
        if pending::is_any_readable() {
            undecided = rows - allowed;
        }
        if self.has_key {
            allowed = batch.rows_with_value(0, allowed, |_| true);
        }
        Verdicts { allowed, undecided }
    }

    #[inline(always)]
    fn decide<'a>(&mut self, verdict: Option<Verdict>, values: &impl RowValues<'a>) -> bool {
        match verdict {
            Some(Verdict::Allow) => !self.has_key || values.get(0).is_some(),
            // A filter knows nothing of the entries that a row being written is about to get.
            Some(Verdict::Deny) if !pending::is_any_readable() => false,
            _ => self.decide_without_filter(values),
        }
    }

    #[inline(never)]
    fn decide_without_filter<'a>(&mut self, values: &impl RowValues<'a>) -> bool {
        let pool = self.binding.table.position(Column::Pool).and_then(|it| values.get(it));
        if pool.is_some_and(|pool| self.allowed_pools.iter().any(|it| it.view() == pool)) {
            return !self.has_key || values.get(0).is_some();
        }
        let held_on = self.binding.row(values).map_or(HeldOn::Nothing, |row| self.search(row));
        if held_on == HeldOn::RowsOfPool && self.allowed_pools.len() < MAX_ALLOWED_POOLS {
            self.allowed_pools.extend(pool.map(KeyView::to_key));
        }
        held_on != HeldOn::Nothing
    }

    /// Whether the snapshot lacks the row, and the statement's own writes give the right: see [`own_work`].
    #[cold]
    fn holds_by_own_work<'a>(&mut self, values: &impl RowValues<'a>) -> bool {
        if !own_work::has_written(self.binding.relation) {
            self.no_own_rows_at = Some(own_work::note_count());
            return false;
        }
        let Some(row) = self.binding.row(values).filter(|row| self.context.lacks_row(row)) else {
            return false;
        };
        let reader = or_raise(Reader::with_own_work);
        engine::holds(
            &reader,
            &self.subject().in_state(&reader).principals,
            &self.right,
            &row.into(),
        )
    }

    fn search(&mut self, row: Row) -> HeldOn {
        if self.is_own_read && will_be_readable(&self.context.reader, &self.binding, &row) {
            return HeldOn::Row;
        }
        self.compile_if_due();
        let (context, work_before) = (self.context.clone(), self.context.reader.work());
        let reader = &context.reader;
        let search_for = |user: &Principals, known_answers: &mut KnownAnswers, row: Row| {
            reader.expect_searches_for(user);
            match row.table.child {
                None => answers::holds_on_row(reader, user, &self.right, row),
                Some(_) if known_answers.holds(reader, user, &self.right, &row) => HeldOn::Row,
                Some(_) => HeldOn::Nothing,
            }
        };
        // No group takes a right away. So if the user's own entries give it, the groups need not be read.
        let mut held_on = HeldOn::Nothing;
        if self.named_user.is_none() && context.would_read_memberships() {
            let user = &context.without_memberships.principals;
            held_on = search_for(user, &mut self.known_answers, row.clone());
            self.has_answers_without_groups = true;
        }
        if held_on == HeldOn::Nothing {
            if std::mem::take(&mut self.has_answers_without_groups) {
                self.known_answers = KnownAnswers::default();
            }
            let user = &self.named_user.as_ref().unwrap_or_else(|| context.identity()).principals;
            held_on = search_for(user, &mut self.known_answers, row);
        }
        let work = 1 + (reader.work() - work_before) / READER_WORK_PER_UNIT;
        self.searches.update(|it| Searches { work: it.work.saturating_add(work), ..it });
        held_on
    }

    /// It comes before a search and not after one, so that a statement about one row compiles nothing.
    fn compile_if_due(&mut self) {
        let Searches { work, at_last_compile } = self.searches.get();
        let is_child = self.binding.table.child.is_some();
        let first_at = if is_child { FIRST_CHILD_COMPILE_AT } else { FIRST_COMPILE_AT };
        // The budgets grow geometrically, so all failed tries together cost no more than a fixed
        // multiple of the searches.
        if work >= at_last_compile.saturating_mul(4).max(first_at) {
            self.searches.set(Searches { work, at_last_compile: work });
            self.filter_within(Limits::of_work(work.saturating_mul(2)));
        }
    }
}

/// Whether the write check has just admitted this row as one that its writer will be able to read.
///
/// Any role can call the write check with made-up values, so its result is ignored if a stored row
/// may have these values: if one has this key, and where rows are their own pools, one has this pool.
fn will_be_readable(reader: &Reader, binding: &Binding, row: &Row) -> bool {
    let is_this_row = |admitted: Rc<Row>| Row { entering: None, ..(*admitted).clone() } == *row;
    let is_key_free = |reader: &Reader| reader.row(&row.reference()).is_none();
    let is_new = |reader: &Reader| {
        let bound_relation = reader.registry.bound_relation(binding.relation);
        match &row.pool {
            Some(pool) if bound_relation.is_some_and(|it| it.rows_are_pools) => {
                row.table.has_key() && is_key_free(reader)
                    || !reader.is_in_use(&row.table, Column::Pool, pool)
            }
            _ => is_key_free(reader),
        }
    };
    pending::is_any_readable()
        && pending::readable().is_some_and(is_this_row)
        && is_new(reader)
        // An upsert may have met a row with these values that is newer than the snapshot.
        && or_raise(Reader::ahead_of_statement).is_none_or(|latest| is_new(&latest))
}
