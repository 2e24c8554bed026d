use serde_json::{Value, json};

use crate::formats::tests::NoDatabase;
use crate::formats::{DesiredState, Document, Format, ImportFile, difference};
use crate::model::Ref;
use crate::model::settings::Restriction;

fn read(file: &Value, stored: &Document) -> DesiredState {
    let text = file.to_string();
    let source = ImportFile::open(&text, Format::Easydb, &NoDatabase).unwrap();
    source.read(stored, false, &NoDatabase).unwrap()
}

fn with(mut record: Value, fields: &Value) -> Value {
    record.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    record
}

fn is_restricted(record: Value, node: &str, by: Restriction) -> bool {
    let document = read(&json!([record]), &Document::default()).document;
    document.is_restricted(&Ref::parse(node).unwrap(), by)
}

#[test]
fn tells_a_withheld_acl_from_an_empty_one() {
    for (fields, withheld) in [
        (json!({"_has_acl": true}), true),
        (json!({"_has_acl": true, "_acl": []}), true),
        (json!({"_has_acl": false, "_level": 2}), true),
        (json!({"_generated_rights": {"bag_read": {}, "bag_write": false}}), true),
        (json!({"_generated_rights": {"bag_write": {}}, "_level": 2}), false),
        (json!({"_has_acl": true, "_acl": [], "_private_acl": false}), false),
        (json!({"_acl": []}), false),
        (json!({}), false),
    ] {
        let pool = with(json!({"pool": {"_id": 2}}), &fields);
        assert_eq!(is_restricted(pool, "pool:2", Restriction::Withheld), withheld, "{fields}");
    }
}

#[test]
fn a_login_is_limited_unless_it_has_begun_and_has_no_end() {
    for (fields, limited) in [
        (json!({"login_disabled": true}), true),
        (json!({"login_valid_to": "2999-01-01"}), true),
        (json!({"login_valid_from": "2999-01-01"}), true),
        (json!({"login_valid_from": "soon"}), true),
        (json!({"login_valid_from": "2001-01-01", "login_disabled": false}), false),
    ] {
        let user = json!({"user": with(json!({"_id": 5}), &fields)});
        assert_eq!(is_restricted(user, "user:5", Restriction::Login), limited, "{fields}");
    }
}

#[test]
fn a_restriction_that_comes_later_takes_back_what_is_stored() {
    let open =
        json!([{"group": {"_id": 7}}, {"user": {"_id": 5}, "_groups": [{"group": {"_id": 7}}]}]);
    let stored = read(&open, &Document::default()).document;
    let filtered = json!([{"group": {"_id": 7}, "_ip_subnet_filter": ["192.0.2.0/24"]}]);
    let changes = difference(&stored, &read(&filtered, &stored), &NoDatabase).unwrap();
    let actions: Vec<_> = changes.iter().map(|change| change.describe().action).collect();
    assert_eq!(actions, ["unlink", "change"]);
}

#[test]
fn a_narrowed_entry_is_revoked_however_the_file_spells_its_right() {
    for right in ["read", "READ", " Read "] {
        let entry = json!({"who": {"group": {"_id": 7}}, "rights": {right: {}}});
        let file = |entry| json!([{"group": {"_id": 7}}, {"pool": {"_id": 2}, "_acl": [entry]}]);
        let stored = read(&file(entry.clone()), &Document::default()).document;
        assert_eq!(stored.entries.len(), 1, "{right}");
        let narrowed = file(with(entry, &json!({"only_on_mondays": true})));
        let changes = difference(&stored, &read(&narrowed, &stored), &NoDatabase).unwrap();
        let actions: Vec<_> = changes.iter().map(|change| change.describe().action).collect();
        assert_eq!(actions, ["revoke"], "{right}");
    }
}
