//! Replacing one key by another in columns of users' tables.
//!
//! The rows get ordinary `UPDATE`s, so the application's triggers, constraints and foreign keys apply.
//! [`owner_code`] says as whom they run. A trigger or a rule can skip a row, or store another value. So
//! the rows are counted before and after, by reading the tables directly.

use pgrx::pg_sys::Oid;

use super::columns::has_value;
use crate::api::unfit_key::cannot_hold;
use crate::model::{Code, Error, Key, Ref, Result};
use crate::pg::key_type::KeyType;
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;
use crate::pg::sql::{self, identifier, literal};
use crate::pg::{catalogs, owner_code, report};
use crate::store::key_columns::{ColumnUse, KeyColumn};

/// A column in which some rows name the old key.
struct Rewrite<'a> {
    column: &'a KeyColumn,
    old_value: Key,
    new_value: Key,
    /// It cannot be assigned, but may follow from a column that is.
    is_generated: bool,
}

/// Makes the rows that name `from` in these columns name `to`. Their tables must be locked.
///
/// No array may have both keys, or its row would be counted twice. Backing is left to the caller.
pub fn replace_key(columns: &[&KeyColumn], from: &Ref, to: &Ref) -> Result<()> {
    let mut rewrites: Vec<Rewrite<'_>> = Vec::new();
    for &column in columns {
        check_snapshot_is_current(column, [from, to])?;
        let Some(old_value) = column.value(&from.key) else { continue };
        let is_listed = |it: &Rewrite<'_>| it.column.is_same_column(column);
        if !rewrites.iter().any(is_listed) && column.names(&from.key) {
            let new_value = column.value(&to.key).ok_or_else(|| unfit(column, from, to))?;
            let is_generated = catalogs::column_number(column.table, &column.name)
                .is_some_and(|number| catalogs::is_generated(column.table, number));
            rewrites.push(Rewrite { column, old_value, new_value, is_generated });
        }
    }
    let assigned: Vec<&Rewrite<'_>> = rewrites.iter().filter(|it| !it.is_generated).collect();
    let groups = in_groups(&assigned);
    owner_code::with_immediate_constraints(&groups.concat(), || {
        let count = |column: &KeyColumn, of: &Ref| column.count(&Snapshot::latest(), &of.key);
        let expected: Vec<usize> =
            rewrites.iter().map(|it| count(it.column, from) + count(it.column, to)).collect();
        for tables in &groups {
            let settings = [(c"pg_rights.collection_policy", "keep")];
            owner_code::update(tables, &settings, &statement(tables, &assigned))?;
        }
        for (rewrite, expected) in rewrites.iter().zip(expected) {
            if rewrite.column.names(&from.key) || count(rewrite.column, to) < expected {
                return Err(not_rewritten(rewrite.column, rewrite.is_generated, from, to));
            }
        }
        // A trigger may also have written the old key into a column that did not have it.
        match columns.iter().find(|it| it.names(&from.key)) {
            Some(column) => Err(not_rewritten(column, false, from, to)),
            None => Ok(()),
        }
    })
}

/// In a transaction that keeps one snapshot, an `UPDATE` would miss the rows that are newer.
fn check_snapshot_is_current(column: &KeyColumn, references: [&Ref; 2]) -> Result<()> {
    let Some(kept) = Snapshot::of_transaction() else { return Ok(()) };
    let differs =
        |it: &&Ref| column.count(&kept, &it.key) != column.count(&Snapshot::latest(), &it.key);
    if references.iter().any(differs) { Err(report::lost_race()) } else { Ok(()) }
}

/// The tables to update, by statement. If a foreign key joins two of the columns, neither can change
/// first, so their tables share a statement. That takes one owner.
fn in_groups(rewrites: &[&Rewrite<'_>]) -> Vec<Vec<Oid>> {
    let is_rewritten = |table: Oid, number: i16| {
        let name = catalogs::column_name(table, number);
        rewrites.iter().any(|it| it.column.table == table && Some(&it.column.name) == name.as_ref())
    };
    let points_to = |table: Oid, other: Oid| {
        catalogs::foreign_keys_of(table).iter().any(|foreign_key| {
            foreign_key.referenced_table == other
                && foreign_key.pairs.iter().any(|(own, _)| is_rewritten(table, *own))
        })
    };
    let are_joined = |one: Oid, other: Oid| {
        one == other
            || (points_to(one, other) || points_to(other, one))
                && Relation::read(one).owner() == Relation::read(other).owner()
    };
    let mut groups: Vec<Vec<Oid>> = Vec::new();
    for table in rewrites.iter().map(|it| it.column.table) {
        let (joined, apart): (Vec<_>, Vec<_>) =
            groups.into_iter().partition(|group| group.iter().any(|it| are_joined(table, *it)));
        let mut group = joined.concat();
        if !group.contains(&table) {
            group.push(table);
        }
        groups = apart;
        groups.push(group);
    }
    groups
}

fn statement(tables: &[Oid], rewrites: &[&Rewrite<'_>]) -> String {
    let mut updates: Vec<String> = tables.iter().map(|table| update(*table, rewrites)).collect();
    let last = updates.pop().unwrap_or_default();
    if updates.is_empty() {
        return last;
    }
    let named =
        updates.iter().enumerate().map(|(nth, update)| format!("update_{nth} AS ({update})"));
    format!("WITH {} {last}", Vec::from_iter(named).join(", "))
}

fn update(table: Oid, rewrites: &[&Rewrite<'_>]) -> String {
    let (mut assignments, mut conditions) = (Vec::new(), Vec::new());
    for Rewrite { column, old_value, new_value, .. } in
        rewrites.iter().filter(|it| it.column.table == table)
    {
        let (name, condition) = (identifier(&column.name), has_value(column, old_value));
        let [old, new] = [old_value, new_value].map(|value| literal(value.to_string()));
        let replaced = if column.column_type.array {
            let is_text = column.column_type.key == KeyType::Text;
            let collation = if is_text { " COLLATE pg_catalog.\"C\"" } else { "" };
            format!("pg_catalog.array_replace(t.{name}{collation}, {old}, {new})")
        } else {
            format!("CASE WHEN {condition} THEN {new} ELSE t.{name} END")
        };
        assignments.push(format!("{name} = {replaced}"));
        conditions.push(condition);
    }
    let (assignments, conditions) = (assignments.join(", "), conditions.join(" OR "));
    format!("UPDATE {} t SET {assignments} WHERE {conditions}", sql::qualified(table))
}

fn unfit(column: &KeyColumn, from: &Ref, to: &Ref) -> Error {
    let message = format!("{} cannot hold the key \"{}\"", column.describe(), to.key);
    let hint =
        format!("Choose a key that it can hold, or first update the rows that name {from} there.");
    let ColumnUse::Bound(binding, bound) = &column.used_as else {
        return Error::invalid(message).hint(hint);
    };
    let error = Error { message, ..cannot_hold(binding, *bound, &to.key) };
    // For these two types its own hint says more.
    match column.column_type.key {
        KeyType::Citext { .. } | KeyType::Enum(_) => error,
        _ => error.hint(hint),
    }
}

fn not_rewritten(column: &KeyColumn, is_generated: bool, from: &Ref, to: &Ref) -> Error {
    let message = format!("cannot replace {from} by {to} in {}", column.describe());
    let (detail, hint) = if is_generated {
        (
            "The column is generated.",
            "First change what those rows compute it from. Or make it an ordinary column, with ALTER TABLE ... DROP EXPRESSION, after which it follows its source no more.",
        )
    } else {
        (
            "A trigger or rule has skipped a row, or has written another value.",
            "Have it let this update pass, or disable it for the transaction.",
        )
    };
    Error::new(Code::InUse, message).detail(detail).hint(hint)
}
