"""Scans in which one column decides: hidden pools are not read, and visible ones not checked."""

import pytest

from tests.support import tracker
from tests.support.measure import plan_nodes
from tests.support.tracker import PROJECTS, SEES, TASKS, TASKS_EACH, tasks_of

TOP_THREE = """
    SELECT t.id FROM numbers n,
    LATERAL (SELECT id FROM tasks WHERE project = n.id ORDER BY at DESC LIMIT 3) t"""
JOINED = "SELECT t.id FROM numbers n JOIN tasks t ON t.project = n.id"
NESTED_LOOPS = "SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off"


@pytest.fixture
def db(db):
    return tracker.load(db)


def scans(session, query):
    """The nodes that read `tasks` for the custom scan, or in its place."""
    nodes = plan_nodes(session, query)
    return [
        it
        for it in nodes
        if it.get("Relation Name") == "tasks" and it["Node Type"] != "Custom Scan"
    ]


def rows_read(session, query):
    return sum(
        (it["Actual Rows"] + it.get("Rows Removed by Filter", 0)) * it["Actual Loops"]
        for it in scans(session, query)
    )


def top_three(user):
    return sorted(project + PROJECTS * nth for project in SEES[user] for nth in range(3))


@pytest.mark.parametrize("user", SEES)
def test_a_lateral_join_reads_only_what_it_returns(db, user):
    with db.as_user(user) as s:
        assert sorted(s.col(TOP_THREE)) == top_three(user)
        assert rows_read(s, TOP_THREE) == len(top_three(user))


def test_a_nested_loop_reads_no_hidden_pool(db):
    query = f"{JOINED} WHERE n.id IN (1, {PROJECTS - 1}, {PROJECTS - 2})"
    with db.as_user("max") as s:
        s.run(NESTED_LOOPS)
        assert len(s.col(query)) == rows_read(s, query) == TASKS_EACH


@pytest.mark.parametrize("mode", ["force_custom_plan", "force_generic_plan"])
def test_a_parameter_that_names_a_hidden_pool_reads_nothing(db, mode):
    db.run(f"SET plan_cache_mode = {mode}")
    with db.as_user("ann") as s:
        s.run("PREPARE page(bigint) AS SELECT id FROM tasks WHERE project = $1 ORDER BY at LIMIT 5")
        for project, rows in [(1, 5), (100, 0), ("NULL", 0), (2**32 + 1, 0), (2, 5)]:
            assert len(s.col(f"EXECUTE page({project})")) == rows
            assert rows_read(s, f"EXECUTE page({project})") == rows


def test_a_row_in_a_hidden_pool_is_still_found_by_its_other_columns(db):
    owned, shared = TASKS - 1, TASKS - 2
    db.run(f"""
        SELECT rights.protect('tasks', pool => 'project', owner => 'owner');
        UPDATE tasks SET owner = 'ann' WHERE id IN (1, {owned});
        SELECT rights.grant('read', 'tasks:{shared}', 'user:ann'); ANALYZE tasks""")
    with db.as_user("ann") as s:
        assert sorted(s.col(TOP_THREE)) == [*top_three("ann"), shared, owned]
        assert rows_read(s, TOP_THREE) < TASKS / 20
        assert s.col(f"SELECT id FROM tasks WHERE project = {owned % PROJECTS}") == [owned]
        assert s.one("SELECT count(status) FROM tasks") == tasks_of("ann") + 2


def test_a_count_by_status_reads_only_an_index(db):
    for condition in ("true", "project = 1"):
        query = f"SELECT status, count(*) FROM tasks WHERE {condition} GROUP BY 1"
        with db.as_user("ann") as s:
            [scan] = scans(s, query)
        assert (scan["Node Type"], scan["Index Name"]) == ("Index Only Scan", "by_status")


def test_the_index_serves_the_querys_own_conditions_too(db):
    query = "SELECT * FROM tasks WHERE status = 3"
    with db.as_user("ann") as s:
        assert rows_read(s, query) == len(s.col(query)) > 0


@pytest.mark.parametrize("has_index_in_order", [False, True])
@pytest.mark.parametrize("order", ["at", "at DESC"])
def test_the_newest_of_all_pools_are_among_the_newest_of_each(db, order, has_index_in_order):
    if has_index_in_order:
        db.run("CREATE INDEX ON tasks (at)")
    for condition, limit in [("true", "5"), ("true", "3 OFFSET 2"), ("id % 400 < 2", "5")]:
        query = f"SELECT id FROM tasks WHERE {condition} AND {{}} ORDER BY {order} LIMIT {limit}"
        with db.as_user("ann") as s:
            found, read = s.col(query.format("true")), rows_read(s, query.format("true"))
        assert found == db.col(query.format("project < 3"))
        if condition == "true":
            assert read == 5 * len(SEES["ann"])


@pytest.mark.parametrize("order", ["at", "at DESC"])
def test_a_list_of_values_for_a_later_column_keeps_the_order_within_a_pool(db, order):
    db.run("DROP INDEX by_time, by_status; CREATE INDEX ON tasks (project, at, status)")
    query = f"SELECT id FROM tasks WHERE status IN (1, 2, 3) AND {{}} ORDER BY {order} LIMIT 5"
    with db.as_user("ann") as s:
        found, read = s.col(query.format("true")), rows_read(s, query.format("true"))
    assert found == db.col(query.format("project < 3"))
    assert read < TASKS_EACH


def test_no_function_of_the_query_meets_a_hidden_row(db):
    db.run("""
        CREATE FUNCTION tells(project int) RETURNS boolean LANGUAGE plpgsql COST 0.0001
        AS $$ BEGIN RAISE NOTICE '%', project; RETURN true; END $$;
        CREATE INDEX ON tasks (at)""")
    with db.as_user("ann") as s:
        s.notices.clear()
        for rest in ("", "AND project = 1", "AND project = 100", "AND project = 1 ORDER BY id"):
            s.run(f"SELECT id FROM tasks WHERE tells(project) {rest} LIMIT 1000")
        assert {int(notice.message) for notice in s.notices} == set(SEES["ann"])


def test_a_function_cannot_show_one_pool_and_read_another(db):
    db.run("""
        CREATE SEQUENCE calls MINVALUE -9; GRANT ALL ON calls TO app;
        CREATE FUNCTION fickle() RETURNS int STABLE LANGUAGE plpgsql
        AS $$ BEGIN RETURN CASE WHEN nextval('calls') <= 0 THEN 1 ELSE 100 END; END $$""")
    with db.as_user("ann") as s:
        s.run("PREPARE mine AS SELECT project FROM tasks WHERE project = fickle(); EXECUTE mine")
        found = set()
        for visible_calls in range(5):
            s.run(f"SELECT setval('calls', {-visible_calls})")
            found |= set(s.col("EXECUTE mine"))
        assert found == {1}


@pytest.mark.parametrize("columns", ["status", "owner"])
def test_a_loop_that_changes_the_user_gets_no_more_of_the_first_users_rows(db, columns):
    db.run(f"""
        CREATE FUNCTION read_on(next_user text) RETURNS int LANGUAGE plpgsql AS $$
        DECLARE
            total int := 0; task record;
        BEGIN
            FOR task IN SELECT {columns} FROM tasks LOOP
                total := total + 1;
                PERFORM rights.act_as(next_user);
            END LOOP;
            RETURN total;
        END $$""")
    with db.as_user("ann") as s:
        assert s.one("SELECT read_on('ann')") == tasks_of("ann")
        # PL/pgSQL fetches ten rows before the loop begins.
        assert s.one("SELECT read_on('nil')") == 10


@pytest.mark.parametrize("vacuum", ["VACUUM tasks", "SELECT"])
@pytest.mark.parametrize("condition", ["true", "project = 1"])
def test_a_loop_that_changes_the_user_goes_on_with_the_rows_of_both(db, condition, vacuum):
    """The scan reads only an index. Updates have moved its rows within their pages."""
    db.run("""
        SELECT rights.create('user:bob'), rights.grant('read', 'pool:1', 'user:bob');
        ALTER TABLE tasks SET (fillfactor = 50);
        CREATE FUNCTION read_on(query text) RETURNS SETOF bigint LANGUAGE plpgsql AS $$
        DECLARE
            task record;
        BEGIN
            FOR task IN EXECUTE query LOOP
                RETURN NEXT task.project;
                PERFORM rights.act_as('bob');
            END LOOP;
        END $$""")
    for step in ("VACUUM FULL tasks", "VACUUM tasks", "UPDATE tasks SET id = id WHERE project = 1"):
        db.run(step)
    db.run(vacuum)
    query = f"SELECT project FROM tasks WHERE {condition}"
    with db.as_user("ann") as s:
        assert "Index Only Scan" in [
            it["Node Type"] for it in scans(s, query) if it["Actual Loops"]
        ]
        projects = s.col("SELECT read_on(%s)", [query])
    assert projects.count(1) == TASKS_EACH
    assert set(projects[10:]) == {1}


def test_text_that_only_compares_as_equal_is_another_pool(db):
    if not db.one("SELECT count(*) FROM pg_collation WHERE collprovider = 'i'"):
        pytest.skip("needs ICU")
    db.run("""
        CREATE COLLATION any_case
            (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TABLE notes (id int PRIMARY KEY, pool text);
        INSERT INTO notes SELECT i, (ARRAY['a', 'A'])[i % 50] FROM generate_series(1, 10000) i;
        CREATE INDEX ON notes (pool COLLATE any_case);
        SELECT rights.protect('notes', pool => 'pool'), rights.create('pool:a');
        SELECT rights.grant('read', 'pool:a', 'user:ann'); ANALYZE notes""")
    with db.as_user("ann") as s:
        for condition in ("true", "pool = 'a' COLLATE any_case", "pool = 'A' COLLATE any_case"):
            assert s.col(f"SELECT pool FROM notes WHERE {condition}") == ["a"] * 200, condition
