//! Who may write the rows of a table that `rights.follow_grants` follows.

use super::Actor;
use crate::engine::Target;
use crate::model::{Kind, Result};

impl Actor<'_> {
    /// Writing a row that is an entry on `target`. `to_manage` takes the place of `acl` or `bag_acl`.
    /// Where rights management would do for `rights.grant`, it still does.
    pub fn may_share(self, target: &Target, to_manage: Option<&str>) -> Result<()> {
        let Some(right) = to_manage else { return self.may_administer(target) };
        match target.reference().kind {
            Kind::Row(_) | Kind::Pool | Kind::Collection => {
                self.needs_right_or_management(right, target)
            }
            _ => self.needs_management().or_else(|_| self.needs(right, target)),
        }
    }
}
