pub use super::backend::{command, ensure_writable, next_command, subtransaction};
pub use super::snapshot::own_transaction as id;
