"""With `checked`, writing a row of a followed table takes what the matching call takes."""

import pytest

from tests.support.harness import refused

pytestmark = pytest.mark.quick

# lea leads the team "press" and the folder 2. bob is in that team, and eve has no rights at all.
SCHEMA = """
    CREATE TABLE people (login text PRIMARY KEY, name text, seen int);
    CREATE TABLE teams (name text PRIMARY KEY);
    CREATE TABLE seats (
        team text REFERENCES teams ON UPDATE CASCADE ON DELETE CASCADE
                  DEFERRABLE INITIALLY DEFERRED,
        login text REFERENCES people ON UPDATE CASCADE ON DELETE CASCADE
                   DEFERRABLE INITIALLY DEFERRED);
    CREATE TABLE folders (id int PRIMARY KEY, parent int, locked boolean, name text,
        FOREIGN KEY (parent) REFERENCES folders ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED);
    INSERT INTO people VALUES ('ada'), ('lea'), ('bob'), ('eve');
    INSERT INTO teams VALUES ('admins'), ('press');
    INSERT INTO seats VALUES ('admins', 'ada'), ('press', 'bob');
    INSERT INTO folders VALUES (1, NULL), (2, 1), (3, 2), (4, 1), (5, 4), (6, 2);

    SELECT rights.follow_users('people', 'login', 'name', checked => true);
    SELECT rights.follow_groups('teams', 'name', checked => true);
    SELECT rights.follow_members('seats', 'team', 'login', checked => true);
    SELECT rights.follow_pools('folders', 'id', 'parent', 'locked', 'name', checked => true);
    SELECT rights.grant('system.root', 'system', 'group:admins');
    SELECT rights.grant('link, unlink', 'group:press', 'user:lea');
    SELECT rights.grant('bag_create, bag_write, bag_acl, bag_delete', 'pool:2', 'user:lea')"""

MIRRORS = {
    "SELECT name, label FROM rights.users": "SELECT login, name FROM people",
    "SELECT name FROM rights.groups": "SELECT name FROM teams",
    "SELECT container, member FROM rights.members": """
        SELECT 'group:' || team, 'user:' || login FROM seats""",
    "SELECT name, parent, private, label FROM rights.pools": """
        SELECT id::text, 'pool:' || coalesce(parent::text, '/'), locked IS TRUE, name
        FROM folders""",
}

LEAS_CHANGES = [
    "INSERT INTO seats VALUES ('press', 'ada')",
    "INSERT INTO seats VALUES ('press', 'bob')",
    "UPDATE seats SET login = 'ada' WHERE team = 'press'",
    "DELETE FROM seats WHERE team = 'press'",
    "INSERT INTO folders VALUES (7, 2)",
    "INSERT INTO folders VALUES (9, 8), (8, 7), (7, 2)",
    "INSERT INTO folders VALUES (8, 7); UPDATE folders SET id = 9, name = 'x' WHERE id = 8;"
    "INSERT INTO folders VALUES (7, 2)",
    "UPDATE folders SET parent = 6 WHERE id = 3",
    "UPDATE folders SET name = 'Mine' WHERE id = 3",
    "UPDATE folders SET locked = true WHERE id = 3",
    "DELETE FROM folders WHERE id = 2",
]
ADMINISTRATORS_CHANGES = [
    "INSERT INTO people VALUES ('new')",
    "UPDATE people SET name = 'Bob' WHERE login = 'bob'",
    "UPDATE people SET login = 'rob' WHERE login = 'bob'",
    "DELETE FROM people WHERE login = 'bob'",
    "INSERT INTO teams VALUES ('new')",
    "UPDATE teams SET name = 'news' WHERE name = 'press'",
    "DELETE FROM teams WHERE name = 'press'",
    "INSERT INTO seats VALUES ('admins', 'lea')",
    "INSERT INTO seats VALUES ('admins', 'ada')",
    "UPDATE seats SET team = 'admins' WHERE login = 'bob'",
    "DELETE FROM seats WHERE team = 'admins'",
    "INSERT INTO folders VALUES (7, NULL)",
    "INSERT INTO folders VALUES (7, 4)",
    "UPDATE folders SET parent = 2 WHERE id = 5",
    "UPDATE folders SET parent = 4 WHERE id = 3",
    "UPDATE folders SET id = 7 WHERE id = 3",
    "DELETE FROM folders WHERE id = 4",
    "TRUNCATE folders",
]


@pytest.fixture
def office(db):
    db.run(SCHEMA)
    db.run("GRANT TRUNCATE ON seats, folders TO app")
    return db


def write(db, user, change):
    with db.as_user(user) as s:
        s.run(change)


def assert_in_step(db):
    for mirror, table in MIRRORS.items():
        assert set(db.rows(mirror)) == set(db.rows(table)), mirror


def is_root(db, user):
    return db.one("SELECT has_right(%s, 'system.root', 'system')", [user])


@pytest.mark.parametrize("change", LEAS_CHANGES)
def test_a_write_takes_the_right_of_its_call(office, change):
    with refused("42501"):
        write(office, "eve", change)
    write(office, "lea", change)
    assert_in_step(office)


@pytest.mark.parametrize("change", ADMINISTRATORS_CHANGES)
def test_other_writes_are_left_to_administrators(office, change):
    for user in ("lea", "eve", None):
        with refused("42501"):
            write(office, user, change)
    with office.conn.transaction(force_rollback=True):
        office.run(f"{change}; SET CONSTRAINTS ALL IMMEDIATE")
        assert_in_step(office)
    write(office, "ada", change)
    assert_in_step(office)


def test_a_write_that_changes_nothing_followed_takes_no_right(office):
    write(office, "eve", "UPDATE people SET login = login, name = name, seen = 1")
    write(office, "eve", "UPDATE seats SET team = team; UPDATE folders SET parent = parent")
    assert office.one("SELECT sum(seen) FROM people") == 4


def test_a_row_may_be_deleted_by_the_user_it_names(office):
    with refused("42501"):
        write(office, "bob", "UPDATE seats SET team = 'admins' WHERE login = 'bob'")
    with refused("42501"):
        write(office, "bob", "TRUNCATE seats")
    write(office, "bob", "DELETE FROM seats WHERE login = 'bob'")
    write(office, "ada", "DELETE FROM people WHERE login = 'ada'")
    write(office, "eve", "DELETE FROM people WHERE login = 'eve'")
    assert office.col("SELECT name FROM rights.users ORDER BY 1") == ["bob", "lea"]
    assert office.rows("TABLE rights.members") == []


def test_a_row_may_be_deleted_by_one_who_may_delete_its_target(office):
    office.run("SELECT rights.grant('bag_delete', 'group:press', 'user:eve')")
    write(office, "eve", "DELETE FROM seats WHERE team = 'press'")
    write(office, "eve", "DELETE FROM teams WHERE name = 'press'")
    assert_in_step(office)


def test_whoever_may_delete_a_user_may_delete_their_memberships_first(office):
    office.run("SELECT rights.grant('delete', 'user:bob', 'user:eve')")
    write(office, "eve", "DELETE FROM seats WHERE login = 'bob'")
    write(office, "eve", "DELETE FROM people WHERE login = 'bob'")
    assert_in_step(office)


@pytest.mark.parametrize("right", ["unlink", "bag_delete"])
def test_one_statement_may_delete_its_writers_own_membership_first(office, right):
    office.run("INSERT INTO seats VALUES ('press', 'eve')")
    office.run("SELECT rights.grant(%s, 'group:press', 'group:press')", [right])
    with refused("42501"):
        write(
            office,
            "bob",
            "DELETE FROM seats WHERE login = 'bob'; DELETE FROM seats WHERE login = 'eve'",
        )
    write(office, "bob", "DELETE FROM seats WHERE team = 'press'")
    assert_in_step(office)


@pytest.mark.parametrize("change", ["DELETE FROM teams", "DELETE FROM people", "TRUNCATE seats"])
def test_one_statement_may_end_its_writers_administration_first(office, change):
    write(office, "ada", change)
    assert_in_step(office)


def test_a_cascade_from_the_empty_key_is_judged(office):
    office.run("""SELECT rights.grant('system.user', 'system', 'user:eve',
                                      params => '{"create": true}')""")
    write(office, "eve", "INSERT INTO people VALUES (''); INSERT INTO seats VALUES ('admins', '')")
    with refused("42501") as error:
        write(office, "eve", "UPDATE people SET login = 'eve2' WHERE login = ''")
    assert "group:admins" in error.message


def test_one_of_two_equal_rows_takes_the_right_too(office):
    office.run("INSERT INTO seats VALUES ('press', 'bob')")
    with refused("42501"):
        write(office, "eve", "DELETE FROM seats WHERE ctid = (SELECT max(ctid) FROM seats)")


def test_whoever_makes_a_group_owns_it(office):
    office.run("""SELECT rights.grant('system.group', 'system', 'user:eve',
                                      params => '{"create": true}')""")
    write(office, "eve", "INSERT INTO teams VALUES ('club')")
    assert office.one("SELECT owner FROM rights.groups WHERE name = 'club'") == "user:eve"
    assert_in_step(office)


def test_a_cascade_passes(office):
    office.run("""
        INSERT INTO seats VALUES ('admins', 'bob');
        UPDATE folders SET locked = true WHERE id = 3;
        SELECT rights.grant('delete', 'user:bob', 'user:lea')""")
    with refused("42501"):
        write(office, "lea", "DELETE FROM folders WHERE id = 3")
    write(office, "lea", "DELETE FROM people WHERE login = 'bob'; DELETE FROM folders WHERE id = 2")
    assert_in_step(office)


def test_a_cascade_from_a_table_that_is_not_followed_passes(office):
    office.run("SELECT rights.unfollow('people')")
    write(office, "eve", "DELETE FROM people WHERE login = 'bob'")
    assert office.col("SELECT member FROM rights.members") == ["user:ada"]


def test_a_superusers_function_is_an_administrator(office):
    office.run("""
        CREATE FUNCTION sign_up(login text) RETURNS void SECURITY DEFINER LANGUAGE sql AS $$
            INSERT INTO seats VALUES ('press', login); INSERT INTO people VALUES (login) $$""")
    write(office, None, "SELECT sign_up('new')")
    assert_in_step(office)


@pytest.mark.parametrize("first", ["eve", "ada"])
def test_a_waiting_step_is_judged_for_each_of_its_writers(office, first):
    seat = "INSERT INTO seats VALUES ('admins', 'new')"
    with refused("42501"), office.as_user(first) as s:
        s.run(seat)
        for user in ("eve", "ada"):
            s.run(f"SELECT rights.act_as('{user}'); {seat}")
        s.run("INSERT INTO people VALUES ('new')")


def test_a_step_that_waits_until_the_commit_is_still_its_writers(office):
    with refused("42501"), office.as_user("eve") as s:
        s.run("INSERT INTO seats VALUES ('late', 'eve')")
        s.run("SELECT rights.act_as('ada')")
        s.run("SELECT rights.create('group:late')")
        s.run("SET CONSTRAINTS rights._waiting_ends IMMEDIATE")


def test_a_pool_does_not_exist_while_it_waits_for_its_parent(office):
    with refused("42704"), office.as_user("lea") as s:
        s.run("INSERT INTO folders VALUES (8, 9), (9, 8)")
        s.run("RESET ROLE")
        assert s.col("SELECT ref FROM rights._node WHERE ref IN ('pool:8', 'pool:9')") == []


def test_a_cascade_does_not_carry_a_waiting_step_past_the_check(office):
    office.run("SELECT rights.unfollow('people'); DELETE FROM people WHERE login = 'eve'")
    with refused("42501"), office.as_user("eve") as s:
        s.run("INSERT INTO people VALUES ('ghost'); INSERT INTO seats VALUES ('admins', 'ghost')")
        s.run("UPDATE people SET login = 'eve' WHERE login = 'ghost'")
    with refused("42501"), office.as_user("lea") as s:
        s.run("""WITH moved AS (UPDATE folders SET parent = 3 WHERE id = 5 RETURNING id)
                 DELETE FROM folders WHERE id = 3 AND EXISTS (TABLE moved)""")


OWN_CASCADE = """
    CREATE TEMP TABLE above (id int PRIMARY KEY);
    CREATE TEMP TABLE below (id int REFERENCES above ON DELETE CASCADE);
    INSERT INTO above VALUES (1); INSERT INTO below VALUES (1)"""
PROMOTE = "UPDATE public.seats SET login = 'eve' WHERE team = 'admins'"
BY_TRIGGER = """
    CREATE FUNCTION pg_temp.run() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN {}; RETURN OLD; END $$;
    CREATE TRIGGER run {} DELETE ON below FOR EACH ROW EXECUTE FUNCTION pg_temp.run()"""


@pytest.mark.parametrize(
    "hook",
    [
        BY_TRIGGER.format(PROMOTE, "BEFORE"),
        BY_TRIGGER.format(PROMOTE, "AFTER"),
        BY_TRIGGER.format("PERFORM public.promote()", "BEFORE"),
        f"CREATE RULE run AS ON DELETE TO below DO ALSO {PROMOTE}",
    ],
)
def test_what_a_users_own_cascade_runs_does_not_pass(office, hook):
    office.role("keeper")
    office.run(f"""
        CREATE FUNCTION promote() RETURNS void SECURITY DEFINER LANGUAGE sql AS $$ {PROMOTE} $$;
        ALTER FUNCTION promote OWNER TO keeper; ALTER TABLE seats OWNER TO keeper""")
    with refused("42501") as error:
        write(office, "eve", f"{OWN_CASCADE}; {hook}; DELETE FROM above")
    assert "group:admins" in error.message
    assert not is_root(office, "eve")


def test_only_a_superuser_sets_the_actor(office):
    with refused("42501"):
        write(office, "eve", "SET LOCAL pg_rights_mirror.actor = 'administrator'")
    with office.as_user("lea") as s:
        s.run("DELETE FROM folders WHERE id = 3")
        assert s.one("SHOW pg_rights_mirror.actor") == ""


def test_groups_that_a_gateway_names_count(office):
    with office.as_user("eve", groups=["admins"]) as s:
        s.run("INSERT INTO seats VALUES ('press', 'new'); INSERT INTO people VALUES ('new')")
    assert_in_step(office)


def test_following_again_turns_the_checks_off_and_on(office):
    seat = "INSERT INTO seats VALUES ('press', 'eve')"
    again = office.one("SELECT call FROM rights.followed WHERE kind = 'members'")
    office.run("SELECT rights.follow_members('seats', 'team', 'login')")
    write(office, "eve", seat)
    office.run(again)
    with refused("42501"):
        write(office, "eve", seat)
    with refused("22023"):
        office.run("SELECT rights.follow_members('seats', 'team', 'login', checked => NULL)")


def test_it_stays_checked_through_a_rename_and_a_dump(office, make_db):
    office.run("ALTER TABLE seats RENAME TO chairs; ALTER TABLE chairs RENAME login TO who")
    copy = make_db(extension=False)
    copy.psql(office.cluster.run("pg_dump", dbname=office.name).stdout)
    with refused("42501"):
        write(copy, "eve", "INSERT INTO chairs VALUES ('admins', 'eve')")
    write(copy, "bob", "DELETE FROM people WHERE login = 'bob'")
    assert copy.col("SELECT member FROM rights.members") == ["user:ada"]
