//! The extension's tables, indexes and functions, as `sql/install` makes them.
//!
//! The library reads and writes those tables by column number, without SQL. So it first makes sure that
//! they are as it expects, and refuses to work otherwise.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Oid};

use crate::model::{Code, Error};
use crate::pg::lookup_memo::LookupMemo;
use crate::pg::report::raise;
use crate::pg::{catalogs, indexes};

/// The library works only with the schema of its own version.
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// One of the extension's indexes, by its schema and name. Its OID can change, since REINDEX
/// CONCURRENTLY gives it another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IndexName {
    schema: Oid,
    name: &'static CStr,
}

impl IndexName {
    /// The index's present OID. Its table must be locked first: REINDEX CONCURRENTLY then keeps this
    /// index up to date for as long as it is read.
    pub fn id(self) -> Oid {
        thread_local!(static IDS: LookupMemo<IndexName, Option<Oid>> = const { LookupMemo::new() });
        IDS.with(|ids| ids.get(self, || catalogs::relation_id(self.schema, self.name)))
            .unwrap_or_else(|| raise(&Schema::why_not_found()))
    }
}

/// The objects in the schema `rights` that the library uses. Each field has its object's name, without
/// the leading underscore. `entry_id` and `history_id` are sequences.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Schema {
    pub node: Oid,
    pub node_by_ref: IndexName,
    pub node_by_parent: IndexName,
    pub node_by_owner: IndexName,
    pub link: Oid,
    pub link_by_container: IndexName,
    pub link_by_member: IndexName,
    pub entry: Oid,
    pub entry_id: Oid,
    pub entry_by_id: IndexName,
    pub entry_by_target: IndexName,
    pub entry_by_who: IndexName,
    pub entry_by_grantor: IndexName,
    pub entry_by_preset: IndexName,
    pub acl_lock: Oid,
    pub acl_lock_by_target: IndexName,
    pub definition: Oid,
    pub definition_by_name: IndexName,
    pub history: Oid,
    pub history_id: Oid,
    pub stamp: Oid,
    pub stamp_by_xid: IndexName,

    // The rest are functions.
    pub act_as: Oid,
    pub binding: Oid,
    pub before: Oid,
    pub added: Oid,
    pub after: Oid,
    pub statement: Oid,
    pub changed: Oid,
    pub follow_trigger: Oid,
    pub check: Oid,
    pub check_conflict: Oid,
    pub admits: Oid,
    pub admits_row: Oid,
    pub admits_proposed: Oid,
    pub upsert_step: Oid,
    pub index_keys: Oid,
}

impl Schema {
    /// The function of the triggers that hold the mirrors' columns. Only DDL needs it.
    pub fn follow_trigger(&self) -> Option<Oid> {
        catalogs::function_id(self.node_by_ref.schema, c"_follow_trigger", &[])
    }

    /// None unless the extension is installed, unaltered, and of the library's version.
    pub fn find() -> Option<Self> {
        use pg_sys::{
            BOOLOID as FLAG, INT2OID as INT2, INT8OID as INT8, JSONOID as JSON, TEXTOID as TEXT,
            TIMESTAMPTZOID as TIME,
        };
        let schema = catalogs::extension_schema(c"pg_rights", c"rights")?;
        catalogs::extension_version(c"pg_rights").filter(|version| version == VERSION)?;
        let relation = |name: &CStr| catalogs::relation_id(schema, name);
        // Rows are read and written by column number, so another type there would crash the server.
        // Only dropped columns may follow the expected ones.
        let table = |name: &CStr, columns: &[Oid]| {
            relation(name).filter(|table| {
                let found = catalogs::column_types(*table);
                found
                    .strip_prefix(columns)
                    .is_some_and(|rest| rest.iter().all(|it| *it == Oid::INVALID))
            })
        };
        let index = |name: &'static CStr, table: &CStr, columns: &[i16]| {
            indexes::is_full_index(relation(name)?, relation(table)?, columns)
                .then_some(IndexName { schema, name })
        };
        let function =
            |name: &CStr, arguments: &[Oid]| catalogs::function_id(schema, name, arguments);
        let (class, any) = (pg_sys::REGCLASSOID, pg_sys::ANYOID);
        let (internal, row) = (pg_sys::INTERNALOID, pg_sys::ANYELEMENTOID);
        Some(Self {
            node: table(c"_node", &[TEXT, TEXT, FLAG, TEXT, TEXT, JSON])?,
            node_by_ref: index(c"_node_by_ref", c"_node", &[node::REF])?,
            node_by_parent: index(c"_node_by_parent", c"_node", &[node::PARENT])?,
            node_by_owner: index(c"_node_by_owner", c"_node", &[node::OWNER])?,
            link: table(c"_link", &[TEXT, TEXT])?,
            link_by_container: index(
                c"_link_by_container",
                c"_link",
                &[link::CONTAINER, link::MEMBER],
            )?,
            link_by_member: index(c"_link_by_member", c"_link", &[link::MEMBER])?,
            entry: table(
                c"_entry",
                &[INT8, TEXT, TEXT, JSON, FLAG, FLAG, TIME, TIME, JSON, TEXT, TEXT, TEXT],
            )?,
            entry_id: relation(c"_entry_id")?,
            entry_by_id: index(c"_entry_by_id", c"_entry", &[entry::ID])?,
            entry_by_target: index(c"_entry_by_target", c"_entry", &[entry::TARGET, entry::WHO])?,
            entry_by_who: index(c"_entry_by_who", c"_entry", &[entry::WHO, entry::TARGET])?,
            entry_by_grantor: index(c"_entry_by_grantor", c"_entry", &[entry::GRANTOR])?,
            entry_by_preset: index(c"_entry_by_preset", c"_entry", &[entry::PRESET])?,
            acl_lock: table(c"_acl_lock", &[TEXT])?,
            acl_lock_by_target: index(c"_acl_lock_by_target", c"_acl_lock", &[acl_lock::TARGET])?,
            definition: table(c"_definition", &[TEXT, TEXT, JSON])?,
            definition_by_name: index(
                c"_definition_by_name",
                c"_definition",
                &[definition::KIND, definition::NAME],
            )?,
            history: table(c"_history", &[INT8, TIME, TEXT, TEXT, TEXT, TEXT, JSON, JSON])?,
            history_id: relation(c"_history_id")?,
            stamp: table(c"_stamp", &[INT2, INT8, INT8, pg_sys::BYTEAOID])?,
            stamp_by_xid: index(c"_stamp_by_xid", c"_stamp", &[stamp::XID])?,
            act_as: function(c"act_as", &[TEXT, pg_sys::TEXTARRAYOID])?,
            binding: function(c"_binding", &[])?,
            before: function(c"_before", &[])?,
            added: function(c"_added", &[])?,
            after: function(c"_after", &[])?,
            statement: function(c"_statement", &[])?,
            changed: function(c"_changed", &[])?,
            follow_trigger: function(c"_follow_trigger", &[])?,
            check: function(c"_check", &[class, TEXT, FLAG, TEXT, any])?,
            check_conflict: function(c"_check_conflict", &[class, any])?,
            admits: function(c"_admits", &[class, FLAG, any])?,
            admits_row: function(c"_admits_row", &[FLAG, row])?,
            admits_proposed: function(c"_admits_proposed", &[internal, row, pg_sys::OIDOID, any])?,
            upsert_step: function(c"_upsert_step", &[internal, pg_sys::INT4OID, class])?,
            index_keys: function(c"_index_keys", &[internal, pg_sys::INT4OID])?,
        })
    }

    /// The error for a schema that [`Self::find`] does not find.
    pub fn why_not_found() -> Error {
        match catalogs::extension_version(c"pg_rights") {
            Some(stored) if stored != VERSION => Error::new(
                Code::State,
                format!("this database has pg_rights {stored}, but the library is that of {VERSION}"),
            )
            .detail("Until the two agree, protected tables are closed and rights cannot be changed.")
            .hint("If the library is the newer, run ALTER EXTENSION pg_rights UPDATE in this database, or on its primary. Otherwise install the newer files, and connect again."),
            _ => Error::new(Code::State, "the schema \"rights\" of pg_rights is missing or has been altered")
                .hint("Its tables may get more indexes and triggers. Undo any other change to their columns, indexes or names."),
        }
    }

    /// The four *tables of rights*: those that checks read, and that are replicated to subscribers.
    pub fn tables_of_rights(&self) -> [Oid; 4] {
        [self.node, self.link, self.entry, self.definition]
    }
}

/// The column numbers of `rights._node`. The modules below are for the other tables.
pub mod node {
    pub const REF: i16 = 1;
    pub const PARENT: i16 = 2;
    pub const PRIVATE: i16 = 3;
    pub const OWNER: i16 = 4;
    pub const LABEL: i16 = 5;
    pub const SETTINGS: i16 = 6;
}

pub mod link {
    use crate::pg::scan_key::ScanKey;

    pub const CONTAINER: i16 = 1;
    pub const MEMBER: i16 = 2;

    /// The scan keys that find one link.
    pub fn between<'a>(container: &'a str, member: &'a str) -> [ScanKey<'a>; 2] {
        [ScanKey::TextEq(CONTAINER, container), ScanKey::TextEq(MEMBER, member)]
    }
}

pub mod entry {
    use pgrx::pg_sys::Oid;

    use crate::model::KeyView;
    use crate::pg::key_type::KeyType;
    use crate::pg::scan_key::ScanKey;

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
    pub const SOURCE: i16 = 12;

    /// The scan key that finds one entry.
    pub fn with_id(id: i64) -> ScanKey<'static> {
        ScanKey::KeyEq(ID, KeyView::Int(id), KeyType::Int8, Oid::INVALID)
    }
}

pub mod acl_lock {
    use crate::pg::scan_key::ScanKey;

    pub const TARGET: i16 = 1;

    /// The scan keys that find the marks on one ACL.
    pub fn of(target: &str) -> [ScanKey<'_>; 1] {
        [ScanKey::TextEq(TARGET, target)]
    }
}

pub mod definition {
    use crate::pg::scan_key::ScanKey;

    pub const KIND: i16 = 1;
    pub const NAME: i16 = 2;
    pub const BODY: i16 = 3;

    // The values of the column `KIND`.
    pub const RIGHT: &str = "right";
    pub const PRESET: &str = "preset";
    pub const DEPTH: &str = "depth";
    pub const ORPHAN: &str = "orphan";
    pub const REQUIREMENT: &str = "requirement";
    /// In the order of the index.
    pub const KINDS: [&str; 5] = [DEPTH, ORPHAN, PRESET, REQUIREMENT, RIGHT];

    /// The scan keys that find one definition.
    pub fn named<'a>(kind: &'a str, name: &'a str) -> [ScanKey<'a>; 2] {
        [ScanKey::TextEq(KIND, kind), ScanKey::TextEq(NAME, name)]
    }
}

pub mod history {
    pub const AT: i16 = 2;
}

pub mod stamp {
    pub const KIND: i16 = 1;
    pub const XID: i16 = 2;
    pub const DETAIL: i16 = 3;
    pub const FACTS: i16 = 4;
}
