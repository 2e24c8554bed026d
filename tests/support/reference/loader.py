"""Puts a world into a database, through the public SQL interface alone."""

from typing import Any

from psycopg.sql import SQL, Composable, Composed, Identifier, Literal
from psycopg.types.json import Jsonb

from tests.support.harness import Session
from tests.support.reference import catalog
from tests.support.reference.evaluator import username
from tests.support.reference.world import Entry, Json, Row, Table, World, kind_of


def call(function: str, *arguments: Any, **named: Any) -> Composed:
    """`SELECT rights.function(…)`, with dictionaries as jsonb."""

    def literal(value: Any) -> Literal:
        return Literal(Jsonb(value) if isinstance(value, dict) else value)

    listed: list[Composable] = [literal(value) for value in arguments]
    listed += [SQL("{} => {}").format(Identifier(k), literal(v)) for k, v in named.items()]
    return SQL("SELECT rights.{}({})").format(Identifier(function), SQL(", ").join(listed))


def column_value(value: str | tuple[str, ...] | None) -> Literal:
    """An untyped literal, which takes the type of the column."""
    return Literal(list(value) if isinstance(value, tuple) else value)


def insert(table: Table, row: Row) -> Composed:
    return SQL("INSERT INTO {} ({}) VALUES ({})").format(
        Identifier(table.name),
        SQL(", ").join(map(Identifier, table.columns)),
        SQL(", ").join(column_value(getattr(row, column)) for column in table.columns),
    )


def easydb_entry(entry: Entry) -> Json:
    window = {"from": entry.valid_from, "to": entry.valid_to}
    return {
        "who": entry.who,
        "rights": entry.rights or None,
        "sticky": entry.sticky,
        "active": entry.active,
        "when": {name: at.isoformat() for name, at in window.items() if at} or None,
        "tagfilter": entry.tagfilter,
        "_right_preset": entry.preset,
    }


def grant(entry: Entry) -> Composed:
    """`rights.grant` for an entry whose rights all have the same parameters."""
    parameters = dict(next(iter(entry.rights.values()), {}))
    return call(
        "grant",
        ", ".join(entry.rights) or None,
        entry.target,
        entry.who,
        sticky=entry.sticky,
        grantable=parameters.pop("_grantable", None),
        valid_from=entry.valid_from,
        valid_to=entry.valid_to,
        tagfilter=entry.tagfilter,
        params=parameters or None,
        active=entry.active,
        preset=entry.preset,
    )


def set_acl(target: str, entries: list[Entry]) -> Composed:
    return call("set_acl", target, Jsonb([easydb_entry(entry) for entry in entries]))


def load(db: Session, world: World) -> None:
    """`db` is a superuser's connection to a database with the extension and nothing else."""
    create_tables(db, world)
    load_rights(db, world)


def load_rights(db: Session, world: World) -> None:
    """Loads all but the tables and their rows, which are there and protected."""
    _run(db, _nodes(world))
    # For a while every user may do everything, so that the world can hold collections that are
    # not backed, and grants that their grantors could not make now.
    db.run(call("grant", "system.root", "system", "authenticated"))
    _run(db, [call("link", *link) for link in sorted(world.links)])
    _run(db, [call("set_private", target, True) for target in sorted(world.private)])
    _run(db, [call("configure", target, each) for target, each in world.settings.items()])
    for target in world.targets():
        _run(db, _acl(world, target))
    db.run(set_acl("system", [entry for entry in world.entries if entry.target == "system"]))
    db.run("ANALYZE " + ", ".join(world.tables))


def create_tables(db: Session, world: World) -> None:
    """Makes, fills and protects the tables."""
    db.run("""
        CREATE DOMAIN number_key AS integer;
        CREATE DOMAIN uuid_key AS uuid;
        CREATE DOMAIN text_key AS text""")
    for name, table in world.tables.items():
        columns = ", ".join(f"{column} {sql}" for column, sql in table.columns.items())
        db.run(f"CREATE TABLE {name} (note text, {columns}, PRIMARY KEY (key))")
        for column in table.columns if table.indexed else ():
            db.run(
                f"CREATE INDEX ON {name} USING {'gin' if column == 'tags' else 'btree'} ({column})"
            )
    _run(db, [insert(world.tables[row.table], row) for row in world.rows.values()])
    for table in world.tables.values():
        if table.refers_table:
            db.run(f"""
                ALTER TABLE {table.name} ADD FOREIGN KEY (refers) REFERENCES {table.refers_table}
                    ON DELETE SET NULL ON UPDATE CASCADE""")
        db.run(call("protect", table.name, model=table.model))
    # Only now can each table name another, as two may be each other's parents.
    _run(db, [_protect(table) for table in world.tables.values()])


def _protect(table: Table) -> Composed:
    bound: Json = {column: column for column in table.columns}
    if "refers" in bound:
        bound["refers"] = ["refers"]
    if "visibility" in bound:
        bound["public_columns"] = ["note"]
    if table.parent_table not in (None, table.name):
        bound["parent_table"] = table.parent_table
    if not table.object_acl:
        bound["object_acl"] = False
    return call("protect", table.name, model=table.model, **bound)


def _nodes(world: World) -> list[Composed]:
    """The generator lists each node after its parent and its owner."""
    calls = [call("define_right", *arguments) for arguments in catalog.CUSTOM]
    for reference, node in world.nodes.items():
        if kind_of(reference) != "objecttype" or node.parent:
            calls.append(call("create", reference, parent=node.parent, owner=node.owner))
    return calls + [call("define_preset", name, each) for name, each in world.presets.items()]


def _acl(world: World, target: str) -> list[Composed]:
    entries = [entry for entry in world.entries if entry.target == target]
    if target == "system" or not entries:
        return []
    if catalog.realm_of(world, target) not in ("levels", "gated"):
        return [set_acl(target, entries)]
    calls: list[Composed] = []
    for entry in entries:
        name = SQL("SET pg_rights.username = {}").format(username(entry.grantor) or "")
        calls += [name, grant(entry), SQL("RESET pg_rights.username").format()]
    return calls


def _run(db: Session, statements: list[Composed]) -> None:
    for statement in statements:
        db.run(statement)
