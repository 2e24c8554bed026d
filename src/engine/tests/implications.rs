//! Rights that include other rights: implications, wildcards and `system.root`.

use super::prelude::*;
use crate::engine::models::search::{SearchMode, grant_paths};
use crate::flow::CONTINUE;

fn one_note() -> World {
    let mut world = World::default();
    world.protect("notes", Model::Realms, &[]);
    world.insert("notes:1");
    world
}

/// All that a grant of `rights` on an objecttype gives on a row.
fn given_by(rights: &str) -> String {
    let mut world = one_note();
    world.grant(rights, "objecttype:notes", "user:alice");
    world.rights_of("alice", "notes:1")
}

#[test]
fn delete_includes_write_which_includes_read() {
    assert_eq!(given_by("delete"), "delete read write");
    assert_eq!(given_by("write"), "read write");
    assert_eq!(given_by("read"), "read");
}

#[test]
fn acl_create_and_change_owner_include_nothing() {
    for right in ["acl", "create", "change_owner"] {
        assert_eq!(given_by(right), right);
    }
}

#[test]
fn each_bag_right_includes_the_one_before() {
    let mut world = World::default();
    world.create("pool:office");
    world.grant("bag_delete", "pool:office", "user:alice");
    world.grant("bag_write", "pool:office", "user:bob");
    world.grant("bag_acl", "pool:office", "user:carla");
    assert_eq!(world.rights_of("alice", "pool:office"), "bag_delete bag_read bag_write");
    assert_eq!(world.rights_of("bob", "pool:office"), "bag_read bag_write");
    assert_eq!(world.rights_of("carla", "pool:office"), "bag_acl");
}

#[test]
fn an_included_right_has_the_parameters_and_the_flag_of_the_one_that_includes_it() {
    let mut world = one_note();
    let thumb = json!({"versions": ["thumb"]});
    world.grant_with("asset_download", "notes:1", "user:alice", thumb.clone()).grantable();
    world.grant_with("asset_show", "notes:1", "user:bob", thumb.clone());
    let grantably = json!({"versions": ["thumb"], "_grantable": true});
    assert_eq!(world.effective("alice", "notes:1")["asset_show"], grantably);
    assert_eq!(world.effective("bob", "notes:1"), json!({"asset_show": thumb}));
}

#[test]
fn a_defined_right_includes_what_it_implies_and_what_that_includes() {
    let mut world = one_note();
    world.define_right(json!({"name": "annotate"}), &[Realm::Object], &["write"]);
    world.grant("annotate", "notes:1", "user:alice");
    world.grant("delete", "notes:1", "user:bob");
    assert_eq!(world.rights_of("alice", "notes:1"), "annotate read write");
    assert!(!world.can("bob", "annotate", "notes:1"));
}

#[test]
fn a_wildcard_gives_the_system_rights_that_start_with_it_now_or_later() {
    let mut world = World::default();
    world.grant("base.*", "system", "user:alice");
    world.define_right(json!({"name": "base.export"}), &[Realm::System], &[]);
    world.define_right(json!({"name": "basement.open"}), &[Realm::System], &[]);
    assert!(world.can("alice", "base.framework.object.view", "system"));
    assert!(world.can("alice", "base.export", "system"));
    assert!(!world.can("alice", "basement.open", "system"));
    assert!(!world.can("alice", "system.user", "system"));
}

#[test]
fn no_wildcard_gives_root() {
    let mut world = one_note();
    world.grant("system.*", "system", "user:alice");
    assert!(world.can("alice", "system.rightsmanagement", "system"));
    assert!(!world.can("alice", "system.root", "system"));
    assert_eq!(world.rights_of("alice", "notes:1"), "");
}

#[test]
fn root_holds_every_right_in_every_model() {
    let mut world = one_note();
    world.protect("folders", Model::Levels, &[]);
    world.protect("assets", Model::Gated, &[]);
    world.insert("folders:1");
    world.insert("assets:1");
    world.grant("system.root", "system", "user:alice");
    for row in ["notes:1", "folders:1", "assets:1"] {
        assert!(world.can("alice", "delete", row));
        assert!(!world.can("bob", "delete", row));
    }
    assert!(world.can("alice", "bag_acl", "pool:/"));
}

#[test]
fn root_holds_rights_grantably_and_with_any_parameters() {
    let mut world = one_note();
    world.grant("system.root", "system", "user:alice");
    let question = json!({"read": {"_grantable": true}, "upload_limit": {"max_bytes": 1_000_000}});
    assert!(world.allows("alice", question.clone(), "notes:1"));
    assert!(!world.allows("bob", question, "notes:1"));
    assert_eq!(world.effective("alice", "notes:1")["read"], json!({"_grantable": true}));
}

#[test]
fn the_grant_path_through_root_is_grantable_and_that_of_a_plain_entry_is_not() {
    let mut world = one_note();
    world.grant("system.root", "system", "user:alice");
    world.grant("read", "notes:1", "user:bob");
    let (note, mut found) = (world.target("notes:1"), Vec::new());
    let _ = grant_paths(&world, None, "read", &note, SearchMode::Now, &mut |path| {
        found.push((path.who.clone(), path.grant.grantable));
        CONTINUE
    });
    assert_eq!(found, [(reference("user:alice"), true), (reference("user:bob"), false)]);
}

#[test]
fn root_ends_with_its_entry() {
    let mut world = one_note();
    world.grant("system.root", "system", "user:alice").valid_to(NOW);
    assert!(world.can("alice", "read", "notes:1"));
    assert!(!world.at(NOW + 1).can("alice", "read", "notes:1"));
}
