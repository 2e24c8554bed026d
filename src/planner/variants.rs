//! Giving each user a plan that was made for somebody who sees about as much.
//!
//! The custom scan adapts to the user by itself, but the plan around it cannot. Its join methods, the
//! sizes of its hash tables, its parallel workers and JIT all follow from the estimates. So a plan that
//! may be reused keeps its query, and the [questions](Question) that its estimates came from. As the
//! statement starts, they are asked again. If the answers are far from those that the plan was made
//! for, the query is planned again, and that *variant* runs in its place. Variants stay with the first
//! plan for as long as the plan cache keeps it, so users who take turns cause no more planning.
//!
//! All variants return the same rows for any user. A wrong choice among them costs only time.
//!
//! The plan cache gives a statement with parameters its generic plan only if that costs no more than
//! the custom plans did on average. One that happened to be made for a user who sees much would lose
//! for good. So it is made for the user who saw least among those that custom plans were last made for.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::planning::{Audience, Planning};
use super::private_data::{decode, encode};
use super::visible_rows::{DEFAULT_SHARE, Question};
use crate::pg::plan::{self, PlanRequest, PlannedStmt, StartingStatement, Variants};
use crate::store::registry::Registry;

/// A plan suits a user who sees up to this many times more or fewer rows than it was made for.
const TOLERANCE: f64 = 4.0;
/// Users who see no more rows than this are all alike.
const FEW_ROWS: f64 = 25.0;
/// Once a statement has this many plans, each user gets the closest.
const MAX_PLANS: usize = 12;
/// How many answers are remembered from custom plans.
const RECENT_SHARES: usize = 64;

thread_local! {
    /// The address of the plan that has just been made for the present user. If that very plan starts,
    /// and no copy of it, then the questions need not be asked again.
    static JUST_PLANNED: Cell<usize> = const { Cell::new(0) };
    /// For the latest custom plans, a table's OID and the share of it that the user saw.
    static RECENT: RefCell<VecDeque<(u32, f64)>> = RefCell::default();
}

/// What a plan keeps beside its query.
#[derive(Serialize, Deserialize)]
struct Notes {
    questions: Vec<Question>,
    /// For the first plan and then each variant, the answers that it was made for.
    plans: Vec<Vec<Size>>,
    /// False once a variant could not be kept.
    takes_more: bool,
}

/// As much of an answer as decides which plan is best.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Size {
    rows: f64,
    /// Whether the values of one column decide, so that a scan can do without the check.
    has_deciding_column: bool,
}

impl Size {
    fn of_present_user(questions: &[Question]) -> Vec<Self> {
        let registry = Registry::find();
        let size = |question: &Question| match registry
            .as_ref()
            .and_then(|it| question.answer(it, None))
        {
            Some(answer) => Self {
                rows: answer.rows,
                has_deciding_column: answer.filter.deciding_set().is_some(),
            },
            None => {
                Self { rows: DEFAULT_SHARE * question.table_rows(), has_deciding_column: false }
            }
        };
        questions.iter().map(size).collect()
    }

    /// The factor by which the two differ. It is at least 1.
    fn distance(self, other: Self) -> f64 {
        let ratio = self.rows.max(FEW_ROWS) / other.rows.max(FEW_ROWS);
        let is_alike = self.has_deciding_column == other.has_deciding_column;
        ratio.max(1.0 / ratio) * if is_alike { 1.0 } else { 2.0 * TOLERANCE }
    }
}

/// The planner hook.
pub fn plan(request: PlanRequest<'_>) -> PlannedStmt<'_> {
    if request.has_parameter_values() {
        let (plan, questions) =
            Planning::for_audience(Audience::ThisUser).during(|| request.plan());
        remember_shares(&questions);
        return plan;
    }
    // Copying each query would cost those that have nothing to do with rights.
    if !request.has_row_security() {
        return Planning::for_audience(Audience::Anybody).during(|| request.plan()).0;
    }
    let spare = request.copy();
    let planning = || Planning::for_audience(Audience::SimilarUsers);
    let (mut plan, questions) = planning().during(|| request.plan());
    if questions.is_empty() {
        return plan;
    }
    let mut sizes = Size::of_present_user(&questions);
    let scale = smallest_recent_scale(&questions, &sizes);
    if scale < 1.0 && spare.has_parameters() {
        plan = Planning { scale: Some(scale), ..planning() }.during(|| spare.copy().plan()).0;
        for size in &mut sizes {
            size.rows *= scale;
        }
    } else {
        JUST_PLANNED.set(plan.address());
    }
    let notes = Notes { questions, plans: vec![sizes], takes_more: true };
    Variants::attach(plan, spare, &encode(&notes));
    plan
}

/// The hook for the start of each statement.
pub fn choose(statement: StartingStatement<'_>) {
    if Planning::with_current(forget_unannounced_plan) {
        plan::invalidate_cached_plans();
    }
    let Some(variants) = Variants::of(statement.plan()) else { return };
    if JUST_PLANNED.take() == statement.plan().address() || statement.may_scan_backward() {
        return;
    }
    let Some(mut notes) = variants.notes().and_then(decode::<Notes>) else { return };
    let sizes = Size::of_present_user(&notes.questions);
    let distances = notes.plans.iter().map(|planned| {
        planned.iter().zip(&sizes).map(|(one, other)| one.distance(*other)).fold(1.0, f64::max)
    });
    let closest = distances.enumerate().min_by(|one, other| one.1.total_cmp(&other.1));
    let Some((mut number, distance)) = closest else { return };
    if distance > TOLERANCE && notes.takes_more && notes.plans.len() < MAX_PLANS {
        notes.takes_more = variants.add(&statement, |request| {
            Planning::for_audience(Audience::SimilarUsers).during(|| request.plan()).0
        });
        // A function that the planner evaluated may have run this statement, and added a variant.
        let latest = variants.notes().and_then(decode::<Notes>);
        notes.plans = latest.map_or(notes.plans, |it| it.plans);
        if notes.takes_more {
            number = notes.plans.len();
            notes.plans.push(sizes);
        }
        variants.set_notes(&encode(&notes));
    }
    if let Some(variant) = number.checked_sub(1) {
        variants.run(&statement, variant);
    }
}

/// Whether a plan has been made for one user without the planner hook, and so without variants.
/// Should another extension bypass the hook later on, those plans are for anybody.
fn forget_unannounced_plan(planning: &mut Planning) -> bool {
    if planning.audience != Audience::Unannounced {
        return false;
    }
    planning.audience = Audience::Anybody;
    !std::mem::take(&mut planning.questions).is_empty()
}

fn remember_shares(questions: &[Question]) {
    if questions.is_empty() {
        return;
    }
    let sizes = Size::of_present_user(questions);
    RECENT.with_borrow_mut(|recent| {
        for (question, size) in questions.iter().zip(sizes) {
            recent.push_front((question.table, size.rows / question.table_rows().max(1.0)));
        }
        recent.truncate(RECENT_SHARES);
    });
}

/// The least that a user of a recent custom plan saw, as a fraction of `sizes`. It is at most 1.
fn smallest_recent_scale(questions: &[Question], sizes: &[Size]) -> f64 {
    let mut scale: f64 = 1.0;
    RECENT.with_borrow(|recent| {
        for (question, size) in questions.iter().zip(sizes).filter(|(_, size)| size.rows > 0.0) {
            for (_, share) in recent.iter().filter(|(table, _)| *table == question.table) {
                scale = scale.min(share * question.table_rows() / size.rows);
            }
        }
    });
    scale
}
