//! What owners hold, and what the rights in an ACL are rights on. The search and the filter share it.

use crate::engine::search::InherentRight;
use crate::model::right::is_bag_right;
use crate::model::{Column, Kind, Table};

/// What the owner of a row holds. `delete` implies `write` and `read`.
pub const OF_ROW_OWNER: [InherentRight; 2] =
    [InherentRight { name: "delete", grantable: true }, InherentRight::new("acl")];

const OF_USER_OWNER: [InherentRight; 1] = [InherentRight::new("delete")];
const OF_GROUP_OWNER: [InherentRight; 1] = [InherentRight::new("bag_delete")];
const OF_COLLECTION_OWNER: [InherentRight; 5] = [
    InherentRight::new("bag_delete"),
    InherentRight::new("bag_acl"),
    InherentRight::new("bag_create"),
    InherentRight::new("link"),
    InherentRight::new("unlink"),
];

/// What the owner of a node of that kind holds. The other kinds have no owner.
pub fn of_node_owner(kind: &Kind) -> &'static [InherentRight] {
    match kind {
        Kind::User => &OF_USER_OWNER,
        Kind::Group => &OF_GROUP_OWNER,
        Kind::Collection => &OF_COLLECTION_OWNER,
        _ => &[],
    }
}

/// Whether a right in the ACL of a collection or group is a right on its members, and not on itself.
pub fn is_on_members(right: &str) -> bool {
    !is_bag_right(right) && !matches!(right, "link" | "unlink" | "create_in_collection")
}

/// Whether a table's rows gain from the ACL of their objecttype. Rows in pools do not.
pub fn gains_from_objecttype(table: &Table) -> bool {
    !table.has(Column::Pool)
}
