"""Scans of a table whose rights come from user columns and tag columns."""

import pytest

from tests.support.answers import seen
from tests.support.measure import force_workers, pages_touched, plan_nodes

ROWS = 20_000
COUNT = "SELECT count(*) FROM tasks"

# Each of 1,000 users is assigned 20 tasks, and watches 20 others.
SETUP = f"""
    CREATE TABLE tasks (id int PRIMARY KEY, assignee int, watchers int[], title text);
    INSERT INTO tasks
    SELECT id, id % 1000, ARRAY[(id + 1) % 1000], repeat('x', 200)
    FROM generate_series(1, {ROWS}) id;
    CREATE TABLE steps AS SELECT id, id AS task FROM tasks;
    ALTER TABLE steps ADD FOREIGN KEY (task) REFERENCES tasks;
    CREATE INDEX by_assignee ON tasks (assignee); CREATE INDEX ON steps (task);
    CREATE INDEX by_watchers ON tasks USING gin (watchers);
    SELECT rights.create('user:7');
    SELECT rights.protect('tasks', user_columns => '{{"assignee": "write", "watchers": "read"}}');
    SELECT rights.protect_child('steps')"""


@pytest.fixture
def db(db):
    db.run(SETUP)
    db.run("VACUUM ANALYZE tasks, steps")
    return db


def indexes_used(session, query):
    return {node["Index Name"] for node in plan_nodes(session, query) if "Index Name" in node}


def test_user_columns_are_served_by_their_indexes(db):
    assert len(seen(db, "7", "tasks")) == 40
    with db.as_user("7") as s:
        query = "SELECT count(title) FROM tasks"
        assert indexes_used(s, query) >= {"by_assignee", "by_watchers"}
        assert pages_touched(s, query) < 100
        force_workers(s)
        assert s.one(query) == 40


def test_a_count_reads_only_the_index_of_a_user_column(db):
    db.run("UPDATE tasks SET assignee = 7 WHERE id % 2 = 0")
    db.run("VACUUM ANALYZE tasks")
    with db.as_user("7") as s:
        assert s.one(COUNT) == ROWS // 2 + 20
        assert pages_touched(s, COUNT) < 150


def test_the_parents_of_a_child_table_are_found_through_a_gin_index(db):
    db.run("UPDATE tasks SET title = 'moved' WHERE id = 6; DELETE FROM steps WHERE id = 1006")
    db.run("DELETE FROM tasks WHERE id = 1006")
    assert len(seen(db, "7", "steps")) == 39
    with db.as_user("7") as s:
        assert pages_touched(s, "SELECT count(id) FROM steps") < 300


def test_a_bitmap_that_outgrows_its_memory_misses_no_parent(db):
    db.run("""
        CREATE TABLE wide (id int PRIMARY KEY, readers int[], filler char(1000) DEFAULT '')
        WITH (fillfactor = 10, autovacuum_enabled = off);
        INSERT INTO wide SELECT id, ARRAY[7 * sign(id % 10)] FROM generate_series(1, 3000) id;
        CREATE INDEX ON wide USING gin (readers);
        CREATE TABLE parts AS SELECT id, id AS whole FROM wide;
        SELECT rights.protect('wide', user_columns => '{"readers": "read"}');
        SELECT rights.protect_child('parts', parent => 'whole', parent_table => 'wide');
        SET work_mem = '64kB'""")
    assert len(seen(db, "7", "parts")) == 2700


@pytest.mark.parametrize(
    ("column", "tag"),
    [
        ("boolean GENERATED ALWAYS AS (id % 500 = 0) STORED", "tasks.c"),
        ("int GENERATED ALWAYS AS (id % 500) STORED", "tasks.c=0"),
    ],
)
def test_the_acl_of_a_columns_tag_is_served_by_an_index(db, column, tag):
    db.run(f"""
        ALTER TABLE tasks ADD c {column}; CREATE INDEX by_c ON tasks (c);
        SELECT rights.protect('tasks', tag_columns => '{{c}}'), rights.create('tag:{tag}');
        SELECT rights.grant('read', 'tag:{tag}', 'user:7')""")
    db.run("VACUUM ANALYZE tasks")
    assert len(seen(db, "7", "tasks")) == len(seen(db, "7", "steps")) == 40
    with db.as_user("7") as s:
        assert pages_touched(s, "SELECT count(title) FROM tasks") < 100
        assert pages_touched(s, COUNT) < 20


def test_a_flag_that_most_rows_have_is_read_in_the_tables_order(db):
    db.run("""
        ALTER TABLE tasks ADD live boolean DEFAULT true, ADD gone date;
        UPDATE tasks SET live = id > 10, gone = now() WHERE id <= 20;
        CREATE INDEX by_live ON tasks (live);
        SELECT rights.protect('tasks', tag_columns => '{live,gone}');
        SELECT rights.create('tag:tasks.live'), rights.create('tag:tasks.gone');
        SELECT rights.grant('read', 'tag:tasks.live', 'user:7',
                            tagfilter => '{"not": ["tasks.gone"]}');
        ANALYZE tasks""")
    with db.as_user("7") as s:
        query = "SELECT count(title) FROM tasks"
        assert indexes_used(s, query) == set()
        force_workers(s)
        assert s.one(query) == ROWS - 20
