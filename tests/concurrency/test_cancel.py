"""A cancelled or timed-out check raises an error, and does not affect later checks.

It must never return a partial answer.
"""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest
from psycopg.errors import QueryCanceled

from tests.support.any_model import MODELS_WITH_ROW_ACLS, A, world_fixture
from tests.support.harness import refused
from tests.support.harness.cluster import wait_until

world = world_fixture()

DEPTH = 30_000
ENDLESS = """
    SELECT count(*) FROM (SELECT generate_series(1, 1e15::bigint) n) series
    WHERE has_right('read', 'items:' || n % 9)"""


@pytest.fixture(params=MODELS_WITH_ROW_ACLS)
def chain(request, db):
    """A gateway's session as alice, who reads the head of a long chain of rows."""
    db.run(f"""
        CREATE TABLE steps (id int PRIMARY KEY, parent int);
        INSERT INTO steps SELECT n, nullif(n - 1, 0) FROM generate_series(1, {DEPTH}) n;
        CREATE INDEX ON steps (parent);
        ANALYZE steps;
        SELECT rights.protect('steps', parent => 'parent', model => '{request.param}');
        SELECT rights.create('user:alice');
        SELECT rights.grant('system.rightsmanagement', 'system', 'user:alice')""")
    names = {"realms": "read", "levels": "viewer"}[request.param]
    db.run("SELECT rights.grant(%s, 'steps:1', 'user:alice')", [names])
    session = db.connect("app")
    session.run("SET pg_rights.username = 'alice'")
    return session


def with_growing_timeouts(session, query):
    """Runs a query with more and more time, until it gives rows."""
    for step in itertools.count():
        try:
            with session.conn.transaction():
                session.run(f"SET LOCAL statement_timeout = {2**step}")
                return session.col(query)
        except QueryCanceled:
            continue


def test_a_timeout_ends_a_statement_of_checks(world):
    s = world.connect()
    with refused("57014"), s.as_user("alice"):
        s.run("SET LOCAL statement_timeout = 50")
        s.run(ENDLESS)
    assert world.seen("alice", s) == A


def test_a_cancel_ends_a_statement_of_checks(world):
    s = world.connect()
    s.run("SET pg_rights.username = 'alice'")
    cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE pid = %s AND query = %s"
    with ThreadPoolExecutor() as pool, refused("57014"):
        running = pool.submit(s.run, ENDLESS)

        def cancelled():
            world.db.run(cancel, [s.conn.info.backend_pid, ENDLESS])
            return running.done()

        wait_until(cancelled, "the cancel")
        running.result()
    assert world.seen("alice", s) == A


def test_a_long_check_stops_in_the_middle(chain):
    check = f"SELECT has_right('read', 'steps:{DEPTH}')"
    fetched = "SELECT pg_stat_get_xact_tuples_returned('steps_pkey'::regclass)"
    fetched += " + pg_stat_get_xact_tuples_returned('steps_parent_idx'::regclass)"
    chain.run("SET pg_rights.strategy = walk; BEGIN; SAVEPOINT s")
    with refused("57014"):
        chain.run(f"SET LOCAL statement_timeout = 1; {check}")
    chain.run("ROLLBACK TO s")
    assert chain.one(fetched) < DEPTH - 1
    assert chain.one(check)


@pytest.mark.parametrize("strategy", ["auto", "sets", "indexes"])
def test_an_interrupted_scan_leaves_nothing_half_done(chain, strategy):
    chain.run(f"SET pg_rights.strategy = {strategy}")
    assert with_growing_timeouts(chain, "SELECT count(*) FROM steps") == [DEPTH]


def test_an_interrupted_listing_is_never_short(world):
    crowd = [f"u{n}" for n in range(1000)]
    world.add_users(*crowd)
    world.db.run("SELECT rights.link('group:alice', 'group:' || unnest(%s::text[]))", [crowd])
    s = world.connect()
    s.run("SET pg_rights.username = 'admin'")
    readers = with_growing_timeouts(s, "SELECT rights.who_can('read', 'items:1')")
    assert sorted(readers) == sorted(["admin", "alice", *crowd])
    for query in ("SELECT rights.export()", "SELECT count(*) FROM rights.members"):
        assert with_growing_timeouts(s, query) == s.col(query)
