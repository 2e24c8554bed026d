"""Parallel workers check rights as the same user as their leader, and see the same changes."""

from tests.support.any_model import BULK, STRATEGIES, A, B, C, world_fixture
from tests.support.harness import refused
from tests.support.measure import force_workers, plan_nodes, workers_launched

ROWS = 2000
ON_BULK = list(range(BULK, BULK + ROWS))
world = world_fixture(bulk=ROWS)


# A query of one table starts no workers where the indexes serve it, so this one reads two.
MINE = "SELECT id FROM items UNION ALL SELECT oid::bigint FROM pg_am WHERE amname = ''"


def by_workers(session, query=MINE):
    """The query's result in parallel workers, which must be the same with each strategy."""
    force_workers(session)
    found = {}
    for strategy in STRATEGIES:
        session.run(f"SET pg_rights.strategy = {strategy}")
        assert workers_launched(session, query) > 0, strategy
        found[strategy] = sorted(session.col(query))
    assert found == dict.fromkeys(STRATEGIES, found["auto"])
    return found["auto"]


def test_one_user_after_another(world):
    world.grant("bob", "bulk")
    s = world.connect()
    for user, expected in [("alice", A), ("bob", B + ON_BULK), (None, [])]:
        with s.as_user(user):
            assert by_workers(s) == expected


def test_one_prepared_plan_for_all_users(world):
    world.grant("bob", "bulk")
    s = world.connect()
    force_workers(s)
    s.run("SET plan_cache_mode = force_generic_plan; PREPARE mine AS SELECT id FROM items")
    for user, expected in [("bob", B + ON_BULK), ("alice", A), ("bob", B + ON_BULK)]:
        with s.as_user(user):
            assert sorted(s.col("EXECUTE mine")) == expected
            assert (workers_launched(s, "EXECUTE mine") > 0) == (user == "bob")


def test_a_parallel_scan_that_is_run_again(world):
    world.grant("bob", "bulk")
    again = """
        SELECT total FROM (SELECT count(*) total FROM items) t
        RIGHT JOIN (VALUES (1), (2)) v ON true"""
    s = world.connect()
    force_workers(s)
    s.run("SET enable_material = off")
    for user, total in [("bob", len(B) + ROWS), ("alice", len(A))]:
        with s.as_user(user):
            assert s.col(again) == [total, total]
    with s.as_user("bob"):
        assert any("Workers Launched" in n and n["Actual Loops"] > 1 for n in plan_nodes(s, again))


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
