//! Letting GRANT and REVOKE name the extension's functions as an earlier release declared them.
//!
//! A dump spells out the arguments of each function that a user has granted or revoked. Without this,
//! the dump of an earlier release would fail to restore once such a function has got more arguments.

use crate::pg::call::Call;
use crate::pg::grant_command::{IfMissing, NamedFunction, resolve_missing_functions};

/// Each function that has got more arguments, with the number that a release gave it.
const RELEASED: [(&str, usize); 5] = [
    ("protect", 17),
    ("follow_users", 3),
    ("follow_groups", 3),
    ("follow_members", 4),
    ("follow_pools", 5),
];

/// `call` is that of the event trigger, at the start of any command.
pub fn accept(call: Call) {
    resolve_missing_functions(call, |NamedFunction { schema, name, argument_count }| {
        if schema != "rights" {
            IfMissing::Fail
        } else if RELEASED.contains(&(name, *argument_count)) {
            IfMissing::MatchByName
        } else if name.starts_with('_') {
            // Internal functions come and go. `ON ALL FUNCTIONS IN SCHEMA` puts them into dumps too.
            IfMissing::Skip
        } else {
            IfMissing::Fail
        }
    });
}
