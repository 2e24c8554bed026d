"""A transaction that keeps one snapshot sees its own changes on top of an old state.

There a key may still name what has since gone. No change to its successor may open that.
"""

import pytest

from tests.harness import refused
from tests.worlds import ISOLATION_LEVELS, MODELS_WITH_ROW_ACLS, A, world_fixture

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
