//! Pointers to PostgreSQL's nodes, and lists of them.

use std::marker::PhantomData;
use std::ptr::{NonNull, null_mut};

use pgrx::PgList;
use pgrx::pg_sys::{self, List, NodeTag};

/// A struct that PostgreSQL identifies by one tag.
///
/// # Safety
/// The struct begins with a `NodeTag`, and each node whose tag is `TAG` is such a struct.
pub unsafe trait Tagged {
    const TAG: NodeTag;
}

macro_rules! tagged {
    ($($node:ident = $tag:ident,)*) => {$(
        // SAFETY: PostgreSQL's `makeNode(X)` gives each struct `X` the tag `T_X`.
        unsafe impl Tagged for pg_sys::$node {
            const TAG: NodeTag = NodeTag::$tag;
        }
    )*};
}

tagged! {
    AppendState = T_AppendState,
    BitmapAndPath = T_BitmapAndPath,
    BitmapHeapPath = T_BitmapHeapPath,
    BitmapHeapScan = T_BitmapHeapScan,
    BitmapHeapScanState = T_BitmapHeapScanState,
    BitmapOrPath = T_BitmapOrPath,
    BoolExpr = T_BoolExpr,
    BooleanTest = T_BooleanTest,
    NullTest = T_NullTest,
    CaseExpr = T_CaseExpr,
    CaseWhen = T_CaseWhen,
    Const = T_Const,
    CustomPath = T_CustomPath,
    CustomScan = T_CustomScan,
    FuncExpr = T_FuncExpr,
    IndexClause = T_IndexClause,
    IndexOnlyScan = T_IndexOnlyScan,
    IndexOnlyScanState = T_IndexOnlyScanState,
    IndexOptInfo = T_IndexOptInfo,
    IndexPath = T_IndexPath,
    IndexScan = T_IndexScan,
    IndexScanState = T_IndexScanState,
    Integer = T_Integer,
    ModifyTablePath = T_ModifyTablePath,
    NamedArgExpr = T_NamedArgExpr,
    OpExpr = T_OpExpr,
    Param = T_Param,
    PlannedStmt = T_PlannedStmt,
    Query = T_Query,
    RelOptInfo = T_RelOptInfo,
    RelabelType = T_RelabelType,
    RestrictInfo = T_RestrictInfo,
    RowExpr = T_RowExpr,
    ScalarArrayOpExpr = T_ScalarArrayOpExpr,
    String = T_String,
    SubqueryScanState = T_SubqueryScanState,
    SupportRequestSelectivity = T_SupportRequestSelectivity,
    SupportRequestSimplify = T_SupportRequestSimplify,
    Var = T_Var,
}

/// A pointer to a node of the parser, the planner or the executor.
///
/// The node is well formed: its fields hold what PostgreSQL's header says they hold. It lasts for
/// `'a`, and so does every node that it points to. The SAFETY comments of the wrappers build on
/// this, and say only what else they need, such as that a field is never null.
pub struct NodeRef<'a, T>(NonNull<T>, PhantomData<&'a T>);

impl<T> Clone for NodeRef<'_, T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for NodeRef<'_, T> {}

/// Two are equal if they point to the same node.
impl<T> PartialEq for NodeRef<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<'a, T> NodeRef<'a, T> {
    /// # Safety
    /// `node` is null, or as [`Self::from_ptr`] demands.
    #[inline(always)]
    pub(in crate::pg) unsafe fn from_nullable(node: *mut T) -> Option<Self> {
        Some(Self(NonNull::new(node)?, PhantomData))
    }

    /// # Safety
    /// `node` points to a well-formed node that is a `T` or begins with one. That node, and all
    /// that it points to, last for `'a`.
    #[inline(always)]
    pub(in crate::pg) unsafe fn from_ptr(node: *mut T) -> Self {
        // SAFETY: a pointer to a node is not null.
        Self(unsafe { NonNull::new_unchecked(node) }, PhantomData)
    }

    /// # Safety
    /// `list` is null, which is the empty list, or each of its items is as [`Self::from_ptr`]
    /// demands.
    pub(in crate::pg) unsafe fn from_list(list: *mut List) -> Vec<Self> {
        // SAFETY: `list` is null or a list of pointers, and this only reads it.
        let items = unsafe { PgList::<T>::from_pg(list) };
        // SAFETY: each item is a `T` that lasts for `'a`.
        items.iter_ptr().map(|item| unsafe { Self::from_ptr(item) }).collect()
    }

    /// One item of a list, counted from 0. None if the list is shorter, or the item is null.
    ///
    /// # Safety
    /// `list` is null, or each of its items is as [`Self::from_nullable`] demands.
    pub(in crate::pg) unsafe fn from_list_at(list: *mut List, position: usize) -> Option<Self> {
        // SAFETY: `list` is null or a list of pointers, and this only reads it.
        let item = unsafe { PgList::<T>::from_pg(list) }.get_ptr(position)?;
        // SAFETY: the item is null, or a `T` that lasts for `'a`.
        unsafe { Self::from_nullable(item) }
    }

    #[inline(always)]
    pub(in crate::pg) fn as_ptr(self) -> *mut T {
        self.0.as_ptr()
    }

    /// The node's fields. Do not keep the reference across anything that may change the node.
    #[inline(always)]
    pub(in crate::pg) fn fields(&self) -> &T {
        // SAFETY: the node is live, a backend has one thread, and the wrappers keep to the rule
        // above.
        unsafe { self.0.as_ref() }
    }

    pub(in crate::pg) fn tag(self) -> NodeTag {
        // SAFETY: every node begins with its tag.
        unsafe { self.0.cast::<NodeTag>().read() }
    }

    /// The same node as a `U`, if its tag says that it is one.
    pub(in crate::pg) fn downcast<U: Tagged>(self) -> Option<NodeRef<'a, U>> {
        (self.tag() == U::TAG).then_some(NodeRef(self.0.cast(), PhantomData))
    }
}

/// Moves a value into the current memory context, and sets the tag at its start.
///
/// # Safety
/// `T` begins with a `NodeTag`.
pub(in crate::pg) unsafe fn palloc_node<T>(tag: NodeTag, fields: T) -> *mut T {
    // SAFETY: palloc returns that many bytes, aligned for any C struct, or raises an error.
    let node = unsafe { pg_sys::palloc0(size_of::<T>()) }.cast::<T>();
    // SAFETY: the memory is new and has the size of a `T`, whose first field is the tag.
    unsafe {
        node.write(fields);
        node.cast::<NodeTag>().write(tag);
    }
    node
}

/// A new node with these fields and the tag of its type, in the current memory context.
pub(super) fn new_node<T: Tagged>(fields: T) -> *mut T {
    // SAFETY: a `Tagged` struct begins with its tag.
    unsafe { palloc_node(T::TAG, fields) }
}

/// A new list of these pointers, in the current memory context.
pub(super) fn new_list<T>(items: impl IntoIterator<Item = *mut T>) -> *mut List {
    let mut list = null_mut();
    for item in items {
        // SAFETY: `list` is empty or came from `lappend`, which stores the pointer without reading
        // it.
        list = unsafe { pg_sys::lappend(list, item.cast()) };
    }
    list
}

/// A new list of these nodes, in the current memory context.
pub(super) fn list_of<'a, T: 'a>(nodes: impl IntoIterator<Item = NodeRef<'a, T>>) -> *mut List {
    new_list(nodes.into_iter().map(NodeRef::as_ptr))
}
