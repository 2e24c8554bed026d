"""Query plans: a scan's cost depends on what the user may see, and no plan changes an answer."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.any_model import BULK, MODELS_WITH_ROW_ACLS, STRATEGIES, A, B, C, world_fixture
from tests.support.harness.cluster import wait_until
from tests.support.measure import plan_nodes, workers_launched

ROWS = 10_000
FEW = ROWS // 100
COUNT = "SELECT count(title) FROM items"
NEWEST = "SELECT id FROM items ORDER BY id DESC LIMIT 50"

world = world_fixture(bulk=ROWS)
row_world = world_fixture(MODELS_WITH_ROW_ACLS, bulk=ROWS)


def rows_visited(session, query):
    """The most rows of `items` that any one step of the plan looked at."""
    counters = ("Actual Rows", "Rows Removed by Filter", "Rows Removed by Index Recheck")
    scans = [node for node in plan_nodes(session, query) if node.get("Relation Name") == "items"]
    return max(
        (sum(node.get(name, 0) for name in counters) * node["Actual Loops"] for node in scans),
        default=0,
    )


def indexes_used(session, query):
    return {node["Index Name"] for node in plan_nodes(session, query) if "Index Name" in node}


def each_strategy(world, user):
    """A session as that user, once with each strategy forced."""
    for strategy in STRATEGIES:
        with world.db.as_user(user) as s:
            s.run(f"SET LOCAL pg_rights.strategy = {strategy}")
            yield s


def test_a_user_who_sees_little_is_served_by_indexes(world):
    with world.db.as_user("alice") as s:
        assert "items_shelf" in indexes_used(s, COUNT)
    for user in ("alice", "carol", None):
        with world.db.as_user(user) as s:
            assert rows_visited(s, COUNT) < FEW, user
            assert rows_visited(s, NEWEST) < FEW, user


def test_has_right_in_where_is_served_by_indexes(world):
    query = "SELECT id FROM items i WHERE has_right('alice', 'read', i)"
    assert rows_visited(world.db, query) < FEW
    assert sorted(world.db.col(query)) == A


def test_row_grants_are_served_by_the_key(row_world):
    row_world.change(row_world.granting_row("alice", BULK + 5))
    with row_world.db.as_user("alice") as s:
        assert {"items_pkey", "items_shelf"} <= indexes_used(s, COUNT)
        assert rows_visited(s, COUNT) < FEW
        assert s.col(NEWEST) == [BULK + 5, 3, 2, 1]


@pytest.mark.parametrize("first", ["alice", "bob"])
def test_one_generic_plan_suits_each_user(world, first):
    world.grant("bob", "bulk")
    s = world.connect()
    s.run("SET plan_cache_mode = force_generic_plan")
    s.run(f"PREPARE total AS {COUNT}; PREPARE newest AS {NEWEST}")
    counts = {"alice": len(A), "bob": len(B) + ROWS, "carol": 0}
    for user in (first, *counts, *counts):
        with s.as_user(user):
            assert s.one("EXECUTE total") == counts[user]
            assert len(s.col("EXECUTE newest")) == min(50, counts[user])
            assert rows_visited(s, "EXECUTE newest") < FEW, user
            if user == "bob":
                assert "items_shelf" not in indexes_used(s, "EXECUTE total")
            else:
                assert rows_visited(s, "EXECUTE total") < FEW, user


def test_a_lookup_by_key_reads_one_row(world):
    world.grant("bob", "bulk")
    with world.db.as_user("bob") as s:
        assert rows_visited(s, f"SELECT title FROM items WHERE id = {BULK}") == 1


def test_estimates_follow_the_users_share(world):
    world.grant("bob", "bulk")
    estimates = {}
    for user in ("alice", "bob"):
        with world.db.as_user(user) as s:
            estimates[user] = plan_nodes(s, "SELECT id FROM items")[0]["Plan Rows"]
    assert estimates["alice"] < ROWS / 10
    assert estimates["bob"] > ROWS / 2


def test_no_whole_row_is_passed(world):
    for query in (
        "SELECT id FROM items",
        "SELECT has_right('bob', 'write', items) FROM items",
        "UPDATE items SET title = ''",
        "DELETE FROM items",
    ):
        with world.db.as_user("alice") as s:
            plan = "\n".join(s.col(f"EXPLAIN (VERBOSE) {query}"))
        assert "rights._check(" in plan
        assert not re.search(r"items\.\*|has_right", plan), plan


def test_no_whole_row_is_passed_beside_a_dropped_or_a_virtual_column(world, stage):
    # PostgreSQL 18 expands a whole-row reference to such a table into its columns.
    kind = "VIRTUAL" if stage.major >= 18 else "STORED"
    world.db.run(
        f"ALTER TABLE items DROP title, ADD twice bigint GENERATED ALWAYS AS (2 * id) {kind}"
    )
    world.rebind("rack", "shelf")
    with world.db.as_user("alice") as s:
        assert "has_right" not in "".join(s.col("EXPLAIN (VERBOSE) SELECT twice FROM items"))
    assert world.seen("alice") == A


def test_a_large_scan_gets_workers(world):
    world.grant("bob", "bulk")
    with world.db.as_user("bob") as s:
        # Make the planner believe that the table is larger, without forcing a plan.
        s.run("SET LOCAL min_parallel_table_scan_size = '64kB'; SET LOCAL parallel_setup_cost = 10")
        assert workers_launched(s, COUNT) > 0
        assert s.one(COUNT) == len(B) + ROWS


@pytest.mark.parametrize(
    "change",
    [
        "DROP INDEX items_shelf",
        "DROP INDEX items_shelf; CREATE INDEX ON items (shelf) WHERE id > 2",
        "DROP INDEX items_shelf; CREATE INDEX ON items USING hash (shelf)",
        "DROP INDEX items_shelf; CREATE INDEX ON items USING brin (shelf)",
        "DROP INDEX items_shelf; CREATE INDEX ON items (title, shelf)",
        'DROP INDEX items_shelf; CREATE INDEX ON items (shelf COLLATE "C" DESC, id)',
        "SET enable_bitmapscan = off; SET enable_indexscan = off",
    ],
    ids=["none", "partial", "hash", "brin", "second column", "collated", "disabled"],
)
def test_right_answers_without_the_usual_index(world, change):
    with world.db.as_user("alice") as s:
        s.run("PREPARE mine AS SELECT id FROM items; EXECUTE mine")
    world.db.run(change)
    for s in each_strategy(world, "alice"):
        assert sorted(s.col("EXECUTE mine")) == sorted(s.col("SELECT id FROM items")) == A


def test_negation_and_null_logic(world):
    world.db.run("INSERT INTO items VALUES (10, NULL), (11, 'unknown')")
    readable = "has_right('alice', 'read', i)"
    others = [*B, *C, 10, 11]
    for s in each_strategy(world, "admin"):
        for condition, expected in {
            f"NOT {readable}": others,
            f"{readable} IS FALSE": others,
            f"{readable} IS NULL": [],
            f"{readable} OR id = 9": [*A, 9],
            f"{readable} OR has_right('bob', 'read', i)": A + B,
            f"{readable} AND NOT has_right('bob', 'read', i)": A,
            f"{readable} AND has_right('bob', 'read', i)": [],
        }.items():
            query = f"SELECT id FROM items i WHERE ({condition}) AND id < {BULK} ORDER BY id"
            assert s.col(query) == expected, condition


def test_outer_joins(world):
    wanted = "(VALUES (1), (4), (99)) wanted (id)"
    readable = "has_right('alice', 'read', i)"
    left = f"FROM {wanted} LEFT JOIN items i ON i.id = wanted.id"
    for s in each_strategy(world, "admin"):
        assert s.col(f"SELECT {readable} {left} ORDER BY wanted.id") == [True, False, False]
        assert s.col(f"SELECT wanted.id {left} WHERE NOT {readable} ORDER BY 1") == [4, 99]
        assert s.col(f"SELECT i.id {left} AND {readable} ORDER BY wanted.id") == [1, None, None]
        full = f"FROM {wanted} FULL JOIN items i USING (id)"
        assert s.col(f"SELECT id {full} WHERE {readable} ORDER BY id") == A
    for s in each_strategy(world, "alice"):
        assert s.col(f"SELECT i.id {left} ORDER BY wanted.id") == [1, None, None]
        absent = (
            f"SELECT id FROM {wanted} WHERE NOT EXISTS (SELECT FROM items WHERE id = wanted.id)"
        )
        assert sorted(s.col(absent)) == [4, 99]


def test_a_scan_that_is_run_again_for_each_outer_row(world):
    for s in each_strategy(world, "admin"):
        assert s.col("""
            SELECT ARRAY(SELECT id FROM items i WHERE has_right(username, 'read', i) ORDER BY id)
            FROM unnest('{alice,bob,carol,alice}'::text[]) username""") == [A, B, [], A]
    for s in each_strategy(world, "alice"):
        above = "SELECT (SELECT count(*) FROM items WHERE id > n) FROM generate_series(0, 3) n"
        assert s.col(above) == [3, 2, 1, 0]


@pytest.mark.parametrize("method", ["nestloop", "mergejoin", "hashjoin"])
def test_each_join_method(world, method):
    world.db.run("SET enable_nestloop = off; SET enable_mergejoin = off; SET enable_hashjoin = off")
    world.db.run(f"SET enable_{method} = on; SET jit = off")
    for s in each_strategy(world, "alice"):
        assert s.one("SELECT count(*) FROM items x JOIN items y USING (shelf)") == len(A) ** 2


SHAPES = """
    SELECT t::text, tableoid <> 0, ctid IS NULL FROM {0} t WHERE id % 500 < 5
    SELECT count(*), count(shelf), min(id), max(id) FROM {0}
    SELECT count(*) FROM {0} WHERE shelf <> 'a'
    SELECT shelf, count(*) FROM {0} GROUP BY ROLLUP (shelf)
    SELECT DISTINCT shelf FROM {0}
    SELECT id, rank() OVER (ORDER BY shelf) FROM {0} ORDER BY shelf DESC, id LIMIT 5 OFFSET 2
    SELECT count(*) FROM {0} TABLESAMPLE BERNOULLI (100)
    SELECT id FROM {0} WHERE id IN (1, 4, 7, 1001) OR title = 'item 2'
    SELECT n, t.id FROM generate_series(1, 8) n, LATERAL (SELECT id FROM {0} WHERE id >= n \
        ORDER BY id LIMIT 1) t
    SELECT n FROM generate_series(1, 9) n WHERE n NOT IN (SELECT id FROM {0})
    WITH RECURSIVE r AS (SELECT 0::int8 n UNION SELECT id FROM {0}, r WHERE id = n + 1) TABLE r
""".strip().splitlines()


@pytest.mark.parametrize(("user", "shelves"), [("alice", "{a}"), ("bob", "{b,bulk}")])
def test_queries_of_any_shape_answer_as_a_copy_of_the_users_rows_does(world, user, shelves):
    world.grant("bob", "bulk")
    world.db.run(f"CREATE TABLE copied AS SELECT * FROM items WHERE shelf = ANY ('{shelves}')")
    world.db.run("VACUUM items")
    for s in each_strategy(world, user):
        for shape in SHAPES:
            found, expected = (s.rows(shape.format(table)) for table in ("items", "copied"))
            assert sorted(found, key=str) == sorted(expected, key=str), shape


def test_a_count_follows_the_snapshot_on_vacuumed_pages(world):
    world.grant("bob", "bulk")
    world.db.run("VACUUM items")
    old = world.connect()
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT rights.act_as('bob')")
    world.db.run("UPDATE items SET shelf = 'c' WHERE id % 10 = 0")
    world.db.run("DELETE FROM items WHERE id % 10 = 9; INSERT INTO items VALUES (10, NULL)")
    world.db.run("VACUUM items")
    for strategy, s in zip(STRATEGIES, each_strategy(world, "bob"), strict=True):
        old.run(f"SET LOCAL pg_rights.strategy = {strategy}")
        assert old.one("SELECT count(*) FROM items") == len(B) + ROWS
        assert s.one("SELECT count(*) FROM items") == len(B) + ROWS * 8 // 10


def test_cursors(world):
    world.change(world.granting("alice", "a", everything=True))
    for s in each_strategy(world, "alice"):
        s.run("DECLARE scrolling SCROLL CURSOR FOR SELECT id FROM items ORDER BY id")
        assert s.col("FETCH ALL FROM scrolling") == A
        assert s.col("FETCH BACKWARD ALL FROM scrolling") == A[::-1]
        s.run("DECLARE unsorted SCROLL CURSOR FOR SELECT id FROM items")
        assert s.col("FETCH ALL FROM unsorted") == s.col("FETCH BACKWARD ALL FROM unsorted")[::-1]
        s.run("DECLARE locking CURSOR FOR SELECT id FROM items FOR UPDATE")
        key = s.one("FETCH locking")
        assert s.one("UPDATE items SET title = '' WHERE CURRENT OF locking RETURNING id") == key
        s.run("DECLARE plain CURSOR FOR SELECT id FROM items")
        key = s.one("FETCH plain")
        assert s.one("UPDATE items SET title = '' WHERE CURRENT OF plain RETURNING id") == key
    with world.db.as_user("alice") as s:
        s.run("DECLARE held CURSOR WITH HOLD FOR SELECT id FROM items")
    assert sorted(world.db.col("FETCH ALL FROM held")) == A


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT id FROM items FOR UPDATE",
        "UPDATE items SET title = 'mine' RETURNING id",
        "UPDATE items x SET title = y.title FROM items y WHERE x.id = y.id RETURNING x.id",
    ],
    ids=["for update", "update", "joined update"],
)
def test_a_row_that_changes_while_it_is_waited_for_is_judged_again(world, statement):
    world.change(world.granting("alice", "a", everything=True))
    mover, s = world.db.connect(), world.connect()
    blocked = f"SELECT pg_blocking_pids({s.conn.info.backend_pid}) <> '{{}}'"
    s.run("SET pg_rights.username = 'alice'")
    for strategy in STRATEGIES:
        s.run(f"SET pg_rights.strategy = {strategy}")
        mover.run("UPDATE items SET shelf = 'a' WHERE id = 1")
        mover.run("BEGIN; UPDATE items SET shelf = 'b' WHERE id = 1")
        mover.run("UPDATE items SET title = 'changed' WHERE id = 2")
        with ThreadPoolExecutor() as pool:
            found = pool.submit(s.col, statement)
            wait_until(lambda found=found: found.done() or world.db.one(blocked), "the lock")
            mover.run("COMMIT")
        assert sorted(found.result()) == [2, 3], strategy


@pytest.mark.parametrize("rest", ["ORDER BY id", "WHERE now() > '2000-01-01'"])
@pytest.mark.parametrize(("user", "shelf"), [("alice", "a"), ("carol", "bulk")])
def test_where_current_of_finds_the_row_under_any_plan(world, rest, user, shelf):
    world.change(world.granting(user, shelf, everything=True))
    world.db.run("VACUUM items")
    for s in each_strategy(world, user):
        s.run(f"DECLARE walking CURSOR FOR SELECT id FROM items {rest}")
        key = s.one("FETCH walking")
        assert s.col("UPDATE items SET title = '' WHERE CURRENT OF walking RETURNING id") == [key]


def test_the_null_row_of_a_grouping_set_holds_no_right(world):
    assert world.db.rows("""
        SELECT i IS NULL, has_right('alice', 'read', i) FROM items i WHERE id = 1
        GROUP BY ROLLUP (i) ORDER BY 1""") == [(False, True), (True, False)]
