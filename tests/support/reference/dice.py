"""Random values, rows, entries and settings that fit a world."""

from collections.abc import Sequence
from datetime import datetime, timezone
from random import Random
from typing import Any, TypeVar

from tests.support.reference import catalog, cells
from tests.support.reference.parameters import LISTS, MASKS, UNLISTED, VALUES, VERSIONS
from tests.support.reference.tables import ALSO_READ, Row, Table
from tests.support.reference.world import BUILT_IN, Entry, Json, World, key_of, kind_of

T = TypeVar("T")

ROW_KEYS = 9
_NULLS = {"owner": 0.4, "owner_group": 0.7, "parent": 0.3, "assignee": 0.4}
_NULLS |= dict.fromkeys(("watchers", "closed_on", *ALSO_READ), 0.5)
"""How often a column is NULL, if not one time in ten."""
PAST, FUTURE, LATER = (datetime(year, 1, 1, tzinfo=timezone.utc) for year in (2001, 2201, 2301))
WINDOWS = (
    *((PAST, None), (None, FUTURE), (PAST, FUTURE)),
    *((None, PAST), (FUTURE, None), (FUTURE, LATER), (LATER, None)),
)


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

    def type_for(self, kind: str) -> str:
        """A type that some column already uses for keys of that kind."""
        used = [
            sql.removesuffix("[]")
            for table in self.world.tables.values()
            for column, sql in table.columns.items()
            if table.kind_in(column) == kind
        ]
        return self.pick(used or ["text"])

    def can_be_private(self, target: str) -> bool:
        nested = target in self.world.nodes and kind_of(target) in ("pool", "collection")
        return nested or catalog.realm_of(self.world, target) in ("object", "levels")

    def value(self, table: Table, column: str) -> Any:
        """A value for a bound column. It may be NULL, or name something that does not exist."""
        world, keys = self.world, self.world.keys
        is_childs_parent = table.model == "child" and column == "parent"
        if self.chance(0.1 if is_childs_parent else _NULLS.get(column, 0.1)):
            return None
        kind = table.kind_in(column) or ""
        fitting = [key for key in keys.get(kind, ()) if cells.can_hold(table, column, key)]
        if column in table.pointers:
            # An UPDATE by one foreign key checks the others if the row has just been updated.
            may_be_missing = len(table.pointers) < 3 and self.chance(0.4)
            return self.pick(fitting if may_be_missing else self.made(kind))
        match column:
            case "pool" | "owner" | "owner_group" | "author" | "assignee" | "parent":
                return self.pick(fitting)
            case "tags" | "watchers":
                return tuple(self.some(fitting, most=3))
            case "status":
                return self.pick(["1", "2" if table.columns[column] == "integer" else "01"])
            case "published":
                return self.pick(["true", "false"])
            case "closed_on":
                return self.pick(["2001-01-01", "2001-01-02"])
            case "refers":
                return self.pick([None, *self.made(table.refers_table or "")])
            case "visibility":
                return self.pick(["private", "domain", "domain", "public", "public", "public"])
            case _:
                own = f"objecttype:{table.name}"
                types = [
                    key_of(n) for n in world.named("objecttype") if world.nodes[n].parent == own
                ]
                types = [key for key in types if key in fitting]
                return self.pick(types if types and self.chance(0.85) else fitting)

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
