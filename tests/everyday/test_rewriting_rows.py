"""How rights.rename and rights.reassign update rows: all of them, and as their table's owner."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.harness import refused
from tests.support.harness.cluster import wait_until

UUIDS = [f"00000000-0000-4000-8000-00000000000{digit}" for digit in "abc"]


@pytest.fixture
def db(db):
    """The ordinary role `keeper` owns the tables that a test makes with `define`."""
    db.run(f"""
        GRANT CREATE ON SCHEMA public TO {db.role("keeper")};
        CREATE EXTENSION citext;
        CREATE TYPE login AS ENUM ('ann', 'ben', 'cy');
        CREATE DOMAIN login_domain AS login;
        CREATE DOMAIN short AS varchar(3);
        CREATE COLLATION no_case
            (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        SELECT rights.create('user:root'), rights.grant('system.root', 'system', 'user:root')""")
    return db


def define(db, script):
    db.run(f"SET ROLE keeper; {script}; RESET ROLE")


def docs(db, definition="owner text", values=("ann", "cy"), then="", arguments=""):
    define(db, f"CREATE TABLE docs (id int PRIMARY KEY, {definition})")
    for key, value in enumerate(values, 1):
        db.run("INSERT INTO docs (id, owner) VALUES (%s, %s)", [key, value])
    db.run(f"SELECT rights.protect('docs', owner => 'owner' {arguments})")
    define(db, then)


def owners(db, table="docs"):
    return db.col(f"SELECT owner::text FROM {table} ORDER BY id")


@pytest.fixture(params=["rename", "reassign"])
def replace(request, db):
    """Makes a user, and returns the call that gives its rows to another key."""

    def prepare(old="ann", new="ben"):
        db.run("SELECT rights.create(%s)", [f"user:{old}"])
        if request.param == "reassign":
            new = f"user:{new}"
            db.run("SELECT rights.create(%s)", [new])
        return lambda session: session.run(
            f"SELECT rights.{request.param}(%s, %s)", [f"user:{old}", new]
        )

    return prepare


def as_root(db, call):
    with db.as_user("root") as s:
        call(s)


def trigger(body, when="BEFORE"):
    return f"""
        CREATE FUNCTION on_update() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN {body}; RETURN NEW; END $$;
        CREATE TRIGGER on_update {when} UPDATE ON docs FOR EACH ROW EXECUTE FUNCTION on_update()"""


@pytest.mark.parametrize(
    ("sql_type", "keys"),
    [
        ("smallint", ["1", "2", "3"]),
        ("uuid", UUIDS),
        ("login", ["ann", "ben", "cy"]),
        ("login_domain", ["ann", "ben", "cy"]),
        ("short", ["ann", "ben", "cy"]),
        ("citext", ["ann", "ben", "cy"]),
        ("text COLLATE no_case", ["ann", "ben", "ANN"]),
    ],
)
def test_each_type_of_column_and_array(db, sql_type, keys):
    old, new, other = keys
    stored = old.upper() if sql_type == "citext" else old
    array_type = sql_type.replace(" ", "[] ", 1) if " " in sql_type else f"{sql_type}[]"
    docs(
        db,
        f"owner {sql_type}, watchers {array_type}",
        [stored, other],
        arguments=""", user_columns => '{"watchers": "read"}'""",
    )
    db.run(f"UPDATE docs SET watchers = '{{{other},{stored},NULL}}' WHERE id = 2")
    db.run("SELECT rights.create(%s)", [f"user:{old}"])
    as_root(db, lambda s: s.run("SELECT rights.rename(%s, %s)", [f"user:{old}", new]))
    assert owners(db) == [new, other]
    assert db.col("SELECT watchers::text[] FROM docs ORDER BY id") == [None, [other, new, None]]


@pytest.mark.parametrize(
    ("sql_type", "old", "new", "sqlstate"),
    [
        ("int", "1", "ben", "22023"),
        ("int", "1", "007", "22023"),
        ("smallint", "1", "70000", "22023"),
        ("uuid", UUIDS[0], "ben", "22023"),
        ("login", "ann", "dan", "22023"),
        ("citext", "ann", "Ben", "22023"),
        ("short", "ann", "benno", "22001"),
        ("varchar(3)", "ann", "ben ", "2BP01"),
    ],
)
def test_a_key_that_the_column_cannot_hold(db, replace, sql_type, old, new, sqlstate):
    docs(db, f"owner {sql_type}", [old])
    with refused(sqlstate):
        as_root(db, replace(old, new))
    assert owners(db) == [old]


def test_prefixes(db, replace):
    docs(db, "owner int", ["1", "3"], arguments=""", prefixes => '{"owner": "staff/"}'""")
    with refused("22023") as error:
        as_root(db, replace("staff/3", "guest/4"))
    assert '"staff/"' in error.detail
    as_root(db, replace("1", "2"))
    assert owners(db) == ["1", "3"]
    as_root(db, replace("staff/1", "staff/2"))
    assert owners(db) == ["2", "3"]


@pytest.mark.quick
@pytest.mark.parametrize(
    "arguments", ["", ", enforce => false", ", key => '', object_acl => false"]
)
def test_no_policy_keeps_a_row_from_it(db, replace, arguments):
    closed = """ALTER TABLE docs ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
                CREATE POLICY closed ON docs AS RESTRICTIVE USING (false)"""
    docs(db, then=closed, arguments=arguments)
    as_root(db, replace())
    assert owners(db) == ["ben", "cy"]


def test_rows_move_between_partitions_with_their_entries(db, replace):
    define(
        db,
        """
        CREATE TABLE docs (id int, owner text) PARTITION BY LIST (owner);
        CREATE TABLE anns PARTITION OF docs FOR VALUES IN ('ann');
        CREATE TABLE others (owner text, id int);
        ALTER TABLE docs ATTACH PARTITION others DEFAULT;
        INSERT INTO docs VALUES (1, 'ann'), (2, 'cy')""",
    )
    db.run("""
        SELECT rights.protect('docs', key => 'id', owner => 'owner');
        SELECT rights.grant('read', 'docs:1', 'everyone')""")
    as_root(db, replace())
    assert owners(db, "others") == ["ben", "cy"]
    assert db.one("SELECT has_right(NULL, 'read', 'docs:1')")


def test_a_generated_column_is_refused(db, replace):
    define(
        db,
        """
        CREATE TABLE docs (id int PRIMARY KEY, login text,
                           owner text GENERATED ALWAYS AS (lower(login)) STORED);
        INSERT INTO docs VALUES (1, 'Ann')""",
    )
    db.run("SELECT rights.protect('docs', owner => 'owner')")
    with refused("2BP01") as error:
        as_root(db, replace())
    assert "generated" in error.detail


@pytest.mark.parametrize(
    ("when", "body"),
    [
        ("BEFORE", "IF NEW.id = 2 THEN RETURN NULL; END IF"),
        ("BEFORE", "NEW.owner := OLD.owner"),
        ("BEFORE", "IF NEW.id = 2 THEN NEW.owner := 'cy'; END IF"),
        ("AFTER", "DELETE FROM docs WHERE id = 2"),
    ],
)
def test_a_trigger_that_interferes_fails_the_whole_call(db, replace, when, body):
    docs(db, values=["ann", "ann"], then=trigger(body, when))
    with refused("2BP01") as error:
        as_root(db, replace())
    assert "trigger" in error.detail
    assert owners(db) == ["ann", "ann"]


@pytest.mark.parametrize("when", ["BEFORE", "AFTER"])
def test_triggers_run_as_the_owner_and_leave_no_setting_behind(db, replace, when):
    define(db, "CREATE TABLE log (role text, asker text, path text)")
    log = """INSERT INTO log VALUES (current_user, rights.whoami(), current_setting('search_path'));
             PERFORM set_config('work_mem', '77MB', false)"""
    docs(db, then=trigger(log, when))
    call = replace()
    db.run("SET search_path = pg_temp, public")
    as_root(db, call)
    assert db.rows("TABLE log") == [("keeper", None, "pg_catalog, public, pg_temp")]
    assert db.one("SHOW work_mem") != "77MB"


def test_a_schema_in_which_the_caller_can_create_is_not_in_the_path(db, replace):
    docs(db, then=trigger("RAISE NOTICE '%', current_setting('search_path')"))
    db.run("GRANT CREATE ON SCHEMA public TO app")
    as_root(db, replace())
    assert db.notices[-1].message == "pg_catalog, pg_temp"


def test_a_trigger_never_finds_the_callers_temporary_table(db, replace):
    define(db, "CREATE TABLE log (role text)")
    docs(db, then=trigger("INSERT INTO log VALUES (current_user)"))
    call = replace()
    db.run("SET ROLE app; CREATE TEMP TABLE log (role text); RESET ROLE")
    db.run("GRANT CREATE ON SCHEMA public TO app")
    with refused("55000") as error:
        as_root(db, call)
    assert '"log"' in error.message
    db.run("REVOKE CREATE ON SCHEMA public FROM app")
    as_root(db, call)
    assert db.col("TABLE public.log") == ["keeper"]


@pytest.mark.parametrize(
    "body",
    [
        "PERFORM rights.grant('system.root', 'system', 'everyone')",
        "PERFORM rights.rename('user:root', 'keeper')",
        "CREATE TEMP TABLE docs ()",
    ],
)
@pytest.mark.parametrize("caller", ["superuser", "root"])
def test_a_trigger_has_none_of_the_callers_power(db, replace, caller, body):
    docs(db, then=trigger(body))
    call = replace()
    with refused("42501"):
        call(db) if caller == "superuser" else as_root(db, call)


def test_a_deferred_trigger_runs_as_the_owner_and_is_deferred_again_afterwards(db, replace):
    docs(
        db,
        then="""
        CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN RAISE NOTICE 'as %', current_user; RETURN NULL; END $$;
        CREATE CONSTRAINT TRIGGER tell AFTER UPDATE ON docs INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION tell()""",
    )
    call = replace()
    db.notices.clear()
    with db.conn.transaction():
        call(db)
        db.run("UPDATE docs SET id = 9 WHERE id = 2")
        assert [notice.message for notice in db.notices] == ["as keeper"]


@pytest.mark.parametrize("mode", ["", "DEFERRABLE INITIALLY DEFERRED"])
def test_a_foreign_key_must_find_the_new_key(db, replace, mode):
    define(db, "CREATE TABLE people (login text PRIMARY KEY)")
    db.run("INSERT INTO people VALUES ('ann'), ('cy')")
    docs(db, f"owner text REFERENCES people {mode}")
    call = replace()
    with refused("23503"):
        as_root(db, call)
    db.run("INSERT INTO people VALUES ('ben')")
    as_root(db, call)
    assert owners(db) == ["ben", "cy"]


@pytest.mark.parametrize("action", ["NO ACTION", "CASCADE"])
def test_a_foreign_key_between_two_rewritten_columns(db, replace, action):
    docs(
        db,
        then=f"""
        ALTER TABLE docs ADD UNIQUE (id, owner);
        CREATE TABLE copies (id int PRIMARY KEY, owner text,
            FOREIGN KEY (id, owner) REFERENCES docs (id, owner) ON UPDATE {action})""",
    )
    db.run("INSERT INTO copies TABLE docs; SELECT rights.protect('copies', owner => 'owner')")
    as_root(db, replace())
    assert owners(db) == owners(db, "copies") == ["ben", "cy"]


def test_it_waits_for_a_row_that_is_being_inserted(db, replace):
    docs(db)
    call, writer, admin = replace(), db.connect(), db.connect()
    writer.run("BEGIN; INSERT INTO docs VALUES (3, 'ann')")
    is_blocked = f"SELECT pg_blocking_pids({admin.conn.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor() as pool:
        running = pool.submit(as_root, admin, call)
        try:
            wait_until(lambda: running.done() or db.one(is_blocked), "the call")
        finally:
            writer.run("COMMIT")
        running.result()
    assert owners(db) == ["ben", "cy", "ben"]


def test_an_old_snapshot_misses_no_row(db, replace):
    docs(db)
    call, old = replace(), db.connect()
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    db.run("INSERT INTO docs VALUES (3, 'ann')")
    with refused("40001"):
        call(old)
    old.run("ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ")
    call(old)
    old.run("COMMIT")
    assert owners(db) == ["ben", "cy", "ben"]


def test_a_rename_in_an_old_snapshot_loses_no_entry(db):
    docs(db)
    db.run("SELECT rights.create('user:ann')")
    old = db.connect()
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    db.run("SELECT rights.grant('read', 'docs:2', 'user:ann')")
    with refused("40001"):
        old.run("SELECT rights.rename('user:ann', 'ben')")


def test_an_old_snapshot_keeps_the_old_state_and_cannot_name_the_old_key(db):
    docs(db)
    db.run("SELECT rights.create('user:ann')")
    old = db.connect()
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    db.run("SELECT rights.rename('user:ann', 'ben'); SELECT rights.create('user:ann')")
    assert old.one("SELECT has_right('ann', 'read', 'docs:1')")
    with refused("40001"):
        old.run("SELECT rights.grant('read', 'docs:2', 'user:ann')")
