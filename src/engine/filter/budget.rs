//! How much work compiling a filter may take before checking row by row would be cheaper.

use std::cell::Cell;

use crate::flow::{CONTINUE, Flow, STOP};

/// When compiling gives up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The most work. One unit is one visit to a cached node of a tree.
    pub work: usize,
    /// The most pools, or parents of rows, that it may find.
    pub containers: usize,
}

impl Limits {
    pub const NONE: Self = Self::of_work(usize::MAX);

    pub const fn of_work(work: usize) -> Self {
        Self { work, containers: usize::MAX }
    }

    /// Whether these allow all that `other` does, so that what fails under these fails there too.
    pub fn cover(self, other: Self) -> bool {
        self.work >= other.work && self.containers >= other.containers
    }
}

/// What is left of the [`Limits`]. Its methods return [`STOP`] once that is not enough.
pub struct Budget {
    work: Cell<usize>,
    containers: Cell<usize>,
}

impl Budget {
    /// The work of reading a row, a link or an entry on a row. Unlike the trees, those are not cached.
    pub const READ: usize = 4;

    /// The work of searching for the grant paths of one row.
    pub const SEARCH: usize = 16;

    pub fn new(limits: Limits) -> Self {
        Self { work: Cell::new(limits.work), containers: Cell::new(limits.containers) }
    }

    pub fn left(&self) -> Limits {
        Limits { work: self.work.get(), containers: self.containers.get() }
    }

    pub fn spend(&self, work: usize) -> Flow {
        take(&self.work, work)
    }

    pub fn count_containers(&self, found: usize) -> Flow {
        take(&self.containers, found)
    }
}

fn take(from: &Cell<usize>, amount: usize) -> Flow {
    let Some(left) = from.get().checked_sub(amount) else { return STOP };
    from.set(left);
    CONTINUE
}
