pub use super::backend::{Event, listen};
