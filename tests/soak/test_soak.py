"""Short runs of the soak, and checks that it detects faults. `make soak` is the long run."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.soak import Options, Results, run
from tests.soak.ledger import Ledger
from tests.soak.maintenance import CHORES
from tests.support.harness import Database
from tests.support.harness.cluster import wait_until


def test_a_short_soak_is_clean(stage):
    work = ("commits", "rollbacks", "prepared transactions")
    work += ("answers compared", "scans and counts compared")
    has_repack = (stage.bindir / "pg_repack").exists()
    work += tuple(f"chores: {chore}" for chore in CHORES if has_repack or chore != "repack")
    results = run(stage, Options(seconds=15, seed=1, kill_every=4, awaited=work))

    assert results.is_clean(), results.report()
    for what in *work, "kills":
        assert results.counts[what] > 0, results.report()


def test_a_broken_cache_is_caught(stage):
    options = Options(seconds=0, writers=2, readers=1, break_cache=True, awaited=("mismatches",))
    results = run(stage, options)

    # Before any wrong answer is seen, a stale cache may have let a writer make a cycle.
    assert results.counts["mismatches"] + results.counts["inconsistencies"] > 0, results.report()


@pytest.mark.quick
def test_lost_and_phantom_commits_are_caught(db):
    ledger, results = Ledger(writer=0), Results()
    ledger.open(db)
    for in_acl in False, True:
        db.run("BEGIN")
        ledger.write(db, in_acl)
        ledger.commit(db)
    ledger.audit(db, results)
    assert results.is_clean()

    db.run("DELETE FROM ledger WHERE number = 1")
    db.run("SELECT rights.set_acl(%s, '[]')", [ledger.tag])
    ledger.write(db, in_acl=False)
    ledger.audit(db, results)

    assert (results.counts["lost commits"], results.counts["phantom commits"]) == (2, 1)


def test_what_a_kill_leaves_prepared_is_resolved(make_cluster):
    cluster = make_cluster({"max_prepared_transactions": 2})
    ledger, results = Ledger(writer=0), Results()
    with Database.create(cluster, "soak") as db:
        ledger.open(db)
        for commits in True, False:
            db.run("BEGIN")
            ledger.write(db, in_acl=commits)
            ledger.prepare(db, commits)
    cluster.kill()
    cluster.start()

    with Database(cluster, "soak") as db:
        ledger.resolve(db, results)
        ledger.audit(db, results)
        assert db.col("SELECT number FROM ledger") == [1]
        assert db.col("SELECT gid FROM pg_prepared_xacts") == []
    assert results.is_clean(), results.report()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("statement", "links"),
    [("DELETE FROM t WHERE id = 2", []), ("UPDATE t SET id = 12 WHERE id = 2", [("t:11", "t:12")])],
)
def test_a_link_follows_both_of_its_ends(db, statement, links):
    """A race that only a long soak meets: the parent's key changes while the child is written."""
    db.run("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1), (2)")
    db.run("SELECT rights.protect('t', model => 'levels')")
    db.run("SELECT rights.link('t:1', 't:2')")
    first, second = db.connect(), db.connect()
    blocked = f"SELECT pg_blocking_pids({second.conn.info.backend_pid}) <> '{{}}'"

    first.run("BEGIN; UPDATE t SET id = 11 WHERE id = 1")
    with ThreadPoolExecutor() as pool:
        racing = pool.submit(second.run, statement)
        wait_until(lambda: racing.done() or db.one(blocked), "the second writer to wait or end")
        first.run("COMMIT")
    if error := racing.exception():
        assert error.sqlstate in ("40001", "40P01")
        second.run(statement)

    assert db.rows("SELECT container, member FROM rights.links") == links
