"""A walk skips the ACLs that cannot concern its user, and never one that can."""

import pytest

from tests.worlds import BULK, MODELS_WITH_ROW_ACLS, A, C, pages_touched, world_fixture

ROWS = 600

world = world_fixture(MODELS_WITH_ROW_ACLS, bulk=ROWS)
realms = world_fixture(("realms",), bulk=ROWS)


@pytest.fixture(autouse=True)
def walking(db):
    db.run("SET pg_rights.strategy = walk")


def test_no_acl_is_read_for_the_rows_of_others(realms):
    with realms.db.as_user("alice") as s:
        assert pages_touched(s, "SELECT count(title) FROM items") < ROWS / 4


@pytest.mark.parametrize("entries", [300, ROWS])
def test_many_entries_all_count(world, entries):
    keys = list(range(BULK, BULK + entries))
    grant = "SELECT rights.grant(%s, 'items:' || id, 'user:alice') FROM unnest(%s::int[]) id"
    world.db.run(grant, [world.dialect.read, keys])
    assert world.seen("alice") == A + keys


def test_an_entry_whose_target_is_compressed_in_the_index(realms):
    name = "x" * 512
    realms.add_shelves(name)
    realms.db.run("UPDATE items SET shelf = %s WHERE shelf = 'c'", [name])
    realms.grant("carol", name)
    assert realms.seen("carol") == C


def test_a_row_entry_counts_from_its_commit_to_its_revoke(world):
    other = world.db.connect()
    other.run(f"BEGIN; SELECT {world.granting_row('carol', BULK)}")
    assert world.seen("carol") == []
    other.run("COMMIT")
    assert world.seen("carol") == [BULK]
    world.change(f"rights.revoke('all', 'items:{BULK}', 'group:carol')", other)
    assert world.seen("carol") == []


def test_a_tree_that_is_read_whole_gives_the_same_answers(realms):
    realms.db.run(f"""
        SELECT rights.create('pool:' || n, parent => 'pool:a', private => n % 3 = 0)
        FROM generate_series(1, 1500) n;
        INSERT INTO items SELECT {BULK + ROWS} + n, n FROM generate_series(1, 1500) n""")
    assert realms.seen("alice") == A + [BULK + ROWS + n for n in range(1, 1501) if n % 3]
