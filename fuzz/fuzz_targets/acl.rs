//! If an ACL or a preset is accepted, in any realm, then writing it and reading it back gives the
//! same.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pg_rights::formats::acl::{self, GatedAcl};
use pg_rights::model::{Catalog, Preset, Realm, Ref, json};

thread_local!(static CATALOG: Catalog = Catalog::new([]));

fuzz_target!(|text: &str| {
    let Ok(value) = json::parse(text, "ACL") else { return };
    let target = Ref::SYSTEM;
    CATALOG.with(|catalog| {
        for realm in Realm::ALL {
            let entries = acl::read(catalog, realm, &target, &value).unwrap_or_default();
            // The rights of an entry that has a preset are not written.
            for entry in entries.into_iter().filter(|entry| entry.preset.is_none()) {
                assert_eq!(
                    acl::read_entry(catalog, realm, &target, &acl::write_entry(&entry)),
                    Ok(entry)
                );
            }
        }
        if let Ok(gated) = GatedAcl::read(catalog, &target, &value) {
            assert_eq!(GatedAcl::read(catalog, &target, &gated.write()), Ok(gated));
        }
        if let Ok(preset) = Preset::read(catalog, &value) {
            assert_eq!(Preset::read(catalog, &json::write(&preset)), Ok(preset));
        }
    });
});
