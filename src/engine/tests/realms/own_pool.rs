//! Writing a row that is its own pool.

use std::rc::Rc;

use super::office;
use crate::engine::models::realms::own_pool::{self, OwnPool};
use crate::engine::tests::prelude::*;

fn placed(row: &Row, parent: &str, private: bool) -> OwnPool {
    let pool = reference(&format!("pool:{}", row.pool.as_ref().unwrap()));
    OwnPool { pool, parent: reference(parent), private }
}

/// Alice inserts a photo that is the pool `key`.
fn insert(world: &World, key: &str, parent: &str, private: bool) -> Result<Readability> {
    let row = world.new_row("photos:9").in_pool(key);
    let own = placed(&row, parent, private);
    world.as_user("alice", |actor| own_pool::may_insert(actor, Rc::new(row), &own))
}

/// Alice renames the pool of `photos:2`, which is under `pool:office`.
fn rename(world: &World, change: impl FnOnce(Row) -> Row) -> Result<Readability> {
    let old = world.stored_row("photos:2");
    let new = change(old.clone().in_pool("news"));
    let own = placed(&new, "pool:office", false);
    world.as_user("alice", |actor| own_pool::may_rename(actor, Rc::new(old), Rc::new(new), &own))
}

#[test]
fn an_insert_asks_create_of_the_parent_pool() {
    let mut world = office();
    world.grant("create", "pool:office", "user:alice");
    assert_ok(insert(&world, "new", "pool:press", false));
    assert_ok(insert(&world, "new", "pool:press", true));
    assert_lacks(insert(&world, "new", "pool:hr", false), "create", "pool:hr");
    assert_lacks(insert(&world, "new", "pool:missing", false), "create", "pool:missing");
    assert_lacks(insert(&world, "new", "pool:/", false), "create", "pool:/");
    world.grant("create", "pool:/", "user:alice");
    assert_ok(insert(&world, "new", "pool:/", false));
}

#[test]
fn a_pool_that_has_the_key_authorizes_nothing() {
    let mut world = office();
    world.grant("create", "pool:hr", "user:alice");
    for parent in ["pool:office", "pool:hr", "pool:payroll"] {
        assert_lacks(insert(&world, "hr", parent, false), "create", parent);
    }
}

#[test]
fn the_writer_reads_the_row_by_what_its_pool_will_inherit() {
    let mut world = office();
    world.grant("create", "pool:office", "user:alice");
    assert_eq!(insert(&world, "new", "pool:office", false), Ok(ByStoredRights));
    world.grant("read", "pool:office", "user:alice");
    assert_eq!(insert(&world, "new", "pool:office", false), Ok(AfterWrite));
    assert_eq!(insert(&world, "new", "pool:office", true), Ok(ByStoredRights));
    world.grant("read", "pool:/", "user:alice").sticky();
    assert_eq!(insert(&world, "new", "pool:office", true), Ok(AfterWrite));
}

#[test]
fn a_key_that_rows_name_already_takes_rights_management() {
    let mut world = office();
    world.insert("photos:5").in_pool("lost");
    world.grant("create", "pool:office", "user:alice");
    assert_lacks_management(insert(&world, "lost", "pool:office", false));
    world.grant("system.rightsmanagement", "system", "user:alice");
    assert_ok(insert(&world, "lost", "pool:office", false));
}

#[test]
fn a_new_key_takes_acl_and_create_in_the_parent_but_no_link() {
    let mut world = office();
    world.grant("write, create", "pool:press", "user:alice");
    assert_lacks(rename(&world, |row| row), "acl", "photos:2");
    world.grant("acl", "pool:press", "user:alice");
    assert_lacks(rename(&world, |row| row), "create", "pool:office");
    world.grant("create", "pool:office", "user:alice");
    assert_eq!(rename(&world, |row| row), Ok(AfterWrite));
    assert_lacks(rename(&world, |row| row.owned_by("alice")), "change_owner", "photos:2");
}

#[test]
fn a_checked_mirror_makes_a_pool_that_only_its_own_row_names() {
    let mut world = office();
    world.grant("bag_create", "pool:office", "user:alice");
    world.insert("photos:9").in_pool("new");
    let create = |parent: &str, own_pools: &[Rc<str>]| {
        let (pool, parent) = (reference("pool:new"), reference(parent));
        world.as_user("alice", |actor| actor.may_create_pool_of_row(&pool, &parent, own_pools))
    };
    assert_ok(create("pool:office", &["photos".into()]));
    assert_lacks(create("pool:hr", &["photos".into()]), "bag_create", "pool:hr");
    assert_lacks_management(create("pool:office", &["notes".into()]));
}
