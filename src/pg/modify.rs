//! Writing one row of the extension's own tables.
//!
//! It goes through the executor's functions for logical replication, so every index, constraint and
//! trigger on the table is honoured, whoever added it. No privilege is needed, and triggers run as the
//! current user, as they do for a write through a view.

use std::panic::AssertUnwindSafe;
use std::ptr::null_mut;

use pgrx::pg_sys::panic::CaughtError;
use pgrx::pg_sys::{self, CmdType, Datum, ItemPointerData, Oid, TupleTableSlot};
use pgrx::{IntoDatum, PgSqlErrorCode, PgTryBuilder};

use super::memory::Scratch;
use super::report::raise;
use super::scan::Relation;
use super::{catalogs, compat, locks};
use crate::model::{Code, Error};

/// A value to write. A row's fields are in the order, and of the types, of its table's columns.
#[derive(Clone, Copy)]
pub enum Field<'a> {
    /// For text and json.
    Text(Option<&'a str>),
    /// For integers and timestamps.
    Number(Option<i64>),
    Flag(bool),
}

impl Field<'_> {
    fn datum(self) -> Option<Datum> {
        match self {
            Self::Text(text) => text.into_datum(),
            Self::Number(number) => number.into_datum(),
            Self::Flag(flag) => flag.into_datum(),
        }
    }
}

/// A row that is replaced or deleted must be locked.
#[derive(Clone, Copy)]
pub enum Modification<'a> {
    Insert(&'a [Field<'a>]),
    Update(ItemPointerData, &'a [Field<'a>]),
    Delete(ItemPointerData),
}

/// Whether a message, in whatever language, names the primary key of one of the tables.
fn names_primary_key(message: &str) -> bool {
    let keys = [
        "_node_by_ref",
        "_link_by_container",
        "_entry_by_id",
        "_definition_by_name",
        "_history_by_id",
    ];
    message.split(|it: char| !it.is_alphanumeric() && it != '_').any(|word| keys.contains(&word))
}

impl Relation {
    /// `own_trigger` is the function of the triggers that are only for writes by SQL.
    pub fn modify(&self, modification: Modification<'_>, own_trigger: Oid) {
        let _scratch = Scratch::enter();
        let name = || catalogs::relation_name(self.rd_id).unwrap_or_default();
        let write = AssertUnwindSafe(|| Statement::begin(self, own_trigger).run(modification));
        let is_done = PgTryBuilder::new(write)
            .catch_when(PgSqlErrorCode::ERRCODE_UNIQUE_VIOLATION, |caught| match &caught {
                // Of a unique index that an administrator has added, a retry would fail again.
                CaughtError::PostgresError(error) if names_primary_key(error.message()) => {
                    raise(&locks::lost_race())
                }
                _ => caught.rethrow(),
            })
            .execute();
        if !is_done {
            raise(
                &Error::new(
                    Code::State,
                    format!("a trigger on rights.{} cancelled a write", name()),
                )
                .hint("A BEFORE trigger on a table of pg_rights must return its row."),
            );
        }
    }
}

/// The executor's state for one write. All of it is in the current memory context.
struct Statement<'a> {
    table: &'a Relation,
    estate: *mut pg_sys::EState,
    target: *mut pg_sys::ResultRelInfo,
}

impl<'a> Statement<'a> {
    fn begin(table: &'a Relation, own_trigger: Oid) -> Self {
        // SAFETY: this is how logical replication sets up a write to an open table. The list of
        // triggers is the target's own copy.
        unsafe {
            let estate = pg_sys::CreateExecutorState();
            compat::init_range_table(estate, table.0);
            (*estate).es_output_cid = pg_sys::GetCurrentCommandId(true);
            let target: *mut pg_sys::ResultRelInfo =
                pg_sys::palloc0(size_of::<pg_sys::ResultRelInfo>()).cast();
            (*target).type_ = pg_sys::NodeTag::T_ResultRelInfo;
            pg_sys::InitResultRelInfo(target, table.0, 1, null_mut(), 0);
            (*estate).es_opened_result_relations = pg_sys::lappend(null_mut(), target.cast());
            pg_sys::ExecOpenIndices(target, false);
            if let Some(all) = (*target).ri_TrigDesc.as_ref() {
                let triggers =
                    std::slice::from_raw_parts_mut(all.triggers, all.numtriggers as usize);
                for own in triggers.iter_mut().filter(|it| it.tgfoid == own_trigger) {
                    own.tgenabled = pg_sys::TRIGGER_DISABLED as _;
                }
                if triggers.iter().all(|it| it.tgfoid == own_trigger) {
                    (*target).ri_TrigDesc = null_mut();
                }
            }
            Self { table, estate, target }
        }
    }

    /// A slot with these values, and NULL in the dropped columns after them.
    fn slot(&self, fields: &[Field<'_>]) -> *mut TupleTableSlot {
        // SAFETY: the slot's arrays have a place for each column, and `Schema` has checked their types.
        unsafe {
            let slot =
                pg_sys::table_slot_create(self.table.0, &raw mut (*self.estate).es_tupleTable);
            for position in 0..(*self.table.rd_att).natts as usize {
                let datum = fields.get(position).and_then(|field| field.datum());
                *(*slot).tts_values.add(position) = datum.unwrap_or(Datum::null());
                *(*slot).tts_isnull.add(position) = datum.is_none();
            }
            pg_sys::ExecStoreVirtualTuple(slot)
        }
    }

    /// Says whether the row was written, which a trigger can prevent.
    fn run(self, modification: Modification<'_>) -> bool {
        let (command, position, fields) = match modification {
            Modification::Insert(fields) => (CmdType::CMD_INSERT, None, fields),
            Modification::Update(position, fields) => (CmdType::CMD_UPDATE, Some(position), fields),
            Modification::Delete(position) => (CmdType::CMD_DELETE, Some(position), &[][..]),
        };
        let (old, new) = (self.slot(&[]), self.slot(fields));
        // SAFETY: the slots are this table's. Of the old one, the executor reads only the row's place.
        unsafe {
            if let Some(position) = position {
                (*old).tts_tid = position;
            }
            let is_done = if (*self.target).ri_TrigDesc.is_null() {
                self.write(command, old, new);
                true
            } else {
                self.write_with_triggers(command, old, new)
            };
            pg_sys::ExecResetTupleTable((*self.estate).es_tupleTable, false);
            pg_sys::ExecCloseResultRelations(self.estate);
            pg_sys::FreeExecutorState(self.estate);
            is_done
        }
    }

    /// # Safety
    /// `new` has the row to store and `old` the place of the row that goes, as far as `command` has them.
    unsafe fn write(
        &self,
        command: CmdType::Type,
        old: *mut TupleTableSlot,
        new: *mut TupleTableSlot,
    ) {
        // A recheck follows a concurrent update of the row, which its lock rules out.
        let mut recheck = pg_sys::EPQState::default();
        let Self { estate, target, .. } = *self;
        // SAFETY: the target's indexes are open, and the slots are as the caller says.
        unsafe {
            match command {
                CmdType::CMD_INSERT => pg_sys::ExecSimpleRelationInsert(target, estate, new),
                CmdType::CMD_UPDATE => {
                    pg_sys::ExecSimpleRelationUpdate(target, estate, &mut recheck, old, new)
                }
                _ => pg_sys::ExecSimpleRelationDelete(target, estate, &mut recheck, old),
            }
        }
    }

    /// Adds what logical replication leaves out: statement triggers, and transition tables.
    ///
    /// # Safety
    /// As for [`Self::write`], and the target has triggers.
    unsafe fn write_with_triggers(
        &self,
        command: CmdType::Type,
        old: *mut TupleTableSlot,
        new: *mut TupleTableSlot,
    ) -> bool {
        let Self { table, estate, target } = *self;
        // SAFETY: these are the calls of a ModifyTable node, in its order.
        unsafe {
            let (triggers, position) = ((*target).ri_TrigDesc, &raw mut (*old).tts_tid);
            pg_sys::AfterTriggerBeginQuery();
            let capture = pg_sys::MakeTransitionCaptureState(triggers, table.rd_id, command);
            match command {
                CmdType::CMD_INSERT => pg_sys::ExecBSInsertTriggers(estate, target),
                CmdType::CMD_UPDATE => pg_sys::ExecBSUpdateTriggers(estate, target),
                _ => pg_sys::ExecBSDeleteTriggers(estate, target),
            }
            // `write` would queue the AFTER ROW triggers without their transition tables.
            let all = *triggers;
            if !capture.is_null() {
                (*triggers).trig_insert_after_row = false;
                (*triggers).trig_update_after_row = false;
                (*triggers).trig_delete_after_row = false;
            }
            self.write(command, old, new);
            *triggers = all;
            let is_done = match command {
                CmdType::CMD_INSERT => (*new).tts_tid.ip_posid != 0,
                _ => !pg_sys::table_tuple_fetch_row_version(
                    table.0,
                    position,
                    &raw mut pg_sys::SnapshotSelfData,
                    self.slot(&[]),
                ),
            };
            match command {
                _ if capture.is_null() || !is_done => {}
                CmdType::CMD_INSERT => {
                    pg_sys::ExecARInsertTriggers(estate, target, new, null_mut(), capture)
                }
                CmdType::CMD_UPDATE => pg_sys::ExecARUpdateTriggers(
                    estate,
                    target,
                    null_mut(),
                    null_mut(),
                    position,
                    null_mut(),
                    new,
                    null_mut(),
                    capture,
                    false,
                ),
                _ => pg_sys::ExecARDeleteTriggers(
                    estate,
                    target,
                    position,
                    null_mut(),
                    capture,
                    false,
                ),
            }
            match command {
                CmdType::CMD_INSERT => pg_sys::ExecASInsertTriggers(estate, target, capture),
                CmdType::CMD_UPDATE => pg_sys::ExecASUpdateTriggers(estate, target, capture),
                _ => pg_sys::ExecASDeleteTriggers(estate, target, capture),
            }
            pg_sys::AfterTriggerEndQuery(estate);
            is_done
        }
    }
}
