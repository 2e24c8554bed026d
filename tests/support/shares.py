"""A database with a table of shares, for the tests of `rights.follow_grants`."""

from __future__ import annotations

from tests.support.harness import Database, Session

SCHEMA = """
    CREATE TABLE people (login text PRIMARY KEY);
    CREATE TABLE docs (id int PRIMARY KEY, owner text REFERENCES people ON UPDATE CASCADE);
    CREATE TABLE shares (id serial PRIMARY KEY, doc int {doc}, who text {who}, role text);
    GRANT USAGE ON shares_id_seq TO app;
    INSERT INTO people VALUES ('ann'), ('bob'), ('cy');
    INSERT INTO docs VALUES (1, 'ann'), (2, 'ann'), (3, 'cy');
"""
PROTECT = "SELECT rights.follow_users('people', 'login'), rights.protect('docs', owner => 'owner')"
FOLLOW = """
    SELECT rights.follow_grants('shares', 'doc', 'docs', 'who', rights_column => 'role',
        rights_map => '{{"viewer": "read", "editor": "write", "admin": "delete"}}' {more})
"""
CASCADE = "ON UPDATE CASCADE ON DELETE CASCADE"


def build(db: Database, foreign_keys: str | None = None, more: str = "") -> None:
    """Ann owns docs 1 and 2, and Cy doc 3. `foreign_keys` are the clauses of those of `shares`,
    which otherwise has none. `more` are further arguments of `follow_grants`."""
    doc, who = (
        "" if foreign_keys is None else f"REFERENCES {table} {foreign_keys}"
        for table in ("docs", "people")
    )
    db.run(SCHEMA.format(doc=doc, who=who))
    db.run(PROTECT)
    follow(db, more)


def follow(db: Session, more: str = "") -> None:
    db.run(FOLLOW.format(more=f", {more}" if more else ""))


def share(s: Session, doc: int, who: str, role: str = "viewer") -> None:
    s.run("INSERT INTO shares (doc, who, role) VALUES (%s, %s, %s)", [doc, who, role])


def docs_of(db: Session, user: str, right: str = "read") -> list[int]:
    return db.col("SELECT id FROM docs WHERE has_right(%s, %s, docs) ORDER BY id", [user, right])


def entries(db: Session) -> list[tuple[str, str, str | None]]:
    return db.rows("SELECT target, who, source FROM rights.entries ORDER BY 1, 2, 3")


def orphans(db: Session) -> list[tuple[str, str]]:
    return db.rows("SELECT target, who FROM rights.orphans ORDER BY 1, 2")
