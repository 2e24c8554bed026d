//! The traits that a custom scan implements, and the C callbacks that call their methods.
#![allow(clippy::missing_safety_doc, reason = "`pg_guard` makes an inner function without docs")]

use std::ffi::{CStr, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomScanState, NodeTag, ParallelContext, ScanState, TupleTableSlot};
use pgrx::{PgMemoryContexts, pg_guard};

use super::explain::Explain;
use super::guard::Unguarded;
use super::scan_node::ScanNode;
use super::shared_memory::{SharedMemory, Workers};
use super::slot::{ResultSlot, TableRow};
use crate::pg::plan::palloc_node;

// Declared again, to be called without pgrx's guard.
unsafe extern "C-unwind" {
    fn ExecScan(
        node: *mut ScanState,
        fetch: pg_sys::ExecScanAccessMtd,
        recheck: pg_sys::ExecScanRecheckMtd,
    ) -> *mut TupleTableSlot;
}

/// A kind of custom scan.
pub trait CustomScanProvider: 'static {
    /// What EXPLAIN calls the scan, and the name by which a parallel worker finds this provider.
    const NAME: &'static CStr;
    /// Its state in one node. Being generic over `'q`, it cannot keep anything beyond the query.
    type Scan<'q>: CustomScan<'q>;
}

/// How a scan answers the executor's call for a row.
pub enum Next<'q> {
    /// Return this as it is. It has the node's output columns, and has passed the node's filter.
    Return(ResultSlot<'q>),
    /// Have PostgreSQL's `ExecScan` get a row with [`CustomScan::fetch`], or during EvalPlanQual
    /// test one with [`CustomScan::recheck`], and then apply the node's filter and projection.
    ExecScan,
}

/// The state of one custom scan node. It is dropped with the query's memory, also after an error.
/// The default methods suit a scan that is not parallel itself, and leaves all reading to children.
pub trait CustomScan<'q> {
    fn begin(node: ScanNode<'q>) -> Self;

    fn next(&mut self, unguarded: &mut Unguarded) -> Next<'q>;

    /// Reads the next row with a [`super::TableScan`]. False if there is none.
    fn fetch(&mut self, _unguarded: &mut Unguarded) -> bool {
        false
    }

    /// For EvalPlanQual: whether the newest version of a row meets the scan's own condition.
    fn recheck(&mut self, _row: TableRow<'_>) -> bool {
        false
    }

    /// Starts over. Parameters may have changed.
    fn rescan(&mut self);

    /// Closes what the scan has opened. It is not called after an error.
    fn end(&mut self);

    fn explain(&self, _output: &Explain<'q>) {}

    /// In the leader of a parallel scan, before workers start. Returns a message for the workers.
    fn prepare_workers(&mut self, _workers: Workers<'_>) -> Vec<u8> {
        Vec::new()
    }

    /// In a worker, before [`Self::join_parallel`]. After a rescan, the message is empty.
    fn receive_from_leader(&mut self, _message: &[u8]) {}

    /// In the leader and in each worker, before it reads a row of a parallel scan.
    fn join_parallel(&mut self, _shared: SharedMemory<'q>) {}

    /// In the leader, before new workers start for a rescan.
    fn restart_parallel(&mut self) {}
}

/// Lets a parallel worker find the provider by its name. Call it once, as the library is loaded.
pub fn register_custom_scan<P: CustomScanProvider>() {
    // SAFETY: PostgreSQL keeps the pointer, and the methods are static in a library that is never
    // unloaded.
    unsafe { pg_sys::RegisterCustomScanMethods(scan_methods::<P>()) };
}

pub(in crate::pg) fn scan_methods<P: CustomScanProvider>() -> &'static pg_sys::CustomScanMethods {
    const {
        &pg_sys::CustomScanMethods {
            CustomName: P::NAME.as_ptr(),
            CreateCustomScanState: Some(create::<P>),
        }
    }
}

fn exec_methods<P: CustomScanProvider>() -> &'static pg_sys::CustomExecMethods {
    const {
        &pg_sys::CustomExecMethods {
            CustomName: P::NAME.as_ptr(),
            BeginCustomScan: Some(begin::<P>),
            ExecCustomScan: Some(next::<P>),
            EndCustomScan: Some(end::<P>),
            ReScanCustomScan: Some(rescan::<P>),
            MarkPosCustomScan: None,
            RestrPosCustomScan: None,
            EstimateDSMCustomScan: Some(estimate_shared_memory::<P>),
            InitializeDSMCustomScan: Some(initialize_shared_memory::<P>),
            ReInitializeDSMCustomScan: Some(reinitialize_shared_memory::<P>),
            InitializeWorkerCustomScan: Some(initialize_worker::<P>),
            ShutdownCustomScan: None,
            ExplainCustomScan: Some(explain::<P>),
        }
    }
}

/// The node that the executor holds: a `CustomScanState` with a pointer behind it.
#[repr(C)]
struct ExtendedNode {
    base: CustomScanState,
    /// Null until `begin` sets it to an [`Execution`].
    execution: *mut c_void,
}

struct Execution<'q, P: CustomScanProvider> {
    scan: P::Scan<'q>,
    node: ScanNode<'q>,
    /// From the time that the leader sizes the shared memory until it fills it.
    message: Vec<u8>,
}

/// # Safety
/// `create::<P>` made `node`, and `begin::<P>` has run on it. The result is the only reference to
/// the execution for as long as it is used.
///
/// Both hold in each callback below: the executor begins a node before it makes any other call, and
/// a plan does not contain itself, so no method of the scan leads to a callback on the same node.
#[inline(always)]
unsafe fn execution<'q, P: CustomScanProvider>(
    node: *mut CustomScanState,
) -> &'q mut Execution<'q, P> {
    // SAFETY: `create` allocated an `ExtendedNode`, and `begin` set its pointer to this type.
    unsafe { &mut *(*node.cast::<ExtendedNode>()).execution.cast() }
}

#[pg_guard]
extern "C-unwind" fn create<P: CustomScanProvider>(
    _plan: *mut pg_sys::CustomScan,
) -> *mut pg_sys::Node {
    let base = CustomScanState { methods: exec_methods::<P>(), ..Default::default() };
    let node = ExtendedNode { base, execution: null_mut() };
    // SAFETY: the struct is `repr(C)`, and its first field begins with the tag.
    unsafe { palloc_node(NodeTag::T_CustomScanState, node) }.cast()
}

/// # Safety
/// Only the executor calls this, as the `BeginCustomScan` of a node from [`create`].
#[pg_guard]
unsafe extern "C-unwind" fn begin<P: CustomScanProvider>(
    state: *mut CustomScanState,
    _estate: *mut pg_sys::EState,
    flags: i32,
) {
    // SAFETY: only the paths of `pg::plan` make plans with these methods. The scan is generic over the
    // lifetime, so the node gets no further than the execution, which goes with the query's memory.
    let node = unsafe { ScanNode::begin(state, flags) };
    let execution = Execution::<P> { scan: CustomScan::begin(node), node, message: Vec::new() };
    let mut query_memory = PgMemoryContexts::For(node.estate().fields().es_query_cxt);
    let execution = query_memory.leak_and_drop_on_delete(execution);
    // SAFETY: `create` allocated an `ExtendedNode`.
    unsafe { (*state.cast::<ExtendedNode>()).execution = execution.cast() };
}

/// # Safety
/// Only the executor calls this, as the `ExecCustomScan` of a node from [`create`].
unsafe extern "C-unwind" fn next<P: CustomScanProvider>(
    node: *mut CustomScanState,
) -> *mut TupleTableSlot {
    // SAFETY: the node has begun, and this callback is not guarded and owns nothing.
    let (execution, mut unguarded) = unsafe { (execution::<P>(node), Unguarded::new()) };
    match execution.scan.next(&mut unguarded) {
        Next::Return(slot) => slot.as_ptr(),
        // SAFETY: the node begins with a `ScanState`. `execution` is not used again, so the two
        // callbacks may borrow it. An error may jump over this frame.
        Next::ExecScan => unsafe { ExecScan(node.cast(), Some(fetch::<P>), Some(recheck::<P>)) },
    }
}

/// # Safety
/// Only `ExecScan` calls this, with the node that [`next`] gave it.
unsafe extern "C-unwind" fn fetch<P: CustomScanProvider>(
    node: *mut ScanState,
) -> *mut TupleTableSlot {
    // SAFETY: the node has begun, and this callback is not guarded and owns nothing.
    let (execution, mut unguarded) = unsafe { (execution::<P>(node.cast()), Unguarded::new()) };
    if execution.scan.fetch(&mut unguarded) { execution.node.table_slot() } else { null_mut() }
}

/// # Safety
/// Only `ExecScan` calls this, with the node that [`next`] gave it.
#[pg_guard]
unsafe extern "C-unwind" fn recheck<P: CustomScanProvider>(
    node: *mut ScanState,
    slot: *mut TupleTableSlot,
) -> bool {
    // SAFETY: the node has begun. EvalPlanQual passes a filled slot that was made for the node's
    // table, and leaves it alone until this returns.
    let (execution, row) = unsafe { (execution::<P>(node.cast()), TableRow::new(slot)) };
    execution.scan.recheck(row)
}

/// # Safety
/// Only the executor calls this, as the `ReScanCustomScan` of a node from [`create`].
#[pg_guard]
unsafe extern "C-unwind" fn rescan<P: CustomScanProvider>(node: *mut CustomScanState) {
    // SAFETY: the executor rescans only a node that has begun.
    unsafe { execution::<P>(node) }.scan.rescan();
    // SAFETY: the node begins with a `ScanState`, whose slot is live.
    unsafe { pg_sys::ExecScanReScan(node.cast()) };
}

/// # Safety
/// Only the executor calls this, as the `EndCustomScan` of a node from [`create`].
#[pg_guard]
unsafe extern "C-unwind" fn end<P: CustomScanProvider>(node: *mut CustomScanState) {
    // SAFETY: the executor ends only a node that has begun.
    unsafe { execution::<P>(node) }.scan.end();
}

/// # Safety
/// Only EXPLAIN calls this, as the `ExplainCustomScan` of a node from [`create`].
#[pg_guard]
unsafe extern "C-unwind" fn explain<P: CustomScanProvider>(
    node: *mut CustomScanState,
    ancestors: *mut pg_sys::List,
    output: *mut pg_sys::ExplainState,
) {
    // SAFETY: EXPLAIN begins a plan before it prints it, also without ANALYZE.
    let execution = unsafe { execution::<P>(node) };
    // SAFETY: these are this callback's arguments, and the scan gets only a reference.
    let output = unsafe { Explain::new(execution.node, ancestors, output) };
    execution.scan.explain(&output);
}

/// # Safety
/// Only the executor calls this, as the `EstimateDSMCustomScan` of a node from [`create`].
#[pg_guard]
unsafe extern "C-unwind" fn estimate_shared_memory<P: CustomScanProvider>(
    node: *mut CustomScanState,
    context: *mut ParallelContext,
) -> usize {
    // SAFETY: the node has begun. The executor does not touch the context until this returns.
    let (execution, context) = unsafe { (execution::<P>(node), &mut *context) };
    execution.message = execution.scan.prepare_workers(Workers(context));
    SharedMemory::size(execution.node, &execution.message)
}

/// # Safety
/// Only the executor calls this, as the `InitializeDSMCustomScan` of a node from [`create`].
#[pg_guard]
unsafe extern "C-unwind" fn initialize_shared_memory<P: CustomScanProvider>(
    node: *mut CustomScanState,
    _context: *mut ParallelContext,
    memory: *mut c_void,
) {
    // SAFETY: the node has begun, as it had when its memory was estimated.
    let execution = unsafe { execution::<P>(node) };
    let message = std::mem::take(&mut execution.message);
    // SAFETY: the executor has allocated the size that `estimate_shared_memory` returned for this
    // message, and launches the workers later.
    let shared = unsafe { SharedMemory::initialize(execution.node, memory, &message) };
    execution.scan.join_parallel(shared);
}

/// # Safety
/// Only the executor calls this, as the `ReInitializeDSMCustomScan` of a node from [`create`].
#[pg_guard]
unsafe extern "C-unwind" fn reinitialize_shared_memory<P: CustomScanProvider>(
    node: *mut CustomScanState,
    _context: *mut ParallelContext,
    memory: *mut c_void,
) {
    // SAFETY: the node has begun, as it had when its memory was initialized.
    let execution = unsafe { execution::<P>(node) };
    execution.scan.restart_parallel();
    // SAFETY: it is the memory that was initialized for this node, and the old workers have exited.
    unsafe { SharedMemory::reinitialize(execution.node, memory) };
}

/// # Safety
/// Only the executor calls this, as the `InitializeWorkerCustomScan` of a node from [`create`].
#[pg_guard]
unsafe extern "C-unwind" fn initialize_worker<P: CustomScanProvider>(
    node: *mut CustomScanState,
    _table_of_contents: *mut pg_sys::shm_toc,
    memory: *mut c_void,
) {
    // SAFETY: a worker begins its plan first, and is then given the memory that the leader filled
    // for the same node. The message is used only during this call.
    let (execution, (shared, message)) =
        unsafe { (execution::<P>(node), SharedMemory::attach(memory)) };
    execution.scan.receive_from_leader(message);
    execution.scan.join_parallel(shared);
}
