//! What the steps of an upsert tell each other about the row that it proposes to insert.
//!
//! The steps are separate calls in one plan, which `planner/upsert.rs` puts there. A trigger or a SET
//! clause may run another upsert between two of them, so each running statement has a state of its own.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use crate::model::{Error, Row};
use crate::pg::call::{Call, ExecutionId};

/// What `rights._upsert_step` is called for.
#[derive(Clone, Copy)]
pub enum Step {
    /// The policy for SELECT does not pass the proposed row, and RETURNING would show it.
    Unreadable,
    /// A row was met that the policies for UPDATE or SELECT do not pass.
    Unwritable,
    /// A row was met, and is about to be updated.
    Updating,
    /// A row has been stored: the proposed one, or the new version of the one that was met.
    Stored,
}

impl Step {
    pub fn from_number(number: i32) -> Option<Self> {
        [Self::Unreadable, Self::Unwritable, Self::Updating, Self::Stored]
            .into_iter()
            .find(|it| *it as i32 == number)
    }
}

/// What holds for the next row that the upsert stores.
#[derive(Default)]
pub enum Verdict {
    #[default]
    NotJudged,
    MayInsert(Rc<Row>),
    /// The proposed row may only meet another. The error is for when it is inserted after all.
    MayNotInsert(Error),
    /// It is an update, which the policies for UPDATE judge.
    Updating,
}

thread_local! {
    /// The call sites own the cells, so each goes when its statement ends, by an error too.
    static VERDICTS: RefCell<Vec<(ExecutionId, Weak<Cell<Verdict>>)>> =
        const { RefCell::new(Vec::new()) };
}

/// The verdict that all calls in the statement of `call` share. It is kept as the call site's state.
pub fn verdict(call: &Call) -> Rc<Cell<Verdict>> {
    let execution = call.execution();
    call.with_state(|kept: &mut Option<Rc<Cell<Verdict>>>| {
        kept.get_or_insert_with(|| find_or_add(execution)).clone()
    })
}

fn find_or_add(execution: ExecutionId) -> Rc<Cell<Verdict>> {
    VERDICTS.with_borrow_mut(|verdicts| {
        verdicts.retain(|(_, verdict)| verdict.strong_count() > 0);
        let found = verdicts.iter().find(|(it, _)| *it == execution);
        found.and_then(|(_, verdict)| verdict.upgrade()).unwrap_or_else(|| {
            let verdict = Rc::default();
            verdicts.push((execution, Rc::downgrade(&verdict)));
            verdict
        })
    })
}
