pub use super::scan::Relation;
