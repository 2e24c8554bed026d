"""Other people's changes make a connection read nothing again, and its user's own still count."""

import pytest

from tests.support.harness import Session

pytestmark = pytest.mark.quick

# One table for each model and each way of inheriting. Ann sees the rows 1 and 2 of each, and not 3.
SETUP = """
    CREATE TABLE photos (id int PRIMARY KEY, pool text);
    CREATE TABLE remarks (id int PRIMARY KEY, photo int REFERENCES photos);
    CREATE TABLE folders (id int PRIMARY KEY, up int);
    CREATE TABLE files (id int PRIMARY KEY, folder int);
    CREATE TABLE nodes (id int PRIMARY KEY, up int);
    CREATE TABLE things (id int PRIMARY KEY, type text);
    CREATE INDEX ON folders (up);
    CREATE INDEX ON nodes (up);
    INSERT INTO photos VALUES (1, 'a'), (2, 'b'), (3, 'c');
    INSERT INTO remarks VALUES (1, 1), (2, 2), (3, 3);
    INSERT INTO folders VALUES (1, NULL), (2, 1), (3, NULL);
    INSERT INTO files VALUES (1, 1), (2, 2), (3, 3);
    INSERT INTO nodes VALUES (1, NULL), (2, 1), (3, NULL);
    INSERT INTO things VALUES (1, 'open'), (2, 'open'), (3, 'closed');
    SELECT rights.protect('photos', pool => 'pool'), rights.protect('folders', parent => 'up');
    SELECT rights.protect('files', parent => 'folder', parent_table => 'folders');
    SELECT rights.protect('nodes', model => 'levels', parent => 'up');
    SELECT rights.protect('things', model => 'gated', type => 'type');
    SELECT rights.protect_child('remarks');

    SELECT rights.create(unnest('{user:ann,user:ben,user:boss,group:staff,group:guests}'::text[]));
    SELECT rights.create('pool:a'), rights.create('pool:b', parent => 'pool:a');
    SELECT rights.create('pool:c'), rights.create('pool:spare');
    SELECT rights.create(type, parent => 'objecttype:things')
    FROM unnest('{objecttype:open,objecttype:closed}'::text[]) type;
    SELECT rights.set_acl('objecttype:closed', '{"activated": true, "groups": {"includes": {}}}');
    SELECT rights.link('group:staff', 'user:ann');
    SELECT rights.grant('system.root', 'system', 'user:boss');
    SELECT rights.grant('read', 'pool:a', 'group:staff');
    SELECT rights.grant('read', 'pool:c', 'user:ben');
    SELECT rights.grant('read', 'folders:1', 'group:staff');
    SELECT rights.grant('viewer', 'nodes:1', 'group:staff');
    SELECT rights.grant('base.framework.object.view', 'system', 'group:staff')"""
TABLES = ["photos", "remarks", "folders", "files", "nodes", "things"]

UNRELATED = [
    "SELECT rights.create('user:cy'), rights.link('group:staff', 'user:cy')",
    "SELECT rights.unlink('group:staff', 'user:cy'), rights.link('group:guests', 'user:cy')",
    *(
        f"SELECT rights.{verb}('{right}', '{target}', '{who}')"
        for right, target, who in [
            ("read", "pool:a", "user:cy"),
            ("read", "photos:1", "user:cy"),
            ("read", "folders:1", "group:guests"),
            ("read", "files:2", "user:cy"),
            ("viewer", "nodes:1", "user:cy"),
            ("read", "objecttype:closed", "group:guests"),
            ("base.framework.object.view", "system", "group:guests"),
        ]
        for verb in ("grant", "revoke")
    ),
    "SELECT rights.create('pool:d'), rights.create('pool:e', parent => 'pool:c', private => true)",
    "SELECT rights.move('pool:d', 'pool:c'), rights.drop('pool:spare')",
    "SELECT rights.create('collection:x', owner => 'user:boss')",
    "SELECT rights.link('collection:x', 'photos:1')",
    "SELECT rights.drop('user:ben'), rights.drop('group:guests')",
    "INSERT INTO nodes VALUES (4, NULL), (5, 3), (6, 5)",
    "INSERT INTO nodes SELECT n, 4 FROM generate_series(100, 399) n",
    "UPDATE nodes SET up = 4 WHERE id = 6",
    "DELETE FROM nodes WHERE id = 6",
    "INSERT INTO folders VALUES (4, 3); INSERT INTO files VALUES (4, 4)",
    "UPDATE files SET folder = 3 WHERE id = 4",
    "SAVEPOINT s; INSERT INTO nodes VALUES (7, 3); ROLLBACK TO s",
]

# For each change, the table in which Ann then sees other rows, and those rows.
RELATED = {
    "SELECT rights.unlink('group:staff', 'user:ann')": ("things", []),
    "SELECT rights.revoke('read', 'pool:a', 'group:staff')": ("remarks", []),
    "SELECT rights.grant('read', 'photos:3', 'authenticated')": ("photos", [1, 2, 3]),
    "SELECT rights.set_private('pool:b', true)": ("photos", [1]),
    "SELECT rights.move('pool:c', 'pool:b')": ("photos", [1, 2, 3]),
    "SELECT rights.set_private('folders:2', true)": ("files", [1]),
    "SELECT rights.set_private('files:2', true)": ("files", [1]),
    "UPDATE folders SET up = 2 WHERE id = 3": ("files", [1, 2, 3]),
    "DELETE FROM folders WHERE id = 2": ("files", [1]),
    "INSERT INTO nodes VALUES (4, 2), (5, 4)": ("nodes", [1, 2, 4, 5]),
    "SELECT rights.link('nodes:2', 'nodes:3')": ("nodes", [1, 2, 3]),
    "SELECT rights.grant('read', 'objecttype:closed', 'group:staff')": ("things", [1, 2, 3]),
}

SCANS = """
    SELECT sum(pg_stat_get_xact_numscans(oid)) FROM pg_class
    WHERE relnamespace = 'rights'::regnamespace AND relname !~ '^_stamp'
       OR relname IN ('folders_up_idx', 'nodes_up_idx')"""


@pytest.fixture
def db(db):
    db.run(SETUP)
    return db


@pytest.fixture
def ann(db):
    """A connection that has compiled Ann's filters."""
    session = db.connect("app")
    session.run("SET pg_rights.strategy = sets")
    assert scans_to_list(session) > 0
    scans_to_list(session)
    assert scans_to_list(session) == 0
    return session


def scans_to_list(session: Session) -> int:
    """How often listing all tables as Ann reads the rights, or the rows under a parent."""
    with session.conn.transaction():
        before = session.one(SCANS)
        session.run("SELECT rights.act_as('ann')")
        for table in TABLES:
            assert session.col(f"SELECT id FROM {table} ORDER BY id") == [1, 2]
        return int(session.one(SCANS) - before)


@pytest.mark.parametrize("by", ["another connection", "the same connection"])
def test_unrelated_changes_cause_no_reading(db, ann, by):
    writer = ann if by == "the same connection" else db.connect("app")
    for change in UNRELATED:
        with writer.as_user("boss"):
            writer.run(change)
        # The filter of a child table is compiled for each statement, and asks for `system.root`.
        assert scans_to_list(ann) <= ("'system'" in change), change


@pytest.mark.parametrize("change", RELATED)
def test_related_changes_count_at_once(db, ann, change):
    table, expected = RELATED[change]
    listing = f"SELECT rights.act_as('ann'); SELECT id FROM {table} ORDER BY id"

    def seen():
        return [row[0] for row in ann.conn.execute(listing).set_result(-1)]

    with ann.conn.transaction(force_rollback=True):
        ann.run(f"SELECT rights.act_as('boss'); {change}")
        assert seen() == expected
    assert seen() == [1, 2]
    with db.as_user("boss"):
        db.run(change)
    assert seen() == expected


def test_plain_sql_outdates_only_the_rows_that_it_writes(db, ann):
    db.run("""INSERT INTO rights._link VALUES ('group:staff', 'user:ben');
              DELETE FROM rights._entry WHERE who = 'user:ben'""")
    assert scans_to_list(ann) == 0


def test_vacuum_and_analyze_cause_no_reading(db, ann):
    # With statistics, tables this small are planned otherwise, and some rows are then searched.
    db.run("ANALYZE")
    scans_to_list(ann)
    db.run("INSERT INTO nodes VALUES (4, NULL); SELECT rights.create('user:cy')")
    db.run("VACUUM ANALYZE")
    assert scans_to_list(ann) == 0


def test_an_old_snapshot_shares_what_has_not_changed_since(db, ann):
    old = db.connect()
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
    snapshot = old.one("SELECT pg_export_snapshot()")
    db.run("SELECT rights.revoke('read', 'pool:c', 'user:ben')")
    bens = "SELECT has_right('ben', 'read', 'photos:3')"
    assert ann.one(bens) is False

    ann.run(f"BEGIN ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '{snapshot}'")
    assert scans_to_list(ann) == 0
    assert ann.one(bens) is True
    ann.run("COMMIT")
    assert ann.one(bens) is False


def test_the_cache_outlives_many_journals_of_changes(db, ann):
    ann.run("SET pg_rights.cache_size = '2MB'")
    scans_to_list(ann)
    assert ann.one("SELECT has_right('ben', 'read', 'photos:3')") is True
    db.run("SELECT rights.revoke('read', 'pool:c', 'user:ben')")
    for batch in range(6):
        db.run(f"""INSERT INTO rights._link
                   SELECT 'group:{batch}-' || n, 'user:{batch}-' || n
                   FROM generate_series(1, 1000) n""")
        ann.run("SELECT rights.whoami()")
    assert scans_to_list(ann) == 0
    assert ann.one("SELECT has_right('ben', 'read', 'photos:3')") is False


def test_a_change_that_is_too_large_to_list_is_not_missed(db, ann):
    stamps = db.one("SELECT count(*) FROM rights._stamp")
    db.run("""INSERT INTO rights._link
              SELECT 'group:guests', 'user:' || n FROM generate_series(1, 10000) n;
              SELECT rights.unlink('group:staff', 'user:ann')""")
    assert db.one("SELECT count(*) FROM rights._stamp") < stamps + 6000
    with ann.as_user("ann"):
        assert ann.col("SELECT id FROM photos") == []


def test_rows_that_were_known_to_have_no_entry_can_get_one(db):
    db.run("INSERT INTO photos SELECT n, 'c' FROM generate_series(4, 9000) n")
    db.run("SELECT rights.grant('read', 'photos:' || n, 'user:ann') FROM generate_series(4, 303) n")
    session = db.connect("app")
    session.run("SET pg_rights.strategy = walk; SET pg_rights.username = ann")
    count = "SELECT count(*) FROM photos"
    assert session.one(count) == 302
    db.run("SELECT rights.grant('read', 'photos:9000', 'user:ann')")
    with session.conn.transaction():
        before = session.one(SCANS)
        assert session.one(count) == 303
        assert session.one(SCANS) - before < 10


def test_users_who_pass_through_displace_neither_a_busy_user_nor_the_tree(db, ann):
    db.run("""SELECT rights.create('user:' || n), rights.link('group:staff', 'user:' || n)
              FROM generate_series(1, 2000) n""")
    ann.run("SET pg_rights.cache_size = '1MB'")
    scans_to_list(ann)
    reads_of_tree = "SELECT pg_stat_get_xact_numscans('rights._node_by_parent'::regclass)"
    with ann.conn.transaction():
        before = ann.one(reads_of_tree)
        for first in range(1, 2000, 100):
            ann.run(f"""DO $$ BEGIN FOR n IN {first}..{first + 99} LOOP
                            PERFORM rights.act_as(n::text);
                            ASSERT (SELECT count(*) FROM photos) = 2;
                        END LOOP; END $$""")
            assert scans_to_list(ann) == 0
        assert ann.one(reads_of_tree) == before
        assert ann.one("SELECT rights.cache_bytes()") < 1 << 20


@pytest.mark.parametrize("strategy", ["sets", "walk"])
def test_a_replicated_row_counts_although_its_links_came_first(db, strategy):
    """A subscriber copies each table in a transaction of its own."""
    db.run("""
        CREATE TABLE sheets (id int PRIMARY KEY, node int);
        SELECT rights.protect('sheets', model => 'levels',
                              parent => 'node', parent_table => 'nodes');
        INSERT INTO sheets VALUES (2, NULL);
        SET session_replication_role = replica;
        INSERT INTO rights._link (container, member) VALUES ('sheets:1', 'sheets:2')""")
    ann = db.connect("app")
    ann.run(f"SET pg_rights.strategy = {strategy}")
    for expected, change in ([], "SELECT"), ([1, 2], "INSERT INTO sheets VALUES (1, 1)"):
        db.run(change)
        with ann.as_user("ann"):
            assert ann.col("SELECT id FROM sheets ORDER BY id") == expected
