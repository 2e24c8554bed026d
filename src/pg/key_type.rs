pub use super::value::{ColumnType, KeyType};
