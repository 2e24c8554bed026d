//! The `realms` model, as docs/model.md and docs/reference-rights.md describe it.

mod backing;
mod conditions;
mod contributed;
mod create_in;
mod guarded_tags;
mod inheritance;
mod inserts;
mod own_pool;
mod owner_rights;
mod owners;
mod parameters;
mod remedies;
mod shares;
mod sources;
mod tag_columns;
mod updates;
mod user_columns;

use super::prelude::*;

/// Four pools with one photo in each, and two notes, which are in no pool. No row has an owner, a
/// tag or a parent, and there are no entries.
///
/// ```text
/// pool:office            photos:1
/// ├─ pool:press          photos:2
/// └─ pool:hr (private)   photos:3
///    └─ pool:payroll     photos:4
/// ```
pub fn office() -> World {
    let mut world = World::default();
    let columns = [Column::Pool, Column::Owner, Column::OwnerGroup, Column::Tags];
    world.protect("photos", Model::Realms, &columns).parent_table("photos");
    world.protect("notes", Model::Realms, &[Column::Owner, Column::Tags]).parent_table("photos");
    world.create("pool:office");
    world.create("pool:press").under("pool:office");
    world.create("pool:hr").under("pool:office").private();
    world.create("pool:payroll").under("pool:hr");
    for tag in ["tag:draft", "tag:approved", "tag:secret"] {
        world.create(tag);
    }
    world.insert("photos:1").in_pool("office");
    world.insert("photos:2").in_pool("press");
    world.insert("photos:3").in_pool("hr");
    world.insert("photos:4").in_pool("payroll");
    world.insert("notes:1");
    world.insert("notes:2");
    world
}

/// Adds the table `media`, with pools and a type column. `media:1` is a film, `media:2` a song, and
/// `media:3` has a type that was never created. All are in `pool:office`.
pub fn add_media(world: &mut World) {
    world.protect("media", Model::Realms, &[Column::Pool, Column::Type]);
    world.create("objecttype:film").under("objecttype:media");
    world.create("objecttype:song").under("objecttype:media");
    for (row, objecttype) in [("media:1", "film"), ("media:2", "song"), ("media:3", "mime")] {
        world.insert(row).in_pool("office").of_type(objecttype);
    }
}
