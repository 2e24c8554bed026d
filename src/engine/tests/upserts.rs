//! When an upsert may go on although its proposed row is refused.

use super::prelude::*;
use super::realms::office;
use crate::engine::models::upserts;

/// Ann proposes a photo for `pool:hr`, where she may create nothing.
fn may_meet(world: &World, met: Option<&str>, collection: Option<&str>) -> Result<()> {
    let refusal = may_insert(world, "ann", world.new_row("photos:9").in_pool("hr")).unwrap_err();
    let (met, entering) = (met.map(|it| world.stored_row(it)), collection.map(reference));
    world.as_user("ann", |actor| upserts::may_meet(actor, met, entering.as_ref(), &refusal))
}

#[test]
fn the_row_that_is_met_takes_write() {
    let mut world = office();
    world.grant("write", "photos:1", "user:ann");
    world.grant("read", "photos:2", "user:ann");
    assert_ok(may_meet(&world, Some("photos:1"), None));
    assert_lacks(may_meet(&world, Some("photos:2"), None), "write", "photos:2");
}

#[test]
fn a_hidden_row_gives_the_same_error_as_none() {
    let world = office();
    assert_lacks(may_meet(&world, None, None), "create", "pool:hr");
    assert_eq!(may_meet(&world, Some("photos:1"), None), may_meet(&world, None, None));
}

#[test]
fn a_collection_for_new_rows_must_be_one_that_the_user_may_choose() {
    let mut world = office();
    world.create("collection:inbox");
    world.grant("write", "photos:1", "user:ann");
    let in_inbox = |world: &World| may_meet(world, Some("photos:1"), Some("collection:inbox"));
    assert_lacks(in_inbox(&world), "create", "pool:hr");
    world.grant("create_in_collection", "collection:inbox", "user:ann");
    assert_ok(in_inbox(&world));
}
