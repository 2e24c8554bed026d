"""One small database that can be built in any model, so that one test covers all three.

Each row of `items` belongs to a shelf. A shelf is a pool in `realms`, a parent row in `levels` and
an objecttype in `gated`. Each user is in a group of the same name, and grants go to that group. At
first alice reads shelf a, bob reads shelf b, carol reads nothing, and admin holds `system.root`.
"""

from dataclasses import dataclass
from typing import Any

import pytest

from tests.support.harness import Database, Session

MODELS = ("realms", "levels", "gated")
MODELS_WITH_ROW_ACLS = ("realms", "levels")
ISOLATION_LEVELS = ("READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE")
STRATEGIES = ("auto", "walk", "sets", "indexes")

A, B, C = [1, 2, 3], [4, 5, 6], [7, 8, 9]
"""The keys on each shelf. Those on the shelf `bulk` start at `BULK`."""
BULK = 1001

PLAIN_TABLE = """
    CREATE TABLE items (id bigint PRIMARY KEY, shelf text, title text);
    CREATE INDEX items_shelf ON items (shelf)"""


@dataclass(frozen=True)
class Dialect:
    """The SQL and the names of rights that differ between the models."""

    shelf_kind: str
    binding: str
    read: str
    everything: str
    new_shelf: str


DIALECTS = {
    "realms": Dialect(
        "pool",
        "pool => 'shelf'",
        "read",
        "delete, create, link, unlink, acl",
        "SELECT rights.create('pool:' || shelf) FROM unnest(%s::text[]) shelf",
    ),
    "levels": Dialect(
        "shelves",
        "model => 'levels', parent => 'shelf', parent_table => 'shelves'",
        "viewer",
        "owner",
        "INSERT INTO shelves SELECT unnest(%s::text[])",
    ),
    "gated": Dialect(
        "objecttype",
        "model => 'gated', type => 'shelf'",
        "read",
        "create, read, update, delete",
        """DO $$ DECLARE shelf text; BEGIN FOREACH shelf IN ARRAY %s::text[] LOOP
               PERFORM rights.create('objecttype:' || shelf, parent => 'objecttype:items');
               PERFORM rights.configure('objecttype:' || shelf, '{"activated": true}');
           END LOOP; END $$""",
    ),
}


class World:
    """Helpers for a database that has the `items` table. `create` builds it."""

    def __init__(self, db: Database, model: str) -> None:
        self.db = db
        self.model = model
        self.dialect = DIALECTS[model]

    @classmethod
    def empty(cls, db: Database, model: str, table: str = PLAIN_TABLE) -> "World":
        """Creates and protects the tables, with no rows, users or grants."""
        world = cls(db, model)
        db.run(table)
        if model == "levels":
            db.run("CREATE TABLE shelves (id text PRIMARY KEY)")
            db.run("SELECT rights.protect('shelves', model => 'levels')")
        world.protect()
        return world

    @classmethod
    def create(cls, db: Database, model: str, bulk: int = 0, table: str = PLAIN_TABLE) -> "World":
        world = cls.empty(db, model, table)
        world.add_users("alice", "bob", "carol", "admin")
        db.run("SELECT rights.grant('system.root', 'system', 'user:admin')")
        if model == "gated":
            db.run("SELECT rights.grant('base.framework.object.*', 'system', 'authenticated')")
        world.add_shelves("a", "b", "c", "bulk")
        for shelf, keys in {"a": A, "b": B, "c": C, "bulk": range(BULK, BULK + bulk)}.items():
            db.run(
                "INSERT INTO items (id, shelf, title)"
                " SELECT id, %s, 'item ' || id FROM generate_series(%s::int, %s::int) id",
                [shelf, min(keys, default=1), max(keys, default=0)],
            )
        if bulk:
            db.run("ANALYZE items")
        world.grant("alice", "a")
        world.grant("bob", "b")
        return world

    def protect(self, column: str = "shelf") -> None:
        binding = self.dialect.binding.replace("'shelf'", f"'{column}'")
        self.db.run(f"SELECT rights.protect('items', key => 'id', {binding})")

    def rebind(self, column: str, value: str) -> None:
        """Adds a column with that value, and then takes each row's shelf from it."""
        self.db.run(f"ALTER TABLE items ADD {column} text; UPDATE items SET {column} = {value}")
        self.protect(column)

    def add_users(self, *names: str) -> None:
        for call in (
            "create('user:' || name)",
            "create('group:' || name)",
            "link('group:' || name, 'user:' || name)",
        ):
            self.db.run(f"SELECT rights.{call} FROM unnest(%s::text[]) name", [list(names)])

    def add_shelves(self, *names: str) -> None:
        self.db.run(self.dialect.new_shelf.replace("%s", "'{" + ",".join(names) + "}'"))

    def connect(self) -> Session:
        """Another connection, logged in as the gateway."""
        return self.db.connect("app")

    def shelf(self, name: str) -> str:
        """The reference of a shelf."""
        return f"{self.dialect.shelf_kind}:{name}"

    def granting(self, user: str, shelf: str, everything: bool = False) -> str:
        """The call that lets the user read a shelf's rows, or do everything to them."""
        names = self.dialect.everything if everything else self.dialect.read
        return f"rights.grant('{names}', '{self.shelf(shelf)}', 'group:{user}')"

    def granting_row(self, user: str, key: int) -> str:
        return f"rights.grant('{self.dialect.read}', 'items:{key}', 'group:{user}')"

    def revoking(self, user: str, shelf: str) -> str:
        return f"rights.revoke('all', '{self.shelf(shelf)}', 'group:{user}')"

    def change(self, call: str, session: Session | None = None) -> Any:
        """Makes a call as admin, through the gateway."""
        with (session or self.db).as_user("admin") as s:
            return s.one(f"SELECT {call}")

    def grant(self, user: str, shelf: str, session: Session | None = None) -> Any:
        return self.change(self.granting(user, shelf), session)

    def revoke(self, user: str, shelf: str, session: Session | None = None) -> None:
        self.change(self.revoking(user, shelf), session)

    def seen(self, user: str | None, session: Session | None = None) -> list[int]:
        """The keys that the user reads, on which the policy and both forms of has_right agree."""
        with (session or self.db).as_user(user) as s:
            by_policy = s.col("SELECT id FROM items ORDER BY id")
            s.run("SELECT rights.act_as('admin')")
            ask = "SELECT id FROM items i WHERE has_right(%s::text, 'read', {}) ORDER BY id"
            by_row = s.col(ask.format("i"), [user])
            by_reference = s.col(ask.format("'items:' || id"), [user])
        assert by_policy == by_row == by_reference, (by_policy, by_row, by_reference)
        return by_policy


def world_fixture(models: tuple[str, ...] = MODELS, bulk: int = 0) -> Any:
    """A fixture that gives a fresh `World` in each model, with that many rows on `bulk`."""

    @pytest.fixture(params=models)
    def world(request: pytest.FixtureRequest, db: Database) -> World:
        return World.create(db, request.param, bulk)

    return world
