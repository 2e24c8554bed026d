"""Seeded random worlds, small and dense, so that the rules meet each other."""

import os
import uuid
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice
from random import Random

from tests.support.reference import catalog
from tests.support.reference.dice import ROW_KEYS, Dice
from tests.support.reference.extras import EXTRAS
from tests.support.reference.features import FEATURES
from tests.support.reference.followed_generator import follow_tables
from tests.support.reference.parameters import VALUES
from tests.support.reference.tables import Row, Table
from tests.support.reference.world import Entry, Node, World

MODELS = ("realms", "levels", "gated")
TABLES = {
    "realms": ("folders", "photos", "notes"),
    "levels": ("boxes", "cards"),
    "gated": ("servers", "racks"),
}
KEY_COUNTS = {"user": 6, "group": 5, "pool": 7, "collection": 6, "tag": 4, "objecttype": 15}
COLUMN_TYPES = {
    "number": ("smallint", "integer", "bigint", "number_key", "text"),
    "uuid": ("uuid", "uuid", "uuid_key", "varchar(40)"),
    "text": ("text", "varchar(40)", "text_key"),
}
"""The types that can hold each family of keys. The loader makes the three domains."""
TEXT_KEYS = (
    *("a", "A", "b:c", "o'hara", 'q"q', "back\\slash", "Ünï", "日本", "two words", "01", "1"),
    *("{x,y}", "line\nbreak", "NULL", "everyone", "-", "%s"),
)


def seeds(count: int) -> range:
    """The first `count` seeds, unless `PG_RIGHTS_SEEDS` gives a number, or a range like 50-99."""
    first, _, last = os.environ.get("PG_RIGHTS_SEEDS", str(count)).partition("-")
    return range(int(first), int(last) + 1) if last else range(int(first))


def generate(
    seed: int,
    models: Sequence[str] = MODELS,
    generous: bool = False,
    features: Collection[str] = (),
    followed: bool = False,
    extras: Collection[str] = (),
) -> World:
    """A random world. If `generous`, ordinary users hold many rights, so that many changes are
    allowed and many more lack only one right. `features` are names from `FEATURES`. If
    `followed`, much of it comes from followed tables. `extras` are names from `EXTRAS`."""
    dice = Dice(Random(f"{seed} {' '.join(models)}"), World())
    _add_tables(dice, models)
    for name, add in FEATURES.items():
        if name in features:
            add(dice)
    _add_nodes(dice)
    _add_rows(dice)
    _add_entries(dice, models)
    if generous:
        _add_generous_entries(dice, models)
    world = dice.world
    for target in world.targets():
        if dice.can_be_private(target) and dice.chance(0.25):
            world.private.add(target)
        if dice.chance(0.2 if target in world.rows else 0.7) and (new := dice.settings(target)):
            world.settings[target] = new
    # Each of the four positions of the two switches comes up in any four seeds in a row.
    switches = {"forced_propagation": seed % 2 == 0, "viewer_on_referred": seed % 4 >= 2}
    world.settings["system"] = world.settings.get("system", {}) | switches
    for name, add in EXTRAS.items():
        if name in extras:
            add(dice)
    if followed:
        follow_tables(dice)
    return world


def _add_tables(dice: Dice, models: Sequence[str]) -> None:
    world, random = dice.world, dice.random
    names = [name for model in models for name in TABLES[model]]
    counts = KEY_COUNTS | dict.fromkeys(names, ROW_KEYS)
    families = {kind: dice.pick(list(COLUMN_TYPES)) for kind in counts}
    for kind, count in counts.items():
        world.keys[kind] = {
            "number": [str(number) for number in random.sample(range(-3, 30), count)],
            "uuid": [str(uuid.UUID(int=random.getrandbits(128))) for _ in range(count)],
            "text": random.sample(TEXT_KEYS, count),
        }[families[kind]]

    def type_for(kind: str) -> str:
        return dice.pick(COLUMN_TYPES[families[kind]])

    key_types = {name: type_for(name) for name in names}
    for model in models:
        for name in TABLES[model]:
            parent, refers = dice.pick(TABLES[model]), dice.pick(TABLES[model])
            optional = [("type", type_for("objecttype"), 0.4)]
            if model != "gated":
                optional.append(("parent", type_for(parent), 0.7))
            if model == "levels":
                optional += [("visibility", "text", 0.85), ("refers", key_types[refers], 0.7)]
            if model == "realms":
                optional += [
                    ("pool", type_for("pool"), {"photos": 1, "notes": 0}.get(name, 0.5)),
                    ("owner", type_for("user"), 0.7),
                    ("owner_group", type_for("group"), 0.5),
                    ("tags", type_for("tag") + "[]", 0.8),
                ]
            columns = {column: sql for column, sql, often in optional if dice.chance(often)}
            world.tables[name] = Table(
                name,
                model,
                {"key": key_types[name], **columns},
                parent_table=parent if "parent" in columns else None,
                refers_table=refers if "refers" in columns else None,
                object_acl=model != "realms" or dice.chance(0.85),
                indexed=dice.chance(0.8),
            )


def _add_nodes(dice: Dice) -> None:
    """Makes all but the last key of each kind."""
    world = dice.world
    for kind in "user", "group", "tag", "pool", "collection":
        for key in world.keys[kind][:-1]:
            parent, owner = None, None
            if kind in ("pool", "collection"):
                parent = dice.pick([f"{kind}:/", *world.named(kind)])
            if kind in ("user", "group") and dice.chance(0.3):
                owner = dice.pick([None, *world.named("user"), *world.named("group")])
            if kind == "collection":
                inherited = world.nodes.get(parent or "", Node()).owner
                owner = dice.pick(world.named("user")) if dice.chance(0.8) else inherited
            world.nodes[f"{kind}:{key}"] = Node(parent, owner)
    groups = world.named("group")
    for index, group in enumerate(groups):
        world.links.update((above, group) for above in groups[:index] if dice.chance(0.25))
    for user in world.named("user"):
        world.links.update((group, user) for group in dice.some(groups))
    unused = iter(world.keys["objecttype"])
    for table in world.tables.values():
        world.nodes[f"objecttype:{table.name}"] = Node()
        for key in islice(unused, 2 if "type" in table.columns else 0):
            world.nodes[f"objecttype:{key}"] = Node(parent=f"objecttype:{table.name}")


def _add_rows(dice: Dice) -> None:
    """Makes all but the last two keys of each table. Parents may go round in circles."""
    world = dice.world
    rows = [Row(name, key) for name in world.tables for key in world.keys[name][:-2]]
    world.rows = {row.reference: row for row in rows}
    world.rows = {row.reference: dice.row(world.tables[row.table], row.key) for row in rows}
    # Few rows are in several collections each, which makes chains and circles of backing.
    for row in world.rows_in("realms"):
        if dice.chance(0.5):
            world.links.update((each, row) for each in dice.some(world.named("collection"), 1, 3))
    levels = world.rows_in("levels")
    for _ in range(len(levels) // 2):
        parent, child = dice.some(levels, 2, 2)
        world.links.add((parent, child))
    # No child is more open than its parent, so that linking them changes no row.
    for child in levels:
        for parent in world.parents(child):
            world.restrict(parent, child)


def _add_entries(dice: Dice, models: Sequence[str]) -> None:
    world = dice.world
    world.presets = {name: dice.preset() for name in ("first", "second")}
    most = {"system": 9, "pool": 4, "collection": 4, "objecttype": 5, "gated": 3, "tag": 2}
    most["levels-objecttype"] = 3
    for target in world.targets():
        realm = catalog.realm_of(world, target)
        if realm is None or (realm in ("pool", "collection", "tag") and "realms" not in models):
            continue
        limit = most.get(realm, 2 if realm == "levels" else 1)
        for _ in range(dice.random.randint(limit // 3, limit)):
            world.add(dice.entry(target))
    if dice.chance(0.5):
        who = dice.pick([*world.named("user"), world.named("group")[-1]])
        world.add(Entry("system", who, {"system.root": {}}, active=dice.chance(0.8)))


def _add_generous_entries(dice: Dice, models: Sequence[str]) -> None:
    world = dice.world
    for target in [*world.targets(), "system", "system"]:
        realm = catalog.realm_of(world, target)
        if realm == "levels":
            world.add(replace(dice.entry(target), rights={dice.pick(["editor", "owner"]): {}}))
        elif realm in ("system", "group", "objecttype", "gated") or (
            realm in ("pool", "collection") and "realms" in models
        ):
            # Sharing rows is left to the other entries, or nearly every link would be unbacked.
            unwanted = (*VALUES, *(catalog.GRANTABLE if realm == "collection" else ()), "approve")
            names = [n for n in catalog.REALMS[realm] if n not in unwanted or realm == "system"]
            names = [n for n in names if n != "system.root" and dice.chance(0.65)]
            rights = {name: dice.parameters(realm, name, target) for name in names}
            who = dice.pick(world.named("group" if realm == "gated" else "user"))
            sticky = realm in ("pool", "collection") and dice.chance(0.5)
            if rights:
                world.add(Entry(target, who, rights, sticky))
