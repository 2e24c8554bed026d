//! What the processes of a parallel scan share.
//!
//! They must all follow one strategy, or rows would be missed or returned twice. So the leader
//! chooses for all, and sends its choice to the workers, with the filter so that they need not
//! compile it. Without a choice, each process runs the filtered sequential scan with a checker of
//! its own. That is also what happens after a rescan, since the check's arguments may have changed.
//!
//! PostgreSQL divides a sequential scan among the processes by pages. The other strategies are
//! divided into [`Task`]s.

use std::rc::Rc;

use crate::engine::filter::RowFilter;
use crate::pg::executor::SharedMemory;
use crate::planner::strategy::Choice;

/// A part of the work that only one process may do.
#[derive(Clone, Copy, PartialEq)]
pub enum Task {
    /// The whole index scan, alone or as the first part of an index-only count.
    IndexScan,
    /// The chunk with that number of an index-only count.
    CountChunk(usize),
}

/// Hands out each task once: first the index scan, and then the chunks in their order.
pub enum Tasks<'q> {
    /// The scan is not parallel, so this process gets them all.
    Local {
        taken: usize,
    },
    Shared(SharedMemory<'q>),
}

impl Tasks<'_> {
    pub const NONE_TAKEN: Self = Self::Local { taken: 0 };

    #[inline(always)]
    pub fn are_shared(&self) -> bool {
        matches!(self, Self::Shared(_))
    }

    /// The next task. It never runs out of chunks: the caller knows which is the last.
    pub fn take(&mut self) -> Task {
        let number = match self {
            Self::Local { taken } => std::mem::replace(taken, *taken + 1),
            Self::Shared(shared) => shared.take_number(),
        };
        match number.checked_sub(1) {
            None => Task::IndexScan,
            Some(chunk) => Task::CountChunk(chunk),
        }
    }

    /// Starts over for a rescan. Shared tasks need not, since a parallel rescan takes none.
    pub fn rescan(&mut self) {
        if !self.are_shared() {
            *self = Self::NONE_TAKEN;
        }
    }
}

/// The leader's message to the workers: the strategy, and then the filter.
pub fn encode_choice(choice: &Choice) -> Vec<u8> {
    let mut message = postcard::to_stdvec(&choice.strategy).unwrap_or_default();
    message.extend(choice.filter.to_bytes());
    message
}

/// None for the empty message, by which the leader says that it has no choice.
///
/// # Panics
/// If the message cannot be read. The worker must not go on by another strategy than the leader's.
pub fn decode_choice(message: &[u8]) -> Option<Choice> {
    let choice = postcard::take_from_bytes(message).ok().and_then(|(strategy, filter)| {
        let filter = Rc::new(RowFilter::from_bytes(filter)?);
        Some(Choice { filter, strategy, wants_workers: true })
    });
    assert!(message.is_empty() || choice.is_some(), "a worker cannot read its leader's filter");
    choice
}
