"""Protected tables whose pool column is their own followed key, such as a table of projects."""

import pytest

from tests.support.harness import refused

SCHEMA = """
    CREATE TABLE orgs (id int PRIMARY KEY);
    CREATE TABLE projects (id int PRIMARY KEY, org int, secret boolean, name text, owner text);
    CREATE TABLE tasks (id int PRIMARY KEY,
                        project int REFERENCES projects ON UPDATE CASCADE ON DELETE CASCADE);
    INSERT INTO orgs VALUES (1), (2);
    INSERT INTO projects VALUES (1, 1), (2, 2);
    INSERT INTO tasks VALUES (1, 1), (2, 2);
    SELECT rights.follow_pools('orgs', 'id', prefixes => '{"id": "org/"}');
    SELECT rights.follow_pools('projects', 'id', 'org', private => 'secret',
                               prefixes => '{"id": "project/", "org": "org/"}');
    SELECT rights.protect('orgs', pool => 'id'), rights.protect('projects', pool => 'id'),
           rights.protect('tasks', pool => 'project');
    SELECT rights.create('user:ann'), rights.create('user:bob');
    SELECT rights.grant('create, delete', 'pool:org/1', 'user:ann')"""


@pytest.fixture
def firm(db):
    db.run(SCHEMA)
    return db


def parent(db, pool):
    return db.one("SELECT parent FROM rights.pools WHERE name = %s", [pool])


@pytest.mark.quick
@pytest.mark.parametrize("strategy", ["auto", "walk", "sets", "indexes"])
def test_an_insert_asks_create_of_the_parent_pool(firm, strategy):
    firm.run(f"SET pg_rights.strategy = {strategy}")
    with firm.as_user("ann") as s:
        assert s.col("INSERT INTO projects VALUES (3, 1), (4, 1) RETURNING id") == [3, 4]
        s.run("INSERT INTO tasks VALUES (3, 3)")
        assert s.col("SELECT id FROM projects ORDER BY 1") == [1, 3, 4]
    assert parent(firm, "project/3") == "pool:org/1"
    for org, asked in [(2, "pool:org/2"), (9, "pool:org/9"), (None, "pool:/")]:
        with refused("42501") as error, firm.as_user("ann") as s:
            s.run("INSERT INTO projects VALUES (5, %s)", [org])
        assert error.message == f"permission denied for {asked}"
        assert '"create"' in error.detail


def test_without_a_parent_it_asks_the_root_pool(firm):
    with refused("42501"), firm.as_user("bob") as s:
        s.run("INSERT INTO orgs VALUES (3)")
    firm.run("""SELECT rights.grant('create, read', 'pool:/', 'user:bob',
                                    params => '{"objecttype_ids": ["orgs"]}')""")
    with firm.as_user("bob") as s:
        assert s.one("INSERT INTO orgs VALUES (3) RETURNING id") == 3
    with refused("42501"), firm.as_user("bob") as s:
        s.run("INSERT INTO projects VALUES (3, 3)")


def test_returning_needs_read_as_the_new_pool_will_give_it(firm):
    with refused("42501"), firm.as_user("ann") as s:
        s.run("INSERT INTO projects VALUES (3, 1, true) RETURNING id")
    with firm.as_user("ann") as s:
        s.run("INSERT INTO projects VALUES (3, 1, true)")
        assert s.col("SELECT id FROM projects") == [1]
    firm.run("SELECT rights.protect('projects', pool => 'id', owner => 'owner')")
    with firm.as_user("ann") as s:
        assert s.one("INSERT INTO projects VALUES (4, 1, true) RETURNING owner") == "ann"


def test_the_parent_counts_as_the_last_trigger_leaves_it(firm):
    firm.run("""CREATE FUNCTION second_org() RETURNS trigger LANGUAGE plpgsql
                AS 'BEGIN NEW.org := 2; RETURN NEW; END';
                CREATE TRIGGER z BEFORE INSERT ON projects FOR EACH ROW
                EXECUTE FUNCTION second_org()""")
    with refused("42501"), firm.as_user("ann") as s:
        s.run("INSERT INTO projects VALUES (3, 1)")


def test_a_pool_that_has_the_key_authorizes_nothing(firm):
    firm.run("""SELECT rights.create('pool:project/7');
                SELECT rights.create('pool:org/7', 'pool:project/7');
                SELECT rights.grant('create, read', 'pool:project/7', 'user:bob')""")
    for org in (1, 7, None):
        with refused("42501"), firm.as_user("bob") as s:
            s.run("INSERT INTO projects VALUES (7, %s)", [org])
    with refused("42710"), firm.as_user("ann") as s:
        s.run("INSERT INTO projects VALUES (7, 1)")


def test_a_hidden_row_stays_hidden_from_an_upsert_with_its_key(firm):
    with refused("23505"), firm.as_user("ann") as s:
        s.run("INSERT INTO projects VALUES (2, 1)")
    upsert = """INSERT INTO projects VALUES (%s, 1)
                ON CONFLICT (id) DO UPDATE SET name = 'x' RETURNING org"""
    with refused("42501"), firm.as_user("ann") as s:
        s.run(upsert, [2])
    with firm.as_user("ann") as s:
        assert [s.one(upsert, [key]) for key in (1, 3)] == [1, 1]
        visible = "SELECT id FROM projects WHERE (SELECT rights._admits_row(false, %s::projects))"
        assert sorted(s.col(visible, ["(2,1,,,)"])) == [1, 3]


def test_a_key_that_other_rows_name_is_not_for_the_taking(firm):
    firm.run(
        "ALTER TABLE tasks DROP CONSTRAINT tasks_project_fkey; INSERT INTO tasks VALUES (9, 9)"
    )
    with refused("42501") as error, firm.as_user("ann") as s:
        s.run("INSERT INTO projects VALUES (9, 1)")
    assert "already name this key" in error.hint


def test_a_new_key_takes_acl_and_keeps_entries_and_shares(firm):
    with refused("42501") as error, firm.as_user("ann") as s:
        s.run("UPDATE projects SET id = 5 WHERE id = 1")
    assert '"acl"' in error.detail
    firm.run("""SELECT rights.grant('acl', 'pool:org/1', 'user:ann');
                SELECT rights.grant('read', 'pool:project/1', 'user:ann', grantable => true);
                SELECT rights.create('collection:c', owner => 'user:ann');
                SELECT rights.link('collection:c', 'projects:1');
                SELECT rights.link('collection:c', 'tasks:1');
                SELECT rights.grant('read', 'collection:c', 'user:bob')""")
    with firm.as_user("ann") as s:
        assert s.one("UPDATE projects SET id = 5 WHERE id = 1 RETURNING id") == 5
    with firm.as_user("bob") as s:
        assert s.rows("SELECT p.id, t.id FROM projects p, tasks t") == [(5, 1)]


def test_a_subtree_is_renamed_where_the_path_is_the_key(db):
    db.run("""
        CREATE TABLE folders (path text PRIMARY KEY);
        INSERT INTO folders VALUES ('a'), ('a.b.c'), ('a.b'), ('a.b.c.d');
        SELECT rights.follow_pools('folders', 'path', path => 'path', separator => '.');
        SELECT rights.protect('folders', pool => 'path'), rights.create('user:ann');
        SELECT rights.grant('create, write, acl', 'pool:a', 'user:ann')""")
    with db.as_user("ann") as s:
        assert s.run("UPDATE folders SET path = replace(path, 'b', 'x') WHERE path <> 'a'") == 3
    assert parent(db, "a.x.c") == "pool:a.x"


def test_a_row_is_moved_and_deleted_with_its_pool(firm):
    with firm.as_user("ann") as s:
        s.run("INSERT INTO projects VALUES (3, 1)")
        assert s.run("UPDATE projects SET org = 2 WHERE id = 3") == 1
        assert s.col("DELETE FROM projects RETURNING id") == [1]
    assert parent(firm, "project/3") == "pool:org/2"
    assert firm.col("SELECT name FROM rights.pools WHERE name = 'project/1'") == []
    assert firm.col("SELECT id FROM tasks") == [2]


def test_a_checked_table_takes_what_the_calls_take_as_well(firm):
    firm.run("""SELECT rights.follow_pools('projects', 'id', 'org', checked => true,
                                           prefixes => '{"id": "project/", "org": "org/"}')""")
    with refused("42501") as error, firm.as_user("ann") as s:
        s.run("INSERT INTO projects VALUES (3, 1)")
    assert '"bag_create"' in error.detail
    firm.run("SELECT rights.grant('bag_create, bag_delete', 'pool:org/1', 'user:ann')")
    with firm.as_user("ann") as s:
        assert s.one("INSERT INTO projects VALUES (3, 1) RETURNING id") == 3
    with refused("42501"), firm.as_user("ann") as s:
        s.run("UPDATE projects SET org = 2 WHERE id = 3")
    with firm.as_user("ann") as s:
        assert s.run("DELETE FROM projects") == 2


@pytest.mark.parametrize("checked", [False, True])
def test_with_paths_the_parent_is_the_nearest_row_above(db, checked):
    db.run(f"""
        CREATE TABLE pages (id int PRIMARY KEY, path text UNIQUE);
        INSERT INTO pages VALUES (1, '/a'), (2, '/a/b'), (3, '/ab');
        SELECT rights.protect('pages', pool => 'id', prefixes => '{{"id": "p"}}');
        SELECT rights.follow_pools('pages', 'id', path => 'path', separator => '/',
                                   prefixes => '{{"id": "p"}}', checked => {checked});
        SELECT rights.create('user:ann');
        SELECT rights.grant('create, delete, bag_create, bag_delete', 'pool:p2', 'user:ann')""")
    with db.as_user("ann") as s:
        added = s.col("INSERT INTO pages VALUES (4, '/a/b/c'), (5, '/a/b/c/d') RETURNING id")
    assert (added, parent(db, "p5")) == ([4, 5], "pool:p4")
    for path, asked in [("/a/bc", "pool:p1"), ("/ab/c", "pool:p3"), ("/z", "pool:/")]:
        with refused("42501") as error, db.as_user("ann") as s:
            s.run("INSERT INTO pages VALUES (6, %s)", [path])
        assert error.message == f"permission denied for {asked}"
    with db.as_user("ann") as s:
        assert s.run("DELETE FROM pages") == 3
    assert db.col("SELECT name FROM rights.pools ORDER BY 1") == ["p1", "p3"]


def test_the_pool_column_need_not_be_the_rows_key(db):
    db.run("""
        CREATE TABLE sites (id int PRIMARY KEY, slug text UNIQUE, parent text);
        SELECT rights.follow_pools('sites', 'slug', 'parent');
        SELECT rights.protect('sites', pool => 'slug');
        SELECT rights.create('user:ann'), rights.create('pool:web');
        SELECT rights.grant('create, write, acl', 'pool:web', 'user:ann')""")
    with db.as_user("ann") as s:
        assert s.one("INSERT INTO sites VALUES (1, 'old', 'web') RETURNING slug") == "old"
        assert s.one("UPDATE sites SET slug = 'new' WHERE id = 1 RETURNING slug") == "new"
    assert parent(db, "new") == "pool:web"


def test_a_prepared_insert_follows_the_table_being_unfollowed(firm):
    firm.run("PREPARE add(int) AS INSERT INTO projects VALUES ($1, 1)")
    with firm.as_user("ann") as s:
        s.run("EXECUTE add(3)")
    firm.run("SELECT rights.unfollow('projects')")
    with refused("42501") as error, firm.as_user("ann") as s:
        s.run("EXECUTE add(4)")
    assert error.message == "permission denied for pool:project/4"
