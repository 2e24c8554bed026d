"""Changes to one ACL that must take turns, each for a rule that would otherwise break.

`test_races.py` has the changes that race with a drop, a delete, a new key or a preset.
"""

import pytest

from tests.support import shares
from tests.support.any_model import ISOLATION_LEVELS, C, world_fixture
from tests.support.harness import refused
from tests.support.races import begin, outcome, waiting

realms = world_fixture(("realms",))
levels = world_fixture(("levels",))
gated = world_fixture(("gated",))

EACH_ISOLATION = pytest.mark.parametrize("isolation", ISOLATION_LEVELS)
EMPTY_ACL = "SELECT rights.set_acl('pool:c', '[]')"


def grant(right, target, who, more=""):
    return f"SELECT rights.grant('{right}', '{target}', '{who}' {more})"


def revoke(target, who):
    return f"SELECT rights.revoke('all', '{target}', '{who}')"


def holders(db, target):
    return db.col("SELECT who FROM rights.entries WHERE target = %s ORDER BY 1", [target])


def behind(db, first, second, then="COMMIT"):
    """Each is a session and its statement. The second must wait, until the first has run `then`."""
    first[0].run(first[1])
    with waiting(db, *second) as running:
        first[0].run(then)
        return running.result()


@EACH_ISOLATION
@pytest.mark.parametrize("end", ["COMMIT", "ROLLBACK"])
def test_the_same_grant_twice_makes_one_entry(realms, isolation, end):
    db, call = realms.db, grant("read", "pool:c", "user:carol")
    one, two = (begin(db, "admin", isolation) for _ in range(2))
    assert behind(db, (one, call), (two, call), end) is None
    assert holders(db, "pool:c") == ["user:carol"]


def test_two_grants_to_a_group_merge_into_its_one_entry(gated):
    db = gated.db
    calls = [grant(right, "objecttype:c", "group:carol") for right in ("read", "update")]
    assert behind(db, *((begin(db, "admin"), call) for call in calls)) is None
    [rights] = db.col("SELECT rights FROM rights.entries WHERE target = 'objecttype:c'")
    assert set(rights) == {"read", "update"}


@pytest.mark.parametrize("grant_first", [True, False])
def test_the_later_of_a_grant_and_a_revoke_counts(realms, grant_first):
    db = realms.db
    db.run(grant("link", "pool:c", "user:carol"))
    calls = [grant("read", "pool:c", "user:carol"), revoke("pool:c", "user:carol")]
    order = calls if grant_first else calls[::-1]
    assert behind(db, *((begin(db, "admin"), call) for call in order)) is None
    assert realms.seen("carol") == ([] if grant_first else C)


@pytest.mark.parametrize(
    "second",
    [
        grant("read", "items:7", "user:carol"),
        revoke("items:7", "user:carol"),
        "SELECT rights.set_acl('items:7', '[]')",
    ],
    ids=["grant", "revoke", "set_acl"],
)
def test_who_is_waited_for_can_go_on(realms, second):
    db, first = realms.db, grant("read", "items:7", "user:carol")
    more = f"""{grant("write", "items:7", "user:carol")}; {grant("read", "items:7", "user:bob")};
               UPDATE items SET title = 'new' WHERE id = 7;
               SELECT rights.set_acl('items:7', '[]'); COMMIT"""
    assert behind(db, (begin(db, "admin"), first), (begin(db, "admin"), second), more) is None


@pytest.mark.parametrize(
    "removal", ["SELECT rights.set_acl('items:7', '[]')", revoke("items:7", "user:carol")]
)
def test_a_removal_holds_no_lock_on_a_row_while_it_waits(realms, removal):
    db, update = realms.db, "UPDATE items SET title = 'new' WHERE id = 7"
    db.run(grant("write", "items:7", "user:carol", ", grantable => true"))
    updater, sharer = begin(db, "admin"), begin(db, "admin")
    updater.run(update)
    with waiting(db, begin(db, "admin"), removal) as running:
        sharer.run(grant("read", "items:7", "user:carol"))
        updater.run("COMMIT")
        sharer.run(f"SELECT pg_sleep(0.1); {update}; COMMIT")
        assert running.result() is None
    assert holders(db, "items:7") == []


def test_set_acl_waits_for_one_who_has_only_locked_the_row(realms):
    db = realms.db
    locker = begin(db, "admin"), "SELECT FROM items WHERE id = 7 FOR SHARE"
    assert (
        behind(db, locker, (begin(db, "admin"), "SELECT rights.set_acl('items:7', '[]')")) is None
    )


def test_a_revoke_that_waits_lets_the_target_be_deleted(realms):
    db, call = realms.db, revoke("items:7", "user:carol")
    db.run(grant("read", "items:7", "user:carol"))
    delete = "DELETE FROM items WHERE id = 7; COMMIT"
    assert behind(db, (begin(db, "admin"), call), (begin(db, "admin"), call), delete) == "42704"


@EACH_ISOLATION
def test_set_acl_leaves_no_earlier_grant(realms, isolation):
    db = realms.db
    one, two = (begin(db, "admin", isolation) for _ in range(2))
    error = behind(db, (one, grant("read", "pool:c", "user:carol")), (two, EMPTY_ACL))
    expected = (None, []) if isolation == "READ COMMITTED" else ("40001", ["user:carol"])
    assert (error, holders(db, "pool:c")) == expected


@pytest.mark.parametrize("end", ["COMMIT", "ROLLBACK TO before"])
def test_a_grant_waits_even_for_a_set_acl_that_changes_nothing(realms, end):
    db = realms.db
    first = begin(db, "admin"), f"SAVEPOINT before; {EMPTY_ACL}"
    assert (
        behind(db, first, (begin(db, "admin"), grant("read", "pool:c", "user:carol")), end) is None
    )
    assert realms.seen("carol") == C
    assert db.rows("TABLE rights._acl_lock") == []


# Each has what gives alice the right to share a target, that target, and what takes the right away.
LOSSES = {
    "revoke": (grant("bag_acl", "pool:c", "user:alice"), "pool:c", revoke("pool:c", "user:alice")),
    "group": (grant("bag_acl", "pool:c", "group:alice"), "pool:c", revoke("pool:c", "group:alice")),
    "set_acl": (grant("bag_acl", "pool:c", "user:alice"), "pool:c", EMPTY_ACL),
    "private": (
        grant("bag_acl", "pool:/", "user:alice"),
        "pool:c",
        "SELECT rights.set_private('pool:c', true)",
    ),
    "move": (
        f"{grant('bag_acl', 'pool:a', 'user:alice')}; SELECT rights.move('pool:c', 'pool:a')",
        "pool:c",
        "SELECT rights.move('pool:c', 'pool:b')",
    ),
    "column": (
        grant("acl", "pool:c", "user:alice"),
        "items:7",
        "UPDATE items SET shelf = 'b' WHERE id = 7",
    ),
    "owner": (
        "SELECT rights.create('collection:x', owner => 'user:alice')",
        "collection:x",
        "SELECT rights.set_owner('collection:x', 'user:bob')",
    ),
}


@pytest.mark.parametrize("isolation", ISOLATION_LEVELS[:2])
@pytest.mark.parametrize("loss", LOSSES)
def test_who_is_losing_the_target_cannot_pass_it_on_meanwhile(realms, loss, isolation):
    db, (setup, target, take_away) = realms.db, LOSSES[loss]
    db.run(setup)
    passing_on = begin(db, "alice", isolation), grant("read", target, "user:carol")
    assert behind(db, (begin(db, "admin"), take_away), passing_on) == "42501"


@pytest.mark.parametrize(("right", "target"), [("bag_acl", "pool:c"), ("system.root", "system")])
def test_two_managers_cannot_remove_each_other(realms, right, target):
    db = realms.db
    db.run(f"{grant(right, target, 'user:alice')}; {grant(right, target, 'user:bob')}")
    first = begin(db, "alice"), revoke(target, "user:bob")
    assert behind(db, first, (begin(db, "bob"), revoke(target, "user:alice"))) == "42501"
    assert "user:alice" in holders(db, target)


def test_two_owners_of_a_row_cannot_remove_each_other(levels):
    db = levels.db
    db.run(f"{grant('owner', 'items:7', 'user:alice')}; {grant('owner', 'items:7', 'user:bob')}")
    first = begin(db, "alice"), revoke("items:7", "user:bob")
    assert behind(db, first, (begin(db, "bob"), revoke("items:7", "user:alice"))) == "42501"


def test_who_removes_the_last_manager_is_warned(realms):
    db, users = realms.db, ("user:alice", "user:bob")
    for user in users:
        db.run(grant("bag_acl", "pool:c", user))
    first, second = ((begin(db, "admin"), revoke("pool:c", user)) for user in users)
    assert behind(db, first, second) is None
    assert first[0].notices == []
    assert ["nobody but an administrator" in it.message for it in second[0].notices] == [True]


@pytest.fixture
def album(realms):
    """Alice's collection holds row 7, which she may pass on by two entries."""
    for who in ("user:alice", "group:alice"):
        realms.db.run(grant("read", "pool:c", who, ", grantable => true"))
    realms.db.run("""
        SELECT rights.create('collection:x', owner => 'user:alice');
        SELECT rights.link('collection:x', 'items:7')""")
    return realms.db


def test_a_share_does_not_lose_both_its_backers(album):
    album.run(grant("read", "collection:x", "user:carol"))
    revokes = [
        (begin(album, "admin"), revoke("pool:c", who)) for who in ("user:alice", "group:alice")
    ]
    assert behind(album, *revokes) == "23514"


@pytest.mark.parametrize("order", [1, -1])
def test_a_new_owner_must_back_a_concurrent_share(album, order):
    calls = [
        grant("read", "collection:x", "user:carol"),
        "SELECT rights.set_owner('collection:x', 'user:bob')",
    ]
    assert behind(album, *((begin(album, "admin"), call) for call in calls[::order])) == "23514"


def test_concurrent_grants_do_not_exceed_the_length_of_an_acl(realms):
    db = realms.db
    db.run("""
        INSERT INTO rights._entry (id, target, who, rights, sticky, active)
        SELECT -n, 'pool:c', 'user:bob', '{"read": {}}', false, true
        FROM generate_series(1, 99998) n""")
    one, two = begin(db, "admin"), begin(db, "admin")
    two.run(grant("read", "pool:c", "user:admin"))
    one.run(grant("read", "pool:c", "user:alice"))
    assert outcome(two, grant("read", "pool:c", "user:carol")) == "40001"
    one.run(f"{grant('read', 'pool:c', 'user:carol')}; COMMIT")
    with refused("54000"):
        db.run(grant("read", "pool:c", "user:admin"))


def test_deleting_two_equal_followed_rows_leaves_no_entry(db):
    shares.build(db)
    for _ in range(2):
        shares.share(db, 1, "bob")
    deletes = [(begin(db, "ann"), f"DELETE FROM shares WHERE id = {key}") for key in (1, 2)]
    assert behind(db, *deletes) is None
    assert shares.entries(db) == []


def test_a_followed_row_is_judged_after_its_writers_loss(db):
    shares.build(db)
    hand_over = begin(db, None), "UPDATE docs SET owner = 'cy' WHERE id = 1"
    share = begin(db, "ann"), "INSERT INTO shares (doc, who, role) VALUES (1, 'ann', 'admin')"
    assert behind(db, hand_over, share) == "42501"


@pytest.mark.parametrize(
    "rename", ["UPDATE folders SET name = 'new'", "SELECT rights.rename('pool:old', 'new')"]
)
def test_a_grant_goes_with_its_targets_new_key(db, rename):
    db.run("""
        CREATE TABLE folders (name text PRIMARY KEY);
        INSERT INTO folders VALUES ('old');
        SELECT rights.create('user:ben')""")
    db.run(
        "SELECT rights.follow_pools('folders', 'name')"
        if "UPDATE" in rename
        else "SELECT rights.create('pool:old')"
    )
    first = begin(db, None), grant("read", "pool:old", "user:ben")
    assert behind(db, first, (begin(db, None), rename)) is None
    assert holders(db, "pool:new") == ["user:ben"]
