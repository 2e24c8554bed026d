"""The time between installing new files and running ALTER EXTENSION UPDATE.

The library and the schema then have different versions. The extension must refuse access and say
what to do, and the database must still be dumpable.
"""

import pytest

from tests.support import full_database, migration, releases
from tests.support.harness import Cluster, Database, refused
from tests.support.harness.cluster import wait_until
from tests.support.migration import UPDATE, Contents

pytest_plugins = ["tests.support.releases"]
pytestmark = pytest.mark.timeout(1800)

CHECKS = [
    "SELECT * FROM pictures",
    "SELECT count(*) FROM pictures",
    "SELECT * FROM pictures WHERE number = 3",
    "SELECT * FROM things",
    "SELECT * FROM entities_public",
    "SELECT * FROM depot.assets",
    "SELECT * FROM events_new",
    "SELECT * FROM my_pictures",
    "SELECT has_right('read', p) FROM drafts p",
    "SELECT has_right('read', 'photos:3')",
    "SELECT rights.explain('admin', 'read', 'photos:3')",
    "SELECT rights.who_can('read', 'photos:3')",
    "SELECT rights.get_acl('pool:press')",
    "SELECT rights.export()",
    "SELECT * FROM rights.entries",
    "SELECT * FROM rights.history",
]
CHANGES = [
    "SELECT rights.create('user:new')",
    "SELECT rights.drop('user:dave')",
    "SELECT rights.grant('read', 'pool:legal', 'user:bob')",
    "SELECT rights.revoke('read', 'photos:3', 'user:carol')",
    "SELECT rights.link('group:staff', 'user:bob')",
    "SELECT rights.move('pool:legal', 'pool:press')",
    """SELECT rights.configure('pool:legal', '{"label": "Law"}')""",
    """SELECT rights.define_preset('writer', '{"rights": {"write": {}}}')""",
    """SELECT rights.import('{"version": 1, "nodes": [{"reference": "user:new"}]}')""",
    "SELECT rights.prune_history('0')",
    "SELECT rights.protect('teams')",
    "SELECT rights.unprotect('drafts')",
    "SELECT rights.follow_groups('teams', 'id')",
]
WRITES = [
    "INSERT INTO pictures VALUES (9, 'press')",
    "UPDATE pictures SET number = 30 WHERE number = 4",
    "DELETE FROM pictures WHERE number = 3",
    "INSERT INTO things (id, above) VALUES ('new', 'book')",
    "DELETE FROM events_new",
    "INSERT INTO drafts VALUES (3)",
    "TRUNCATE pictures",
    "INSERT INTO people VALUES ('gita')",
    "UPDATE people SET login = 'erica' WHERE login = 'erin'",
    "INSERT INTO seats VALUES (1, 'erin')",
    "INSERT INTO seats VALUES (7, 'erin')",
    "DELETE FROM folders WHERE id = 1",
    "TRUNCATE seats",
]


def stored(db):
    """Every row of every table, as a superuser reads it with no help from the library."""
    tables = db.col("""
        SELECT oid::regclass::text FROM pg_class
        WHERE relkind = 'r'
          AND relnamespace::regnamespace::text IN ('rights', 'public', 'depot')""")
    return {table: sorted(db.col(f"SELECT t::text FROM {table} t")) for table in tables}


def as_admin(session, statement):
    """Acts as admin through a gateway, naming the user without calling the extension."""
    session.run(f"SET LOCAL ROLE app; SET LOCAL pg_rights.username = 'admin'; {statement}")


def test_everything_is_refused_until_the_update_and_nothing_is_written(old, install_present):
    before, rows = Contents.of(old), stored(old)
    db = install_present()
    user = db.connect()
    for run, statements in [
        (lambda sql: as_admin(user, sql), CHECKS),
        (user.run, CHANGES + WRITES),
    ]:
        for statement in statements:
            with refused("55000") as error:
                run(statement)
                print("Not refused:", statement)
            assert UPDATE in error.hint, statement
    assert stored(db) == rows
    db.run(UPDATE)
    assert full_database.answers(user, like=before.answers) == before.answers
    before.assert_arrived(db)


def test_other_tables_are_not_affected(install_present):
    db = install_present()
    db.run("""
        CREATE SCHEMA other;
        CREATE TABLE other.log (id int, day date) PARTITION BY RANGE (day);
        CREATE TABLE other.rest PARTITION OF other.log DEFAULT;
        ALTER TABLE other.log ADD note text;
        CREATE INDEX ON other.log (id);
        CREATE TRIGGER same BEFORE UPDATE ON other.log
            FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
        INSERT INTO other.log VALUES (1, '2030-01-01')""")
    assert db.one("SELECT count(*) FROM other.log") == 1
    db.run("DROP TABLE other.log; DROP SCHEMA other")
    db.run("VACUUM ANALYZE")


@pytest.mark.parametrize(
    "change",
    [
        "DROP TABLE events_new",
        "ALTER TABLE events DETACH PARTITION events_new",
        "DROP TABLE events",
    ],
)
def test_rows_do_not_go_and_leave_their_entries_behind(install_present, change):
    db = install_present()
    with refused("55000") as error:
        db.run(change)
    assert UPDATE in error.hint


def test_a_new_partition_is_not_left_open(install_present):
    db = install_present()
    with refused("55000") as error:
        db.run("""CREATE TABLE events_far PARTITION OF events
                  FOR VALUES FROM ('2100-01-01') TO (MAXVALUE)""")
    assert UPDATE in error.hint


@pytest.mark.parametrize("role", ["postgres", "auditor"])
def test_a_dump_can_be_taken_and_restores(old, install_present, make_cluster, role):
    old.run("ALTER ROLE auditor BYPASSRLS; GRANT pg_read_all_data TO auditor")
    before = Contents.of(old)
    db = install_present()
    dumped = db.cluster.run("pg_dump", dbname=db.name, role=role)
    assert dumped.stderr == ""
    with migration.empty_database(make_cluster()) as new:
        new.psql(dumped.stdout)
        before.assert_arrived(new)


def test_a_connection_with_the_old_library_cannot_update(old, install_present):
    before = Contents.of(old)
    install_present()
    with refused("55000") as error:
        old.run(UPDATE)
    assert "new connection" in error.hint
    assert Contents.of(old) == before


def test_a_connection_with_the_old_library_fails_closed_after_the_update(old, install_present):
    before = Contents.of(old)
    old.run("PREPARE kept AS SELECT * FROM pictures")
    as_admin(old, "EXECUTE kept")
    db = install_present()
    db.run(UPDATE)
    rows = stored(db)
    for run, statements in [
        (lambda sql: as_admin(old, sql), ["EXECUTE kept", *CHECKS]),
        (old.run, CHANGES + WRITES),
    ]:
        for statement in statements:
            # A mirror and that view first call a function that the old library lacks.
            names = ("people", "seats", "folders", "follow_", "rights.entries")
            needs_new = any(it in statement for it in names)
            with refused("55000", "42883") if needs_new else refused("55000"):
                run(statement)
                print("Not refused:", statement)
    assert stored(db) == rows
    before.assert_arrived(db)


def test_a_subscriber_waits_for_its_update_and_then_follows_the_old_publisher(
    stage, release, installation, make_cluster
):
    installation.install(release)
    cluster = make_cluster({"wal_retrieve_retry_interval": "100ms"}, installation.stage)
    with releases.installation_beside(stage) as unchanged:
        unchanged.install(release)
        with (
            Cluster(unchanged.stage, {"wal_level": "logical"}) as origin,
            releases.furnished(origin) as publisher,
        ):
            publisher.run("""
                CREATE PUBLICATION everything
                FOR TABLE rights._node, rights._link, rights._entry, rights._definition,
                          pictures, things, depot.assets, events, drafts""")
            with Database.create(cluster, "copy") as subscriber:
                subscriber.psql(full_database.TABLES + full_database.RENAMES)
                subscriber.run(f"""
                    CREATE SUBSCRIPTION s CONNECTION '{publisher.dsn()}' PUBLICATION everything""")
                copied = "SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel"
                wait_until(lambda: subscriber.one(copied), "the first copy")
                rows = stored(subscriber)

            installation.install_present()
            cluster.restart()
            publisher.run("""
                SELECT rights.grant('read', 'pool:legal', 'user:bob');
                INSERT INTO pictures VALUES (9, 'legal')""")
            wait_until(lambda: UPDATE in cluster.log(), "the subscriber to refuse the change")

            with Database(cluster, "copy") as subscriber:
                assert stored(subscriber) == rows
                subscriber.run(UPDATE)
                arrived = "SELECT FROM pictures WHERE number = %s"
                wait_until(lambda: subscriber.rows(arrived, [9]), "the subscriber to catch up")
                published = full_database.answers(publisher)
                assert full_database.answers(subscriber, like=published) == published

                publisher.run("""
                    SELECT rights.revoke('read', 'pool:legal', 'user:bob');
                    UPDATE folders SET id = 20 WHERE id = 2;
                    INSERT INTO pictures VALUES (10, 'legal')""")
                wait_until(lambda: subscriber.rows(arrived, [10]), "a later change")
                published = full_database.answers(publisher)
                assert full_database.answers(subscriber, like=published) == published
