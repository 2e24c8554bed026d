//! [`Reader`]: the stored state as one snapshot sees it, read through the cache.
//!
//! | File | Holds |
//! |---|---|
//! | [`open`] | the reader itself: its snapshot, its part of the cache, and its count of work |
//! | [`scans`] | reading the extension's tables and the protected rows |
//! | [`facts`] | the engine's questions, each answered from the cache or else by one index scan |
//! | [`recording`] | noting which facts a filter rests on |
//! | [`principal_entries`] | reading the entries for one principal, or where they are |
//! | [`user_entries`] | answering a search from those, so that it need not read ACLs |
//! | [`bulk`] | reading everything in one pass, once single reads have cost as much |
//! | [`candidates`] | the rows of a table that a filter does not deny, for the filters of its child tables |
//! | [`stored_rows`] | whether a row that a caller passes is stored |
//! | [`definitions`] | the rights catalog and the presets |
//! | [`listings`] | what only changes and exports need |
//! | [`followed`] | what the followed tables hold |

mod bulk;
mod candidates;
mod definitions;
mod facts;
mod followed;
mod listings;
mod open;
mod principal_entries;
mod recording;
mod scans;
mod stored_rows;
mod user_entries;

pub use self::open::Reader;
