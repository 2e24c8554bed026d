"""Prefixes, which keep the keys of two followed tables apart, and the view of followed tables."""

import pytest

from tests.support.harness import refused

SCHEMA = """
    CREATE TABLE staff (id int PRIMARY KEY, name text);
    CREATE TABLE customers (id int PRIMARY KEY);
    CREATE TABLE orgs (id int PRIMARY KEY);
    CREATE TABLE seats (org int REFERENCES orgs, who int REFERENCES staff ON UPDATE CASCADE);
    CREATE TABLE projects (id int PRIMARY KEY, org int REFERENCES orgs);
    CREATE TABLE folders (id int PRIMARY KEY, parent int);
    INSERT INTO staff VALUES (1); INSERT INTO customers VALUES (1); INSERT INTO orgs VALUES (1);
    INSERT INTO seats VALUES (1, 1); INSERT INTO projects VALUES (1, 1);
    INSERT INTO folders VALUES (2, 1), (1, NULL);

    SELECT rights.follow_users('staff', 'id', 'name', prefixes => '{"id": "staff/"}');
    SELECT rights.follow_users('customers', 'id');
    SELECT rights.follow_groups('orgs', 'id', prefixes => '{"id": "team/"}');
    SELECT rights.follow_pools('orgs', 'id', prefixes => '{"id": "org/"}');
    SELECT rights.follow_members('seats', 'org', 'who');
    SELECT rights.follow_pools('projects', 'id', 'org', prefixes => '{"id": "project/"}');
    SELECT rights.follow_pools('folders', 'id', 'parent', prefixes => '{"id": "folder/"}')"""


@pytest.fixture
def shop(db):
    db.run(SCHEMA)
    return db


def members(db):
    return db.rows("SELECT container, member FROM rights.members")


@pytest.mark.quick
def test_tables_with_the_same_ids_are_kept_apart(shop):
    assert shop.col("SELECT name FROM rights.users ORDER BY 1") == ["1", "staff/1"]
    assert members(shop) == [("group:team/1", "user:staff/1")]
    assert dict(shop.rows("SELECT name, parent FROM rights.pools")) == {
        "org/1": "pool:/",
        "project/1": "pool:org/1",
        "folder/1": "pool:/",
        "folder/2": "pool:folder/1",
    }


def test_changes_keep_the_prefix_after_a_rename_and_a_dump(shop, make_db):
    shop.run("ALTER TABLE staff RENAME id TO number")
    copy = make_db(extension=False)
    copy.psql(shop.cluster.run("pg_dump", dbname=shop.name).stdout)
    copy.run("UPDATE staff SET number = 2; DELETE FROM customers")
    assert copy.col("SELECT name FROM rights.users") == ["staff/2"]
    assert members(copy) == [("group:team/1", "user:staff/2")]


@pytest.mark.parametrize("prefix", ["é'\"%s/", "\\000", "\\\\000{", "\x01,"])
def test_a_prefix_may_be_any_text(db, prefix):
    db.run("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1)")
    follow = "SELECT rights.follow_users('t', 'id', prefixes => jsonb_build_object('id', %s::text))"
    db.run(follow, [prefix])
    db.run("INSERT INTO t VALUES (2)")
    assert db.col("SELECT name FROM rights.users ORDER BY 1") == [f"{prefix}1", f"{prefix}2"]


def test_a_foreign_key_gives_its_prefix_through_another_table(shop):
    shop.run("""
        CREATE TABLE badges (org int, who int REFERENCES staff, PRIMARY KEY (who, org));
        CREATE TABLE shifts (org int REFERENCES orgs, who int,
                             FOREIGN KEY (org, who) REFERENCES badges (org, who));
        TRUNCATE seats; SELECT rights.follow_members('shifts', 'org', 'who');
        INSERT INTO badges VALUES (1, 1); INSERT INTO shifts VALUES (1, 1)""")
    assert members(shop) == [("group:team/1", "user:staff/1")]


def test_a_collision_hints_at_a_prefix(shop):
    shop.run("CREATE TABLE guests AS TABLE customers; ALTER TABLE guests ADD PRIMARY KEY (id)")
    with refused("42710") as error:
        shop.run("SELECT rights.follow_users('guests', 'id')")
    assert """prefixes => '{"id": "guests/"}'""" in error.hint


@pytest.mark.parametrize(
    ("prefixes", "sqlstate"),
    [
        ('["staff/"]', "22023"),
        ('{"id": 1}', "22023"),
        ('{"id": null}', "22023"),
        ('{"id": "staff/", "name": "x"}', "22023"),
        ('{"missing": "x"}', "42703"),
        ('{"id": "other/"}', "42710"),
        (None, "42710"),
    ],
)
def test_bad_or_changed_prefixes_change_nothing(shop, prefixes, sqlstate):
    with refused(sqlstate):
        shop.run("SELECT rights.follow_users('staff', 'id', 'name', %s::jsonb)", [prefixes])
    assert members(shop) == [("group:team/1", "user:staff/1")]


def test_memberships_are_loaded_again_with_another_prefix(shop):
    shop.run("""SELECT rights.follow_members('seats', 'org', 'who', prefixes => '{"who": ""}')""")
    assert members(shop) == [("group:team/1", "user:1")]


def test_the_view_has_the_call_that_follows_each_table_again(shop):
    shop.run("""SELECT rights.follow_members('seats', 'org', 'who', prefixes => '{"who": ""}')""")
    listed = "SELECT relation::text, kind, checked, arguments FROM rights.followed ORDER BY 1, 2"
    before = shop.rows(listed)
    arguments = {"container": "org", "member": "who", "member_kind": "user"}
    prefixes = {"org": "team/", "who": ""}
    assert ("seats", "members", False, arguments | {"prefixes": prefixes}) in before
    for call in shop.col("SELECT call FROM rights.followed"):
        shop.run(call)
    with shop.as_user(None) as s:
        assert s.rows(listed) == before
