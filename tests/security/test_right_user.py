"""Materialized views and upserts are checked as the correct user, and reveal no hidden row."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.harness import refused
from tests.support.harness.cluster import wait_until


@pytest.fixture
def db(db):
    db.role("analyst")
    db.run("""
        CREATE TABLE docs (id int PRIMARY KEY, owner text, title text);
        INSERT INTO docs VALUES (1, 'analyst', 'figures'), (2, 'ann', 'only for Ann');
        SELECT rights.protect('docs', owner => 'owner');
        SELECT rights.create(u) FROM unnest('{user:analyst,user:ann,user:ben}'::text[]) u;
        SELECT rights.grant('create', 'objecttype:docs', 'user:ben');
        GRANT SELECT ON docs TO analyst;
        GRANT CREATE ON SCHEMA public TO analyst, app;
        CREATE FUNCTION readable() RETURNS SETOF int LANGUAGE sql STABLE SECURITY DEFINER
        PARALLEL SAFE AS $$ SELECT id FROM public.docs WHERE public.has_right('read', docs) $$;
        CREATE FUNCTION while_planning() RETURNS int[] LANGUAGE plpgsql IMMUTABLE
        AS 'BEGIN RETURN ARRAY(SELECT public.readable()); END';
        CREATE FUNCTION refresh() RETURNS void LANGUAGE plpgsql SECURITY DEFINER
        AS 'BEGIN REFRESH MATERIALIZED VIEW report; END'""")
    return db


REFRESHES = [
    "REFRESH MATERIALIZED VIEW report",
    "REFRESH MATERIALIZED VIEW CONCURRENTLY report",
    "SELECT rights.act_as('ann'); REFRESH MATERIALIZED VIEW report",
    "SET LOCAL ROLE app; SELECT rights.act_as('ann'); SELECT refresh()",
    "SET LOCAL ROLE analyst; REFRESH MATERIALIZED VIEW report",
    """SET LOCAL parallel_setup_cost = 0; SET LOCAL parallel_tuple_cost = 0;
       SET LOCAL min_parallel_table_scan_size = 0; SET LOCAL parallel_leader_participation = off;
       SELECT rights.act_as('ann'); REFRESH MATERIALIZED VIEW report""",
]


@pytest.mark.parametrize(
    "query",
    ["SELECT id FROM docs", "SELECT readable() AS id", "SELECT unnest(while_planning()) AS id"],
)
def test_a_materialized_view_asks_as_its_owner_whoever_refreshes_it(db, query):
    db.connect("analyst").run(f"""
        CREATE MATERIALIZED VIEW report AS {query}; CREATE UNIQUE INDEX ON report (id)""")
    for refresh in REFRESHES:
        session = db.connect()
        session.run(refresh)
        assert db.col("TABLE report") == [1], refresh
        assert session.one("SELECT rights.whoami()") is None


def test_a_refresh_within_another_asks_as_its_own_views_owner(db):
    db.connect("analyst").run("CREATE MATERIALIZED VIEW report AS SELECT unnest(while_planning())")
    db.run(f"GRANT CREATE ON SCHEMA public TO {db.role('ann')}")
    db.run(
        "CREATE OR REPLACE FUNCTION refresh() RETURNS void LANGUAGE sql SECURITY DEFINER"
        " AS 'REFRESH MATERIALIZED VIEW public.report'"
    )
    db.connect("ann").run("""CREATE MATERIALIZED VIEW outer_report AS
                             SELECT refresh()::text, ARRAY(SELECT readable()) AS ids""")
    assert (db.col("TABLE report"), db.one("SELECT ids FROM outer_report")) == ([1], [2])


def test_a_gateways_materialized_view_asks_as_the_named_user(db):
    db.connect("app").run("CREATE MATERIALIZED VIEW report AS SELECT id FROM docs")
    db.run("SELECT rights.act_as('ann'); REFRESH MATERIALIZED VIEW report")
    assert db.col("TABLE report") == [2]
    db.connect("analyst").run("SELECT refresh()")
    assert db.col("TABLE report") == []


UPSERT = "INSERT INTO docs VALUES ({}, 'ben', '7') ON CONFLICT (id) DO UPDATE SET title = {}"


@pytest.mark.parametrize(
    "rest",
    [
        "'x' WHERE docs.title::int > 0",
        "'x' WHERE docs.title = 'a wrong guess'",
        "'x' WHERE (SELECT docs.title::int) > 0",
        "docs.title::int",
    ],
)
def test_an_upsert_tells_nothing_of_a_hidden_row(db, rest):
    with refused("42501") as error, db.as_user("ben") as s:
        s.run(UPSERT.format(2, rest))
    assert "Ann" not in error.message + error.detail


def test_an_upsert_heeds_a_restrictive_policy_first_too(db):
    db.run("""
        SELECT rights.grant('write', 'docs:2', 'user:ben');
        CREATE POLICY hide ON docs AS RESTRICTIVE FOR SELECT USING (title !~ 'Ann')""")
    with refused("42501"), db.as_user("ben") as s:
        s.run(UPSERT.format(2, "'x' WHERE docs.title::int > 0"))


def test_an_upserts_condition_still_decides_on_a_row_that_can_be_read(db):
    with db.as_user("ben") as s:
        s.run("INSERT INTO docs VALUES (3, 'ben', '1')")
        assert s.run(UPSERT.format(3, "'2' WHERE docs.title::int > 1")) == 0
        assert s.run(UPSERT.format(3, "'2' WHERE docs.title::int = 1")) == 1


def upsert_behind(db, change, upsert):
    """Ben's upsert waits for a change, and so meets a row that is newer than its snapshot."""
    writer, ben = db.connect(), db.connect("app")
    writer.run(f"BEGIN; {change}")
    ben.run("SET pg_rights.username = ben")
    blocked = f"SELECT pg_blocking_pids({ben.conn.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor() as pool:
        running = pool.submit(ben.rows, upsert)
        wait_until(lambda: running.done() or db.one(blocked), "the upsert to wait")
        writer.run("COMMIT")
        return running.result()


@pytest.mark.parametrize("rest", ["docs.title", "'x' WHERE docs.title::int > 0"])
@pytest.mark.parametrize("target", ["(id)", "(slug)"])
def test_an_upsert_does_not_judge_a_new_row_by_a_deleted_ones_entries(db, target, rest):
    db.run(
        "ALTER TABLE docs ADD slug text UNIQUE; SELECT rights.grant('write', 'docs:2', 'user:ben')"
    )
    change = "DELETE FROM docs WHERE id = 2; INSERT INTO docs VALUES (2, 'ann', 'secret', 's')"
    key = 2 if target == "(id)" else 9
    with refused("40001"):
        upsert_behind(
            db,
            change,
            f"""INSERT INTO docs VALUES ({key}, 'ben', '7', 's')
            ON CONFLICT {target} DO UPDATE SET title = {rest} RETURNING title""",
        )


def test_an_upsert_updates_a_newer_row_that_the_user_may_write(db):
    change = "INSERT INTO docs VALUES (3, 'ben', '1'); SELECT rights.create('tag:other')"
    assert upsert_behind(db, change, UPSERT.format(3, "'2' RETURNING title")) == [("2",)]


def test_an_upsert_does_not_take_a_newer_row_for_its_own(db):
    db.run("""
        CREATE TABLE pages (id int PRIMARY KEY, title text);
        SELECT rights.protect('pages', model => 'levels');
        SELECT rights.grant('create', 'objecttype:pages', 'user:ben')""")
    with refused("42501"):
        upsert_behind(
            db,
            "INSERT INTO pages VALUES (1, 'secret')",
            """INSERT INTO pages VALUES (1, '7')
            ON CONFLICT (id) DO UPDATE SET title = 'x' WHERE pages.title::int > 0""",
        )
