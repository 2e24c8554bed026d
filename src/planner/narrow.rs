//! The narrow way: a bitmap scan whose index keys are the sets of the user's sieve.
//!
//! The keys only find candidates. The check itself stays in the scan's filter.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::pg_sys::{self, Node, NodeTag, Oid};
use pgrx::{Internal, pg_extern};

use super::nodes::{self, constant, make};
use crate::engine::filter::RowFilter;
use crate::model::{Code, Error};
use crate::pg::indexes;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::report::or_raise;
use crate::store::binding::Binding;
use crate::store::registry::BoundRelation;

#[derive(Clone)]
pub struct Narrow {
    pub path: *mut pg_sys::Path,
    /// The bound columns that it looks up: the place of each, and its index.
    pub indexes: Vec<(usize, *mut pg_sys::IndexOptInfo)>,
}

/// The path, if any bound column has an index.
///
/// Its costs are left at zero: it is only ever a child, and never competes.
///
/// # Safety
/// `relation` is the planner's for the table of `bound_relation`.
pub unsafe fn path(
    relation: &mut pg_sys::RelOptInfo,
    bound_relation: &BoundRelation,
    candidates: Oid,
) -> Option<Narrow> {
    // SAFETY: by the caller's promise. Each node is made with its own tag.
    unsafe {
        let (mut arms, mut indexed) = (Vec::new(), Vec::new());
        let parent: *mut pg_sys::RelOptInfo = relation;
        let base = |type_, pathtype| {
            let (pathtarget, parallel_safe, rows) =
                (relation.reltarget, relation.consider_parallel, relation.rows);
            pg_sys::Path {
                type_,
                pathtype,
                parent,
                pathtarget,
                parallel_safe,
                rows,
                ..Default::default()
            }
        };
        for (position, (number, shape)) in
            bound_relation.numbers.iter().zip(&bound_relation.binding.shapes).enumerate()
        {
            let indexes = nodes::items::<pg_sys::IndexOptInfo>(relation.indexlist).into_iter();
            let usable =
                indexes.filter_map(|index| Some((index, operator(&*index, *number, *shape)?)));
            let Some((index, operator)) = usable.min_by_key(|(index, _)| (**index).pages) else {
                continue;
            };
            let column = nodes::column(relation.relid as i32, bound_relation.relation, *number);
            let arguments = [
                constant(pg_sys::INTERNALOID, None),
                constant(pg_sys::INT4OID, Some(position.into())),
            ];
            let keys =
                nodes::call(candidates, pg_sys::get_array_type(shape.key.type_id()), arguments);

            let restriction = make::<pg_sys::RestrictInfo>(NodeTag::T_RestrictInfo);
            restriction.clause =
                condition(operator, *(*index).indexcollations, *shape, [column, keys]).cast();
            let clause = make::<pg_sys::IndexClause>(NodeTag::T_IndexClause);
            (clause.rinfo, clause.indexquals) =
                (&raw mut *restriction, nodes::list([&raw mut *restriction]));
            let arm = make::<pg_sys::IndexPath>(NodeTag::T_IndexPath);
            arm.path = base(NodeTag::T_IndexPath, NodeTag::T_IndexScan);
            (arm.indexinfo, arm.indexclauses) = (index, nodes::list([&raw mut *clause]));
            arm.indexscandir = pg_sys::ScanDirection::ForwardScanDirection;
            arms.push(&raw mut arm.path);
            indexed.push((position, index));
        }
        let either = make::<pg_sys::BitmapOrPath>(NodeTag::T_BitmapOrPath);
        (either.path, either.bitmapquals) =
            (base(NodeTag::T_BitmapOrPath, NodeTag::T_BitmapOr), nodes::list(arms.iter().copied()));
        let scan = make::<pg_sys::BitmapHeapPath>(NodeTag::T_BitmapHeapPath);
        scan.path = base(NodeTag::T_BitmapHeapPath, NodeTag::T_BitmapHeapScan);
        scan.bitmapqual = if arms.len() > 1 { &raw mut either.path } else { *arms.first()? };
        Some(Narrow { path: &raw mut scan.path, indexes: indexed })
    }
}

/// The operator by which an index finds a column's keys, if it can.
unsafe fn operator(index: &pg_sys::IndexOptInfo, number: i16, shape: ColumnType) -> Option<Oid> {
    // SAFETY: an index has at least one column.
    unsafe {
        let (family, its) = (*index.opfamily, shape.key.type_id());
        if *index.indexkeys != i32::from(number)
            || !index.indpred.is_null()
            || !index.amhasgetbitmap
        {
            None
        } else if shape.array {
            let overlaps = Oid::from(pg_sys::OID_ARRAY_OVERLAP_OP);
            (index.relam == pg_sys::GIN_AM_OID && pg_sys::op_in_opfamily(overlaps, family))
                .then_some(overlaps)
        } else {
            let usable = index.relam == pg_sys::BTREE_AM_OID
                && indexes::is_equality_family(family, shape.key);
            usable.then(|| {
                pg_sys::get_opfamily_member(family, its, its, pg_sys::BTEqualStrategyNumber as i16)
            })
        }
    }
}

/// `column && keys`, or `column = ANY (keys)`.
unsafe fn condition(
    operator: Oid,
    collation: Oid,
    shape: ColumnType,
    sides: [*mut Node; 2],
) -> *mut Node {
    // SAFETY: new nodes, and a lookup in the catalogue.
    unsafe {
        let (function, sides) = (pg_sys::get_opcode(operator), nodes::list(sides));
        if shape.array {
            let it = make::<pg_sys::OpExpr>(NodeTag::T_OpExpr);
            (it.opno, it.opfuncid, it.inputcollid, it.args, it.opresulttype) =
                (operator, function, collation, sides, pg_sys::BOOLOID);
            std::ptr::from_mut(it).cast()
        } else {
            let it = make::<pg_sys::ScalarArrayOpExpr>(NodeTag::T_ScalarArrayOpExpr);
            (it.opno, it.opfuncid, it.inputcollid, it.args, it.useOr) =
                (operator, function, collation, sides, true);
            std::ptr::from_mut(it).cast()
        }
    }
}

/// Drops the recheck of the keys from the path's plan: the filter decides anyway, and the keys are
/// only to be had while the bitmap is built.
///
/// # Safety
/// `plan` was made of a [`path`], with or without a sort.
pub unsafe fn drop_recheck(mut plan: *mut pg_sys::Plan) {
    // SAFETY: by the caller's promise, the scan is down the left side.
    unsafe {
        while let Some(node) = plan.as_ref() {
            if let Some(scan) =
                nodes::cast::<pg_sys::BitmapHeapScan>(plan, NodeTag::T_BitmapHeapScan)
            {
                return scan.bitmapqualorig = std::ptr::null_mut();
            }
            plan = node.lefttree;
        }
    }
}

/// With the place of a column whose settling values are tallied, and so not to be looked up.
type Offer = Option<(Rc<RowFilter>, Rc<Binding>, Option<usize>)>;

thread_local! {
    static OFFERED: RefCell<Offer> = const { RefCell::new(None) };
}

/// While it lives, `rights._index_keys` answers with the keys of one sieve.
pub struct Offering(Offer);

impl Offering {
    pub fn new(filter: Rc<RowFilter>, binding: Rc<Binding>, tallied: Option<usize>) -> Self {
        Self(OFFERED.replace(Some((filter, binding, tallied))))
    }
}

impl Drop for Offering {
    fn drop(&mut self) {
        OFFERED.set(self.0.take());
    }
}

/// The keys of one bound column as an array, or NULL if there are none. SQL cannot call it, as it
/// cannot make a value of the type internal.
#[pg_extern(sql = false)]
fn candidates(_nothing: Internal, position: i32) -> Internal {
    let missing = || Error::new(Code::State, "rights._index_keys was called outside its scan");
    let (filter, binding, tallied) =
        or_raise(|| OFFERED.with_borrow(Clone::clone).ok_or_else(missing));
    let position = position as usize;
    Internal::from(filter.column_set(position).zip(binding.shapes.get(position)).and_then(
        |(arm, shape)| {
            let keys = arm.undecided_keys().chain(
                arm.allowing_keys().take(if tallied == Some(position) { 0 } else { usize::MAX }),
            );
            let values: Vec<_> = keys.filter_map(|key| shape.key.datum(key)).collect();
            (!values.is_empty()).then(|| array(shape.key, values))
        },
    ))
}

fn array(of: KeyType, mut values: Vec<pg_sys::Datum>) -> pg_sys::Datum {
    let (mut length, mut by_value, mut alignment) = (0, false, 0);
    // SAFETY: the values are of that type.
    unsafe {
        pg_sys::get_typlenbyvalalign(of.type_id(), &mut length, &mut by_value, &mut alignment);
        pg_sys::construct_array(
            values.as_mut_ptr(),
            values.len() as i32,
            of.type_id(),
            length.into(),
            by_value,
            alignment,
        )
        .into()
    }
}
