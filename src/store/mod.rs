//! Reads and writes the extension's tables, and keeps the cache in step with the snapshot.

pub mod acl_length;
pub mod binding;
mod cache;
pub mod checker;
pub mod children;
mod codec;
pub mod context;
mod context_key;
pub mod identity;
mod in_place;
mod locks;
pub mod pending;
mod protected;
mod reader;
pub mod registry;
mod rows;
pub mod schema;
pub mod settings;
pub mod stamp;
mod write;

pub use self::reader::Reader;
pub use self::write::Writer;
use crate::pg::callbacks::{self, Event};
use crate::pg::{allocator, report, restricted};

/// Called once, as the library is loaded.
pub fn start() {
    report::omit_backtraces();
    settings::define();
    callbacks::listen(on_event);
    restricted::install();
}

fn on_event(event: &Event) {
    match event {
        Event::Invalidated(relation) => registry::invalidate(*relation),
        Event::RolledBack(subtransaction) => {
            stamp::roll_back(*subtransaction);
            context::forget();
            pending::unwind(false);
            restricted::forget_since(*subtransaction);
        }
        Event::TransactionEnded => {
            stamp::end_transaction();
            context::forget();
            pending::unwind(true);
            children::forget();
            restricted::forget_since(0);
            allocator::end_transaction();
        }
    }
}
