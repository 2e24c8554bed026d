//! Handling the text of a document, whatever its format.

mod encoding;
mod limits;
mod spaced;
mod span;
mod validate;

pub use encoding::{Decoded, decode};
pub use limits::{check_export, check_size};
pub use spaced::to_spaced_json;
pub use span::JsonSpan;
