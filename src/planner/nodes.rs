//! Making and reading the planner's nodes.

use pgrx::PgList;
use pgrx::pg_sys::{self, Datum, List, Node, NodeTag, Oid};

/// A new node of zeroes, in the current memory context.
///
/// # Safety
/// `T` is the struct of that tag.
pub unsafe fn make<'a, T>(tag: NodeTag) -> &'a mut T {
    // SAFETY: every node begins with its tag, and zeroes are valid in all of its fields.
    unsafe {
        let node = pg_sys::palloc0(size_of::<T>());
        (*node.cast::<Node>()).type_ = tag;
        &mut *node.cast()
    }
}

/// The node, if it has that tag.
///
/// # Safety
/// `node` is null or a node, and `T` is the struct of that tag.
pub unsafe fn cast<'a, T>(node: *mut impl Sized, tag: NodeTag) -> Option<&'a mut T> {
    // SAFETY: by the caller's promise.
    unsafe { pgrx::is_a(node.cast(), tag).then(|| &mut *node.cast()) }
}

/// # Safety
/// `list` is null or a list of pointers to `T`.
pub unsafe fn items<T>(list: *mut List) -> Vec<*mut T> {
    // SAFETY: by the caller's promise.
    unsafe { PgList::<T>::from_pg(list) }.iter_ptr().collect()
}

pub fn list<T>(items: impl IntoIterator<Item = *mut T>) -> *mut List {
    // SAFETY: appending only stores the pointers.
    items
        .into_iter()
        .fold(std::ptr::null_mut(), |list, item| unsafe { pg_sys::lappend(list, item.cast()) })
}

/// A constant of a built-in type that is passed by value, or a NULL of any.
pub fn constant(its: Oid, value: Option<Datum>) -> *mut Node {
    let (mut length, mut by_value) = (0, false);
    // SAFETY: a lookup in the catalogue, and a new node.
    unsafe {
        pg_sys::get_typlenbyval(its, &mut length, &mut by_value);
        let (collation, datum) = (pg_sys::get_typcollation(its), value.unwrap_or(0usize.into()));
        pg_sys::makeConst(its, -1, collation, length.into(), datum, value.is_none(), by_value)
            .cast()
    }
}

/// The value of a constant that is not NULL.
///
/// # Safety
/// `node` is a node.
pub unsafe fn value_of(node: *mut Node) -> Option<Datum> {
    // SAFETY: by the caller's promise.
    unsafe { cast::<pg_sys::Const>(node, NodeTag::T_Const) }
        .filter(|it| !it.constisnull)
        .map(|it| it.constvalue)
}

/// A column of the table that has that place in the range table.
pub fn column(position: i32, table: Oid, number: i16) -> *mut Node {
    let (mut its, mut modifier, mut collation) = (Oid::INVALID, -1, Oid::INVALID);
    // SAFETY: a lookup in the catalogue, and a new node.
    unsafe {
        pg_sys::get_atttypetypmodcoll(table, number, &mut its, &mut modifier, &mut collation);
        pg_sys::makeVar(position, number, its, modifier, collation, 0).cast()
    }
}

pub fn call(
    function: Oid,
    result: Oid,
    arguments: impl IntoIterator<Item = *mut Node>,
) -> *mut Node {
    let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CALL;
    // SAFETY: a new node.
    unsafe {
        pg_sys::makeFuncExpr(function, result, list(arguments), Oid::INVALID, Oid::INVALID, form)
            .cast()
    }
}

/// The entry of the range table that a `Var` refers to.
///
/// # Safety
/// `root` is null, or that of the query that holds `var`.
pub unsafe fn range_entry<'a>(
    root: *mut pg_sys::PlannerInfo,
    var: &pg_sys::Var,
) -> Option<&'a pg_sys::RangeTblEntry> {
    // SAFETY: by the caller's promise.
    unsafe {
        let root =
            (0..var.varlevelsup).try_fold(root.as_ref()?, |root, _| root.parent_root.as_ref())?;
        let entries = PgList::<pg_sys::RangeTblEntry>::from_pg(root.parse.as_ref()?.rtable);
        entries.get_ptr(usize::try_from(var.varno).ok()?.checked_sub(1)?)?.as_ref()
    }
}
