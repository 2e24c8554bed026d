//! The memory that the processes of a parallel scan share.
//!
//! It holds a header, then PostgreSQL's state for a parallel scan of the table, and then a message
//! from the leader to the workers.

use std::ffi::c_void;
use std::marker::PhantomData;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use pgrx::pg_sys;

use super::scan_node::ScanNode;

/// Aligned so that the state of the table's scan, which follows it, is too.
#[repr(C, align(8))]
struct Header {
    counter: AtomicUsize,
    message_offset: usize,
    message_length: usize,
}

/// One node's part of the shared memory.
///
/// # Requirements
/// Keep only the latest of these, and use it only while the node is asked for rows. PostgreSQL
/// detaches the memory when the Gather node above shuts down, which is before `'q` ends. It hands
/// out new memory before it runs the node again.
#[derive(Clone, Copy)]
pub struct SharedMemory<'q>(*mut Header, PhantomData<ScanNode<'q>>);

fn message_offset(node: ScanNode<'_>) -> usize {
    // SAFETY: the table is open, and the snapshot is that of the running query.
    size_of::<Header>()
        + unsafe { pg_sys::table_parallelscan_estimate(node.table(), node.snapshot()) }
}

impl<'q> SharedMemory<'q> {
    pub(super) fn size(node: ScanNode<'q>, message: &[u8]) -> usize {
        message_offset(node) + message.len()
    }

    /// In the leader, fills new memory.
    ///
    /// # Safety
    /// `memory` is aligned to 8 bytes, has the [`Self::size`] for this node and message, and no
    /// worker is using it yet.
    pub(super) unsafe fn initialize(
        node: ScanNode<'q>,
        memory: *mut c_void,
        message: &[u8],
    ) -> Self {
        let shared = Self(memory.cast(), PhantomData);
        let (message_offset, message_length) = (message_offset(node), message.len());
        let header = Header { counter: AtomicUsize::new(0), message_offset, message_length };
        // SAFETY: `size` has counted these three parts, and they do not overlap.
        unsafe {
            shared.0.write(header);
            pg_sys::table_parallelscan_initialize(
                node.table(),
                shared.table_scan(),
                node.snapshot(),
            );
            let destination = memory.cast::<u8>().add(message_offset);
            destination.copy_from_nonoverlapping(message.as_ptr(), message_length);
        }
        shared
    }

    /// In the leader, starts the table's scan over and empties the message. The counter stays.
    ///
    /// # Safety
    /// [`Self::initialize`] has filled `memory` for this node, and no worker is running.
    pub(super) unsafe fn reinitialize(node: ScanNode<'q>, memory: *mut c_void) {
        let shared = Self(memory.cast(), PhantomData);
        // SAFETY: the memory is filled, and no other process reads it during these writes.
        unsafe {
            (*shared.0).message_length = 0;
            pg_sys::table_parallelscan_reinitialize(node.table(), shared.table_scan());
        }
    }

    /// In a worker, the memory and the leader's message.
    ///
    /// # Safety
    /// The leader has filled `memory` for its copy of this node. It stays attached for `'m`.
    pub(super) unsafe fn attach<'m>(memory: *mut c_void) -> (Self, &'m [u8]) {
        // SAFETY: the memory begins with the header, and only its atomic changes while workers run.
        let header = unsafe { &*memory.cast::<Header>() };
        // SAFETY: the header says where in the memory the leader has put the message.
        let message = unsafe {
            let start = memory.cast::<u8>().add(header.message_offset);
            std::slice::from_raw_parts(start, header.message_length)
        };
        (Self(memory.cast(), PhantomData), message)
    }

    pub(super) fn table_scan(self) -> pg_sys::ParallelTableScanDesc {
        self.0.wrapping_add(1).cast()
    }

    /// The next of the numbers 0, 1, 2 and so on. No two calls get the same, in whichever process.
    pub fn take_number(self) -> usize {
        // SAFETY: the memory is attached whenever the node is asked for rows.
        unsafe { &(*self.0).counter }.fetch_add(1, SeqCst)
    }
}

/// The workers that the leader is about to launch, for the whole plan under the Gather node.
pub struct Workers<'a>(pub(super) &'a mut pg_sys::ParallelContext);

impl Workers<'_> {
    pub fn are_any(&self) -> bool {
        self.0.nworkers > 0
    }

    /// Has the leader run the plan alone, as it does when it can get no shared memory.
    pub fn cancel(&mut self) {
        self.0.nworkers = 0;
        self.0.nworkers_to_launch = 0;
    }
}
