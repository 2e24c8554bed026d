//! Giving the tables in a dump of 0.1.0 the triggers that it lacks, as the dump is restored.

use pgrx::pg_sys::Oid;

use crate::api::protect::own_ddl::OwnDdlGuard;
use crate::api::protect::table_triggers::ADDED_ROW;
use crate::model::Result;
use crate::pg::call::Call;
use crate::pg::{backend, catalogs, event_trigger, sql};
use crate::store::schema::Schema;

/// At the start of a command. A newer dump has the trigger itself, and a parallel restore may come to
/// it only after [`renew`] has made it.
pub fn accept(call: Call) {
    event_trigger::allow_replacing_trigger(call, ADDED_ROW);
}

/// After `trigger` was created by other hands than those of `rights.protect`.
pub fn renew(schema: &Schema, trigger: Oid) -> Result<()> {
    let calls = |function| catalogs::trigger(trigger, function);
    if !backend::is_in_extension_script()
        && let Some(created) = calls(schema.binding).or_else(|| calls(schema.follow_trigger))
    {
        let _own_ddl = OwnDdlGuard::enter();
        let renew = "SELECT rights._renew_triggers($1)::text";
        sql::query_as_superuser(renew, &[created.table.into()])?;
    }
    Ok(())
}
