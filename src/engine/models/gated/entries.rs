//! What an entry on a `gated` objecttype may hold: only what DataGerry's format can express.

use crate::model::{Entry, Kind};

pub fn fault(entry: &Entry) -> Option<&'static str> {
    let is_timed = entry.from.is_some() || entry.to.is_some();
    if entry.who.kind != Kind::Group {
        Some("is for a group")
    } else if is_timed || entry.sticky || !entry.active || entry.preset.is_some() {
        Some("has permissions and nothing else")
    } else if entry.tagfilter.is_some() {
        Some("takes no tag filter")
    } else {
        None
    }
}
