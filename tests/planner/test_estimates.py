"""Estimates follow what the user sees, also in joins, and each user gets a plan for their size."""

import pytest

from tests.support import tracker
from tests.support.harness import refused
from tests.support.measure import plan_nodes, workers_launched
from tests.support.tracker import COMMENTS_EACH, TASKS_EACH, tasks_of

WITH_PROJECTS = "projects p JOIN tasks t ON t.project = p.id"
WITH_COMMENTS = "tasks t JOIN comments c ON c.task = t.id"
REPORT = f"SELECT count(c.body) FROM {WITH_COMMENTS}"
# As if the tables were ten times as large.
LARGER = "SET min_parallel_table_scan_size = '64kB'; SET parallel_setup_cost = 100"


@pytest.fixture
def db(db):
    return tracker.load(db)


def top_node(session, query):
    return session.one(f"EXPLAIN (FORMAT JSON) {query}")[0]["Plan"]


@pytest.mark.parametrize("user", ["ann", "max"])
def test_estimates_are_close(db, user):
    sources = [
        "comments",
        WITH_PROJECTS,
        WITH_COMMENTS,
        f"{WITH_PROJECTS} JOIN comments c ON c.task = t.id",
        "tasks t LEFT JOIN comments c ON c.task = t.id",
        "tasks t WHERE EXISTS (SELECT FROM comments c WHERE c.task = t.id)",
        "tasks WHERE project = 1",
        "tasks WHERE project IN (1, 2)",
        "tasks FOR UPDATE",
        f"{WITH_COMMENTS} WHERE t.project = 1",
    ]
    with db.as_user(user) as s:
        for source in sources:
            query = f"SELECT 1 FROM {source}"
            assert 0.5 < top_node(s, query)["Plan Rows"] / len(s.col(query)) < 2, source


def test_a_join_on_other_columns_is_taken_to_be_independent(db):
    query = "SELECT 1 FROM tasks x JOIN tasks y USING (status)"
    with db.as_user("ann") as s:
        assert 0.5 < top_node(s, query)["Plan Rows"] / len(s.col(query)) < 2


def test_costs_follow_the_strategy(db):
    costs = {}
    for user in ("ann", "max"):
        with db.as_user(user) as s:
            costs[user] = top_node(s, "SELECT status FROM tasks")["Total Cost"]
    assert costs["ann"] < costs["max"] / 10


@pytest.mark.parametrize("first", ["ann", "max"])
@pytest.mark.parametrize("mode", ["auto", "force_generic_plan"])
def test_one_prepared_join_has_workers_only_for_who_sees_much(db, first, mode):
    # The library is not loaded yet when the first plan is begun.
    s = db.connect("app")
    s.run(f"{LARGER}; SET plan_cache_mode = {mode}; PREPARE report AS {REPORT}")
    for user in (first, *tracker.SEES, *tracker.SEES):
        s.run(f"SET pg_rights.username = {user}")
        assert s.one("EXECUTE report") == tasks_of(user) * COMMENTS_EACH
        has_gather = any("Workers Planned" in node for node in plan_nodes(s, "EXECUTE report"))
        assert has_gather == (workers_launched(s, "EXECUTE report") > 0) == (user == "max"), user


def test_users_who_take_turns_cause_no_more_planning(db):
    db.run("""
        CREATE FUNCTION planned() RETURNS int IMMUTABLE LANGUAGE plpgsql
        AS $$ BEGIN RAISE NOTICE 'planned'; RETURN 0; END $$""")
    s = db.connect("app")
    s.run(f"PREPARE report AS SELECT count(*) + planned() FROM {WITH_COMMENTS}")

    def times_planned(*users):
        s.notices.clear()
        for user in users:
            with s.as_user(user):
                assert s.one("EXECUTE report") == tasks_of(user) * COMMENTS_EACH
        return len(s.notices)

    assert times_planned("ann", "ben") == 1
    assert times_planned("max", "ann", "max", "ben", "max") == 1
    # A change to a table drops every plan.
    db.run("DROP INDEX by_status, by_time")
    assert times_planned("ann", "max", "ann", "max") == 2


def test_a_plan_for_another_user_needs_the_same_privileges(db):
    s = db.connect("app")
    s.run(f"PREPARE report AS {REPORT}")
    for user in ("ann", "max"):
        with s.as_user(user):
            s.run("EXECUTE report")
    db.run("REVOKE SELECT ON comments FROM app")
    with refused("42501"), s.as_user("max"):
        s.run("EXECUTE report")


def test_a_prepared_write_and_a_function_serve_each_user(db):
    db.run(
        f"CREATE FUNCTION total() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN ({REPORT}); END'"
    )
    s = db.connect("app")
    s.run("""PREPARE touch AS
        UPDATE tasks t SET at = at + 1 FROM projects p WHERE p.id = t.project AND t.id % 3 = 0""")
    for user in ("ann", "max", "nil", "ben"):
        with s.as_user(user):
            assert s.one("SELECT total()") == tasks_of(user) * COMMENTS_EACH
            assert s.run("EXECUTE touch") == tasks_of(user) // 3


@pytest.mark.parametrize("sixth", ["ann", "max"])
def test_a_statement_with_parameters_gets_its_generic_plan(db, sixth):
    s = db.connect("app")
    s.run(f"PREPARE report(int) AS {REPORT} WHERE t.status <> $1")
    s.run("PREPARE page(int) AS SELECT * FROM tasks WHERE project = $1 ORDER BY at DESC LIMIT 20")
    for user in (*["ann"] * 5, sixth, "ben", "max"):
        with s.as_user(user):
            assert s.one("EXECUTE report(9)") == tasks_of(user) * COMMENTS_EACH
            assert len(s.col(f"EXECUTE page({tracker.SEES[user][0]})")) == min(20, TASKS_EACH)
    generic = "SELECT generic_plans FROM pg_prepared_statements WHERE name IN ('report', 'page')"
    assert s.col(generic) == [3, 3]
