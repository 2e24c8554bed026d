//! Reads and writes the extension's tables, and keeps the cache in step with the snapshot.

pub mod binding;
mod cache;
pub mod checker;
mod codec;
pub mod identity;
mod locks;
pub mod pending;
pub mod pg;
pub mod registry;
mod rows;
pub mod schema;
pub mod settings;
pub mod stamp;
mod view;
mod write;

use self::pg::backend::{self, Event};
pub use self::pg::report::{notice, raising, warning};
pub use self::view::View;
pub use self::write::Writer;

/// Called once, as the library is loaded.
pub fn start() {
    settings::define();
    backend::listen();
}

fn hear(event: &Event) {
    match event {
        Event::Invalidated(relation) => registry::invalidate(*relation),
        Event::TransactionEnded | Event::RolledBack => {
            stamp::unwind(matches!(event, Event::TransactionEnded));
            write::forget_counts();
            checker::forget();
            pending::unwind(matches!(event, Event::TransactionEnded));
        }
    }
}
