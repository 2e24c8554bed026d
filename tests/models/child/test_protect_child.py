"""The arguments of rights.protect_child, and what becomes of the binding."""

import pytest
from psycopg.types.json import Jsonb

from tests.support.harness import refused

pytestmark = pytest.mark.quick

TABLES = """
    CREATE TABLE docs (id int PRIMARY KEY, slug text UNIQUE, owner text);
    CREATE TABLE loose (id int PRIMARY KEY);
    CREATE TABLE links (id int PRIMARY KEY, from_id int REFERENCES docs, writer text, token uuid,
                        to_slug text REFERENCES docs (slug), loose_id int REFERENCES loose,
                        reply_to int REFERENCES links, day date);
    CREATE TABLE marks (link_id int REFERENCES links);
    INSERT INTO docs VALUES (1, 'a', 'ann'), (2, 'b', 'bob');
    INSERT INTO links (id, from_id, to_slug) VALUES (1, 1, 'a'), (2, 1, 'b');
    INSERT INTO marks VALUES (1), (2)"""
PROTECT_ALL = """
    SELECT rights.define_right('{"name": "comment"}', '{object}');
    SELECT rights.protect_child('links', also_read => '{to_slug}', author => 'writer',
                                to_insert => ' Comment ', to_update => '');
    SELECT rights.protect_child('marks')"""
BINDINGS = """
    SELECT name, model, key, parent, parent_table::text, to_read, to_insert, to_update, author,
           also_read
    FROM rights.tables WHERE model = 'child' ORDER BY name"""
EXPECTED = [
    ("links", "child", "id", "from_id", "docs", "read", "comment", "", "writer", ["to_slug"]),
    ("marks", "child", None, "link_id", "links", "read", "write", "write", None, None),
]


@pytest.fixture
def db(db):
    db.run(TABLES)
    db.run("SELECT rights.create('user:ann'), rights.protect('docs', owner => 'owner')")
    return db


def assert_protected(db):
    assert db.rows(BINDINGS) == EXPECTED
    assert db.col("SELECT link_id FROM marks m WHERE has_right('ann', 'read', m)") == [1]


@pytest.mark.parametrize(
    ("arguments", "sqlstate", "words"),
    [
        ("", "22023", "from_id, to_slug"),
        (", 'form_id'", "42704", "from_id"),
        (", 'writer'", "22023", '"writer" is in no foreign key'),
        (", 'loose_id'", "42704", '"loose" is not a protected table'),
        (", 'token', 'docs'", "22023", '"token" cannot point to "id"'),
        (", 'day', 'docs'", "22023", '"day" of type date'),
        (", 'reply_to'", "23514", "links > links"),
        (", 'from_id', also_read => '{reply_to}'", "23514", "cycle"),
        (", 'from_id', also_read => '{NULL}'", "22023", "also_read"),
        (", 'to_slug', to_read => 'raed'", "42704", "read"),
        (", 'to_slug', to_read => 'viewer'", "22023", "to_read"),
        (", 'from_id', author => 'day'", "22023", '"day"'),
        (", 'from_id', key => 'writer'", "22023", '"writer" cannot be the key'),
    ],
)
def test_a_bad_argument_is_named_and_changes_nothing(db, arguments, sqlstate, words):
    triggers = "SELECT oid FROM pg_trigger ORDER BY oid"
    before = db.col(triggers)
    with refused(sqlstate) as error:
        db.run(f"SELECT rights.protect_child('links'{arguments})")
    assert words in f"{error.message} {error.detail} {error.hint}"
    assert db.col(triggers) == before


def test_a_cycle_through_other_tables_is_refused(db):
    db.run(PROTECT_ALL)
    with refused("23514") as error:
        db.run("SELECT rights.protect_child('docs', 'id', 'links')")
    assert "docs > links > docs" in error.detail


def test_protect_does_not_take_the_model(db):
    with refused("22023") as error:
        db.run("SELECT rights.protect('links', model => 'child')")
    assert "protect_child" in error.hint


def test_an_ordinary_role_cannot_call_it(db):
    with refused("42501"), db.as_user("ann") as s:
        s.run("SELECT rights.protect_child('links', 'from_id')")


def test_a_parent_stays_protected_while_it_has_a_child_table(db):
    db.run(PROTECT_ALL)
    for statement in (
        "SELECT rights.unprotect('docs')",
        "SELECT rights.protect('docs', name => 'papers')",
        "DROP TABLE docs CASCADE",
        "ALTER TABLE docs DROP slug CASCADE",
    ):
        with refused("2BP01"):
            db.run(statement)
    db.run("SELECT rights.unprotect('marks'); SELECT rights.unprotect('links')")
    db.run("ALTER TABLE docs DROP slug CASCADE; ALTER TABLE links DROP from_id")
    assert db.col("SELECT name FROM rights.tables") == ["docs"]


def test_the_doctors_repair_makes_the_same_binding(db):
    db.run(PROTECT_ALL)
    db.run("DROP POLICY pg_rights_select ON links; DROP POLICY pg_rights_select ON marks")
    for fix in db.col("SELECT fix FROM rights.doctor() WHERE code = 'policy_missing'"):
        db.run(fix)
    assert db.col("SELECT code FROM rights.doctor() WHERE severity = 'error'") == []
    assert_protected(db)


def test_it_survives_an_export_and_an_import(db, make_db):
    db.run(PROTECT_ALL)
    other = make_db()
    other.run(TABLES)
    export = db.one("SELECT rights.export()::jsonb")
    other.run("SELECT rights.import(%s::text)", [Jsonb(export)])
    assert_protected(other)
    assert other.rows("SELECT * FROM rights.import(%s::text)", [Jsonb(export)]) == []

    without_rights = Jsonb(export | {"rights": []})
    with refused("42704"):
        other.run("SELECT rights.import(%s::text, prune => true)", [without_rights])


def test_it_survives_a_dump(db, make_db):
    db.run(PROTECT_ALL)
    dump = db.cluster.run("pg_dump", dbname=db.name).stdout
    other = make_db(extension=False)
    other.psql(dump)
    assert_protected(other)
