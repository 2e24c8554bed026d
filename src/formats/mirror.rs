//! A followed table, as an item of the section `followed`.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// One call of a `follow_` function. The SQL of the mirrors writes these, and checks their kinds and
/// arguments when it makes the calls.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mirror {
    /// The table, named with its schema.
    pub relation: String,
    /// The function's name, after `follow_`.
    pub kind: String,
    /// Those after the table, by name.
    pub arguments: Map<String, Value>,
    /// The rows that are not in effect, and that loading the table must not put into effect. Each is a
    /// container and its member, a collection and its former owner, or a collection that has no owner.
    pub dormant: Option<Vec<Vec<String>>>,
}
