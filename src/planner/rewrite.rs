//! Replacing a check of a whole row with one of its bound columns.
//!
//! A whole row has to be built, with its TOASTed columns fetched, which costs several times the
//! scan. The call that replaces it holds no user and no right, so a plan serves everybody. A change
//! of the binding changes the table's triggers, and so drops the plan.
//!
//! The query that comes with a request is not always the one that holds the call: when the planner
//! tries to hash an EXISTS, it simplifies the subquery's conditions under the query around it. So
//! whatever is read from the range table is checked against the argument's own type, or its place.

use std::ffi::{CStr, c_void};
use std::rc::Rc;

use pgrx::pg_sys::{self, Node, NodeTag};
use pgrx::{Internal, pg_extern, pg_guard};

use super::nodes::{self, cast, constant};
use crate::engine::Facts;
use crate::model::{Code, Error, Result};
use crate::pg::report::or_raise;
use crate::pg::{catalogs, input, snapshot, value};
use crate::store::Reader;
use crate::store::registry::{BoundRelation, Registry};

/// The planner support function of `has_right` and `_admits_row`.
#[pg_extern(sql = false)]
fn simplify(request: Internal) -> Internal {
    // SAFETY: the planner passes a request, whose tag says what it is, about a call in its query.
    let replacement = or_raise(|| unsafe {
        let request = request.unwrap().map_or(std::ptr::null_mut(), |it| it.cast_mut_ptr::<Node>());
        cast(request, NodeTag::T_SupportRequestSimplify)
            .map_or(Ok(None), |request| rewritten(request))
    });
    Internal::from(Some(replacement.unwrap_or(std::ptr::null_mut()).into()))
}

unsafe fn rewritten(request: &pg_sys::SupportRequestSimplify) -> Result<Option<*mut Node>> {
    // SAFETY: a request holds its call, whose arguments are nodes.
    let arguments = unsafe { nodes::items::<Node>((*request.fcall).args) };
    let (Some((last, leading)), Some(registry)) = (arguments.split_last(), Registry::find()) else {
        return Ok(None);
    };
    // SAFETY: as above.
    let Some((bound_relation, columns)) =
        (unsafe { bound_columns(&registry, request.root, *last) })?
    else {
        return Ok(None);
    };
    let table = constant(pg_sys::REGCLASSOID, Some(bound_relation.binding.relation.into()));
    let named = |named: bool| constant(pg_sys::BOOLOID, Some(named.into()));
    // SAFETY: as above.
    let is_flag = |node: *mut Node| unsafe { pg_sys::exprType(node) } == pg_sys::BOOLOID;
    let (function, leading) = match *leading {
        [updating] if is_flag(updating) => (registry.schema.admits, vec![table, updating]),
        [right] => (
            registry.schema.check,
            vec![table, right, named(false), constant(pg_sys::TEXTOID, None)],
        ),
        [username, right] => (registry.schema.check, vec![table, right, named(true), username]),
        _ => return Ok(None),
    };
    // A misspelt right is an error even where there is no row to check.
    // SAFETY: the second argument of `_check` is text.
    let right = leading
        .get(1)
        .filter(|_| function == registry.schema.check)
        .and_then(|it| unsafe { Some(value::bytes(nodes::value_of(*it)?)) });
    if let Some(right) = right.filter(|it| {
        !matches!(*it, b"read" | b"write" | b"delete") && snapshot::is_statement_running()
    }) {
        Reader::of_statement()?.catalog().known(input::text(right)?)?;
    }
    Ok(Some(nodes::call(function, pg_sys::BOOLOID, leading.into_iter().chain(columns))))
}

type Columns = (Rc<BoundRelation>, Vec<*mut Node>);

/// The table that `row` is of, and an expression for each of its bound columns.
unsafe fn bound_columns(
    registry: &Registry,
    root: *mut pg_sys::PlannerInfo,
    row: *mut Node,
) -> Result<Option<Columns>> {
    // SAFETY: by the caller's promise that these are the query's.
    unsafe {
        // The planner spells out the row of a table with a virtual column. Dropped columns keep their places.
        if let Some(row) = cast::<pg_sys::RowExpr>(row, NodeTag::T_RowExpr) {
            let fields = nodes::items::<Node>(row.args);
            return Ok(catalogs::relation_of_type(row.row_typeid).and_then(|table| {
                let bound_relation = registry.protected(table).ok()?;
                let field = |number: &i16| {
                    fields
                        .get(*number as usize - 1)
                        .copied()
                        .filter(|it| pg_sys::exprType(*it) == catalogs::column_type(table, *number))
                };
                let columns = bound_relation.numbers.iter().map(field).collect::<Option<_>>()?;
                Some((bound_relation, columns))
            }));
        }
        let Some((var, entry)) = table_var(root, row) else { return Ok(None) };
        if var.varattno != 0 {
            let refusal = refuse_namesake(registry, var, entry).err();
            return refusal.filter(|_| is_argument_in((*root).parse, var)).map_or(Ok(None), Err);
        }
        let bound_relation = registry.protected(entry.relid)?;
        // The row may be that of any query around the call.
        let mut levels = std::iter::successors(root.as_ref(), |it| it.parent_root.as_ref());
        Ok((!levels.any(|level| groups_by_row(level)))
            .then(|| (bound_relation.clone(), columns(var, &bound_relation).collect())))
    }
}

/// Whether the query itself, and not a subquery, passes that column to a function that is not built in.
///
/// # Safety
/// `query` is a query that is being planned.
unsafe fn is_argument_in(query: *mut pg_sys::Query, column: &pg_sys::Var) -> bool {
    #[pg_guard]
    unsafe extern "C-unwind" fn is_such_a_call(node: *mut Node, column: *mut c_void) -> bool {
        let position = |var: &pg_sys::Var| (var.varno, var.varattno, var.varlevelsup, var.location);
        // SAFETY: the walkers pass a node or null, and the `Var` from below. They pass over a subquery.
        unsafe {
            let call = cast::<pg_sys::FuncExpr>(node, NodeTag::T_FuncExpr)
                .filter(|it| it.funcid.to_u32() >= pg_sys::FirstNormalObjectId);
            let mut arguments = call.into_iter().flat_map(|it| nodes::items::<Node>(it.args));
            arguments.any(|it| {
                bare_var(it).is_some_and(|var| position(var) == position(&*column.cast()))
            }) || pg_sys::expression_tree_walker(node, Some(is_such_a_call), column)
        }
    }
    // SAFETY: the walker only reads the query and the column. Only a query with a sublink can be
    // the wrong one.
    unsafe {
        let column = std::ptr::from_ref(column).cast_mut().cast();
        !(*query).hasSubLinks || pg_sys::query_tree_walker(query, Some(is_such_a_call), column, 0)
    }
}

/// The `Var` that an argument is, whatever name or type it is passed under.
///
/// # Safety
/// `node` is a node.
unsafe fn bare_var<'a>(node: *mut Node) -> Option<&'a pg_sys::Var> {
    // SAFETY: each node's tag says what it is.
    unsafe {
        let node = cast::<pg_sys::NamedArgExpr>(node, NodeTag::T_NamedArgExpr)
            .map_or(node, |it| it.arg.cast());
        let node = cast::<pg_sys::RelabelType>(node, NodeTag::T_RelabelType)
            .map_or(node, |it| it.arg.cast());
        cast::<pg_sys::Var>(node, NodeTag::T_Var).map(|var| &*var)
    }
}

/// Whether a grouping set can make a whole row NULL, which it would not do to the row's columns.
unsafe fn groups_by_row(root: &pg_sys::PlannerInfo) -> bool {
    // SAFETY: by the caller's promise that it is the planner's.
    unsafe {
        let is_row = |target: *mut pg_sys::TargetEntry| {
            (*target).ressortgroupref != 0
                && pg_sys::type_is_rowtype(pg_sys::exprType((*target).expr.cast()))
        };
        !(*root.parse).groupingSets.is_null()
            && nodes::items((*root.parse).targetList).into_iter().any(is_row)
    }
}

/// The `Var` that `node` is, if it is of a table in the query.
unsafe fn table_var<'a>(
    root: *mut pg_sys::PlannerInfo,
    node: *mut Node,
) -> Option<(&'a pg_sys::Var, &'a pg_sys::RangeTblEntry)> {
    // SAFETY: by the caller's promise that these are the query's.
    unsafe {
        let var = bare_var(node)?;
        let entry = nodes::range_entry(root, var)
            .filter(|entry| entry.rtekind == pg_sys::RTEKind::RTE_RELATION)?;
        (var.varattno != 0 || catalogs::relation_of_type(var.vartype) == Some(entry.relid))
            .then_some((var, entry))
    }
}

/// A copy of the whole-row `Var` for each bound column, which keeps what it says of outer joins.
fn columns<'a>(
    row: &'a pg_sys::Var,
    bound_relation: &'a BoundRelation,
) -> impl Iterator<Item = *mut Node> {
    bound_relation.numbers.iter().map(move |number| {
        // SAFETY: the copy is new, and the table has that column.
        unsafe {
            let var =
                &mut *pg_sys::copyObjectImpl(std::ptr::from_ref(row).cast()).cast::<pg_sys::Var>();
            (var.varattno, var.varattnosyn, var.varnosyn) = (*number, *number, row.varno as _);
            pg_sys::get_atttypetypmodcoll(
                bound_relation.relation,
                *number,
                &mut var.vartype,
                &mut var.vartypmod,
                &mut var.varcollid,
            );
            std::ptr::from_mut(var).cast()
        }
    })
}

/// In `has_right('read', note)`, a column `note` of the table `note` wins over the row, and
/// whoever writes that column would choose the reference that is checked.
fn refuse_namesake(
    registry: &Registry,
    var: &pg_sys::Var,
    entry: &pg_sys::RangeTblEntry,
) -> Result<()> {
    let Some(column) = catalogs::column_name(entry.relid, var.varattno)
        .filter(|_| registry.bound_relation(entry.relid).is_some())
    else {
        return Ok(());
    };
    // SAFETY: an entry of the parser's has its names.
    let alias =
        unsafe { entry.eref.as_ref().map(|it| CStr::from_ptr(it.aliasname).to_string_lossy()) };
    if alias.as_deref() != Some(&column)
        && catalogs::relation_name(entry.relid).as_ref() != Some(&column)
    {
        return Ok(());
    }
    Err(Error::new(
        Code::Unknown,
        format!("\"{column}\" is taken for the column of that name, and not for the row"),
    )
    .hint(format!("Write {}.* for the row.", alias.unwrap_or_default())))
}
