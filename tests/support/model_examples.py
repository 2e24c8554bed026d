"""A small example database for each model, and helpers that act as its users.

`archive` uses the `realms` model, `library` uses `levels`, and `inventory` uses `gated`. For a test
that should run in all three models, see `any_model`.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from psycopg.sql import SQL, Composable, Identifier, Placeholder
from psycopg.types.json import Jsonb

from tests.support.harness import Database, Report, Session, refused
from tests.support.harness.session import Params

PAST = "2001-01-01T00:00:00Z"
FUTURE = "2999-01-01T00:00:00Z"


class Caller:
    """Runs each statement in a transaction of its own, as the superuser."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def session(self) -> AbstractContextManager[Session]:
        return nullcontext(self.db)

    def run(self, sql: Any, params: Params = None) -> int:
        with self.session() as session:
            return session.run(sql, params)

    def rows(self, sql: Any, params: Params = None) -> list[tuple[Any, ...]]:
        with self.session() as session:
            return session.rows(sql, params)

    def col(self, sql: Any, params: Params = None) -> list[Any]:
        return [row[0] for row in self.rows(sql, params)]

    def one(self, sql: Any, params: Params = None) -> Any:
        with self.session() as session:
            return session.one(sql, params)

    def fails(self, sqlstates: str, sql: Any, params: Params = None) -> Report:
        """Asserts that the statement fails with one of the space-separated SQLSTATEs."""
        with refused(*sqlstates.split()) as error:
            self.run(sql, params)
        return error

    def select(self, function: str, *args: Any, **named: Any) -> list[tuple[Any, ...]]:
        """The rows of `rights.<function>`. A dict is passed as jsonb."""
        places: list[Composable] = [Placeholder() for _ in args]
        places += [SQL("{} => %s").format(Identifier(name)) for name in named]
        values = [Jsonb(it) if isinstance(it, dict) else it for it in (*args, *named.values())]
        query = SQL("SELECT * FROM rights.{}({})")
        return self.rows(query.format(Identifier(function), SQL(", ").join(places)), values)

    def call(self, function: str, *args: Any, **named: Any) -> Any:
        [(value,)] = self.select(function, *args, **named)
        return value

    def create(self, *targets: str, **options: Any) -> None:
        for target in targets:
            self.call("create", target, **options)

    def link(self, container: str, *members: str) -> None:
        for member in members:
            self.call("link", container, member)

    def grant(self, right_names: str, target: str, who: str, **options: Any) -> Any:
        return self.call("grant", right_names, target, who, **options)

    def revoke(self, right_names: str, target: str, who: str) -> Any:
        return self.call("revoke", right_names, target, who)

    def set_acl(self, target: str, acl: Any) -> None:
        self.call("set_acl", target, Jsonb(acl))

    def configure(self, target: str, **settings: Any) -> None:
        self.call("configure", target, settings)


class User(Caller):
    """Runs each statement as the ordinary role `app`, which has named this user."""

    def __init__(self, db: Database, name: str | None, groups: Sequence[str] | None = None) -> None:
        super().__init__(db)
        self.name = name
        self.groups = groups

    def session(self) -> AbstractContextManager[Session]:
        return self.db.as_user(self.name, self.groups)

    def holds(self, right: str, target: str) -> bool:
        answer = self.one("SELECT has_right(%s, %s)", [right, target])
        assert isinstance(answer, bool)
        return answer

    def held(self, target: str, among: str) -> str:
        """Those of the space-separated rights that the user holds."""
        return " ".join(right for right in among.split() if self.holds(right, target))

    def may(self, right: str, table: str = "photos") -> list[Any]:
        """The ids of the rows with that right, on which both forms of has_right must agree."""
        query = SQL("""
            SELECT id, has_right(%(user)s, %(right)s, t),
                   has_right(%(user)s, %(right)s, %(table)s || ':' || id)
            FROM {} t ORDER BY id""").format(Identifier(table))
        answers = self.db.rows(query, {"user": self.name, "right": right, "table": table})
        assert [key for key, by_row, by_reference in answers if by_row is not by_reference] == []
        return [key for key, by_row, _ in answers if by_row]

    def sees(self, table: str = "photos") -> list[Any]:
        """The ids that row-level security lets through, with which has_right must agree."""
        keys = self.col(SQL("SELECT id FROM {} ORDER BY id").format(Identifier(table)))
        assert len(keys) == self.one(SQL("SELECT count(*) FROM {}").format(Identifier(table)))
        if self.groups is None:
            assert keys == self.may("read", table)
        return keys


class World(Caller):
    """Creates the users Alice (in the group `staff`), Bob and Carol. Runs as the superuser."""

    def __init__(self, db: Database) -> None:
        super().__init__(db)
        self.alice, self.bob, self.carol = map(self.add_user, ["alice", "bob", "carol"])
        self.visitor = User(db, None)
        self.create("group:staff")
        self.link("group:staff", "user:alice")

    def add_user(self, name: str, system_rights: str = "") -> User:
        self.create(f"user:{name}")
        if system_rights:
            self.grant(system_rights, "system", f"user:{name}")
        return User(self.db, name)


def archive(db: Database) -> World:
    """Two `realms` tables with no owners and no entries. Notes 1 and 2 have no pool. The photos:

    archive                 1
        press               2, and 3 with the tag embargo
            sport           4
        legal (private)     5
            cases           6
    """
    world = World(db)
    world.run("""
        CREATE TABLE photos (id bigint PRIMARY KEY, pool text, owner text, team text,
                             tags text[], parent bigint, title text);
        CREATE TABLE notes (id bigint PRIMARY KEY, owner text, tags text[], title text);
        INSERT INTO photos (id, pool, tags) VALUES
            (1, 'archive', '{}'), (2, 'press', '{}'), (3, 'press', '{embargo}'),
            (4, 'sport', '{}'), (5, 'legal', '{}'), (6, 'cases', NULL);
        INSERT INTO notes (id) VALUES (1), (2);
        SELECT rights.protect('photos', pool => 'pool', owner => 'owner', owner_group => 'team',
                              tags => 'tags', parent => 'parent');
        SELECT rights.protect('notes', owner => 'owner', tags => 'tags')""")
    world.create("pool:archive", "tag:embargo", "tag:public", "tag:draft")
    world.create("pool:press", parent="pool:archive")
    world.create("pool:sport", parent="pool:press")
    world.create("pool:legal", parent="pool:archive", private=True)
    world.create("pool:cases", parent="pool:legal")
    return world


def library(db: Database) -> World:
    """Two `levels` tables, all public, with no entries.

    folder 1
        folder 2            doc 1
            folder 3        doc 2
    folder 4                doc 3
    """
    world = World(db)
    world.run("""
        CREATE TABLE folders (id bigint PRIMARY KEY, parent bigint, visibility text,
                              title text, secret text);
        CREATE TABLE docs (id bigint PRIMARY KEY, folder bigint, visibility text, title text,
                           cites bigint REFERENCES docs, about bigint REFERENCES folders);
        INSERT INTO folders VALUES
            (1, NULL, 'public'), (2, 1, 'public'), (3, 2, 'public'), (4, NULL, 'public');
        INSERT INTO docs VALUES (1, 2, 'public'), (2, 3, 'public'), (3, 4, 'public');
        SELECT rights.protect('folders', model => 'levels', parent => 'parent',
                              visibility => 'visibility', public_columns => '{title}');
        SELECT rights.protect('docs', model => 'levels', parent => 'folder',
                              parent_table => 'folders', visibility => 'visibility',
                              refers => '{cites,about}')""")
    return world


def inventory(db: Database) -> World:
    """A `gated` table with no entries: items 1 and 2 are servers, and 3 is a printer."""
    world = World(db)
    world.run("""
        CREATE TABLE items (id bigint PRIMARY KEY, type text, title text);
        INSERT INTO items VALUES (1, 'server'), (2, 'server'), (3, 'printer');
        SELECT rights.protect('items', model => 'gated', type => 'type')""")
    world.create("objecttype:server", "objecttype:printer", parent="objecttype:items")
    return world
