"""With `search_indexes`, conditions that are not leakproof use indexes as they do unchecked."""

import pytest

from tests.support.measure import force_workers, plan_nodes, workers_launched
from tests.support.search import POOL, SEES, indexes_searched, protect_docs, rows_read, session_of

ROWS = 20_000
TABLE = f"""
    CREATE EXTENSION pg_trgm; CREATE EXTENSION citext;
    CREATE TYPE state AS ENUM ('open', 'done');
    CREATE TABLE docs (id int PRIMARY KEY, pool int, title text, body text, email citext,
        state state, price numeric, data jsonb, labels int[], during int4range, place point);
    INSERT INTO docs SELECT g, {POOL}, md5(g::text), 'plain words w' || g % 1999 || ' v' || g % 7,
        'U' || g || '@example.com', CASE g % 1013 WHEN 0 THEN 'open' ELSE 'done' END::state,
        g / 100.0, jsonb_build_object('n', g % 1999, 'all', true), ARRAY[g % 1999, 5000],
        int4range(g, g + 9), point(g, g % 100)
    FROM generate_series(1, {ROWS}) g;
    CREATE INDEX by_words ON docs USING gin (to_tsvector('english', body));
    CREATE INDEX by_trigrams ON docs USING gin (title gin_trgm_ops);
    CREATE INDEX by_prefix ON docs (body text_pattern_ops);
    CREATE INDEX by_upper ON docs (upper(title));
    CREATE INDEX by_email ON docs (email);
    CREATE INDEX by_state ON docs (state, body);
    CREATE INDEX by_price ON docs (price);
    CREATE INDEX by_data ON docs USING gin (data);
    CREATE INDEX by_labels ON docs USING gin (labels);
    CREATE INDEX by_during ON docs USING gist (during);
    CREATE INDEX by_place ON docs USING gist (place)"""
WORDS = "to_tsvector('english', body) @@"
CONDITIONS = {
    f"{WORDS} 'w77'": {"by_words"},
    f"{WORDS} websearch_to_tsquery('w77 or w78')": {"by_words"},
    "title ILIKE '%ABCD%'": {"by_trigrams"},
    "title ~ 'abcd'": {"by_trigrams"},
    "body LIKE 'plain words w77 %'": {"by_prefix"},
    "upper(title) = upper(md5('77'))": {"by_upper"},
    "email = 'u77@EXAMPLE.com'": {"by_email"},
    "email = ANY ('{u77@example.com, u3@example.com, u78@example.com}')": {"by_email"},
    "state = 'open'": {"by_state"},
    "'open' = state": {"by_state"},
    "price BETWEEN 0.1 AND 0.8": {"by_price"},
    "price > 199.5": {"by_price"},
    """data @> '{"n": 77}'""": {"by_data"},
    "data @? '$.n ? (@ == 77)'": {"by_data"},
    "labels && '{77, 78}'": {"by_labels"},
    "during @> 77": {"by_during"},
    "place <@ box '(0,0),(90,90)'": {"by_place"},
    "state = 'open' OR email = 'u77@example.com'": {"by_state", "by_email"},
    f"{WORDS} 'w77' OR id = 99": {"by_words", "docs_pkey"},
}


@pytest.fixture
def docs(db):
    db.run(TABLE)
    protect_docs(db)
    return db


def expected(db, user, condition):
    return db.col(f"SELECT id FROM docs WHERE ({condition}) AND {SEES[user]} ORDER BY id")


@pytest.mark.quick
def test_each_kind_of_condition_uses_its_index(docs):
    sessions = {user: session_of(docs, user) for user in SEES}
    for condition, indexes in CONDITIONS.items():
        query = f"SELECT id FROM docs WHERE {condition}"
        assert expected(docs, "most", condition), condition
        assert indexes_searched(sessions["most"], query) == indexes, condition
        assert rows_read(sessions["most"], query) < 200, condition
        for user, session in sessions.items():
            assert sorted(session.col(query)) == expected(docs, user, condition), (user, condition)


def test_without_the_argument_they_do_not_and_a_kept_plan_notices(docs):
    s = session_of(docs, "most")
    s.run("PREPARE find AS SELECT id FROM docs WHERE email = 'u77@example.com'")
    assert indexes_searched(s, "EXECUTE find") == {"by_email"}
    docs.run("SELECT rights.protect('docs', pool => 'pool')")
    assert "by_email" not in indexes_searched(s, "EXECUTE find")
    assert s.col("EXECUTE find") == [77]


def test_estimates_tell_a_rare_value_from_a_common_one(docs):
    s = session_of(docs, "most")
    for rare, common in [
        ("state = 'open'", "state = 'done'"),
        ("price < 0.5", "price > 0.5"),
        ("""data @> '{"n": 77}'""", """data @> '{"all": true}'"""),
        ("labels @> '{77}'", "labels @> '{5000}'"),
        ("during && '[1,50)'", "during && '[50,)'"),
        ("state = 'open' OR price < 0.5", "state = 'open' OR price > 0.5"),
    ]:
        few, many = (
            plan_nodes(s, f"SELECT title FROM docs WHERE {it}")[0]["Plan Rows"]
            for it in (rare, common)
        )
        assert few < 150 and many > ROWS / 3, (rare, few, many)


def test_a_user_who_sees_little_reads_only_their_own_rows(docs):
    s = session_of(docs, "few")
    for condition in ["state = 'done'", "price < 20", "labels @> '{5000}'", f"{WORDS} 'v3'"]:
        query = f"SELECT id FROM docs WHERE {condition}"
        assert 0 < rows_read(s, query) <= ROWS / 200, condition
        assert sorted(s.col(query)) == expected(docs, "few", condition)


def test_the_index_is_kept_where_it_spares_parsing_each_visible_row(docs):
    docs.run("UPDATE docs SET body = 'often' WHERE id % 3 = 0")
    docs.run("VACUUM ANALYZE docs")
    s = session_of(docs, "some")
    s.run("SET enable_seqscan = off")
    assert indexes_searched(s, f"SELECT id FROM docs WHERE {WORDS} 'often'") == {"by_words"}


def test_a_page_of_rare_rows_is_not_sought_in_the_order_of_another_index(docs):
    s = session_of(docs, "most")
    for condition in [
        "state = 'open'",
        "state = 'open' OR price < 0.01",
        "title ILIKE concat('%', 'abcd', '%')",
        "title ILIKE ANY ('{%abcd%, NULL}')",
    ]:
        query = f"SELECT title FROM docs WHERE {condition} ORDER BY id LIMIT 10"
        assert rows_read(s, query) < 200, condition


def test_one_generic_plan_serves_all_users(docs):
    s = session_of(docs, "few")
    s.run(f"""SET plan_cache_mode = force_generic_plan;
              PREPARE find (text) AS SELECT id FROM docs WHERE {WORDS} to_tsquery('english', $1)""")
    for user in ["few", "most", "some"]:
        s.run(f"SET pg_rights.username = '{user}'")
        assert sorted(s.col("EXECUTE find('w77')")) == expected(docs, user, f"{WORDS} 'w77'")
        assert rows_read(s, "EXECUTE find('w77')") < 200


def test_a_join_looks_each_row_up(docs):
    docs.run("""
        CREATE TABLE wanted AS SELECT ('u' || n || '@example.com')::citext AS email, n
        FROM unnest('{3, 77, 78}'::int[]) n; ANALYZE wanted""")
    s = session_of(docs, "most")
    for join, index in [
        ("JOIN docs USING (email)", "by_email"),
        ("JOIN docs ON labels @> ARRAY[n]", "by_labels"),
        ("LEFT JOIN docs ON price = n / 100.0", "by_price"),
        (", LATERAL (SELECT id FROM docs WHERE during @> n OFFSET 0) d", "by_during"),
    ]:
        query = f"SELECT n, id FROM wanted {join} ORDER BY 1, 2"
        assert indexes_searched(s, query) == {index}, join
        assert s.rows(query) == docs.rows(
            f"WITH docs AS (SELECT * FROM docs WHERE {SEES['most']}) {query}"
        )


def test_an_index_is_ordered_by_what_follows_an_enum(docs):
    s = session_of(docs, "most")
    for states, order in [("'done'", "ASC"), ("'done'", "DESC"), ("'open', 'done'", "DESC")]:
        query = (
            f"SELECT body FROM docs WHERE state IN ({states}) {{}} ORDER BY body {order} LIMIT 5"
        )
        assert s.col(query.format("")) == docs.col(query.format(f"AND {SEES['most']}"))
        assert rows_read(s, query.format("")) < 50 or "open" in states


def test_updates_and_deletes(docs):
    s = session_of(docs, "most")
    visible = expected(docs, "most", "labels @> '{1000}'")
    hidden = docs.col("SELECT id FROM docs WHERE labels @> '{1000}' AND pool < 20")
    assert visible and hidden
    for change in ["UPDATE docs SET price = -1", "DELETE FROM docs"]:
        assert indexes_searched(s, f"{change} WHERE labels @> '{{9999}}'") == {"by_labels"}
        assert sorted(s.col(f"{change} WHERE labels @> '{{1000}}' RETURNING id")) == visible
    assert docs.col("SELECT id FROM docs WHERE labels @> '{1000}' AND price > 0") == hidden


def test_a_cursor_scrolls_and_updates_its_row(docs):
    ids = expected(docs, "most", "price < 0.5")
    with docs.as_user("most") as s:
        s.run("DECLARE c SCROLL CURSOR FOR SELECT id FROM docs WHERE price < 0.5 ORDER BY price")
        assert s.col("FETCH 3 c") + s.col("FETCH BACKWARD 2 c") == [*ids[:3], ids[1], ids[0]]
        assert s.col("UPDATE docs SET title = '' WHERE CURRENT OF c RETURNING id") == ids[:1]


def test_workers_share_a_search(docs):
    s = session_of(docs, "most")
    force_workers(s)
    s.run("SET min_parallel_index_scan_size = 0; SET enable_seqscan = off")
    for condition in ["price < 90", f"{WORDS} 'v3'"]:
        query = f"SELECT id FROM docs WHERE {condition}"
        assert workers_launched(s, query) > 1
        assert sorted(s.col(query)) == expected(docs, "most", condition)


def test_a_sample_stays_a_sample(docs):
    query = "SELECT id FROM docs TABLESAMPLE BERNOULLI (0) WHERE state = 'open'"
    assert session_of(docs, "most").col(query) == []


def test_nearest_by_gist_is_exact(docs):
    for user, pools in SEES.items():
        query = "SELECT id FROM docs {} ORDER BY place <-> point '(5000.3, 50.1)' LIMIT 10"
        assert session_of(docs, user).col(query.format("")) == docs.col(
            query.format(f"WHERE {pools}")
        )


def test_partitions_and_a_child_table(db):
    db.run("""
        CREATE TABLE docs (id int PRIMARY KEY, pool int, price numeric) PARTITION BY RANGE (id);
        CREATE TABLE docs_a PARTITION OF docs FOR VALUES FROM (0) TO (10000);
        CREATE INDEX ON docs (price)""")
    protect_docs(db)
    db.run(f"""
        CREATE TABLE docs_b (price numeric, pool int, id int NOT NULL);
        ALTER TABLE docs ATTACH PARTITION docs_b DEFAULT;
        INSERT INTO docs SELECT g, {POOL}, g % 4999 FROM generate_series(1, {ROWS}) g;
        CREATE TABLE notes AS SELECT id AS doc, ARRAY[price] AS labels FROM docs;
        ALTER TABLE notes ADD FOREIGN KEY (doc) REFERENCES docs;
        CREATE INDEX by_labels ON notes USING gin (labels);
        SELECT rights.protect_child('notes', search_indexes => true); ANALYZE docs, notes""")
    s, ids = session_of(db, "most"), expected(db, "most", "price = 21")
    assert len(ids) == 2
    for query, indexes in [
        ("SELECT id FROM docs WHERE price = 21", {"docs_a_price_idx", "docs_b_price_idx"}),
        ("SELECT id FROM docs_a WHERE price = 21", {"docs_a_price_idx"}),
        ("SELECT doc FROM notes WHERE labels @> '{21}'", {"by_labels"}),
    ]:
        assert (indexes_searched(s, query), sorted(s.col(query))) == (indexes, ids)
