//! The running transaction: its id, its subtransactions and its commands. And waiting for another.

use pgrx::pg_sys;

use super::ffi;

/// The id of this transaction, with its epoch. A transaction that has no id yet is given one, which
/// raises an error on a standby and in a parallel query.
pub fn id() -> i64 {
    ffi::GetTopFullTransactionId().value as i64
}

/// As [`id`], but None if the transaction has no id.
pub fn id_if_any() -> Option<i64> {
    (ffi::GetTopTransactionIdIfAny() != pg_sys::InvalidTransactionId).then(id)
}

/// The number of the running subtransaction. One that begins later has a greater number.
pub fn subtransaction() -> u32 {
    ffi::GetCurrentSubTransactionId()
}

/// The command id that rows get if they are written now.
pub fn command() -> u32 {
    ffi::GetCurrentCommandId(false)
}

/// Begins a new command, so that later snapshots of this transaction see what it has written so
/// far.
pub fn next_command() {
    ffi::CommandCounterIncrement();
}

/// Whether a parallel query is running, in its leader or in a worker.
pub fn is_parallel() -> bool {
    ffi::IsInParallelMode()
}

/// Raises PostgreSQL's own error in a read-only transaction and in a parallel query.
pub fn ensure_writable() {
    let what = c"a change of rights".as_ptr();
    // SAFETY: `what` is a static C string, which both functions only quote in their error.
    unsafe {
        pg_sys::PreventCommandIfReadOnly(what);
        pg_sys::PreventCommandIfParallelMode(what);
    }
}

/// Another transaction, which was running when it was found.
#[derive(Clone, Copy)]
pub struct OtherWriter(pub(super) pg_sys::TransactionId);

impl OtherWriter {
    /// Waits until it has ended.
    pub fn wait(self) {
        let (no_table, no_row) = (std::ptr::null_mut(), std::ptr::null_mut());
        // SAFETY: the table and the row are only for describing an operation in an error, and with
        // `XLTW_None` they are not read.
        unsafe { pg_sys::XactLockTableWait(self.0, no_table, no_row, pg_sys::XLTW_Oper::XLTW_None) }
    }
}
