//! What the worlds of all models have: users and groups, tables, rows, and the options of entries.

use std::ops::RangeInclusive;
use std::rc::Rc;

use fastrand::Rng;

use crate::engine::filter::Limits;
use crate::engine::memory::EntryBuilder;
use crate::engine::models;
use crate::engine::tests::prelude::*;
use crate::model::{Child, Key, Kind, Table, TagColumnKind};

/// In alphabetical order, as `who_can` returns them.
pub const USERS: [&str; 3] = ["ada", "ben", "cy"];
const GROUPS: [&str; 3] = ["g0", "g1", "g2"];
pub(super) const TABLES: [&str; 3] = ["a", "b", "c"];
/// Each table has rows with these keys. They are of all three forms of [`Key`].
const KEYS: [&str; 5] = ["1", "2", "70000", "x", "0a1b2c3d-0000-4000-8000-00000000000f"];
/// The keys of the pools, of the collections and of the tags.
pub(super) const NODES: [&str; 5] = ["0", "1", "2", "n3", "n4"];
/// Lists of rights that a binding gives by a column.
const COLUMN_RIGHTS: [&[&str]; 5] = [&[], &["read"], &["delete"], &["write", "acl"], &["annotate"]];
const TAG_COLUMNS: [(&str, TagColumnKind); 3] = [
    ("live", TagColumnKind::Boolean),
    ("gone", TagColumnKind::NotNull),
    ("state", TagColumnKind::Value),
];
/// The tags that those give after a table's name, and one that they reserve and never give.
pub(super) const COLUMN_TAGS: [&str; 6] = ["live", "gone", "state", "state=1", "state=x", "live=1"];
/// No row and no node has this key.
const UNKNOWN: &str = "404";
/// All entries start and end within these times.
pub const TIMES: RangeInclusive<i64> = NOW - 4..=NOW + 4;

pub struct Generator {
    pub(super) rng: Rng,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed) }
    }

    pub(super) fn one_in(&mut self, times: u32) -> bool {
        self.rng.u32(..times) == 0
    }

    pub(super) fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())]
    }

    /// A reference of that kind, with one of these keys.
    pub(super) fn one_of(&mut self, kind: &str, keys: &[&str]) -> String {
        format!("{kind}:{}", self.pick(keys))
    }

    pub(super) fn group(&mut self) -> String {
        self.one_of("group", &GROUPS)
    }

    pub(super) fn principal(&mut self) -> String {
        match self.rng.u32(..10) {
            0 => self.pick(&["everyone", "authenticated", "anonymous"]).into(),
            1..4 => self.group(),
            _ => self.one_of("user", &USERS),
        }
    }

    /// A stored row.
    pub(super) fn row(&mut self) -> String {
        let table = self.pick(&TABLES);
        self.one_of(table, &KEYS)
    }

    /// The key of a table's own objecttype, or of one of the two that each table has under it.
    pub(super) fn objecttype(&mut self) -> String {
        format!("{}{}", self.pick(&TABLES), self.pick(&["", "", "0", "1"]))
    }

    /// The key of a tag. It is one that a tag column may give as often as not.
    pub(super) fn tag(&mut self) -> String {
        if self.rng.bool() {
            return self.pick(&NODES).into();
        }
        format!("{}.{}", self.pick(&TABLES), self.pick(&COLUMN_TAGS))
    }

    pub fn small_limits(&mut self) -> Limits {
        Limits { work: self.rng.usize(..40), containers: self.rng.usize(..8) }
    }

    /// Sometimes makes an entry sticky, inactive or limited in time.
    pub(super) fn with_options<'a>(&mut self, mut entry: EntryBuilder<'a>) -> EntryBuilder<'a> {
        if self.one_in(4) {
            entry = entry.sticky();
        }
        match self.rng.u32(..16) {
            0 => entry.inactive(),
            1 | 2 => entry.valid_from(self.rng.i64(NOW - 3..=NOW + 3)),
            3 | 4 => entry.valid_to(self.rng.i64(NOW - 3..=NOW + 3)),
            _ => entry,
        }
    }

    pub(super) fn add_principals(&mut self, world: &mut World) {
        for (position, group) in GROUPS.into_iter().enumerate() {
            world.create(&format!("group:{group}"));
            if position > 0 && self.one_in(3) {
                world.link(&self.one_of("group", &GROUPS[..position]), &format!("group:{group}"));
            }
        }
        for user in USERS.map(|user| format!("user:{user}")) {
            world.create(&user);
            for _ in 0..self.rng.u32(..3) {
                world.link(&self.group(), &user);
            }
        }
        if self.one_in(6) {
            self.with_options(world.grant("system.root", "system", "user:cy"));
        }
    }

    /// Adds the tables with their objecttypes and rows. Each binds some of the columns that its model
    /// has, in any order.
    pub(super) fn add_tables(&mut self, world: &mut World, model: Model) {
        use Column::{Owner, OwnerGroup, Parent, Pool, Refers, Tags, Type, Visibility};
        let uses_column = models::features(model).uses_column;
        for name in TABLES {
            let mut columns = vec![Pool, Owner, OwnerGroup, Tags, Type, Visibility];
            columns.retain(|column| uses_column(*column) && self.rng.bool());
            columns.push(Column::Referenced(0));
            self.rng.shuffle(&mut columns);
            let mut table = world.protect(name, model, &columns);
            for column in columns {
                table = table.with_prefix(column, self.prefix(name, column));
            }
            if uses_column(Parent) && !self.one_in(4) {
                table = table.parent_table(self.pick(&TABLES));
            }
            for nth in 0..2 {
                if uses_column(Refers(nth)) && self.one_in(3) {
                    table = table.refers_to(self.pick(&TABLES));
                }
            }
            if uses_column(Owner) && self.one_in(3) {
                table = table.with_owner_rights(self.pick(&COLUMN_RIGHTS));
            }
            for name in ["assignee", "watchers[]"] {
                if uses_column(Column::User(0)) && self.one_in(3) {
                    table = table.with_user_column(name, self.pick(&COLUMN_RIGHTS));
                }
            }
            for column in [Column::User(0), Column::User(1)] {
                table = table.with_prefix(column, self.prefix(name, column));
            }
            for (name, kind) in TAG_COLUMNS {
                if uses_column(Column::Tag(0)) && self.rng.bool() {
                    table = table.with_tag_column(name, kind);
                }
            }
            if self.one_in(8) {
                table.without_object_acl();
            }
            for nth in 0..2 {
                world
                    .create(&format!("objecttype:{name}{nth}"))
                    .under(&format!("objecttype:{name}"));
            }
            self.add_rows(world, name);
        }
    }

    /// Adds child tables with their rows. Each points into tables that were added before it.
    pub(super) fn add_child_tables(&mut self, world: &mut World, rights: &[&'static str]) {
        const KEY: &[Column] = &[Column::Key];
        const KEY_AND_MORE: &[Column] = &[Column::Referenced(0), Column::Key];
        let mut earlier = TABLES.to_vec();
        for name in ["d", "e", "f"] {
            let [parent, other] = [(); 2].map(|()| {
                let table = self.pick(&earlier);
                (table, if TABLES.contains(&table) && self.one_in(3) { KEY_AND_MORE } else { KEY })
            });
            let to_read = if self.one_in(3) { self.pick(rights) } else { "read" };
            let mut right = || if self.one_in(6) { "" } else { self.pick(rights) };
            let taken = [to_read, right(), right(), right()];
            let mut table = world.protect_child(name, parent.0, parent.1).taking(taken);
            if self.rng.bool() {
                table = table
                    .with_author()
                    .with_prefix(Column::Author, self.prefix(name, Column::Author));
            }
            if self.one_in(3) {
                table.also_read(other.0, other.1);
            }
            for row in KEYS.map(|key| format!("{name}:{key}")) {
                world.store(self.with_random_values(world.new_row(&row)));
            }
            earlier.push(name);
        }
    }

    /// Usually none. Otherwise it is how some of the keys begin that the column could name.
    fn prefix(&mut self, table: &'static str, column: Column) -> &'static str {
        match column.names().filter(|_| self.one_in(3)) {
            Some(Kind::User) => &self.pick(&USERS)[..1],
            Some(Kind::Group) => "g",
            Some(Kind::Objecttype) => table,
            Some(_) => "n",
            None => "",
        }
    }

    fn add_rows(&mut self, world: &mut World, table: &str) {
        for row in KEYS.map(|key| format!("{table}:{key}")) {
            world.store(self.with_random_values(world.new_row(&row)));
            if self.one_in(7) {
                world.alter(&row).private();
            }
        }
    }

    /// A table's stored rows, each of them with other values too, and one that is not stored.
    pub fn rows_to_ask(&mut self, world: &World, table: &Rc<Table>) -> Vec<Rc<Row>> {
        let mut rows: Vec<_> = world.rows_of(table).cloned().collect();
        for key in KEYS.into_iter().chain([UNKNOWN]) {
            rows.push(self.with_random_values(Row::new(table.clone(), Key::new(key))).into());
        }
        rows
    }

    fn with_random_values(&mut self, mut row: Row) -> Row {
        let table = row.table.clone();
        for &column in &table.columns[1..] {
            let values = match column {
                Column::Tags => self.rng.u32(..4),
                Column::Owner | Column::OwnerGroup => self.rng.u32(..2),
                Column::User(_) => self.rng.u32(..3),
                _ => u32::from(!self.one_in(5)),
            };
            for _ in 0..values {
                // A key that lacks the prefix is stored whole. The row must then not name it.
                let (key, prefix) = (self.value(&table, column), table.prefixes.get(column));
                row = row.with(column, key.strip_prefix(prefix.unwrap_or("")).unwrap_or(&key));
            }
        }
        row
    }

    fn value(&mut self, table: &Table, column: Column) -> String {
        match column {
            _ if self.one_in(10) => self.pick(&[UNKNOWN, "/"]).into(),
            Column::Key | Column::Parent | Column::Refers(_) => self.pick(&KEYS).into(),
            Column::Pool => self.pick(&NODES).into(),
            Column::Tags => self.tag(),
            Column::Tag(_) => self.pick(&["0", "1", "1", "x"]).into(),
            // The second referenced column is the same in all rows, as a tenant is.
            Column::Referenced(_) => "t".into(),
            Column::ForeignKey(_) => {
                let mut pairs =
                    table.child.iter().flat_map(Child::foreign_keys).flat_map(|it| &it.pairs);
                let (_, referenced) = pairs.find(|(own, _)| *own == column).unwrap();
                self.value(table, *referenced)
            }
            Column::Owner | Column::Author | Column::User(_) => self.pick(&USERS).into(),
            Column::OwnerGroup => self.pick(&GROUPS).into(),
            Column::Type if self.one_in(5) => self.objecttype(),
            Column::Type => format!("{}{}", table.name, self.rng.u32(..2)),
            Column::Visibility => self.pick(&["public", "domain", "private"]).into(),
        }
    }
}
