//! Checking that the caller may see a report.

use crate::api::lookup::find_target;
use crate::api::required;
use crate::engine::Target;
use crate::engine::authorize::{Actor, Disclosure};
use crate::model::Result;
use crate::store::context::CheckContext;

pub fn caller(context: &CheckContext) -> Actor<'_> {
    context.identity().actor(&context.reader)
}

/// The target that the argument `target` names. It is an error unless the caller may change its ACL.
pub fn administered_target(context: &CheckContext, target: Option<&str>) -> Result<Target> {
    let reference = context.reader.registry.reference(required(target, "target")?)?;
    let target = find_target(caller(context), &reference, "acl")?;
    caller(context).may_administer(&target)?;
    Ok(target)
}

/// As [`administered_target`], for the reports that the system's setting `to_see_acl` opens to others.
pub fn disclosed_target(
    context: &CheckContext,
    target: Option<&str>,
) -> Result<(Target, Disclosure)> {
    let reference = context.reader.registry.reference(required(target, "target")?)?;
    let target = find_target(caller(context), &reference, "acl")?;
    let disclosure = caller(context).may_see_access(&target)?;
    Ok((target, disclosure))
}
