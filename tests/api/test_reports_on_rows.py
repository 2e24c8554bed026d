"""rights.explain and rights.who_can with a whole row, which the caller can make up."""

import pytest

from tests.support.harness import refused

pytestmark = pytest.mark.quick

# Ann owns one row of each table. Bob reads the pool "secret", and Cy manages rights.
SETUP = """
    CREATE TABLE docs (id int PRIMARY KEY, owner text, pool text, title text);
    CREATE TABLE prefs (owner text, pool text, name text, PRIMARY KEY (owner, name));
    CREATE TABLE marks (doc_id int REFERENCES docs);
    INSERT INTO docs VALUES (1, 'ann', 'home'), (2, 'bob', 'secret');
    INSERT INTO prefs VALUES ('ann', 'home', 'font'), ('bob', 'secret', 'font');
    INSERT INTO marks VALUES (1), (2);
    SELECT rights.create(it)
    FROM unnest('{user:ann,user:bob,user:cy,pool:home,pool:secret}'::text[]) it;
    SELECT rights.protect('docs', owner => 'owner', pool => 'pool');
    SELECT rights.protect('prefs', owner => 'owner', pool => 'pool', object_acl => false);
    SELECT rights.protect_child('marks');
    SELECT rights.grant('read', 'pool:secret', 'user:bob');
    SELECT rights.grant('read', 'pool:home', 'user:cy')"""
MADE_UP = ["(3, 'ann', 'secret', '')::docs", "('ann', 'secret', 'font')::prefs"]


@pytest.fixture
def db(db):
    db.run(SETUP)
    return db


@pytest.mark.parametrize("table", ["docs", "prefs", "marks"])
def test_an_owner_sees_who_reads_their_stored_row(db, table):
    with db.as_user("ann") as s:
        readers = s.col(f"SELECT who FROM {table} t, rights.who_can('read', t) who ORDER BY 1")
        assert readers == ["ann", "cy"]
        why = f"SELECT granted, source FROM {table} t, rights.explain(%s, 'read', t)"
        assert s.rows(why, ["cy"]) == [(True, "pool:home")]
        assert s.col(f"SELECT source FROM {table} t, rights.explain('read', t)") == ["owner"]


def test_both_forms_say_the_same(db):
    by_row = db.rows("SELECT e.* FROM docs, rights.explain('bob', 'read', docs) e")
    by_reference = db.rows("SELECT e.* FROM docs, rights.explain('bob', 'read', 'docs:' || id) e")
    assert by_row == by_reference != []


@pytest.mark.parametrize("row", [*MADE_UP, "(2, 'ann', 'secret', '')::docs"])
@pytest.mark.parametrize("call", ["who_can('read', {})", "explain('bob', 'read', {})"])
def test_a_made_up_row_shows_others_rights_only_to_an_administrator(db, call, row):
    query = f"SELECT count(*) FROM rights.{call.format(row)}"
    with refused("42501") as error, db.as_user("ann") as s:
        s.run(query)
    assert "not stored" in error.detail
    assert db.one(query) > 0


def test_a_hidden_row_and_a_made_up_one_give_the_same_error(db):
    details = []
    for row in ("('bob', 'secret', 'font')::prefs", "('bob', 'home', 'font')::prefs"):
        with refused("42501") as error, db.as_user("ann") as s:
            s.run(f"SELECT rights.who_can('read', {row})")
        details.append((error.message, error.detail))
    assert details[0] == details[1]


def test_a_made_up_row_has_no_near_misses_of_the_row_with_its_key(db):
    db.run("SELECT rights.grant('read', 'docs:2', 'user:ann', active => false)")
    query = "SELECT granted, source FROM rights.explain('read', (2, 'ann', NULL, '')::docs)"
    with db.as_user("ann") as s:
        assert s.rows(query) == [(True, "owner")]


@pytest.mark.parametrize(
    ("row", "sqlstate"),
    [("NULL::docs", "22023"), ("(NULL, 'a', 'b', 'c')::docs", "22023"), ("ROW(1)", "42704")],
)
def test_what_is_no_row_of_a_protected_table_is_refused(db, row, sqlstate):
    for function in ("who_can", "explain"):
        with refused(sqlstate):
            db.run(f"SELECT rights.{function}('read', {row})")
