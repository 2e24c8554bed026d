//! Finding the imported rights that pg_rights only stores, such as `mask`.
//!
//! The other system enforced them, and here the application must. The import says so in `note`
//! rows.

use std::collections::BTreeSet;

use crate::formats::ImportStep;
use crate::model::right::{RIGHTS_MANAGEMENT, ROOT};

/// The built-in rights that a policy, a trigger or a function of pg_rights checks. Those of
/// `levels` are left out, since no foreign file has them.
const APPLIED: [&str; 24] = [
    "acl",
    "bag_acl",
    "bag_create",
    "bag_delete",
    "bag_read",
    "bag_write",
    "base.framework.object.add",
    "base.framework.object.delete",
    "base.framework.object.edit",
    "base.framework.object.view",
    "change_owner",
    "create",
    "create_in_collection",
    "delete",
    "link",
    "read",
    "system.group",
    "system.own_collections",
    "system.user",
    "unlink",
    "update",
    "write",
    RIGHTS_MANAGEMENT,
    ROOT,
];

fn is_applied(name: &str) -> bool {
    match name.strip_suffix('*') {
        Some(prefix) => APPLIED.iter().any(|applied| applied.starts_with(prefix)),
        None => APPLIED.contains(&name),
    }
}

/// The rights that these steps put into entries and presets, and that only an application can
/// apply.
pub fn unapplied_rights(steps: &[ImportStep]) -> Vec<String> {
    let mut names = BTreeSet::new();
    for step in steps {
        match step {
            ImportStep::Grant(entry) => names.extend(entry.rights.keys()),
            ImportStep::DefinePreset(_, preset) => names.extend(preset.rights.keys()),
            _ => {}
        }
    }
    names.into_iter().filter(|name| !is_applied(name)).cloned().collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Catalog, Realm};

    #[test]
    fn of_the_built_in_rights_only_masks_and_assets_are_left_to_the_application() {
        let catalog = Catalog::new([]);
        let imported = Realm::ALL.into_iter().filter(|realm| *realm != Realm::Levels);
        let names = imported.flat_map(|realm| catalog.names_in(realm));
        let left: BTreeSet<_> = names.filter(|name| !is_applied(name)).collect();
        assert_eq!(
            Vec::from_iter(left),
            ["asset_download", "asset_show", "asset_upload", "mask", "upload_limit"]
        );
    }
}
