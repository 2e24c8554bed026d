"""Pools that follow a table whose tree is kept as paths."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.harness import refused
from tests.support.harness.cluster import wait_until

PAGES = """
    CREATE TABLE pages (id int PRIMARY KEY, path text);
    INSERT INTO pages VALUES (3, '/a/b/c'), (1, '/a'), (2, '/a/b'), (4, '/ab'), (5, '/a/x/y');
    SELECT rights.follow_pools('pages', 'id', path => 'path', separator => '/', checked => {})"""


def parents(db):
    return dict(db.rows("SELECT name::int, nullif(substr(parent, 6), '/')::int FROM rights.pools"))


def expected_parents(db, separator):
    paths = dict(db.rows("SELECT id, path FROM pages"))
    owners = {path + separator: key for key, path in paths.items() if path}

    def parent(path):
        above = (owners.get(path[:length]) for length in reversed(range(len(path))))
        return next((key for key in above if key is not None), None)

    return {key: parent(path + separator) if path else None for key, path in paths.items()}


@pytest.fixture
def site(db):
    db.run(PAGES.format("false"))
    return db


@pytest.mark.quick
def test_the_parent_has_the_longest_prefix_in_whole_steps(site):
    assert parents(site) == {1: None, 2: 1, 3: 2, 4: None, 5: 1}
    site.run("SELECT rights.follow_pools('pages', 'id', path => 'path')")
    assert parents(site) == {1: None, 2: 1, 3: 2, 4: 1, 5: 1}


@pytest.mark.parametrize(
    "change",
    [
        "INSERT INTO pages VALUES (6, '/a/x')",
        "INSERT INTO pages VALUES (8, '/n/é/o'), (7, '/n/é'), (6, '/n')",
        "INSERT INTO pages VALUES (6, NULL), (7, '')",
        "DELETE FROM pages WHERE id = 2",
        "DELETE FROM pages WHERE id < 4",
        "UPDATE pages SET path = '/ab' || path WHERE id <> 4",
        "UPDATE pages SET path = '/z' WHERE id = 2",
        "UPDATE pages SET path = NULL WHERE id = 1",
        "UPDATE pages SET path = CASE id WHEN 1 THEN '/a/b/c' ELSE '/a' END WHERE id IN (1, 3)",
        "UPDATE pages SET id = -id",
        "UPDATE pages SET id = -id, path = '/ab/q' WHERE id = 2",
        "TRUNCATE pages; INSERT INTO pages VALUES (2, '/a'), (1, '/a/b')",
    ],
)
def test_a_change_is_followed_by_the_end_of_its_statement(site, change):
    with site.conn.transaction():
        site.run(change)
        assert parents(site) == expected_parents(site, "/")


def test_a_path_may_end_in_the_separator(site):
    site.run("INSERT INTO pages VALUES (6, '/'), (7, '/a/x/')")
    assert parents(site) == {6: None, 1: 6, 4: 6, 2: 1, 3: 2, 7: 1, 5: 7}


def test_moving_a_subtree_moves_only_its_top(site):
    last = site.one("SELECT max(id) FROM rights.history")
    site.run("UPDATE pages SET path = '/ab' || path WHERE id <> 4")
    assert site.col("SELECT target FROM rights.history WHERE id > %s", [last]) == ["pool:1"]


def test_the_path_may_be_the_key(db):
    db.run("""
        CREATE TABLE folders (path text PRIMARY KEY);
        INSERT INTO folders VALUES ('a'), ('a.b'), ('a.b.c'), ('z');
        SELECT rights.follow_pools('folders', 'path', path => 'path', separator => '.');
        SELECT rights.grant('read', 'pool:a.b', 'everyone');
        UPDATE folders SET path = 'z' || substr(path, 2) WHERE path LIKE 'a.%'""")
    tree = dict(db.rows("SELECT name, parent FROM rights.pools"))
    assert tree == {"a": "pool:/", "z": "pool:/", "z.b": "pool:z", "z.b.c": "pool:z.b"}
    assert db.col("SELECT target FROM rights.entries") == ["pool:z.b"]


@pytest.mark.parametrize(
    ("statement", "sqlstate"),
    [
        ("INSERT INTO pages VALUES (6, '/a/b')", "23505"),
        ("INSERT INTO pages VALUES (6, '/a/b/')", "23505"),
        ("INSERT INTO pages VALUES (6, repeat('x', 2001))", "54000"),
        ("SELECT rights.follow_pools('pages', 'id', parent => 'path', path => 'path')", "22023"),
        ("SELECT rights.follow_pools('pages', 'id', separator => '/')", "22023"),
        ("SELECT rights.follow_pools('pages', 'id', path => 'id')", "22023"),
        ("SELECT rights.follow_pools('pages', 'id', path => 'missing')", "42703"),
    ],
)
def test_bad_input_changes_nothing(site, statement, sqlstate):
    with refused(sqlstate):
        site.run(statement)
    assert parents(site) == expected_parents(site, "/")


def test_two_rows_may_have_one_path_until_the_commit(site):
    with site.conn.transaction():
        site.run("UPDATE pages SET path = '/a' WHERE id = 4")
        site.run("UPDATE pages SET path = '/ab' WHERE id = 1")
        assert parents(site) == {1: None, 2: 4, 3: 2, 4: None, 5: 4}


def test_a_row_waits_for_a_parent_that_another_transaction_inserts(site):
    first, second = site.connect(), site.connect()
    first.run("BEGIN; INSERT INTO pages VALUES (6, '/a/n')")
    blocked = f"SELECT pg_blocking_pids({second.conn.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor() as pool:
        running = pool.submit(second.run, "INSERT INTO pages VALUES (7, '/a/n/m')")
        try:
            wait_until(lambda: site.one(blocked), "the second insert to wait")
        finally:
            first.run("COMMIT")
        running.result()
    assert parents(site)[7] == 6


def test_a_snapshot_that_misses_a_path_cannot_change_any(site):
    late = site.connect()
    late.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    site.run("INSERT INTO pages VALUES (6, '/a/n')")
    with refused("40001"):
        late.run("INSERT INTO pages VALUES (7, '/a/n/m')")


def test_a_path_may_be_an_ltree(db):
    if not db.one("SELECT count(*) FROM pg_available_extensions WHERE name = 'ltree'"):
        pytest.skip("this PostgreSQL has no ltree")
    db.run("""
        CREATE EXTENSION ltree; CREATE TABLE pages (id int PRIMARY KEY, path ltree);
        SELECT rights.follow_pools('pages', 'id', path => 'path', separator => '.');
        INSERT INTO pages VALUES (2, 'a.b'), (1, 'a'), (3, 'ab')""")
    assert parents(db) == {1: None, 2: 1, 3: None}


def test_paths_survive_a_rename_and_a_dump(site, make_db):
    site.run("ALTER TABLE pages RENAME path TO place")
    copy = make_db(extension=False)
    copy.psql(site.cluster.run("pg_dump", dbname=site.name).stdout)
    copy.run("INSERT INTO pages VALUES (6, '/a/x')")
    assert parents(copy) == {1: None, 2: 1, 3: 2, 4: None, 5: 6, 6: 1}


@pytest.mark.parametrize(
    ("change", "is_allowed"),
    [
        ("INSERT INTO pages VALUES (7, '/a/b/n/m'), (6, '/a/b/n')", True),
        ("INSERT INTO pages VALUES (6, '/a/n')", False),
        ("INSERT INTO pages VALUES (6, '/n')", False),
        ("INSERT INTO pages VALUES (6, NULL)", False),
        ("DELETE FROM pages WHERE id IN (2, 3)", True),
        ("DELETE FROM pages WHERE id = 2", False),
        ("UPDATE pages SET path = '/a/b/y' WHERE id = 5", False),
        ("UPDATE pages SET path = '/a/x' WHERE id = 2", False),
        ("UPDATE pages SET path = '/a/x/y/c' WHERE id = 3", False),
        ("UPDATE pages SET path = replace(path, '/a/', '/a/0')", True),
    ],
)
def test_checked_paths_take_the_rights_for_each_pool_that_moves(db, change, is_allowed):
    db.run(PAGES.format("true"))
    db.run("""SELECT rights.create('user:lea');
              SELECT rights.grant('bag_create, bag_acl, bag_delete', 'pool:2', 'user:lea')""")
    if is_allowed:
        with db.as_user("lea") as s:
            s.run(change)
    else:
        with refused("42501"), db.as_user("lea") as s:
            s.run(change)
    assert parents(db) == expected_parents(db, "/")


@pytest.mark.parametrize("separator", ["", "/"])
@pytest.mark.parametrize("checked", [False, True])
def test_random_changes_keep_the_tree(db, separator, checked):
    db.run("""CREATE TABLE pages (id int PRIMARY KEY, path text);
              SELECT rights.create('user:ada');
              SELECT rights.grant('system.root', 'system', 'user:ada')""")
    follow = (
        "SELECT rights.follow_pools('pages', 'id', path => 'path', separator => %s, checked => %s)"
    )
    db.run(follow, [separator, checked])
    chance = random.Random(1)
    paths = sorted(
        {separator.join(chance.choices("abé", k=chance.randint(1, 4))) for _ in range(60)}
    )
    for _ in range(30):
        # One statement inserts, deletes and changes rows, so that the table ends up as `wanted`.
        keys = chance.sample(range(14), 10)
        wanted = [keys, chance.sample(paths, len(keys))]
        with db.as_user("ada") as s:
            s.run(
                """WITH gone AS (DELETE FROM pages WHERE id <> ALL (%s::int[]))
                   INSERT INTO pages SELECT * FROM unnest(%s::int[], %s::text[])
                   ON CONFLICT (id) DO UPDATE SET path = excluded.path""",
                [keys, *wanted],
            )
        assert parents(db) == expected_parents(db, separator)
