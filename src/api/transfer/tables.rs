//! Protecting the tables that a file describes. An import never changes the binding of a table that
//! is protected already: it only reports how the file differs.

use pgrx::pg_sys::Oid;

use super::stored;
use crate::api::protect::named_rights;
use crate::formats::{Host, Protection, ReportRow, Skipped};
use crate::model::{Model, Result, json};
use crate::pg::sql;
use crate::store::registry::Registry;

/// Lists the oid of a table, and then those of the tables that its parent, `refers` and `also_read`
/// columns point into. It returns nothing if the table does not exist. `$1` is a [`Protection`] as JSON.
const RELATIONS: &str = "
    WITH given AS (
        SELECT to_regclass(relation)::oid AS own, parent_table, refers, also_read
        FROM json_to_record($1::json) AS t (relation text, parent_table text, refers text[], also_read text[]))
    SELECT it::text
    FROM given, unnest(ARRAY[own, to_regclass(parent_table)::oid] || ARRAY(
        SELECT c.confrelid
        FROM pg_constraint c JOIN pg_attribute a ON a.attrelid = c.conrelid AND a.attnum = ANY (c.conkey)
        WHERE c.conrelid = own AND c.contype = 'f' AND a.attname = ANY (refers || also_read))) WITH ORDINALITY AS u (it, place)
    WHERE own IS NOT NULL AND it IS NOT NULL ORDER BY place";

/// `$1` is a [`Protection`] as JSON.
const PROTECT: &str = "
    SELECT rights.protect(relation, name, key, pool, owner, owner_group, tags, parent, parent_table, type,
                          object_acl, model, visibility, public_columns, refers, enforce, force,
                          owner_rights, user_columns,
                          ARRAY(SELECT concat_ws(' AS ', it, tag) FROM unnest(tag_columns, tag_names) u (it, tag)),
                          prefixes => prefixes, search_indexes => search_indexes)::text
    FROM json_to_record($1::json) AS t (
        relation regclass, name text, key text, pool text, owner text, owner_group text, tags text,
        parent text, parent_table regclass, type text, object_acl boolean, model text, visibility text,
        public_columns text[], refers text[], enforce boolean, force boolean,
        owner_rights text, user_columns jsonb, tag_columns text[], tag_names text[], prefixes jsonb,
        search_indexes boolean)";

/// The same for a child table.
const PROTECT_CHILD: &str = "
    SELECT rights.protect_child(relation, parent, parent_table, to_read, to_insert, to_update, to_delete,
                                author, also_read, name, key, enforce, force,
                                prefixes => prefixes, search_indexes => search_indexes)::text
    FROM json_to_record($1::json) AS t (
        relation regclass, parent text, parent_table regclass, to_read text, to_insert text, to_update text,
        to_delete text, author text, also_read text[], name text, key text, enforce boolean, force boolean,
        prefixes jsonb, search_indexes boolean)";

/// The arguments for which `rights.protect` chooses a value if they are null.
const ARGUMENTS_WITH_DEFAULTS: [&str; 5] =
    ["key", "parent_table", "object_acl", "enforce", "force"];

/// What became of a file's tables. One that is protected already as the file says is in neither
/// list.
pub struct TableReport {
    pub protected: Vec<ReportRow>,
    pub skipped: Vec<Skipped>,
    /// The skipped tables that are protected otherwise, each with its relation here.
    pub differing: Vec<(Protection, Oid)>,
}

/// A table that is to be protected.
struct PendingTable {
    table: Protection,
    relation: Oid,
    /// The other tables that its parent and `refers` columns point into.
    points_into: Vec<Oid>,
}

fn run(statement: &str, table: &Protection) -> Result<Vec<String>> {
    sql::column(statement, &[json::write(table).to_string().into()])
}

/// Protects each table that exists and is not protected yet.
pub fn protect(tables: Vec<Protection>) -> Result<TableReport> {
    let registry = Registry::get()?;
    let (mut pending, mut skipped, mut differing) = (Vec::new(), Vec::new(), Vec::new());
    let mut skip = |location, detail| skipped.push(Skipped { location, detail });
    for table in tables {
        registry.checkpoint();
        if let Some(binding) = registry.binding_named(&table.name).filter(|it| it.stored.active) {
            let arguments = differing_arguments(&table, &stored::protection(&registry, binding)?);
            if !arguments.is_empty() {
                let arguments = arguments.join(", ");
                differing.push((table.clone(), binding.relation));
                skip(table.name, format!("its {arguments}: only rights.protect changes a binding"));
            }
            continue;
        }
        let mut relations = run(RELATIONS, &table)?
            .into_iter()
            .filter_map(|it| it.parse::<u32>().ok())
            .map(Oid::from);
        let Some(relation) = relations.next() else {
            skip(table.name, format!("the table: {} does not exist", table.relation));
            continue;
        };
        if let Some(other) = registry.binding_of(relation).filter(|it| it.stored.active) {
            differing.push((table.clone(), relation));
            skip(table.name, format!("the table: it is protected as \"{}\"", other.stored.name));
            continue;
        }
        let points_into = relations.filter(|it| *it != relation).collect();
        pending.push(PendingTable { table, relation, points_into });
    }
    Ok(TableReport { protected: protect_in_order(pending)?, skipped, differing })
}

/// Protects each table after those that it points into.
fn protect_in_order(mut pending: Vec<PendingTable>) -> Result<Vec<ReportRow>> {
    let mut rows = Vec::new();
    while !pending.is_empty() {
        let is_pending = |relation: &Oid| pending.iter().any(|it| it.relation == *relation);
        let Some(ready) = pending.iter().position(|it| !it.points_into.iter().any(is_pending))
        else {
            break_cycle(&mut pending)?;
            continue;
        };
        let table = without_default_prefixes(pending.remove(ready).table);
        let call = if table.model == Model::Child { PROTECT_CHILD } else { PROTECT };
        named_rights::without_check(|| run(call, &table))?;
        rows.push(ReportRow { action: "protect", target: table.name, detail: table.relation });
    }
    Ok(rows)
}

/// Lets one more table become ready, where each waits for another. One that others wait for is protected
/// for now without its parent and `refers` columns. A cycle of child tables is left to
/// `rights.protect_child` to refuse.
fn break_cycle(pending: &mut [PendingTable]) -> Result<()> {
    let is_awaited = |it: &&PendingTable| {
        it.table.model != Model::Child
            && pending.iter().any(|other| other.points_into.contains(&it.relation))
    };
    let Some(first) = pending.iter().find(is_awaited) else {
        for table in pending {
            table.points_into.clear();
        }
        return Ok(());
    };
    let relation = first.relation;
    let table =
        Protection { parent: None, parent_table: None, refers: None, ..first.table.clone() };
    named_rights::without_check(|| run(PROTECT, &without_default_prefixes(table)))?;
    for other in pending {
        other.points_into.retain(|it| *it != relation);
    }
    Ok(())
}

/// A file says which keys the rows name. So a column that it gives no prefix has none, whatever this
/// database follows.
fn without_default_prefixes(mut table: Protection) -> Protection {
    let prefixes = table.prefixes.get_or_insert_default();
    let columns = [&table.pool, &table.owner, &table.owner_group, &table.author];
    let user_columns = table.user_columns.iter().flat_map(|it| it.keys());
    for column in columns.into_iter().flatten().chain(user_columns) {
        prefixes.entry(column.clone()).or_default();
    }
    table
}

/// The arguments of `rights.protect` in which the two differ. An argument that has a default does
/// not count if the file leaves it out.
fn differing_arguments(imported: &Protection, stored: &Protection) -> Vec<String> {
    let [imported, stored] = [imported, stored].map(|table| {
        let mut table = table.clone();
        table.prefixes.get_or_insert_default().retain(|_, prefix| !prefix.is_empty());
        table.search_indexes.get_or_insert(false);
        json::write(&table)
    });
    let mut names = Vec::new();
    for (name, value) in imported.as_object().into_iter().flatten() {
        let is_left_out = value.is_null() && ARGUMENTS_WITH_DEFAULTS.contains(&name.as_str());
        if !is_left_out && stored.get(name) != Some(value) {
            names.push(name.clone());
        }
    }
    names
}
