"""Seeded rows and rights for the schema, and who holds what by the reference evaluator."""

import uuid
from dataclasses import replace
from random import Random
from typing import Any

from tests.queries import schema
from tests.queries.schema import RIGHTS, SHARES, USERS, Table
from tests.support.reference import catalog, cells
from tests.support.reference.evaluator import Evaluator
from tests.support.reference.tables import Row
from tests.support.reference.world import Entry, Node, World

VARIANTS = 200
"""A table's rows share this many sets of bound values, which the evaluator judges once each."""


def bit(user: str | None, right: str) -> int:
    """The bit that stands for a user's right on a row."""
    return 1 << (USERS.index(user) * len(RIGHTS) + RIGHTS.index(right))


def key(table: Table, number: int) -> str:
    """The key of the row with that `id`."""
    if table.bound["key"] == "uuid":
        return str(uuid.uuid5(uuid.NAMESPACE_OID, str(number)))
    if "/" in table.bound["key"]:
        return f"{number % 30}/k{number // 30}"
    return f"k{number}" if table.bound["key"] == "text" else str(number)


def types(table: Table) -> list[str]:
    """The objecttypes of a table with a type column. Their keys are unique in the database."""
    first = 100 * schema.TABLES.index(table)
    return [str(first + each) for each in range(schema.TYPES)]


def likely_value(random: Random, table: Table, column: str) -> str:
    """A value or an element of a bound column. With no foreign key, it may name what is missing."""
    match column:
        case "pool":
            return str(random.randint(1, schema.POOLS + 1))
        case "owner" | "owner_group" | "assignee" | "watchers" | "author":
            return random.choices([*SHARES, "gone"], [*SHARES.values(), 0.2])[0]
        case "type":
            return random.choice([*types(table), "99"])
        case "tags":
            return random.choice(schema.TAGS)
        case "status":
            return random.choice(["draft", "final", "a", "b"])
        case "published":
            return "true" if random.random() < 0.1 else "false"
        case _:
            keyed = schema.BY_NAME[table.binding.kind_in(column) or ""]
            pointer = table.binding.pointers.get(column)
            missing = 0 if pointer and pointer.on_delete else 20
            return key(keyed, random.randint(1, keyed.rows + missing))


class Contents:
    def __init__(self, seed: int) -> None:
        self.random = Random(f"contents {seed}")
        self.world = World()
        self._add_nodes()
        for table in schema.PROTECTED:
            self._add_table(table)
        self._add_collections()
        for user, share in SHARES.items():
            self._grant_realms(user, share)
            self._grant_levels(user, share)
            self._grant_gated(user, share)
        self.world.add(Entry("system", f"user:{schema.ROOT_USER}", {"system.root": {}}))
        self._add_requirements()
        self.records = {table.name: self._records(table) for table in schema.TABLES}
        """Each table's rows, as values by column."""
        for table in schema.PROTECTED:
            if table.is_followed:
                self._add_followed_entries(table)

    def held(self) -> dict[str, int]:
        """For each protected row's reference, the sum of the bits that are held on it."""
        world, rules = self.world, Evaluator(self.world)
        special = {entry.target for entry in world.entries} | world.private
        special |= {member for _, member in world.links}
        judged: dict[Row, int] = {}
        held = {}
        for name, row in world.rows.items():
            variant = row if name in special else replace(row, key="")
            if variant not in judged:
                judged[variant] = sum(
                    bit(user, right)
                    for user in USERS
                    for right in RIGHTS
                    if rules.has(user and f"user:{user}", right, name)
                )
            held[name] = judged[variant]
        return held

    def _some(self, items: list[str], share: float) -> list[str]:
        """A random selection of that share. It has at least one item, unless the share is zero."""
        return self.random.sample(items, max(1, round(share * len(items))) if share else 0)

    def _add_nodes(self) -> None:
        world = self.world
        for user in filter(None, USERS):
            world.nodes |= {f"user:{user}": Node(), f"group:{user}": Node()}
            world.links.add((f"group:{user}", f"user:{user}"))
        world.nodes |= {f"tag:{tag}": Node() for tag in schema.TAGS}
        world.nodes |= {"tag:tickets.published": Node(), "tag:tickets.status=final": Node()}
        for pool in range(1, schema.POOLS + 1):
            is_nested = pool > 10 and self.random.random() < 0.3
            parent = self.random.randint(1, pool - 1) if is_nested else "/"
            world.nodes[f"pool:{pool}"] = Node(parent=f"pool:{parent}")
        world.private.update(self._some(world.named("pool"), 0.1))

    def _add_table(self, table: Table) -> None:
        world, own = self.world, f"objecttype:{table.name}"
        world.tables[table.name] = table.binding
        world.nodes[own] = Node()
        for each in types(table) if "type" in table.bound else ():
            world.nodes[f"objecttype:{each}"] = Node(parent=own)
            world.settings[f"objecttype:{each}"] = {"activated": True}
        columns = [column for column in table.bound if column != "key"]
        variants = [{each: self._value(table, each) for each in columns} for _ in range(VARIANTS)]
        for number in range(1, table.rows + 1):
            row = Row(table.name, key(table, number), **self.random.choice(variants))
            if table.parent_table == table.name:
                above = self.random.randint(1, max(1, number // 8))
                row = replace(row, parent=key(table, above) if number > 30 else None)
            world.rows[row.reference] = row

    def _value(self, table: Table, column: str) -> Any:
        random = self.random
        is_sparse = column in ("owner", "owner_group", "assignee", "watchers", "other")
        if random.random() < (0.8 if is_sparse else 0.04):
            return None
        if column == "tags":
            return tuple(random.sample(schema.TAGS, random.choice([0, 0, 1, 2])))
        if column == "watchers":
            return tuple(likely_value(random, table, column) for _ in range(random.randint(0, 2)))
        while True:
            value = likely_value(random, table, column)
            if cells.can_hold(table.binding, column, value):
                return value

    def _add_collections(self) -> None:
        """Adds collections. The user `half` backs only part of what it shares, so the scan must
        check those rows one by one."""
        world = self.world
        for owner, guest in (schema.ROOT_USER, "few"), ("half", "few"), ("half", "most"):
            collection = f"collection:{owner} for {guest}"
            world.nodes[collection] = Node("collection:/", f"user:{owner}")
            world.links.update((collection, row) for row in self._some(self._rows("realms"), 0.002))
            world.add(Entry(collection, f"user:{guest}", {"read": {}}))
        levels = self._rows("levels")
        world.private.update(self._some(levels, 0.01))
        for child in self._some(levels, 0.005):
            parent = self.random.choice(world.named("folders"))
            if parent not in (child, world.parent_named_by(world.rows[child])):
                world.links.add((parent, child))

    def _rows(self, model: str) -> list[str]:
        return self.world.rows_in(model)

    def _grant_realms(self, user: str, share: float) -> None:
        random, world = self.random, self.world
        targets = self._some(world.named("pool"), share)
        if user != "tiny":
            targets += self._some(self._rows("realms"), min(share, 0.002))
        if share > 0.5:
            targets += ["objecttype:notes", "objecttype:prefs", "tag:tickets.status=final"]
        if user == "half":
            targets += ["tag:final", "tag:tickets.published"]
        for target in targets:
            is_filtered = target.startswith("pool:") and share < 1 and random.random() < 0.15
            tagfilter = {random.choice(["any", "not"]): ["secret"]} if is_filtered else None
            rights = {random.choice(RIGHTS): {"_grantable": True} if random.random() < 0.5 else {}}
            who = f"{random.choice(['user', 'group'])}:{user}"
            world.add(Entry(target, who, rights, tagfilter=tagfilter))

    def _grant_levels(self, user: str, share: float) -> None:
        world = self.world
        tops = [each for each in world.named("folders") if world.rows[each].parent is None]
        rows = self._some(self._rows("levels"), min(share, 0.003))
        for target in dict.fromkeys(self._some(tops, share) + rows):
            level = self.random.choice(catalog.LEVELS)
            world.add(Entry(target, f"user:{user}", {level: {}}, sticky=share == 1))

    def _grant_gated(self, user: str, share: float) -> None:
        group = f"group:{user}"
        self.world.add(Entry("system", group, {"base.framework.object.*": {}}))
        for table in schema.PROTECTED:
            for each in self._some(types(table), share) if table.model == "gated" else ():
                names = [
                    "read",
                    *self.random.sample(["update", "delete"], self.random.randint(0, 2)),
                ]
                self.world.add(Entry(f"objecttype:{each}", group, {name: {} for name in names}))

    def _add_requirements(self) -> None:
        world = self.world
        world.requirements |= schema.REQUIREMENTS
        for user in "tiny", "half", "all":
            world.add(Entry("system", f"group:{user}", {schema.VERIFIED: {}}))
        for user, share in SHARES.items():
            for pool in self._some(world.named("pool"), 0.6 if 0 < share < 1 else share):
                world.add(Entry(pool, f"user:{user}", {schema.MEMBER: {}}))

    def _add_followed_entries(self, table: Table) -> None:
        for record in self.records[table.name]:
            target = f"{table.binding.kind_in('parent')}:{record['parent']}"
            right, user = (
                schema.RIGHTS_BY_LABEL.get(record["label"]),
                record[table.user_column or ""],
            )
            if right and user and target in self.world.rows:
                self.world.add(Entry(target, f"user:{user}", {right: {}}, source=table.name))

    def _records(self, table: Table) -> list[dict[str, Any]]:
        random, records = self.random, []
        for number, place in enumerate(random.sample(range(table.rows), table.rows), start=1):
            record: dict[str, Any] = {
                "id": number,
                "at": place * schema.AT_STEP + schema.TABLES.index(table),
                "n": random.choice([None, *range(schema.NUMBERS)]),
                "label": random.choice([None, *schema.LABELS]),
            }
            if table.model:
                row = self.world.rows[f"{table.name}:{key(table, number)}"]
                for column in table.bound:
                    record |= cells.stored(table.binding, column, getattr(row, column))
            if table.is_followed:
                record[table.user_column or ""] = random.choice(["tiny", "few", "half", None])
            elif table.user_column:
                record[table.user_column] = USERS[number % len(USERS)]
            if table.reference_column:
                other = random.choice(schema.KEYED)
                named = f"{other.name}:{key(other, random.randint(1, other.rows + 50))}"
                record[table.reference_column] = named if random.random() < 0.95 else None
            records.append(record)
        return records
