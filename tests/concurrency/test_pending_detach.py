"""DETACH PARTITION CONCURRENTLY hides rows long before it finishes. They then give no rights."""

import pytest

from tests.support.harness import refused
from tests.support.warm_cache import SETUP, old_snapshot, seen, warm

pytestmark = pytest.mark.quick


def interrupt_a_concurrent_detach(db, partition):
    """Leaves the partition as it is while DETACH CONCURRENTLY waits for other transactions."""
    blocker = db.connect()
    blocker.run("BEGIN; LOCK ONLY folders IN ACCESS SHARE MODE")
    db.run("SET lock_timeout = '100ms'")
    with refused("55P03"):
        db.run(f"ALTER TABLE folders DETACH PARTITION {partition} CONCURRENTLY")
    blocker.run("COMMIT")
    assert db.one("SELECT count(*) FROM pg_inherits WHERE inhdetachpending") == 1


@pytest.mark.parametrize("strategy", ["sets", "walk"])
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_partition_that_is_being_detached_gives_no_rights(db, strategy, is_nested):
    db.run(SETUP)
    if is_nested:
        db.run("""
            DROP TABLE middle;
            CREATE TABLE middle PARTITION OF folders FOR VALUES FROM (10) TO (20)
                PARTITION BY RANGE (id);
            CREATE TABLE bottom PARTITION OF middle DEFAULT;
            INSERT INTO folders VALUES (11, 1)""")
    session = warm(db, strategy)
    interrupt_a_concurrent_detach(db, "middle")
    assert session.col("SELECT id FROM folders") == [1]
    assert session.one("SELECT has_right('read', 'folders:11')") is False
    assert seen(session) == [2]


def test_an_old_snapshot_keeps_a_partition_that_is_being_detached(db):
    db.run(SETUP)
    old = old_snapshot(db)
    interrupt_a_concurrent_detach(db, "middle")
    assert seen(old) == [1, 2]
    assert old.col("SELECT id FROM folders ORDER BY id") == [1, 11]
    old.run("COMMIT")
    assert seen(old) == [2]


def test_a_cursor_does_not_cache_a_partition_that_is_being_detached(db):
    db.run(SETUP)
    reader = warm(db)
    reader.run("BEGIN; DECLARE c CURSOR FOR SELECT id FROM files ORDER BY id")
    interrupt_a_concurrent_detach(db, "middle")
    assert seen(reader) == [2]
    db.run("SELECT rights.grant('write', 'files:2', 'user:ann')")
    assert reader.col("FETCH ALL c") == [1, 2]
    assert seen(reader) == [2]


# Row 2 is below row 11, which is below row 1. Row 11 is alone in the partition `middle`.
BY_DAY = """
    CREATE TABLE folders (id int NOT NULL, day int, up int) PARTITION BY LIST (day);
    CREATE TABLE top PARTITION OF folders FOR VALUES IN (1);
    CREATE TABLE middle PARTITION OF folders FOR VALUES IN (2);
    CREATE INDEX ON folders (id);
    INSERT INTO folders VALUES (1, 1, NULL), (11, 2, 1), (2, 1, 11);
    SELECT rights.create('user:ann')"""
LINKS_IN_PLACE_OF_PARENTS = """
    UPDATE folders SET up = NULL;
    SELECT rights.link('folders:1', 'folders:11'), rights.link('folders:11', 'folders:2')"""


@pytest.mark.parametrize("strategy", ["sets", "walk"])
@pytest.mark.parametrize("granted_on", [1, 11])
@pytest.mark.parametrize(
    ("model", "right", "tie"),
    [
        ("realms", "read", "SELECT"),
        ("levels", "viewer", "SELECT"),
        ("levels", "viewer", LINKS_IN_PLACE_OF_PARENTS),
    ],
    ids=["realms", "levels", "links"],
)
def test_nothing_passes_from_or_through_a_hidden_row(db, strategy, granted_on, model, right, tie):
    db.run(BY_DAY)
    db.run("SELECT rights.protect('folders', key => 'id', parent => 'up', model => %s)", [model])
    db.run(tie)
    db.run("SELECT rights.grant(%s, %s, 'user:ann')", [right, f"folders:{granted_on}"])
    ann = db.connect("app")
    ann.run(f"SET pg_rights.username = ann; SET pg_rights.strategy = {strategy}")
    assert 2 in ann.col("SELECT id FROM folders")

    interrupt_a_concurrent_detach(db, "middle")
    assert ann.col("SELECT id FROM folders") == ([1] if granted_on == 1 else [])
    assert ann.one("SELECT has_right('read', 'folders:2')") is False
    assert db.rows("SELECT * FROM rights.who_can('read', 'folders:2')") == []

    db.run("ALTER TABLE folders DETACH PARTITION middle FINALIZE")
    assert db.col("SELECT target FROM rights._entry WHERE target = 'folders:11'") == []
    assert db.col("SELECT member FROM rights._link") == []


def test_a_hidden_key_stays_taken_until_the_doctors_fix_finishes_the_detach(db):
    db.run(BY_DAY)
    db.run("""
        SELECT rights.protect('folders', key => 'id');
        SELECT rights.grant('read', 'folders:11', 'user:ann');
        CREATE TABLE spare (LIKE folders);
        INSERT INTO spare VALUES (11, 3, NULL)""")
    attach = "ALTER TABLE folders ATTACH PARTITION spare FOR VALUES IN (3)"
    interrupt_a_concurrent_detach(db, "middle")
    with refused("23505"):
        db.run("INSERT INTO folders VALUES (11, 1, NULL)")
    with refused("55000"):
        db.run(attach)

    [finding] = db.rows("SELECT * FROM rights.doctor() d WHERE d::text LIKE '%%detach_pending%%'")
    db.run(finding[-1])
    db.run(attach)
    assert db.one("SELECT has_right('ann', 'read', 'folders:11')") is False
