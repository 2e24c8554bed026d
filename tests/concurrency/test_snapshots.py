"""Answers follow the transaction's snapshot, whatever a connection has cached."""

import pytest

from tests.support.any_model import MODELS, MODELS_WITH_ROW_ACLS, A, B, C, World, world_fixture
from tests.support.harness import refused

world = world_fixture()
row_world = world_fixture(MODELS_WITH_ROW_ACLS)


@pytest.mark.parametrize(
    ("begin", "roll_back"),
    [("BEGIN", "ROLLBACK; BEGIN"), ("BEGIN; SAVEPOINT s", "ROLLBACK TO s")],
    ids=["whole", "savepoint"],
)
def test_a_rolled_back_grant_is_gone(world, begin, roll_back):
    writer, other = world.connect(), world.connect()
    writer.run(begin)
    world.grant("carol", "a", writer)
    assert world.seen("carol", writer) == A
    assert world.seen("carol", other) == []
    writer.run(roll_back)
    # Run no check between the rollback and this grant. The cache must not mistake the new state for
    # the one that was rolled back.
    world.grant("carol", "c", writer)
    assert world.seen("carol", writer) == C
    writer.run("COMMIT")
    assert world.seen("carol", writer) == world.seen("carol", other) == C


def test_a_grant_undone_by_an_exception_block_is_gone(world):
    world.db.run(f"""
        CREATE FUNCTION attempts() RETURNS SETOF boolean LANGUAGE plpgsql AS $$
        BEGIN
            FOR attempt IN 1..2 LOOP
                BEGIN
                    IF attempt = 1 THEN PERFORM {world.granting("carol", "a")};
                    ELSE PERFORM {world.granting("carol", "c")}; END IF;
                    RETURN NEXT has_right('carol', 'read', 'items:1');
                    PERFORM 1 / (attempt - 1);
                EXCEPTION WHEN division_by_zero THEN
                    RETURN NEXT has_right('carol', 'read', 'items:1');
                END;
            END LOOP;
        END $$""")
    with world.db.as_user("admin") as s:
        assert s.col("SELECT attempts()") == [True, False, False]
    assert world.seen("carol") == world.seen("carol", world.connect()) == C


def test_each_change_of_a_transaction_shows_and_each_savepoint_undoes_its_own(world):
    s = world.connect()
    s.run("BEGIN")
    world.grant("alice", "b", s)
    assert world.seen("alice", s) == A + B
    s.run("SAVEPOINT one")
    world.revoke("alice", "a", s)
    assert world.seen("alice", s) == B
    s.run("SAVEPOINT two")
    world.grant("alice", "c", s)
    assert world.seen("alice", s) == B + C
    s.run("ROLLBACK TO two")
    assert world.seen("alice", s) == B
    s.run("ROLLBACK TO one")
    assert world.seen("alice", s) == A + B
    s.run("ROLLBACK")
    assert world.seen("alice", s) == A


def test_a_rolled_back_row_grant_is_gone(row_world):
    s = row_world.connect()
    for key in (7, 8):
        s.run("BEGIN")
        row_world.change(row_world.granting_row("carol", key), s)
        assert row_world.seen("carol", s) == [key]
        s.run("ROLLBACK")
    assert row_world.seen("carol", s) == []


def test_read_committed_follows_each_commit(world):
    reader = world.connect()
    reader.run("BEGIN ISOLATION LEVEL READ COMMITTED")
    assert world.seen("carol", reader) == []
    world.grant("carol", "c")
    assert world.seen("carol", reader) == C
    world.change("rights.link('group:alice', 'user:carol')")
    assert world.seen("carol", reader) == A + C
    world.db.run("UPDATE items SET shelf = 'b' WHERE id = 1")
    assert world.seen("carol", reader) == [2, 3, *C]
    world.revoke("carol", "c")
    world.change("rights.unlink('group:alice', 'user:carol')")
    assert world.seen("carol", reader) == []


@pytest.mark.parametrize("isolation", ["REPEATABLE READ", "SERIALIZABLE"])
@pytest.mark.parametrize("warm", [True, False], ids=["warm", "cold"])
def test_a_kept_snapshot_keeps_its_answers(world, isolation, warm):
    reader = world.connect()
    reader.run(f"BEGIN ISOLATION LEVEL {isolation}; SELECT 1")
    if warm:
        assert world.seen("alice", reader) == A
    world.grant("alice", "c")
    world.revoke("alice", "a")
    assert world.seen("alice", reader) == A
    reader.run("COMMIT")
    assert world.seen("alice", reader) == C


def test_writers_that_commit_out_of_order_are_both_followed(world):
    early, late, reader = world.connect(), world.connect(), world.connect()
    early.run("BEGIN")
    world.revoke("alice", "a", early)
    world.grant("alice", "c", late)
    assert world.seen("alice", reader) == A + C
    assert world.seen("alice", early) == C
    early.run("COMMIT")
    assert world.seen("alice", reader) == C


def test_an_older_snapshot_is_not_served_from_a_newer_cache(world):
    exporter, reader = world.connect(), world.connect()
    exporter.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
    snapshot = exporter.one("SELECT pg_export_snapshot()")
    world.grant("alice", "c")
    assert world.seen("alice", reader) == A + C
    reader.run(f"BEGIN ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '{snapshot}'")
    assert world.seen("alice", reader) == A


@pytest.mark.parametrize("own_change", [False, True], ids=["another's change", "its own change"])
def test_a_cursor_keeps_its_snapshot_beside_newer_statements(world, own_change):
    reader = world.connect()
    writer = reader if own_change else world.db
    with reader.as_user("alice"):
        reader.run("DECLARE early CURSOR FOR SELECT id FROM items")
        first = reader.col("FETCH 1 FROM early")
        world.revoke("alice", "a", writer)
        world.grant("alice", "c", writer)
        reader.run("SELECT rights.act_as('alice')")
        assert reader.col("SELECT id FROM items ORDER BY id") == C
        assert sorted(first + reader.col("FETCH ALL FROM early")) == A
        assert reader.col("SELECT id FROM items ORDER BY id") == C


def test_an_entry_expires_with_no_change_to_tell_the_cache(db):
    world = World.create(db, "realms")
    reader = world.connect()
    # The entry may expire at any moment, so compare each answer with its own statement's time.
    end = db.one("SELECT clock_timestamp() + interval '0.3 s'")
    db.run("SELECT rights.grant('read', 'pool:c', 'user:carol', valid_to => %s)", [end])
    with reader.as_user("carol"):
        valid = True
        while valid:
            valid, count = reader.one(
                "SELECT statement_timestamp() <= %s, count(*) FROM items", [end]
            )
            assert count == (len(C) if valid else 0)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("end", ["ROLLBACK", "DROP EXTENSION pg_rights CASCADE; COMMIT"])
def test_an_extension_that_is_created_again_is_empty(bare_db, model, end):
    db = bare_db
    db.role("app")
    db.run("ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO app")
    install = "CREATE EXTENSION pg_rights; GRANT EXECUTE ON FUNCTION rights.act_as TO app"
    db.run(f"BEGIN; {install}")
    world = World.create(db, model)
    assert world.seen("alice") == A
    db.run(f"RESET ROLE; {end}; DROP TABLE IF EXISTS items, shelves")

    db.run(install)
    for view in ("users", "groups", "pools", "tables", "entries", "history"):
        assert db.rows(f"SELECT * FROM rights.{view}") == []
    with refused("42704"), db.as_user("alice"):
        db.run("SELECT rights.whoami()")
    world = World.create(db, model)
    world.revoke("alice", "a")
    assert (world.seen("alice"), world.seen("bob")) == ([], B)
