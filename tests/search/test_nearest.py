"""`ORDER BY <distance> LIMIT k` over pgvector's approximate indexes, with `search_indexes`."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.harness import Database
from tests.support.harness.cluster import wait_until
from tests.support.measure import force_workers, plan_nodes
from tests.support.search import POOL, SEES, install_pgvector, protect_docs, rows_read, session_of

ROWS, DIMENSIONS = 8_000, 12
# Both are built coarsely, so that they are quick to build and miss some neighbours.
HNSW = "hnsw (emb vector_l2_ops) WITH (m = 4, ef_construction = 12)"
IVFFLAT = "ivfflat (emb vector_l2_ops) WITH (lists = 40)"
DRAW = random.Random(1)
POINTS = [f"'{[round(DRAW.random(), 3) for _ in range(DIMENSIONS)]}'" for _ in range(40)]
DISTANCE = f"emb <-> {POINTS[0]}"


def build(db: Database, index: str, partitioning: str = "") -> Database:
    install_pgvector(db)
    db.run(f"""
        CREATE TABLE docs (id int PRIMARY KEY, pool int, emb vector({DIMENSIONS})) {partitioning};
        SELECT setseed(0.5);
        INSERT INTO docs SELECT g, {POOL},
            ARRAY(SELECT random() FROM generate_series(1, {DIMENSIONS}) WHERE g > 0)
        FROM generate_series(1, {ROWS}) g;
        CREATE INDEX by_distance ON docs USING {index}""")
    protect_docs(db)
    return db


@pytest.fixture
def docs(db):
    return build(db, HNSW)


def exact(db, user, distance=DISTANCE, condition="true", limit=10):
    """With `+ 0`, no index gives the order."""
    where = f"{SEES.get(user, 'true')} AND {condition}"
    return db.col(f"SELECT id FROM docs WHERE {where} ORDER BY ({distance}) + 0 LIMIT {limit}")


def strategies(session, query):
    nodes = plan_nodes(session, query)
    return [it["Strategy"] for it in nodes if it.get("Custom Plan Provider") == "pg_rights_nearest"]


def check_listing(db, user, ids, count, condition="true"):
    """That many rows, all visible, none twice, and in the order of their distance."""
    assert len(ids) == count
    assert ids == exact(db, user, condition=f"{condition} AND id = ANY ('{set(ids)}')", limit=count)


@pytest.mark.parametrize("index", [HNSW, IVFFLAT])
def test_ten_rows_with_no_lower_recall(db, index):
    build(db, index)

    def found(session, user):
        total = 0
        for point in POINTS:
            ids = session.col(f"SELECT id FROM docs ORDER BY emb <-> {point} LIMIT 10")
            assert len(ids) == 10
            total += len(set(ids) & set(exact(db, user, f"emb <-> {point}")))
        return total

    unchecked = found(db, None)
    assert unchecked < 10 * len(POINTS)
    for user in SEES:
        assert found(session_of(db, user), user) >= unchecked, user


def test_one_plan_searches_for_one_user_and_sorts_for_another(docs):
    s = session_of(docs, "few")
    s.run("""SET plan_cache_mode = force_generic_plan;
             PREPARE near (vector, int, int) AS
             SELECT id FROM docs ORDER BY emb <-> $1 LIMIT $2 OFFSET $3""")
    for user, strategy in [("few", "sort"), ("most", "index"), ("few", "sort")]:
        s.run(f"SET pg_rights.username = '{user}'")
        assert strategies(s, f"EXECUTE near({POINTS[0]}, 10, 0)") == [strategy]
        assert rows_read(s, f"EXECUTE near({POINTS[0]}, 10, 0)") <= ROWS / 200
        for limit, offset in [(1, 0), (10, "NULL"), (10, 25)]:
            ids = s.col(f"EXECUTE near({POINTS[0]}, {limit}, {offset})")
            check_listing(docs, user, ids, limit)
    assert s.col(f"EXECUTE near({POINTS[0]}, 10, 25)") == exact(docs, "few", limit=35)[25:]
    assert s.col(f"EXECUTE near({POINTS[0]}, NULL, 0)") == exact(docs, "few", limit="ALL")
    assert s.one("SHOW hnsw.ef_search") == "40"


def test_other_conditions_and_large_limits(docs):
    for user in SEES:
        s = session_of(docs, user)
        s.run("SET enable_sort = off")
        for condition, limit in [
            ("id % 3 = 0", 10),
            ("id % 97 = 0", 10),
            ("now() IS NOT NULL", 10),
            ("true", 300),
            ("true", 2000),
        ]:
            query = f"SELECT id FROM docs WHERE {condition} ORDER BY {DISTANCE} LIMIT {limit}"
            count = len(exact(docs, user, condition=condition, limit=limit))
            assert strategies(s, query)
            if count:
                check_listing(docs, user, s.col(query), count, condition)
    docs.run("SELECT rights.create('user:nobody')")
    assert session_of(docs, "nobody").col(query) == []


def test_a_threshold_that_few_rows_meet_is_no_reason_to_sort(docs):
    s = session_of(docs, "most")
    row, point = s.one(f"SELECT id, emb::text FROM docs ORDER BY {DISTANCE} LIMIT 1")
    distance = f"(emb <-> '{point}')"
    for bound in ["{} < 0.01", "0.01 >= {}", "1 - {} > 0.99", "{} * -1 > -0.01"]:
        query = f"SELECT id FROM docs WHERE {bound.format(distance)} ORDER BY {distance} LIMIT 10"
        assert strategies(s, query) == ["index"], bound
        assert set(docs.col(query)) <= set(s.col(query)) <= {row}
    radii = docs.col(f"SELECT {distance} FROM docs WHERE {SEES['most']} ORDER BY {distance} + 0")
    for bound in [f"<= {radii[9]}", f"< {radii[500]}", f"> {radii[2000]}", "* -1 < -0.01"]:
        query = f"SELECT id FROM docs WHERE {distance} {bound} ORDER BY {distance} LIMIT 10"
        assert len(s.col(query)) == 10 or (bound[:2] == "<=" and len(docs.col(query)) < 10), bound


def test_other_shapes_of_query(docs):
    for user in ["most", "few"]:
        s = session_of(docs, user)
        for query in [
            f"SELECT docs, ctid FROM docs ORDER BY {POINTS[0]} <-> emb LIMIT 10",
            f"SELECT FROM docs ORDER BY {DISTANCE} FETCH FIRST 10 ROWS WITH TIES",
            """SELECT FROM docs ORDER BY emb <-> (SELECT emb FROM docs WHERE id = 77)
               LIMIT (SELECT 10)""",
            f"SELECT FROM (SELECT id FROM docs ORDER BY {DISTANCE}) s LIMIT 10",
            f"SELECT FROM (TABLE docs UNION ALL TABLE docs) u ORDER BY {DISTANCE} LIMIT 10",
            f"""SELECT FROM generate_series(1, 4) k,
                LATERAL (SELECT FROM docs ORDER BY {DISTANCE} LIMIT k) s""",
            f"""UPDATE docs SET pool = pool WHERE id IN (
                SELECT id FROM docs ORDER BY {DISTANCE} LIMIT 10 FOR UPDATE SKIP LOCKED)""",
        ]:
            assert s.run(query) == 10, (user, query)


def test_a_join_reads_on_past_the_limit(docs):
    docs.run("""
        CREATE TABLE liked AS SELECT id FROM docs WHERE id % 499 = 0 OR pool = 77 AND id < 999;
        ALTER TABLE liked ADD PRIMARY KEY (id); ANALYZE liked""")
    query = f"SELECT id FROM docs JOIN liked USING (id) ORDER BY {DISTANCE} LIMIT {{}}"
    for user, limit in [("most", 10), ("few", 3)]:
        s = session_of(docs, user)
        s.run("SET enable_sort = off")
        assert strategies(s, query.format(limit))
        check_listing(docs, user, s.col(query.format(limit)), limit, "id IN (TABLE liked)")


def test_each_row_of_a_lateral_join_gets_its_own_neighbours(docs):
    values = ", ".join(f"({point}::vector)" for point in POINTS[:3])
    lateral = "SELECT id FROM docs ORDER BY emb <-> point LIMIT 10"
    for user in SEES:
        s = session_of(docs, user)
        one_by_one = [s.col(lateral.replace("point", point)) for point in POINTS[:3]]
        assert s.col(f"SELECT ARRAY({lateral}) FROM (VALUES {values}) v (point)") == one_by_one


def test_rows_without_a_vector_come_last(docs):
    docs.run("UPDATE docs SET emb = NULL WHERE pool = 77 AND id > 1000")
    ids = session_of(docs, "few").col(f"SELECT id FROM docs ORDER BY {DISTANCE} LIMIT 10")
    assert (len(set(ids)), ids[:5]) == (10, exact(docs, "few", limit=5))


def test_cursors_and_workers(docs):
    query = f"SELECT id FROM docs ORDER BY {DISTANCE}"
    with docs.as_user("most") as s:
        s.run(f"DECLARE c CURSOR FOR {query}")
        ids = s.col("FETCH 200 c")
        assert s.col("DELETE FROM docs WHERE CURRENT OF c RETURNING id") == ids[-1:]
    check_listing(docs, "most", ids[:-1], 199)
    for user in SEES:
        s = session_of(docs, user)
        force_workers(s)
        check_listing(docs, user, s.col(f"{query} LIMIT 10"), 10)


@pytest.mark.parametrize(("pool", "stays"), [(0, False), (77, True)])
def test_a_locked_row_is_checked_again(docs, pool, stays):
    s, other = session_of(docs, "few"), docs.connect()
    nearest = exact(docs, "few", limit=11)
    other.run(f"BEGIN; UPDATE docs SET pool = {pool} WHERE id = {nearest[0]}")
    with ThreadPoolExecutor() as threads:
        ids = threads.submit(s.col, f"SELECT id FROM docs ORDER BY {DISTANCE} LIMIT 10 FOR UPDATE")
        wait_until(lambda: docs.one("SELECT count(*) FROM pg_locks WHERE NOT granted"), "the lock")
        other.run("COMMIT")
        assert ids.result() == (nearest[:10] if stays else nearest[1:])


def test_partitions(db):
    partitions = """PARTITION BY RANGE (id);
        CREATE TABLE docs_a PARTITION OF docs FOR VALUES FROM (0) TO (4000);
        CREATE TABLE docs_b PARTITION OF docs DEFAULT"""
    build(db, HNSW, partitions)
    query = f"SELECT id FROM docs ORDER BY {DISTANCE} LIMIT 10"
    for user, strategy in [("most", "index"), ("few", "sort")]:
        s = session_of(db, user)
        s.run("SET enable_sort = off")
        assert strategies(s, query) == [strategy] * 2
        check_listing(db, user, s.col(query), 10)
