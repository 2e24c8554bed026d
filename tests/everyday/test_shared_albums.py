"""Contributing rows to a collection, withdrawing them, and the hints about backing."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests.support.albums import photos_of
from tests.support.harness.cluster import wait_until
from tests.support.import_export import export, load
from tests.support.model_examples import World

pytestmark = pytest.mark.quick

TRIP = "collection:trip"
WITHDRAW = "SELECT rights.revoke('read', 'photos:2', 'user:alice')"


@pytest.fixture
def w(db):
    """Alice's trip shows her photo 1 to Bob and Carol. Bob may link, and owns photo 2. All read
    photo 3, and nobody may share it. Max manages rights."""
    world = World(db)
    world.max = world.add_user("max", "system.rightsmanagement")
    world.run("""
        CREATE TABLE photos (id int PRIMARY KEY, owner text);
        INSERT INTO photos VALUES (1, 'alice'), (2, 'bob'), (3, NULL);
        SELECT rights.protect('photos', owner => 'owner')""")
    world.create(TRIP, owner="user:alice")
    world.link(TRIP, "photos:1")
    world.grant("read, link", TRIP, "user:bob")
    world.grant("read", TRIP, "user:carol")
    world.grant("read", "photos:3", "authenticated")
    world.db.notices.clear()
    return world


@pytest.fixture
def backed(w):
    """Bob has added his photo by letting Alice share it."""
    w.bob.grant("read", "photos:2", "user:alice", grantable=True)
    w.bob.link(TRIP, "photos:2")


def link(row, collection=TRIP):
    return f"SELECT rights.link('{collection}', 'photos:{row}')"


def contribute(value, collection=TRIP):
    return f"""SELECT rights.configure('{collection}', '{{"contributed": {value}}}')"""


def first_call(hint):
    return "SELECT " + re.search(r"rights\.\w+\(.*?\)", hint)[0]


def test_a_contributor_adds_his_photo_and_takes_it_out_again(w):
    w.bob.fails("23514", link(2))
    w.max.run(contribute('["read"]'))
    assert photos_of(w.db, "carol") == [1, 3]
    w.bob.run(link(2))
    assert photos_of(w.db, "carol") == [1, 2, 3]
    assert photos_of(w.db, "alice") == [1, 3]
    assert w.col("SELECT rights.who_can('read', 'photos:2')") == ["bob", "carol"]
    assert w.carol.call("effective", "photos:2") == {"read": {}}
    [(granted, *_, reason)] = w.carol.select("explain", "read", "photos:2")
    assert granted
    assert "contributed" in reason
    assert "unbacked_link" not in w.col("SELECT code FROM rights.doctor()")

    error = w.bob.fails("42501", f"SELECT rights.unlink('{TRIP}', 'photos:1')")
    assert '"acl" on the row' in error.hint
    w.bob.call("unlink", TRIP, "photos:2")
    assert photos_of(w.db, "carol") == [1, 3]


def test_one_grant_is_enough_for_a_refused_contributor(w):
    w.configure(TRIP, contributed=["write"])
    assert 'grant you "write"' in w.bob.fails("42501", link(3)).hint
    w.grant("write", "photos:3", "user:bob", grantable=True)
    w.bob.run(link(3))


def test_the_row_stays_until_it_is_unlinked(w):
    w.run("CREATE TABLE notes (id int PRIMARY KEY, photo int REFERENCES photos)")
    w.run("INSERT INTO notes VALUES (1, 2); SELECT rights.protect_child('notes')")
    w.configure(TRIP, contributed=["read"])
    w.bob.run(link(2))
    w.run("UPDATE photos SET owner = 'max' WHERE id = 2")
    w.call("set_owner", "user:carol", "user:bob")
    assert (w.carol.sees(), w.carol.sees("notes")) == ([1, 2, 3], [1])
    w.bob.fails("42501", f"SELECT rights.unlink('{TRIP}', 'photos:2')")
    w.max.call("unlink", TRIP, "photos:2")
    assert (w.carol.sees(), w.carol.sees("notes")) == ([1, 3], [])


def test_other_rights_still_need_backing(w):
    w.configure(TRIP, contributed=["read"])
    w.bob.run(link(2))
    w.alice.fails("23514", f"SELECT rights.grant('write', '{TRIP}', 'user:alice')")
    w.alice.grant("read", TRIP, "user:alice")
    assert w.alice.held("photos:2", "read write") == "read"


def test_only_who_may_pass_a_row_on_contributes_it(w):
    w.configure(TRIP, contributed=["read"])
    for user, row in [(w.bob, 1), (w.bob, 3), (w.alice, 3)]:
        assert "cannot pass on" in user.fails("42501", link(row)).detail
    hidden, missing = (w.alice.fails("42501", link(row)) for row in (2, 9))
    assert (hidden.detail, hidden.hint) == (missing.detail, missing.hint.replace(":9", ":2"))


def test_no_copy_outlasts_the_withdrawal(w):
    for name in ("copy", "hoard"):
        w.create(f"collection:{name}", owner="user:alice")
        w.grant("read", f"collection:{name}", "user:max")
    w.configure(TRIP, contributed=["read"])
    w.configure("collection:hoard", contributed=["read"])
    w.bob.run(link(2))
    w.alice.grant("read", TRIP, "user:alice", grantable=True)
    w.alice.fails("42501", link(2, "collection:hoard"))
    w.alice.run(link(2, "collection:copy"))
    w.max.fails("42501", contribute('["read"]', "collection:copy"))
    assert photos_of(w.db, "max") == [2, 3]
    w.bob.call("unlink", TRIP, "photos:2")
    assert photos_of(w.db, "max") == [3]


def test_a_requirement_binds_contributors_and_readers_but_not_the_owner(w):
    w.run("""SELECT rights.define_right('{"name": "site.member"}', '{system}')""")
    w.grant("site.member", "system", "user:bob")
    w.call("require", "photos", "read", "site.member")
    assert "requirement" in w.bob.fails("23514", link(2)).hint
    w.configure(TRIP, contributed=["read"])
    w.bob.run(link(2))
    assert photos_of(w.db, "carol") == []
    w.grant("site.member", "system", "user:carol")
    assert photos_of(w.db, "carol") == [1, 2, 3]
    w.revoke("site.member", "system", "user:bob")
    for call in (link(2), f"SELECT rights.unlink('{TRIP}', 'photos:2')"):
        w.bob.fails("42501", call)
    assert photos_of(w.db, "carol") == [1, 2, 3]


def test_the_setting_is_not_inherited_but_entries_are(w):
    w.configure(TRIP, contributed=["read"])
    w.alice.create("collection:day", parent=TRIP)
    w.bob.fails("23514", link(2, "collection:day"))
    w.max.run(contribute('["read"]', "collection:day"))
    w.bob.run(link(2, "collection:day"))
    assert photos_of(w.db, "carol") == [1, 2, 3]


def test_changing_the_setting_takes_rights_management(w):
    for user in (w.alice, w.bob):
        user.fails("42501", contribute('["read"]'))
    w.max.fails("42501", f"""SELECT rights.configure('{TRIP}', '{{"label": "Mine"}}')""")
    w.max.fails("42501", contribute('["read"], "label": "Mine"'))
    w.max.run(contribute('[" Write", "read", "read"]'))
    assert w.call("settings", TRIP) == {"contributed": ["read", "write"]}
    w.alice.configure(TRIP, contributed=["write", "read"], label="Ours")
    w.alice.fails("42501", contribute("null"))
    w.max.run(contribute("[]"))
    assert w.call("settings", TRIP) == {}


def test_bad_values(w):
    for value in ('"read"', "[1]", "[null]", '["link"]', '["acl"]', '["asset_show"]', '["a.*"]'):
        w.fails("22023", contribute(value))
    assert '"read"' in w.fails("42704", contribute('["raed"]')).hint
    assert "not inherited" in w.fails("22023", contribute('["read"]', "collection:/")).hint
    w.fails("22023", contribute('["read"]', "group:staff"))


def test_a_row_that_was_linked_before_opens_only_by_an_administrator(w):
    w.create("collection:bait", owner="user:carol")
    w.carol.run(link(1, "collection:bait"))
    error = w.max.fails("42501", contribute('["read"]', "collection:bait"))
    assert "holds a row" in error.detail
    w.run(contribute('["read"]', "collection:bait"))
    [warning] = w.db.notices
    assert (warning.severity, "photos:1" in warning.message) == ("WARNING", True)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_link_and_the_setting_do_not_pass_each_other(w, db, order):
    w.create("collection:bait", owner="user:carol")
    steps = [
        ("carol", link(1, "collection:bait")),
        ("max", contribute('["read"]', "collection:bait")),
    ]
    (first_user, first), (second_user, second) = (steps[it] for it in order)
    one, other = db.connect(), db.connect()

    def run_second():
        with other.as_user(second_user) as s:
            s.run(second)

    with ThreadPoolExecutor(1) as pool:
        with one.as_user(first_user) as s:
            s.run(first)
            outcome = pool.submit(run_second)
            waiting = "SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted)"
            wait_until(lambda: db.one(waiting), "the second change to wait")
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            outcome.result()


@pytest.mark.parametrize(
    ("policy", "seen", "links"),
    [("keep", [1, 3], 2), ("remove_objects", [1, 3], 1), ("remove_acl", [3], 2)],
)
def test_removing_the_setting_follows_the_policy(w, policy, seen, links):
    w.configure(TRIP, contributed=["read"])
    w.bob.run(link(2))
    assert photos_of(w.db, "carol") == [1, 2, 3]
    hint = w.max.fails("23514", contribute("null")).hint
    assert not re.search("photos:|user:|contributed", hint)
    w.run(f"SET pg_rights.collection_policy = {policy}")
    w.max.run(contribute("null"))
    assert photos_of(w.db, "carol") == seen
    assert w.one("SELECT count(*) FROM rights.links") == links
    assert not any(re.search("photos:|user:", notice.message) for notice in w.db.notices)


def test_an_export_brings_the_setting_back(w):
    w.configure(TRIP, contributed=["read"])
    w.bob.run(link(2))
    before = export(w.db)
    w.call("drop", TRIP)
    load(w.db, before)
    assert photos_of(w.db, "carol") == [1, 2, 3]
    assert [notice for notice in w.db.notices if notice.severity == "WARNING"] == []


def test_an_import_cannot_remove_a_right_that_stays_listed(w):
    w.run("""SELECT rights.define_right('{"name": "rate"}', '{collection}')""")
    w.configure(TRIP, contributed=["rate"])
    document = json.loads(export(w.db))
    document["rights"] = []
    error = w.fails("2BP01", "SELECT rights.import(%s, prune => true)", [json.dumps(document)])
    assert TRIP in error.detail


def test_a_row_that_is_created_in_the_collection(w):
    w.run("CREATE TABLE scans (id int PRIMARY KEY); SELECT rights.protect('scans')")
    w.configure(TRIP, contributed=["read"], create_object={"objecttype": "scans"})
    w.grant("create_in_collection", TRIP, "user:carol")
    w.grant("create", "objecttype:scans", "user:alice")
    insert = f"SELECT rights.create_in('{TRIP}'); INSERT INTO scans VALUES (1)"
    assert "cannot pass on" in w.carol.fails("42501", insert).detail
    w.grant("read", "objecttype:scans", "user:alice", grantable=True)
    w.carol.run(insert)
    assert w.bob.sees("scans") == [1]
    w.carol.fails("42501", f"SELECT rights.unlink('{TRIP}', 'scans:1')")
    w.grant("acl", "objecttype:scans", "user:carol")
    w.carol.call("unlink", TRIP, "scans:1")
    assert w.bob.sees("scans") == []


def test_the_hint_of_a_refused_link_makes_it_pass(w):
    for caller in (w.bob, w):
        remedy = first_call(caller.fails("23514", link(2)).hint)
        with w.db.conn.transaction(force_rollback=True):
            caller.run(remedy)
            w.bob.run(link(2))


def test_following_the_hint_withdraws_one_photo_only(w, backed):
    hint = w.bob.fails("23514", WITHDRAW).hint
    assert hint.index("rights.unlink") < hint.index("keep") < hint.index("remove_acl")
    assert f'remove_acl would remove the entries that give "read" from {TRIP}' in hint
    assert "carol" not in hint
    w.bob.run(first_call(hint))
    w.bob.run(WITHDRAW)
    assert photos_of(w.db, "carol") == [1, 3]


@pytest.mark.parametrize(
    ("policy", "user", "removed"),
    [
        ("remove_acl", "bob", 'the entries that give "read"'),
        ("remove_acl", None, "the entries for user:bob (link, read) and user:carol (read)"),
        ("remove_objects", "bob", "photos:2"),
    ],
)
def test_the_notice_says_what_went(w, backed, policy, user, removed):
    w.run(f"SET pg_rights.collection_policy = {policy}")
    (w.bob if user else w).run(WITHDRAW)
    assert w.db.notices[-1].message == f"for want of backing, this removed {removed} from {TRIP}"
    assert photos_of(w.db, "carol") == ([3] if policy == "remove_acl" else [1, 3])


def test_an_administrator_who_removes_a_user_is_told_of_reassign(w):
    for change in (
        "UPDATE photos SET owner = NULL WHERE id = 1",
        f"SELECT rights.set_owner('{TRIP}', 'user:max')",
    ):
        assert first_call(w.fails("23514", change).hint).startswith(
            "SELECT rights.reassign('user:alice'"
        )
    assert "rights.reassign" in w.fails("23514", "UPDATE photos SET owner = 'max'").hint


def test_a_refused_reassign_hints_at_the_grant_that_lets_it_pass(w, backed):
    reassign = "SELECT rights.reassign('user:alice', 'user:max')"
    hint = w.fails("23514", reassign).hint
    assert "rights.reassign" not in hint
    w.run(first_call(hint))
    w.run(reassign)
    assert photos_of(w.db, "carol") == [1, 2, 3]


def test_the_setting_goes_with_a_new_key(w):
    w.configure(TRIP, contributed=["read"])
    w.bob.run(link(2))
    w.call("rename", TRIP, "journey")
    assert photos_of(w.db, "carol") == [1, 2, 3]
