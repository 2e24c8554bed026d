"""Changes to followed tables that cannot be copied yet, such as a child before its parent.

Each must be copied as soon as what it was waiting for exists.
"""

import random

import pytest

from tests.support.harness import refused

pytestmark = pytest.mark.quick


@pytest.fixture
def office(db):
    db.run("""
        CREATE TABLE folders (id int PRIMARY KEY, parent int);
        CREATE TABLE people (id int PRIMARY KEY);
        CREATE TABLE seats (team int, person int);
        SELECT rights.follow_pools('folders', 'id', 'parent'), rights.follow_users('people', 'id');
        SELECT rights.follow_members('seats', 'team', 'person')""")
    return db


def parents(db):
    """Each pool's parent, with None for the top."""
    return dict(db.rows("SELECT name::int, nullif(substr(parent, 6), '/')::int FROM rights.pools"))


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        (["INSERT INTO folders VALUES (2, 1)", "INSERT INTO folders VALUES (1)"], {1: None, 2: 1}),
        (
            [
                "INSERT INTO folders VALUES (2, 1), (3, NULL)",
                "UPDATE folders SET id = 1 WHERE id = 3",
            ],
            {1: None, 2: 1},
        ),
        (
            [
                "INSERT INTO folders VALUES (2, 1)",
                "SELECT rights.create('pool:1')",
                "INSERT INTO people VALUES (1)",
            ],
            {1: None, 2: 1},
        ),
        (
            [
                "INSERT INTO folders VALUES (1, NULL), (2, 1), (3, 2), (4, 3)",
                "UPDATE folders SET parent = 4 WHERE id = 1",
                "UPDATE folders SET parent = NULL WHERE id = 3",
            ],
            {1: 4, 2: 1, 3: None, 4: 3},
        ),
        (
            [
                "INSERT INTO folders VALUES (1, NULL), (2, 1), (3, 1), (4, 2)",
                "DELETE FROM folders WHERE id < 3",
                "UPDATE folders SET id = 5 WHERE id = 4",
                "UPDATE folders SET parent = NULL WHERE id = 3",
                "DELETE FROM folders WHERE id = 5",
            ],
            {3: None},
        ),
        (
            [
                "INSERT INTO folders VALUES (2, 1)",
                "SAVEPOINT s; INSERT INTO folders VALUES (1); ROLLBACK TO s",
                "INSERT INTO folders VALUES (1)",
            ],
            {1: None, 2: 1},
        ),
    ],
    ids=["new parent", "new key", "made by hand", "cycle undone", "children gone", "savepoint"],
)
def test_a_step_does_not_wait_for_the_commit(office, statements, expected):
    with office.conn.transaction():
        for statement in statements:
            office.run(statement)
        assert parents(office) == expected


def test_a_parent_that_another_transaction_commits_counts(office):
    with office.conn.transaction():
        office.run("INSERT INTO folders VALUES (2, 1)")
        office.connect().run("INSERT INTO folders VALUES (1)")
        office.run("INSERT INTO folders VALUES (3)")
        assert parents(office) == {1: None, 2: 1, 3: None}


def test_a_membership_waits_for_both_of_its_ends(office):
    office.run(
        "CREATE TABLE teams (id int PRIMARY KEY); SELECT rights.follow_groups('teams', 'id')"
    )
    with office.conn.transaction():
        office.run("INSERT INTO seats VALUES (1, 1), (1, 2), (2, 1)")
        for table, key, members in [("teams", 1, 0), ("people", 1, 1), ("teams", 2, 2)]:
            office.run(f"INSERT INTO {table} VALUES ({key})")
            assert office.one("SELECT count(*) FROM rights.members") == members
        office.run("DELETE FROM seats WHERE person = 2")


@pytest.mark.parametrize("seed", range(3))
def test_a_tree_comes_and_goes_in_any_order(office, seed):
    generator = random.Random(seed)
    tree = {key: generator.choice([None, *range(max(1, key - 4), key)]) for key in range(1, 40)}
    with office.conn.transaction():
        made = set()
        for key in generator.sample(list(tree), len(tree)):
            office.run("INSERT INTO folders VALUES (%s, %s)", [key, tree[key]])
            made.add(key)
            assert parents(office) == {k: tree[k] if tree[k] in made else None for k in made}
        for key in generator.sample(list(tree), len(tree)):
            office.run("DELETE FROM folders WHERE id = %s", [key])
            made.remove(key)
            needed = set(made)
            for below in sorted(tree, reverse=True):
                if below in needed and tree[below]:
                    needed.add(tree[below])
            assert parents(office).keys() == needed


@pytest.mark.parametrize(
    "meddling",
    ["RESET ALL", "SET rights.follow_round = 1000000", "SET rights.follow_seen = 1000000"],
)
def test_no_setting_keeps_a_step_from_the_commit(office, meddling):
    waiting = f"INSERT INTO folders VALUES (2, 1); {meddling}"
    with refused("42704"):
        office.run(waiting)
    office.run(f"{waiting}; INSERT INTO folders VALUES (1)")
    assert parents(office) == {1: None, 2: 1}


def test_a_load_counts_equal_rows(office):
    office.run("""
        INSERT INTO people VALUES (1); SELECT rights.create('group:1');
        INSERT INTO seats VALUES (1, 1), (1, 1);
        SELECT rights.follow_members('seats', 'team', 'person')""")
    for members in (1, 0):
        office.run("DELETE FROM seats WHERE ctid = (SELECT max(ctid) FROM seats)")
        assert office.one("SELECT count(*) FROM rights.members") == members
