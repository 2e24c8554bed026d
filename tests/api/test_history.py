"""What rights.history records about each change, and what rights.prune_history removes."""

import pytest

from tests.support.model_examples import archive


@pytest.fixture
def w(db):
    world = archive(db)
    world.call("prune_history", "0")
    return world


def history(w, columns="action, target"):
    return w.rows(f"SELECT {columns} FROM rights.history ORDER BY id")


def test_each_change_is_recorded(w):
    w.run("CREATE TABLE t (id int PRIMARY KEY)")
    expected = []
    for call, action, target in [
        ("create('pool:new')", "create", "pool:new"),
        ("move('pool:new', 'pool:press')", "change", "pool:new"),
        ("set_private('pool:new', true)", "change", "pool:new"),
        ("""configure('pool:new', '{"label": "New"}')""", "change", "pool:new"),
        ("set_owner('group:staff', 'user:bob')", "change", "group:staff"),
        ("grant('read, create', 'pool:new', 'user:bob')", "grant", "pool:new"),
        ("revoke('create', 'pool:new', 'user:bob')", "alter", "pool:new"),
        ("set_acl('pool:new', '[]')", "revoke", "pool:new"),
        ("link('group:staff', 'user:bob')", "link", "group:staff"),
        ("unlink('group:staff', 'user:bob')", "unlink", "group:staff"),
        ("drop('pool:new')", "drop", "pool:new"),
        ("protect('t')", "protect", "objecttype:t"),
        ("unprotect('t')", "unprotect", "objecttype:t"),
    ]:
        w.run(f"SELECT rights.{call}")
        expected.append((action, target))
        assert history(w) == expected


def test_definitions_are_recorded(w):
    w.call("define_right", {"name": "triage"}, ["pool"], [])
    w.call("define_preset", "readers", {"rights": {"read": {}}})
    assert history(w, "action") == [("define",), ("define",)]
    right, preset = history(w, "target, after")
    assert "triage" in str(right)
    assert "readers" in str(preset)


def test_the_time_the_user_and_the_role(w):
    start = w.one("SELECT clock_timestamp()")
    w.grant("bag_acl", "pool:press", "user:alice")
    w.alice.grant("read", "pool:press", "user:bob")
    assert history(w, "username, role") == [(None, "postgres"), ("alice", "app")]
    assert all(start <= at <= w.one("SELECT clock_timestamp()") for (at,) in history(w, "at"))


def test_the_values_before_and_after(w):
    w.grant("read, create", "pool:press", "user:bob")
    w.revoke("create", "pool:press", "user:bob")
    w.revoke("read", "pool:press", "user:bob")
    both, read = {"create": {}, "read": {}}, {"read": {}}
    assert history(w, "before -> 'rights', after -> 'rights'") == [
        (None, both),
        (both, read),
        (read, None),
    ]
    w.call("move", "pool:sport", "pool:legal")
    assert history(w, "before ->> 'parent', after ->> 'parent'")[-1] == ("pool:press", "pool:legal")


def test_what_goes_with_a_dropped_user_or_a_deleted_row_is_recorded(w):
    w.grant("read", "photos:1", "user:bob")
    w.grant("read", "photos:2", "user:carol")
    w.call("drop", "user:bob")
    w.run("DELETE FROM photos WHERE id = 2")
    assert sorted(history(w)[2:]) == [
        ("drop", "user:bob"),
        ("revoke", "photos:1"),
        ("revoke", "photos:2"),
    ]


def test_a_call_that_changes_nothing_leaves_no_record(w):
    w.grant("read", "pool:press", "user:bob")
    w.grant("read", "pool:press", "user:bob")
    w.revoke("read", "pool:press", "user:carol")
    w.set_acl("pool:press", w.call("get_acl", "pool:press"))
    w.link("group:staff", "user:alice")
    w.create("user:bob", if_not_exists=True)
    w.call("set_private", "pool:legal", True)
    w.run("UPDATE photos SET title = 'x'")
    assert history(w) == [("grant", "pool:press")]


def test_a_record_rolls_back_with_its_change(w, db):
    with db.conn.transaction():
        w.create("tag:kept")
        with db.conn.transaction(force_rollback=True):
            w.create("tag:undone")
    assert history(w) == [("create", "tag:kept")]


def test_an_administrator_prunes_by_age(w):
    w.create("tag:a", "tag:b")
    assert w.call("prune_history", "1 day") == 0
    manager = w.add_user("manager", "system.rightsmanagement")
    manager.fails("42501", "SELECT rights.prune_history('0')")
    assert w.call("prune_history", "0") == 4
    assert history(w) == []


def test_a_new_row_does_not_open_the_history_of_its_namesake(w):
    w.grant("read", "photos:1", "user:carol")
    w.run("DELETE FROM photos WHERE id = 1; INSERT INTO photos (id, owner) VALUES (1, 'bob')")
    assert history(w.bob) == []
