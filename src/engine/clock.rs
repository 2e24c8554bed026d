//! The time that entries' validity is judged by.

use std::cell::Cell;

use crate::model::Time;

/// The time of a statement. It also tracks for how long the answers given so far stay true.
///
/// Each comparison with the start or the end of an entry narrows [`Clock::span`] to the period in
/// which that comparison has the same result. A cached filter is used only within its span, so it
/// expires exactly when one of the entries behind it starts or ends.
#[derive(Debug)]
pub struct Clock {
    now: Time,
    span: Cell<(Time, Time)>,
}

impl Clock {
    pub fn new(now: Time) -> Self {
        Self { now, span: Cell::new((Time::EARLIEST, Time::LATEST)) }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// Whether `instant` is now or earlier.
    pub fn has_reached(&self, instant: Time) -> bool {
        let (first, last) = self.span.get();
        let reached = instant <= self.now;
        self.span.set(if reached {
            (first.max(instant), last)
        } else {
            (first, last.min(Time(instant.0 - 1)))
        });
        reached
    }

    /// Whether `instant` is earlier than now.
    pub fn has_passed(&self, instant: Time) -> bool {
        self.has_reached(Time(instant.0.saturating_add(1)))
    }

    /// The first and the last instant at which every comparison so far has the same result.
    pub fn span(&self) -> (Time, Time) {
        self.span.get()
    }

    /// Narrows the span to that of an answer which was worked out with another clock.
    pub fn narrow_to(&self, (from, to): (Time, Time)) {
        let (first, last) = self.span.get();
        self.span.set((first.max(from), last.min(to)));
    }

    /// A clock at the next instant at which one of those results changes, if one ever does.
    pub fn after_span(&self) -> Option<Self> {
        let (_, last) = self.span();
        last.0.checked_add(1).map(Time).map(Self::new)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_includes_both_ends() {
        let clock = Clock::new(Time(10));
        assert!(clock.has_reached(Time(10)) && !clock.has_passed(Time(10)));
        assert_eq!(clock.span(), (Time(10), Time(10)));
    }
}
