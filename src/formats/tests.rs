//! Reading, writing and comparing documents in the native format.

use serde_json::{Value, json};

use super::*;
use crate::model::{Code, Ref, Result, Time};

pub struct NoDatabase;

impl Host for NoDatabase {
    fn canonical_row(&self, row: Ref) -> Result<Ref> {
        Ok(row)
    }

    fn checkpoint(&self) {}

    fn now(&self) -> Time {
        Time(1_800_000_000_000_000)
    }
}

fn read(mut value: Value, stored: &Document, prune: bool) -> Result<DesiredState> {
    value["version"] = 1.into();
    ImportFile::open(&value.to_string(), Format::PgRights, &NoDatabase)?.read(
        stored,
        prune,
        &NoDatabase,
    )
}

fn document(value: Value) -> Document {
    read(value, &Document::default(), false).unwrap().document
}

/// The action and target of each step that leads from `stored` to `desired`.
fn changes(stored: Value, desired: Value, prune: bool) -> Result<Vec<String>> {
    let stored = document(stored);
    let changes = difference(&stored, &read(desired, &stored, prune)?, &NoDatabase)?;
    let brief = |change: ImportStep| {
        let ReportRow { action, target, .. } = change.describe();
        format!("{action} {target}")
    };
    Ok(changes.into_iter().map(brief).collect())
}

fn pools(parents: &[(&str, &str)]) -> Value {
    let node = |(key, parent): &(&str, &str)| json!({"reference": format!("pool:{key}"), "parent": format!("pool:{parent}")});
    json!({"nodes": parents.iter().map(node).collect::<Value>()})
}

#[test]
fn mirrors_are_written_one_a_line_and_read_back() {
    let item = json!({"relation": "public.seats", "kind": "members", "arguments": {"member": "login"},
                      "dormant": [["group:1", "user:cy"]]});
    let mut document = Document::default();
    assert!(!document.write(&NoDatabase).contains("followed"));
    document.mirrors.push(serde_json::from_value(item).unwrap());
    let text = document.write(&NoDatabase);
    assert!(text.contains("\n    {\"relation\": \"public.seats\", \"kind\": \"members\""));
    let file = ImportFile::open(&text, Format::PgRights, &NoDatabase).unwrap();
    assert_eq!(file.mirrors(&NoDatabase), Ok(document.mirrors));
}

#[test]
fn writes_one_item_a_line_in_an_order_of_its_own() {
    let given = document(json!({
        "nodes": [{"reference": "user:10"}, {"reference": "pool:a", "private": false}, {"reference": "user:9"}],
        "entries": [
            {"target": "pool:a", "who": "everyone", "rights": {"write": {}}, "valid_to": "2027-01-01 01:00+01:00"},
            {"target": "pool:a", "who": "everyone", "rights": {"READ": {"objecttype_ids": ["7", "a"]}}}]}));
    let expected = r#"{
  "format": "pg_rights",
  "version": 1,
  "tables": [],
  "rights": [],
  "presets": [],
  "nodes": [
    {"reference": "user:9"},
    {"reference": "user:10"},
    {"reference": "pool:a", "private": false}
  ],
  "members": [],
  "links": [],
  "entries": [
    {"target": "pool:a", "who": "everyone", "rights": {"read": {"objecttype_ids": [7, "a"]}}},
    {"target": "pool:a", "who": "everyone", "rights": {"write": {}}, "valid_to": "2027-01-01T00:00:00Z"}
  ]
}"#;
    assert_eq!(given.write(&NoDatabase), expected);
}

#[test]
fn turns_a_tree_over_without_a_cycle_on_the_way() {
    let changes = changes(
        pools(&[("a", "/"), ("b", "a")]),
        pools(&[("a", "c"), ("b", "/"), ("c", "b")]),
        false,
    );
    assert_eq!(changes.unwrap(), ["move pool:b", "create pool:c", "move pool:a"]);
}

#[test]
fn refuses_a_cycle_that_runs_through_what_is_there() {
    let error = changes(pools(&[("a", "/"), ("b", "a")]), pools(&[("a", "b")]), false).unwrap_err();
    assert_eq!(error.code, Code::Violation);
}

#[test]
fn drops_from_the_leaves_up() {
    let changes = changes(pools(&[("a", "/"), ("b", "a"), ("c", "b")]), pools(&[("c", "/")]), true);
    assert_eq!(changes.unwrap(), ["move pool:c", "drop pool:b", "drop pool:a"]);
}

#[test]
fn what_is_left_unsaid_goes_only_by_pruning() {
    let stored = json!({"nodes": [{"reference": "pool:a", "private": true, "label": "A"}]});
    let desired = json!({"nodes": [{"reference": "pool:a"}]});
    assert!(changes(stored.clone(), desired.clone(), false).unwrap().is_empty());
    assert_eq!(changes(stored, desired, true).unwrap(), ["change pool:a", "change pool:a"]);
}

#[test]
fn owners_may_own_each_other() {
    let desired = json!({"nodes": [{"reference": "user:a", "owner": "group:g"}, {"reference": "group:g", "owner": "user:a"}]});
    assert_eq!(
        changes(json!({}), desired, false).unwrap(),
        ["create user:a", "create group:g", "change user:a"]
    );
}

#[test]
fn a_right_is_defined_after_what_it_implies() {
    let right = |name, implied| json!({"description": {"name": name, "implies": [implied]}, "realms": ["pool"]});
    let defining =
        |last| changes(json!({}), json!({"rights": [right("a", "b"), right("b", last)]}), false);
    assert_eq!(defining("read").unwrap(), ["define right b", "define right a"]);
    assert_eq!(defining("a").unwrap_err().code, Code::Violation);
}

#[test]
fn counts_entries_that_are_alike() {
    let entries = |count| json!({"entries": vec![json!({"target": "pool:/", "who": "everyone", "rights": {"read": {}}}); count]});
    assert_eq!(changes(entries(1), entries(2), false).unwrap(), ["grant pool:/"]);
    assert_eq!(changes(entries(2), entries(1), true).unwrap(), ["revoke pool:/"]);
    assert!(changes(entries(2), entries(1), false).unwrap().is_empty());
}
