//! Recording the facts that compiling a filter asks for, so that it is kept until one of them changes.

use super::Reader;
use crate::engine::Principals;
use crate::model::Kind;
use crate::store::stamp::{Fact, FactId};

impl Reader {
    /// Runs `work`, and returns with its result the facts that it asked for, in that order. They do not
    /// count for a recording that is running already, unless the caller passes them on.
    pub(in crate::store) fn record<T>(&self, work: impl FnOnce() -> T) -> (T, Vec<FactId>) {
        let outer = self.recorded.replace(Some(Vec::with_capacity(64)));
        let result = work();
        (result, self.recorded.replace(outer).unwrap_or_default())
    }

    /// Notes that the answer about to be given rests on that fact.
    #[inline]
    pub(in crate::store) fn depend_on(&self, fact: Fact<'_>) {
        if let Some(recorded) = &mut *self.recorded.borrow_mut() {
            recorded.push(fact.id());
        }
    }

    pub(in crate::store) fn depend_on_all(&self, facts: &[FactId]) {
        if let Some(recorded) = &mut *self.recorded.borrow_mut() {
            recorded.extend_from_slice(facts);
        }
    }

    /// For an answer that no [`Fact`] describes. No model's filter asks for one.
    pub(super) fn depend_on_anything(&self) {
        self.depend_on_all(&[FactId::ANY]);
    }

    /// For an answer that rests on a user's own entries on one kind of target.
    #[inline]
    pub(super) fn depend_on_entries_for(&self, user: &Principals, kind: &Kind) {
        if let Some(recorded) = &mut *self.recorded.borrow_mut() {
            recorded.extend(user.iter().map(|who| Fact::EntriesFor(who, kind).id()));
        }
    }
}
