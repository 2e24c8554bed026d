//! What passes down trees and rows.

use crate::engine::memory::{RowBuilder, World};
use crate::model::{Column, Model};

#[test]
fn only_a_sticky_entry_passes_into_a_private_pool() {
    let mut world = World::default();
    world.protect("photos", Model::Realms, &[Column::Pool]);
    world.create("pool:office");
    world.create("pool:hr").under("pool:office").private();
    world.insert("photos:1").in_pool("hr");
    world.link("group:staff", "user:alice");
    world.grant("read", "pool:office", "group:staff").sticky();
    world.grant("read", "pool:office", "user:bob");
    assert!(world.can("alice", "read", "photos:1"));
    assert!(!world.can("bob", "read", "photos:1"));
}
