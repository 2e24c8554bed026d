//! What an entry on a `gated` objecttype may hold: only what DataGerry's format can express.

use crate::model::entry::Fault;
use crate::model::{Entry, Kind};

pub fn fault(entry: &Entry) -> Option<Fault> {
    let is_timed = entry.from.is_some() || entry.to.is_some();
    if entry.who.kind != Kind::Group {
        Some(Fault::new(
            "is for a group",
            "Put the users in a group with rights.link, and grant to that.",
        ))
    } else if is_timed || entry.sticky || !entry.active || entry.preset.is_some() {
        Some(Fault::new(
            "has permissions and nothing else",
            "Leave out the times, sticky, active and the preset. The grant of the system right can have them.",
        ))
    } else if entry.tagfilter.is_some() {
        Some(Fault::tag_filter())
    } else {
        None
    }
}
