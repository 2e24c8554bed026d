//! What PostgreSQL's system catalogs say about extensions, relations, columns and triggers.
//!
//! Nothing here runs SQL or locks the relation that it is asked about. Bytes in a name that are not
//! UTF-8 are replaced.

mod definition_version;
mod foreign_keys;
mod inheritance;
mod lookups;
mod triggers;

pub use definition_version::DefinitionVersion;
pub use foreign_keys::{ForeignKeyConstraint, foreign_keys_of};
pub use inheritance::{
    PendingDetach, partition_tree, partitioned_by, with_parents_and_children,
    with_partition_ancestors,
};
pub use lookups::*;
pub use triggers::{TriggerDefinition, has_triggers_other_than, trigger, triggers_of, triggers_on};
