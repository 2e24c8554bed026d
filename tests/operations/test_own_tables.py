"""The extension's own tables work with added indexes, constraints, triggers and pg_repack."""

import subprocess

import pytest

from tests.support.harness import Database, refused
from tests.support.harness.cluster import wait_until

TABLES = ["_node", "_link", "_entry", "_definition", "_history", "_stamp"]
# An insert, an update and a delete on each table of rights.
CHANGES = """
    SELECT rights.create('group:staff'), rights.create('pool:b'), rights.create('pool:gone');
    SELECT rights.link('group:staff', 'user:ann'), rights.link('group:staff', 'user:admin');
    SELECT rights.unlink('group:staff', 'user:admin'), rights.set_private('pool:b', true);
    SELECT rights.drop('pool:gone'), rights.grant('read, write', 'pool:b', 'group:staff');
    SELECT rights.revoke('write', 'pool:b', 'group:staff');
    SELECT rights.revoke('all', 'pool:a', 'user:ann');
    SELECT rights.define_preset(p, '{"rights": {"read": {}}}') FROM unnest('{x,y}'::text[]) p;
    SELECT rights.define_preset('x', '{"rights": {"write": {}}}'), rights.drop_preset('y')"""
SETUP = """
    CREATE TABLE photos (id int PRIMARY KEY, pool text);
    INSERT INTO photos VALUES (1, 'a'), (2, 'b');
    SELECT rights.protect('photos', pool => 'pool');
    SELECT rights.create(r) FROM unnest('{user:ann,user:admin,pool:a}'::text[]) r;
    SELECT rights.grant('read, create', 'pool:a', 'user:ann');
    SELECT rights.grant('system.root', 'system', 'user:admin')"""


@pytest.fixture
def db(db):
    db.run(SETUP)
    return db


def seen(session):
    with session.as_user("ann") as s:
        return s.col("SELECT id FROM photos ORDER BY id")


def change(db):
    with db.as_user("admin") as s:
        s.run(CHANGES)


def test_partial_and_expression_indexes_are_kept(db):
    db.run("""
        CREATE EXTENSION amcheck;
        CREATE INDEX grants ON rights._history (at) WHERE action = 'grant';
        CREATE INDEX ON rights._history ((after ->> 'who'));
        CREATE INDEX ON rights._entry ((rights::text));
        CREATE INDEX ON rights._node (upper(ref)) WHERE private;
        CREATE INDEX ON rights._stamp ((xid + 1))""")
    change(db)
    assert seen(db) == [2]
    db.run("""SELECT bt_index_check(oid, heapallindexed => true) FROM pg_class
              WHERE relnamespace = 'rights'::regnamespace
                AND relam = (SELECT oid FROM pg_am WHERE amname = 'btree')""")
    db.run("SET enable_seqscan = off; SET enable_bitmapscan = off")
    assert db.one("SELECT count(*) FROM rights._history WHERE action = 'grant'") == 3


def test_a_constraint_that_is_added_refuses_as_itself(db):
    db.run("CREATE UNIQUE INDEX entries_by_who ON rights._entry (who)")
    db.run("ALTER TABLE rights._node ADD CHECK (ref <> 'pool:b')")
    with refused("23505"):
        db.run("SELECT rights.grant('write', 'pool:a', 'user:ann')")
    with refused("23514"):
        db.run("SELECT rights.create('pool:b')")


COPY_ROW = """
    IF TG_OP <> 'INSERT' THEN DELETE FROM public.copy WHERE content = OLD::text; END IF;
    IF TG_OP <> 'DELETE' THEN INSERT INTO public.copy VALUES (NEW::text); END IF"""
COPY_TRANSITION = """
    IF TG_OP <> 'INSERT' THEN
        DELETE FROM public.copy WHERE content IN (SELECT r::text FROM gone r);
    END IF;
    IF TG_OP <> 'DELETE' THEN INSERT INTO public.copy SELECT r::text FROM come r; END IF"""
TRANSITIONS = {
    "INSERT": "NEW TABLE come",
    "UPDATE": "OLD TABLE gone NEW TABLE come",
    "DELETE": "OLD TABLE gone",
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("kind", ["before", "after", "deferred", "statement"])
def test_a_trigger_sees_every_write(db, table, kind):
    db.run(f"""
        CREATE TABLE copy AS SELECT t::text AS content FROM rights.{table} t;
        CREATE FUNCTION copy() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$ BEGIN
            {COPY_TRANSITION if kind == "statement" else COPY_ROW};
            RETURN coalesce(NEW, OLD);
        END $$""")
    for event, transition in TRANSITIONS.items():
        when = "BEFORE" if kind == "before" else "AFTER"
        on = f"TRIGGER on_{event} {when} {event} ON rights.{table}"
        definition = {
            "deferred": f"CONSTRAINT {on} INITIALLY DEFERRED FOR EACH ROW",
            "statement": f"{on} REFERENCING {transition}",
        }.get(kind, f"{on} FOR EACH ROW")
        db.run(f"CREATE {definition} EXECUTE FUNCTION copy()")
    before = db.col("TABLE copy ORDER BY 1")
    change(db)
    db.run("SELECT rights.prune_history('0'), rights.create('tag:last')")
    after = db.col("TABLE copy ORDER BY 1")
    assert (
        before
        != after
        == db.col(f'SELECT t::text COLLATE "default" FROM rights.{table} t ORDER BY 1')
    )


@pytest.mark.parametrize("event", TRANSITIONS)
def test_a_trigger_cannot_swallow_a_change(db, event):
    db.run(f"""
        CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER skip BEFORE {event} ON rights._entry FOR EACH ROW EXECUTE FUNCTION skip()""")
    with refused("55000") as error:
        change(db)
    assert "cancelled" in error.message


def test_what_a_failing_trigger_read_is_not_kept(db):
    db.run("""
        SELECT rights.create('pool:b');
        CREATE FUNCTION peek() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM public.has_right('ann', 'read', 'photos:2');
            RAISE 'no';
        END $$;
        CREATE TRIGGER peek AFTER INSERT ON rights._entry FOR EACH ROW EXECUTE FUNCTION peek()""")
    db.run("BEGIN; SAVEPOINT before")
    with refused("P0001"):
        db.run("SELECT rights.grant('read', 'pool:b', 'user:ann')")
    db.run("ROLLBACK TO before")
    assert db.one("SELECT has_right('ann', 'read', 'photos:2')") is False
    db.run("COMMIT")


def test_pg_repack_keeps_the_changes_that_commit_while_it_works(db, stage):
    if not (stage.bindir / "pg_repack").exists():
        pytest.skip("pg_repack is not installed for this PostgreSQL")
    db.run("CREATE EXTENSION pg_repack")
    slow, older, old = db.connect(), db.connect("app"), db.connect("app")
    slow.run("BEGIN; SELECT 1")
    command = [stage.bindir / "pg_repack", "--table=rights._entry"]
    with subprocess.Popen(
        command, env=db.cluster.environment(db.name), stderr=subprocess.PIPE
    ) as repack:
        assert any(b"Waiting for" in line for line in repack.stderr)
        older.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        change(db)
        old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        slow.run("COMMIT")
        wait_until(lambda: repack.poll() is not None, "pg_repack")
    assert repack.returncode == 0
    assert seen(db) == [2]
    # Both snapshots see the repacked table as it was copied, without the changes made meanwhile.
    assert seen(old) == [2]
    with refused("40001"):
        seen(older)


@pytest.mark.parametrize(
    "alteration",
    [
        "ALTER TABLE rights._entry ADD COLUMN note text",
        "ALTER TABLE rights._stamp ALTER detail TYPE text",
        "ALTER INDEX rights._entry_by_who RENAME TO mine",
        """ALTER INDEX rights._entry_by_who RENAME TO mine;
           CREATE INDEX _entry_by_who ON rights._entry (who, target) WHERE sticky""",
        """ALTER INDEX rights._node_by_parent RENAME TO mine;
           CREATE INDEX _node_by_parent ON rights._node (label)""",
    ],
)
def test_an_altered_table_closes_everything_until_that_is_undone(db, alteration):
    db.run(f"BEGIN; {alteration}")
    with refused("55000") as error:
        seen(db)
    assert "altered" in error.message
    db.run("ROLLBACK")
    assert seen(db) == [1]


def test_a_dropped_column_does_no_harm(db):
    db.run("ALTER TABLE rights._entry ADD note text; ALTER TABLE rights._entry DROP note")
    change(db)
    assert seen(db) == [2]


def test_a_definition_of_a_newer_version_closes_everything(db):
    assert seen(db) == [1]
    db.run("INSERT INTO rights._definition VALUES ('quota', 'photos', '{}')")
    with refused("55000") as error:
        seen(db)
    assert "quota" in error.detail


def test_lastval_and_currval_are_the_applications(db):
    db.run("""
        CREATE TABLE docs (id int GENERATED BY DEFAULT AS IDENTITY (START 700) PRIMARY KEY, up int);
        SELECT rights.protect('docs', model => 'levels', parent => 'up');
        SELECT rights.grant('create', 'objecttype:docs', 'user:ann')""")
    with refused("55000"):
        db.run("SELECT lastval()")
    with db.as_user("ann") as s:
        s.run("INSERT INTO docs DEFAULT VALUES")
        s.run("SELECT rights.grant('viewer', 'docs:700', 'user:admin')")
        assert s.one("SELECT lastval(), currval('docs_id_seq')") == (700, 700)


@pytest.mark.parametrize(("is_called", "expected"), [(True, 51), (False, 50)])
def test_ids_go_on_from_where_a_restore_sets_them(db, is_called, expected):
    db.run("SELECT setval('rights._entry_id', 50, %s)", [is_called])
    assert db.one("SELECT rights.grant('write', 'pool:a', 'user:ann')") == expected


def test_it_works_where_public_gets_nothing_by_default(bare_db):
    bare_db.run("""
        ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;
        ALTER DEFAULT PRIVILEGES REVOKE USAGE ON TYPES FROM PUBLIC;
        CREATE EXTENSION pg_rights""")
    bare_db.role("app", gateway=True)
    bare_db.run(SETUP + "; GRANT ALL ON photos TO app; CREATE INDEX ON photos (pool)")
    with bare_db.as_user("ann") as s:
        assert s.col("INSERT INTO photos VALUES (3, 'a') RETURNING id") == [3]
        assert s.one("SELECT has_right('read', 'photos:1')")
    change(bare_db)
    assert seen(bare_db) == [2]
    assert bare_db.col("SELECT code FROM rights.doctor()") == []


def test_doctor_reports_a_helper_that_is_closed(db):
    db.run("REVOKE EXECUTE ON FUNCTION rights._check FROM PUBLIC")
    db.run(db.one("SELECT fix FROM rights.doctor() WHERE code = 'helper_not_executable'"))
    assert seen(db) == [1]


def test_the_databases_owner_can_dump_the_schema(make_db):
    db: Database = make_db()
    db.run(f"ALTER DATABASE {db.name} OWNER TO {db.role('migrator')}")
    dump = db.cluster.run("pg_dump", "--schema-only", dbname=db.name, role="migrator")
    assert "CREATE EXTENSION IF NOT EXISTS pg_rights" in dump.stdout
