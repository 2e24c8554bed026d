"""The system's setting to_see_acl: an editor sees who else has access, and nothing more."""

import json

import pytest

from tests.support.any_model import world_fixture
from tests.support.harness import refused

pytestmark = pytest.mark.quick

world = world_fixture()

# Ann owns both documents. Ben writes the first and Cy reads it. Dee reads their pool.
SETUP = """
    CREATE TABLE docs (id int PRIMARY KEY, owner text, pool text, parent int, helper text)
        PARTITION BY RANGE (id);
    CREATE TABLE early PARTITION OF docs FOR VALUES FROM (0) TO (100);
    INSERT INTO docs VALUES (1, 'ann', 'home'), (2, 'ann', 'home');
    SELECT rights.create('user:' || name) FROM unnest('{ann,ben,cy,dee,eve}'::text[]) name;
    SELECT rights.create('pool:home'), rights.create('group:board');
    SELECT rights.protect('docs', owner => 'owner', pool => 'pool', parent => 'parent',
                          user_columns => '{"helper": "read"}');
    SELECT rights.grant('write', 'docs:1', 'user:ben'), rights.grant('read', 'docs:1', 'user:cy');
    SELECT rights.grant('read', 'pool:home', 'user:dee')"""
REPORTS = ["who_can('read', 'docs:1')", "access('docs:1')"]
STORED_ROW = "(1, 'ann', 'home', NULL, NULL)::docs"


@pytest.fixture
def docs(db):
    db.run(SETUP)
    to_see_acl(db, "write")
    return db


def to_see_acl(db, right):
    db.run("SELECT rights.configure('system', %s)", [json.dumps({"to_see_acl": right})])


def ask(db, user, query):
    with db.as_user(user) as s:
        return s.rows(query)


def readers(db, user, target="'docs:1'"):
    return " ".join(name for (name,) in ask(db, user, f"SELECT rights.who_can('read', {target})"))


def refusal(db, user, call):
    with refused("42501") as error:
        ask(db, user, f"SELECT rights.{call}")
    return error.message, error.detail, error.hint


def test_an_editor_sees_who_else_reads(docs):
    assert readers(docs, "ben") == readers(docs, "ben", STORED_ROW) == "ann ben cy"
    entries = ask(docs, "ben", "SELECT target, who FROM rights.entries ORDER BY id")
    assert entries == [("docs:1", "user:ben"), ("docs:1", "user:cy")]
    assert ask(docs, "ben", "SELECT kind, right_name, who FROM rights.access('docs:1')") == [
        ("primary", "write", "user:ben"),
        ("primary", "read", "user:cy"),
    ]
    assert readers(docs, "ann") == "ann ben cy dee"


@pytest.mark.parametrize(("setting", "user"), [(None, "ben"), ("write", "cy"), ("read", None)])
def test_others_are_refused_and_pointed_to_the_setting(docs, setting, user):
    docs.run("SELECT rights.grant('read', 'docs:1', 'everyone')")
    other = docs.connect("app")
    assert readers(other, "ben") != ""
    to_see_acl(docs, setting)
    for call in [*REPORTS, f"who_can('read', {STORED_ROW})"]:
        assert "to_see_acl" in refusal(other, user, call)[2]
    assert ask(other, user, "TABLE rights.entries") == []


def test_it_opens_nothing_more(docs):
    docs.run("SELECT rights.grant('write', 'pool:home', 'user:ben')")
    for call in (
        "explain('cy', 'read', 'docs:1')",
        f"explain('cy', 'read', {STORED_ROW})",
        "get_acl('docs:1')",
        "settings('docs:1')",
        "tree('docs:1')",
        "who_can('read', 'pool:home')",
        "access('pool:home')",
        "grant('read', 'docs:1', 'user:eve')",
        "revoke('read', 'docs:1', 'user:cy')",
        "set_acl('docs:1', '[]')",
        "set_private('docs:1', true)",
        """configure('system', '{"to_see_acl": "read"}')""",
    ):
        refusal(docs, "ben", call)
    assert ask(docs, "ben", "TABLE rights.history") == []
    assert ask(docs, "ben", "SELECT DISTINCT target FROM rights.entries") == [("docs:1",)]


def test_who_can_lists_only_users_that_the_row_names_or_the_caller_reads(docs):
    docs.run("SELECT rights.grant('read', 'docs:1', 'everyone')")
    assert readers(docs, "ben") == "ann ben cy"
    docs.run("UPDATE docs SET helper = 'eve' WHERE id = 1")
    assert readers(docs, "ben") == "ann ben cy eve"
    docs.run("SELECT rights.grant('read', 'user:dee', 'user:ben')")
    assert readers(docs, "ben") == "ann ben cy dee eve"


def test_access_names_no_hidden_user_parent_or_collection(docs):
    docs.run("""
        UPDATE docs SET parent = 2 WHERE id = 1;
        SELECT rights.create('collection:best'), rights.link('collection:best', 'docs:1');
        SELECT rights.grant('write', 'collection:best', 'user:cy');
        SELECT rights.grant('acl', 'pool:home', 'user:dee')""")
    ask(docs, "dee", "SELECT rights.grant('read', 'docs:2', 'group:board')")
    query = """SELECT who, grantor, cause FROM rights.access('docs:1')
               WHERE kind = 'secondary' AND right_name <> 'acl' ORDER BY who"""
    assert ask(docs, "ben", query) == [("group:board", None, None), ("user:cy", None, None)]
    docs.run("""
        UPDATE docs SET helper = 'ben' WHERE id = 2;
        SELECT rights.grant('bag_read', 'collection:best', 'user:ben');
        SELECT rights.grant('read', 'user:dee', 'user:ben')""")
    assert ask(docs, "ben", query) == ask(docs, "ann", query)
    assert ask(docs, "ben", query)[0] == ("group:board", "user:dee", "docs:2")


def test_a_made_up_row_shows_nothing(docs):
    docs.run("SELECT rights.grant('write', 'pool:home', 'user:eve')")
    for user, row in [("ben", "1, 'ann', NULL"), ("eve", "9, 'ann', 'home'")]:
        _, detail, _ = refusal(docs, user, f"who_can('read', ({row}, NULL, NULL)::docs)")
        assert "not stored" in detail


def test_a_hidden_row_is_like_one_that_does_not_exist(docs):
    calls = ["who_can('read', 'docs:2')", "access('docs:2')"]
    calls.append("who_can('read', (2, 'ann', 'home', NULL, NULL)::docs)")
    hidden = [refusal(docs, "ben", call) for call in calls]
    docs.run("DELETE FROM docs WHERE id = 2")
    assert hidden == [refusal(docs, "ben", call) for call in calls]


def test_a_requirement_hides_the_row_from_its_editor_and_its_owner(docs):
    docs.run("""
        SELECT rights.define_right('{"name": "member"}', '{pool}');
        SELECT rights.require('docs', 'read', 'member')""")
    for user in ("ann", "ben"):
        for call in [*REPORTS, f"who_can('read', {STORED_ROW})"]:
            refusal(docs, user, call)
        assert ask(docs, user, "TABLE rights.entries") == []
    docs.run("SELECT rights.grant('member', 'pool:home', 'user:ben')")
    assert readers(docs, "ben") == "ben"


def test_a_child_row_shows_no_more_than_its_parent(docs):
    docs.run("""
        CREATE TABLE notes (id int PRIMARY KEY, doc int REFERENCES docs, author text);
        INSERT INTO notes VALUES (1, 1, 'dee');
        SELECT rights.protect_child('notes', author => 'author', to_insert => 'read')""")
    assert readers(docs, "ben", "'notes:1'") == "ann ben cy dee"
    assert readers(docs, "ben", "(1, 1, 'dee')::notes") == "ann ben cy dee"
    access = ask(docs, "ben", "SELECT DISTINCT cause FROM rights.access('notes:1')")
    assert access == [("docs:1",)]
    assert ask(docs, "dee", "SELECT has_right('write', 'notes:1')") == [(True,)]
    assert "points to" in refusal(docs, "dee", "who_can('read', 'notes:1')")[2]


def test_write_is_what_each_model_makes_of_it(world):
    db, writer = world.db, {"realms": "write", "levels": "editor", "gated": "update"}[world.model]
    to_see_acl(db, "write")
    world.grant("bob", "a")
    db.run("SELECT rights.grant(%s, %s, 'group:alice')", [writer, world.shelf("a")])
    assert readers(db, "alice", "'items:1'") == ""
    db.run("SELECT rights.grant('read', 'user:bob', 'user:alice')")
    assert readers(db, "alice", "'items:1'") == "bob"
    access = ask(db, "alice", "SELECT DISTINCT who FROM rights.access('items:1') ORDER BY 1")
    assert access == [("group:alice",), ("group:bob",)]
    refusal(db, "bob", "who_can('read', 'items:1')")
    to_see_acl(db, "editor")
    found = db.col("SELECT subject FROM rights.doctor() WHERE code = 'to_see_acl_never_held'")
    assert found == ([] if world.model == "levels" else ["items"])


def test_the_setting_is_checked(docs):
    for right, sqlstate in [
        ("wirte", "42704"),
        ("bag_read", "22023"),
        ("system.root", "22023"),
        (["write"], "22023"),
    ]:
        with refused(sqlstate) as error:
            to_see_acl(docs, right)
        assert "$.to_see_acl" in error.detail
    to_see_acl(docs, " Delete")
    assert docs.one("SELECT rights.settings('system')")["to_see_acl"] == "delete"


def test_an_export_carries_the_setting_and_an_import_keeps_its_right(db, make_db):
    db.run("""SELECT rights.define_right('{"name": "audit"}', '{pool}')""")
    to_see_acl(db, "audit")
    export, copy = db.one("SELECT rights.export()"), make_db()
    copy.run("SELECT rights.import(%s)", [export])
    assert copy.one("SELECT rights.settings('system')")["to_see_acl"] == "audit"
    without_right = json.dumps({**json.loads(export), "rights": []})
    with refused("42704") as error:
        copy.run("SELECT rights.import(%s, prune => true)", [without_right])
    assert "to_see_acl" in error.detail
    copy.run("SELECT rights.import(%s, prune => true)", [make_db().one("SELECT rights.export()")])
    assert "to_see_acl" not in copy.one("SELECT rights.settings('system')")
