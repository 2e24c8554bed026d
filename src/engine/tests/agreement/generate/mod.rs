//! Random worlds. They are small and use few names, so that entries, links and values often meet.
//!
//! They also hold what a superuser's writes, a restore or a changed binding can leave behind:
//! values that name nothing, cycles of rows, and entries on rows or objecttypes that take none.

mod generator;
mod models;

pub use self::generator::{Generator, TIMES, USERS};
pub use self::models::rights_to_ask;
