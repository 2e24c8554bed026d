//! The patterns of calling PostgreSQL that the other wrappers would otherwise repeat, each with its
//! one `unsafe` block.

use std::ffi::{CStr, c_char, c_int};

use pgrx::pg_sys::{self, FullTransactionId, Oid, TransactionId};

/// Copies the value of one of PostgreSQL's global variables: `global!(XactIsoLevel)`.
macro_rules! global {
    ($name:ident) => {
        // SAFETY: a backend has one thread, so nothing writes the variable while it is copied.
        unsafe { pgrx::pg_sys::$name }
    };
}
pub(super) use global;

/// Makes a safe function for each of these functions of `pg_sys`, under the same name.
///
/// List a function only if it takes no pointer, and either returns or raises an error whatever its
/// arguments are.
macro_rules! safe_functions {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {$(
        #[inline]
        #[allow(non_snake_case, reason = "the name is PostgreSQL's")]
        pub(super) fn $name($($argument: $type),*) $(-> $result)? {
            // SAFETY: the function accepts any arguments, as this macro requires, and pgrx turns
            // its errors into panics.
            unsafe { pg_sys::$name($($argument),*) }
        }
    )*};
}

safe_functions! {
    // Lookups in the system catalogs. For an unknown OID, each returns a default or raises an
    // error.
    fn check_enable_rls(table: Oid, role: Oid, no_error: bool) -> c_int;
    fn get_array_type(type_id: Oid) -> Oid;
    fn get_attgenerated(relation: Oid, column: i16) -> c_char;
    fn get_atttype(relation: Oid, column: i16) -> Oid;
    fn get_base_element_type(type_id: Oid) -> Oid;
    fn get_collation_isdeterministic(collation: Oid) -> bool;
    fn get_commutator(operator: Oid) -> Oid;
    fn get_op_opfamily_strategy(operator: Oid, family: Oid) -> c_int;
    fn get_opclass_family(class: Oid) -> Oid;
    fn get_opcode(operator: Oid) -> Oid;
    fn get_opfamily_member(family: Oid, left: Oid, right: Oid, strategy: i16) -> Oid;
    fn get_rel_namespace(relation: Oid) -> Oid;
    fn get_rel_relispartition(relation: Oid) -> bool;
    fn get_rel_relkind(relation: Oid) -> c_char;
    fn get_rel_type_id(relation: Oid) -> Oid;
    fn get_typ_typrelid(type_id: Oid) -> Oid;
    fn get_typcollation(type_id: Oid) -> Oid;
    fn get_typtype(type_id: Oid) -> c_char;
    fn getBaseType(type_id: Oid) -> Oid;
    fn GetDefaultOpClass(type_id: Oid, access_method: Oid) -> Oid;
    fn getExtensionOfObject(catalog: Oid, object: Oid) -> Oid;
    fn has_privs_of_role(member: Oid, role: Oid) -> bool;
    fn op_in_opfamily(operator: Oid, family: Oid) -> bool;
    fn superuser_arg(role: Oid) -> bool;
    fn type_is_enum(type_id: Oid) -> bool;
    fn type_is_rowtype(type_id: Oid) -> bool;

    // The state of the session and of the transaction.
    fn AcceptInvalidationMessages();
    fn CommandCounterIncrement();
    fn GetCurrentCommandId(used: bool) -> pg_sys::CommandId;
    fn GetDatabaseEncoding() -> c_int;
    fn GetSessionUserId() -> Oid;
    fn GetTopFullTransactionId() -> FullTransactionId;
    fn GetTopTransactionIdIfAny() -> TransactionId;
    fn InNoForceRLSOperation() -> bool;
    fn IsInParallelMode() -> bool;
    fn NewGUCNestLevel() -> c_int;
    fn ReadNextFullTransactionId() -> FullTransactionId;
    fn TransactionIdIsCurrentTransactionId(transaction: TransactionId) -> bool;
    fn TransactionIdPrecedes(one: TransactionId, other: TransactionId) -> bool;

    // Locks on objects. Any numbers make a lock tag, and an unknown mode raises an error.
    fn LockDatabaseObject(class: Oid, object: Oid, part: u16, mode: pg_sys::LOCKMODE);
    fn UnlockDatabaseObject(class: Oid, object: Oid, part: u16, mode: pg_sys::LOCKMODE);
}

// These only read variables, and cannot fail. Declared here, they are called without pgrx's guard
// against errors, which would cost more than they do. Checks call them once for each row.
unsafe extern "C" {
    pub(super) safe fn ActiveSnapshotSet() -> bool;
    pub(super) safe fn GetCurrentStatementStartTimestamp() -> i64;
    pub(super) safe fn GetCurrentSubTransactionId() -> pg_sys::SubTransactionId;
    pub(super) safe fn GetCurrentTransactionStartTimestamp() -> i64;
    pub(super) safe fn GetOuterUserId() -> Oid;
    pub(super) safe fn GetUserIdAndSecContext(user: &mut Oid, flags: &mut i32);

    /// # Safety
    /// [`ActiveSnapshotSet`] is true.
    pub(super) fn GetActiveSnapshot() -> pg_sys::Snapshot;
}

/// None for `InvalidOid`, by which PostgreSQL's lookups say that they found nothing.
pub(super) fn valid(id: Oid) -> Option<Oid> {
    (id != Oid::INVALID).then_some(id)
}

/// Copies a string that PostgreSQL has allocated, and frees it. Bytes that are not UTF-8 are
/// replaced.
///
/// # Safety
/// `text` is null, or a C string from `palloc` that nothing else uses.
pub(super) unsafe fn take_string(text: *mut c_char) -> Option<String> {
    if text.is_null() {
        return None;
    }
    // SAFETY: `text` is not null, so the caller guarantees that it is a C string.
    let copy = unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned();
    // SAFETY: `text` is from `palloc` and has no other user, and `copy` does not borrow from it.
    unsafe { pg_sys::pfree(text.cast()) };
    Some(copy)
}

/// The transaction that wrote a version of a row.
///
/// # Safety
/// `tuple` points to a heap tuple with its header.
pub(super) unsafe fn xmin_of(tuple: pg_sys::HeapTuple) -> TransactionId {
    // SAFETY: the caller guarantees that `tuple` and its header `t_data` can be read.
    unsafe { pg_sys::submodules::htup::HeapTupleHeaderGetXmin((*tuple).t_data) }
}
