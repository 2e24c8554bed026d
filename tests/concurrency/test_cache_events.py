"""A filled cache notices every event that changes the rights, or the storage that holds them."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.harness import Database, refused
from tests.support.harness.cluster import wait_until
from tests.support.warm_cache import SETUP, old_snapshot, seen, warm

pytestmark = pytest.mark.quick

UNLINK = "SELECT rights.unlink('group:staff', 'user:ann')"
CUT = "UPDATE folders SET up = NULL"
ATTACH = "ALTER TABLE folders ATTACH PARTITION spare FOR VALUES FROM (20) TO (30)"

# For each event: its statements, and the files that Ann sees afterwards.
EVENTS = {
    "truncate rights": (["TRUNCATE rights._link"], [1]),
    "truncate a partition": (["TRUNCATE middle"], [2]),
    "drop a partition": (["DROP TABLE middle"], [2]),
    "detach": (["ALTER TABLE folders DETACH PARTITION middle"], [2]),
    "detach concurrently": (["ALTER TABLE folders DETACH PARTITION middle CONCURRENTLY"], [2]),
    "attach": ([ATTACH], [1, 2, 3]),
    "delete by SQL": (["DELETE FROM rights._link"], [1]),
    "as a replica": (["SET session_replication_role = replica", CUT], [2]),
    "own triggers off": (
        ["ALTER TABLE rights._link DISABLE TRIGGER ALL", "DELETE FROM rights._link"],
        [1],
    ),
    "own triggers off and on": (
        [
            """ALTER TABLE rights._link DISABLE TRIGGER changed; DELETE FROM rights._link;
               ALTER TABLE rights._link ENABLE ALWAYS TRIGGER changed"""
        ],
        [1],
    ),
    "triggers off": (["ALTER TABLE folders DISABLE TRIGGER ALL", CUT], [2]),
    "triggers after the write off": (
        ["ALTER TABLE folders DISABLE TRIGGER pg_rights_after", CUT],
        [2],
    ),
    "a trigger alters the row": (
        [
            """CREATE FUNCTION cut() RETURNS trigger LANGUAGE plpgsql
                   AS 'BEGIN NEW.member := ''user:ben''; RETURN NEW; END';
               CREATE TRIGGER cut BEFORE UPDATE ON rights._link
                   FOR EACH ROW EXECUTE FUNCTION cut()""",
            "UPDATE rights._link SET member = member",
        ],
        [1],
    ),
    "stamps deleted": ([UNLINK, "DELETE FROM rights._stamp", "VACUUM rights._stamp"], [1]),
    "stamps deleted at once": ([f"{UNLINK}; DELETE FROM rights._stamp", "VACUUM"], [1]),
    "stamps truncated": ([UNLINK, "TRUNCATE rights._stamp"], [1]),
    "vacuum full": ([UNLINK, "VACUUM FULL rights._link, rights._stamp, middle"], [1]),
    "cluster": (["CLUSTER rights._link USING _link_by_member", UNLINK], [1]),
    "reindex": (["REINDEX SCHEMA rights", "REINDEX TABLE folders", UNLINK], [1]),
    "reindex concurrently": (
        ["REINDEX SCHEMA CONCURRENTLY rights", "REINDEX TABLE CONCURRENTLY middle", UNLINK, CUT],
        [],
    ),
    "drop an index": (["DROP INDEX folders_up_idx", CUT], [2]),
    "rewrite": (["ALTER TABLE folders ADD lot float DEFAULT random()", CUT], [2]),
    "protect anew": (["SELECT rights.protect('folders')"], [2]),
    "rolled back in part": (
        [f"BEGIN; SAVEPOINT s; {UNLINK}; ROLLBACK TO s; {UNLINK}; COMMIT"],
        [1],
    ),
}


@pytest.fixture
def db(db):
    db.run(SETUP)
    return db


@pytest.mark.parametrize("event", EVENTS)
def test_a_warm_connection_follows(db, event):
    statements, expected = EVENTS[event]
    outside = [warm(db, strategy) for strategy in ("sets", "walk")]
    inside = [warm(db, strategy) for strategy in ("sets", "walk")]
    for session in inside:
        # Lock `files` now, so that the later queries of this transaction need no new lock.
        session.run("BEGIN; LOCK files IN ACCESS SHARE MODE")
    for statement in statements:
        db.run(statement)
    assert [seen(session) for session in outside + inside] == [expected] * 4


@pytest.mark.parametrize("event", ["attach", "truncate a partition", "delete by SQL", "rewrite"])
def test_a_transaction_follows_its_own_event_and_its_rollback(db, event):
    statements, expected = EVENTS[event]
    db.run("SET pg_rights.username = ann")
    asked = "SELECT id FROM files f WHERE has_right('read', f) ORDER BY id"
    assert db.col(asked) == [1, 2]
    db.run("BEGIN; SAVEPOINT s;" + ";".join(statements))
    assert db.col(asked) == expected
    db.run("ROLLBACK TO s")
    assert db.col(asked) == [1, 2]
    db.run("COMMIT")


def test_an_old_snapshot_keeps_its_rights_through_vacuum_full(db):
    old = old_snapshot(db)
    db.run(UNLINK)
    db.run("VACUUM FULL")
    assert seen(old) == [1, 2]
    old.run("COMMIT")
    assert seen(old) == [1]


def test_what_an_old_snapshot_makes_of_a_rewritten_table_is_not_kept(db):
    old = old_snapshot(db)
    db.run("ALTER TABLE folders ADD lot float DEFAULT random()")
    assert seen(old) == [2]
    old.run("COMMIT")
    assert seen(old) == [1, 2]


def test_an_old_snapshot_fails_on_a_reloaded_table_of_rights(db):
    old = old_snapshot(db)
    db.run("""CREATE TEMP TABLE saved AS TABLE rights._node;
              TRUNCATE rights._node; INSERT INTO rights._node TABLE saved""")
    with refused("40001"):
        seen(old)
    old.run("ROLLBACK")
    assert seen(old) == [1, 2]


def test_a_cursor_does_not_take_the_rights_from_after_a_reload(db):
    reader = warm(db)
    reader.run("BEGIN; DECLARE c CURSOR FOR SELECT id FROM files WHERE id = 3")
    db.run("""SELECT rights.grant('read', 'files:3', 'user:ann');
              CREATE TEMP TABLE saved AS TABLE rights._entry;
              TRUNCATE rights._entry; INSERT INTO rights._entry TABLE saved""")
    with refused("40001"):
        reader.run("FETCH c")


def test_a_change_whose_stamp_was_pruned_is_not_missed(db):
    idle = warm(db)
    db.run(UNLINK)
    unlinked = db.one("SELECT max(xid) FROM rights._stamp")
    db.run("""DO $$ BEGIN FOR i IN 1..3000 LOOP
                  PERFORM rights.set_private('files:3', i % 2 = 0); COMMIT;
              END LOOP; END $$""")
    db.run("VACUUM rights._stamp")
    assert db.one("SELECT min(xid) FROM rights._stamp") > unlinked
    assert seen(idle) == [1]


def test_a_table_becomes_a_parent_table_only_after_its_unstamped_writes(db):
    db.run("CREATE TABLE notes (id int PRIMARY KEY, file int)")
    writer, protector = db.connect(), db.connect()
    writer.run("BEGIN; DELETE FROM files WHERE id = 1")
    protect = "SELECT rights.protect('notes', parent => 'file', parent_table => 'files')"
    is_blocked = f"SELECT pg_blocking_pids({protector.conn.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor() as pool:
        protecting = pool.submit(protector.run, protect)
        wait_until(lambda: protecting.done() or db.one(is_blocked), "protect to wait or end")
        has_waited = not protecting.done()
        writer.run("COMMIT")
    assert has_waited
    assert protecting.result() == 1


def test_a_caught_error_makes_no_fact_be_stamped_again(db):
    before = db.one("SELECT count(*) FROM rights._stamp")
    db.run("""DO $$ BEGIN FOR i IN 0..99 LOOP
                  PERFORM rights.set_private('files:3', i % 2 = 0);
                  BEGIN PERFORM rights.create('user:ann');
                  EXCEPTION WHEN duplicate_object THEN END;
              END LOOP; END $$""")
    assert db.one("SELECT count(*) FROM rights._stamp") == before + 1


@pytest.fixture
def two_phase(make_cluster):
    with Database.create(make_cluster({"max_prepared_transactions": 2})) as db:
        db.run(SETUP + "; CREATE TABLE visits (n int)")
        yield db


def test_a_revoke_counts_after_the_reader_has_prepared_a_transaction(two_phase):
    reader, revoker = warm(two_phase), two_phase.connect()
    reader.run("BEGIN; INSERT INTO visits VALUES (1)")
    revoker.run(f"BEGIN; {UNLINK}")
    two_phase.run("INSERT INTO visits VALUES (0)")
    assert seen(reader) == [1, 2]
    # The prepared transaction joins those that the reader sees as running, and the revoke leaves
    # them. Their number stays the same, which must not make the cache look valid.
    reader.run("PREPARE TRANSACTION 'visit'")
    revoker.run("COMMIT")
    reader.run("BEGIN; INSERT INTO visits VALUES (2)")
    assert seen(reader) == [1]


@pytest.mark.parametrize(("end", "expected"), [("COMMIT", False), ("ROLLBACK", True)])
def test_a_prepared_change_counts_only_once_it_is_committed(two_phase, end, expected):
    asked = "SELECT has_right('ann', 'read', 'files:2')"
    two_phase.run(f"BEGIN; {UNLINK}")
    assert two_phase.one(asked) is False
    two_phase.run("PREPARE TRANSACTION 'change'")
    assert two_phase.one(asked) is True
    two_phase.connect().run(f"{end} PREPARED 'change'")
    assert two_phase.one(asked) is expected


def test_time_goes_on_between_the_transactions_of_a_procedure(db):
    db.run("""DO $$ BEGIN
        PERFORM rights.create('user:ben');
        PERFORM rights.grant('read', 'files:1', 'user:ben', valid_to => clock_timestamp());
        PERFORM rights.grant('read', 'files:2', 'user:ben', valid_from => clock_timestamp());
        FOR batch IN 1..2 LOOP
            RAISE NOTICE '%', ARRAY(SELECT id FROM files f WHERE has_right('ben', 'read', f));
            PERFORM pg_sleep(0.002);
            COMMIT;
        END LOOP;
    END $$""")
    assert [it.message for it in db.notices[-2:]] == ["{1}", "{2}"]
