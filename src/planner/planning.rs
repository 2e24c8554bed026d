//! What is known about the statement that is being planned: who may run its plan, and what that plan
//! has assumed about the user.

use std::cell::RefCell;

use super::visible_rows::Question;

/// Who may come to run a plan.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Audience {
    /// The user who is asking, once.
    ThisUser,
    /// Users who see about as much as this one. Others get [another plan](super::variants).
    SimilarUsers,
    /// Anybody. The plan must not count on a cheap scan.
    Anybody,
    /// The library was loaded in the middle of the planning. The plan is made for this user, and is
    /// dropped from the plan cache afterwards.
    #[default]
    Unannounced,
}

#[derive(Default)]
pub struct Planning {
    pub audience: Audience,
    /// If set, the plan is for a user who sees only this fraction of what the present one does.
    pub scale: Option<f64>,
    /// What has been asked about the present user.
    pub questions: Vec<Question>,
    /// The number of checks that have been estimated.
    pub checks: usize,
}

thread_local! {
    static CURRENT: RefCell<Planning> = RefCell::default();
}

impl Planning {
    pub fn for_audience(audience: Audience) -> Self {
        Self { audience, ..Self::default() }
    }

    /// Makes this the current state while `plan` runs. Returns its result, and the questions asked.
    pub fn during<T>(self, plan: impl FnOnce() -> T) -> (T, Vec<Question>) {
        /// Puts the earlier state back, also after an error. A function that the planner evaluates may
        /// plan statements of its own.
        struct Restore(Planning);

        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(std::mem::take(&mut self.0));
            }
        }

        let _restore = Restore(CURRENT.replace(self));
        let result = plan();
        (result, Self::with_current(|it| std::mem::take(&mut it.questions)))
    }

    /// `action` must not call PostgreSQL.
    pub fn with_current<T>(action: impl FnOnce(&mut Self) -> T) -> T {
        CURRENT.with_borrow_mut(action)
    }

    pub fn note(&mut self, question: &Question) {
        if !self.questions.iter_mut().any(|known| known.merge(question)) {
            self.questions.push(question.clone());
        }
    }
}
