"""Puts a world into a database, through the public SQL interface alone."""

from collections.abc import Collection, Iterator
from typing import Any

from psycopg.sql import SQL, Composed
from psycopg.types.json import Jsonb

from tests.support.harness import Session
from tests.support.reference import catalog, cells, followed_loader, mirrors
from tests.support.reference.evaluator import username
from tests.support.reference.statements import call, insert_values
from tests.support.reference.tables import TAG_COLUMNS, Row, Table
from tests.support.reference.world import Entry, Json, Node, World, kind_of


def stored(table: Table, row: Row) -> Json:
    """What to write into each column."""
    values: Json = {}
    for column in table.columns:
        values |= cells.stored(table, column, getattr(row, column))
    return values


def insert(table: Table, row: Row) -> Composed:
    return insert_values(table.name, stored(table, row))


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
    define_rights(db)
    protect_tables(db, world.tables.values())
    load_rights(db, world)


def define_rights(db: Session) -> None:
    _run(db, [call("define_right", *arguments) for arguments in catalog.CUSTOM])


def load_rights(db: Session, world: World) -> None:
    """Loads all but the tables and their rows, which are there and protected."""
    followed, world = world.followed, _before_following(world)
    _run(db, _nodes(world))
    # For a while every user may do everything, so that the world can hold collections that are
    # not backed, and grants that their grantors could not make now.
    db.run(call("grant", "system.root", "system", "authenticated"))
    _run(db, [call("link", *link) for link in sorted(world.links)])
    _run(db, [call("set_private", target, True) for target in sorted(world.private)])
    _run(db, [call("configure", target, each) for target, each in world.settings.items()])
    for target in world.targets():
        _run(db, _acl(world, target))
    _run(db, [call("require", *each, tagfilter=it) for each, it in world.requirements.items()])
    for table in followed.values():
        _run(db, followed_loader.follow(table))
    db.run(set_acl("system", [entry for entry in world.entries if entry.target == "system"]))
    db.run("ANALYZE " + ", ".join(world.tables))


def _before_following(world: World) -> World:
    """Leaves out what the followed tables will bring. They take over the nodes."""
    rest = world.copy()
    rest.links = {link for link in world.links if not mirrors.table_of_link(world, *link)}
    rest.entries = [entry for entry in world.entries if entry.source is None]
    for pool in world.named("pool"):
        if table := mirrors.table_of_node(world, pool):
            rest.nodes[pool] = Node("pool:/")
            rest.private -= {pool} if "private" in table.columns else set()
    return rest


def create_tables(db: Session, world: World) -> None:
    """Makes and fills the tables."""
    db.run(cells.TYPES)
    if any("citext" in sql for each in world.tables.values() for sql in each.columns.values()):
        db.run("CREATE EXTENSION citext")
    for table in world.tables.values():
        _create_table(db, table)
    _run(db, [insert(world.tables[row.table], row) for row in world.rows.values()])
    for table in world.tables.values():
        for statement in foreign_keys(world, table):
            db.run(f"{statement} NOT VALID")
    followed_loader.create_tables(db, world)


def _names(table: Table, column: str) -> str:
    return ", ".join(cells.types(table, column))


def _create_table(db: Session, table: Table) -> None:
    types = [each for column in table.columns for each in cells.types(table, column).items()]
    columns, key = ", ".join(map(" ".join, types)), _names(table, "key")
    constraint = "PRIMARY KEY" if table.keyed or "," in key else "UNIQUE"
    db.run(f"CREATE TABLE {table.name} (note text, {columns}, {constraint} ({key}))")
    for column, sql in table.columns.items() if table.indexed else ():
        method = "gin" if sql.endswith("[]") else "btree"
        db.run(f"CREATE INDEX ON {table.name} USING {method} ({_names(table, column)})")


def foreign_keys(world: World, table: Table) -> Iterator[str]:
    """The statements that add them."""
    actions = {column: pointer.on_delete for column, pointer in table.pointers.items()}
    for column, action in (
        actions | ({"refers": "SET NULL"} if table.refers_table else {})
    ).items():
        target = world.tables[table.kind_in(column) or ""]
        if action:
            yield f"""
                ALTER TABLE {table.name} ADD FOREIGN KEY ({_names(table, column)})
                    REFERENCES {target.name} ({_names(target, "key")})
                    ON UPDATE CASCADE ON DELETE {action}"""


def protect_tables(db: Session, tables: Collection[Table]) -> None:
    # Two tables may be each other's parents, so both are protected before either names the other.
    parents = [each for each in tables if each.keyed and each.model != "child"]
    _run(db, [call("protect", table.name, model=table.model) for table in parents])
    _run(db, [protect(table) for table in tables])


def protect(table: Table, **options: Any) -> Composed:
    """The call of `rights.protect` or `rights.protect_child`."""
    if table.prefixes:
        options["prefixes"] = table.prefixes
    if table.model == "child":
        return call("protect_child", table.name, **_child_arguments(table), **options)
    if table.tag_columns:
        options["tag_columns"] = table.tag_columns
    for column in [each for each in table.columns if each not in TAG_COLUMNS]:
        if column in table.user_columns:
            options.setdefault("user_columns", {})[column] = ", ".join(table.user_columns[column])
        elif column != "key" or table.keyed:
            options[column] = [column] if column == "refers" else column
    if "visibility" in options:
        options["public_columns"] = ["note"]
    if table.parent_table not in (None, table.name):
        options["parent_table"] = table.parent_table
    if not table.object_acl:
        options["object_acl"] = False
    if table.owner_rights is not None:
        options["owner_rights"] = ", ".join(table.owner_rights)
    return call("protect", table.name, model=table.model, **options)


def _child_arguments(table: Table) -> Json:
    """Leaves out what has the default value."""
    names = {"read": "to_read", "create": "to_insert", "write": "to_update", "delete": "to_delete"}
    arguments: Json = {
        names[own]: asked
        for own, asked in table.asks.items()
        if asked != ("read" if own == "read" else "write")
    }
    if not table.pointers["parent"].on_delete:
        arguments |= {"parent": "parent", "parent_table": table.pointers["parent"].table}
    if also_read := [column for column in table.pointers if column != "parent"]:
        arguments["also_read"] = also_read
    return arguments | ({"author": "author"} if "author" in table.columns else {})


def _nodes(world: World) -> list[Composed]:
    """The generator lists each node after its parent and its owner."""
    calls = []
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
