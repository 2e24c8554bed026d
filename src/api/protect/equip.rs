//! The triggers, policies and view that make a binding hold.

use std::cell::Cell;

use pgrx::pg_sys::{self, Oid};

use crate::engine::models;
use crate::model::{Code, Column, Error, Result, json};
use crate::pg::catalogs;
use crate::pg::relation::Relation;
use crate::pg::report::notice;
use crate::pg::sql::{self, identifier, literal, qualified};
use crate::store::binding::Binding;
use crate::store::registry::Registry;

const POLICIES: [&str; 4] =
    ["pg_rights_select", "pg_rights_insert", "pg_rights_update", "pg_rights_delete"];
/// Each partition has its own of these, so they also mark those that are equipped.
const STATEMENT_TRIGGERS: [&str; 2] = ["pg_rights_truncate", "pg_rights_truncated"];
const TABLE_TRIGGERS: [&str; 3] = ["pg_rights_binding", "pg_rights_before", "pg_rights_after"];
/// By this the view is found again after a rename.
const VIEW_COMMENT: &str =
    "The public columns of the rows that the user may see them of. Kept by rights.protect.";

thread_local! {
    static RUNNING: Cell<bool> = const { Cell::new(false) };
}

/// Whether the DDL that is running is this module's own, which the event trigger lets pass.
pub fn is_running() -> bool {
    RUNNING.get()
}

struct Running(bool);

impl Running {
    fn start() -> Self {
        Self(RUNNING.replace(true))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        RUNNING.set(self.0);
    }
}

fn as_owner(table: Oid, statement: &str) -> Result<()> {
    let owner = Relation::read(table).owner();
    sql::define(owner, statement)
}

fn is_partitioned(table: Oid) -> bool {
    catalogs::relation_kind(table) == pg_sys::RELKIND_PARTITIONED_TABLE
}

fn triggers(table: Oid) -> Result<Vec<String>> {
    sql::column("SELECT tgname::text FROM pg_trigger WHERE tgrelid = $1", &[table.into()])
}

fn policies(table: Oid) -> Result<Vec<String>> {
    sql::column("SELECT polname::text FROM pg_policy WHERE polrelid = $1", &[table.into()])
}

pub fn has_policies(table: Oid) -> Result<bool> {
    Ok(policies(table)?.iter().any(|name| POLICIES.contains(&name.as_str())))
}

/// Drops those of `names` that are `present`.
fn drop_each(table: Oid, kind: &str, names: &[&str], present: &[String]) -> Result<()> {
    let mut names = names.iter().filter(|name| present.iter().any(|it| it == *name));
    names.try_for_each(|name| {
        as_owner(table, &format!("DROP {kind} {name} ON {}", qualified(table)))
    })
}

/// It fires on replicas too.
fn add_trigger(table: Oid, name: &str, when: &str, call: &str) -> Result<()> {
    let on = qualified(table);
    let (timing, each) = when.split_once(" FOR ").unwrap_or((when, "EACH STATEMENT"));
    as_owner(
        table,
        &format!(
            "CREATE TRIGGER {name} {timing} ON {on} FOR {each} EXECUTE FUNCTION rights.{call}"
        ),
    )?;
    as_owner(table, &format!("ALTER TABLE {on} ENABLE ALWAYS TRIGGER {name}"))
}

/// `has_right`, with the schema that it is in.
fn has_right() -> Result<String> {
    let schema =
        "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'pg_rights'";
    Ok(format!("{}.has_right", sql::column(schema, &[])?.concat()))
}

fn is_enforced(binding: &Binding) -> bool {
    binding.stored.active && binding.stored.enforce
}

/// Takes a table from one binding to another, either of which may be none.
pub fn replace(old: Option<&Binding>, new: Option<&Binding>) -> Result<()> {
    let _running = Running::start();
    let Some(table) = old.or(new).map(|binding| binding.relation) else { return Ok(()) };
    drop_each(table, "TRIGGER", &TABLE_TRIGGERS, &triggers(table)?)?;
    for member in catalogs::partition_tree(table) {
        strip(member)?;
        if old.is_some_and(is_enforced)
            && !new.is_some_and(is_enforced)
            && policies(member)?.is_empty()
        {
            as_owner(
                member,
                &format!(
                    "ALTER TABLE {} DISABLE ROW LEVEL SECURITY, NO FORCE ROW LEVEL SECURITY",
                    qualified(member)
                ),
            )?;
        }
        new.map_or(Ok(()), |new| equip(member, new))?;
    }
    if let Some(new) = new {
        let columns: Vec<String> = (0..new.trigger_columns.len())
            .filter_map(|position| new.trigger_column_name(position))
            .map(identifier)
            .collect();
        let (columns, argument) =
            (columns.join(", "), literal(json::write(&new.stored).to_string()));
        // Only a superuser may use this function, so no owner can forge a binding.
        sql::define_as_superuser(&format!(
            "CREATE TRIGGER pg_rights_binding BEFORE UPDATE OF {columns} ON {} FOR EACH STATEMENT EXECUTE FUNCTION rights._binding({argument})",
            qualified(table)
        ))?;
        add_trigger(
            table,
            "pg_rights_before",
            "BEFORE INSERT OR UPDATE OR DELETE FOR EACH ROW",
            "_before()",
        )?;
        add_trigger(
            table,
            "pg_rights_after",
            "AFTER INSERT OR UPDATE OR DELETE FOR EACH ROW",
            "_after()",
        )?;
    }
    replace_view(table, old, new)
}

fn strip(member: Oid) -> Result<()> {
    drop_each(member, "TRIGGER", &STATEMENT_TRIGGERS, &triggers(member)?)?;
    drop_each(member, "POLICY", &POLICIES, &policies(member)?)
}

/// Gives the table, or one of its partitions, what it does not inherit.
fn equip(member: Oid, binding: &Binding) -> Result<()> {
    let (on, name) = (qualified(member), catalogs::relation_name(member).unwrap_or_default());
    if catalogs::relation_kind(member) == pg_sys::RELKIND_FOREIGN_TABLE {
        return Err(Error::invalid(format!(
            "the foreign table {on} cannot be a partition of a protected table"
        )));
    }
    add_trigger(member, "pg_rights_truncate", "BEFORE TRUNCATE", "_statement()")?;
    let after = if is_partitioned(member) { "AFTER TRUNCATE OR UPDATE" } else { "AFTER TRUNCATE" };
    add_trigger(member, "pg_rights_truncated", after, "_statement()")?;
    if !is_enforced(binding) {
        return Ok(());
    }
    if let Some(other) = sql::column(
        "SELECT polname::text FROM pg_policy WHERE polrelid = $1 AND polpermissive",
        &[member.into()],
    )?
    .pop()
    {
        return Err(Error::new(
            Code::Violation,
            format!("{on} already has the permissive policy \"{other}\""),
        )
        .detail("Permissive policies add up, so it would open rows that pg_rights closes.")
        .hint("Drop it, make it AS RESTRICTIVE, or protect with enforce => false."));
    }
    let (has_right, row) = (has_right()?, format!("{}.*", identifier(name)));
    let clauses = [
        format!("SELECT USING ({has_right}('read', {row}))"),
        format!("INSERT WITH CHECK (rights._admits_row(false, {row}))"),
        format!(
            "UPDATE USING ({has_right}('write', {row})) WITH CHECK (rights._admits_row(true, {row}))"
        ),
        format!("DELETE USING ({has_right}('delete', {row}))"),
    ];
    POLICIES.iter().zip(clauses).try_for_each(|(name, clause)| {
        as_owner(member, &format!("CREATE POLICY {name} ON {on} FOR {clause}"))
    })?;
    let force = if binding.stored.force { "FORCE" } else { "NO FORCE" };
    as_owner(
        member,
        &format!("ALTER TABLE {on} ENABLE ROW LEVEL SECURITY, {force} ROW LEVEL SECURITY"),
    )
}

/// Equips the partitions that are new.
pub fn equip_partitions(registry: &Registry, binding: &Binding) -> Result<()> {
    let _running = Running::start();
    let is_marked =
        |table: &Oid| !catalogs::triggers_on(*table, registry.schema.statement).is_empty();
    let mut new = registry.table_and_partitions(binding.relation).to_vec();
    new.retain(|member| !is_marked(member));
    for member in &new {
        strip(*member)?;
        equip(*member, binding)?;
    }
    if new.iter().any(|member| !is_partitioned(*member) && Relation::read(*member).has_rows()) {
        check_keys(binding)?;
    }
    Ok(())
}

/// Takes the triggers off each partition that has been detached, and says whether there was one. It
/// keeps its policies, which refuse every row from now on.
pub fn release_partitions(registry: &Registry) -> Result<bool> {
    let _running = Running::start();
    let marked = catalogs::triggers_of(registry.schema.statement).into_iter().map(|it| it.table);
    let detached =
        crate::model::spec::distinct(marked.filter(|table| !registry.has_table(*table)).collect());
    detached.iter().try_for_each(|table| {
        drop_each(*table, "TRIGGER", &STATEMENT_TRIGGERS, &triggers(*table)?)
    })?;
    Ok(!detached.is_empty())
}

/// The key and then the public columns, if the table is to have the view.
fn view_columns(binding: &Binding) -> Option<Vec<String>> {
    let wanted = models::features(binding.stored.model).has_public_columns
        && (binding.table.has(Column::Visibility) || !binding.stored.public_columns.is_empty());
    let public = binding
        .stored
        .public_columns
        .iter()
        .filter_map(|position| binding.trigger_column_name(*position));
    wanted.then(|| {
        crate::model::spec::distinct(
            binding.column_name(Column::Key).into_iter().chain(public).collect(),
        )
    })
}

fn replace_view(table: Oid, old: Option<&Binding>, new: Option<&Binding>) -> Result<()> {
    let find = "SELECT DISTINCT r.ev_class::regclass::text FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid
                WHERE d.classid = 'pg_rewrite'::regclass AND d.refobjid = $1 AND obj_description(r.ev_class, 'pg_class') = $2";
    let present = sql::column(find, &[table.into(), VIEW_COMMENT.into()])?.pop();
    let columns = new.and_then(view_columns);
    match present {
        // It keeps its grants.
        Some(_) if old.and_then(view_columns) == columns => return Ok(()),
        Some(view) => {
            sql::define_as_superuser(&format!("DROP VIEW {view}"))?;
            notice(&format!("dropped the view {view}, and the privileges on it"), None);
        }
        None => {}
    }
    let Some(columns) = columns else { return Ok(()) };
    let (schema, name) = (
        catalogs::schema_name_of(table).unwrap_or_default(),
        catalogs::relation_name(table).unwrap_or_default(),
    );
    let view = format!("{}.{}", identifier(schema), identifier(format!("{name}_public")));
    let columns: Vec<String> =
        columns.iter().map(|name| format!("t.{}", identifier(name))).collect();
    let owner = identifier(crate::pg::roles::role_name(Relation::read(table).owner()));
    // A superuser owns it, so that the table's policy does not apply. The second item in FROM makes
    // it read-only, and unlike OFFSET 0 still lets a condition on the key reach the index.
    sql::define_as_superuser(&format!(
        "CREATE VIEW {view} WITH (security_barrier) AS SELECT {} FROM {} t, (SELECT) read_only WHERE {}('view_public', t.*);
         COMMENT ON VIEW {view} IS {};
         GRANT SELECT ON {view} TO {owner} WITH GRANT OPTION",
        columns.join(", "),
        qualified(table),
        has_right()?,
        literal(VIEW_COMMENT),
    ))
}

/// Refuses those `among` a protected table and its partitions whose rows could get past pg_rights:
/// through a parent by inheritance, to which the policies do not apply, or in a crash, which
/// empties an unlogged table without a trigger.
pub fn check_fit(family: &[Oid], among: &[Oid]) -> Result<()> {
    let unfit = "
        SELECT format('\"%s\" cannot be both protected and %s', relname, fault)
        FROM pg_class c, LATERAL (SELECT CASE
            WHEN relpersistence = 't' THEN 'temporary'
            WHEN relpersistence = 'u' THEN 'unlogged'
            WHEN relnamespace IN ('pg_catalog'::regnamespace, 'rights'::regnamespace) THEN 'a system table'
            WHEN EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid AND inhparent <> ALL ($1))
                THEN CASE WHEN relispartition THEN 'a partition of another table' ELSE 'a child by inheritance' END
            WHEN relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid) THEN 'a parent by inheritance'
        END) found (fault)
        WHERE c.oid = ANY ($2) AND fault IS NOT NULL";
    sql::column(unfit, &[family.to_vec().into(), among.to_vec().into()])?
        .pop()
        .map_or(Ok(()), |message| Err(Error::invalid(message)))
}

/// `ENABLE TRIGGER ALL`, which ends a data-only restore, leaves a trigger that no longer fires on a replica.
pub fn fire_always(table: Oid) -> Result<()> {
    let _running = Running::start();
    let ours = "SELECT tgname::text FROM pg_trigger WHERE tgrelid = $1 AND tgenabled = 'O' AND tgfoid IN (
                'rights._before'::regproc, 'rights._after'::regproc, 'rights._statement'::regproc, 'rights._changed'::regproc)";
    let enable = |name| {
        as_owner(
            table,
            &format!("ALTER TABLE {} ENABLE ALWAYS TRIGGER {}", qualified(table), identifier(name)),
        )
    };
    sql::column(ours, &[table.into()])?.iter().try_for_each(enable)
}

/// The key is unique by an index, or in a partitioned table, at least in fact.
pub fn check_keys(binding: &Binding) -> Result<()> {
    let (table, key) = (binding.relation, binding.column_name(Column::Key).unwrap_or_default());
    if binding.key_index().is_some_and(|index| index.unique) {
        return Ok(());
    }
    if !is_partitioned(table) {
        return Err(Error::invalid(format!("column \"{key}\" cannot be the key"))
            .hint("It needs a unique index of its own, which is neither partial nor deferrable."));
    }
    let (key, owner) = (identifier(key), Relation::read(table).owner());
    let repeated = format!(
        "SELECT '' FROM {} WHERE {key} IS NOT NULL GROUP BY {key} HAVING count(*) > 1 LIMIT 1",
        qualified(table)
    );
    if !sql::column_as_owner(owner, &repeated)?.is_empty() {
        return Err(Error::new(
            Code::DuplicateKey,
            format!("column {key} of {} holds a key twice", qualified(table)),
        ));
    }
    Ok(())
}
