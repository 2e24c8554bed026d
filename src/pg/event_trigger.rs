//! What an event trigger is told about a DDL command.

use std::ffi::CStr;

use pgrx::pg_sys::{self, AlterTableType, NodeTag};
use pgrx::{PgList, is_a};

use super::call::Call;
use super::trigger::misused;
use crate::model::Result;

pub struct DdlEvent {
    /// `ddl_command_start`, `ddl_command_end` or `sql_drop`.
    pub event: String,
    pub is_create_trigger: bool,
    pub is_drop_trigger: bool,
    pub is_alter_type: bool,
    /// Whether it is ALTER TYPE … RENAME VALUE.
    pub renames_enum_value: bool,
    /// Whether it is REFRESH MATERIALIZED VIEW and runs the view's query, which WITH NO DATA does
    /// not.
    pub is_refresh: bool,
    /// Whether it may add or remove partitions. Only an ALTER TABLE that neither attaches nor
    /// detaches one is known not to.
    pub changes_partitions: bool,
    /// Whether it detaches a partition.
    pub detaches: bool,
    /// Whether it has a plain ENABLE TRIGGER, which takes ALWAYS away from a trigger that had it.
    pub enables_triggers: bool,
}

impl DdlEvent {
    /// Refuses unless the function was called as an event trigger.
    pub fn of(call: Call) -> Result<Self> {
        use AlterTableType::*;
        let context = call.context(NodeTag::T_EventTriggerData).ok_or_else(misused)?;
        // SAFETY: the node's tag says that it is an `EventTriggerData`.
        let data = unsafe { *context.cast::<pg_sys::EventTriggerData>() };
        // SAFETY: `event` is one of PostgreSQL's static C strings.
        let event = unsafe { CStr::from_ptr(data.event) }.to_string_lossy().into_owned();
        // SAFETY: `parsetree` is the running command's, or null.
        let (subcommands, is_refresh) =
            unsafe { (alter_table_subcommands(data.parsetree), is_refresh(data.parsetree)) };

        let has_any =
            |kinds: &[_]| subcommands.iter().flatten().any(|subcommand| kinds.contains(subcommand));
        let detaches = has_any(&[AT_DetachPartition, AT_DetachPartitionFinalize]);
        Ok(Self {
            event,
            is_drop_trigger: data.tag == pg_sys::CommandTag::CMDTAG_DROP_TRIGGER,
            is_create_trigger: data.tag == pg_sys::CommandTag::CMDTAG_CREATE_TRIGGER,
            is_alter_type: data.tag == pg_sys::CommandTag::CMDTAG_ALTER_TYPE,
            // SAFETY: `parsetree` is the running command's, or null.
            renames_enum_value: unsafe { renames_enum_value(data.parsetree) },
            is_refresh,
            changes_partitions: subcommands.is_none() || detaches || has_any(&[AT_AttachPartition]),
            detaches,
            enables_triggers: has_any(&[AT_EnableTrig, AT_EnableTrigAll, AT_EnableTrigUser]),
        })
    }
}

/// At `ddl_command_start`: makes a CREATE TRIGGER of that name a CREATE OR REPLACE TRIGGER.
pub fn allow_replacing_trigger(call: Call, name: &str) {
    let Some(context) = call.context(NodeTag::T_EventTriggerData) else { return };
    // SAFETY: the node's tag says that it is an `EventTriggerData`, whose `parsetree` is the running
    // command's, or null. The cast follows only if the tag fits, and such a command has a name.
    unsafe {
        let command = (*context.cast::<pg_sys::EventTriggerData>()).parsetree;
        if is_a(command, NodeTag::T_CreateTrigStmt) {
            let command = &mut *command.cast::<pg_sys::CreateTrigStmt>();
            command.replace |= CStr::from_ptr(command.trigname).to_bytes() == name.as_bytes();
        }
    }
}

/// The kinds of the subcommands of an ALTER TABLE. None for any other command.
///
/// # Safety
/// `command` is null or a live parse tree.
unsafe fn alter_table_subcommands(command: *mut pg_sys::Node) -> Option<Vec<AlterTableType::Type>> {
    // SAFETY: `is_a` accepts null and any live node.
    if !unsafe { is_a(command, NodeTag::T_AlterTableStmt) } {
        return None;
    }
    // SAFETY: the tag says that it is an `AlterTableStmt`, whose `cmds` is a list of
    // `AlterTableCmd`.
    let subcommands: PgList<pg_sys::AlterTableCmd> =
        unsafe { PgList::from_pg((*command.cast::<pg_sys::AlterTableStmt>()).cmds) };
    // SAFETY: each element of the list is part of the live parse tree.
    Some(subcommands.iter_ptr().map(|subcommand| unsafe { (*subcommand).subtype }).collect())
}

/// # Safety
/// `command` is null or a live parse tree.
unsafe fn renames_enum_value(command: *mut pg_sys::Node) -> bool {
    // SAFETY: `is_a` accepts null and any live node, and the cast follows only if the tag fits.
    unsafe {
        is_a(command, NodeTag::T_AlterEnumStmt)
            && !(*command.cast::<pg_sys::AlterEnumStmt>()).oldVal.is_null()
    }
}

/// # Safety
/// `command` is null or a live parse tree.
unsafe fn is_refresh(command: *mut pg_sys::Node) -> bool {
    // SAFETY: `is_a` accepts null and any live node, and the cast follows only if the tag fits.
    unsafe {
        is_a(command, NodeTag::T_RefreshMatViewStmt)
            && !(*command.cast::<pg_sys::RefreshMatViewStmt>()).skipData
    }
}
