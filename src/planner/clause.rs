//! Recognising a call of `rights._check` on the row of one table.

use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, List, Node, NodeTag};

use super::nodes::{self, cast};
use crate::model::Result;
use crate::pg::{input, value};
use crate::store::checker::Checker;
use crate::store::context::CheckContext;
use crate::store::registry::{BoundRelation, Registry};

pub struct Check {
    pub bound_relation: Rc<BoundRelation>,
    /// The table's place in the range table.
    pub relation: u32,
    pub question: Question,
}

/// The arguments that say what is asked, and for whom.
#[derive(Clone, Copy)]
pub struct Question {
    pub right: *mut Node,
    pub username: Option<*mut Node>,
}

impl Question {
    /// # Safety
    /// `arguments` are those of a call of `rights._check`.
    pub unsafe fn of(arguments: *mut List) -> Option<Self> {
        // SAFETY: by the caller's promise.
        let &[_, right, named, username, ..] =
            unsafe { nodes::items::<Node>(arguments) }.as_slice()
        else {
            return None;
        };
        // SAFETY: as above.
        let named = unsafe { nodes::value_of(named) }?.value() != 0;
        Some(Self { right, username: named.then_some(username) })
    }

    pub fn nodes(self) -> impl Iterator<Item = *mut Node> {
        [self.right].into_iter().chain(self.username)
    }
}

/// The checker for the values of a question's [`Question::nodes`], unless the right is NULL.
///
/// # Safety
/// The values are text.
pub unsafe fn checker(
    bound_relation: &BoundRelation,
    values: &[Option<Datum>],
) -> Result<Option<Checker>> {
    let text = |value: &Option<Datum>| {
        // SAFETY: the value is text, and the checker copies what it keeps of it.
        value.map(|it| input::text(unsafe { value::bytes(it) })).transpose()
    };
    let texts = values.iter().map(text).collect::<Result<Vec<_>>>()?;
    let Some(Some(right)) = texts.first() else { return Ok(None) };
    Checker::new(
        CheckContext::now()?,
        bound_relation.binding.clone(),
        right,
        texts.get(1).copied().into(),
    )
    .map(Some)
}

impl Check {
    /// If the arguments are a table's own bound columns, and a question that is the same for each row.
    ///
    /// # Safety
    /// `arguments` are those of a call of `rights._check` in the query of `root`.
    pub unsafe fn of(
        registry: &Registry,
        root: *mut pg_sys::PlannerInfo,
        arguments: *mut List,
    ) -> Option<Self> {
        // SAFETY: by the caller's promise.
        unsafe {
            let (question, arguments) = (Question::of(arguments)?, nodes::items::<Node>(arguments));
            let vars: Vec<_> = arguments
                .iter()
                .skip(4)
                .map(|it| cast::<pg_sys::Var>(*it, NodeTag::T_Var))
                .collect::<Option<_>>()?;
            let first = vars.first()?;
            let entry = nodes::range_entry(root, first)
                .filter(|entry| entry.rtekind == pg_sys::RTEKind::RTE_RELATION)?;
            let bound_relation = registry.protected(entry.relid).ok()?;
            let columns = vars.iter().map(|var| (var.varno, var.varlevelsup, var.varattno));
            let varies = |it| {
                pg_sys::contain_var_clause(it)
                    || pg_sys::contain_volatile_functions(it)
                    || pg_sys::contain_subplans(it)
            };
            let fits = nodes::value_of(*arguments.first()?)
                == Some(bound_relation.binding.relation.into())
                && columns
                    .eq(bound_relation.numbers.iter().map(|number| (first.varno, 0, *number)))
                && !question.nodes().any(varies);
            fits.then_some(Self { bound_relation, relation: first.varno as u32, question })
        }
    }
}
