"""The `walk` strategy, which checks row by row.

It skips the ACLs that cannot concern the user, and never skips one that can.
"""

import pytest

from tests.support.any_model import BULK, MODELS_WITH_ROW_ACLS, A, C, world_fixture
from tests.support.measure import pages_touched

pytestmark = pytest.mark.quick

ROWS = 600

world = world_fixture(MODELS_WITH_ROW_ACLS, bulk=ROWS)
realms = world_fixture(("realms",), bulk=ROWS)


@pytest.fixture(autouse=True)
def walking(db):
    db.run("SET pg_rights.strategy = walk")


def test_no_acl_is_read_for_the_rows_of_others(realms):
    with realms.db.as_user("alice") as s:
        assert pages_touched(s, "SELECT count(title) FROM items") < ROWS / 4


@pytest.mark.parametrize("entries", [200, ROWS])
def test_many_entries_all_count_and_so_do_those_on_other_kinds(world, entries):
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


@pytest.fixture
def nested(db):
    """Boxes, each in the one before, with a note in each. Ann may read every box, and Bob half of
    the notes, each by its own entry."""
    db.run("""
        CREATE TABLE boxes (id int PRIMARY KEY, parent int);
        CREATE TABLE notes (id int PRIMARY KEY, box int);
        INSERT INTO boxes SELECT n, nullif(n / 2, 0) FROM generate_series(1, 5000) n;
        INSERT INTO notes SELECT n, n FROM generate_series(1, 5000) n;
        CREATE INDEX ON boxes (parent); CREATE INDEX ON notes (box); ANALYZE boxes, notes;
        SELECT rights.protect('boxes', parent => 'parent');
        SELECT rights.protect('notes', parent => 'box', parent_table => 'boxes');
        SELECT rights.create('user:ann'), rights.create('user:bob');
        SELECT rights.grant('read', 'boxes:1', 'user:ann');
        SELECT rights.grant('read', 'notes:' || id, 'user:bob') FROM notes WHERE id % 2 = 0""")
    return db


NEWEST = "SELECT id FROM notes ORDER BY id DESC LIMIT 20"


def searches(session, index, query):
    """How often planning and running a query looks into an index."""
    so_far = f"SELECT pg_stat_get_xact_numscans('{index}'::regclass)"
    before = session.one(so_far)
    session.run(query)
    return session.one(so_far) - before


def test_no_parent_is_read_for_a_user_who_has_no_entry_on_any(nested):
    with nested.as_user("bob") as s:
        assert searches(s, "boxes_pkey", NEWEST) == 0
        assert s.col(NEWEST) == list(range(5000, 4960, -2))


def test_sets_that_were_too_large_are_not_tried_again(nested):
    nested.run("RESET pg_rights.strategy")
    with nested.as_user("ann") as s:
        assert searches(s, "boxes_parent_idx", NEWEST) > 0
        assert searches(s, "boxes_parent_idx", NEWEST) == 0
