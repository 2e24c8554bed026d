"""Gives the tables of a random world more shapes, before they get rows. Each function is a feature
that `generate` can be asked for."""

from collections.abc import Callable
from dataclasses import replace

from tests.support.reference import catalog, cells
from tests.support.reference.dice import ROW_KEYS, Dice
from tests.support.reference.followed import PREFIX
from tests.support.reference.tables import ALSO_READ, Pointer, Row, Table

_LOWER_CASE = [word for word in cells.WORDS if word == word.lower()]
_ON_A_PARENT = {
    "realms": (*catalog.ACCESS, "read", "create", "acl", "triage", "approve"),
    "levels": (*catalog.LEVELS, "read", "write", "view_public"),
    "gated": (*catalog.GATES, "write"),
}
_BY_A_COLUMN = (*catalog.ACCESS, "read", "acl", "change_owner", "triage", "approve")


def _new_keys(dice: Dice, name: str, in_halves: bool) -> str:
    """Gives a new table its keys, and returns their type."""
    if in_halves:
        dice.world.keys[name] = dice.random.sample(
            [f"{number}/{word}" for number in (1, 2, 3) for word in ("a", "b", "ab")], ROW_KEYS
        )
        return "integer/text"
    dice.world.keys[name] = [str(each) for each in dice.random.sample(range(-3, 30), ROW_KEYS)]
    return dice.pick(["smallint", "bigint", "text"])


def _add_keyless_tables(dice: Dice) -> None:
    """Each has the bound columns of another table, and a composite primary key or none."""
    tables = dice.world.tables
    for name, model in ("prefs", "realms"), ("slots", "gated"):
        if models := [table for table in tables.values() if table.model == model]:
            like = dice.pick(models)
            columns = like.columns | {"key": _new_keys(dice, name, in_halves=dice.chance(0.7))}
            tables[name] = Table(
                name, model, columns, like.parent_table, object_acl=False, keyed=False
            )


def _add_child_tables(dice: Dice) -> None:
    """Adds a child under each model and each keyless table, and a chain of two under the first."""
    tables = dice.world.tables
    keyed = [table for table in tables.values() if table.keyed]
    models = dict.fromkeys(table.model for table in keyed)
    parents = [dice.pick([each.name for each in keyed if each.model == m]) for m in models]
    dice.random.shuffle(parents)
    parents += [table.name for table in tables.values() if not table.keyed]
    for parent in *parents, f"{parents[0]}_parts", f"{parents[0]}_parts_parts":
        tables[f"{parent}_parts"] = _child_table(dice, f"{parent}_parts", tables[parent])


def _child_table(dice: Dice, name: str, parent: Table) -> Table:
    world, keyed = dice.world, dice.chance(0.6)
    columns = {"key": _new_keys(dice, name, in_halves=not keyed and dice.chance(0.6))}
    pointers = {}
    for column in "parent", *ALSO_READ[: dice.pick([0, 0, 0, 1, 1, 2])]:
        target = parent if column == "parent" else dice.pick(list(world.tables.values()))
        needs_no_foreign_key = column == "parent" and target.keyed and dice.chance(0.3)
        action = None if needs_no_foreign_key else dice.pick(["CASCADE", "SET NULL"])
        pointers[column] = Pointer(target.name, action)
        sql = target.columns["key"]
        columns[column] = dice.pick(cells.INTEGERS) if sql in cells.INTEGERS else sql
    if dice.chance(0.5):
        columns["author"] = dice.type_for("user")
    rights = _ON_A_PARENT[world.top_table(parent).model]
    asks = {"read": dice.pick([*rights, ""]) if dice.chance(0.25) else "read"}
    for right in "create", "write", "delete":
        asks[right] = dice.pick(
            [dice.pick(rights), dice.pick(rights), "read", "write", "write", ""]
        )
    return Table(
        name, "child", columns, indexed=dice.chance(0.8), keyed=keyed, pointers=pointers, asks=asks
    )


def _add_columns(dice: Dice) -> None:
    """Adds `owner_rights`, user columns and tag columns to tables of the model `realms`."""
    world = dice.world
    for name, table in world.tables.items():
        if table.model != "realms":
            continue
        user = dice.type_for("user")
        optional = {
            **{"assignee": user, "watchers": f"{user}[]", "status": dice.pick(["text", "integer"])},
            **{"published": "boolean", "closed_on": "date"},
        }
        added = {column: sql for column, sql in optional.items() if dice.chance(0.55)}
        has_owner = "owner" in table.columns or "owner_group" in table.columns
        world.tables[name] = table = replace(
            table,
            columns=table.columns | added,
            owner_rights=tuple(dice.some(_BY_A_COLUMN)) if has_owner and dice.chance(0.7) else None,
            tags_its_owner="owner" in table.columns and dice.chance(0.4),
            user_columns={
                column: tuple(dice.some(_BY_A_COLUMN, 1))
                for column in ("assignee", "watchers")
                if column in added
            },
        )
        full = Row(name, "", owner="", status="1", published="true", closed_on="")
        tags = sorted(filter(table.is_column_tag, full.column_tags()))
        world.keys["tag"][:0] = dice.some(tags, 1, 3)


def _use_enums_and_citext(dice: Dice) -> None:
    world = dice.world
    for kind, keys in world.keys.items():
        if kind != "collection" and dice.chance(0.45):
            (_retype_rows if kind in world.tables else _retype_nodes)(dice, kind, keys)
    for table in world.tables.values():
        for column, enum in ("visibility", "audience"), ("status", "word"):
            if column in table.columns and dice.chance(0.6):
                table.columns[column] = enum


def _retype_rows(dice: Dice, name: str, keys: list[str]) -> None:
    """Foreign keys need the same type on both sides."""
    sql = dice.pick(["word", "citext"])
    if "/" in dice.world.tables[name].columns["key"]:
        sql = f"integer/{sql}"
    else:
        keys[:] = dice.random.sample(_LOWER_CASE, len(keys))
    for table, column in _columns_naming(dice, name):
        table.columns[column] = sql


def _retype_nodes(dice: Dice, kind: str, keys: list[str]) -> None:
    """The first two keys differ only in case, and `citext` can hold just one of them."""
    words = iter(["a", "A", *dice.random.sample(_LOWER_CASE[1:], len(_LOWER_CASE) - 1)])
    keys[:] = [key if "." in key else next(words) for key in keys]
    for table, column in _columns_naming(dice, kind):
        array = "[]" if table.columns[column].endswith("[]") else ""
        table.columns[column] = dice.pick(["word", "word", "citext", "citext", "text"]) + array


def _add_prefixes(dice: Dice) -> None:
    """Every second key becomes the one before it with a prefix, so that a lost prefix shows."""
    for kind in "user", "group", "pool", "collection", "tag":
        keys = dice.world.keys[kind]
        plain = [place for place, key in enumerate(keys) if "." not in key]
        for before, place in zip(plain[::2], plain[1::2], strict=False):
            keys[place] = PREFIX + keys[before]
        for table, column in _columns_naming(dice, kind):
            if dice.chance(0.5):
                table.prefixes[column] = PREFIX


def _columns_naming(dice: Dice, kind: str) -> list[tuple[Table, str]]:
    tables = dice.world.tables.values()
    return [(each, name) for each in tables for name in each.columns if each.kind_in(name) == kind]


FEATURES: dict[str, Callable[[Dice], None]] = {
    "keyless": _add_keyless_tables,
    "children": _add_child_tables,
    "columns": _add_columns,
    "types": _use_enums_and_citext,
    "prefixes": _add_prefixes,
}
"""In the order in which they are applied."""
COLUMNS = ("types", "prefixes")
"""Those that also apply to the columns of followed tables."""
