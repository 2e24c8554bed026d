"""`rights.require` and `rights.unrequire`: their arguments, and what keeps one in force."""

import json

import pytest

from tests.support.answers import run_as, seen
from tests.support.harness import refused
from tests.support.import_export import changes, document, export, load

pytestmark = pytest.mark.quick

TABLE = """
    CREATE TABLE docs (id int PRIMARY KEY, pool text, tags text[], held bool);
    INSERT INTO docs VALUES (1, 'firm', '{}', false), (2, 'firm', '{secret}', false),
                            (3, 'firm', '{}', true)"""
PROTECT = "SELECT rights.protect('docs', pool => 'pool', tags => 'tags', tag_columns => '{held}')"
REQUIRE = """
    SELECT rights.require('docs', 'read', 'cleared', '{"any": ["secret", "docs.held"]}')"""
LISTED = "SELECT table_name, relation::text, right_name, needs, tagfilter FROM rights.requirements"
THE_ONE = ("docs", "docs", "read", "cleared", {"any": ["secret", "docs.held"]})


@pytest.fixture
def db(db):
    db.run(f"""
        {TABLE}; {PROTECT};
        SELECT rights.define_right('{{"name": "cleared"}}', '{{pool}}');
        SELECT rights.create(it)
        FROM unnest('{{user:ann,pool:firm,tag:secret,tag:docs.held}}'::text[]) it;
        SELECT rights.grant('read', 'pool:firm', 'user:ann'); {REQUIRE}""")
    return db


def test_the_view_and_both_calls_take_rights_management(db):
    unrequire = "SELECT rights.unrequire('docs', ' Read', 'CLEARED')"
    for call in (REQUIRE, unrequire):
        with refused("42501"):
            run_as(db, "ann", call)
    assert run_as(db, "ann", LISTED) == 0
    db.run("SELECT rights.grant('system.rightsmanagement', 'system', 'user:ann')")
    with db.as_user("ann") as s:
        assert s.rows(LISTED) == [THE_ONE]
        assert s.col("SELECT id FROM docs") == [1]
        s.run(unrequire)
        assert s.one("SELECT count(*) FROM docs") == 3
    history = "SELECT username FROM rights.history WHERE target LIKE 'requirement:%' ORDER BY id"
    assert db.col(history) == [None, "ann"]


def test_calling_it_again_replaces_the_filter_and_says_so(db):
    db.notices.clear()
    db.run(REQUIRE)
    assert db.notices == []
    db.run("SELECT rights.require('docs', 'read', 'cleared')")
    assert "replaces" in db.notices[0].message
    assert seen(db, "ann", "docs") == []


@pytest.mark.parametrize(
    ("call", "sqlstate"),
    [
        ("require('docs', 'reed', 'cleared')", "42704"),
        ("require('docs', 'read', 'clear')", "42704"),
        ("require('docs', 'read', NULL)", "22023"),
        ("require('pg_class', 'read', 'cleared')", "42704"),
        ("""require('docs', 'read', 'cleared', '{"all": ["nope"]}')""", "42704"),
        ("require('docs', 'read', 'cleared', '{}')", "22023"),
        ("unrequire('docs', 'write', 'cleared')", "42704"),
        ("drop('tag:secret')", "2BP01"),
        ("drop('tag:docs.held')", "2BP01"),
        ("protect('docs', pool => 'pool', tag_columns => '{held}')", "2BP01"),
        ("protect('docs', pool => 'pool', tags => 'tags')", "2BP01"),
    ],
)
def test_refusals_change_nothing(db, call, sqlstate):
    with refused(sqlstate) as error:
        db.run(f"SELECT rights.{call}")
    assert error.hint or "NULL" in call
    assert db.rows(LISTED) == [THE_ONE]


def test_it_outlives_unprotect_and_both_kinds_of_rename(db):
    db.run("SELECT rights.unprotect('docs')")
    assert db.one("SELECT table_name, relation FROM rights.requirements") == ("docs", None)
    db.run(f"{PROTECT}; ALTER TABLE docs RENAME TO files")
    assert seen(db, "ann", "files") == [1]
    db.run("""
        SELECT rights.protect('files', name => 'files', pool => 'pool', tags => 'tags',
                              tag_columns => '{held AS docs.held}')""")
    assert db.one("SELECT table_name FROM rights.requirements") == "files"
    assert seen(db, "ann", "files") == [1]


def test_a_child_tables_outlives_unprotect_and_a_rename(db):
    db.run("""
        CREATE TABLE notes (id int PRIMARY KEY, doc int REFERENCES docs);
        INSERT INTO notes VALUES (1, 1);
        SELECT rights.protect_child('notes', 'doc');
        SELECT rights.require('notes', 'read', 'cleared');
        SELECT rights.unprotect('notes');
        INSERT INTO notes VALUES (2, 1); DELETE FROM notes WHERE id = 2;
        ALTER TABLE notes RENAME TO remarks;
        SELECT rights.protect_child('remarks', 'doc')""")
    assert seen(db, "ann", "remarks") == []
    db.run("SELECT rights.unrequire('remarks', 'read', 'cleared')")
    assert seen(db, "ann", "remarks") == [1]


def test_it_holds_for_partitions_and_is_made_on_their_table(db):
    db.run("""
        CREATE TABLE logs (id int PRIMARY KEY, pool text) PARTITION BY RANGE (id);
        CREATE TABLE logs_1 PARTITION OF logs DEFAULT; INSERT INTO logs VALUES (1, 'firm');
        SELECT rights.protect('logs', pool => 'pool')""")
    with refused("22023"):
        db.run("SELECT rights.require('logs_1', 'read', 'cleared')")
    assert seen(db, "ann", "logs_1") == [1]
    db.run("SELECT rights.require('logs', 'read', 'cleared')")
    assert seen(db, "ann", "logs_1") == seen(db, "ann", "logs") == []


@pytest.mark.parametrize(
    "removal", ["DROP TABLE docs", "SELECT rights.unprotect('docs', false); DROP TABLE docs"]
)
def test_it_goes_with_the_tables_entries_and_a_warning_has_the_call(db, removal):
    db.run(removal)
    assert db.rows(LISTED) == []
    [warning] = [it for it in db.notices if it.severity == "WARNING"]
    db.run(f"{TABLE}; {PROTECT}; {warning.hint[warning.hint.index('SELECT') :]}")
    assert db.rows(LISTED) == [THE_ONE]


def test_an_export_brings_it_to_another_database(db, make_db):
    other, text = make_db(), export(db)
    with refused("42704"):
        load(other, document(requirements=json.loads(text)["requirements"]))
    other.run(TABLE)
    assert "require table docs" in changes(load(other, text))
    assert (export(other), seen(other, "ann", "docs")) == (text, [1])


def test_pruning_removes_it_only_if_the_document_has_the_section(db):
    content = json.loads(export(db))
    del content["requirements"]
    assert changes(load(db, json.dumps(content), prune=True)) == []
    with refused("2BP01"):
        load(db, json.dumps(content | {"rights": []}), prune=True)
    without_tags = [it for it in content["nodes"] if not it["reference"].startswith("tag:")]
    with refused("2BP01"):
        load(db, json.dumps(content | {"nodes": without_tags}), prune=True)
    emptied = json.dumps(content | {"requirements": [], "rights": [], "nodes": without_tags})
    assert changes(load(db, emptied)) == []
    assert "unrequire table docs" in changes(load(db, emptied, prune=True))
    assert seen(db, "ann", "docs") == [1, 2, 3]


def test_likely_mistakes_get_a_warning_or_a_finding(db):
    findings = "SELECT code, subject FROM rights.doctor() WHERE code LIKE 'requirement%' ORDER BY 1"
    assert db.rows(findings) == []
    db.run("""
        CREATE TABLE nodes (id int PRIMARY KEY);
        SELECT rights.protect('nodes', model => 'levels');
        SELECT rights.define_right('{"name": "member"}', '{levels}')""")
    db.notices.clear()
    db.run("""
        SELECT rights.require('nodes', 'viewer', 'member');
        SELECT rights.require('docs', 'write', 'member')""")
    assert [it.severity for it in db.notices] == ["WARNING", "WARNING"]
    assert db.rows(findings) == [
        ("requirement_cannot_be_met", "public.docs"),
        ("requirement_given_on_rows", "public.nodes"),
        ("requirement_on_level", "public.nodes"),
    ]
    for fix in db.col("SELECT fix FROM rights.doctor() WHERE code LIKE 'requirement%'"):
        db.run(fix)
    assert len(db.rows(LISTED)) == 3


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("'docs', 'update', 'cleared'", "requirement_unused"),
        ("'docs', 'viewer', 'cleared'", "requirement_unused"),
        ("'docs', 'bag_acl', 'cleared'", "requirement_unused"),
        ("'docs', 'write', 'bag_acl'", "requirement_cannot_be_met"),
        ("'tasks', 'read', 'cleared'", "requirement_cannot_be_met"),
        ("'nodes', 'owner', 'system.rightsmanagement'", "requirement_on_level"),
        ("'tasks', 'delete', 'review'", "requirement_given_by_column"),
        ("'tasks', 'read', 'review'", None),
        ("'docs', 'link', 'cleared'", None),
        ("'nodes', 'acl', 'system.rightsmanagement'", None),
        ("'nodes', 'view_public', 'system.rightsmanagement'", None),
    ],
)
def test_one_that_stops_more_or_less_than_it_reads_as_gets_a_warning(db, arguments, code):
    db.run("""
        CREATE TABLE nodes (id int PRIMARY KEY);
        SELECT rights.protect('nodes', model => 'levels');
        CREATE TABLE tasks (id int PRIMARY KEY, reviewer text);
        SELECT rights.define_right('{"name": "review"}', '{pool}');
        SELECT rights.protect('tasks', user_columns => '{"reviewer": "review"}')""")
    db.notices.clear()
    db.run(f"SELECT rights.require({arguments})")
    assert [it.severity for it in db.notices] == (["WARNING"] if code else [])
    findings = db.rows("SELECT code, fix FROM rights.doctor() WHERE code LIKE 'requirement%'")
    assert [found for found, fix in findings if db.rows(fix)] == ([code] if code else [])
