"""Compares every function, policy and view of a database with the reference evaluator."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import product
from random import Random
from typing import Any

from psycopg.errors import InsufficientPrivilege
from psycopg.types.json import Jsonb

from tests.support.harness import Session
from tests.support.reference import catalog, cells, sight
from tests.support.reference.evaluator import Evaluator, User, username
from tests.support.reference.parameters import LISTS, VALUES, Case, cases
from tests.support.reference.tables import Table
from tests.support.reference.world import Json, World, key_of

# Without the last, the cost of a disabled plan would have each small query compiled.
_INDEXES = {"pg_rights.strategy": "indexes", "enable_seqscan": "off", "jit": "off"}
_PARALLEL = {
    "parallel_setup_cost": "0",
    "parallel_tuple_cost": "0",
    "min_parallel_table_scan_size": "0",
    "min_parallel_index_scan_size": "0",
    "parallel_leader_participation": "off",
    "max_parallel_workers_per_gather": "1",
}
MODES: dict[str, dict[str, str]] = {
    "auto": {},
    "walk": {"pg_rights.strategy": "walk"},
    "sets": {"pg_rights.strategy": "sets"},
    "indexes": _INDEXES,
    "uncached": {"pg_rights.cache_size": "0"},
    "parallel": _PARALLEL,
    "parallel indexes": _PARALLEL | _INDEXES,
}
"""Settings that change how an answer is found, and never the answer."""


@contextmanager
def mode(db: Session, name: str) -> Iterator[None]:
    settings = dict(MODES[name])
    if name.startswith("parallel"):
        renamed = db.conn.info.server_version >= 160000
        settings["debug_parallel_query" if renamed else "force_parallel_mode"] = "on"
    for setting, value in settings.items():
        db.run("SELECT set_config(%s, %s, false)", [setting, value])
    yield
    for setting in settings:
        db.run(f"RESET {setting}")


class Comparison:
    """Each check yields a line for each wrong answer. `db` is a superuser's connection.

    The checks that name a user come last in `reads`, because inside a transaction that has called
    `act_as`, a superuser is no administrator.
    """

    def __init__(self, db: Session, world: World, random: Random) -> None:
        self.db = db
        self.world = world
        self.random = random
        self.rules = Evaluator(world)
        self.answers = 0
        self.questions = [(r, t) for t in world.targets() for r in catalog.askable(world, t)]

    def reads(self) -> list[Callable[[], Iterator[str]]]:
        """The checks that change nothing."""
        return [
            *(self.by_reference, self.by_row, self.effective, self.allows),
            *(self.explain, self.who_can, self.reports_by_row, self.listings, self.counts),
            *(self.principals_seen, self.acls_seen),
        ]

    def everything(self) -> list[str]:
        return [line for check in (*self.reads(), self.write_policies) for line in check()]

    def scans(self) -> list[str]:
        """The checks that read whole tables, and so depend the most on the strategy."""
        return [*self.by_row(), *self.listings(), *self.counts()]

    def by_reference(self) -> Iterator[str]:
        keyless = [name for name, table in self.world.tables.items() if not table.keyed]
        kinds = self.world.keys.items()
        gone = [f"{k}:{key}" for k, keys in kinds if k not in keyless for key in keys[-2:]]
        questions = self.questions + [("read", each) for each in gone]
        asked = [(user, *question) for user in self.rules.users for question in questions]
        for question, got in self._ask("has_right(u, q, t)", asked):
            yield from self._differ("has_right", question, self.rules.has(*question), got)

    def by_row(self) -> Iterator[str]:
        """One scan in which the user and the right change from row to row."""
        for table in self.world.tables.values():
            rights = self._rights_on(table)
            query = f"""
                SELECT 'user:' || u, q, '{table.name}:' || {cells.as_text(table)}
                FROM {table.name} t, unnest(%s::text[]) u, unnest(%s::text[]) q
                WHERE has_right(u, q, t)"""
            got = set(self.db.rows(query, [list(map(username, self.rules.users)), rights]))
            for question in product(self.rules.users, rights, self.world.named(table.name)):
                expected = self.rules.has(*question)
                yield from self._differ("has_right by row", question, expected, question in got)

    def listings(self) -> Iterator[str]:
        """What an ordinary role gets from each table, each public view, and has_right in WHERE."""
        for user in self.rules.users:
            got: list[tuple[str, Table, str, list[str]]] = []
            with self._as(user):
                for table in self.world.tables.values():
                    keys = self._keys(table)
                    got.append(("SELECT", table, "read", keys))
                    if "visibility" in table.columns:
                        keys = self._keys(table, "_public")
                        got.append(("the public view", table, "view_public", keys))
                self.db.run("RESET ROLE")
                for table in self.world.tables.values():
                    right = self.random.choice(self._rights_on(table))
                    keys = self._keys(table, f" t WHERE has_right('{right}', t)")
                    got.append(("has_right in WHERE", table, right, keys))
            for how, table, right, keys in got:
                yield from self._differ_in_rows(how, user, right, table, keys)

    def counts(self) -> Iterator[str]:
        """count(*) has plans of its own, which need not visit the rows."""
        for user in self.rules.users:
            with self._as(user):
                got = {t: self.db.one(f"SELECT count(*) FROM {t}") for t in self.world.tables}
            for name, count in got.items():
                expected = sum(self.rules.has(user, "read", row) for row in self.world.named(name))
                yield from self._differ("count(*)", (user, name), expected, count)

    def write_policies(self) -> Iterator[str]:
        """The rows that UPDATE and DELETE take. With no WHERE, the policy on SELECT has no part."""
        for user, table in product(self.rules.users, self.world.tables.values()):
            with self._as(user):
                self.db.run(f"UPDATE {table.name} SET note = 'touched'; RESET ROLE")
                updated = self._keys(table, " WHERE note = 'touched'")
            with self._as(user):
                self.db.run("SET LOCAL pg_rights.collection_policy = keep")
                self.db.run(f"DELETE FROM {table.name}; RESET ROLE")
                left = self._keys(table)
            deleted = set(map(key_of, self.world.named(table.name))) - set(left)
            yield from self._differ_in_rows("UPDATE", user, "write", table, updated)
            yield from self._differ_in_rows("DELETE", user, "delete", table, deleted)

    def effective(self) -> Iterator[str]:
        ordinary = [user for user in self.rules.users if not self.rules.is_root(user)]
        asked = [(user, "", target) for user in ordinary for target in self.world.targets()]
        for (user, _, target), got in self._ask("rights.effective(u, t)", asked):
            for right in catalog.askable(self.world, target):
                question = (user, right, target)
                yield from self._differ(
                    "effective", question, self.rules.has(*question), right in got
                )
                if right in got and target in self.world.rows:
                    yield from self._differ_in_sum(user, right, target, got[right])

    def allows(self) -> Iterator[str]:
        """Random specifications, mostly of rights that are held with some parameters."""
        rows = self.world.rows
        pairs = [(r, t) for r, t in self.questions if t in rows or t == "system"]
        questions = [(user, *pair) for user in self.rules.users for pair in pairs]
        held = [q for q in questions if q[1] in (*VALUES, "write") and self.rules.has(*q)]
        asked, expected = [], []
        for user, right, target in self._sample(held, 200) + self._sample(questions, 40):
            objecttype = self.world.objecttype_of(rows[target]) if target in rows else None
            if right == "mask" and objecttype is None:
                continue
            parameters, wanted = self._specification(right, objecttype)
            flagged = right in catalog.GRANTABLE and self.world.model_of(target) == "realms"
            if grantably := flagged and self.random.random() < 0.3:
                parameters["_grantable"] = True
            asked.append((user, Jsonb({right: parameters}), target))
            covered = self.rules.covered(user, right, target, grantably)
            expected.append(self.rules.has(user, right, target) and wanted <= covered)
        answers = self._ask("rights.allows(u, q, t)", asked, "jsonb")
        for ((user, spec, target), got), wanted_answer in zip(answers, expected, strict=True):
            yield from self._differ("allows", (user, spec.obj, target), wanted_answer, got)

    def explain(self) -> Iterator[str]:
        """rights.explain must list a grant path for each held right, and name its entry."""
        questions = [(user, *pair) for user in self.rules.users for pair in self.questions]
        held = [question for question in questions if self.rules.has(*question)]
        asked = self._sample(held, 150) + self._sample(questions, 150)
        paths = "ARRAY(SELECT entry_id FROM rights.explain(u, q, t) WHERE granted)"
        for question, got in self._ask(paths, asked):
            user, right, target = question
            yield from self._differ("explain", question, self.rules.has(*question), bool(got))
            is_by_entries = self.world.model_of(target) not in ("gated", "child")
            if is_by_entries and not self.rules.is_root(user):
                entries = {
                    each.entry for each in self.rules.held(user, target) if each.right == right
                }
                yield from self._differ("explain's entries", question, entries, set(got))

    def who_can(self) -> Iterator[str]:
        asked = [(None, *question) for question in self._sample(self.questions, 300)]
        for (_, right, target), got in self._ask("ARRAY(SELECT rights.who_can(q, t))", asked):
            users = [
                user for user in self.world.named("user") if self.rules.has(user, right, target)
            ]
            yield from self._differ(
                "who_can", (right, target), list(map(key_of, users)), sorted(got)
            )

    def reports_by_row(self) -> Iterator[str]:
        """The row forms of who_can and explain, which are all that a table without a key has."""
        for table in self.world.tables.values():
            right = self.random.choice(self._rights_on(table))
            user = self.random.choice(self.rules.users)
            query = f"""
                SELECT '{table.name}:' || {cells.as_text(table)},
                    ARRAY(SELECT 'user:' || rights.who_can(%(right)s, t)),
                    EXISTS (SELECT FROM rights.explain(%(user)s::text, %(right)s, t) WHERE granted)
                FROM {table.name} t"""
            for row, users, granted in self.db.rows(
                query, {"right": right, "user": username(user)}
            ):
                expected = [u for u in self.world.named("user") if self.rules.has(u, right, row)]
                yield from self._differ("who_can by row", (right, row), expected, sorted(users))
                question = (user, right, row)
                yield from self._differ(
                    "explain by row", question, self.rules.has(*question), granted
                )

    def principals_seen(self) -> Iterator[str]:
        """The users and groups that an ordinary role can list."""
        for user in self.rules.users:
            with self._as(user):
                own = self.db.col("SELECT * FROM rights.my_groups()")
                visible = "SELECT reference FROM rights.visible(%s)"
                got = {kind: self.db.col(visible, [kind]) for kind in ("user", "group")}
            groups = [g for g in self.world.named("group") if g in self.rules.principals(user)]
            yield from self._differ("my_groups", user, groups, sorted(own))
            for kind, right in ("user", "read"), ("group", "bag_read"):
                seen = [
                    each for each in self.world.named(kind) if self.rules.has(user, right, each)
                ]
                yield from self._differ("visible", (user, kind), seen, sorted(got[kind]))

    def acls_seen(self) -> Iterator[str]:
        """What rights.entries and who_can tell an ordinary role about rows."""
        rules, rows = self.rules, [t for t in self.world.targets() if t in self.world.rows]
        for user in rules.users:
            seen = [row for row in rows if sight.sees_acl(rules, user, row)]
            readable = [row for row in rows if rules.has(user, "read", row)]
            with self._as(user):
                listed = self.db.col(
                    "SELECT id FROM rights.entries WHERE target = ANY (%s)", [rows]
                )
                got = {row: self._readers(row) for row in self._sample(readable, 3)}
            entries = sorted(each.id for each in self.world.entries if each.target in seen)
            yield from self._differ("rights.entries", user, entries, sorted(listed))
            for row, readers in got.items():
                expected = sight.readers_told(rules, user, row) if row in seen else None
                yield from self._differ("who_can, to a user", (user, row), expected, readers)

    def _readers(self, row: str) -> list[str] | None:
        """None if who_can is refused."""
        with suppress(InsufficientPrivilege), self.db.conn.transaction():
            return sorted(self.db.col("SELECT 'user:' || rights.who_can('read', %s::text)", [row]))
        return None

    def _keys(self, table: Table, after_the_name: str = "") -> list[str]:
        return self.db.col(f"SELECT {cells.as_text(table)} FROM {table.name}{after_the_name}")

    def _ask(
        self, expression: str, questions: list[Any], second: str = "text"
    ) -> list[tuple[Any, Any]]:
        """Pairs each question with the expression's value, in which its parts are u, q and t."""
        query = f"""
            SELECT {expression}
            FROM unnest(%s::text[], %s::{second}[], %s::text[]) WITH ORDINALITY a(u, q, t, n)
            ORDER BY n"""
        users, seconds, targets = ([each[part] for each in questions] for part in range(3))
        answers = self.db.col(query, [list(map(username, users)), seconds, targets])
        return list(zip(questions, answers, strict=True))

    @contextmanager
    def _as(self, user: User) -> Iterator[None]:
        with self.db.conn.transaction(force_rollback=True), self.db.as_user(username(user)):
            yield

    def _sample(self, items: list[Any], count: int) -> list[Any]:
        return self.random.sample(items, min(count, len(items)))

    def _rights_on(self, table: Table) -> list[str]:
        rows = self.world.named(table.name)
        return list(catalog.askable(self.world, rows[0])) if rows else ["read"]

    def _specification(self, right: str, objecttype: str | None) -> tuple[Json, set[Case]]:
        """Parameters to ask about, and the cases that they stand for."""
        chosen = {
            name: self._sample(list(values), self.random.choice([1, 2]) if many else 1)
            for name, values in VALUES.get(right, {}).items()
            for many in [name in ("versions", "column_ids", "mask_ids")]
        }
        parameters = {name: each if name in LISTS else each[0] for name, each in chosen.items()}
        if right == "mask":
            parameters["mask_ids"] = {key_of(objecttype or ""): chosen["mask_ids"]}
        return parameters, set(product(*chosen.values()))

    def _differ_in_sum(self, user: User, right: str, target: str, got: Json) -> Iterator[str]:
        """`effective` sums each parameter up by itself, so each is compared by itself."""
        question, rules = (user, right, target), self.rules
        if right in catalog.GRANTABLE:
            flag = any(each.grantable for each in rules.held(user, target) if each.right == right)
            yield from self._differ(
                "effective's flag", question, flag, got.get("_grantable", False)
            )
        both = rules.covered(*question), cases(self.world, right, got, self.world.rows[target])
        for index, name in enumerate(VALUES.get(right, {})):
            expected, summed = ({case[index] for case in each} for each in both)
            yield from self._differ(f"effective's {name} in {got}", question, expected, summed)

    def _differ_in_rows(
        self, how: str, user: User, right: str, table: Table, keys: Iterable[str]
    ) -> Iterator[str]:
        rows = [row for row in self.world.named(table.name) if self.rules.has(user, right, row)]
        return self._differ(how, (user, right, table.name), list(map(key_of, rows)), sorted(keys))

    def _differ(self, how: str, question: object, expected: object, got: object) -> Iterator[str]:
        self.answers += 1
        if expected != got:
            yield f"{how} {question}: expected {expected}, got {got}"
