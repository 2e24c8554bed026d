"""The sequential scan judges rows in batches, wherever in their tuples the bound values lie."""

import pytest

from tests.support.harness import refused
from tests.support.measure import force_workers, plan_nodes

ROWS = 3000
EXPECTED = "pool = 1 OR owner = 'ann' OR tags && '{7}' OR pool = 2 AND (tags && '{5}') IS NOT TRUE"
# Random digits do not compress, so PostgreSQL stores this many out of line.
LONG = "(SELECT string_agg(md5(i || '/' || n), '') FROM generate_series(1, 100) n)"
LEADING_COLUMNS = {
    "none": {},
    "aligned": {"a bool": "true", "b smallint": "1", "c timetz": "'12:00+01'", "d name": "'n'"},
    "nulls": {f"c{n} int": f"nullif(i % {n + 2}, 0)" for n in range(11)},
    "texts": {
        "a bool": "nullif(i % 11 > 0, false)",
        "b text": f"CASE i % 50 WHEN 0 THEN {LONG} WHEN 1 THEN repeat('x', 9000) ELSE '' END",
        "c text": "repeat('y', nullif(i % 200, 3))",
        "d float8[]": "array_fill(1, ARRAY[i % 20])",
    },
}


def protect(db):
    """Ann reads pool 1, pool 2 but for tag 5, tag 7, and what she owns."""
    db.run("""
        SELECT rights.protect('photos', pool => 'pool', owner => 'owner', tags => 'tags');
        SELECT rights.create('user:ann'), rights.create('user:bob');
        SELECT rights.create('pool:' || i), rights.create('tag:' || i) FROM generate_series(0, 9) i;
        SELECT rights.grant('read', 'pool:1', 'user:ann');
        SELECT rights.grant('read', 'tag:7', 'user:ann');
        SELECT rights.grant('read', 'pool:2', 'user:ann', tagfilter => '{"not": [5]}');
        SELECT rights.grant('read', 'pool:3', 'user:bob');
        ANALYZE photos""")
    return db


def make_photos(db, leading):
    db.run(f"""
        CREATE TABLE photos ({"".join(f"{column}, " for column in leading)}
            pool bigint, owner text, tags int[], id int PRIMARY KEY);
        INSERT INTO photos SELECT {"".join(f"{value}, " for value in leading.values())}
            nullif(i % 5, 4), CASE i % 13 WHEN 0 THEN 'ann' WHEN 1 THEN 'bob' END,
            CASE WHEN i % 3 > 0 THEN ARRAY[i % 9, i % 7] END, i
        FROM generate_series(1, {ROWS}) i""")
    return protect(db)


def reader(db):
    session = db.connect("app")
    session.run("""
        SET pg_rights.username = ann; SET pg_rights.strategy = sets;
        SET enable_indexscan = off; SET enable_indexonlyscan = off; SET enable_bitmapscan = off""")
    return session


def assert_reads_her_rows(db, columns="id"):
    session, query = reader(db), f"SELECT {columns} FROM photos"
    expected = db.rows(f"{query} WHERE {EXPECTED}")
    assert 0 < len(expected) < db.one("SELECT count(*) FROM photos")
    assert plan_nodes(session, query)[-1]["Strategy"] == "scan"
    assert session.rows(query) == expected


@pytest.mark.quick
@pytest.mark.parametrize("leading", LEADING_COLUMNS)
def test_bound_columns_are_found_behind_any_others(db, leading):
    assert_reads_her_rows(make_photos(db, LEADING_COLUMNS[leading]))


def test_dropped_and_later_columns(db):
    db.run(f"""
        CREATE TABLE photos (id int PRIMARY KEY, gone text, pool smallint);
        INSERT INTO photos SELECT i, md5(i::text), i % 5 FROM generate_series(1, {ROWS}) i;
        ALTER TABLE photos DROP gone, ADD owner text, ADD tags int[] DEFAULT '{{5}}';
        UPDATE photos SET tags = NULL WHERE id % 7 = 0;
        UPDATE photos SET owner = 'ann' WHERE id % 11 = 0""")
    assert_reads_her_rows(protect(db), "tags, id, owner")


def test_bound_values_that_are_compressed_or_out_of_line(db):
    make_photos(db, {})
    db.run("""
        UPDATE photos SET tags = array_fill(1, ARRAY[5000]) || tags WHERE id % 100 < 10;
        ALTER TABLE photos ALTER tags SET STORAGE EXTERNAL;
        UPDATE photos SET tags = array_fill(1, ARRAY[5000]) || tags WHERE id % 100 > 90""")
    assert_reads_her_rows(db)


@pytest.mark.parametrize("columns", ["*", "id, id, owner", "ctid, id", "photos", "id + 1", ""])
def test_each_kind_of_output(db, columns):
    assert_reads_her_rows(make_photos(db, {}), columns)


def test_workers_share_the_pages(db):
    make_photos(db, {})
    session = reader(db)
    force_workers(session)
    expected = db.col(f"SELECT id FROM photos WHERE {EXPECTED}")
    assert sorted(session.col("SELECT id FROM photos")) == expected


def test_the_querys_own_condition_meets_no_hidden_row(db):
    make_photos(db, {})
    query = "SELECT id FROM photos WHERE 1 / (id - 3) < 1 AND id % 2 = 0"
    expected = db.col(f"SELECT id FROM photos WHERE ({EXPECTED}) AND id % 2 = 0 AND id <> 4")
    assert reader(db).col(query) == expected


def test_many_uuids_reach_the_workers(db):
    db.run("""
        CREATE TABLE notes (id int PRIMARY KEY, pool uuid);
        INSERT INTO notes SELECT i, md5((i % 9000)::text)::uuid FROM generate_series(1, 18000) i;
        SELECT rights.protect('notes', pool => 'pool'), rights.create('user:ann');
        SELECT rights.create('pool:top'), rights.grant('read', 'pool:top', 'user:ann');
        SELECT rights.create('pool:' || md5(i::text)::uuid, parent => 'pool:top')
        FROM generate_series(0, 8499) i;
        ANALYZE notes""")
    session = reader(db)
    force_workers(session)
    expected = [i for i in range(1, 18001) if i % 9000 < 8500]
    assert sorted(session.col("SELECT id FROM notes")) == expected


def test_skipped_rows_count_as_read_and_removed(db):
    make_photos(db, {})
    session = reader(db)
    read = "SELECT pg_stat_get_xact_tuples_returned('photos'::regclass)"
    with session.conn.transaction():
        before = session.one(read)
        scan = plan_nodes(session, "SELECT id FROM photos WHERE id > 0")[0]
        assert session.one(read) - before == ROWS
    assert scan["Actual Rows"] + scan["Rows Removed by Filter"] == ROWS


@pytest.fixture
def cursor(db):
    """Ann's session with the cursor `c`. With a LIMIT, a cursor gets the custom scan."""
    session = reader(make_photos(db, {}))
    session.run(f"BEGIN; DECLARE c SCROLL CURSOR FOR SELECT id FROM photos LIMIT {ROWS}")
    return session


def test_a_cursor_turns_within_and_between_batches(db, cursor):
    expected, position = db.col(f"SELECT id FROM photos WHERE {EXPECTED}"), 0
    for forward, backward in [(5, 2), (30, 1), (1, 20), (200, 150), (90, 3), (700, 400)]:
        assert cursor.col(f"FETCH {forward} FROM c") == expected[position : position + forward]
        position += forward - backward
        turned = cursor.col(f"FETCH BACKWARD {backward} FROM c")
        assert turned == expected[position - 1 : position - 1 + backward][::-1]
    assert cursor.col("FETCH ALL FROM c") == expected[position:]


def test_the_rest_of_a_batch_is_judged_again_for_another_user(db, cursor):
    last = cursor.col("FETCH 2 FROM c")[-1]
    cursor.run("SET pg_rights.username = bob")
    bobs = db.col(f"SELECT id FROM photos WHERE (pool = 3 OR owner = 'bob') AND id > {last}")
    assert cursor.col("FETCH ALL FROM c") == bobs


def test_a_serializable_scan_conflicts_with_a_write_to_a_row_that_it_skipped(db):
    make_photos(db, {})
    first, second = reader(db), db.connect()
    db.run("CREATE TABLE totals (n bigint)")
    first.run("BEGIN ISOLATION LEVEL SERIALIZABLE; INSERT INTO totals SELECT count(id) FROM photos")
    second.run("""
        BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT count(*) FROM totals;
        UPDATE photos SET pool = 1 WHERE id = 3; COMMIT""")
    with refused("40001"):
        first.run("COMMIT")
