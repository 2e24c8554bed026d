//! The scan in a parallel query: the leader compiles and chooses once, for all.

use std::ffi::c_void;
use std::rc::Rc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomScanState, ParallelContext};

use super::choice::{Choice, Way};
use super::scan::{self, Scan};
use crate::engine::filter::RowFilter;

/// The start of the shared memory. The state of the table's scan follows, and then the sieve.
#[repr(C, align(8))]
struct Header {
    way: Way,
    next_task: AtomicUsize,
    filter_at: usize,
    filter_length: usize,
}

#[derive(Default)]
pub struct Shared {
    header: Option<*mut Header>,
    /// The leader's choice, or in a worker, its copy of that.
    chosen: Option<Choice>,
    /// The sieve on its way to the shared memory.
    bytes: Vec<u8>,
    /// For a scan that is not shared.
    pub next_task: usize,
}

impl Shared {
    /// What was chosen for all, if this scan is shared.
    pub fn choice(&self) -> Option<Option<Choice>> {
        self.header.map(|_| self.chosen.clone())
    }

    /// The number of a task that no other process gets. Task 0 is the narrow way, and the others
    /// are the chunks of a tally.
    pub fn take_task(&mut self) -> usize {
        self.next_task += 1;
        let Some(header) = self.header else { return self.next_task - 1 };
        // SAFETY: the memory stays while the scan runs.
        unsafe { &(*header).next_task }.fetch_add(1, SeqCst)
    }
}

unsafe fn table_size(scan: &Scan) -> usize {
    // SAFETY: by the caller's promise that the node is running.
    unsafe {
        let state = &(*scan.node).ss;
        pg_sys::table_parallelscan_estimate(scan.table, (*state.ps.state).es_snapshot)
    }
}

unsafe fn join(scan: &mut Scan, header: *mut Header) {
    // SAFETY: by the caller's promise that the header is this node's, and filled in.
    unsafe {
        if !scan.table_scan.is_null() {
            pg_sys::table_endscan(scan.table_scan);
        }
        scan.table_scan = pg_sys::table_beginscan_parallel(scan.table, header.add(1).cast());
    }
    scan.shared.header = Some(header);
}

#[pg_guard]
pub unsafe extern "C-unwind" fn estimate(
    node: *mut CustomScanState,
    context: *mut ParallelContext,
) -> usize {
    // SAFETY: the executor passes the node. It copes with no workers, as when it gets no shared memory.
    unsafe {
        let scan = scan::of(node);
        scan.shared.chosen = scan.choose();
        if scan.ways.alone && scan.shared.chosen.as_ref().is_some_and(|it| !it.wants_workers) {
            ((*context).nworkers, (*context).nworkers_to_launch) = (0, 0);
        }
        let shipped = scan.shared.chosen.as_ref().filter(|_| (*context).nworkers > 0);
        scan.shared.bytes = shipped.map(|it| it.filter.to_bytes()).unwrap_or_default();
        size_of::<Header>() + table_size(scan) + scan.shared.bytes.len()
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn initialize(
    node: *mut CustomScanState,
    _context: *mut ParallelContext,
    memory: *mut c_void,
) {
    // SAFETY: the memory is as large as `estimate` asked for.
    unsafe {
        let (scan, header, state) = (scan::of(node), memory.cast::<Header>(), &(*node).ss);
        let (bytes, filter_at) =
            (std::mem::take(&mut scan.shared.bytes), size_of::<Header>() + table_size(scan));
        let way = scan.shared.chosen.as_ref().map_or(Way::Wide, |it| it.way);
        header.write(Header {
            way,
            next_task: AtomicUsize::new(0),
            filter_at,
            filter_length: bytes.len(),
        });
        pg_sys::table_parallelscan_initialize(
            scan.table,
            header.add(1).cast(),
            (*state.ps.state).es_snapshot,
        );
        memory.cast::<u8>().add(filter_at).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        join(scan, header);
    }
}

/// A rescan may ask another question, so each process then sweeps with a sieve of its own.
#[pg_guard]
pub unsafe extern "C-unwind" fn reinitialize(
    node: *mut CustomScanState,
    _context: *mut ParallelContext,
    memory: *mut c_void,
) {
    // SAFETY: the memory is what `initialize` filled, and no worker is running.
    unsafe {
        let header = memory.cast::<Header>();
        ((*header).way, (*header).filter_length, scan::of(node).shared.chosen) =
            (Way::Wide, 0, None);
        pg_sys::table_parallelscan_reinitialize(scan::of(node).table, header.add(1).cast());
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn attach(
    node: *mut CustomScanState,
    _contents: *mut pg_sys::shm_toc,
    memory: *mut c_void,
) {
    // SAFETY: the memory is what `initialize` filled.
    unsafe {
        let (scan, header) = (scan::of(node), memory.cast::<Header>());
        let bytes = std::slice::from_raw_parts(
            memory.cast::<u8>().add((*header).filter_at),
            (*header).filter_length,
        );
        scan.shared.chosen = RowFilter::from_bytes(bytes).map(|it| Choice {
            filter: Rc::new(it),
            way: (*header).way,
            wants_workers: true,
        });
        assert!(
            bytes.is_empty() || scan.shared.chosen.is_some(),
            "a worker cannot read its leader's sieve"
        );
        join(scan, header);
    }
}
