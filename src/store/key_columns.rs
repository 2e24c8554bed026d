//! The columns of users' tables that name users, groups, pools or collections: those that are bound, and
//! those that are followed.

use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};

use super::binding::Binding;
use super::registry::{Registry, find_value};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Column, Key, Kind, Prefixes, Result};
use crate::pg::catalogs::{self, PendingDetach};
use crate::pg::key_type::ColumnType;
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;
use crate::pg::sql;

/// A column in one of its uses. If it is bound or followed in several ways, it has one of these for each.
#[derive(Clone)]
pub struct KeyColumn {
    pub table: Oid,
    pub name: String,
    pub column_type: ColumnType,
    prefix: String,
    pub used_as: ColumnUse,
}

#[derive(Clone)]
pub enum ColumnUse {
    Bound(Rc<Binding>, Column),
    Followed(FollowedColumn),
}

#[derive(Clone)]
pub struct FollowedColumn {
    /// Whether it is the `owner` of `rights.follow_collections`.
    pub is_collection_owner: bool,
    /// SQL that reads the row `t` as its mirror's item.
    pub item: String,
    /// SQL that tells whether the row `t` stands for anything in that mirror.
    pub counts: String,
}

impl KeyColumn {
    /// All that name nodes of that kind.
    pub fn all_naming(registry: &Registry, kind: &Kind) -> Result<Vec<Self>> {
        let mut columns = Vec::new();
        for binding in &registry.bindings {
            let naming =
                binding.table.columns.iter().filter(|it| it.names().as_ref() == Some(kind));
            columns.extend(naming.filter_map(|column| Self::bound(binding, *column)));
        }
        let followed = sql::query_as_superuser(
            "SELECT source::oid::text, column_name, options -> 'prefixes' ->> meaning,
                    (kind = 'collections' AND meaning = 'owner')::text,
                    rights._follow_expression(m, 't'), rights._follow_counts(m, 't')
             FROM rights._mirror m, jsonb_each_text(columns) followed (meaning, column_name)
             WHERE rights._follow_kind(m, meaning) = $1 ORDER BY source::text, name, meaning",
            &[kind.name().into()],
        )?;
        columns.extend(followed.into_iter().filter_map(Self::followed));
        Ok(columns)
    }

    fn bound(binding: &Rc<Binding>, column: Column) -> Option<Self> {
        Some(Self {
            table: binding.relation,
            name: binding.column_name(column)?,
            column_type: *binding.column_types.get(binding.position(column)?)?,
            prefix: binding.table.prefixes.get(column).unwrap_or_default().to_owned(),
            used_as: ColumnUse::Bound(binding.clone(), column),
        })
    }

    fn followed(row: Vec<String>) -> Option<Self> {
        let [table, name, prefix, is_owner, item, counts] = row.try_into().ok()?;
        let table = Oid::from(table.parse::<u32>().ok()?);
        let type_id = catalogs::column_type(table, catalogs::column_number(table, &name)?);
        let followed = FollowedColumn { is_collection_owner: is_owner == "true", item, counts };
        let used_as = ColumnUse::Followed(followed);
        Some(Self { table, name, column_type: ColumnType::of(type_id)?, prefix, used_as })
    }

    pub fn is_same_column(&self, other: &Self) -> bool {
        self.table == other.table && self.name == other.name
    }

    /// For messages: `column "owner" of public.docs`.
    pub fn describe(&self) -> String {
        format!("column \"{}\" of {}", self.name, sql::qualified(self.table))
    }

    /// The value that names `key` here. None if the key lacks the prefix, or the type has no such value.
    pub fn value(&self, key: &Key) -> Option<Key> {
        let value = match self.prefix.as_str() {
            "" => key.clone(),
            prefix => Prefixes::without(prefix, key)?,
        };
        self.column_type.key.can_hold(value.view()).then_some(value)
    }

    /// How many rows name `key` here. The table is read directly, so no policy applies.
    pub fn count(&self, snapshot: &Snapshot, key: &Key) -> usize {
        let mut count = 0;
        let _ = self.each_row(snapshot, key, &mut || {
            count += 1;
            CONTINUE
        });
        count
    }

    /// Whether any row names `key` here, in the latest state.
    pub fn names(&self, key: &Key) -> bool {
        self.each_row(&Snapshot::latest(), key, &mut || STOP).is_break()
    }

    fn each_row(&self, snapshot: &Snapshot, key: &Key, visit: &mut dyn FnMut() -> Flow) -> Flow {
        let Some(value) = self.value(key) else { return CONTINUE };
        for leaf in catalogs::partition_tree(self.table) {
            let detaches = PendingDetach::between(leaf, self.table);
            if catalogs::relation_kind(leaf) != pg_sys::RELKIND_RELATION
                || detaches.iter().any(|it| it.is_seen_by(snapshot))
            {
                continue;
            }
            let table = Relation::read(leaf);
            let Some(number) = catalogs::column_number(leaf, &self.name) else { continue };
            let index = table.index_on_column(number, self.column_type).filter(|it| !it.too_new);
            find_value(&table, index, snapshot, (number, self.column_type), &value, &mut |_| {
                visit()
            })?;
        }
        CONTINUE
    }
}
