"""The `levels` model: four levels, the graph of parents, and the two switches."""

import pytest

from tests.support.harness import ROOT
from tests.support.model_examples import World, library

RIGHTS = "viewer expander editor owner read write delete acl"


@pytest.fixture
def w(db):
    return library(db)


def seen(user):
    return user.sees("folders"), user.sees("docs")


def test_each_level_holds_those_below(w):
    for level, held in [
        ("viewer", "viewer read"),
        ("expander", "viewer expander read"),
        ("editor", "viewer expander editor read write delete"),
        ("owner", RIGHTS),
    ]:
        w.grant(level, "folders:2", "group:staff")
        assert w.alice.held("folders:2", RIGHTS) == w.alice.held("docs:2", RIGHTS) == held
        assert w.alice.held("folders:1", RIGHTS) == w.bob.held("folders:2", RIGHTS) == ""
        assert set(w.alice.call("effective", "docs:2")) == {*held.split(), "view_public"}


def test_revoking_an_included_level_removes_the_whole_grant(w):
    w.grant("editor", "folders:1", "user:bob")
    assert w.revoke("owner", "folders:1", "user:bob") == 0
    assert w.revoke("viewer", "folders:2", "user:bob") == 0
    assert w.bob.holds("editor", "folders:2")
    assert w.revoke("expander", "folders:1", "user:bob") == 1
    assert seen(w.bob) == ([], [])


def test_what_a_levels_row_does_not_take(w):
    w.create("tag:draft", "collection:fair")
    for call in [
        "grant('read', 'folders:1', 'user:bob')",
        "grant('viewer', 'folders:1', 'everyone')",
        "grant('viewer', 'folders:1', 'authenticated')",
        """grant('viewer', 'folders:1', 'user:bob', tagfilter => '{"not": ["draft"]}')""",
        "grant('viewer', 'objecttype:folders', 'user:bob')",
        "link('collection:fair', 'folders:1')",
    ]:
        w.fails("22023", f"SELECT rights.{call}")


def test_rights_come_and_go_with_links_across_tables(w):
    w.grant("viewer", "docs:3", "user:bob")
    assert seen(w.bob) == ([], [3])
    w.link("docs:3", "folders:2")
    assert seen(w.bob) == ([2, 3], [1, 2, 3])
    w.link("docs:3", "folders:3")
    w.call("unlink", "docs:3", "folders:2")
    assert seen(w.bob) == ([3], [2, 3])
    w.run("UPDATE docs SET folder = 3 WHERE id = 1")
    assert seen(w.bob) == ([3], [1, 2, 3])


def test_a_revoked_right_does_not_survive_round_a_cycle(w):
    w.link("folders:3", "folders:1")
    w.link("docs:2", "docs:2")
    w.grant("viewer", "folders:3", "user:bob")
    assert seen(w.bob) == ([1, 2, 3], [1, 2])
    w.revoke("viewer", "folders:3", "user:bob")
    assert seen(w.bob) == ([], [])


def test_links_go_with_a_deleted_row_and_follow_a_changed_key(w):
    w.link("docs:3", "docs:1")
    w.link("docs:1", "docs:2")
    w.grant("viewer", "docs:3", "user:bob")
    w.run("UPDATE docs SET id = 10 WHERE id = 1")
    assert w.bob.sees("docs") == [2, 3, 10]
    w.run("DELETE FROM docs WHERE id = 10; INSERT INTO docs (id) VALUES (10)")
    assert w.bob.sees("docs") == [3]


def test_access_shows_primary_and_secondary_rights(w):
    w.grant("owner", "folders:1", "user:alice")
    w.alice.grant("viewer", "folders:1", "user:bob")
    w.alice.grant("expander", "folders:3", "user:carol")
    assert {
        ("secondary", "owner", "user:alice", None, "folders:2"),
        ("secondary", "viewer", "user:bob", "user:alice", "folders:2"),
        ("primary", "expander", "user:carol", "user:alice", None),
    } <= set(w.alice.select("access", "folders:3"))
    assert w.one("SELECT count(*) FROM rights.entries") == 3


def test_unforced_a_grant_passes_only_where_its_grantor_is_an_owner(w):
    w.grant("owner", "folders:4", "user:carol")
    w.carol.grant("owner", "folders:4", "user:alice")
    w.alice.grant("viewer", "folders:4", "user:bob")
    w.configure("system", forced_propagation=False)
    assert seen(w.bob) == ([4], [3])
    w.revoke("owner", "folders:4", "user:carol")
    assert seen(w.alice) == seen(w.bob) == ([4], [])
    w.grant("owner", "docs:3", "user:alice")
    assert seen(w.bob) == ([4], [3])
    w.revoke("owner", "docs:3", "user:alice")
    w.configure("system", forced_propagation=True)
    assert seen(w.bob) == ([4], [3])


def test_unforced_a_grant_does_not_skip_a_child(w):
    w.configure("system", forced_propagation=False)
    w.grant("owner", "folders:1", "user:alice")
    w.alice.grant("viewer", "folders:1", "user:bob")
    assert seen(w.alice) == seen(w.bob) == ([1, 2, 3], [1, 2])
    w.revoke("owner", "folders:1", "user:alice")
    w.grant("owner", "folders:3", "user:alice")
    assert seen(w.bob) == ([1], [])


def test_unforced_a_dropped_grantors_grants_stop_passing(w):
    w.configure("system", forced_propagation=False)
    w.grant("owner", "folders:4", "user:alice")
    w.alice.grant("viewer", "folders:4", "user:bob")
    w.call("drop", "user:alice")
    w.create("user:alice")
    w.grant("owner", "folders:4", "user:alice")
    assert seen(w.bob) == ([4], [])


def test_viewer_on_referred_goes_one_step_and_no_further(w):
    w.run(
        "UPDATE docs SET cites = 2, about = 1 WHERE id = 3; UPDATE docs SET cites = 1 WHERE id = 2"
    )
    w.grant("owner", "folders:4", "user:bob")
    assert seen(w.bob) == ([4], [3])
    w.configure("system", viewer_on_referred=True)
    assert seen(w.bob) == ([1, 4], [2, 3])
    assert w.bob.held("docs:2", RIGHTS) == "viewer read"
    w.run("UPDATE docs SET cites = NULL WHERE id = 3")
    assert seen(w.bob) == ([1, 4], [3])


def test_referring_to_a_row_needs_viewer_on_it(w):
    w.configure("system", viewer_on_referred=True)
    w.grant("editor", "folders:4", "user:bob")
    writes = ["UPDATE docs SET cites = 1 WHERE id = 3"]
    writes += ["INSERT INTO docs (id, folder, cites) VALUES (9, 4, 1)"]
    for write in writes:
        w.bob.fails("42501", write)
    w.grant("viewer", "docs:1", "user:bob")
    for write in writes:
        assert w.bob.run(write) == 1


def test_the_book_keeper_example(bare_db):
    lines = bare_db.psql(ROOT / "examples/bookkeeper.sql").splitlines()
    assert [line for line in lines if not line.endswith(":")] == [
        "Cleaning contract|f",
        "Consulting, April|f",
        "Contract of Sam|f",
        "Paper, March|f",
        "Toner, May|f",
        "0",
    ]


@pytest.mark.parametrize(
    ("model", "right", "forced"),
    [("levels", "owner", True), ("levels", "owner", False), ("realms", "read", True)],
)
def test_a_chain_of_100000_parent_rows(db, model, right, forced):
    w = World(db)
    w.run("""
        CREATE TABLE chain (id int PRIMARY KEY, up int);
        INSERT INTO chain SELECT n, nullif(n - 1, 0) FROM generate_series(1, 100000) n;
        CREATE INDEX ON chain (up);
        ANALYZE chain""")
    w.call("protect", "chain", model=model, parent="up")
    w.configure("system", forced_propagation=forced)
    w.grant(right, "chain:1", "user:alice")
    (w.alice if model == "levels" else w).grant(right, "chain:2", "user:bob")
    for user, count in [(w.alice, 100_000), (w.bob, 99_999), (w.carol, 0)]:
        assert user.holds("read", "chain:100000") is bool(count)
        assert user.one("SELECT count(*) FROM chain") == count
    assert sorted(w.select("who_can", "read", "chain:100000")) == [("alice",), ("bob",)]
    assert w.bob.col("SELECT source FROM rights.explain('read', 'chain:100000')") == ["chain:2"]


@pytest.mark.parametrize("forced", [True, False])
def test_60_stacked_diamonds(db, forced):
    """Row 3n has two children, which share the child 3n + 3: 2⁶⁰ paths from top to bottom."""
    w = World(db)
    w.run("""
        CREATE TABLE gems (id int PRIMARY KEY, visibility text);
        INSERT INTO gems SELECT n, 'public' FROM generate_series(-1, 180) n;
        SELECT rights.protect('gems', model => 'levels', visibility => 'visibility');
        SELECT rights.link('gems:' || top, 'gems:' || top + side),
               rights.link('gems:' || top + side, 'gems:' || top + 3)
        FROM generate_series(0, 177, 3) top, generate_series(1, 2) side""")
    w.configure("system", forced_propagation=forced)
    w.grant("owner", "gems:0", "user:alice")
    w.alice.grant("viewer", "gems:0", "user:bob")
    assert (w.bob.sees("gems"), w.carol.sees("gems")) == (list(range(181)), [])
    assert sorted(w.select("who_can", "viewer", "gems:180")) == [("alice",), ("bob",)]
    assert {row[4] for row in w.select("access", "gems:180")} == {"gems:178", "gems:179"}
    assert w.bob.col("SELECT DISTINCT source FROM rights.explain('read', 'gems:180')") == ["gems:0"]
    assert len(w.select("tree", "gems:0")) < 1000
    w.run("UPDATE gems SET visibility = 'domain' WHERE id = -1")
    w.link("gems:-1", "gems:0")
    assert w.col("SELECT DISTINCT visibility FROM gems") == ["domain"]
