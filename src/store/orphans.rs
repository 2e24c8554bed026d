//! The records of orphans: rows of `rights.follow_grants` whose target or principal has gone.
//!
//! Without its record, an orphan would get a new entry when its table is loaded again, and give rights
//! to a later holder of its key. So the records are in `rights._definition`, which subscribers take too.
//! A record's name is the JSON array `[source, target, who, id]`, and its body `[gone, would_give]`.
//! No check reads them, so their writes are neither stamped nor recorded in the history.

use serde_json::json;

use super::codec;
use crate::model::followed::{Gone, Orphan, Pair};
use crate::model::{Ref, json};

pub(super) fn name(orphan: &Orphan) -> String {
    let Pair { source, target, who } = &orphan.pair;
    json!([source, target, who, orphan.id]).to_string()
}

pub(super) fn body(orphan: &Orphan) -> String {
    json!([orphan.gone, orphan.would_give]).to_string()
}

pub(super) fn read(name: &str, body: &str) -> Orphan {
    let (source, target, who, id): (String, Ref, Ref, i64) = codec::parse(name);
    let (gone, would_give): (Gone, bool) = codec::parse(body);
    Orphan { id, pair: Pair { source: source.into(), target, who }, gone, would_give }
}

pub(super) fn items_of(pair: &Pair) -> [String; 3] {
    [pair.source.to_string(), pair.target.to_string(), pair.who.to_string()]
}

/// The texts between which all names sort that begin with these items.
pub(super) fn names_from(items: &[String]) -> (String, String) {
    if items.is_empty() {
        return ("[".into(), "]".into());
    }
    let mut start = json::write(&items).to_string();
    start.pop();
    // The hyphen is the character after the comma.
    (format!("{start},"), format!("{start}-"))
}
