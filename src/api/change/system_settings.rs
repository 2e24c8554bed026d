//! Changing the system's settings that name rights.

use super::Change;
use crate::engine::Facts;
use crate::engine::integrity::system_settings;
use crate::model::{Result, Settings};
use crate::pg::locks::Lock;
use crate::pg::report::warning;
use crate::store::Reader;

impl Change {
    /// Checks the rights that `new` names, and keeps an import from removing them meanwhile.
    pub(super) fn resolve_rights_in_system_settings(
        &self,
        old: &Settings,
        new: &mut Settings,
    ) -> Result<()> {
        let sets_owner_rights =
            new.group_owner_rights.is_some() && new.group_owner_rights != old.group_owner_rights;
        let sets_to_see_acl = new.to_see_acl.is_some() && new.to_see_acl != old.to_see_acl;
        if !sets_owner_rights && !sets_to_see_acl {
            return Ok(());
        }
        self.writer.lock_name("catalogue", Lock::Change);
        system_settings::resolve_rights(&Reader::latest()?.catalog(), new)
    }
}

/// `group_owner_rights` also applies to groups that were made long before, and were given rights since.
pub(super) fn warn_of_groups_giving_system_rights() -> Result<()> {
    let groups = system_settings::groups_giving_system_rights(&Reader::latest()?);
    if let Some(first) = groups.first() {
        warning(
            &format!("the owner of {first} may now add members, who get its system rights"),
            "rights.doctor() lists all such groups. rights.set_owner(group, NULL) takes a group \
                 from its owner, and leaves its members and entries.",
        );
    }
    Ok(())
}
