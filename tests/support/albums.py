"""A photo library whose albums are followed as collections, and their contents as links."""

from __future__ import annotations

from tests.support.harness import Database, Session

TABLES = """
    CREATE TABLE people (login text PRIMARY KEY);
    CREATE TABLE photos (id int PRIMARY KEY, owner text);
    CREATE TABLE albums (id int PRIMARY KEY, owner text {owner}, name text);
    CREATE TABLE album_photos (album int {album}, photo int {photo});
    INSERT INTO people VALUES ('ann'), ('bob'), ('cy'), ('dee');
    INSERT INTO photos VALUES (1, 'ann'), (2, 'ann'), (3, 'bob');
    INSERT INTO albums VALUES (1, 'ann', 'Summer');
    INSERT INTO album_photos VALUES (1, 1)"""

CALLS = """
    SELECT rights.protect('photos', owner => 'owner');
    SELECT rights.follow_users('people', 'login');
    SELECT rights.follow_collections('albums', 'id', 'owner', label => 'name',
                                     prefixes => '{"id": "album/"}');
    SELECT rights.follow_links('album_photos', 'album', 'photo', 'photos',
                               prefixes => '{"album": "album/"}');
    SELECT rights.grant('system.own_collections', 'system', 'authenticated');
    SELECT rights.grant('create', 'objecttype:photos', 'authenticated');
    SELECT rights.grant('read', 'collection:album/1', 'user:cy')"""


def make_tables(db: Database, foreign_keys: bool = False) -> None:
    """The foreign keys are deferred, so that rows can come in any order, and they cascade."""

    def references(table: str, on_delete: str) -> str:
        actions = f"ON UPDATE CASCADE ON DELETE {on_delete} DEFERRABLE INITIALLY DEFERRED"
        return f"REFERENCES {table} {actions}" if foreign_keys else ""

    db.run(
        TABLES.format(
            owner=references("people", "SET NULL"),
            album=references("albums", "CASCADE"),
            photo=references("photos", "CASCADE"),
        )
    )


def make_library(db: Database, foreign_keys: bool = False) -> Database:
    """Ann shares photo 1 with Cy through her album 1."""
    make_tables(db, foreign_keys)
    db.run(CALLS)
    return db


def follow_again(db: Session) -> None:
    for kind in ("collections", "links"):
        db.run(db.one("SELECT call FROM rights.followed WHERE kind = %s", [kind]))


def photos_of(db: Session, user: str) -> list[int]:
    """The photos that a user reads. Every strategy must agree with has_right."""
    expected = db.col(
        "SELECT id FROM photos WHERE has_right(%s, 'read', photos) ORDER BY 1", [user]
    )
    for strategy in ("auto", "walk", "sets", "indexes"):
        with db.as_user(user) as s:
            s.run(f"SET LOCAL pg_rights.strategy = {strategy}")
            assert s.col("SELECT id FROM photos ORDER BY 1") == expected, strategy
    return expected


def links(db: Session) -> list[str]:
    return db.col("SELECT substr(container, 12) || ' ' || member FROM rights.links ORDER BY 1")


def owners(db: Session) -> dict[str, str | None]:
    return dict(db.rows("SELECT name, owner FROM rights.collections"))
