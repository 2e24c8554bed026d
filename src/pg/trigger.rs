//! What a trigger function is told, and what it returns.

use std::ffi::{CStr, CString};

use pgrx::callconv::{BoxRet, FcInfo};
use pgrx::pg_sys::{self, Oid};
use pgrx::{PgList, is_a};

use super::call::Call;
use super::scan::Tuple;
use crate::model::{self, Code, Error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Insert,
    Update,
    Delete,
    Truncate,
}

pub struct TriggerCall {
    data: pg_sys::TriggerData,
    /// The row to go on with.
    result: pg_sys::HeapTuple,
}

fn misused() -> Error {
    Error::new(
        Code::State,
        "this function of pg_rights is only for the triggers that pg_rights makes",
    )
}

impl TriggerCall {
    pub fn of(call: Call) -> model::Result<Self> {
        // SAFETY: the node's tag says what it is.
        let data = unsafe {
            let context = (*call.0).context;
            is_a(context, pg_sys::NodeTag::T_TriggerData)
                .then(|| *context.cast::<pg_sys::TriggerData>())
                .ok_or_else(misused)?
        };
        Ok(Self {
            data,
            result: if data.tg_newtuple.is_null() { data.tg_trigtuple } else { data.tg_newtuple },
        })
    }

    /// Refuses unless this is a BEFORE ... FOR EACH ROW trigger.
    pub fn expect_before_row(self) -> model::Result<Self> {
        if self.is_for_row() && self.is_before() { Ok(self) } else { Err(misused()) }
    }

    /// Refuses unless this is a FOR EACH ROW trigger that does not fire BEFORE.
    pub fn expect_after_row(self) -> model::Result<Self> {
        if self.is_for_row() && !self.is_before() { Ok(self) } else { Err(misused()) }
    }

    /// Refuses unless this is a FOR EACH STATEMENT trigger.
    pub fn expect_statement(self) -> model::Result<Self> {
        if self.is_for_row() { Err(misused()) } else { Ok(self) }
    }

    fn is_for_row(&self) -> bool {
        self.data.tg_event & pg_sys::TRIGGER_EVENT_ROW != 0
    }

    pub fn is_before(&self) -> bool {
        self.data.tg_event & pg_sys::TRIGGER_EVENT_TIMINGMASK == pg_sys::TRIGGER_EVENT_BEFORE
    }

    pub fn operation(&self) -> Operation {
        match self.data.tg_event & pg_sys::TRIGGER_EVENT_OPMASK {
            pg_sys::TRIGGER_EVENT_INSERT => Operation::Insert,
            pg_sys::TRIGGER_EVENT_UPDATE => Operation::Update,
            pg_sys::TRIGGER_EVENT_DELETE => Operation::Delete,
            _ => Operation::Truncate,
        }
    }

    pub fn table(&self) -> Oid {
        // SAFETY: the relation is open while its trigger runs.
        unsafe { (*self.data.tg_relation).rd_id }
    }

    /// The old row and the new one, as far as the operation has them.
    pub fn rows(&self) -> (Option<Tuple>, Option<Tuple>) {
        let [first, second] = [self.data.tg_trigslot, self.data.tg_newslot]
            .map(|slot| (!slot.is_null()).then_some(Tuple(slot)));
        match self.operation() {
            Operation::Insert => (None, first),
            Operation::Update => (first, second),
            Operation::Delete | Operation::Truncate => (first, None),
        }
    }

    /// After a delete: whether it was half of an update that moved the row to another partition.
    pub fn has_moved(&self) -> bool {
        /// `MovedPartitionsOffsetNumber`.
        const MOVED: u16 = 0xfffd;
        // SAFETY: the tuple is null, or the deleted one as it is stored.
        unsafe {
            self.data
                .tg_trigtuple
                .as_ref()
                .is_some_and(|tuple| (*tuple.t_data).t_ctid.ip_posid == MOVED)
        }
    }

    /// Sets a column of the new row to the value that its type reads `text` as.
    pub fn set(&mut self, column: i16, text: &str) {
        let (text, mut column) = (CString::new(text).unwrap_or_default(), i32::from(column));
        let (mut its, mut modifier, mut collation) = (Oid::INVALID, -1, Oid::INVALID);
        let (mut input, mut parameter) = (Oid::INVALID, Oid::INVALID);
        // SAFETY: the value is made by the column's own type, and the row is one of this table's.
        unsafe {
            pg_sys::get_atttypetypmodcoll(
                self.table(),
                column as i16,
                &mut its,
                &mut modifier,
                &mut collation,
            );
            pg_sys::getTypeInputInfo(its, &mut input, &mut parameter);
            let mut value =
                pg_sys::OidInputFunctionCall(input, text.as_ptr().cast_mut(), parameter, modifier);
            let columns = (*self.data.tg_relation).rd_att;
            self.result = pg_sys::heap_modify_tuple_by_cols(
                self.result,
                columns,
                1,
                &mut column,
                &mut value,
                &mut false,
            );
        }
    }
}

// SAFETY: a trigger function returns its row, or a null pointer, and never SQL's NULL.
unsafe impl BoxRet for TriggerCall {
    unsafe fn box_into<'call>(self, call: &mut FcInfo<'call>) -> pgrx::datum::Datum<'call> {
        // SAFETY: as above.
        unsafe { call.return_raw_datum(self.result.into()) }
    }
}

pgrx::impl_sql_translatable!(TriggerCall, "trigger");

/// What an event trigger is told.
pub struct DdlEvent {
    pub event: String,
    pub is_drop_trigger: bool,
    /// It runs the query of a materialized view that exists.
    pub is_refresh: bool,
    /// It makes tables, or attaches or detaches a partition.
    pub changes_partitions: bool,
    pub detaches: bool,
    pub enables_triggers: bool,
}

impl DdlEvent {
    pub fn of(call: Call) -> model::Result<Self> {
        use pg_sys::AlterTableType::*;
        // SAFETY: each node's tag says what it is.
        unsafe {
            let context = (*call.0).context;
            let data = is_a(context, pg_sys::NodeTag::T_EventTriggerData)
                .then(|| *context.cast::<pg_sys::EventTriggerData>());
            let data = data.ok_or_else(misused)?;
            let altering = is_a(data.parsetree, pg_sys::NodeTag::T_AlterTableStmt);
            let commands = if altering {
                (*data.parsetree.cast::<pg_sys::AlterTableStmt>()).cmds
            } else {
                std::ptr::null_mut()
            };
            let has = |kinds: &[_]| {
                PgList::<pg_sys::AlterTableCmd>::from_pg(commands)
                    .iter_ptr()
                    .any(|it| kinds.contains(&(*it).subtype))
            };
            let detaches = has(&[AT_DetachPartition, AT_DetachPartitionFinalize]);
            let changes_partitions = !altering || detaches || has(&[AT_AttachPartition]);
            let enables_triggers = has(&[AT_EnableTrig, AT_EnableTrigAll, AT_EnableTrigUser]);
            let event = CStr::from_ptr(data.event).to_string_lossy().into_owned();
            Ok(Self {
                event,
                is_drop_trigger: data.tag == pg_sys::CommandTag::CMDTAG_DROP_TRIGGER,
                is_refresh: is_a(data.parsetree, pg_sys::NodeTag::T_RefreshMatViewStmt)
                    && !(*data.parsetree.cast::<pg_sys::RefreshMatViewStmt>()).skipData,
                changes_partitions,
                detaches,
                enables_triggers,
            })
        }
    }
}
