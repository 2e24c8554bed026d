//! Starting up, and keeping the connection's state in step with what PostgreSQL reports.

use super::{
    children, context, filters, leftovers, mirror_statement, own_work, pending, registry, settings,
    stamp, unsettled,
};
use crate::pg::callbacks::{self, Event};
use crate::pg::{allocator, privileges, report, restricted};

/// Called once, as the library is loaded.
pub fn start() {
    report::omit_backtraces();
    settings::define();
    callbacks::listen(on_event);
    privileges::watch();
    restricted::install();
}

fn on_event(event: &Event) {
    match event {
        Event::Invalidated(relation) => registry::invalidate(*relation),
        Event::RolledBack(subtransaction) => {
            stamp::roll_back(*subtransaction);
            context::forget();
            filters::forget();
            pending::roll_back();
            leftovers::roll_back(*subtransaction);
            unsettled::roll_back(*subtransaction);
            restricted::forget_since(*subtransaction);
        }
        Event::TransactionEnded => {
            stamp::end_transaction();
            context::forget();
            filters::forget();
            pending::end_transaction();
            own_work::end_transaction();
            leftovers::end_transaction();
            unsettled::end_transaction();
            mirror_statement::end_transaction();
            children::end_transaction();
            restricted::forget_since(0);
            allocator::end_transaction();
        }
    }
}
