"""Writes in a transaction whose snapshot is older than other committed changes.

Such a transaction sees its own changes on top of an old state, in which a key may still name a
deleted row and a revoked entry may still exist. A write must not give access that neither the old
state nor the latest one would have allowed.
"""

import pytest

from tests.support.any_model import ISOLATION_LEVELS, MODELS_WITH_ROW_ACLS, A, world_fixture
from tests.support.harness import refused
from tests.support.model_examples import archive

row_world = world_fixture(MODELS_WITH_ROW_ACLS)
realms = world_fixture(("realms",))

LEAVES = pytest.mark.parametrize(
    "leave", ["DELETE FROM items WHERE id = 4", "UPDATE items SET id = 40 WHERE id = 4"]
)


@pytest.fixture(params=ISOLATION_LEVELS[1:])
def begin(request, db):
    """Opens a user's transaction, with its snapshot taken."""

    def begin(user):
        session = db.connect("app")
        session.run(f"BEGIN ISOLATION LEVEL {request.param}; SELECT rights.act_as('{user}')")
        return session

    return begin


@pytest.fixture
def world(row_world):
    """Carol may do everything on shelf c, and cannot read row 4."""
    row_world.change(row_world.granting("carol", "c", everything=True))
    return row_world


@LEAVES
@pytest.mark.parametrize(
    "take", ["INSERT INTO items VALUES (4, 'c')", "UPDATE items SET id = 4 WHERE id = 7"]
)
def test_a_key_is_not_taken_from_a_row_that_the_snapshot_shows(world, begin, leave, take):
    old = begin("carol")
    world.db.run(leave)
    with refused("40001"):
        old.run(take)
    old.run("ROLLBACK")
    assert begin("carol").run(take) == 1


@LEAVES
@pytest.mark.parametrize(
    "take", ["INSERT INTO items VALUES (4, 'c')", "UPDATE items SET id = 4 WHERE id = 7"]
)
def test_a_key_is_not_taken_where_no_write_check_runs(world, begin, leave, take):
    world.db.run(
        f"CREATE FUNCTION take() RETURNS void LANGUAGE sql SECURITY DEFINER AS $$ {take} $$"
    )
    old = begin("carol")
    world.db.run(leave)
    with refused("40001"):
        old.run("SELECT take()")
    old.run("ROLLBACK")
    begin("carol").run("SELECT take(); COMMIT")
    assert 4 in world.seen("carol")


@LEAVES
def test_a_grant_on_a_successor_does_not_open_the_old_row(world, begin, leave):
    old, grant = begin("carol"), "SELECT " + world.granting_row("carol", 4)
    world.db.run(f"{leave}; INSERT INTO items VALUES (4, 'c')")
    with refused("40001"):
        old.run(grant)
    old.run("ROLLBACK")
    assert begin("carol").one(grant)


@LEAVES
def test_a_refusal_does_not_tell_that_a_hidden_row_has_gone(world, begin, leave):
    old = begin("carol")
    world.db.run(leave)
    with refused("42501"):
        old.run("SELECT " + world.granting_row("carol", 4))


def test_other_changes_to_what_is_named_fail_nobody(world, begin):
    old = begin("carol")
    world.db.run("UPDATE items SET title = 'new' WHERE id = 7")
    world.db.run("""SELECT rights.configure('group:alice', '{"label": "New"}')""")
    old.run(f"SELECT {world.granting_row('alice', 7)}; COMMIT")
    assert world.seen("alice") == [*A, 7]


def test_an_upsert_still_finds_its_row(world, begin):
    upsert = "INSERT INTO items VALUES (7, 'c') ON CONFLICT (id) DO UPDATE SET title = 'new'"
    assert begin("carol").one(f"{upsert} RETURNING title") == "new"


def test_what_the_transaction_made_itself_can_be_named(realms, begin):
    begin("admin").run("""
        SELECT rights.drop('group:bob'), rights.create('group:bob'),
               rights.link('group:bob', 'user:carol'), rights.grant('read', 'pool:a', 'group:bob');
        COMMIT""")
    assert realms.seen("carol") == A


@pytest.mark.parametrize(
    ("since", "change"),
    [
        ("", "rights.create('group:bob')"),
        (", rights.create('group:bob')", "rights.link('group:bob', 'user:carol')"),
    ],
)
def test_a_successor_does_not_bring_back_a_dropped_group(realms, begin, since, change):
    old = begin("admin")
    realms.change(f"rights.drop('group:bob'){since}")
    with refused("40001"):
        old.run(f"SELECT {change}")


def test_a_preset_is_not_given_as_it_once_was(realms, begin):
    define = """rights.define_preset('p', '{"rights": {"%s": {}}}')"""
    realms.change(define % "delete")
    old = begin("admin")
    realms.change(define % "read")
    with refused("40001"):
        old.run("SELECT rights.grant(NULL, 'pool:c', 'user:carol', preset => 'p')")


def given(right, target, who="user:carol"):
    return f"rights.grant('{right}', '{target}', '{who}')"


def taken(target, who):
    return f"rights.revoke('all', '{target}', '{who}')"


ORPHAN = "INSERT INTO photos (id, pool, parent) VALUES (7, 'ghost', 20)"
MANAGES = given("system.rightsmanagement", "system")
IS_ROOT = given("system.root", "system")

# Each case has the setup before carol's snapshot, a change that commits after it, and a statement
# of carol's that is allowed only because of that change.
ALLOWED_SINCE = {
    "join a group that was root": (
        f"SELECT {given('system.root', 'system', 'group:staff')}, {given('link', 'group:staff')}",
        f"SELECT {taken('system', 'group:staff')}",
        "SELECT rights.link('group:staff', 'user:carol')",
    ),
    "put a user into a group that gave rights on its users": (
        f"SELECT {given('link', 'group:staff')}, {given('delete', 'group:staff', 'everyone')}",
        f"SELECT {taken('group:staff', 'everyone')}",
        "SELECT rights.link('group:staff', 'user:bob')",
    ),
    "link a row to a collection that gave more": (
        f"""SELECT rights.create('collection:c'), {given("read", "pool:press")},
                   {given("link", "collection:c")},
                   {given("delete", "collection:c", "everyone")}""",
        f"SELECT {taken('collection:c', 'everyone')}",
        "SELECT rights.link('collection:c', 'photos:2')",
    ),
    "make a pool that rows named": (
        f"SELECT {given('bag_create', 'pool:press')}; {ORPHAN}",
        "DELETE FROM photos WHERE id = 7",
        "SELECT rights.create('pool:ghost', parent => 'pool:press')",
    ),
    "insert a parent that rows named": (
        f"SELECT {given('create', 'pool:press')}; {ORPHAN}",
        "DELETE FROM photos WHERE id = 7",
        "INSERT INTO photos (id, pool) VALUES (20, 'press')",
    ),
    "grant on a row that has moved to her": (
        f"SELECT {given('acl', 'pool:press')}",
        "UPDATE photos SET pool = 'press' WHERE id = 5",
        f"SELECT {given('read', 'photos:5')}",
    ),
    "give root": (
        f"SELECT {MANAGES}",
        f"SELECT {IS_ROOT}",
        f"SELECT {given('system.root', 'system', 'user:bob')}",
    ),
    "give root in a whole ACL": (
        f"SELECT {MANAGES}, {given('system.root', 'system', 'group:staff')}",
        "SELECT rights.link('group:staff', 'user:carol')",
        """SELECT rights.set_acl('system', rights.get_acl('system')
               || '{"who": "user:bob", "rights": {"system.root": {}}}')""",
    ),
    "give root in a preset": (
        f"SELECT {MANAGES}",
        f"SELECT {IS_ROOT}",
        """SELECT rights.define_preset('p', '{"rights": {"system.root": {}}}')""",
    ),
} | {
    call.partition("(")[0]: ("SELECT", f"SELECT {IS_ROOT}", f"SELECT rights.{call}")
    for call in [
        "grant('read', 'pool:legal', 'user:carol')",
        "revoke('all', 'pool:legal', 'user:bob')",
        "set_acl('pool:legal', '[]')",
        "set_private('pool:legal', false)",
        "set_owner('group:staff', 'user:carol')",
        """configure('pool:legal', '{"label": "Law"}')""",
        "create('group:new')",
        "move('pool:cases', 'pool:press')",
        "link('group:staff', 'user:carol')",
        "unlink('group:staff', 'user:alice')",
        "drop('group:staff')",
        """define_preset('p', '{"rights": {"read": {}}}')""",
        """define_right('{"name": "print", "type": "right"}', '{pool}')""",
        """import('{"groups": []}', 'datagerry')""",
        "prune_history('1 day')",
        "unprotect('notes')",
    ]
}


@pytest.mark.parametrize(("before", "since", "change"), ALLOWED_SINCE.values(), ids=ALLOWED_SINCE)
def test_a_change_must_be_allowed_in_the_snapshot_too(db, begin, before, since, change):
    archive(db).run(f"ALTER TABLE notes OWNER TO app; {before}")
    old = begin("carol")
    db.run(since)
    with refused("40001"):
        old.run(change)
    old.run("ROLLBACK")
    begin("carol").run(f"{change}; COMMIT")


def test_a_change_must_be_allowed_in_the_latest_state_too(db, begin):
    w = archive(db)
    w.grant("bag_acl", "pool:legal", "user:carol")
    old = begin("carol")
    w.revoke("all", "pool:legal", "user:carol")
    with refused("42501"):
        old.run(f"SELECT {given('read', 'pool:legal')}")


def test_a_right_from_the_transaction_itself_counts_in_both(db, begin):
    w = archive(db)
    w.grant("bag_acl", "pool:archive", "user:carol")
    old = begin("carol")
    w.grant("read", "pool:legal", "user:bob")
    old.run(f"""
        SELECT {given("bag_create", "pool:press")},
               rights.create('pool:new', parent => 'pool:press'),
               rights.move('pool:sport', 'pool:new'), {given("read", "pool:new")};
        COMMIT""")
    assert w.carol.sees() == [4]
