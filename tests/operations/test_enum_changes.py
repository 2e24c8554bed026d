"""Changes to an enum that is bound: a value may be added at any time, and none may be renamed."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import migration
from tests.support.harness import Database, refused
from tests.support.harness.cluster import wait_until

RENAME = "ALTER TYPE team RENAME VALUE 'red' TO 'green'"
PROTECT = "SELECT rights.protect('docs', pool => 'team')"
TABLES = """
    CREATE TYPE team AS ENUM ('red', 'blue');
    CREATE DOMAIN some_team AS team; CREATE DOMAIN teams AS some_team[];
    CREATE TABLE docs (id int PRIMARY KEY, team team, lead some_team, helpers teams);
    CREATE INDEX ON docs (team);
    INSERT INTO docs VALUES (1, 'red'), (2, 'blue');
    SELECT rights.create('user:ann'), rights.create('pool:green');
    SELECT rights.grant('read', 'pool:green', 'user:ann')"""


@pytest.fixture
def db(db):
    db.run(TABLES)
    return db


def seen(session):
    with session.as_user("ann") as s:
        return s.col("SELECT id FROM docs ORDER BY id")


@pytest.mark.quick
@pytest.mark.parametrize(
    ("argument", "column"), [("pool", "team"), ("owner_group", "lead"), ("tags", "helpers")]
)
def test_no_role_may_rename_a_value(db, argument, column):
    db.run(f"SELECT rights.protect('docs', {argument} => '{column}')")
    db.run(f"ALTER TYPE team OWNER TO {db.role('designer')}")
    replica = db.connect()
    replica.run("SET session_replication_role = replica")
    for session in (db, db.connect("designer"), replica):
        with refused("2BP01") as error:
            session.run(RENAME)
        assert f'column "{column}" of public.docs is bound' in error.message
    assert db.one("SELECT enum_range(NULL::team)::text") == "{red,blue}"


def test_other_changes_to_types_pass(db):
    db.run(PROTECT)
    db.run("""
        CREATE TYPE mood AS ENUM ('calm'); ALTER TABLE docs ADD mood mood;
        ALTER TYPE mood RENAME VALUE 'calm' TO 'busy';
        CREATE TYPE pair AS (one int); ALTER TYPE pair ADD ATTRIBUTE other int;
        ALTER TYPE team RENAME TO squad; CREATE SCHEMA types; ALTER TYPE squad SET SCHEMA types;
        SELECT rights.create('pool:red'), rights.grant('read', 'pool:red', 'user:ann')""")
    assert seen(db) == [1]
    with refused("2BP01"):
        db.run("ALTER TYPE types.squad RENAME VALUE 'red' TO 'green'")
    with refused("2BP01"):
        db.run("DROP TYPE types.squad CASCADE")


def test_a_value_that_was_renamed_while_unbound_has_its_new_key(db):
    db.run(PROTECT)
    other = db.connect()
    assert seen(other) == []
    db.run(f"BEGIN; SELECT rights.unprotect('docs'); {RENAME}; {PROTECT}")
    assert db.one("SELECT has_right('ann', 'read', 'docs:1')")
    db.run("ROLLBACK")
    assert seen(db) == []
    db.run(f"SELECT rights.unprotect('docs'); {RENAME}; {PROTECT}")
    assert seen(db) == seen(other) == [1]


def test_kept_entries_hold_on_to_the_labels_of_the_key(db):
    db.run("""
        CREATE TABLE squads (id team PRIMARY KEY); INSERT INTO squads VALUES ('red');
        SELECT rights.protect('squads'), rights.grant('read', 'squads:red', 'user:ann');
        SELECT rights.unprotect('squads')""")
    with refused("2BP01"):
        db.run(RENAME)
    db.run(f"SELECT rights.unprotect('squads', keep_entries => false); {RENAME}")


@pytest.mark.parametrize("strategy", ["walk", "sets", "indexes"])
def test_a_value_that_is_added_later(db, strategy):
    db.run(PROTECT)
    other = db.connect()
    for session in (db, other):
        session.run(f"SET pg_rights.strategy = {strategy}")
        session.run(
            "PREPARE total AS SELECT count(*) FROM docs d WHERE has_right('ann', 'read', d)"
        )
        assert session.one("EXECUTE total") == 0
    # PostgreSQL lets no row have the value yet, but the filter already holds it.
    db.run("BEGIN; ALTER TYPE team ADD VALUE 'green' BEFORE 'blue'")
    assert db.one("EXECUTE total") == other.one("EXECUTE total") == 0
    db.run("COMMIT")
    db.run("INSERT INTO docs VALUES (3, 'green')")
    assert db.one("EXECUTE total") == other.one("EXECUTE total") == 1


def test_an_enum_that_the_same_transaction_made(db):
    db.run("""
        BEGIN; DROP TABLE docs;
        CREATE TYPE colour AS ENUM ('red', 'green');
        CREATE TABLE docs (id int PRIMARY KEY, team colour); CREATE INDEX ON docs (team);
        INSERT INTO docs VALUES (1, 'red'), (2, 'green')""")
    db.run(PROTECT)
    assert seen(db) == [2]
    db.run("ROLLBACK")


def test_a_rename_waits_for_a_table_that_is_being_protected(db):
    other = db.connect()
    other.run("""
        BEGIN; CREATE TABLE notes (id int PRIMARY KEY, team team);
        SELECT rights.protect('notes', pool => 'team')""")
    with ThreadPoolExecutor() as pool:
        rename = pool.submit(db.connect().run, RENAME)
        wait_until(lambda: db.rows("SELECT FROM pg_locks WHERE NOT granted"), "the rename to wait")
        other.run("COMMIT")
        with refused("2BP01"):
            rename.result()


def add_rows_of_both_types(db):
    """Ann reads row 3 by its enum, and row 4 by its citext."""
    db.run("""
        CREATE EXTENSION citext; ALTER TABLE docs ADD owner citext;
        ALTER TYPE team ADD VALUE 'green' BEFORE 'red'""")
    db.run("""
        INSERT INTO docs (id, team, owner) VALUES (3, 'green', NULL), (4, NULL, 'ANN');
        SELECT rights.protect('docs', pool => 'team', owner => 'owner')""")


def assert_arrived(copy):
    assert seen(copy) == [3, 4]
    with refused("2BP01"):
        copy.run("ALTER TYPE team RENAME VALUE 'red' TO 'pink'")


def test_a_dump_is_restored_with_other_oids(db, make_db):
    add_rows_of_both_types(db)
    copy = make_db(extension=False)
    copy.psql(db.cluster.run("pg_dump", dbname=db.name).stdout)
    assert_arrived(copy)


def test_a_standby_and_pg_upgrade(make_cluster):
    with Database.create(make_cluster()) as db:
        db.run(TABLES)
        with db.cluster.standby() as standby, standby.connect(db.name) as reader:
            add_rows_of_both_types(db)
            db.cluster.wait_for_replay(standby)
            assert seen(reader) == [3, 4]
        with migration.pg_upgrade(db, make_cluster) as upgraded:
            assert_arrived(upgraded)
