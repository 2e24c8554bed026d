"""Seeded random worlds, small and dense, so that the rules meet each other."""

import os
import uuid
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timezone
from random import Random
from typing import Any, TypeVar

from tests.support.reference import catalog
from tests.support.reference.parameters import LISTS, MASKS, UNLISTED, VALUES, VERSIONS
from tests.support.reference.world import (
    BUILT_IN,
    Entry,
    Json,
    Node,
    Row,
    Table,
    World,
    key_of,
    kind_of,
)

T = TypeVar("T")

MODELS = ("realms", "levels", "gated")
TABLES = {
    "realms": ("folders", "photos", "notes"),
    "levels": ("boxes", "cards"),
    "gated": ("servers", "racks"),
}
KEY_COUNTS = {"user": 6, "group": 5, "pool": 7, "collection": 6, "tag": 4, "objecttype": 15}
ROW_KEYS = 9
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
PAST, FUTURE, LATER = (datetime(year, 1, 1, tzinfo=timezone.utc) for year in (2001, 2201, 2301))
WINDOWS = (
    *((PAST, None), (None, FUTURE), (PAST, FUTURE)),
    *((None, PAST), (FUTURE, None), (FUTURE, LATER), (LATER, None)),
)


def seeds(count: int) -> range:
    """The first `count` seeds, unless `PG_RIGHTS_SEEDS` gives a number, or a range like 50-99."""
    first, _, last = os.environ.get("PG_RIGHTS_SEEDS", str(count)).partition("-")
    return range(int(first), int(last) + 1) if last else range(int(first))


def generate(seed: int, models: Sequence[str] = MODELS, generous: bool = False) -> World:
    """A random world. If `generous`, ordinary users hold many rights, so that many changes are
    allowed and many more lack only one right."""
    dice = Dice(Random(f"{seed} {' '.join(models)}"), World())
    _add_tables(dice, models)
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
    return world


class Dice:
    """Random parts that fit a world."""

    def __init__(self, random: Random, world: World) -> None:
        self.random = random
        self.world = world

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def pick(self, items: Sequence[T]) -> T:
        """Raises IndexError if there are none."""
        return self.random.choice(items)

    def some(self, items: Sequence[T], least: int = 0, most: int = 2) -> list[T]:
        return self.random.sample(items, min(len(items), self.random.randint(least, most)))

    def made(self, kind: str) -> list[str]:
        return [key_of(each) for each in self.world.named(kind)]

    def objecttypes(self, model: str) -> list[str]:
        """The keys of those that rows of the model can have."""
        world = self.world
        return [
            key_of(each)
            for each in world.named("objecttype")
            if (table := world.table_of(each)) and table.model == model
            if world.nodes[each].parent or "type" not in table.columns
        ]

    def can_be_private(self, target: str) -> bool:
        nested = target in self.world.nodes and kind_of(target) in ("pool", "collection")
        return nested or catalog.realm_of(self.world, target) in ("object", "levels")

    def value(self, table: Table, column: str) -> Any:
        """A value for a bound column. It may be NULL, or name something that does not exist."""
        world, keys = self.world, self.world.keys
        if self.chance({"owner": 0.4, "owner_group": 0.7, "parent": 0.3}.get(column, 0.1)):
            return None
        match column:
            case "pool" | "owner" | "owner_group":
                return self.pick(
                    keys[{"owner": "user", "owner_group": "group"}.get(column, column)]
                )
            case "tags":
                return tuple(self.some(keys["tag"], most=3))
            case "parent":
                return self.pick(keys[table.parent_table or ""])
            case "refers":
                return self.pick([None, *self.made(table.refers_table or "")])
            case "visibility":
                return self.pick(["private", "domain", "domain", "public", "public", "public"])
            case _:
                own = f"objecttype:{table.name}"
                types = [
                    key_of(n) for n in world.named("objecttype") if world.nodes[n].parent == own
                ]
                return self.pick(types if types and self.chance(0.85) else keys["objecttype"])

    def row(self, table: Table, key: str) -> Row:
        values = {column: self.value(table, column) for column in table.columns if column != "key"}
        return Row(table.name, key, **values)

    def tagfilter(self) -> Json | None:
        tags = self.some(self.made("tag"), 1, 3)
        parts = [self.pick(["all", "any", "any", "not"]) for _ in tags]
        pairs = list(zip(parts, tags, strict=True))
        return {part: [tag for at, tag in pairs if at == part] for part in parts} or None

    def parameters(self, realm: str, right: str, target: str) -> Json:
        parameters: Json = {}
        types = self.objecttypes("realms")
        for name, values in VALUES.get(right, {}).items():
            if name == "mask_ids":
                listed = [key_of(target)] if realm == "objecttype" else self.some(types, 1, 3)
                parameters[name] = {each: self.some([*MASKS, "standard"], 1) for each in listed}
            elif name in ("versions", "max_bytes", "pages", "quality") or self.chance(0.6):
                values = tuple(each for each in values if each != UNLISTED)
                least = 1 if name == "versions" else 0
                parameters[name] = self.some(values, least) if name in LISTS else self.pick(values)
        on_members = realm == "collection" and right in ("link", "unlink")
        on_pool_rows = (*catalog.ACCESS, "acl", "create", "change_owner", "link", "unlink")
        by_type = on_members or right == "approve" or (realm == "pool" and right in on_pool_rows)
        if by_type and self.chance(0.3):
            parameters["objecttype_ids"] = self.some(types, most=3)
        if on_members and self.chance(0.3):
            parameters["pool_ids"] = self.some(self.made("pool"))
        on_rows = realm not in ("user", "group", "gated")
        if on_rows and right in catalog.GRANTABLE and self.chance(0.6):
            parameters["_grantable"] = True
        return parameters

    def rights(self, realm: str, target: str) -> Json:
        names = catalog.REALMS[realm]
        if realm == "system":
            names = (*names[1:], *catalog.WILDCARDS)
        most = {"levels": 1, "system": 3, "gated": 3}.get(realm, 1 + len(names) // 3)
        chosen = self.some(names, 1, self.pick([1, most]))
        return {right: self.parameters(realm, right, target) for right in chosen}

    def entry(self, target: str) -> Entry:
        world = self.world
        realm = catalog.realm_of(world, target) or ""
        principals = world.named("group")
        if realm != "gated":
            principals += world.named("user")
        if realm not in ("gated", "levels") and self.chance(0.15):
            principals = list(BUILT_IN)
        who, rights = self.pick(principals), self.rights(realm, target)
        if realm == "gated":
            return Entry(target, who, rights)
        on_rows = realm in ("object", "tag", "objecttype", "pool", "collection")
        preset = self.pick(sorted(world.presets)) if on_rows and self.chance(0.1) else None
        window = self.pick(WINDOWS) if self.chance(0.15) else (None, None)
        return Entry(
            target,
            who,
            rights={} if preset else rights,
            sticky=realm in ("object", "pool", "collection", "levels") and self.chance(0.3),
            active=self.chance(0.93),
            valid_from=window[0],
            valid_to=window[1],
            tagfilter=self.tagfilter() if on_rows and not preset and self.chance(0.25) else None,
            preset=preset,
            grantor=self.pick([None, *world.named("user")]) if realm == "levels" else None,
        )

    def preset(self) -> Json:
        """A random preset that is valid in every realm of rows."""
        tagfilter = self.tagfilter() if self.chance(0.4) else None
        return {"rights": self.rights("object", "")} | (
            {"tagfilter": tagfilter} if tagfilter else {}
        )

    def settings(self, target: str) -> Json:
        """Some of the settings that the target can have; none if it has none."""
        world, kind = self.world, kind_of(target)
        model, realm = world.model_of(target), catalog.realm_of(world, target)
        types = self.objecttypes("realms")
        if kind == "system":
            switch = self.pick(["forced_propagation", "viewer_on_referred"])
            return {"asset_versions": list(VERSIONS[: self.pick([2, 3])]), switch: self.chance(0.5)}
        if kind == "objecttype" and model == "realms" and key_of(target) in types:
            return {"standard_masks": {key_of(target): self.pick(MASKS)}}
        if kind == "pool" and types:
            return {"standard_masks": {each: self.pick(MASKS) for each in self.some(types, 1)}}
        if kind == "collection" and types and self.made("pool"):
            fields = {"objecttype": self.pick(types), "pool_id": self.pick(self.made("pool"))}
            return {"create_object": {name: fields[name] for name in self.some(list(fields), 1)}}
        if realm == "gated":
            return {"activated": self.chance(0.8)}
        if realm == "levels-objecttype" and self.chance(0.5):
            return {"default_parents": self.some(world.rows_in("levels"), 1)}
        if realm in ("levels", "levels-objecttype"):
            return {"allowed_children": self.some(self.objecttypes("levels"), 1, 4)}
        return {}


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
        for _ in range(2 if "type" in table.columns else 0):
            world.nodes[f"objecttype:{next(unused)}"] = Node(parent=f"objecttype:{table.name}")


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
