//! If a right's description is accepted, then it reads back the same from its stored form, and each
//! of its rights can be granted.
//!
//! The input's second line, if any, is a rights specification, which is read against the new
//! catalog.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pg_rights::model::right::Definition;
use pg_rights::model::{Catalog, Realm, json, spec};

thread_local!(static CATALOG: Catalog = Catalog::new([]));

fuzz_target!(|text: &str| {
    let (description, rights) = text.split_once('\n').unwrap_or((text, "{}"));
    let Ok(description) = json::parse(description, "description") else { return };
    let rights = json::parse(rights, "rights").unwrap_or_default();
    for realm in [Realm::Pool, Realm::System] {
        let Ok(definition) = Definition::read(&description, vec![realm], &[]) else { continue };
        let stored: Definition = json::read(&json::write(&definition), "definition").unwrap();
        assert_eq!(stored.normalised().as_ref(), Ok(&definition));
        let mut catalog = CATALOG.with(Catalog::clone);
        if catalog.define(definition.clone()).is_err() {
            continue;
        }
        for right in definition.description.members() {
            assert_eq!(
                catalog.grantable(realm, &right.name),
                Ok((right.name.clone(), Some(right)))
            );
        }
        if let Ok(read) = spec::read(&catalog, realm, &rights) {
            assert_eq!(spec::read(&catalog, realm, &json::write(&read)), Ok(read));
        }
        drop(spec::read_question(&catalog, &rights));
    }
});
