"""Reports, views and errors tell a caller nothing about what it may not administer.

The one exception is that a user may see the reasons for its own rights.
"""

import re

import psycopg
import pytest

from tests.support.harness import refused
from tests.support.model_examples import PAST, Caller, archive

pytestmark = pytest.mark.quick

VIEWS = "users groups members pools collections links tags objecttypes entries presets history"
TARGETS = ["photos:5", "pool:legal", "collection:secret", "tag:embargo", "group:staff", "system"]
REPORTS = [
    "SELECT * FROM rights.who_can('read', %s)",
    "SELECT * FROM rights.access(%s)",
    "SELECT * FROM jsonb_array_elements(rights.get_acl(%s))",
    "SELECT * FROM rights.tree(%s)",
]


@pytest.fixture
def w(db):
    """Alice and her group have rights everywhere. Bob reads photo 5, and administers nothing."""
    world = archive(db)
    world.create("collection:secret")
    world.link("collection:secret", "photos:5")
    for target in TARGETS[:-1]:
        world.grant("read", target, "group:staff")
    world.grant("system.own_collections", "system", "user:alice")
    world.grant("read", "photos:5", "user:bob")
    world.call("define_preset", "secret", {"rights": {"read": {}}})
    return world


@pytest.fixture
def bob(w, db):
    """Bob, logged in with his own role. A gateway would not do, as it may ask about anyone."""
    return Caller(db.connect(db.role("bob")))


def outcome(caller, sql, params=None):
    """The query's rows, or its SQLSTATE if it fails."""
    try:
        return caller.rows(sql, params)
    except psycopg.Error as error:
        return error.sqlstate


def test_the_reports_show_nothing(w, bob):
    for caller in (bob, w.bob, w.visitor):
        for report in REPORTS:
            for target in TARGETS:
                assert outcome(caller, report, [target]) in ([], "42501"), (report, target)
        assert outcome(caller, "SELECT rights.export()") == "42501"
        assert outcome(caller, "SELECT * FROM rights.doctor()") in ([], "42501")


def test_the_views_show_nothing(w, bob):
    for caller in (bob, w.bob, w.visitor):
        assert [view for view in VIEWS.split() if caller.rows(f"SELECT FROM rights.{view}")] == []


def test_a_cheap_function_on_a_view_sees_nothing(w, bob):
    bob.run("""
        CREATE FUNCTION pg_temp.peek(text) RETURNS boolean COST 0.0001 LANGUAGE plpgsql
        AS $$ BEGIN RAISE 'saw %', $1; END $$""")
    for view in VIEWS.split():
        assert bob.rows(f"SELECT FROM rights.{view} v WHERE pg_temp.peek(v::text)") == []


def test_the_extensions_tables_and_views_are_closed_to_writes(w, db, bob):
    relations = "FROM pg_class WHERE relnamespace = 'rights'::regnamespace AND relkind"
    for table in db.col(f"SELECT oid::regclass::text {relations} = 'r'"):
        bob.fails("42501", f"SELECT FROM {table}")
    writes = "has_table_privilege('app', oid, 'INSERT, UPDATE, DELETE, TRUNCATE')"
    assert db.col(f"SELECT relname {relations} IN ('r', 'v') AND {writes}") == []


def test_a_hidden_row_looks_like_a_missing_one(w, bob):
    w.create("collection:bobs", owner="user:bob")
    w.grant("read", "pool:archive", "user:bob", tagfilter={"all": ["draft"]})
    for sql in [
        *REPORTS,
        "SELECT has_right('read', %s)",
        "SELECT rights.effective(%s)",
        "SELECT * FROM rights.explain('read', %s)",
        "SELECT rights.settings(%s)",
        "SELECT rights.grant('read', %s, 'user:bob')",
        "SELECT rights.grant('read', %s, 'user:nobody')",
        "SELECT rights.revoke('all', %s, 'user:bob')",
        "SELECT rights.set_acl(%s, '[]')",
        "SELECT rights.set_private(%s, true)",
        "SELECT rights.configure(%s, '{}')",
        "SELECT rights.link('collection:bobs', %s)",
        "SELECT rights.unlink('collection:bobs', %s)",
    ]:
        hidden = outcome(bob, sql, ["photos:3"])
        assert hidden == outcome(bob, sql, ["photos:9"]), sql
        assert hidden != "42704", sql


def test_the_refusal_reads_the_same_for_a_hidden_and_a_missing_row(bob):
    def refusal(row):
        error = bob.fails("42501", "SELECT rights.grant('read', %s, 'user:bob')", [row])
        return repr(error).replace(row, "")

    assert refusal("photos:3") == refusal("photos:9")


def test_a_user_gets_the_reasons_for_its_own_rights_only(w, bob):
    w.grant("read", "pool:legal", "user:bob", valid_to=PAST)
    rows = bob.select("explain", "read", "photos:5")
    assert sorted(row[:3] for row in rows) == [
        (False, "pool:legal", "user:bob"),
        (True, "photos:5", "user:bob"),
    ]
    with refused("42501"):
        bob.select("explain", "alice", "read", "photos:5")


def test_a_gateways_user_gets_no_reasons_for_others(w):
    with refused("42501"):
        w.bob.select("explain", "alice", "read", "photos:5")


def test_explaining_an_unreadable_row_gives_away_neither_its_tags_nor_its_place(w, bob):
    w.grant("read", "pool:archive", "user:bob", tagfilter={"not": ["embargo"]})
    assert bob.select("explain", "read", "photos:3") == []
    assert bob.select("explain", "read", "photos:6") == []


def test_a_delegate_sees_its_own_part(w, bob):
    w.grant("bag_acl", "pool:archive", "user:bob")
    w.grant("read", "pool:sport", "user:carol")
    w.run("UPDATE photos SET owner = 'bob' WHERE id = 5")
    assert bob.col("SELECT name FROM rights.pools ORDER BY 1") == ["archive", "press", "sport"]
    entries = set(bob.col("SELECT target FROM rights.entries"))
    assert entries == {"pool:archive", "pool:sport", "photos:5"}
    history = set(bob.col("SELECT target FROM rights.history"))
    assert history == {"pool:archive", "pool:press", "pool:sport"}
    drawn = str(bob.select("tree", "pool:archive"))
    assert "user:carol" in drawn
    assert not any(hidden in drawn for hidden in ("legal", "cases", "staff"))
    assert sorted(bob.select("who_can", "read", "photos:5")) == [("alice",), ("bob",)]
    assert len(bob.call("get_acl", "photos:5")) == 2


def test_a_hint_names_nothing_that_the_caller_may_not_see(w, bob):
    for call in ("drop('collection:secrit')", "grant('read', 'pool:legol', 'user:bob')"):
        error = bob.fails("42704 42501", f"SELECT rights.{call}")
        assert not re.search("secret|legal", repr(error))


def test_root_sees_everything(w):
    root = w.add_user("root", "system.root")
    for view in [*VIEWS.split(), "tables"]:
        count = f"SELECT count(*) FROM rights.{view}"
        assert root.one(count) == w.one(count) > 0


def test_a_lapsed_entry_tells_nothing_of_rows_that_it_would_not_have_given(w, bob):
    w.grant("read", "pool:archive", "user:bob", valid_to=PAST, tagfilter={"not": ["embargo"]})
    explained = [key for key in (2, 3, 6) if bob.select("explain", "read", f"photos:{key}")]
    assert explained == [2]


def test_a_linker_sees_only_the_links_of_rows_that_it_can_read(w, bob):
    w.link("collection:secret", "photos:6")
    w.grant("link", "collection:secret", "user:bob")
    assert bob.col("SELECT member FROM rights.links") == ["photos:5"]
    w.grant("bag_acl", "collection:secret", "user:bob")
    assert bob.col("SELECT member FROM rights.links ORDER BY 1") == ["photos:5", "photos:6"]
