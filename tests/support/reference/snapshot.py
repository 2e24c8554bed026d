"""Reads a world back from a database, and compares worlds."""

import json
from dataclasses import replace
from typing import Any

from tests.support.harness import Session
from tests.support.reference import cells, mirrors
from tests.support.reference.followed_loader import read_records
from tests.support.reference.tables import Row
from tests.support.reference.world import BUILT_IN, Entry, Node, Requirement, World, closure

_NODES = """
    SELECT reference, NULL, owner FROM rights.users
    UNION ALL SELECT reference, NULL, owner FROM rights.groups
    UNION ALL SELECT reference, NULL, NULL FROM rights.tags
    UNION ALL SELECT reference, parent, NULL FROM rights.pools
    UNION ALL SELECT reference, parent, owner FROM rights.collections
    UNION ALL SELECT reference, parent, NULL FROM rights.objecttypes"""
_LINKS = """
    SELECT container, member FROM rights.members
    UNION ALL SELECT container, member FROM rights.links"""
_ENTRIES = """
    SELECT target, who, coalesce(rights, '{}'), sticky, active, valid_from, valid_to, tagfilter,
        preset, grantor, id, source::text
    FROM rights.entries ORDER BY id"""
_REQUIREMENTS = "SELECT table_name, right_name, needs, tagfilter FROM rights.requirements"


def read(db: Session, like: World) -> World:
    """The world that a superuser's connection sees. Tables, keys and orphans are as in `like`."""
    world = World(like.tables, like.keys, followed=like.followed, orphans=set(like.orphans))
    for followed in world.followed.values():
        world.records |= {record.id: record for record in read_records(db, followed)}
    world.nodes = {name: Node(parent, owner) for name, parent, owner in sorted(db.rows(_NODES))}
    world.links = set(db.rows(_LINKS))
    world.entries = [Entry(*map(_spelt, fields)) for fields in db.rows(_ENTRIES)]
    for name, rights, tagfilter in db.rows("SELECT name, rights, tagfilter FROM rights.presets"):
        preset = {"rights": rights} | ({"tagfilter": tagfilter} if tagfilter else {})
        world.presets[name] = _spelt(preset)
    for *requirement, tagfilter in db.rows(_REQUIREMENTS):
        world.requirements[Requirement(*requirement)] = _spelt(tagfilter)
    # No view lists the flags of rows, and rights.settings would answer from the cache under test.
    # The evaluator needs no setting to know a followed collection.
    flags = "SELECT ref, private, settings::jsonb - 'needs_owner' FROM rights._node"
    for name, private, settings in db.rows(flags):
        if private:
            world.private.add(name)
        if settings:
            world.settings[name] = _spelt(settings)
    for table in world.tables.values():
        casts = [cells.as_text(table, column) for column in table.columns]
        for values in db.rows(f"SELECT {', '.join(casts)} FROM {table.name} ORDER BY 1"):
            texts = zip(table.columns, values, strict=True)
            fields: dict[str, Any] = {c: cells.value_of(table, c, text) for c, text in texts}
            row = Row(table.name, **fields)
            world.rows[row.reference] = row
    return world


def has_a_key_twice(db: Session, world: World) -> bool:
    """Whether the connection sees two rows or nodes where `read` gives one."""
    keys = {"rights._node": "ref"} | {name: cells.as_text(t) for name, t in world.tables.items()}
    return any(db.one(f"SELECT count(*) > count(DISTINCT {k}) FROM {t}") for t, k in keys.items())


def _spelt(value: Any) -> Any:
    """Keys as text. The extension writes those that look like numbers as numbers."""
    if isinstance(value, dict):
        return {
            name: str(each) if name in ("objecttype", "pool_id") else _spelt(each)
            for name, each in value.items()
        }
    return list(map(str, value)) if isinstance(value, list) else value


def facts(world: World) -> set[tuple[Any, ...]]:
    """The world as a set, without what carries no meaning: ids, order, repeats and spelling."""
    found: set[tuple[Any, ...]] = {("link", *link) for link in world.links}
    found |= {("node", *item) for item in world.nodes.items()}
    found |= {("record", each) for each in world.records.values()}
    found |= {("private", each) for each in world.private}
    found |= {("preset", name, _text(each)) for name, each in world.presets.items()}
    found |= {("requirement", *each, _text(it)) for each, it in world.requirements.items()}
    for row in world.rows.values():
        found.add(("row", replace(row, visibility=world.visibility_of(row.reference))))
    for target, settings in world.settings.items():
        found |= {("setting", target, name, _text(each)) for name, each in settings.items()}
    for entry in world.entries:
        grantor = entry.grantor if world.exists(entry.target) and _is_level(world, entry) else None
        window = (entry.valid_from, entry.valid_to)
        attributes = (entry.sticky, entry.active, *window, grantor, entry.source)
        given = {"preset": entry.preset} if entry.preset else entry.rights
        tagfilter = None if entry.preset else _text(entry.tagfilter)
        for right, parameters in given.items():
            found.add(
                ("entry", entry.target, entry.who, right, _text(parameters), tagfilter, attributes)
            )
    return found


def differences(expected: World, got: World) -> list[str]:
    wanted, there = facts(expected), facts(got)
    missing = [f"missing {fact}" for fact in wanted - there]
    return sorted(missing + [f"unexpected {fact}" for fact in there - wanted])


def unfollowed(world: World, knows_orphans: bool = True) -> list[str]:
    """Where what is stored differs from the contents of the followed tables.

    Only its history tells an orphan from another row. Without that, a table that lacks a foreign
    key may have rows that give nothing.
    """
    expected = mirrors.by_contents(world)
    if not knows_orphans:
        loose = [name for name, each in world.followed.items() if len(each.foreign_keys) < 2]
        expected.entries = [e for e in expected.entries if e.id > 0 or e.source not in loose]
    return differences(expected, world)


def inconsistencies(world: World) -> list[str]:
    """Finds what must never be stored: references to things that are gone, and cycles."""
    named = [(each, f"link {link}") for link in world.links for each in link]
    named += [(each, "a flag or setting") for each in (*world.private, *world.settings)]
    for entry in world.entries:
        named += [(each, f"entry {entry.id}") for each in (entry.target, entry.who)]
    named += [(tag, "a filter") for tag in world.filtered_tags()]
    for name, node in world.nodes.items():
        named += [(each, name) for each in (node.parent, node.owner) if each]
    gone = [(name, by) for name, by in named if name not in BUILT_IN and not world.exists(name)]
    cycles = [each for each in world.nodes if each in closure(world.parents(each), world.parents)]
    return [f"{name} is gone, but {by} names it" for name, by in gone] + [
        f"{each} is above itself" for each in cycles
    ]


def _is_level(world: World, entry: Entry) -> bool:
    return entry.target in world.rows and world.model_of(entry.target) == "levels"


def _text(value: Any) -> str:
    def plain(part: Any) -> Any:
        if isinstance(part, dict):
            return {name: plain(each) for name, each in part.items() if each is not False}
        return sorted(map(str, part)) if isinstance(part, list) else str(part)

    return json.dumps(plain(value), sort_keys=True, ensure_ascii=False)
