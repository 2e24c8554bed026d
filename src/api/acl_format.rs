//! Which form an ACL has in each model.

use crate::model::{Model, Realm};

/// The JSON format that `rights.set_acl` reads, and that the ACL is shown in.
#[derive(Clone, Copy)]
pub enum AclFormat {
    /// easydb's format: an array of entries. A principal may have several.
    EntryList,
    /// DataGerry's format: the flag `activated`, and one list of permissions for each group. The
    /// flag is stored in the target's settings, and each list as one entry.
    GroupPermissions,
}

impl AclFormat {
    pub fn of(realm: Realm) -> Self {
        match realm.model() {
            Model::Realms | Model::Levels | Model::Child => Self::EntryList,
            Model::Gated => Self::GroupPermissions,
        }
    }
}
