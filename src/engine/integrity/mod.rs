//! The rules that keep the stored state consistent. They bind everyone, administrators too.

pub mod column_tags;
mod entries;
mod hierarchy;
mod nodes;
mod reassign;
mod references;
mod rename;
mod requirements;
pub mod system_settings;

pub use self::entries::{check_entry, has_tag_filter_for, realm_for_entries};
pub use self::hierarchy::{check_link, check_nesting, check_parent};
pub use self::nodes::{check_has_private_flag, check_new_node, check_owner, check_parent_kind};
pub use self::reassign::Reassignment;
pub use self::references::{
    hint_at_case, in_lower_case, named_by_rows, named_by_rows_outside, named_in, named_in_settings,
    unknown, unknown_preset, without,
};
pub use self::rename::{Membership, PoolIdRename, Rename};
pub use self::requirements::{check_requirement, check_requirements_keep_tags, requirement_naming};
