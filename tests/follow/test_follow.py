"""Users, groups, members and pools follow the changes to an application's own tables."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from psycopg.types.json import Jsonb

from tests.support.harness import refused
from tests.support.harness.cluster import wait_until

SCHEMA = """
    CREATE TABLE people (login text PRIMARY KEY, name text, seen int);
    CREATE TABLE teams (id int PRIMARY KEY, name text, part_of int
        REFERENCES teams ON UPDATE CASCADE ON DELETE SET NULL);
    CREATE TABLE seats (
        team int REFERENCES teams ON UPDATE CASCADE ON DELETE CASCADE DEFERRABLE,
        login text REFERENCES people ON UPDATE CASCADE ON DELETE CASCADE DEFERRABLE);
    CREATE TABLE folders (id int PRIMARY KEY, parent int
        REFERENCES folders ON UPDATE CASCADE ON DELETE CASCADE, locked boolean, name text);
    CREATE TABLE files (id int PRIMARY KEY,
        folder int REFERENCES folders ON UPDATE CASCADE ON DELETE CASCADE,
        owner text REFERENCES people ON UPDATE CASCADE);

    INSERT INTO people VALUES ('alice', 'Alice'), ('bob', 'Bob'), ('carla', NULL);
    INSERT INTO teams VALUES (2, 'Press', 1), (1, 'Staff', NULL);
    INSERT INTO seats VALUES (1, 'alice'), (2, 'bob');
    INSERT INTO folders VALUES (3, 2, true, 'Legal'), (2, 1, NULL, 'Work'), (1, NULL, false, 'All');
    INSERT INTO files VALUES (10, 2, NULL), (11, 3, 'carla');
    SELECT rights.protect('files', pool => 'folder', owner => 'owner');

    SELECT rights.follow_users('people', 'login', label => 'name');
    SELECT rights.follow_groups('teams', 'id', label => 'name');
    SELECT rights.follow_members('teams', 'part_of', 'id', member_kind => 'group');
    SELECT rights.follow_members('seats', 'team', 'login');
    SELECT rights.follow_pools('folders', 'id', 'parent', private => 'locked', label => 'name');
    SELECT rights.grant('read', 'pool:1', 'group:1')"""

MIRRORS = {
    "SELECT name, label FROM rights.users": "SELECT login, name FROM people",
    "SELECT name, label FROM rights.groups": "SELECT id::text, name FROM teams",
    "SELECT container, member FROM rights.members": """
        SELECT 'group:' || team, 'user:' || login FROM seats WHERE (team, login) IS NOT NULL
        UNION SELECT 'group:' || part_of, 'group:' || id FROM teams WHERE part_of IS NOT NULL""",
    "SELECT name, parent, private, label FROM rights.pools": """
        SELECT id::text, 'pool:' || coalesce(parent::text, '/'), locked IS TRUE, name
        FROM folders""",
}


@pytest.fixture
def office(db):
    db.run(SCHEMA)
    return db


def assert_in_step(db):
    for mirror, table in MIRRORS.items():
        assert set(db.rows(mirror)) == set(db.rows(table)), mirror


def reads(db, user):
    with db.as_user(user) as s:
        return s.col("SELECT id FROM files ORDER BY id")


def test_one_call_loads_each_table(office):
    assert_in_step(office)
    assert [reads(office, user) for user in ("alice", "bob", "carla")] == [[10], [10], [11]]


@pytest.mark.parametrize(
    "change",
    [
        "INSERT INTO people VALUES ('dev', 'Dev'), (E'o''b:\\\\ \"é\"\\n', '%s')",
        "UPDATE people SET name = CASE WHEN name IS NULL THEN 'Carla' END",
        "UPDATE people SET login = upper(login)",
        "DELETE FROM people WHERE login = 'bob'",
        "INSERT INTO people VALUES ('bob', 'B'), ('dev', 'D')"
        " ON CONFLICT (login) DO UPDATE SET name = excluded.name",
        """MERGE INTO people p USING (VALUES ('alice'), ('bob'), ('dev')) v (login)
           ON p.login = v.login
           WHEN MATCHED AND p.login = 'bob' THEN DELETE WHEN MATCHED THEN UPDATE SET login = 'bob2'
           WHEN NOT MATCHED THEN INSERT VALUES (v.login)""",
        "INSERT INTO teams VALUES (5, 'Child', 4), (4, 'Parent', 1)",
        "UPDATE teams SET part_of = CASE id WHEN 1 THEN 2 END",
        "UPDATE teams SET id = id + 1",
        "DELETE FROM teams WHERE id = 1",
        "INSERT INTO seats VALUES (2, 'carla'), (NULL, 'carla'), (1, NULL)",
        "UPDATE seats SET team = 3 - team",
        "TRUNCATE seats",
        "WITH s AS (INSERT INTO seats VALUES (1, 'dev') RETURNING login)"
        " INSERT INTO people SELECT login FROM s",
        "SET CONSTRAINTS ALL DEFERRED; INSERT INTO seats VALUES (7, 'dev');"
        " INSERT INTO people VALUES ('dev'); INSERT INTO teams VALUES (7)",
        "INSERT INTO folders VALUES (6, 5), (5, 4), (4, 3)",
        "SET CONSTRAINTS ALL IMMEDIATE; INSERT INTO folders VALUES (5, 4), (4, 3)",
        "UPDATE folders SET parent = nullif(id + 1, 4)",
        "UPDATE folders SET id = id + 100",
        "UPDATE folders SET id = 4, parent = 1 WHERE id = 3",
        "UPDATE folders SET locked = locked IS NOT TRUE, name = NULL",
        "DELETE FROM folders WHERE id = 1",
        "DELETE FROM folders",
        "TRUNCATE people, teams, seats, folders, files",
    ],
)
def test_a_change_is_followed(office, change):
    office.run(change)
    assert_in_step(office)


def test_a_gateway_signs_up_a_user_in_its_own_transaction(office):
    other = office.connect()
    with office.as_user("bob") as s:
        s.run("INSERT INTO people VALUES ('dev'); INSERT INTO teams VALUES (3, 'New', 1)")
        s.run("INSERT INTO seats VALUES (3, 'dev')")
        assert s.one("SELECT has_right('dev', 'read', 'files:10')")
        assert other.rows("SELECT FROM rights.users WHERE name = 'dev'") == []
    assert_in_step(office)
    assert office.col("SELECT owner FROM rights.users UNION SELECT owner FROM rights.groups") == [
        None
    ]


def test_a_rollback_takes_the_mirror_back(office):
    with office.conn.transaction(force_rollback=True):
        office.run("DELETE FROM seats")
        assert not office.one("SELECT has_right('alice', 'read', 'files:10')")
    assert reads(office, "alice") == [10]


def test_the_applications_own_triggers_may_write_other_followed_tables(office):
    office.run("""
        CREATE FUNCTION welcome() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN INSERT INTO seats VALUES (1, NEW.login); RETURN NULL; END $$;
        CREATE TRIGGER a_welcome AFTER INSERT ON people FOR EACH ROW EXECUTE FUNCTION welcome()""")
    with office.conn.transaction():
        office.run("INSERT INTO people VALUES ('dev')")
        assert office.one("SELECT has_right('dev', 'read', 'files:10')")


def test_a_membership_lasts_while_any_row_holds_it(office):
    office.run("""
        CREATE TABLE leads (team int, login text);
        INSERT INTO leads VALUES (1, 'carla');
        SELECT rights.follow_members('leads', 'team', 'login');
        INSERT INTO seats VALUES (1, 'carla'), (1, 'carla')""")
    one_seat = "DELETE FROM seats WHERE ctid = (SELECT max(ctid) FROM seats WHERE login = 'carla')"
    for change in ["TRUNCATE leads", one_seat, one_seat]:
        assert reads(office, "carla") == [10, 11]
        office.run(change)
    assert reads(office, "carla") == [11]


def test_rights_follow_a_new_key_and_the_old_one_starts_afresh(office):
    office.run("""
        SELECT rights.create('group:by-hand'), rights.link('group:by-hand', 'user:carla');
        SELECT rights.grant('read', 'files:10', 'user:carla');
        SELECT rights.grant('read', 'user:carla', 'user:bob');
        SELECT rights.create('collection:hers', owner => 'user:carla');
        INSERT INTO seats VALUES (2, 'carla')""")
    with office.as_user("carla") as s:
        s.run("SELECT rights.grant('read', 'files:11', 'user:bob')")

    def stored():
        views = ["users", "members", "collections", "entries"]
        return {row for view in views for row in office.col(f"SELECT v::text FROM rights.{view} v")}

    expected = {row.replace("carla", "carlb") for row in stored()}
    office.run("UPDATE people SET login = 'carlb' WHERE login = 'carla'")
    assert stored() == expected

    office.run("INSERT INTO people VALUES ('carla')")
    assert (reads(office, "carla"), reads(office, "carlb")) == ([], [10, 11])
    assert not office.one("SELECT has_right('bob', 'read', 'user:carla')")


def test_keys_that_pass_along_in_one_statement_keep_their_own_rights(office):
    office.run("SELECT rights.grant('write', 'pool:3', 'group:2')")
    office.run("UPDATE teams SET id = id + 1")
    assert set(office.rows("SELECT target, who FROM rights.entries")) == {
        ("pool:1", "group:2"),
        ("pool:3", "group:3"),
    }
    assert (reads(office, "alice"), reads(office, "bob")) == ([10], [10, 11])


def test_a_pool_keeps_its_place_acl_and_mentions_under_a_new_key(office):
    office.run("""
        SELECT rights.grant('read', 'pool:3', 'user:alice');
        SELECT rights.create('collection:inbox');
        SELECT rights.configure('collection:inbox', '{"create_object": {"pool_id": 3}}');
        SELECT rights.grant('link', 'collection:inbox', 'user:bob', params => '{"pool_ids": [3]}');
        UPDATE folders SET id = 30 WHERE id = 3;
        INSERT INTO folders VALUES (3)""")
    assert_in_step(office)
    assert (reads(office, "alice"), reads(office, "bob")) == ([10, 11], [10])
    listed = "SELECT rights #>> '{link,pool_ids,0}' FROM rights.entries WHERE who = 'user:bob'"
    assert office.one(listed) == "30"
    assert office.one(
        "SELECT rights.settings('collection:inbox') #>> '{create_object,pool_id}'"
    ) == ("30")
    assert office.col("SELECT who FROM rights.entries WHERE target = 'pool:3'") == []


def test_a_pool_that_is_made_private_during_its_rename_stays_private(office):
    closing, renaming = office.connect(), office.connect()
    closing.run("BEGIN; SELECT rights.set_private('pool:2', true)")
    blocked = f"SELECT pg_blocking_pids({renaming.conn.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor() as pool:
        running = pool.submit(renaming.run, "UPDATE folders SET id = 20 WHERE id = 2")
        try:
            wait_until(lambda: office.one(blocked), "the rename to wait")
        finally:
            closing.run("COMMIT")
        running.result()
    assert office.one("SELECT private FROM rights.pools WHERE name = '20'")
    assert reads(office, "alice") == []


def test_a_new_key_of_a_pool_leaves_other_parameters_of_the_same_name_alone(office):
    right = {"name": "print", "parameters": [{"name": "pool_ids", "type": "string-list"}]}
    office.run("SELECT rights.define_right(%s, '{pool}')", [Jsonb(right)])
    office.run("""
        SELECT rights.grant('print', 'pool:1', 'user:bob', params => '{"pool_ids": ["3"]}');
        UPDATE folders SET id = 30 WHERE id = 3""")
    listed = "SELECT rights #> '{print,pool_ids}' FROM rights.entries WHERE who = 'user:bob'"
    assert office.one(listed) == ["3"]


@pytest.mark.parametrize(
    ("was", "becomes"), [("7", "x"), ("x", "7"), ("007", 'é "\\'), ("-1", "1.5")]
)
def test_a_new_key_of_any_spelling_reaches_entries_presets_and_settings(db, was, becomes):
    db.run("CREATE TABLE folders (name text PRIMARY KEY)")
    db.run("SELECT rights.follow_pools('folders', 'name'), rights.create('collection:inbox')")
    db.run("INSERT INTO folders VALUES (%s), ('other')", [was])
    ids = {"pool_ids": [was, "other"]}
    db.run(
        """SELECT rights.grant('link', 'collection:inbox', 'everyone', params => %s),
                  rights.define_preset('linker', %s), rights.configure('collection:inbox', %s)""",
        [Jsonb(ids), Jsonb({"rights": {"link": ids}}), Jsonb({"create_object": {"pool_id": was}})],
    )
    db.run("UPDATE folders SET name = %s WHERE name <> 'other'", [becomes])
    for view in ("entries", "presets"):
        named = db.col(
            f"SELECT jsonb_array_elements_text(rights #> '{{link,pool_ids}}') FROM rights.{view}"
        )
        assert sorted(named) == sorted([becomes, "other"])
    settings = "SELECT rights.settings('collection:inbox') #>> '{create_object,pool_id}'"
    assert db.one(settings) == becomes


@pytest.mark.parametrize(
    "reuse",
    [
        "DELETE FROM people WHERE login = 'alice'; INSERT INTO people VALUES ('alice')",
        "WITH d AS (DELETE FROM people WHERE login = 'alice' RETURNING *)"
        " INSERT INTO people TABLE d",
        "DELETE FROM files WHERE id = 11; TRUNCATE people; INSERT INTO people VALUES ('alice')",
        "UPDATE people SET login = 'x' WHERE login = 'alice'; INSERT INTO people VALUES ('alice')",
    ],
)
def test_nothing_passes_to_a_new_holder_of_a_key(office, reuse):
    # Drop the foreign keys, so that even the old user's membership row stays behind.
    office.run("""
        ALTER TABLE seats DROP CONSTRAINT seats_login_fkey;
        ALTER TABLE files DROP CONSTRAINT files_owner_fkey;
        SELECT rights.grant('read', 'files:10', 'user:alice')""")
    office.run(reuse)
    assert reads(office, "alice") == []


@pytest.mark.parametrize(
    "change",
    ["INSERT INTO people VALUES ('root')", "UPDATE people SET login = 'root' WHERE login = 'bob'"],
)
def test_a_row_cannot_take_over_what_was_made_by_hand(office, change):
    office.run("SELECT rights.create('user:root')")
    with refused("42710"), office.as_user(None) as s:
        s.run(change)


def test_truncate_leaves_what_was_made_by_hand(office):
    office.run("SELECT rights.create('user:root'), rights.link('group:1', 'user:root')")
    office.run("TRUNCATE people, seats, files")
    assert office.col("SELECT name FROM rights.users") == ["root"]
    assert office.one("SELECT count(*) FROM rights.members WHERE member = 'user:root'") == 1


@pytest.mark.parametrize(
    ("change", "sqlstate"),
    [
        ("UPDATE folders SET parent = 3 WHERE id = 1", "23514"),
        ("UPDATE teams SET part_of = 2 WHERE id = 1", "23514"),
        ("INSERT INTO folders VALUES (4, 99)", "42704"),
        ("INSERT INTO seats VALUES (1, 'nobody')", "42704"),
        ("DELETE FROM folders WHERE id = 1", "2BP01"),
        ("DELETE FROM people WHERE login = 'carla'", "2BP01"),
        ("UPDATE people SET login = 'x' WHERE login = 'carla'", "2BP01"),
    ],
)
def test_a_change_against_the_rules_is_refused(office, change, sqlstate):
    office.run("""
        ALTER TABLE folders DROP CONSTRAINT folders_parent_fkey;
        ALTER TABLE seats DROP CONSTRAINT seats_login_fkey;
        ALTER TABLE files DROP CONSTRAINT files_owner_fkey""")
    with refused(sqlstate):
        office.run(change)
    assert_in_step(office)


def test_random_rearrangements_of_a_tree(office):
    generator = random.Random(1)
    office.run("INSERT INTO folders (id) SELECT generate_series(4, 12)")
    for _ in range(15):
        ids = office.col("SELECT id FROM folders ORDER BY id")
        generator.shuffle(ids)
        parents = [generator.choice([None, *ids[:place]]) for place in range(len(ids))]
        office.run(
            """UPDATE folders f SET parent = v.parent
               FROM unnest(%s::int[], %s::int[]) v (id, parent) WHERE v.id = f.id""",
            [ids, parents],
        )
        assert_in_step(office)
        office.run("UPDATE folders SET id = id + 100 WHERE id = ANY (%s)", [ids[::2]])
        assert_in_step(office)


def test_a_followed_table_may_be_protected_too(office):
    office.run("SELECT rights.protect('people', owner => 'login')")
    office.run("INSERT INTO people VALUES ('dev')")
    with office.as_user("dev") as s:
        assert s.run("UPDATE people SET name = 'Dev'") == 1
    office.run("DELETE FROM people WHERE login = 'dev'")
    office.run("SELECT rights.unprotect('people'); INSERT INTO people VALUES ('erin')")
    assert_in_step(office)


def test_calling_again_catches_up_and_keeps_the_rights(office):
    office.run("""
        SELECT rights.grant('read', 'files:11', 'user:alice');
        SET session_replication_role = replica;
        DELETE FROM seats WHERE login = 'bob'; DELETE FROM people WHERE login = 'bob';
        INSERT INTO people VALUES ('dev'); INSERT INTO seats VALUES (2, 'dev');
        UPDATE people SET name = 'Renamed';
        UPDATE folders SET parent = NULL, locked = false WHERE id = 3;
        RESET session_replication_role""")
    assert office.col("SELECT name FROM rights.users ORDER BY 1") == ["alice", "bob", "carla"]
    office.run("""
        SELECT rights.follow_users('people', 'login', 'name');
        SELECT rights.follow_members('seats', 'team', 'login');
        SELECT rights.follow_pools('folders', 'id', 'parent', 'locked', 'name')""")
    assert_in_step(office)
    assert reads(office, "alice") == [10, 11]


def test_unfollow_keeps_what_was_loaded(office):
    office.run("SELECT rights.unfollow('seats'); DELETE FROM seats")
    assert reads(office, "alice") == [10]
    with refused("42704"):
        office.run("SELECT rights.unfollow('seats')")
    office.run("SELECT rights.follow_members('seats', 'team', 'login')")
    assert reads(office, "alice") == [10]


def test_a_mirror_survives_renames_and_a_dump(office, make_db):
    office.run("""
        ALTER TABLE people RENAME login TO "Log ""in"" %s"; ALTER TABLE people RENAME TO "Folk's";
        INSERT INTO "Folk's" VALUES ('dev');
        CREATE TABLE guests (spare int, id uuid PRIMARY KEY);
        INSERT INTO guests VALUES (0, gen_random_uuid());
        SELECT rights.follow_users('guests', 'id');
        ALTER TABLE guests DROP spare""")
    restored = make_db(extension=False)
    restored.psql(office.cluster.run("pg_dump", dbname=office.name).stdout)
    restored.run("""
        ALTER TABLE "Folk's" RENAME TO people; ALTER TABLE people RENAME "Log ""in"" %s" TO login;
        INSERT INTO guests VALUES (gen_random_uuid())""")
    assert restored.one("SELECT count(*) FROM rights.users") == 6
    restored.run("TRUNCATE guests; UPDATE people SET login = login || '2'")
    assert_in_step(restored)
    assert reads(restored, "alice2") == [10]


def test_a_followed_column_cannot_change_unnoticed(office):
    with refused("0A000"):
        office.run("ALTER TABLE people ALTER name TYPE varchar USING upper(name)")
    with refused("2BP01"):
        office.run("ALTER TABLE people DROP name")
    office.run("ALTER TABLE people DROP name CASCADE")
    for change in [
        "DELETE FROM people WHERE login = 'bob'",
        "UPDATE people SET login = login || 2",
    ]:
        with refused("55000") as error:
            office.run(change)
        assert "rights.follow_users" in error.hint


def test_execute_on_all_functions_does_not_let_a_role_rename(office):
    office.run("""
        GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA rights TO app;
        SELECT rights.grant('system.user', 'system', 'user:bob', params => '{"create": true}')""")
    with refused("42501") as error, office.as_user("bob") as s:
        s.run("SELECT rights._follow_new_key('user:carla', 'user:bobs')")
    assert "_follow_new_key" in error.message
