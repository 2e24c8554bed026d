"""The custom scan and the query rewrite behave as PostgreSQL expects of its own plan nodes.

Covers limits, cursors, subplans, whole-row references and VACUUM.
"""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.harness import refused
from tests.support.harness.cluster import wait_until
from tests.support.measure import plan_nodes

STRATEGIES = ["auto", "walk", "sets", "indexes"]
ANNS = list(range(1, 20001, 500))


@pytest.fixture
def photos(db):
    """Ann may write one row in 500, and Bob all the others."""
    db.run("""
        CREATE TABLE photos (id int PRIMARY KEY, pool int, n int) WITH (autovacuum_enabled = off);
        CREATE INDEX ON photos (pool);
        INSERT INTO photos SELECT i, i % 500, i FROM generate_series(1, 20000) i;
        SELECT rights.protect('photos', pool => 'pool');
        SELECT rights.create('user:ann'), rights.create('user:bob');
        SELECT rights.create('pool:' || i), rights.grant(
            'write', 'pool:' || i, 'user:' || CASE i WHEN 1 THEN 'ann' ELSE 'bob' END)
        FROM generate_series(0, 499) i""")
    db.run("VACUUM ANALYZE photos")
    return db


@pytest.mark.parametrize(
    "switch", ["enable_sort = on", "enable_sort = off", "enable_seqscan = off"]
)
def test_a_limit_above_an_append_does_not_bound_its_branches(photos, switch):
    photos.run("""
        CREATE TABLE videos (LIKE photos);
        INSERT INTO videos SELECT * FROM photos WHERE id <= 2000;
        ALTER TABLE videos ADD UNIQUE (id);
        CREATE INDEX ON videos (pool);
        CREATE INDEX ON photos (n);
        SELECT rights.protect('videos', key => 'id', pool => 'pool');
        ANALYZE""")
    with photos.as_user("ann") as s:
        s.run(f"SET LOCAL {switch}")
        found = s.col("""SELECT n FROM photos UNION ALL SELECT n FROM videos
                         UNION ALL SELECT n FROM videos ORDER BY n DESC LIMIT 5""")
    assert found == ANNS[:-6:-1]


def test_a_count_from_one_index_keeps_vacuum_from_its_page(photos):
    photos.run("DELETE FROM photos WHERE pool = 1 AND id > 1")
    reader, cleaner = photos.connect("app"), photos.connect()
    reader.run("SET pg_rights.username = ann; SET pg_rights.strategy = indexes")
    # The advisory lock pauses the count after its first row.
    count = "SELECT count(pg_advisory_xact_lock_shared(1)::text) FROM photos"
    assert "Counted in Index" in str(reader.col(f"EXPLAIN ANALYZE {count}"))
    photos.run("INSERT INTO photos SELECT i, 1 FROM generate_series(20001, 20100) i")
    photos.run("DELETE FROM photos WHERE id > 20000; SELECT pg_advisory_lock(1)")

    def waits(session, event):
        found = "SELECT wait_event FROM pg_stat_activity WHERE pid = %s"
        return photos.one(found, [session.conn.info.backend_pid]) == event

    with ThreadPoolExecutor() as pool:
        counting = pool.submit(reader.one, count)
        wait_until(lambda: waits(reader, "advisory"), "the count's first row")
        vacuum = pool.submit(cleaner.run, "VACUUM (INDEX_CLEANUP ON) photos")
        wait_until(lambda: vacuum.done() or waits(cleaner, "BufferPin"), "VACUUM")
        photos.run("SELECT pg_advisory_unlock(1)")
        assert counting.result() == 1


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("scroll", ["", "NO SCROLL"])
@pytest.mark.parametrize(
    "query",
    [
        "SELECT id FROM photos ORDER BY id LIMIT 30",
        "SELECT id, n FROM photos WHERE now() > '2000-01-01' ORDER BY id LIMIT 30",
        "SELECT id FROM photos LIMIT 30",
        "SELECT id FROM photos ORDER BY id",
    ],
)
def test_where_current_of_finds_the_cursors_row(photos, query, scroll, strategy):
    with photos.as_user("ann") as s:
        s.run(f"SET LOCAL pg_rights.strategy = {strategy}; SET LOCAL cursor_tuple_fraction = 1")
        s.run(f"SET LOCAL enable_sort = off; DECLARE c {scroll} CURSOR FOR {query}")
        for expected in ANNS[:2]:
            assert s.col("FETCH c") == [expected]
            assert s.col("UPDATE photos SET n = 0 WHERE CURRENT OF c RETURNING id") == [expected]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("order", ["", "ORDER BY id"])
def test_a_cursor_with_a_limit_can_be_read_backward(photos, order, strategy):
    with photos.as_user("ann") as s:
        s.run(f"SET LOCAL pg_rights.strategy = {strategy}")
        s.run(f"DECLARE c CURSOR FOR SELECT id FROM photos {order} LIMIT 30")
        assert s.col("FETCH 3 FROM c") == ANNS[:3]
        assert s.col("FETCH BACKWARD ALL FROM c") == [ANNS[1], ANNS[0]]
        assert s.col("FETCH ALL FROM c") == ANNS[:30]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("users", ["{ann,bob}", "{bob,ann}"])
def test_a_hashed_subplan_follows_its_parameters_under_each_strategy(photos, users, strategy):
    photos.run(f"""
        CREATE TABLE reviewed AS SELECT i AS photo, 2 AS day FROM generate_series(10001, 20000) i;
        ANALYZE reviewed;
        SET pg_rights.strategy = {strategy}""")
    report = photos.rows(f"""
        SELECT d, (SELECT jsonb_object_agg(u, (
                       SELECT count(*) FROM photos p WHERE has_right(u, 'read', p)
                       AND p.id NOT IN (SELECT photo FROM reviewed WHERE day <= d)))
                   FROM unnest('{users}'::text[]) u)
        FROM generate_series(1, 2) d""")
    assert report == [(1, {"ann": 40, "bob": 19960}), (2, {"ann": 20, "bob": 9980})]


@pytest.fixture
def note(db):
    """The table `note` has a column `note`, at the position where `links` has its references."""
    db.run("""
        CREATE TABLE note (id int PRIMARY KEY, note text);
        CREATE TABLE links (id int, ref text);
        INSERT INTO note VALUES (1, 'x'), (2, 'y');
        INSERT INTO links VALUES (1, 'note:1');
        SELECT rights.protect('note'), rights.create('user:ann');
        SELECT rights.grant('read', 'note:' || id, 'user:ann') FROM note""")
    return db


def test_a_hashed_exists_is_not_read_as_the_query_around_it(note):
    note.run("CREATE FUNCTION same(text) RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN $1; END'")
    assert note.rows("""
        SELECT id, same(note), EXISTS (SELECT FROM links l WHERE l.id = note.id
                                       AND has_right('ann', 'read', l.ref))
        FROM note ORDER BY id""") == [(1, "x", True), (2, "y", False)]


@pytest.mark.parametrize(
    "query",
    [
        "SELECT has_right('ann', 'read', note), EXISTS (TABLE links) FROM note",
        "SELECT has_right('ann', 'read', target => note), EXISTS (TABLE links) FROM note",
        "SELECT (SELECT has_right('ann', 'read', note) WHERE EXISTS (TABLE links)) FROM note",
        """SELECT EXISTS (SELECT FROM note WHERE note.id = l.id AND has_right('ann', 'read', note))
           FROM links l""",
    ],
)
def test_a_column_named_like_its_table_is_still_refused_beside_a_subquery(note, query):
    with refused("42704") as error:
        note.run(query)
    assert "not for the row" in error.message


@pytest.mark.parametrize("check", ["{}", "(SELECT {})", "(SELECT (SELECT {} OFFSET 0))"])
def test_the_total_of_a_rollup_is_no_row_at_any_level(note, check):
    check = check.format("has_right('ann', 'read', n)")
    query = f"SELECT {check} FROM note n GROUP BY ROLLUP (n) ORDER BY count(*)"
    assert note.col(query) == [True, True, False]


def test_an_index_scan_that_looks_ahead_is_stopped_early_and_run_again(photos):
    """The bitmap has more pages than `work_mem` has room for, so some of them are lossy."""
    photos.run("ALTER TABLE photos SET (fillfactor = 10); CLUSTER photos USING photos_pkey")
    photos.run("DELETE FROM photos WHERE id BETWEEN 5002 AND 9001; ANALYZE photos")
    photos.run("SET pg_rights.strategy = indexes; SET work_mem = 64")
    counts = """
        SELECT (SELECT count(n)
                FROM (SELECT n FROM photos p WHERE has_right(u, 'read', p) LIMIT k) s)
        FROM (VALUES ('bob', 3), ('ann', 99), ('bob', 99999), ('ann', 2)) v(u, k)"""
    assert any(node.get("Lossy Heap Blocks") for node in plan_nodes(photos, counts))
    assert photos.col(counts) == [3, 32, 15968, 2]
