"""rights.leave: a user gives up their own entries, or a membership."""

import pytest

from tests.support import shares
from tests.support.import_export import export, load
from tests.support.model_examples import FUTURE, User, World

pytestmark = pytest.mark.quick


@pytest.fixture
def w(db):
    """Bob has an entry on a doc, on a node and on Alice's collection, and is in the club."""
    world = World(db)
    world.run("""
        CREATE TABLE docs (id int PRIMARY KEY, owner text) PARTITION BY HASH (id);
        CREATE TABLE docs_all PARTITION OF docs FOR VALUES WITH (MODULUS 1, REMAINDER 0);
        CREATE TABLE nodes (id int PRIMARY KEY, parent int REFERENCES nodes);
        INSERT INTO docs VALUES (1, NULL), (2, 'alice');
        INSERT INTO nodes VALUES (1, NULL), (2, 1);
        SELECT rights.protect('docs', owner => 'owner');
        SELECT rights.protect('nodes', model => 'levels', parent => 'parent')""")
    world.create("collection:trip", "group:club", owner="user:alice")
    world.grant("read", "docs:1", "user:bob")
    world.grant("editor", "nodes:1", "user:bob")
    world.grant("read, bag_read", "collection:trip", "user:bob")
    world.link("collection:trip", "docs:2")
    world.link("group:club", "user:bob")
    world.db.notices.clear()
    return world


def leave(target):
    return f"SELECT rights.leave('{target}')"


def entries(w, target):
    return w.col("SELECT who FROM rights.entries WHERE target = %s ORDER BY 1", [target])


def notices(w):
    return [notice.message for notice in w.db.notices]


@pytest.mark.parametrize(
    ("target", "right", "table", "left"),
    [
        ("docs:1", "read", "docs", [2]),
        ("nodes:1", "viewer", "nodes", []),
        ("collection:trip", "read", "docs", [1]),
    ],
)
def test_all_own_entries_go_and_no_others(w, target, right, table, left):
    w.grant(right, target, "user:bob", active=False)
    w.grant(right, target, "user:carol")
    w.db.notices.clear()
    assert w.bob.sees(table) == [1, 2]
    error = w.bob.fails("42501", f"SELECT rights.revoke('all', '{target}', 'user:bob')")
    assert error.hint.startswith(f"To give up all your own entries there, use {leave(target)[7:]}.")
    assert w.bob.call("leave", target) == 2
    assert (w.bob.sees(table), entries(w, target), notices(w)) == (left, ["user:carol"], [])
    last = "SELECT username, action, target FROM rights.history ORDER BY id DESC LIMIT 1"
    assert w.one(last) == ("bob", "revoke", target)


def test_a_hidden_row_answers_as_a_missing_one(w):
    w.grant("read", "docs:1", "user:carol", valid_from=FUTURE)
    for call in (leave("docs:{}"), "SELECT rights.revoke('all', 'docs:{}', 'user:carol')"):
        answers = set()
        for key in "129":
            error = w.carol.fails("42501", call.format(key))
            answers.add(f"{error.message} {error.detail} {error.hint}".replace(f"docs:{key}", ""))
        assert len(answers) == 1
    assert entries(w, "docs:1") == ["user:bob", "user:carol"]


def test_what_cannot_be_left(w):
    w.create("pool:press")
    for target in ("pool:press", "system", "user:alice", "objecttype:docs"):
        assert "rights.revoke" in w.bob.fails("22023", leave(target)).hint
    for target in ("group:nobody", "collection:nothing"):
        w.bob.fails("42704", leave(target))
    w.bob.fails("22023", "SELECT rights.leave(NULL)")
    w.grant("read", "docs:1", "anonymous")
    for nobody in (w, w.visitor):
        assert "rights.act_as" in nobody.fails("42501", leave("docs:1")).hint


def test_a_notice_tells_of_access_that_is_left(w):
    w.grant("read", "docs:1", "group:club")
    assert w.bob.call("leave", "docs:1") == 1
    assert w.bob.call("leave", "nodes:2") == 0
    assert w.alice.call("leave", "collection:trip") == 0
    by_group, by_parent, by_owning = notices(w)
    assert by_group.startswith('user:bob still has "read" on docs:1: group:club has read')
    assert "inherited along nodes:1 > nodes:2" in by_parent
    assert by_owning.endswith("user:alice owns collection:trip")


def test_the_right_to_create_such_rows_is_no_access(w):
    w.grant("create", "objecttype:nodes", "authenticated")
    w.grant("create", "objecttype:docs", "authenticated")
    assert [w.bob.call("leave", row) for row in ("nodes:1", "docs:1")] == [1, 1]
    assert notices(w) == []


def test_a_user_with_nothing_to_leave_keeps_nobody_waiting(w):
    with w.db.connect() as other, other.as_user("carol") as carol:
        assert carol.one(leave("collection:trip")) == 0
        w.run("SET lock_timeout = '5s'")
        assert w.alice.call("revoke", "all", "collection:trip", "user:bob") == 1


def test_child_and_gated_rows_have_no_entries_to_leave(w):
    w.run("""
        CREATE TABLE notes (id int PRIMARY KEY, doc int REFERENCES docs);
        CREATE TABLE racks (id int PRIMARY KEY);
        INSERT INTO notes VALUES (1, 1);
        INSERT INTO racks VALUES (1);
        SELECT rights.protect_child('notes'), rights.protect('racks', model => 'gated')""")
    w.grant("base.framework.object.view", "system", "user:bob")
    for row in ("notes:1", "racks:1"):
        assert w.bob.call("leave", row) == 0
        assert f'still has "read" on {row}' in notices(w)[-1]
        w.carol.fails("42501", leave(row))
    w.bob.call("leave", "docs:1")
    assert w.bob.sees("notes") == []


@pytest.mark.parametrize("policy", ["refuse", "remove_acl", "remove_objects"])
def test_for_backing_it_counts_as_keep(w, policy):
    w.create("collection:bobs", owner="user:bob")
    w.grant("read", "docs:1", "user:bob", grantable=True)
    w.bob.link("collection:bobs", "docs:1")
    w.bob.grant("read", "collection:bobs", "user:carol")
    assert w.carol.sees("docs") == [1]
    w.run(f"SET pg_rights.collection_policy = {policy}")
    w.bob.call("leave", "docs:1")
    assert w.carol.sees("docs") == []
    w.grant("read", "docs:1", "user:bob", grantable=True)
    assert w.carol.sees("docs") == [1]


def test_what_a_leaving_owner_granted_stops_propagating_unless_that_is_forced(w):
    w.grant("owner", "nodes:1", "user:bob")
    w.bob.grant("viewer", "nodes:1", "user:carol")
    w.configure("system", forced_propagation=False)
    assert w.carol.sees("nodes") == [1, 2]
    w.bob.call("leave", "nodes:1")
    assert w.carol.sees("nodes") == [1]
    w.configure("system", forced_propagation=True)
    assert w.carol.sees("nodes") == [1, 2]


def test_the_last_owner_may_leave_and_is_warned(w):
    w.grant("owner", "nodes:1", "user:carol")
    w.grant("owner", "nodes:1", "group:club")
    w.configure("group:club", may_leave=True)
    w.carol.call("leave", "nodes:1")
    assert notices(w) == []
    w.bob.call("leave", "group:club")
    assert notices(w) == ["only administrators, and groups without members, can manage nodes:1 now"]
    w.revoke("all", "nodes:1", "group:club")
    w.grant("owner", "nodes:1", "user:carol")
    w.db.notices.clear()
    w.carol.call("leave", "nodes:1")
    assert notices(w) == ["nobody but an administrator can manage nodes:1 now"]


def test_a_group_can_be_left_once_its_setting_says_so(w):
    unlink = "SELECT rights.unlink('group:club', 'user:bob')"
    w.grant("read", "docs:2", "group:club")
    w.bob.call("leave", "collection:trip")
    assert "may_leave" in w.bob.fails("42501", leave("group:club")).hint
    assert "rights.leave('group:club') works once" in w.bob.fails("42501", unlink).hint
    w.bob.fails("42501", """SELECT rights.configure('group:club', '{"may_leave": true}')""")
    w.alice.configure("group:club", may_leave=True)
    assert w.bob.fails("42501", unlink).hint.startswith("Use rights.leave('group:club').")
    assert "rights.leave" not in (w.carol.fails("42501", unlink).hint or "")
    assert w.bob.sees("docs") == [1, 2]
    assert [w.bob.call("leave", "group:club") for _ in range(2)] == [1, 0]
    assert w.bob.sees("docs") == [1]


def test_only_a_direct_membership_is_left(w):
    w.configure("group:staff", may_leave=True)
    w.link("group:staff", "group:club", "user:bob")
    assert w.bob.call("leave", "group:staff") == 1
    assert User(w.db, "carol", ["staff"]).call("leave", "group:staff") == 0
    assert notices(w) == [
        "user:bob is still in group:staff, through group:club",
        "user:carol is still in group:staff, since it was named with the user",
    ]


def test_the_setting_is_checked_and_exported(w):
    w.fails("22023", """SELECT rights.configure('group:club', '{"may_leave": "yes"}')""")
    w.fails("22023", """SELECT rights.configure('user:bob', '{"may_leave": true}')""")
    w.configure("group:club", may_leave=True)
    before = export(w.db)
    w.configure("group:club", may_leave=None)
    load(w.db, before)
    assert w.call("settings", "group:club") == {"may_leave": True}


def test_a_followed_entry_is_refused_with_its_table(db):
    shares.build(db)
    shares.share(db, 1, "bob")
    db.run("SELECT rights.grant('write', 'docs:1', 'user:bob')")
    db.run("ALTER TABLE shares RENAME TO invitations")
    error = User(db, "bob").fails("2BP01", leave("docs:1"))
    assert "table public.invitations" in error.message
    assert "delete its row" in error.hint
    assert len(shares.entries(db)) == 2
    User(db, "bob").run("DELETE FROM invitations")
    assert User(db, "bob").call("leave", "docs:1") == 1


def test_a_followed_membership_is_refused_with_its_table(w):
    w.run("""
        CREATE TABLE seats (team text, who text);
        INSERT INTO seats VALUES ('club', 'carol');
        SELECT rights.follow_members('seats', 'team', 'who')""")
    assert "table public.seats" in w.carol.fails("42501", leave("group:club")).hint
    w.configure("group:club", may_leave=True)
    assert "table public.seats" in w.carol.fails("2BP01", leave("group:club")).message
    assert w.bob.call("leave", "group:club") == 1
    w.run("SELECT rights.unfollow('seats')")
    assert w.carol.call("leave", "group:club") == 1
