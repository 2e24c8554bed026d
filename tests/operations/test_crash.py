"""Crash recovery: after `kill -9`, every committed change is there, and no uncommitted one."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psycopg
import pytest

from tests.support.any_model import MODELS, A, B, C, World
from tests.support.harness import Database
from tests.support.harness.cluster import wait_until

WRITERS = 3


@pytest.fixture(params=MODELS)
def world(request, make_cluster):
    cluster = make_cluster({"max_prepared_transactions": 2})
    world = World.create(Database.create(cluster), request.param)
    yield world
    world.db.close()


def recover(world):
    world.db.close()
    world.db.cluster.start()
    world.db = Database(world.db.cluster, world.db.name)


def sign_up_until_killed(world, session, prefix, acknowledged):
    """Each transaction makes a user with a grant, and notes that in an ordinary table."""
    with suppress(psycopg.OperationalError):
        for number in itertools.count():
            name, fails = f"{prefix}_{number}", number % 4 == 3
            session.run(f"""
                BEGIN; SELECT rights.act_as('admin');
                SELECT rights.create('user:{name}'), rights.create('group:{name}');
                SELECT {world.granting(name, "c")};
                INSERT INTO ledger VALUES ('{name}');
                SELECT rights.link('group:{name}', 'user:{name}')""")
            session.run("ROLLBACK" if fails else "COMMIT")
            if not fails:
                acknowledged.append(name)


def test_a_kill_in_the_middle_of_changes(world):
    world.db.run("CREATE TABLE ledger (name text PRIMARY KEY)")
    acknowledged = []
    for life in range(2):
        world.connect().run(f"""
            BEGIN; SELECT rights.act_as('admin');
            SELECT {world.revoking("alice", "a")}, {world.granting("alice", "b")}""")
        with ThreadPoolExecutor(WRITERS) as pool:
            writers = [
                pool.submit(
                    sign_up_until_killed, world, world.connect(), f"u{life}{n}", acknowledged
                )
                for n in range(WRITERS)
            ]
            try:
                enough = len(acknowledged) + 30
                wait_until(lambda enough=enough: len(acknowledged) > enough, "some commits")
            finally:
                world.db.cluster.kill()
        for writer in writers:
            writer.result()
        recover(world)

        ledger = sorted(world.db.col("SELECT name FROM ledger"))
        assert set(acknowledged) <= set(ledger)
        with world.db.as_user("admin") as s:
            assert sorted(s.col("SELECT name FROM rights.users WHERE name ~ '_'")) == ledger
            assert sorted(s.col("SELECT rights.who_can('read', 'items:7')")) == ["admin", *ledger]
            assert s.one("SELECT count(*) FROM rights.entries WHERE who ~ '_'") == len(ledger)
        assert (world.seen("alice"), world.seen(ledger[-1])) == (A, C)


def test_a_prepared_transaction_counts_when_it_commits(world):
    for name, call in [
        ("kept", world.revoking("alice", "a")),
        ("undone", world.revoking("bob", "b")),
    ]:
        world.connect().run(f"""
            BEGIN; SELECT rights.act_as('admin'); SELECT {call}; PREPARE TRANSACTION '{name}'""")
    world.db.cluster.kill()
    recover(world)

    reader = world.connect()
    world.grant("alice", "c")
    assert (world.seen("alice", reader), world.seen("bob", reader)) == (A + C, B)
    world.db.run("COMMIT PREPARED 'kept'")
    world.db.run("ROLLBACK PREPARED 'undone'")
    assert (world.seen("alice", reader), world.seen("bob", reader)) == (C, B)
