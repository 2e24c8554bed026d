pub use super::backend::{statement_time, time_from, timestamp_from};
