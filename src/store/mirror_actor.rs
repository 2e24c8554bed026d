//! Whose rights judge the changes that the trigger of a checked mirror makes.
//!
//! The trigger runs as the extension's owner, a superuser. It keeps its actor in a setting that only
//! superusers can change, so PostgreSQL restores the earlier one when the trigger returns or fails.
//! `sql/install/86_follow_checked.sql` describes the whole mechanism.

use super::gateway::NamedUser;
use super::settings::{self, MIRROR_ACTOR};
use crate::model::{Ref, json};
use crate::pg::roles;

pub const ADMINISTRATOR: &str = "administrator";

pub enum MirrorActor {
    Administrator,
    /// The user who wrote the row, with the groups that a gateway had named for them.
    Writer(NamedUser),
}

impl MirrorActor {
    /// None outside a checked mirror's trigger, and in code that it has another role run.
    pub fn current() -> Option<Self> {
        let setting = settings::text(&MIRROR_ACTOR)?;
        if !roles::is_superuser(roles::current_user()) {
            return None;
        }
        if setting == ADMINISTRATOR {
            return Some(Self::Administrator);
        }
        // A value that cannot be read stands for an anonymous user.
        let mut names =
            serde_json::from_str::<Vec<String>>(&setting).unwrap_or_default().into_iter();
        let user = names.next().filter(|name| !name.is_empty());
        Some(Self::Writer(NamedUser { user, groups: names.collect() }))
    }
}

/// The value of the setting for a writer: a JSON array of the username and then the groups.
pub fn setting_for(user: Option<&Ref>, groups: &[Ref]) -> String {
    let mut names = vec![user.map(|user| user.key.to_string()).unwrap_or_default()];
    names.extend(groups.iter().map(|group| group.key.to_string()));
    json::write(&names).to_string()
}
