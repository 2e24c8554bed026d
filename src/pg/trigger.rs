//! What a trigger function is told, and what it returns.

use std::ffi::CString;

use pgrx::callconv::{BoxRet, FcInfo};
use pgrx::pg_sys::{self, Datum, Oid};

use super::call::Call;
use super::key_type::{ColumnType, KeyType};
use super::tuple::Tuple;
use super::value::ColumnValue;
use crate::model::{self, Code, Error, Key};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Insert,
    Update,
    Delete,
    Truncate,
}

/// The running call of a trigger function. Returning it from that function lets the write go on,
/// with any change that [`TriggerCall::set`] made.
///
/// # Requirements
/// Neither it nor its [`rows`](TriggerCall::rows) are used after the function returns.
pub struct TriggerCall {
    data: pg_sys::TriggerData,
    /// The row that the function returns. Null in a statement trigger.
    result: pg_sys::HeapTuple,
}

/// The error for a trigger function that is called in a way that pg_rights never sets up.
pub(super) fn misused() -> Error {
    Error::new(
        Code::State,
        "this function of pg_rights is only for the triggers that pg_rights makes",
    )
    .hint("Drop the trigger that calls it, and let rights.protect make its own.")
}

impl TriggerCall {
    /// Refuses unless the function was called as a trigger.
    pub fn of(call: Call) -> model::Result<Self> {
        let context = call.context(pg_sys::NodeTag::T_TriggerData).ok_or_else(misused)?;
        // SAFETY: the node's tag says that it is a `TriggerData`.
        let data = unsafe { *context.cast::<pg_sys::TriggerData>() };
        let result = if data.tg_newtuple.is_null() { data.tg_trigtuple } else { data.tg_newtuple };
        Ok(Self { data, result })
    }

    /// Refuses unless this is a FOR EACH ROW trigger that fires BEFORE.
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

    fn relation(&self) -> &pg_sys::RelationData {
        // SAFETY: the executor keeps `tg_relation` open while its trigger runs.
        unsafe { &*self.data.tg_relation }
    }

    pub fn table(&self) -> Oid {
        self.relation().rd_id
    }

    /// Whether the table has a trigger that calls `function`, and fires unless this is a replica.
    pub fn has_sibling(&self, function: Oid) -> bool {
        const FIRING: [u8; 2] = [pg_sys::TRIGGER_FIRES_ON_ORIGIN, pg_sys::TRIGGER_FIRES_ALWAYS];
        // SAFETY: `trigdesc` is null or has `numtriggers` triggers. Only an invalidation frees them,
        // and none is processed before this function returns.
        let triggers = unsafe {
            let all = self.relation().trigdesc.as_ref();
            all.map(|all| std::slice::from_raw_parts(all.triggers, all.numtriggers as usize))
        };
        let mut triggers = triggers.into_iter().flatten();
        triggers.any(|it| it.tgfoid == function && FIRING.contains(&(it.tgenabled as u8)))
    }

    /// The old row and the new row, as far as the operation has them. The new row does not show
    /// what [`Self::set`] has changed.
    pub fn rows(&self) -> (Option<Tuple>, Option<Tuple>) {
        let [first, second] = [self.data.tg_trigslot, self.data.tg_newslot]
            .map(|slot| (!slot.is_null()).then_some(Tuple(slot)));
        match self.operation() {
            Operation::Insert => (None, first),
            Operation::Update => (first, second),
            Operation::Delete | Operation::Truncate => (first, None),
        }
    }

    /// In an AFTER DELETE trigger: whether the delete was half of an update that moved the row to
    /// another partition.
    pub fn has_moved(&self) -> bool {
        /// `MovedPartitionsOffsetNumber`, which such a delete leaves in the old version's `t_ctid`.
        const MOVED: u16 = 0xfffd;
        let old = self.data.tg_trigtuple;
        // SAFETY: `old` is not null, so it is the row that the trigger fires for, with its header.
        !old.is_null() && unsafe { (*(*old).t_data).t_ctid.ip_posid } == MOVED
    }

    /// Sets a column of the new row to the value with that key. It returns false, and sets nothing, if
    /// the column reads the key as a value with another: `varchar(n)` cuts off trailing spaces.
    ///
    /// This only has an effect in a BEFORE trigger, and panics in a statement trigger.
    ///
    /// # Requirements
    /// The column has the type `key_type`.
    #[must_use]
    pub fn set(&mut self, column: i16, key_type: KeyType, key: &Key) -> bool {
        assert!(!self.result.is_null(), "a statement trigger has no row");
        let mut value = parse_for_column(self.table(), column, &key.to_string());
        // SAFETY: the value has the column's type, and is in the current memory context.
        let parsed = unsafe { ColumnValue::new(value, ColumnType { key: key_type, array: false }) };
        if parsed.key() != Some(key.view()) {
            return false;
        }
        let (descriptor, mut column, mut is_null) =
            (self.relation().rd_att, i32::from(column), false);
        // SAFETY: `result` is a row of the table that `descriptor` describes, and `value` has the
        // column's type. Each of the three pointers stands for an array of one element.
        self.result = unsafe {
            pg_sys::heap_modify_tuple_by_cols(
                self.result,
                descriptor,
                1,
                &raw mut column,
                &raw mut value,
                &raw mut is_null,
            )
        };
        true
    }
}

/// Calls the input function of a column's type. Raises an error if there is no such column.
fn parse_for_column(table: Oid, column: i16, text: &str) -> Datum {
    let text = CString::new(text).unwrap_or_default();
    let (mut type_id, mut modifier, mut collation) = (Oid::INVALID, -1, Oid::INVALID);
    let (mut input, mut parameter) = (Oid::INVALID, Oid::INVALID);
    // SAFETY: all five pointers are to local variables.
    unsafe {
        pg_sys::get_atttypetypmodcoll(table, column, &mut type_id, &mut modifier, &mut collation);
        pg_sys::getTypeInputInfo(type_id, &mut input, &mut parameter);
    }
    // SAFETY: `input` is an input function, and `text` is a C string that outlives the call.
    unsafe { pg_sys::OidInputFunctionCall(input, text.as_ptr().cast_mut(), parameter, modifier) }
}

// SAFETY: a trigger function must return a pointer to a row, or a null pointer, and never SQL's
// NULL. `box_into` returns `result`, which is such a pointer.
unsafe impl BoxRet for TriggerCall {
    unsafe fn box_into<'call>(self, call: &mut FcInfo<'call>) -> pgrx::datum::Datum<'call> {
        // SAFETY: `result` is null, the row that the executor passed, or a copy of that row in the
        // memory context of the call.
        unsafe { call.return_raw_datum(self.result.into()) }
    }
}

pgrx::impl_sql_translatable!(TriggerCall, "trigger");
