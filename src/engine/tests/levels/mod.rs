//! The `levels` model, as docs/levels.md describes it.

mod inheritance;
mod parents;
mod propagation;
mod references;
mod visibility;
mod writes;

use super::prelude::*;

/// Three folders and two books, with no entries. A book can refer to an author, and there are two.
///
/// ```text
/// folders:library        folders:class
/// └─ folders:poetry      └─ books:2
///    └─ books:1
/// ```
pub fn library() -> World {
    let mut world = World::default();
    world.protect("folders", Model::Levels, &[Column::Visibility]).parent_table("folders");
    world.protect("authors", Model::Levels, &[]).refers_to("authors");
    world
        .protect("books", Model::Levels, &[Column::Visibility])
        .parent_table("folders")
        .refers_to("authors");
    world.insert("folders:library");
    world.insert("folders:poetry").under("library");
    world.insert("folders:class");
    world.insert("books:1").under("poetry");
    world.insert("books:2").under("class");
    world.insert("authors:1");
    world.insert("authors:2");
    world
}
