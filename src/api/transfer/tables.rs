//! The tables of a document. One that is not protected becomes so; no binding is ever changed.

use pgrx::pg_sys::Oid;

use super::{Line, present};
use crate::formats::{Host, Protection, Skipped};
use crate::model::{Result, json};
use crate::pg::sql;
use crate::store::registry::Registry;

/// The table, and those that its parent and `refers` columns point into.
const RELATIONS: &str = "
    WITH given AS (
        SELECT to_regclass(relation)::oid AS own, parent_table, refers
        FROM json_to_record($1::json) AS t (relation text, parent_table text, refers text[]))
    SELECT it::text
    FROM given, unnest(ARRAY[own, to_regclass(parent_table)::oid] || ARRAY(
        SELECT c.confrelid
        FROM pg_constraint c JOIN pg_attribute a ON a.attrelid = c.conrelid AND c.conkey = ARRAY[a.attnum]
        WHERE c.conrelid = own AND c.contype = 'f' AND a.attname = ANY (refers))) WITH ORDINALITY AS u (it, place)
    WHERE own IS NOT NULL AND it IS NOT NULL ORDER BY place";

const PROTECT: &str = "
    SELECT rights.protect(relation, name, key, pool, owner, owner_group, tags, parent, parent_table, type,
                          object_acl, model, visibility, public_columns, refers, enforce, force)::text
    FROM json_to_record($1::json) AS t (
        relation regclass, name text, key text, pool text, owner text, owner_group text, tags text,
        parent text, parent_table regclass, type text, object_acl boolean, model text, visibility text,
        public_columns text[], refers text[], enforce boolean, force boolean)";

/// What `rights.protect` chooses itself unless it is told.
const DEFAULTED: [&str; 5] = ["key", "parent_table", "object_acl", "enforce", "force"];

struct Unprotected {
    table: Protection,
    relation: Oid,
    points_into: Vec<Oid>,
}

fn ask(statement: &str, table: &Protection) -> Result<Vec<String>> {
    sql::column(statement, &[json::write(table).to_string().into()])
}

/// Returns a line for each table that it protects, and the tables that it cannot, each with why.
pub fn protect(tables: Vec<Protection>) -> Result<(Vec<Line>, Vec<Skipped>)> {
    let registry = Registry::get()?;
    let (mut waiting, mut unfit) = (Vec::new(), Vec::new());
    for table in tables {
        registry.pulse();
        if let Some(binding) = registry.binding_named(&table.name).filter(|it| it.stored.active) {
            let differences = differences(&table, &present::protection(&registry, binding)?);
            if !differences.is_empty() {
                let why = format!(
                    "its {}: only rights.protect changes a binding",
                    differences.join(", ")
                );
                unfit.push((table.name, why));
            }
            continue;
        }
        let mut relations = ask(RELATIONS, &table)?
            .into_iter()
            .filter_map(|it| it.parse::<u32>().ok())
            .map(Oid::from);
        let Some(relation) = relations.next() else {
            unfit.push((table.name, format!("the table: {} does not exist", table.relation)));
            continue;
        };
        match registry.binding_of(relation).filter(|it| it.stored.active) {
            Some(other) => unfit.push((
                table.name,
                format!("the table: it is protected as \"{}\"", other.stored.name),
            )),
            None => waiting.push(Unprotected {
                table,
                relation,
                points_into: relations.filter(|it| *it != relation).collect(),
            }),
        }
    }

    let mut lines = Vec::new();
    while !waiting.is_empty() {
        let is_ready = |it: &Unprotected| {
            it.points_into.iter().all(|into| waiting.iter().all(|other| other.relation != *into))
        };
        // Where none is ready, rights.protect says what is wrong.
        let Unprotected { table, .. } =
            waiting.remove(waiting.iter().position(is_ready).unwrap_or(0));
        ask(PROTECT, &table)?;
        lines.push(("protect", table.name, table.relation));
    }
    Ok((lines, unfit))
}

/// The arguments of `rights.protect` in which the two differ.
fn differences(given: &Protection, present: &Protection) -> Vec<String> {
    let (given, present) = (json::write(given), json::write(present));
    let fields = given.as_object().into_iter().flatten();
    let told =
        fields.filter(|(name, value)| !value.is_null() || !DEFAULTED.contains(&name.as_str()));
    told.filter(|(name, value)| present.get(name) != Some(value))
        .map(|(name, _)| name.clone())
        .collect()
}
