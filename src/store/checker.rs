//! Checking one right on many rows: by walking up from each, until a sieve is worth compiling.

use std::rc::Rc;

use super::binding::Binding;
use super::cache::{Compiled, FilterKey};
use super::context::CheckContext;
use super::identity::{Identity, UsernameArg};
use super::reader::Focus;
use super::settings::{STRATEGY, Strategy};
use super::{Reader, pending};
use crate::engine::filter::{Limits, RowFilter, RowValues, Verdict};
use crate::engine::{self, Facts, models};
use crate::model::{Result, Row};
use crate::pg::report::or_raise;

/// The view's work that makes one unit of a compilation's budget.
const WORK_PER_UNIT: usize = 4;
/// The work of walking after which compiling is first tried.
const FIRST_TRY: usize = 256;

pub struct Checker {
    pub context: Rc<CheckContext>,
    pub binding: Rc<Binding>,
    /// Whom the answers are for.
    subject: Identity,
    right: String,
    /// Whether a row that is being written can have this right before its entries are stored.
    is_own_read: bool,
    filter: Option<Rc<RowFilter>>,
    focus: Option<Rc<Focus>>,
    walked: usize,
    next_try: usize,
}

impl Checker {
    /// For the asking user, or with `about`, for the user of that name.
    pub fn new(
        context: Rc<CheckContext>,
        binding: Rc<Binding>,
        right: &str,
        username: UsernameArg<'_>,
    ) -> Result<Self> {
        let right = context.reader.catalog().known(right)?.to_owned();
        let subject = match username {
            UsernameArg::Omitted => context.identity.clone(),
            UsernameArg::Given(name) => context.identity.for_user(&context.reader, name)?,
        };
        let is_own_read = right == "read" && username == UsernameArg::Omitted;
        let next_try = match STRATEGY.get() {
            Strategy::Auto => FIRST_TRY,
            Strategy::Walk | Strategy::Sets | Strategy::Indexes => usize::MAX,
        };
        let mut checker = Self {
            context,
            binding,
            subject,
            right,
            is_own_read,
            filter: None,
            focus: None,
            walked: 0,
            next_try,
        };
        checker.filter_within(Limits::of_work(0));
        Ok(checker)
    }

    fn key(&self) -> FilterKey {
        (
            self.subject.user().cloned(),
            self.subject.groups.clone(),
            self.right.clone(),
            self.binding.table.name.clone(),
        )
    }

    /// The sieve, if it is known or within the limits.
    pub fn filter_within(&mut self, limits: Limits) -> Option<Rc<RowFilter>> {
        let limits = match STRATEGY.get() {
            _ if self.filter.is_some() => return self.filter.clone(),
            Strategy::Walk => return None,
            Strategy::Auto => limits,
            Strategy::Sets | Strategy::Indexes => Limits::NONE,
        };
        let (reader, key) = (&self.context.reader, self.key());
        let mut tried = match reader.cache.filters.get(&key) {
            Some(Compiled::RowFilter(filter)) if filter.is_valid_at(reader.clock().now()) => {
                return Some(self.filter.insert(filter).clone());
            }
            Some(Compiled::Beyond(tried)) => tried,
            _ => Vec::new(),
        };
        if limits.work == 0 || tried.iter().any(|it| it.cover(limits)) {
            return None;
        }
        let (user, table) = (&self.subject.principals, &self.binding.table);
        self.filter =
            models::filter::compile(reader, user, &self.right, table, limits).map(Rc::new);
        tried.retain(|it| !limits.cover(*it));
        tried.push(limits);
        reader
            .cache
            .filters
            .put(key, self.filter.clone().map_or(Compiled::Beyond(tried), Compiled::RowFilter));
        reader.cache.trim();
        self.filter.clone()
    }

    /// Takes the sieve that the leader of a parallel query compiled for the same question.
    pub fn adopt(&mut self, filter: Rc<RowFilter>) {
        self.context.reader.cache.filters.put(self.key(), Compiled::RowFilter(filter.clone()));
        self.filter = Some(filter);
    }

    /// Whether the right is held on the row with these values.
    #[inline(always)]
    pub fn check<'a>(&mut self, values: &impl RowValues<'a>) -> bool {
        match self.filter.as_ref().map(|filter| filter.verdict(values)) {
            Some(Verdict::Allow) => values.get(0).is_some(),
            Some(Verdict::Deny) if !pending::is_any_readable() => false,
            _ => self.binding.row(values).is_some_and(|row| self.walk(row)),
        }
    }

    #[inline(never)]
    fn walk(&mut self, row: Row) -> bool {
        let reader = &self.context.reader;
        if self.is_own_read && is_being_written(reader, &row) {
            return true;
        }
        reader
            .focus_on(self.focus.get_or_insert_with(|| reader.focus_for(&self.subject.principals)));
        let before = reader.work();
        let held = engine::holds(reader, &self.subject.principals, &self.right, &row.into());
        self.walked += 1 + (reader.work() - before) / WORK_PER_UNIT;
        if self.walked >= self.next_try && self.filter.is_none() {
            // Each try may waste what the walks have cost so far, so all of them waste a fixed share.
            self.next_try = self.walked.saturating_mul(4);
            self.filter_within(Limits::of_work(self.walked.saturating_mul(2)));
        }
        held
    }
}

/// Whether the write check has just admitted this row as one that its writer will be able to read.
/// Anybody can call that check, so its word never counts for a key that is taken.
fn is_being_written(reader: &Reader, row: &Row) -> bool {
    let same = |pending: Rc<Row>| Row { entering: None, ..(*pending).clone() } == *row;
    pending::is_any_readable()
        && pending::readable().is_some_and(same)
        && reader.row(&row.reference()).is_none()
        // An upsert may have met a row with these values that is newer than the snapshot.
        && or_raise(Reader::ahead_of_statement).is_none_or(|latest| latest.row(&row.reference()).is_none())
}
