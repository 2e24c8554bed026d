//! Making a node's output from a row of its table, where that takes no expression.
//!
//! A sequential scan can return the table's whole row, and leave it to its parent to pick columns.
//! PostgreSQL never plans a custom scan so. Its `ExecScan` would run the expression interpreter for
//! each row, only to copy a few values.

use std::marker::PhantomData;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, TupleTableSlot};

use super::guard::Unguarded;
use super::scan_node::ScanNode;
use super::slot::ResultSlot;
use crate::pg::plan::{Expr, NodeRef};

// Declared again, to be called without pgrx's guard.
unsafe extern "C-unwind" {
    fn slot_getsomeattrs_int(slot: *mut TupleTableSlot, count: std::ffi::c_int);
}

/// The output of a node that has no filter, and returns nothing but columns of its table.
pub struct Projection<'q> {
    node: PhantomData<ScanNode<'q>>,
    /// The node's slot for the table's rows.
    row: *mut TupleTableSlot,
    /// Its slot for the output. Null if the output is the table's row as it is.
    output: *mut TupleTableSlot,
    /// For each output column, its position among the table's columns.
    positions: Vec<usize>,
    /// How many of the table's columns reach up to the last of those.
    needed: i16,
}

impl<'q> Projection<'q> {
    /// None if the node needs `ExecScan`.
    pub fn of(node: ScanNode<'q>) -> Option<Self> {
        let state = node.plan_state();
        // SAFETY: the result slot is null, or the node's own.
        let kind = unsafe { state.ps_ResultTupleSlot.as_ref() }?.tts_ops;
        if !state.qual.is_null() || !std::ptr::eq(kind, &raw const pg_sys::TTSOpsVirtual) {
            return None;
        }
        let targets = node.plan().fields().scan.plan.targetlist;
        // SAFETY: a target list is a list of `TargetEntry`s.
        let targets = unsafe { NodeRef::<pg_sys::TargetEntry>::from_list(targets) };
        let (mut positions, mut needed) = (Vec::with_capacity(targets.len()), 0);
        for target in targets {
            // SAFETY: an entry has its expression, which lasts as long as the plan.
            let number = unsafe { Expr::from_ptr(target.fields().expr) }.as_var()?.column();
            // The whole row has the number 0, and the system columns have negative ones.
            positions.push(usize::try_from(number - 1).ok()?);
            needed = needed.max(number);
        }
        let output =
            if state.ps_ProjInfo.is_null() { null_mut() } else { state.ps_ResultTupleSlot };
        Some(Self { node: PhantomData, row: node.table_slot(), output, positions, needed })
    }

    /// The output for the row that a [`super::TableScan`] has just read.
    #[inline(always)]
    pub fn apply(&self, _: &mut Unguarded) -> ResultSlot<'q> {
        let Self { row, output, .. } = *self;
        if output.is_null() {
            // SAFETY: without a projection, the node's output columns are those of its table.
            return unsafe { ResultSlot::new(row) };
        }
        // SAFETY: `row` holds a row of the table, to which all of the plan's columns belong. `output` is
        // a virtual slot with a column for each position, and these are the steps of `ExecProject`. The
        // token allows an error to jump over this frame.
        unsafe {
            // The parent may have materialized the last output.
            if u32::from((*output).tts_flags) & pg_sys::TTS_FLAG_SHOULDFREE != 0
                && let Some(clear) = (*(*output).tts_ops).clear
            {
                clear(output);
            }
            if (*row).tts_nvalid < self.needed {
                slot_getsomeattrs_int(row, self.needed.into());
            }
            for (nth, &position) in self.positions.iter().enumerate() {
                *(*output).tts_values.add(nth) = *(*row).tts_values.add(position);
                *(*output).tts_isnull.add(nth) = *(*row).tts_isnull.add(position);
            }
            (*output).tts_flags &= !(pg_sys::TTS_FLAG_EMPTY as u16);
            (*output).tts_nvalid = self.positions.len() as i16;
            ResultSlot::new(output)
        }
    }
}
