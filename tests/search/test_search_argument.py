"""The argument `search_indexes` in the view, the doctor, exports and dumps."""

import json

import pytest

from tests.support.harness import refused
from tests.support.search import indexes_searched, session_of

pytestmark = pytest.mark.quick

TABLES = """
    SELECT rights.create('user:ann');
    CREATE TYPE state AS ENUM ('open', 'done');
    CREATE TABLE docs (id int PRIMARY KEY, owner text, tags text[], title text, at timestamptz,
                       price numeric, state state, data jsonb, place point);
    CREATE TABLE notes (doc int REFERENCES docs, data jsonb);
    CREATE INDEX ON docs (owner); CREATE INDEX ON docs USING gin (tags);
    CREATE INDEX ON notes (doc); CREATE INDEX ON docs (title, at)"""
PROTECT = """
    SELECT rights.protect('docs', owner => 'owner', tags => 'tags', search_indexes => {0});
    SELECT rights.protect_child('notes', search_indexes => {0})"""
FINDINGS = "SELECT subject, problem, fix FROM rights.doctor() WHERE code = 'search_index_unused'"


def flags(db):
    return db.col("SELECT search_indexes FROM rights.tables ORDER BY name")


def test_it_is_off_unless_each_call_asks_for_it(db):
    db.run(TABLES)
    for value, shown in [("false", False), ("true", True), ("NULL", False), ("true", True)]:
        db.run(PROTECT.format(value))
        assert flags(db) == [shown, shown]
    db.run("SELECT rights.protect_child('notes')")
    assert flags(db) == [True, False]
    with refused("42501"), db.as_user("ann") as s:
        s.run("SELECT rights.protect_child('notes', search_indexes => true)")


def test_the_doctor_suggests_it_for_an_index_that_is_lost(db):
    db.run(f"{TABLES}; {PROTECT.format('false')}")
    assert db.rows(FINDINGS) == []
    for table, index in [
        ("docs", "(lower(title))"),
        ("docs", "(at, price)"),
        ("docs", "(state)"),
        ("docs", "USING gin (data)"),
        ("docs", "USING gist (place)"),
        ("notes", "USING gin (data jsonb_path_ops)"),
    ]:
        db.run(f"CREATE INDEX lost ON {table} {index}")
        [(subject, problem, fix)] = db.rows(FINDINGS)
        assert subject == f"public.{table}" and "public.lost" in problem
        db.run(fix)
        assert (db.rows(FINDINGS), sum(flags(db))) == ([], 1)
        db.run(f"DROP INDEX lost; {PROTECT.format('false')}")


def test_the_doctors_other_fixes_keep_it(db):
    db.run(f"{TABLES}; {PROTECT.format('true')}; DROP POLICY pg_rights_delete ON docs")
    db.run(db.one("SELECT fix FROM rights.doctor() WHERE code = 'policy_missing'"))
    assert flags(db) == [True, True]


def test_an_import_brings_it_to_new_tables_and_changes_no_binding(db, make_db):
    db.run(f"{TABLES}; {PROTECT.format('true')}")
    document = db.one("SELECT rights.export()")
    assert [table["search_indexes"] for table in json.loads(document)["tables"]] == [True, True]
    other = make_db()
    other.run(TABLES)
    other.run("SELECT * FROM rights.import(%s)", [document])
    assert flags(other) == [True, True]
    other.run(PROTECT.format("false"))
    assert "search_indexes" not in other.one("SELECT rights.export()")
    report = other.rows("SELECT * FROM rights.import(%s)", [document])
    assert str(report).count("its search_indexes") == 2
    assert flags(other) == [False, False]


def test_it_survives_a_dump(db, make_db):
    db.run(f"{TABLES}; {PROTECT.format('true')}; CREATE INDEX by_price ON docs (price)")
    restored = make_db(extension=False)
    restored.psql(db.cluster.run("pg_dump", dbname=db.name).stdout)
    assert flags(restored) == [True, True]
    s = session_of(restored, "ann")
    s.run("SET enable_seqscan = off")
    assert indexes_searched(s, "SELECT id FROM docs WHERE price = 1") == {"by_price"}
