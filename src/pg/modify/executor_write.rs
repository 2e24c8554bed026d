//! Driving the executor through the write of one row.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, Oid, TransitionCaptureState, TupleTableSlot};

use super::modification::{Field, Modification};
use crate::pg::relation::Relation;
use crate::pg::{compat, ffi};

/// The executor's state for one write. All of it is in the current memory context.
///
/// From `begin` until the end of `run`, `estate` and `target` are set up for a write to `table`
/// with its indexes open, and `old` and `new` are filled slots of `table`.
pub(super) struct ExecutorWrite<'a> {
    table: &'a Relation,
    modification: Modification<'a>,
    estate: *mut pg_sys::EState,
    target: *mut pg_sys::ResultRelInfo,
    /// The row to update or delete. The executor reads only its tid.
    old: *mut TupleTableSlot,
    /// The row to store.
    new: *mut TupleTableSlot,
}

impl<'a> ExecutorWrite<'a> {
    /// Sets up the executor as a worker of logical replication does.
    ///
    /// # Requirements
    /// Those of [`Relation::modify`], which is the only caller.
    pub(super) fn begin(
        table: &'a Relation,
        own_trigger: Oid,
        modification: Modification<'a>,
    ) -> Self {
        // SAFETY: `estate` is new, and `run` frees it before `modify` leaves its memory context.
        // `modify` requires that the table is open for writing.
        let estate = unsafe {
            let estate = pg_sys::CreateExecutorState();
            compat::init_range_table(estate, table);
            (*estate).es_output_cid = ffi::GetCurrentCommandId(true);
            estate
        };
        // SAFETY: `target` is a zeroed node of the right size, and the table is entry 1 of the
        // range table. Listing `target` in `estate` lets `ExecCloseResultRelations` close its
        // indexes.
        let target = unsafe {
            let target: *mut pg_sys::ResultRelInfo =
                pg_sys::palloc0(size_of::<pg_sys::ResultRelInfo>()).cast();
            (*target).type_ = pg_sys::NodeTag::T_ResultRelInfo;
            pg_sys::InitResultRelInfo(target, table.0, 1, null_mut(), 0);
            (*estate).es_opened_result_relations = pg_sys::lappend(null_mut(), target.cast());
            pg_sys::ExecOpenIndices(target, false);
            target
        };
        // SAFETY: `InitResultRelInfo` has just set up `target`, and nothing else is using it.
        unsafe { disable_triggers(&mut *target, own_trigger) };

        let (tid, fields) = match modification {
            Modification::Insert(fields) => (None, fields),
            Modification::Update(tid, fields) => (Some(tid), fields),
            Modification::Delete(tid) => (Some(tid), &[][..]),
        };
        // SAFETY: `estate` is live, and `modify` requires that the fields fit the table's columns.
        let (old, new) =
            unsafe { (make_slot(table, estate, &[]), make_slot(table, estate, fields)) };
        if let Some(tid) = tid {
            // SAFETY: `old` was just made.
            unsafe { (*old).tts_tid = tid };
        }
        Self { table, modification, estate, target, old, new }
    }

    /// Returns whether the row was written, which a BEFORE trigger can prevent.
    pub(super) fn run(self) -> bool {
        // SAFETY: `target` is live, and its `ri_TrigDesc` is null or its own copy of the triggers.
        let triggers = unsafe { (*self.target).ri_TrigDesc };
        let is_written = if triggers.is_null() {
            self.write();
            true
        } else {
            // SAFETY: `triggers` is the target's `ri_TrigDesc`, and is not null.
            unsafe { self.write_with_triggers(triggers) }
        };
        // SAFETY: `estate` is live, and `self` is consumed, so neither it nor the slots are used
        // again.
        unsafe {
            pg_sys::ExecResetTupleTable((*self.estate).es_tupleTable, false);
            pg_sys::ExecCloseResultRelations(self.estate);
            pg_sys::FreeExecutorState(self.estate);
        }
        is_written
    }

    /// Writes the row and its index entries, checks constraints, and fires or queues the row
    /// triggers.
    fn write(&self) {
        let Self { estate, target, old, new, .. } = *self;
        // This is only used after a concurrent update of the row, which the caller's lock rules
        // out.
        let recheck = &mut pg_sys::EPQState::default();
        // SAFETY: `begin` has set up the executor's state, and filled the slots for this
        // modification.
        unsafe {
            match self.modification {
                Modification::Insert(_) => pg_sys::ExecSimpleRelationInsert(target, estate, new),
                Modification::Update(..) => {
                    pg_sys::ExecSimpleRelationUpdate(target, estate, recheck, old, new)
                }
                Modification::Delete(_) => {
                    pg_sys::ExecSimpleRelationDelete(target, estate, recheck, old)
                }
            }
        }
    }

    /// As [`Self::write`], with statement triggers and transition tables. Returns whether the row
    /// was written.
    ///
    /// # Safety
    /// `triggers` is the target's `ri_TrigDesc`, and is not null.
    unsafe fn write_with_triggers(&self, triggers: *mut pg_sys::TriggerDesc) -> bool {
        let Self { table, modification, estate, target, .. } = *self;
        let command = match modification {
            Modification::Insert(_) => pg_sys::CmdType::CMD_INSERT,
            Modification::Update(..) => pg_sys::CmdType::CMD_UPDATE,
            Modification::Delete(_) => pg_sys::CmdType::CMD_DELETE,
        };
        // SAFETY: `triggers` are the table's. Transition tables belong to a query level, and the
        // one that begins here is ended below, or by the abort.
        let capture = unsafe {
            pg_sys::AfterTriggerBeginQuery();
            pg_sys::MakeTransitionCaptureState(triggers, table.rd_id, command)
        };
        let has_transition_tables = !capture.is_null();

        // SAFETY: `begin` has set up `estate` and `target`.
        unsafe {
            match modification {
                Modification::Insert(_) => pg_sys::ExecBSInsertTriggers(estate, target),
                Modification::Update(..) => pg_sys::ExecBSUpdateTriggers(estate, target),
                Modification::Delete(_) => pg_sys::ExecBSDeleteTriggers(estate, target),
            }
        }

        // `write` would queue the AFTER ROW triggers without their transition tables. So hide those
        // triggers from it, and queue them afterwards.
        // SAFETY: `triggers` is the target's own copy, so changing it affects no other statement.
        unsafe {
            let unchanged = *triggers;
            if has_transition_tables {
                (*triggers).trig_insert_after_row = false;
                (*triggers).trig_update_after_row = false;
                (*triggers).trig_delete_after_row = false;
            }
            self.write();
            *triggers = unchanged;
        }
        let is_written = self.is_written();
        if has_transition_tables && is_written {
            // SAFETY: `capture` was made above for this write, at the query level that is still
            // open.
            unsafe { self.queue_after_row_triggers(capture) };
        }

        // SAFETY: `capture` is null or belongs to the query level that began above, which ends
        // here.
        unsafe {
            match modification {
                Modification::Insert(_) => pg_sys::ExecASInsertTriggers(estate, target, capture),
                Modification::Update(..) => pg_sys::ExecASUpdateTriggers(estate, target, capture),
                Modification::Delete(_) => pg_sys::ExecASDeleteTriggers(estate, target, capture),
            }
            pg_sys::AfterTriggerEndQuery(estate);
        }
        is_written
    }

    /// After [`Self::write`]: false if a BEFORE trigger cancelled the write, which the executor's
    /// functions do not report.
    fn is_written(&self) -> bool {
        if let Modification::Insert(_) = self.modification {
            // An insert gives the slot the new row's tid, whose offset is never 0.
            // SAFETY: `new` is a live slot.
            return unsafe { (*self.new).tts_tid.ip_posid } != 0;
        }
        // After an update or a delete, this transaction no longer sees the old version.
        let own_writes = &raw mut pg_sys::SnapshotSelfData;
        // SAFETY: `old` has the tid of a row of this table, and the slot to fetch it into is the
        // table's.
        let is_still_there = unsafe {
            let (tid, slot) =
                (&raw mut (*self.old).tts_tid, make_slot(self.table, self.estate, &[]));
            pg_sys::table_tuple_fetch_row_version(self.table.0, tid, own_writes, slot)
        };
        !is_still_there
    }

    /// Queues the AFTER ROW triggers, and adds the row to the transition tables.
    ///
    /// # Safety
    /// The row has been written, and `capture` was made for this write at the current query level.
    unsafe fn queue_after_row_triggers(&self, capture: *mut TransitionCaptureState) {
        let Self { estate, target, old, new, .. } = *self;
        // SAFETY: `begin` has set up the executor's state and the slots. The null arguments are for
        // partitions, foreign tables and deferred unique indexes.
        unsafe {
            let tid = &raw mut (*old).tts_tid;
            match self.modification {
                Modification::Insert(_) => {
                    pg_sys::ExecARInsertTriggers(estate, target, new, null_mut(), capture)
                }
                Modification::Update(..) => pg_sys::ExecARUpdateTriggers(
                    estate,
                    target,
                    null_mut(),
                    null_mut(),
                    tid,
                    null_mut(),
                    new,
                    null_mut(),
                    capture,
                    false,
                ),
                Modification::Delete(_) => {
                    pg_sys::ExecARDeleteTriggers(estate, target, tid, null_mut(), capture, false)
                }
            }
        }
    }
}

/// Switches off the triggers that call `function`, for this write only. If there are no others, the
/// target is left without triggers.
///
/// # Safety
/// `InitResultRelInfo` has set up `target`, which gives it its own copy of the table's triggers.
unsafe fn disable_triggers(target: &mut pg_sys::ResultRelInfo, function: Oid) {
    // SAFETY: `ri_TrigDesc` is null or the target's own copy.
    let Some(all) = (unsafe { target.ri_TrigDesc.as_ref() }) else { return };
    // SAFETY: that copy has an array of `numtriggers` triggers, which nothing else refers to.
    let triggers =
        unsafe { std::slice::from_raw_parts_mut(all.triggers, all.numtriggers as usize) };
    for trigger in triggers.iter_mut().filter(|trigger| trigger.tgfoid == function) {
        trigger.tgenabled = pg_sys::TRIGGER_DISABLED as _;
    }
    if triggers.iter().all(|trigger| trigger.tgfoid == function) {
        target.ri_TrigDesc = null_mut();
    }
}

/// A slot of `table` that holds `fields`, and NULL in any columns after them, such as dropped ones.
/// It is released with `estate`.
///
/// # Safety
/// `estate` is live, and `fields` have the types of the table's first columns.
unsafe fn make_slot(
    table: &Relation,
    estate: *mut pg_sys::EState,
    fields: &[Field<'_>],
) -> *mut TupleTableSlot {
    // SAFETY: the table is open, and the caller guarantees that `estate` is live.
    let slot = unsafe { pg_sys::table_slot_create(table.0, &raw mut (*estate).es_tupleTable) };
    for position in 0..table.column_count() {
        let datum = fields.get(position).and_then(|field| field.datum());
        // SAFETY: both arrays of the slot have an element for each of the table's columns.
        unsafe {
            *(*slot).tts_values.add(position) = datum.unwrap_or(Datum::null());
            *(*slot).tts_isnull.add(position) = datum.is_none();
        }
    }
    // SAFETY: the slot is new, and every column now holds NULL or a value of its type.
    unsafe { pg_sys::ExecStoreVirtualTuple(slot) }
}
