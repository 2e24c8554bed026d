pub use super::scan::Tuple;
