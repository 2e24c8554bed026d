//! Reads and writes the extension's tables, and keeps the cache in step with the snapshot.

pub mod acl_length;
pub mod binding;
mod cache;
pub mod checker;
pub mod children;
mod codec;
pub mod identity;
mod locks;
pub mod pending;
pub mod pg;
pub mod protected;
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
    pg::report::omit_backtraces();
    settings::define();
    backend::listen();
    pg::restricted::install();
}

fn hear(event: &Event) {
    match event {
        Event::Invalidated(relation) => registry::invalidate(*relation),
        Event::RolledBack(subtransaction) => {
            stamp::roll_back(*subtransaction);
            checker::forget();
            pending::unwind(false);
            pg::restricted::forget_since(*subtransaction);
        }
        Event::TransactionEnded => {
            stamp::end_transaction();
            checker::forget();
            pending::unwind(true);
            children::forget();
            pg::restricted::forget_since(0);
            pg::allocator::start_over();
        }
    }
}
