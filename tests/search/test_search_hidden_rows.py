"""With `search_indexes`, nothing outside an index's operator family meets a hidden row.

Each hidden row holds the word `secret`, and the function `trap` raises an error that shows any such
value. A superuser runs the same statement first, to show that the trap lies in its way.
"""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.harness import refused
from tests.support.harness.cluster import wait_until
from tests.support.measure import force_workers, plan_nodes, workers_launched
from tests.support.search import POOL, SEES, indexes_searched, protect_docs, session_of

SPRUNG = "P0001"
TABLE = f"""
    CREATE EXTENSION pg_trgm;
    CREATE FUNCTION trap(value text) RETURNS text LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
    BEGIN
        IF value LIKE '%secret%' AND current_setting('test.armed', true) = 'on' THEN
            RAISE 'met %', value;
        END IF;
        RETURN value;
    END $$;
    CREATE TABLE docs (id int PRIMARY KEY, pool int, body text, is_closed boolean DEFAULT false);
    INSERT INTO docs SELECT g, {POOL},
        'word' || g % 7 || CASE WHEN {POOL} < 20 THEN ' secret ' ELSE ' public ' END || g
    FROM generate_series(1, 6000) g"""
TRIGRAMS = "USING gin (trap(body) gin_trgm_ops)"
SEARCH = "trap(body) LIKE '%word3%'"


@pytest.fixture
def docs(db):
    db.run(TABLE)
    protect_docs(db)
    return db


def add_index(db, definition):
    db.run(f"CREATE INDEX searched ON docs {definition}")
    db.run("VACUUM ANALYZE docs")


def armed(session, settings=""):
    session.run(f"SET test.armed = on; SET enable_seqscan = off; {settings}")
    return session


def check(db, query, settings="", hidden=f"NOT ({SEES['most']})"):
    """The query springs the trap unchecked. Checked, it uses the index and gives the right rows."""
    with refused(SPRUNG):
        armed(db.connect(), settings).rows(query)
    s = armed(session_of(db, "most"), settings)
    rows = db.rows(f"WITH docs AS (SELECT * FROM docs WHERE NOT ({hidden})) {query}")
    assert sorted(s.rows(query)) == sorted(rows) != []
    assert "searched" in indexes_searched(s, query)
    return s


@pytest.mark.quick
@pytest.mark.parametrize(
    ("index", "condition", "settings"),
    [
        (TRIGRAMS, SEARCH, ""),
        (TRIGRAMS, f"{SEARCH} OR id = 5", ""),
        (TRIGRAMS, "trap(body) LIKE ANY ('{%word3%, %word4%}')", ""),
        ("USING gist (trap(body) gist_trgm_ops)", SEARCH, "SET enable_bitmapscan = off"),
        ("USING hash (left(trap(body), 5))", "left(trap(body), 5) = 'word3'", ""),
        ("USING brin (trap(body))", "trap(body) > 'word6'", "SET pg_rights.strategy = sets"),
        ("(trap(body) text_pattern_ops)", "trap(body) LIKE 'word3%1'", ""),
        ("USING gin (body gin_trgm_ops)", "body LIKE '%word3%' AND trap(body) <> ''", ""),
    ],
)
def test_rechecks_and_filters(docs, index, condition, settings):
    add_index(docs, index)
    check(docs, f"SELECT id FROM docs WHERE {condition}", settings)


@pytest.mark.parametrize(
    ("index", "condition"),
    [
        ("(trap(body))", "trap(body) > 'word3'"),
        ("(id) WHERE trap(body) > 'word3'", "trap(body) > 'word3' AND id > 0"),
    ],
)
def test_a_bitmap_that_outgrows_its_memory(docs, index, condition):
    docs.run("""
        ALTER TABLE docs ADD padding text, SET (fillfactor = 10);
        UPDATE docs SET padding = repeat('x', 300)""")
    add_index(docs, index)
    query = f"SELECT id, pool FROM docs WHERE {condition}"
    s = check(docs, query, "SET work_mem = 64; SET enable_indexscan = off")
    assert any(node.get("Lossy Heap Blocks") for node in plan_nodes(s, query))


def test_an_index_only_scan(docs):
    docs.run("""ALTER TABLE docs ADD place point; UPDATE docs SET place = point(id, 0)""")
    add_index(docs, "USING gist (place) INCLUDE (id, pool, body)")
    query = (
        "SELECT id FROM docs WHERE place <@ polygon '((0,-1),(300,-1),(0,9))' AND trap(body) > ''"
    )
    s = check(docs, query, "SET enable_bitmapscan = off")
    assert "Index Only Scan" in [node["Node Type"] for node in plan_nodes(s, query)]


def test_a_distance_that_is_computed_again(docs):
    shape = "circle(point(split_part(trap(body), ' ', 3)::int, 0), 1)"
    add_index(docs, f"USING gist ({shape})")
    query = f"SELECT id FROM docs ORDER BY {shape} <-> point '(205.2, 3)' LIMIT 20"
    s = check(docs, query)
    assert s.col(query)[:3] == [199, 198, 197]


def test_a_join_and_parallel_workers(docs):
    add_index(docs, TRIGRAMS)
    check(
        docs,
        "SELECT id FROM (VALUES ('%word3%'), ('%word4%')) v (p) JOIN docs ON trap(body) LIKE p",
    )
    s = armed(session_of(docs, "most"))
    force_workers(s)
    query = f"SELECT id FROM docs WHERE {SEARCH}"
    assert workers_launched(s, query) > 1
    assert indexes_searched(s, query) == {"searched"}


@pytest.mark.parametrize("change", ["UPDATE docs SET is_closed = true", "DELETE FROM docs"])
def test_changes(docs, change):
    add_index(docs, TRIGRAMS)
    count = docs.one(f"SELECT count(*) FROM docs WHERE {SEARCH} AND {SEES['most']}")
    s = armed(session_of(docs, "most"))
    with s.conn.transaction(force_rollback=True):
        assert indexes_searched(s, f"{change} WHERE {SEARCH}") == {"searched"}
    assert s.run(f"{change} WHERE {SEARCH}") == count


@pytest.mark.parametrize("off", ["enable_bitmapscan", "enable_indexscan"])
@pytest.mark.parametrize(
    "statement", ["DELETE FROM docs WHERE {}", "SELECT FROM docs WHERE {} FOR UPDATE"]
)
def test_a_row_that_is_hidden_while_a_statement_waits_for_it(docs, statement, off):
    add_index(docs, "(trap(body))")
    s, other = armed(session_of(docs, "most"), f"SET {off} = off"), docs.connect()
    statement = statement.format("trap(body) = 'word0 public 77'")
    assert "searched" in "".join(s.col(f"EXPLAIN {statement}"))
    other.run("BEGIN; UPDATE docs SET pool = 0, body = 'now secret' WHERE id = 77")
    with ThreadPoolExecutor() as pool:
        count = pool.submit(s.run, statement)
        wait_until(lambda: docs.one("SELECT count(*) FROM pg_locks WHERE NOT granted"), "the lock")
        other.run("COMMIT")
        assert count.result() == 0


def test_the_tables_other_policies_come_first_too(docs):
    add_index(docs, TRIGRAMS)
    docs.run("""
        UPDATE docs SET is_closed = true, body = body || ' secret' WHERE id % 3 = 0;
        UPDATE docs SET body = 'word3 public' WHERE id = 1;
        CREATE TABLE closed AS SELECT id FROM docs WHERE is_closed;
        CREATE POLICY not_closed ON docs AS RESTRICTIVE USING (id NOT IN (TABLE closed));
        CREATE POLICY the_first ON docs USING (id = 1)""")
    check(docs, f"SELECT id FROM docs WHERE {SEARCH}", hidden="is_closed OR pool < 20 AND id > 1")


def test_a_security_barrier_view_keeps_outside_conditions_from_the_index(docs):
    add_index(docs, TRIGRAMS)
    docs.run("""
        UPDATE docs SET is_closed = true, body = body || ' secret' WHERE id % 3 = 0;
        CREATE VIEW open_docs WITH (security_barrier, security_invoker) AS
        SELECT * FROM docs WHERE NOT is_closed;
        CREATE VIEW above WITH (security_invoker) AS TABLE open_docs;
        CREATE VIEW plain WITH (security_invoker) AS TABLE docs;
        GRANT ALL ON open_docs, above, plain TO app""")
    s = armed(session_of(docs, "most"))
    for statement in ["SELECT FROM {}", "UPDATE {} SET pool = pool", "DELETE FROM {}"]:
        for view in ["open_docs", "above"]:
            query = f"{statement.format(view)} WHERE trap(body) LIKE '%nothing%'"
            assert "searched" not in indexes_searched(s, query), query
        query = f"{statement.format('plain')} WHERE trap(body) LIKE '%nothing%'"
        assert indexes_searched(s, query) == {"searched"}, query


def test_no_operator_of_a_user_meets_the_statistics(docs):
    docs.run("""
        UPDATE docs SET body = 'secret' WHERE pool < 20;
        CREATE FUNCTION same(a text, b text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE
        AS 'BEGIN RETURN trap(a) = trap(b); END';
        CREATE OPERATOR === (LEFTARG = text, RIGHTARG = text, FUNCTION = same, RESTRICT = eqsel);
        CREATE OPERATOR ==~ (LEFTARG = text, RIGHTARG = text, FUNCTION = same, RESTRICT = eqsel);
        CREATE OPERATOR CLASS with_trap FOR TYPE text USING hash AS
        OPERATOR 1 ===, FUNCTION 1 hashtext(text);
        CREATE INDEX ON docs USING gin (body gin_trgm_ops)""")
    add_index(docs, "USING hash (body with_trap)")
    for condition in ["body === 'x'", "body ==~ 'x'", "body LIKE '%abc%' OR body ==~ 'x'"]:
        query = f"EXPLAIN SELECT FROM docs WHERE {condition}"
        with refused(SPRUNG):
            armed(docs.connect()).run(query)
        assert armed(session_of(docs, "most")).col(query)


@pytest.mark.parametrize("method", ["btree", "gist"])
def test_no_function_of_a_range_type_meets_the_statistics(docs, method):
    docs.run("""
        CREATE FUNCTION gap(a text, b text) RETURNS float8 LANGUAGE sql IMMUTABLE
        RETURN length(trap(a)) - length(trap(b));
        CREATE TYPE span AS RANGE (SUBTYPE = text, SUBTYPE_DIFF = gap);
        ALTER TABLE docs ADD words span;
        UPDATE docs SET words = span(body, body, '[]')""")
    add_index(docs, f"USING {method} (words)")
    operator = {"btree": "<", "gist": "&&"}[method]
    query = f"EXPLAIN SELECT FROM docs WHERE words {operator} span('word3 s', 'x')"
    with refused(SPRUNG):
        armed(docs.connect()).run(query)
    assert armed(session_of(docs, "most")).col(query)


def test_no_error_depends_on_a_hidden_value(docs):
    docs.run("""
        ALTER TABLE docs ADD data jsonb;
        UPDATE docs SET data = '{"day": 1}';
        UPDATE docs SET body = 'secret', data = '{"day": "2020-01-01"}' WHERE pool < 20;
        CREATE INDEX ON docs USING gin (data)""")
    add_index(docs, "USING gin (body gin_trgm_ops)")
    s = session_of(docs, "most")
    later = """$.day.datetime() > "2019-01-01 00:00:00+01".datetime()"""
    for condition, sqlstate in [
        (r"body LIKE '%secr\'", "22025"),
        (r"body LIKE concat('%secr', '\')", "22025"),
        (r"body LIKE ANY (ARRAY['abc', NULL, '%secr\'])", "22025"),
        (f"data @@ '{later}'", "0A000"),
        ("body LIKE 'secr%' AND body::int > 0", "22P02"),
    ]:
        with refused(sqlstate):
            docs.run(f"SELECT FROM docs WHERE {condition}")
        assert s.run(f"SELECT FROM docs WHERE {condition}") == 0


def test_the_statistics_meet_only_the_pattern_that_was_judged(docs):
    docs.run(r"""
        UPDATE docs SET body = 'secret' WHERE pool < 20;
        CREATE FUNCTION changing() RETURNS text LANGUAGE plpgsql STABLE AS $$
        DECLARE
            calls int := current_setting('test.calls')::int - 1;
        BEGIN
            PERFORM set_config('test.calls', calls::text, false);
            RETURN CASE WHEN calls > 0 THEN '%secr%' ELSE '%secr\' END;
        END $$""")
    add_index(docs, "USING gin (body gin_trgm_ops)")
    s = session_of(docs, "most")
    for calls in range(1, 9):
        s.run(f"SET test.calls = {calls}")
        assert s.col("EXPLAIN SELECT FROM docs WHERE body LIKE changing()")
