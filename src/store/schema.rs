//! The extension's tables, indexes and functions, as `sql/install` makes them.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Oid};

use super::pg::catalogs;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Schema {
    pub node: Oid,
    pub node_by_ref: Oid,
    pub node_by_parent: Oid,
    pub node_by_owner: Oid,
    pub link: Oid,
    pub link_by_container: Oid,
    pub link_by_member: Oid,
    pub entry: Oid,
    pub entry_id: Oid,
    pub entry_by_id: Oid,
    pub entry_by_target: Oid,
    pub entry_by_who: Oid,
    pub entry_by_grantor: Oid,
    pub definition: Oid,
    pub definition_by_name: Oid,
    pub history: Oid,
    pub history_id: Oid,
    pub stamp: Oid,
    /// The functions.
    pub act_as: Oid,
    pub binding: Oid,
    pub before: Oid,
    pub statement: Oid,
    pub check: Oid,
    pub admits: Oid,
    pub candidates: Oid,
}

impl Schema {
    /// None unless the extension is there, whole.
    pub fn find() -> Option<Self> {
        let schema = catalogs::extension_schema(c"pg_rights", c"rights")?;
        let relation = |name: &CStr| catalogs::relation_id(schema, name);
        let function =
            |name: &CStr, arguments: &[Oid]| catalogs::function_id(schema, name, arguments);
        let (text, table, any) = (pg_sys::TEXTOID, pg_sys::REGCLASSOID, pg_sys::ANYOID);
        Some(Self {
            node: relation(c"_node")?,
            node_by_ref: relation(c"_node_by_ref")?,
            node_by_parent: relation(c"_node_by_parent")?,
            node_by_owner: relation(c"_node_by_owner")?,
            link: relation(c"_link")?,
            link_by_container: relation(c"_link_by_container")?,
            link_by_member: relation(c"_link_by_member")?,
            entry: relation(c"_entry")?,
            entry_id: relation(c"_entry_id")?,
            entry_by_id: relation(c"_entry_by_id")?,
            entry_by_target: relation(c"_entry_by_target")?,
            entry_by_who: relation(c"_entry_by_who")?,
            entry_by_grantor: relation(c"_entry_by_grantor")?,
            definition: relation(c"_definition")?,
            definition_by_name: relation(c"_definition_by_name")?,
            history: relation(c"_history")?,
            history_id: relation(c"_history_id")?,
            stamp: relation(c"_stamp")?,
            act_as: function(c"act_as", &[text, pg_sys::TEXTARRAYOID])?,
            binding: function(c"_binding", &[])?,
            before: function(c"_before", &[])?,
            statement: function(c"_statement", &[])?,
            check: function(c"_check", &[table, text, pg_sys::BOOLOID, text, any])?,
            admits: function(c"_admits", &[table, pg_sys::BOOLOID, any])?,
            candidates: function(c"_candidates", &[pg_sys::INTERNALOID, pg_sys::INT4OID])?,
        })
    }
}

/// Column numbers.
pub mod node {
    pub const REF: i16 = 1;
    pub const PARENT: i16 = 2;
    pub const PRIVATE: i16 = 3;
    pub const OWNER: i16 = 4;
    pub const LABEL: i16 = 5;
    pub const SETTINGS: i16 = 6;
}

pub mod link {
    pub const CONTAINER: i16 = 1;
    pub const MEMBER: i16 = 2;
}

pub mod entry {
    pub const ID: i16 = 1;
    pub const TARGET: i16 = 2;
    pub const WHO: i16 = 3;
    pub const RIGHTS: i16 = 4;
    pub const STICKY: i16 = 5;
    pub const ACTIVE: i16 = 6;
    pub const FROM: i16 = 7;
    pub const TO: i16 = 8;
    pub const TAGFILTER: i16 = 9;
    pub const PRESET: i16 = 10;
    pub const GRANTOR: i16 = 11;
}

pub mod definition {
    use crate::store::pg::scan::Cond;

    pub const KIND: i16 = 1;
    pub const NAME: i16 = 2;
    pub const BODY: i16 = 3;
    /// The kinds.
    pub const RIGHT: &str = "right";
    pub const PRESET: &str = "preset";
    pub const DEPTH: &str = "depth";

    /// What finds one definition.
    pub fn named<'a>(kind: &'a str, name: &'a str) -> [Cond<'a>; 2] {
        [Cond::Is(KIND, kind), Cond::Is(NAME, name)]
    }
}

pub mod stamp {
    pub const SCOPE: i16 = 1;
    pub const HIGH: i16 = 2;
    pub const LOW: i16 = 3;
}
