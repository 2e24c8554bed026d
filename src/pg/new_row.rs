//! The row that an INSERT has just stored, as the WHEN condition of an AFTER INSERT trigger gets it.
//!
//! PostgreSQL evaluates that condition once the row and its index entries are written: before
//! `RETURNING`, before the next row, and before any AFTER trigger fires. It does not evaluate it for a
//! row that was skipped, or that met another in `ON CONFLICT`.

use std::ffi::{CStr, CString};
use std::ptr::null_mut;

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, NodeTag, Oid};
use pgrx::{PgList, is_a};

use super::call::Call;
use super::catalogs::TriggerDefinition;
use super::memory::Scratch;
use super::relation::Relation;
use super::trigger::misused;
use super::tuple::Tuple;
use super::{backend, ffi};
use crate::model::Result;

pub struct NewRow {
    /// The table or partition that stores the row.
    pub table: Oid,
    tid: pg_sys::ItemPointerData,
}

/// Whether the argument is written as that system column of `NEW`, in a WHEN condition.
///
/// PostgreSQL turns `NEW` into `OUTER_VAR` there. In a query's plan, such a variable counts the
/// columns of the node below from 1, and so is never a system column.
fn is_column_of_new(call: Call, position: usize, column: i32) -> bool {
    // SAFETY: the call is running, so its `flinfo` is null or can be read.
    let function = unsafe { (*call.0).flinfo.as_ref() };
    let expression = function.map_or(null_mut(), |function| function.fn_expr);
    // SAFETY: `is_a` accepts null and any live node, and each cast follows only if the tag fits. The
    // arguments of a `FuncExpr` are a list of nodes.
    unsafe {
        if !is_a(expression, NodeTag::T_FuncExpr) {
            return false;
        }
        let arguments: PgList<pg_sys::Node> =
            PgList::from_pg((*expression.cast::<pg_sys::FuncExpr>()).args);
        let argument = arguments.get_ptr(position).filter(|it| is_a(*it, NodeTag::T_Var));
        argument.is_some_and(|argument| {
            let var = &*argument.cast::<pg_sys::Var>();
            var.varno == pg_sys::OUTER_VAR && i32::from(var.varattno) == column
        })
    }
}

impl NewRow {
    /// Refuses unless the call is in a WHEN condition, and begins with `NEW.tableoid, NEW.ctid`. Every
    /// role may execute such a function, and must not be able to name a row of its own choice.
    pub fn of(call: Call) -> Result<Self> {
        let is_in_condition = is_column_of_new(call, 0, pg_sys::TableOidAttributeNumber)
            && is_column_of_new(call, 1, pg_sys::SelfItemPointerAttributeNumber);
        let (true, Some(table), Some(tid)) = (is_in_condition, call.id(0), call.datum(1)) else {
            return Err(misused());
        };
        // SAFETY: the argument is a `ctid`, which is passed as a pointer that lasts as long as the call.
        Ok(Self { table, tid: unsafe { *tid.cast_mut_ptr() } })
    }

    /// Runs `body` with the row, one trigger deeper. Refuses if this transaction has not written it.
    pub fn as_trigger<T>(&self, body: impl FnOnce(&Tuple) -> Result<T>) -> Result<T> {
        self.fetch(|_, tuple| body(tuple))
    }

    /// Fires `trigger`, which calls `function`, for the row. The function gets the trigger's first
    /// argument, and `extra` as a second.
    pub fn fire(&self, trigger: &TriggerDefinition, function: Oid, extra: &CStr) -> Result<()> {
        let [name, argument] = [&trigger.name, &trigger.argument]
            .map(|text| CString::new(text.as_str()).unwrap_or_default());
        let mut arguments = [argument.as_ptr().cast_mut(), extra.as_ptr().cast_mut()];
        let mut definition = pg_sys::Trigger {
            tgoid: trigger.id,
            tgname: name.as_ptr().cast_mut(),
            tgfoid: function,
            tgnargs: 2,
            tgargs: arguments.as_mut_ptr(),
            ..Default::default()
        };
        self.fetch(|table, tuple| {
            let mut data = pg_sys::TriggerData {
                type_: NodeTag::T_TriggerData,
                // The flags for INSERT and for AFTER are both 0.
                tg_event: pg_sys::TRIGGER_EVENT_ROW,
                tg_relation: table.0,
                // SAFETY: the slot is filled, and outlives `data`.
                tg_trigtuple: unsafe { pg_sys::ExecFetchSlotHeapTuple(tuple.0, false, null_mut()) },
                tg_trigslot: tuple.0,
                tg_trigger: &raw mut definition,
                ..Default::default()
            };
            let mut lookup = pg_sys::FmgrInfo::default();
            // SAFETY: `fmgr_info` fills in `lookup`, or raises an error for an unknown function.
            unsafe { pg_sys::fmgr_info(function, &raw mut lookup) };
            let address = lookup.fn_addr.ok_or_else(misused)?;
            let mut call = pg_sys::FunctionCallInfoBaseData {
                flinfo: &raw mut lookup,
                context: (&raw mut data).cast(),
                ..Default::default()
            };
            // SAFETY: this is the call that PostgreSQL makes for an AFTER INSERT trigger: no arguments,
            // and a `TriggerData` whose pointers all outlive it. The closure owns nothing that needs
            // dropping, so an error may jump out of it to the guard.
            unsafe { pg_guard_ffi_boundary(|| address(&raw mut call)) };
            Ok(())
        })
    }

    fn fetch<T>(&self, body: impl FnOnce(&Relation, &Tuple) -> Result<T>) -> Result<T> {
        let (_scratch, _depth) = (Scratch::enter(), backend::TriggerDepthGuard::enter());
        let table = Relation::read(self.table);
        let result = table.with_row_at(self.tid, |tuple| {
            ffi::TransactionIdIsCurrentTransactionId(tuple.xmin()).then(|| body(&table, tuple))
        });
        result.flatten().unwrap_or_else(|| Err(misused()))
    }
}
