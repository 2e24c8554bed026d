"""Gives a random world followed tables, and makes up their rows."""

from dataclasses import replace
from typing import Any
from uuid import UUID

from tests.support.reference import catalog, cells, mirrors
from tests.support.reference.dice import Dice
from tests.support.reference.followed import ENDS, NO_KIND, PREFIX, Followed, Record
from tests.support.reference.world import Json, key_of

_ROLES: dict[str, Json] = {
    "realms": {"a": "read", "b": "delete, triage", "1": "approve", "k": {"preset": "first"}},
    "levels": {"a": "viewer", "b": "editor", "1": "owner"},
    "gated": {"a": "read", "b": "update, delete", "1": "create, read"},
}
"""A `rights_map` for each model. The roles are values of the enum `word`."""
_UNMAPPED = "zz"
_SPARE_KEYS = ("101", "102", *cells.WORDS, str(UUID(int=1)), str(UUID(int=2)))
_STEPS = ("1", "10", "2")


def follow_tables(dice: Dice) -> None:
    """Moves most users, groups, pools and memberships into tables, and adds tables of grants."""
    world = dice.world
    for name, function, kind in ("people", "users", "user"), ("teams", "groups", "group"):
        _add(dice, name, function, {"key": kind}, has_prefix=dice.chance(0.3))
    _add(dice, "seats", "members", {"container": "teams", "member": "people"})
    _add(dice, "subteams", "members", {"container": "teams", "member": "teams"})
    for model in dict.fromkeys(table.model for table in world.tables.values()):
        if model == "realms":
            _add_for_realms(dice)
        elif model != "child":
            _add_for_other_model(dice, model)
    for table in world.followed.values():
        _fill(dice, table)
        if "key" in table.columns:
            _add_spare_keys(dice, table)
    made = mirrors.by_contents(world)
    # The nodes keep their order, in which each comes after its owner.
    world.nodes = {name: made.nodes[name] for name in world.nodes}
    world.links, world.private = made.links, made.private
    world.entries = made.entries


def _add_for_realms(dice: Dice) -> None:
    world, by_path = dice.world, dice.chance(0.5)
    for name, has_prefix in ("sections", not by_path), ("pages", by_path):
        more = {"private": "boolean"} if dice.chance(0.6) else {}
        if name == "pages":
            options = {"separator": "/"} if dice.chance(0.5) else {}
            _add(dice, name, "pools", {"key": "pool"}, more | {"path": "text"}, has_prefix, options)
        else:
            _add(dice, name, "pools", {"key": "pool", "parent": name}, more, has_prefix)
    _add_albums(dice)
    tables = [each for each in world.tables.values() if each.model == "realms" and each.keyed]
    _add(dice, "tracks", "links", {"container": "albums", "member": dice.pick(tables).name})
    # A column of text cannot point to one of citext.
    shared = [t.name for t in tables if t.object_acl and t.columns["key"] != "citext"]
    sorts = ("pool", "collection", *shared)
    _add_grants(dice, "shares", "realms", sorts, dice.pick(["people", "user"]))
    options = {"right_names": dice.pick(["write", "create, read", "bag_acl, link"])}
    options |= {"to_manage": "bag_write"} if dice.chance(0.5) else {}
    ends = {"target": dice.pick(["sections", "pages"]), "who": "teams"}
    _add(dice, "duties", "grants", ends, options=options)


def _add_albums(dice: Dice) -> None:
    """In a world that has contributed rights, the followed collections all have them."""
    world = dice.world
    contributes = any("contributed" in each for each in world.settings.values())
    options = {"contributed": "read"} if contributes else {}
    _add(dice, "albums", "collections", {"key": "collection", "owner": "people"}, options=options)
    for each in world.named("collection") if contributes else ():
        if mirrors.table_of_node(world, each):
            world.settings[each] = world.settings.get(each, {}) | {"contributed": ["read"]}


def _add_for_other_model(dice: Dice, model: str) -> None:
    tables = [name for name, table in dice.world.tables.items() if table.model == model]
    if model == "gated":
        _add_grants(dice, "permits", model, ("objecttype",), "teams")
    else:
        options: Json = {"rights_map": _ROLES[model]}
        options |= {"to_manage": "editor"} if dice.chance(0.3) else {}
        ends = {"target": dice.pick(tables), "who": "people"}
        _add(dice, "invitations", "grants", ends, {"role": "text"}, options=options)


def _add_grants(dice: Dice, name: str, model: str, sorts: tuple[str, ...], who: str) -> None:
    """A table whose targets are of several kinds, and so have no foreign key."""
    more = {"target": "text", "sort": "text", "role": dice.pick(["text", "word"])}
    more |= {"valid_to": "timestamptz"} if model == "realms" else {}
    _add(dice, name, "grants", {"who": who}, more, options={"rights_map": _ROLES[model]})
    dice.world.followed[name] = replace(dice.world.followed[name], sorts=sorts)


def _add(
    dice: Dice,
    name: str,
    function: str,
    naming: dict[str, str],
    more: dict[str, str] | None = None,
    has_prefix: bool = False,
    options: Json | None = None,
) -> None:
    """`naming` has a kind for each column that holds keys, or the table of its foreign key."""
    world = dice.world
    table = Followed(name, function, dict(more or {}), {}, dice.chance(0.75), options=options or {})
    world.followed[name] = table
    for column, named in naming.items():
        if other := world.followed.get(named) or world.tables.get(named):
            table.foreign_keys[column] = named
            table.columns[column] = other.columns["key"]
            table.kinds[column] = other.kinds["key"] if isinstance(other, Followed) else named
            table.prefixes.update({column: PREFIX} if "key" in other.prefixes else {})
        else:
            table.columns[column], table.kinds[column] = dice.type_for(named), named
            table.prefixes.update({column: PREFIX} if has_prefix else {})


def _add_spare_keys(dice: Dice, table: Followed) -> None:
    """No row names these yet, so it does not take a manager of rights to insert them."""
    kind, prefix = table.kinds["key"], table.prefixes.get("key", "")
    keys = [prefix + each for each in _SPARE_KEYS if prefix + each not in dice.world.keys[kind]]
    dice.world.keys[kind] += [k for k in keys if mirrors.is_for(table, "key", f"{kind}:{k}")][:2]


def _fill(dice: Dice, table: Followed) -> None:
    """Gives the table a row for each node or link that is its to keep, or else random rows."""
    world = dice.world
    if table.function == "grants":
        rows: list[Json] = [{} for _ in range(12 if table.sorts else 5)]
    elif table.function in ENDS:
        links = [
            each for each in sorted(world.links) if mirrors.table_of_link(world, *each) == table
        ]
        rows = [{"container": key_of(one), "member": key_of(other)} for one, other in links]
    else:
        nodes = [each for each in world.nodes if mirrors.is_for(table, "key", each)]
        rows = [{"key": key_of(each)} for each in nodes]
    for given in rows:
        record = random_record(dice, table, **given)
        world.records[record.id] = record


def random_record(dice: Dice, table: Followed, **given: Any) -> Record:
    record = Record(table.name, dice.random.randrange(10**9), **given)
    # The kind of the target comes before the target.
    for column in sorted(table.columns.keys() - given.keys()):
        record = replace(record, **{column: random_value(dice, table, record, column)})
    return record


def random_value(dice: Dice, table: Followed, record: Record, column: str) -> Any:
    """A value that names something that exists, or for `key` something that does not."""
    world = dice.world
    match column:
        case "key":
            kind = table.kinds[column]
            free = [key for key in world.keys[kind] if f"{kind}:{key}" not in world.nodes]
            return dice.pick([k for k in free if mirrors.is_for(table, column, f"{kind}:{k}")])
        case "path":
            return _free_path(dice, table)
        case "private":
            return dice.pick(["true", "false", "false"])
        case "role":
            return dice.pick([*table.options["rights_map"], dice.pick([None, _UNMAPPED])])
        case "valid_to":
            return dice.pick([None, None, "2001-01-01 00:00:00", "2201-01-01 00:00:00"])
        case "sort":
            return dice.pick(table.sorts) if dice.chance(0.9) else NO_KIND
    if dice.chance(0.3 if column == "parent" else 0.05):
        return None
    if table.sorts and column == "target":
        targets = [t for t in world.named(record.sort or "") if _takes_roles(dice, t)]
        return key_of(dice.pick(targets)) if targets else None
    if table.foreign_keys.get(column) in world.followed:
        keys = [each.key for each in world.records_of(world.followed[table.foreign_keys[column]])]
    else:
        keys = [k for k in dice.made(table.kinds[column]) if cells.can_hold(table, column, k)]
    return dice.pick(keys or [None])


def _takes_roles(dice: Dice, target: str) -> bool:
    return catalog.realm_of(dice.world, target) in ("pool", "collection", "object", "gated")


def _free_path(dice: Dice, table: Followed) -> str:
    """Mostly a path below another. One step starts like another, and a level may be left out."""
    taken = [each.path or "" for each in dice.world.records_of(table)]
    while True:
        steps = [*dice.some(taken, 0, 1), *dice.some(_STEPS, 1, 2)]
        if taken and dice.chance(0.2):
            steps = dice.pick(taken).split("/")[:-1] or steps
        if (path := "/".join(steps)) not in taken:
            return path
