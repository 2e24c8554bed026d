"""A hot standby answers every question, and follows the primary's changes as it replays them."""

import pytest

from tests.support import full_database
from tests.support.any_model import MODELS, STRATEGIES, A, C, World
from tests.support.harness import Cluster, Database, refused
from tests.support.measure import force_workers, workers_launched


@pytest.fixture(scope="module")
def servers(stage):
    with Cluster(stage) as primary:
        yield primary, primary.standby()


@pytest.fixture
def db(servers):
    with Database.create(servers[0]) as db:
        yield db
    servers[0].assert_no_crash()


@pytest.fixture
def replay(servers):
    return lambda: servers[0].wait_for_replay(servers[1])


@pytest.fixture(params=MODELS)
def world(request, db):
    return World.create(db, request.param)


@pytest.fixture
def reader(world, servers, replay):
    """The gateway's connection to the standby."""
    replay()
    with servers[1].connect(world.db.name, "app") as session:
        yield session


def test_a_revoke_counts_once_it_is_replayed(world, reader, replay):
    for strategy in STRATEGIES:
        reader.run(f"SET pg_rights.strategy = {strategy}")
        assert world.seen("alice", reader) == A
        world.revoke("alice", "a")
        replay()
        assert world.seen("alice", reader) == []
        world.grant("alice", "a")
        replay()


def test_a_kept_snapshot_keeps_its_answers(world, reader, replay):
    reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    world.grant("alice", "c")
    replay()
    assert world.seen("alice", reader) == A
    reader.run("COMMIT")
    assert world.seen("alice", reader) == A + C


def test_a_kept_plan_follows_a_new_binding(world, reader, replay):
    reader.run("SET pg_rights.username = 'alice'; PREPARE mine AS SELECT id FROM items ORDER BY id")
    assert reader.col("EXECUTE mine") == A
    world.rebind("place", "CASE WHEN shelf = 'c' THEN 'a' ELSE 'b' END")
    replay()
    assert reader.col("EXECUTE mine") == C


def test_workers(world, reader):
    force_workers(reader)
    reader.run("SET pg_rights.strategy = walk")
    with reader.as_user("alice"):
        assert workers_launched(reader, "SELECT id FROM items") > 0
        assert sorted(reader.col("SELECT id FROM items")) == A


def test_a_change_is_refused_as_any_write_is(world, reader):
    with refused("25006"):
        world.grant("carol", "c", reader)
    with refused("25006"):
        world.change("rights.create('user:dave')", reader)
    assert world.seen("carol", reader) == []


def test_every_question_has_the_primarys_answer(db, servers, replay):
    full_database.furnish(db)
    replay()
    with servers[1].connect(db.name, "app") as reader:
        assert full_database.answers(reader) == full_database.answers(db)
        for call in ("doctor()", "access('photos:5')", "tree('pool:/')", "get_acl('pool:press')"):
            with reader.as_user("admin"), db.as_user("admin"):
                assert reader.rows(f"SELECT rights.{call}") == db.rows(f"SELECT rights.{call}")


def test_a_promoted_standby_takes_changes(make_cluster):
    primary = make_cluster()
    with Database.create(primary) as db:
        full_database.furnish(db)
        with Database(primary.standby(), db.name) as promoted:
            before = full_database.answers(promoted)
            assert promoted.one("SELECT pg_promote()")
            assert full_database.answers(promoted) == before
            full_database.assert_works_on(promoted)
