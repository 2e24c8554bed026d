"""Faulty bindings (a binding records how a table is protected) harm no other table.

Covers copied bindings, damaged ones, and bound columns that treat different texts as equal.
"""

import pytest

from tests.support.harness import refused

EVENTS_OFF = "ALTER EVENT TRIGGER pg_rights_end DISABLE"
EVENTS_ON = "ALTER EVENT TRIGGER pg_rights_end ENABLE ALWAYS"


@pytest.fixture
def db(db):
    db.run("""
        CREATE TABLE older (id int PRIMARY KEY, owner text);
        CREATE TABLE docs (LIKE older INCLUDING ALL);
        CREATE TABLE notes (LIKE older INCLUDING ALL);
        INSERT INTO older VALUES (1); INSERT INTO docs VALUES (1);
        INSERT INTO notes VALUES (1, 'ann');
        CREATE INDEX ON docs (owner); CREATE INDEX ON notes (owner);
        SELECT rights.protect('docs', owner => 'owner'), rights.protect('notes', owner => 'owner');
        SELECT rights.create('user:ann'), rights.grant('read', 'docs:1', 'user:ann')""")
    return db


def seen(db, table):
    with db.as_user("ann") as s:
        return s.col(f"SELECT id FROM {table}")


def findings(db):
    return db.rows("SELECT code, subject FROM rights.doctor()")


def copy_binding(db):
    definition = db.one("""SELECT pg_get_triggerdef(oid) FROM pg_trigger
                           WHERE tgrelid = 'docs'::regclass AND tgname = 'pg_rights_binding'""")
    db.run(definition.replace("public.docs", "public.older"))


@pytest.fixture
def copied(db):
    db.run(EVENTS_OFF)
    copy_binding(db)
    db.run(f"""{EVENTS_ON}; ALTER TABLE older ENABLE ROW LEVEL SECURITY;
               CREATE POLICY pg_rights_select ON older USING (has_right('read', older))""")
    return db


def test_copying_a_binding_is_refused(db):
    with refused("42710") as error:
        copy_binding(db)
    assert "public.docs" in error.message
    assert seen(db, "docs") == [1]


def test_a_copy_that_got_past_closes_only_itself(copied):
    assert seen(copied, "docs") == [1]
    with refused("42704") as error:
        seen(copied, "older")
    assert "is a copy" in error.message
    assert findings(copied) == [("binding_copied", "public.older")]
    copied.run(copied.one("SELECT fix FROM rights.doctor()"))
    assert findings(copied) == [("policy_left_over", "public.older")]
    assert seen(copied, "docs") == [1]


def test_a_copy_never_takes_over_the_originals_entries(copied):
    for call in ("protect('docs')", "unprotect('docs')", "protect('older', name => 'docs')"):
        with refused("42710"):
            copied.run(f"SELECT rights.{call}")
    copied.run("DROP TABLE docs")
    assert seen(copied, "older") == []


def test_dropping_a_copy_keeps_the_originals_entries(copied):
    copied.run("DROP TABLE older")
    assert seen(copied, "docs") == [1]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{", "["),
        ('"realms"', '"other"'),
        ('"docs"', '"pool"'),
        ("1]]", "7]]"),
        ('"owner"', '"tags"'),
    ],
)
def test_a_damaged_binding_closes_its_table_until_it_is_protected_again(db, old, new):
    definition = db.one("""SELECT pg_get_triggerdef(oid) FROM pg_trigger
                           WHERE tgrelid = 'docs'::regclass AND tgname = 'pg_rights_binding'""")
    assert old in definition
    db.run(definition.replace("CREATE", "CREATE OR REPLACE").replace(old, new))
    with refused("42704") as error:
        seen(db, "docs")
    assert "damaged" in error.message
    with refused("55000"):
        db.run("DELETE FROM docs")
    assert seen(db, "notes") == [1]
    assert findings(db) == [("binding_damaged", "public.docs")]
    db.run("SELECT rights.protect('docs', owner => 'owner')")
    assert (seen(db, "docs"), findings(db)) == ([1], [])


@pytest.fixture
def blind(db):
    if not db.rows("SELECT FROM pg_collation WHERE collprovider = 'i'"):
        pytest.skip("this PostgreSQL has no ICU")
    db.run("""CREATE COLLATION blind
              (provider = icu, locale = 'und-u-ks-level2', deterministic = false)""")
    return db


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("CREATE TABLE t (id int PRIMARY KEY, owner text COLLATE blind)", "collation blind"),
        (
            """CREATE TABLE t (id int PRIMARY KEY, owner text);
               CREATE UNIQUE INDEX one ON t (owner COLLATE blind)""",
            "index public.one",
        ),
        (
            """CREATE TABLE people (login char(9) PRIMARY KEY);
               CREATE TABLE t (id int PRIMARY KEY, owner text REFERENCES people)""",
            "foreign key t_owner_fkey",
        ),
    ],
)
def test_a_loose_equality_is_warned_of_and_reported(blind, table, cause):
    blind.run(f"{table}; SELECT rights.protect('t', owner => 'owner')")
    assert [cause in it.message for it in blind.notices if it.severity == "WARNING"] == [True]
    problem, fix = blind.one(
        "SELECT problem, fix FROM rights.doctor() WHERE code = 'loose_equality'"
    )
    assert cause in problem
    assert blind.rows(fix) == []


def test_a_followed_key_with_a_loose_equality_is_reported(blind):
    blind.run("""CREATE TABLE people (login text COLLATE blind PRIMARY KEY);
                 SELECT rights.follow_users('people', 'login', checked => true)""")
    assert findings(blind) == [("loose_equality", "public.people")]
