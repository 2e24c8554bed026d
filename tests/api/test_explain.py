"""rights.explain, rights.who_can and rights.access: why a right is held, and by whom."""

import re

import pytest

from tests.support.model_examples import FUTURE, PAST, archive, inventory, library

pytestmark = pytest.mark.quick


@pytest.fixture
def w(db):
    return archive(db)


def grant_paths(w, user, right, target):
    """The grant paths by which the user holds the right, each as (source, who, entry_id)."""
    rows = w.select("explain", user, right, target)
    return [(source, who, entry) for granted, source, who, entry, _ in rows if granted]


def miss(w, user, right, target):
    """The only row of an explanation, which is a near miss: (source, entry_id, reason)."""
    [(granted, source, _, entry, reason)] = w.select("explain", user, right, target)
    assert granted is False
    return source, entry, reason


def who_can(w, right, target):
    return sorted(name for (name,) in w.select("who_can", right, target))


def test_each_grant_path_is_listed(w):
    w.run("UPDATE photos SET owner = 'alice', parent = 1 WHERE id = 3")
    w.create("collection:fair")
    w.link("collection:fair", "photos:3")
    grants = [
        ("write", "pool:archive", "group:staff"),
        ("read", "tag:embargo", "everyone"),
        ("read", "collection:fair", "authenticated"),
        ("delete", "photos:1", "user:alice"),
        ("read", "photos:3", "user:alice"),
        ("system.root", "system", "user:alice"),
    ]
    expected = {(target, who, w.grant(right, target, who)) for right, target, who in grants}
    w.grant("read", "photos:3", "user:bob")
    w.grant("acl", "pool:press", "user:alice")
    found = grant_paths(w, "alice", "read", "photos:3")
    assert sorted(path[:2] for path in found) == sorted(
        [("owner", "user:alice"), *(path[:2] for path in expected)]
    )
    assert {path for path in expected if path[0] != "system"} <= set(found)


def test_the_reason_gives_the_path_through_groups_and_pools(w):
    w.create("group:museum")
    w.link("group:museum", "group:staff")
    w.grant("write", "pool:archive", "group:museum")
    [(*_, reason)] = w.select("explain", "alice", "read", "photos:4")
    for step in ("staff", "press", "sport", "write"):
        assert step in reason


def test_nothing_granted_is_explained_by_no_granted_row(w):
    w.grant("read", "pool:press", "user:alice")
    assert (
        grant_paths(w, "alice", "write", "photos:2")
        == grant_paths(w, "bob", "read", "photos:2")
        == []
    )


@pytest.mark.parametrize(
    ("options", "target", "words"),
    [
        ({"valid_to": PAST}, "photos:2", "expired.*2001"),
        ({"valid_from": FUTURE}, "photos:2", "not yet valid.*2999"),
        ({"active": False}, "photos:2", "inactive"),
        ({}, "photos:6", "private.*legal|legal.*private"),
        ({"tagfilter": {"not": ["embargo"]}}, "photos:3", "tag.*embargo"),
        ({"tagfilter": {"all": ["draft"]}}, "photos:3", "tag.*draft"),
        ({"objecttypes": ["notes"]}, "photos:2", "objecttype"),
    ],
)
def test_near_misses_of_an_entry(w, options, target, words):
    granted = w.grant("write", "pool:archive", "group:staff", **options)
    source, entry, reason = miss(w, "alice", "read", target)
    assert (source, entry) == ("pool:archive", granted)
    assert re.search(words, reason), reason


def test_a_near_miss_at_a_private_row(w):
    w.run("UPDATE photos SET parent = id - 1 WHERE id IN (2, 3)")
    w.call("set_private", "photos:2", True)
    w.grant("read", "photos:1", "user:bob")
    source, _, reason = miss(w, "bob", "read", "photos:3")
    assert source == "photos:1"
    assert re.search("private.*photos:2|photos:2.*private", reason), reason


def test_a_near_miss_for_want_of_backing(w):
    w.create("collection:fair", owner="user:alice")
    w.grant("read", "photos:1", "group:staff", grantable=True)
    w.link("collection:fair", "photos:1")
    w.grant("read", "collection:fair", "user:bob")
    w.call("unlink", "group:staff", "user:alice")
    source, _, reason = miss(w, "bob", "read", "photos:1")
    assert source == "collection:fair"
    assert "back" in reason
    assert "alice" in reason


def test_near_misses_in_the_gated_model(db):
    w = inventory(db)
    w.configure("objecttype:server", activated=True)
    w.grant("read", "objecttype:server", "group:staff")
    w.grant("base.*", "system", "user:bob")
    assert "base.framework.object.view" in miss(w, "alice", "read", "items:1")[2]
    assert "objecttype:server" in str(miss(w, "bob", "read", "items:1"))
    assert grant_paths(w, "bob", "read", "items:3")
    w.grant("base.*", "system", "user:alice")
    assert ("objecttype:server", "group:staff") in [
        path[:2] for path in grant_paths(w, "alice", "read", "items:1")
    ]
    assert who_can(w, "read", "items:1") == ["alice"]
    assert who_can(w, "read", "items:3") == ["alice", "bob"]


def test_grant_paths_and_near_misses_in_the_levels_model(db):
    w = library(db)
    w.grant("owner", "folders:1", "user:alice")
    entry = w.alice.grant("editor", "folders:1", "user:bob")
    assert grant_paths(w, "bob", "read", "docs:2") == [("folders:1", "user:bob", entry)]
    assert who_can(w, "write", "docs:2") == ["alice", "bob"]
    assert who_can(w, "view_public", "docs:3") == ["alice", "bob", "carol"]
    assert grant_paths(w, "carol", "view_public", "docs:3")
    w.revoke("owner", "folders:1", "user:alice")
    w.configure("system", forced_propagation=False)
    assert "grantor" in miss(w, "bob", "read", "docs:2")[2]
    assert who_can(w, "read", "docs:2") == []


def test_other_targets_are_explained_too(w):
    pool = w.grant("bag_write", "pool:archive", "user:bob")
    system = w.grant("system.*", "system", "user:bob")
    group = w.grant("write", "group:staff", "user:bob")
    assert grant_paths(w, "bob", "bag_read", "pool:sport") == [("pool:archive", "user:bob", pool)]
    assert grant_paths(w, "bob", "system.user", "system") == [("system", "user:bob", system)]
    assert grant_paths(w, "bob", "read", "user:alice") == [("group:staff", "user:bob", group)]


def test_who_can_is_exactly_those_with_the_right(w):
    w.add_user("root", "system.root")
    w.add_user("dora")
    w.create("group:museum")
    w.create("collection:fair", owner="user:bob")
    w.link("group:museum", "group:staff")
    w.run(
        "UPDATE photos SET owner = 'bob' WHERE id = 5; UPDATE photos SET owner = 'x' WHERE id = 6"
    )
    w.link("collection:fair", "photos:5")
    w.grant("read", "collection:fair", "user:carol")
    w.grant("write, bag_read", "pool:archive", "group:museum", tagfilter={"not": ["embargo"]})
    w.grant("read", "photos:4", "authenticated")
    w.grant("read", "photos:3", "anonymous")
    w.grant("read", "photos:1", "user:dora", valid_to=PAST)
    assert who_can(w, "read", "photos:2") == ["alice", "root"]
    assert who_can(w, "read", "photos:5") == ["bob", "carol", "root"]
    holders = "SELECT name FROM rights.users WHERE has_right(name, %s, %s) ORDER BY 1"
    others = ["pool:press", "collection:fair", "user:alice", "system"]
    for target in [f"photos:{key}" for key in range(1, 7)] + others:
        for right in ("read", "write", "acl", "bag_read", "system.root"):
            assert who_can(w, right, target) == w.col(holders, [right, target]), (right, target)


def test_access_lists_the_entries_that_reach_a_pool(w):
    w.grant("read", "pool:archive", "user:alice")
    w.grant("read", "pool:/", "user:bob", sticky=True)
    w.grant("bag_acl", "pool:legal", "user:carol")
    w.carol.grant("create", "pool:cases", "group:staff")
    assert sorted(w.select("access", "pool:cases")) == [
        ("primary", "create", "group:staff", "user:carol", None),
        ("secondary", "bag_acl", "user:carol", None, "pool:legal"),
        ("secondary", "read", "user:bob", None, "pool:legal"),
    ]


def test_access_on_a_row_names_what_each_entry_came_through(w):
    w.run("UPDATE photos SET parent = 1 WHERE id = 3")
    w.grant("read", "photos:3", "user:alice")
    w.grant("read", "photos:1", "user:bob")
    w.grant("read", "pool:archive", "user:carol")
    w.grant("read", "tag:embargo", "group:staff")
    assert sorted(w.select("access", "photos:3")) == [
        ("primary", "read", "user:alice", None, None),
        ("secondary", "read", "group:staff", None, "tag:embargo"),
        ("secondary", "read", "user:bob", None, "photos:1"),
        ("secondary", "read", "user:carol", None, "pool:press"),
    ]
