pub use super::trigger::DdlEvent;
