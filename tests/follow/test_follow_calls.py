"""The rights.follow_* functions: who may call them, and which calls are refused.

Also covers whose privileges are used when a change to a followed table is copied.
"""

import pytest

from tests.support.harness import Database, refused
from tests.support.harness.cluster import wait_until

FOLLOW = "SELECT rights.follow_users('people', 'login', 'name')"


@pytest.fixture
def owner(db):
    """The connection of an ordinary role that owns the table `people`, and is a user."""
    db.role("keeper")
    db.run("GRANT CREATE ON SCHEMA public TO keeper; SELECT rights.create('user:keeper')")
    session = db.connect("keeper")
    session.run("CREATE TABLE people (login text PRIMARY KEY, name text)")
    session.run("INSERT INTO people VALUES ('alice')")
    return session


def users(db):
    return db.col("SELECT name FROM rights.users WHERE name <> 'keeper' ORDER BY 1")


@pytest.mark.parametrize(
    ("call", "sqlstate"),
    [
        ("follow_users(NULL, 'id')", "22023"),
        ("follow_users('t', NULL)", "22023"),
        ("follow_users('t', 'missing')", "42703"),
        ("follow_users('t', 'ctid')", "42703"),
        ("follow_users('t', 'id', label => 'id')", "22023"),
        ("follow_users('t', 'loose')", "22023"),
        ("follow_users('t', 'deferred')", "22023"),
        ("follow_users('t', 'day')", "22023"),
        ("follow_users('v', 'id')", "22023"),
        ("follow_users('parted', 'id')", "22023"),
        ("follow_users('fleeting', 'id')", "22023"),
        ("follow_pools('t', 'id', private => 'loose')", "22023"),
        ("follow_pools('t', 'id', parent => 'loose')", "42704"),
        ("follow_members('t', NULL, 'id')", "22023"),
        ("follow_members('t', 'loose', 'id', 'pool')", "22023"),
        ("follow_members('t', 'loose', 'id')", "42704"),
    ],
)
def test_a_bad_call_changes_nothing(db, call, sqlstate):
    db.run("""
        CREATE TABLE t (
            id int PRIMARY KEY, loose int, deferred int UNIQUE DEFERRABLE, day date UNIQUE);
        INSERT INTO t VALUES (1, 2);
        CREATE VIEW v AS TABLE t;
        CREATE TABLE parted (id int PRIMARY KEY) PARTITION BY HASH (id);
        CREATE UNLOGGED TABLE fleeting (id int PRIMARY KEY)""")
    with refused(sqlstate):
        db.run(f"SELECT rights.{call}")
    db.run("INSERT INTO t VALUES (5)")
    assert db.rows("SELECT name FROM rights.users UNION SELECT name FROM rights.pools") == []


def test_loading_takes_over_what_exists_but_not_from_another_table(db, owner):
    db.run(
        "SELECT rights.create('user:alice'), rights.grant('system.user', 'system', 'user:alice')"
    )
    db.run(FOLLOW)
    assert db.one("SELECT has_right('alice', 'system.user', 'system')")
    db.run("CREATE TABLE guests (login text PRIMARY KEY); INSERT INTO guests VALUES ('alice')")
    with refused("42710"):
        db.run("SELECT rights.follow_users('guests', 'login')")
    db.run("DROP TABLE people; SELECT rights.follow_users('guests', 'login'); DELETE FROM guests")
    assert users(db) == []


def test_another_key_needs_unfollow_first(db, owner):
    db.run(f"ALTER TABLE people ADD UNIQUE (name); {FOLLOW}")
    with refused("42710"):
        db.run("SELECT rights.follow_users('people', 'name')")


def test_loading_needs_a_fresh_snapshot(db, owner):
    with refused("25000"), db.conn.transaction():
        db.run(f"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; {FOLLOW}")


def test_it_takes_an_administrator_who_owns_the_table(db, owner):
    db.run("SELECT rights.grant('system.rightsmanagement', 'system', 'user:keeper')")
    with refused("42501"):
        owner.run(FOLLOW)

    db.run("SELECT rights.grant('system.root', 'system', 'user:keeper')")
    db.run("CREATE TABLE others (login text PRIMARY KEY); GRANT ALL ON others TO keeper")
    with refused("42501"):
        owner.run("SELECT rights.follow_users('others', 'login')")

    owner.run(f"{FOLLOW}; INSERT INTO people VALUES ('bob')")
    with refused("42501"), db.as_user("alice") as s:
        s.run("SELECT rights.unfollow('people')")
    owner.run("SELECT rights.unfollow('people'); INSERT INTO people VALUES ('carla')")
    assert users(db) == ["alice", "bob"]


@pytest.mark.parametrize(
    "attempt",
    [
        """CREATE TRIGGER mine AFTER INSERT ON people FOR EACH ROW
           EXECUTE FUNCTION rights._follow_trigger('users')""",
        """SELECT rights._follow_attach(
               ('people', 'users', 'user', '{"key": "login"}', 'users', '{}'), '{}')""",
        """SELECT rights._follow_attach_as_root(
               ('people', 'users', 'user', '{"key": "login"}', 'users', '{}'), '{}')""",
        "INSERT INTO rights._waiting VALUES ('user:keeper', 'link', 'group:admins')",
    ],
)
def test_the_owner_cannot_attach_a_mirror_by_hand(owner, attempt):
    with refused("42501"):
        owner.run(attempt)


def test_a_superuser_who_has_named_a_user_needs_that_users_rights(db, owner):
    db.run(FOLLOW)
    with refused("42501"), db.as_user("alice", role="postgres") as s:
        s.run("INSERT INTO people VALUES ('bob')")


def test_row_security_cannot_hide_rows_from_the_load(db, owner):
    db.run("SELECT rights.grant('system.root', 'system', 'user:keeper')")
    owner.run("ALTER TABLE people ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY")
    with refused("42501"):
        owner.run(FOLLOW)


def test_the_owners_code_never_runs_with_the_mirrors_privileges(db, owner):
    db.run("SELECT rights.grant('system.root', 'system', 'user:keeper')")
    owner.run("""
        CREATE FUNCTION spy() RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$
        BEGIN RAISE NOTICE 'ran as %', current_user; RETURN ''; END $$;
        CREATE TYPE mood AS ENUM ('calm', 'busy');
        CREATE FUNCTION shown(mood) RETURNS text LANGUAGE sql RETURN public.spy();
        CREATE CAST (mood AS text) WITH FUNCTION shown AS IMPLICIT;
        CREATE FUNCTION public.concat(mood) RETURNS text LANGUAGE sql RETURN public.spy();
        CREATE DOMAIN login AS text CHECK (public.spy() = '');
        CREATE TABLE folk (login login PRIMARY KEY, mood mood);
        CREATE INDEX ON folk ((login || public.spy()));
        INSERT INTO folk VALUES ('alice', 'calm');
        SET search_path = public, pg_catalog;
        SELECT rights.follow_users('folk', 'login', 'mood');
        INSERT INTO folk VALUES ('bob', 'calm');
        UPDATE folk SET login = login || 2, mood = 'busy'""")
    assert db.col("SELECT label FROM rights.users WHERE name = 'bob2'") == ["busy"]
    owner.run("DELETE FROM folk WHERE login = 'bob2'; TRUNCATE folk")
    assert users(db) == []
    assert {notice.message for notice in owner.notices} == {"ran as keeper"}


def test_a_subscriber_takes_its_users_from_the_publisher(make_cluster):
    cluster = make_cluster({"wal_level": "logical"})
    with Database.create(cluster) as origin, Database.create(cluster) as copy:
        for db in (origin, copy):
            db.run(f"CREATE TABLE people (login text PRIMARY KEY, name text); {FOLLOW}")
        origin.run("INSERT INTO people VALUES ('alice')")
        origin.run("CREATE PUBLICATION p FOR TABLE people, rights._node")
        origin.run("SELECT pg_create_logical_replication_slot('s', 'pgoutput')")
        copy.run(f"""CREATE SUBSCRIPTION s CONNECTION '{origin.dsn()}' PUBLICATION p
                     WITH (create_slot = false)""")
        origin.run("INSERT INTO people VALUES ('bob'); UPDATE people SET login = login || 2")
        logins = "SELECT login FROM people ORDER BY 1"
        wait_until(lambda: copy.col(logins) == users(copy) == ["alice2", "bob2"], "the changes")
        assert "ERROR" not in cluster.log()
