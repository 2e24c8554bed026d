//! Checking one right on many rows: by walking up from each, until a sieve is worth compiling.

use std::cell::RefCell;
use std::rc::Rc;

use super::binding::Binding;
use super::cache::{Compiled, SieveKey};
use super::identity::{self, Identity};
use super::settings::{STRATEGY, Strategy};
use super::stamp::{self, Moment};
use super::view::Focus;
use super::{View, pending, raising};
use crate::engine::sieve::{self, Limits, Sieve, Values, Verdict};
use crate::engine::{self, Facts};
use crate::model::{Result, Row};

/// The view's work that makes one unit of a compilation's budget.
const WORK_PER_UNIT: usize = 4;
/// The work of walking after which compiling is first tried.
const FIRST_TRY: usize = 256;

/// The statement's view, and who is asking in it.
pub struct Asking {
    moment: Moment,
    pub view: View,
    pub identity: Identity,
}

thread_local! {
    /// With the number of changes that this backend had made by then.
    static LAST: RefCell<Option<(u64, Rc<Asking>)>> = const { RefCell::new(None) };
}

pub(super) fn forget() {
    LAST.take();
}

impl Asking {
    /// The same one for as long as nothing has changed.
    pub fn now() -> Result<Rc<Self>> {
        let last = LAST.take().filter(|(changes, it)| {
            *changes == stamp::changes()
                && it.is_current()
                && stamp::are_rows_settled()
                && !identity::follows_claims()
        });
        let asking = match last {
            Some((_, asking)) => asking,
            None => {
                let view = View::of_statement()?;
                let identity = Identity::resolve(&view)?;
                Rc::new(Self { moment: Moment::now(), view, identity })
            }
        };
        LAST.set(Some((stamp::changes(), asking.clone())));
        Ok(asking)
    }

    #[inline]
    pub fn is_current(&self) -> bool {
        self.moment == Moment::now()
    }
}

pub struct Checker {
    pub asking: Rc<Asking>,
    pub binding: Rc<Binding>,
    /// Whom the answers are for.
    subject: Identity,
    right: String,
    /// Whether a row that is being written can have this right before its entries are stored.
    is_own_read: bool,
    sieve: Option<Rc<Sieve>>,
    focus: Option<Rc<Focus>>,
    walked: usize,
    next_try: usize,
}

impl Checker {
    /// For the asking user, or with `about`, for the user of that name.
    pub fn new(
        asking: Rc<Asking>,
        binding: Rc<Binding>,
        right: &str,
        about: Option<Option<&str>>,
    ) -> Result<Self> {
        let right = asking.view.catalog().known(right)?.to_owned();
        let subject = about.map_or_else(
            || Ok(asking.identity.clone()),
            |name| asking.identity.about(&asking.view, name),
        )?;
        let is_own_read = right == "read" && about.is_none();
        let next_try = match STRATEGY.get() {
            Strategy::Auto => FIRST_TRY,
            Strategy::Walk | Strategy::Sets | Strategy::Indexes => usize::MAX,
        };
        let mut checker = Self {
            asking,
            binding,
            subject,
            right,
            is_own_read,
            sieve: None,
            focus: None,
            walked: 0,
            next_try,
        };
        checker.sieve_within(Limits::of_work(0));
        Ok(checker)
    }

    fn key(&self) -> SieveKey {
        (
            self.subject.user().cloned(),
            self.subject.groups.clone(),
            self.right.clone(),
            self.binding.table.name.clone(),
        )
    }

    /// The sieve, if it is known or within the limits.
    pub fn sieve_within(&mut self, limits: Limits) -> Option<Rc<Sieve>> {
        let limits = match STRATEGY.get() {
            _ if self.sieve.is_some() => return self.sieve.clone(),
            Strategy::Walk => return None,
            Strategy::Auto => limits,
            Strategy::Sets | Strategy::Indexes => Limits::NONE,
        };
        let (view, key) = (&self.asking.view, self.key());
        let mut tried = match view.cache.sieves.get(&key) {
            Some(Compiled::Sieve(sieve)) if sieve.is_right_at(view.clock().now()) => {
                return Some(self.sieve.insert(sieve).clone());
            }
            Some(Compiled::Beyond(tried)) => tried,
            _ => Vec::new(),
        };
        if limits.work == 0 || tried.iter().any(|it| it.cover(limits)) {
            return None;
        }
        let (user, table) = (&self.subject.principals, &self.binding.table);
        self.sieve = sieve::compile(view, user, &self.right, table, limits).map(Rc::new);
        tried.retain(|it| !limits.cover(*it));
        tried.push(limits);
        view.cache
            .sieves
            .put(key, self.sieve.clone().map_or(Compiled::Beyond(tried), Compiled::Sieve));
        view.cache.trim();
        self.sieve.clone()
    }

    /// Takes the sieve that the leader of a parallel query compiled for the same question.
    pub fn adopt(&mut self, sieve: Rc<Sieve>) {
        self.asking.view.cache.sieves.put(self.key(), Compiled::Sieve(sieve.clone()));
        self.sieve = Some(sieve);
    }

    /// Whether the right is held on the row with these values.
    #[inline(always)]
    pub fn check<'a>(&mut self, values: &impl Values<'a>) -> bool {
        match self.sieve.as_ref().map(|sieve| sieve.judge(values)) {
            Some(Verdict::Yes) => values.get(0).is_some(),
            Some(Verdict::No) if !pending::is_any_readable() => false,
            _ => self.binding.row(values).is_some_and(|row| self.walk(row)),
        }
    }

    #[inline(never)]
    fn walk(&mut self, row: Row) -> bool {
        let view = &self.asking.view;
        if self.is_own_read && is_being_written(view, &row) {
            return true;
        }
        view.focus_on(self.focus.get_or_insert_with(|| view.focus_for(&self.subject.principals)));
        let before = view.work();
        let held = engine::holds(view, &self.subject.principals, &self.right, &row.into());
        self.walked += 1 + (view.work() - before) / WORK_PER_UNIT;
        if self.walked >= self.next_try && self.sieve.is_none() {
            // Each try may waste what the walks have cost so far, so all of them waste a fixed share.
            self.next_try = self.walked.saturating_mul(4);
            self.sieve_within(Limits::of_work(self.walked.saturating_mul(2)));
        }
        held
    }
}

/// Whether the write check has just admitted this row as one that its writer will be able to read.
/// Anybody can call that check, so its word never counts for a key that is taken.
fn is_being_written(view: &View, row: &Row) -> bool {
    let same = |pending: Rc<Row>| Row { entering: None, ..(*pending).clone() } == *row;
    pending::is_any_readable()
        && pending::readable().is_some_and(same)
        && view.row(&row.reference()).is_none()
        // An upsert may have met a row with these values that is newer than the snapshot.
        && raising(View::ahead_of_statement).is_none_or(|latest| latest.row(&row.reference()).is_none())
}
