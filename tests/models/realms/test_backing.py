"""Backing: a collection shares only the rights that its owner holds on a row.

Also covers what pg_rights.collection_policy does when the owner loses such a right.
"""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests.support.harness.cluster import wait_until
from tests.support.model_examples import FUTURE, PAST, User, archive

REVOKE = "SELECT rights.revoke('all', 'pool:archive', 'group:staff')"
LOSSES = {
    "revoke": REVOKE,
    "set_acl": "SELECT rights.set_acl('pool:archive', '[]')",
    "move": "SELECT rights.move('pool:sport', 'pool:legal')",
    "private": "SELECT rights.set_private('pool:sport', true)",
    "pool": "UPDATE photos SET pool = 'legal' WHERE id = 4",
    "tags": "UPDATE photos SET tags = '{embargo}' WHERE id = 4",
}


@pytest.fixture
def w(db):
    world = archive(db)
    world.create("collection:fair", owner="user:alice")
    return world


@pytest.fixture
def shared(w):
    """Alice shares photo 4, which she holds as staff, and photo 6, which she owns, with Bob."""
    w.grant("read", "pool:archive", "group:staff", grantable=True, tagfilter={"not": ["embargo"]})
    w.run("UPDATE photos SET owner = 'alice' WHERE id = 6")
    w.alice.link("collection:fair", "photos:4", "photos:6")
    w.alice.grant("read", "collection:fair", "user:bob")
    assert w.bob.sees() == [4, 6]


def policy(w, value):
    w.run(f"SET pg_rights.collection_policy = {value}")


def weaken(w, rights, **options):
    """Leaves Alice with only these rights on photo 1, which she has shared in full."""
    policy(w, "keep")
    w.revoke("all", "photos:1", "user:alice")
    w.grant(rights, "photos:1", "user:alice", **options)


def linked(w):
    return w.col("SELECT member FROM rights.links WHERE container = 'collection:fair' ORDER BY 1")


def grantees(w):
    return w.col("SELECT who FROM rights.entries WHERE target LIKE 'collection:%' ORDER BY 1")


def test_only_what_the_owner_holds_grantably_is_given(w):
    w.grant("delete", "photos:1", "user:alice", grantable=True)
    w.alice.link("collection:fair", "photos:1")
    w.alice.grant("delete", "collection:fair", "user:bob")
    assert w.bob.held("photos:1", "read write delete") == "read write delete"
    for rights, options, given in [
        ("write", {"grantable": True}, "read write"),
        ("read", {"grantable": True}, "read"),
        ("delete", {}, ""),
        ("delete", {"grantable": True, "valid_to": PAST}, ""),
    ]:
        weaken(w, rights, **options)
        assert w.bob.held("photos:1", "read write delete") == given
        assert w.bob.sees() == ([1] if given else [])


def test_backing_ends_with_the_owners_window(w, db):
    w.run("""
        DO $$ BEGIN
            PERFORM rights.grant('read', 'photos:1', 'user:alice', grantable => true,
                                 valid_to => statement_timestamp());
            PERFORM rights.link('collection:fair', 'photos:1');
            PERFORM rights.grant('read', 'collection:fair', 'user:bob');
            ASSERT has_right('bob', 'read', 'photos:1');
        END $$""")
    assert w.bob.sees() == []


def test_a_right_is_given_only_as_far_as_the_owners_parameters_go(w):
    w.configure("system", asset_versions=["small", "medium", "original"])
    w.grant(
        "asset_download",
        "photos:1",
        "user:alice",
        grantable=True,
        params={"versions": ["original"]},
    )
    w.link("collection:fair", "photos:1")
    w.grant("asset_download", "collection:fair", "user:bob", params={"versions": ["original"]})
    weaken(w, "asset_show", grantable=True, params={"versions": ["medium"], "column_ids": ["a"]})

    def allows(right, version, column):
        asked = {right: {"versions": [version], "column_ids": [column]}}
        return w.bob.call("allows", asked, "photos:1")

    assert allows("asset_show", "small", "a")
    assert allows("asset_show", "medium", "a")
    assert not allows("asset_show", "original", "a")
    assert not allows("asset_show", "small", "b")
    assert not allows("asset_download", "small", "a")


def test_a_right_without_the_flag_needs_only_to_be_held(w):
    w.link("collection:fair", "photos:1")
    w.grant("upload_limit", "collection:fair", "user:bob", params={"max_bytes": 900})
    assert not w.bob.holds("upload_limit", "photos:1")
    w.grant("upload_limit", "pool:archive", "user:alice", params={"max_bytes": 500})
    assert w.bob.call("effective", "photos:1") == {"upload_limit": {"max_bytes": 500}}


def test_groups_added_by_act_as_back_nothing(w):
    w.create("group:intranet")
    w.grant("read", "pool:press", "group:intranet", grantable=True)
    w.grant("read", "collection:fair", "user:bob")
    alice = User(w.db, "alice", ["intranet"])
    alice.fails("23514", "SELECT rights.link('collection:fair', 'photos:2')")


def test_root_backs_everything_and_no_owner_needs_nothing(w):
    w.grant("system.root", "system", "user:alice")
    w.create("collection:official")
    for collection, row in [("collection:fair", "photos:5"), ("collection:official", "photos:6")]:
        w.link(collection, row)
        w.grant("delete", collection, "user:bob")
    assert w.bob.may("delete") == [5, 6]


def test_an_inherited_entry_is_backed_by_the_owner_of_the_rows_collection(w):
    w.create("collection:stand", parent="collection:fair", owner="user:carol")
    w.run("UPDATE photos SET owner = 'carol' WHERE id = 1")
    w.link("collection:stand", "photos:1")
    w.alice.grant("read", "collection:fair", "user:bob")
    assert (w.alice.sees(), w.bob.sees()) == ([], [1])


def test_backing_comes_through_other_collections_but_not_in_a_circle(w):
    w.create("collection:bobs", owner="user:bob")
    w.grant("read", "photos:1", "user:alice", grantable=True)
    w.alice.link("collection:fair", "photos:1")
    w.alice.grant("read", "collection:fair", "user:bob", grantable=True)
    w.bob.link("collection:bobs", "photos:1")
    w.bob.grant("read", "collection:bobs", "user:carol")
    w.bob.grant("read", "collection:bobs", "user:alice", grantable=True)
    assert w.carol.sees() == [1]
    w.fails("23514", "SELECT rights.revoke('all', 'photos:1', 'user:alice')")
    policy(w, "keep")
    w.revoke("all", "photos:1", "user:alice")
    assert w.alice.sees() == w.bob.sees() == w.carol.sees() == []


def test_what_was_shared_without_the_flag_cannot_be_shared_on(w, shared):
    w.create("collection:bobs", owner="user:bob")
    w.bob.link("collection:bobs", "photos:4")
    w.bob.fails("23514", "SELECT rights.grant('read', 'collection:bobs', 'user:carol')")


def test_an_owner_who_loses_a_row_does_not_keep_it_through_the_collection(w, shared):
    w.alice.grant("read", "collection:fair", "user:alice", grantable=True)
    policy(w, "keep")
    w.run(REVOKE)
    assert w.alice.sees() == w.bob.sees() == [6]


@pytest.mark.parametrize("setting", ["refuse", "keep"])
def test_a_change_to_a_collection_that_leaves_a_right_unbacked_is_refused(w, shared, setting):
    policy(w, setting)
    w.grant("read", "photos:5", "user:alice")
    w.create("collection:editors")
    w.grant("write", "collection:editors", "user:carol")
    error = w.alice.fails("23514", "SELECT rights.link('collection:fair', 'photos:5')")
    for named in ("fair", "photos:5", "read"):
        assert named in error.message + error.detail
    w.alice.fails("23514", "SELECT rights.grant('write', 'collection:fair', 'user:bob')")
    acl = '[{"who": "user:bob", "rights": {"write": {}}}]'
    w.alice.fails("23514", "SELECT rights.set_acl('collection:fair', %s)", [acl])
    w.fails("23514", "SELECT rights.move('collection:fair', 'collection:editors')")
    w.fails("23514", "SELECT rights.set_owner('collection:fair', 'user:carol')")
    w.fails("23514", "SELECT rights.grant('write', 'collection:/', 'user:carol')")


def test_only_what_is_newly_unbacked_and_valid_now_is_refused(w, shared):
    w.call("unlink", "group:staff", "user:alice")
    w.alice.grant("read", "collection:fair", "user:bob")
    w.alice.grant("write", "collection:fair", "user:carol", valid_from=FUTURE)
    w.run("UPDATE photos SET owner = 'alice' WHERE id = 5")
    w.alice.link("collection:fair", "photos:5")
    assert w.bob.sees() == [5, 6]


@pytest.mark.parametrize("loss", LOSSES.values(), ids=list(LOSSES))
def test_each_loss_follows_each_policy(w, db, shared, loss):
    error = w.fails("23514", loss)
    for named in ("fair", "remove_acl", "remove_objects", "keep"):
        assert named in error.message + error.detail + error.hint
    for setting, rows, who, readable in [
        ("remove_acl", ["photos:4", "photos:6"], [], []),
        ("remove_objects", ["photos:6"], ["user:bob"], [6]),
        ("keep", ["photos:4", "photos:6"], ["user:bob"], [6]),
    ]:
        with db.conn.transaction(force_rollback=True):
            policy(w, setting)
            w.run(loss)
            assert (linked(w), grantees(w), w.bob.sees()) == (rows, who, readable), setting


def test_a_new_owner_or_parent_of_a_row_is_a_loss_too(w, shared):
    w.run("UPDATE photos SET parent = 2 WHERE id = 5")
    w.grant("read", "photos:2", "user:alice", grantable=True)
    w.alice.link("collection:fair", "photos:5")
    w.fails("23514", "UPDATE photos SET owner = 'carol' WHERE id = 6")
    w.fails("23514", "UPDATE photos SET parent = NULL WHERE id = 5")
    w.fails("23514", "SELECT rights.revoke('read', 'photos:2', 'user:alice')")


def test_a_loss_through_a_tag_an_objecttype_or_a_preset(w):
    w.call("define_preset", "share", {"rights": {"read": {"_grantable": True}}})
    w.grant("read", "tag:embargo", "user:alice", grantable=True)
    w.grant("read", "objecttype:notes", "user:alice", grantable=True)
    w.grant(None, "pool:legal", "user:alice", preset="share")
    w.link("collection:fair", "photos:3", "notes:1", "photos:5")
    w.grant("read", "collection:fair", "user:bob")
    w.fails("23514", "SELECT rights.revoke('read', 'tag:embargo', 'user:alice')")
    w.fails("23514", "SELECT rights.revoke('read', 'objecttype:notes', 'user:alice')")
    w.fails("23514", """SELECT rights.define_preset('share', '{"rights": {"read": {}}}')""")


def test_an_ordinary_writer_meets_the_policy_too(w, shared):
    w.grant("write", "pool:sport", "user:carol")
    w.carol.fails("23514", LOSSES["tags"])
    w.carol.run(f"SET LOCAL pg_rights.collection_policy = remove_objects; {LOSSES['tags']}")
    assert linked(w) == ["photos:6"]


def test_a_change_that_takes_no_backing_away_passes(w, shared):
    w.run("UPDATE photos SET pool = 'press', tags = '{draft}' WHERE id = 4")
    w.run("UPDATE photos SET pool = 'legal' WHERE id = 2")
    w.grant("read", "photos:4", "user:alice", grantable=True)
    w.run(REVOKE)
    assert w.bob.sees() == [4, 6]


def test_remove_acl_takes_only_the_unbacked_entries(w, shared):
    w.grant("write", "photos:4", "user:alice", grantable=True)
    w.alice.grant("write", "collection:fair", "user:carol")
    policy(w, "remove_acl")
    w.revoke("write", "photos:4", "user:alice")
    assert (grantees(w), linked(w)) == (["user:bob"], ["photos:4", "photos:6"])


def test_remove_acl_takes_the_rows_where_the_entry_is_inherited(w, shared):
    w.alice.create("collection:stand", parent="collection:fair")
    w.alice.link("collection:stand", "photos:2", "photos:6")
    policy(w, "remove_acl")
    w.run("UPDATE photos SET pool = 'legal' WHERE id = 2")
    assert grantees(w) == ["user:bob"]
    assert w.col("SELECT member FROM rights.links WHERE container = 'collection:stand'") == [
        "photos:6"
    ]


def test_nobody_blocks_their_own_removal(w, shared):
    w.grant("system.root", "system", "user:alice")
    w.alice.link("collection:fair", "photos:5")
    w.revoke("system.root", "system", "user:alice")
    assert w.bob.sees() == [4, 6]
    w.call("unlink", "group:staff", "user:alice")
    assert w.bob.sees() == [6]
    w.link("group:staff", "user:alice")
    assert w.bob.sees() == [4, 6]
    w.call("drop", "group:staff")
    assert (w.bob.sees(), linked(w)) == ([6], ["photos:4", "photos:5", "photos:6"])


def test_the_policy_has_four_values(w):
    w.fails("22023", "SET pg_rights.collection_policy = ask")
    assert w.one("SHOW pg_rights.collection_policy") == "refuse"


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"])
@pytest.mark.parametrize("link_first", [True, False])
def test_a_link_that_races_a_revoke_opens_nothing(w, db, isolation, link_first):
    w.grant("read", "pool:archive", "group:staff", grantable=True)
    w.grant("read", "collection:fair", "user:bob")
    link = "SELECT rights.act_as('alice'); SELECT rights.link('collection:fair', 'photos:4')"
    revoke = f"SET LOCAL pg_rights.collection_policy = remove_objects; {REVOKE}"
    steps = [(db.connect("app"), link), (db.connect(), revoke)]
    (first, first_sql), (second, second_sql) = steps if link_first else steps[::-1]
    blocked = f"SELECT pg_blocking_pids({second.conn.info.backend_pid}) <> '{{}}'"

    def attempt(session, sql):
        try:
            session.run(sql)
        except psycopg.Error as error:
            assert error.sqlstate in ("23514", "40001", "40P01", "42501")

    first.run(f"BEGIN ISOLATION LEVEL {isolation}; {first_sql}")
    with ThreadPoolExecutor() as pool:
        sql = f"BEGIN ISOLATION LEVEL {isolation}; {second_sql}; COMMIT"
        racing = pool.submit(attempt, second, sql)
        wait_until(lambda: racing.done() or db.one(blocked), "the second change")
        attempt(first, "COMMIT")
        racing.result()
    second.conn.rollback()
    # The revoke failed because of the concurrent change, so retry it.
    if w.alice.sees():
        w.run(revoke)
    assert w.alice.sees() == w.bob.sees() == []


def test_a_reader_cannot_block_an_update_with_a_share_that_it_would_offer(w):
    w.grant("read", "photos:1", "user:alice")
    w.grant("write", "photos:1", "user:carol")
    w.alice.grant("read", "collection:fair", "user:bob", tagfilter={"all": ["draft"]})
    w.alice.link("collection:fair", "photos:1")
    assert w.carol.run("UPDATE photos SET tags = '{draft}'") == 1
    assert w.bob.sees() == []
