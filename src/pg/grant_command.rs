//! Changing which functions a GRANT or REVOKE is about, before it runs.

use std::ffi::CStr;

use pgrx::pg_sys::{self, NodeTag, ObjectType, ObjectWithArgs, Oid};
use pgrx::{PgList, is_a};

use super::call::Call;

/// A function that a command names with its schema and its argument types.
pub struct NamedFunction {
    pub schema: String,
    pub name: String,
    pub argument_count: usize,
}

/// What the command is to do if a [`NamedFunction`] does not exist.
pub enum IfMissing {
    Fail,
    /// Take the only function with that name, whatever its arguments.
    MatchByName,
    Skip,
}

/// Does nothing unless `call` is that of an event trigger at the start of a GRANT or REVOKE on
/// functions. PostgreSQL has copied the parse tree by then, if it belongs to a cached plan.
pub fn resolve_missing_functions(call: Call, decide: impl Fn(&NamedFunction) -> IfMissing) {
    let Some(context) = call.context(NodeTag::T_EventTriggerData) else { return };
    // SAFETY: the node's tag says that it is an `EventTriggerData`.
    let command = unsafe { (*context.cast::<pg_sys::EventTriggerData>()).parsetree };
    // SAFETY: `is_a` accepts null and any live node.
    if !unsafe { is_a(command, NodeTag::T_GrantStmt) } {
        return;
    }
    // SAFETY: the tag fits, and nothing else reads the command while the trigger runs.
    let grant = unsafe { &mut *command.cast::<pg_sys::GrantStmt>() };
    if grant.targtype != pg_sys::GrantTargetType::ACL_TARGET_OBJECT
        || ![ObjectType::OBJECT_FUNCTION, ObjectType::OBJECT_ROUTINE].contains(&grant.objtype)
    {
        return;
    }
    // SAFETY: for these types of object, `objects` is a list of `ObjectWithArgs`.
    let functions: Vec<_> =
        unsafe { PgList::<ObjectWithArgs>::from_pg(grant.objects) }.iter_ptr().collect();
    for pointer in functions {
        // SAFETY: it is a node of the live parse tree.
        let Some(named) = describe(unsafe { &*pointer }) else { continue };
        let if_missing = decide(&named);
        // SAFETY: the lookup only reads the node. It returns no OID if there is no such function.
        let is_missing =
            || unsafe { pg_sys::LookupFuncWithArgs(grant.objtype, pointer, true) } == Oid::INVALID;
        match if_missing {
            IfMissing::MatchByName if is_missing() => {
                // SAFETY: there is no other reference to the node.
                let function = unsafe { &mut *pointer };
                function.args_unspecified = true;
                function.objargs = std::ptr::null_mut();
                function.objfuncargs = std::ptr::null_mut();
            }
            IfMissing::Skip if is_missing() => {
                // SAFETY: this removes one cell from a list of pointers, and allocates nothing.
                grant.objects = unsafe { pg_sys::list_delete_ptr(grant.objects, pointer.cast()) };
            }
            _ => {}
        }
    }
    if grant.objects.is_null() {
        // PostgreSQL asserts that a list of functions is not empty, but accepts an empty one of schemas.
        grant.targtype = pg_sys::GrantTargetType::ACL_TARGET_ALL_IN_SCHEMA;
    }
}

/// None if the schema or the arguments are left out.
fn describe(function: &ObjectWithArgs) -> Option<NamedFunction> {
    // SAFETY: `objname` is a list of `String` nodes, and only the length of `objargs` is read.
    let (parts, arguments) = unsafe {
        (
            PgList::<pg_sys::String>::from_pg(function.objname),
            PgList::<pg_sys::Node>::from_pg(function.objargs),
        )
    };
    // SAFETY: a `String` node holds a C string.
    let text = |part: *mut pg_sys::String| unsafe { CStr::from_ptr((*part).sval) };
    let parts = parts.iter_ptr().map(|part| text(part).to_string_lossy().into_owned());
    let [schema, name] = parts.collect::<Vec<_>>().try_into().ok()?;
    let argument_count = arguments.len();
    (!function.args_unspecified).then_some(NamedFunction { schema, name, argument_count })
}
