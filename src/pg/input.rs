pub use super::arguments::{LARGE_TREE, SMALL_TREE, ensure_room_for_json, parse_json, text};
