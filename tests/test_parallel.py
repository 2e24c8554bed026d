"""Parallel workers ask as the leader does, and see what it sees."""

from tests.harness import refused
from tests.worlds import (
    BULK,
    STRATEGIES,
    A,
    B,
    C,
    force_workers,
    workers_launched,
    world_fixture,
)

ROWS = 2000
ON_BULK = list(range(BULK, BULK + ROWS))
world = world_fixture(bulk=ROWS)


def by_workers(session, query="SELECT id FROM items"):
    force_workers(session)
    assert workers_launched(session, query) > 0
    return sorted(session.col(query))


def test_one_user_after_another(world):
    world.grant("bob", "bulk")
    s = world.connect()
    for strategy in STRATEGIES:
        s.run(f"SET pg_rights.strategy = {strategy}")
        for user, expected in [("alice", A), ("bob", B + ON_BULK), (None, [])]:
            with s.as_user(user):
                assert by_workers(s) == expected, (strategy, user)


def test_one_prepared_plan_for_all_users(world):
    world.grant("bob", "bulk")
    s = world.connect()
    force_workers(s)
    s.run("SET plan_cache_mode = force_generic_plan; PREPARE mine AS SELECT id FROM items")
    for user, expected in [("bob", B + ON_BULK), ("alice", A), ("bob", B + ON_BULK)]:
        with s.as_user(user):
            assert by_workers(s, "EXECUTE mine") == expected


def test_every_way_of_naming_the_user(world):
    s = world.connect()
    with s.as_user("alice", groups=["bob"]):
        assert by_workers(s) == A + B
    s.run("SET pg_rights.username = 'bob'")
    assert by_workers(s) == B

    world.db.run("GRANT SELECT ON items TO PUBLIC")
    assert by_workers(world.db.connect(world.db.role("alice"))) == A
    world.db.run("SET ROLE alice")
    assert by_workers(world.db) == A


def test_has_right_by_row_and_by_reference(world):
    with world.connect().as_user("admin") as s:
        for target in ("i", "'items:' || id"):
            query = f"SELECT id FROM items i WHERE has_right('bob', 'read', {target})"
            assert by_workers(s, query) == B


def test_a_security_definer_function_does_not_change_the_user(world):
    world.db.run("""
        CREATE FUNCTION mine() RETURNS bigint[] STABLE PARALLEL SAFE SECURITY DEFINER
        RETURN (SELECT array_agg(id ORDER BY id) FROM items i WHERE has_right('read', i))""")
    s = world.db.connect(world.db.role("alice"))
    assert by_workers(s, "SELECT mine()") == [A]


def test_workers_see_the_leaders_uncommitted_changes(world):
    s = world.connect()
    s.run("BEGIN")
    world.revoke("alice", "a", s)
    world.grant("alice", "c", s)
    with s.as_user("alice"):
        assert by_workers(s) == C


def test_workers_keep_the_leaders_snapshot(world):
    s = world.connect()
    s.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT rights.act_as('alice')")
    world.revoke("alice", "a")
    assert by_workers(s) == A


def test_workers_do_not_take_the_word_of_a_role_that_is_no_gateway(world):
    world.db.run("GRANT SELECT ON items TO PUBLIC")
    s = world.db.connect(world.db.role("stranger"))
    force_workers(s)
    with refused("42501"):
        s.run("SET pg_rights.username = 'alice'; SELECT count(*) FROM items")
