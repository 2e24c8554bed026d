"""Huge or malformed arguments never crash the server, or give an internal error or backtrace."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.support.harness import Cluster, Database, refused
from tests.support.harness.cluster import server_account

MEGABYTE = 1 << 20
OBJECTS = """('[[' || repeat('{"a":1},', 400000) || '1]]')"""
LONG = "repeat('x', 60000000)"
ENTRIES = """(SELECT '[' || string_agg(format(
    '{"who": "user:ann", "rights": {"asset_show": {"versions": ["v%s"]}}}', i), ',')
    || ']' FROM generate_series(1, 50000) i)"""
DOCUMENT = """(SELECT '{"version":1,"entries":[' || string_agg(format(
    '{"target":"pool:maps","who":"user:ann","rights":{"mask":{"mask_ids":{"photos":[%s]}}}}', i),
    ',') || ']}' FROM generate_series(1, 90000) i)"""
RIGHTS = """(SELECT '{"version":1,"rights":[' || string_agg(format(
    '{"description":{"name":"r%s"},"realms":["pool"]}', i), ',')
    || ']}' FROM generate_series(1, 300000) i)"""
LARGE = [
    f"rights.set_acl('pool:maps', {OBJECTS}::jsonb)",
    f"rights.set_acl('pool:maps', {ENTRIES}::jsonb)",
    f"rights.allows({OBJECTS}::jsonb, 'pool:maps')",
    f"rights.configure('system', {OBJECTS}::jsonb)",
    f"rights.grant('read', 'pool:maps', 'user:ann', params => {OBJECTS}::jsonb)",
    f"rights.grant({LONG}, 'pool:maps', 'user:ann')",
    "rights.grant(repeat('a,', 9000000), 'pool:maps', 'user:ann')",
    f"rights.create('pool:b', label => {LONG})",
    f"rights.create({LONG})",
    "rights.create('pool:b', label => repeat(chr(1), 14000000))",
    f"has_right({LONG}, 'pool:maps')",
    f"has_right({LONG}, 'read', p) FROM photos p",
    "rights.act_as('ann', array_fill(''::text, '{5000000}'))",
    f"set_config('pg_rights.username', {LONG}, true), rights.whoami()",
    f"set_config('request.jwt.claims', {OBJECTS}, true), rights.whoami()",
    f"rights.import({DOCUMENT})",
    f"rights.import({RIGHTS})",
    f"rights.import(convert_to({DOCUMENT}, 'UTF8'))",
    f"""rights.import('{{"version":1,"entries":[{{"target":' || {OBJECTS} || '}}]}}')""",
    """rights.import('{"version":1,"entries":[' || repeat('1,', 9000000) || '1]}')""",
    f"""rights.import('[{{"pool":{{"_id":1}},"_acl":' || {OBJECTS} || '}}]', 'easydb')""",
    f"""rights.import('{{"types":[{{"public_id":1,"acl":' || {OBJECTS} || '}}]}}', 'datagerry')""",
]
SETUP = """
    CREATE TABLE photos (id int PRIMARY KEY, pool text);
    INSERT INTO photos VALUES (1, 'maps');
    SELECT rights.protect('photos', pool => 'pool');
    SELECT rights.create('user:ann'), rights.create('pool:maps')"""


def limited(db, megabytes):
    """A connection whose process may grow by that much, as under `ulimit -v`."""
    session = db.connect()
    session.run("SET jit = off; SELECT rights.whoami(); SET pg_rights.jwt_user_claim = sub")
    pid = session.conn.info.backend_pid
    size = int(re.search(r"VmSize:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) << 10
    limit = ["prlimit", f"--pid={pid}", f"--as={size + megabytes * MEGABYTE}"]
    subprocess.run(limit, check=True, **server_account())
    return session


@pytest.mark.parametrize("call", LARGE, ids=range(len(LARGE)))
def test_a_large_argument_never_ends_the_process(db, call):
    db.run(SETUP)
    for megabytes in (40, 100, 250):
        session = limited(db, megabytes)
        with refused("53200", "54000", "22023", "42704"):
            session.run(f"SELECT {call}")
        assert session.one("SELECT has_right('ann', 'read', 'photos:1')") is False


@pytest.mark.parametrize("row", ["(1, NULL, array_fill(1, '{8000000}'))", f"(1, {LONG}, NULL)"])
@pytest.mark.parametrize(
    "call", ["SELECT rights.effective({}::tagged)", "INSERT INTO tagged VALUES {}"]
)
def test_a_large_row_never_ends_the_process(db, call, row):
    db.run("""CREATE TABLE tagged (id int PRIMARY KEY, pool text, tags int[]);
              SELECT rights.protect('tagged', pool => 'pool', tags => 'tags')""")
    for megabytes in (100, 200):
        with refused("53200"):
            limited(db, megabytes).run(call.format(row))


@pytest.mark.parametrize("call", ["rights.get_acl('pool:maps')", "rights.export()"])
def test_a_large_result_never_ends_the_process(db, call):
    db.run(SETUP)
    db.run(f"SELECT rights.set_acl('pool:maps', {ENTRIES}::jsonb)")
    for megabytes in (10, 40):
        with refused("53200"):
            limited(db, megabytes).run(f"SELECT {call}")


def test_the_rights_are_checked_before_a_tree_is_built(db):
    db.run(SETUP)
    session = limited(db, 450)
    session.run("SET ROLE app")
    for call in (
        "set_acl('pool:maps', {})",
        "configure('system', {})",
        "grant('read', 'pool:maps', 'user:ann', params => {})",
        "define_preset('p', {})",
        "define_right({}, '{{pool}}')",
    ):
        with refused("42501"):
            session.run("SELECT rights." + call.format(f"{OBJECTS}::jsonb"))


def test_no_error_carries_a_backtrace(stage, monkeypatch):
    monkeypatch.setenv("RUST_BACKTRACE", "1")
    with Cluster(stage) as cluster, Database.create(cluster) as db:
        db.run(SETUP)
        with refused("42704") as own:
            db.run("SELECT rights.drop('pool:none')")
        with refused("25006") as passed_through:
            db.run("BEGIN READ ONLY; SELECT rights.create('pool:b')")
        assert (own.detail, passed_through.detail) == ("", "")


@pytest.fixture
def any_bytes(cluster, make_db):
    """A database in the encoding SQL_ASCII."""
    make_db().run("CREATE DATABASE bytes TEMPLATE template0 ENCODING 'SQL_ASCII' LOCALE 'C'")
    db = Database(cluster, "bytes")
    db.run("SET client_encoding = UTF8; CREATE EXTENSION pg_rights;" + SETUP)
    yield db
    db.drop()


def test_text_that_is_not_utf8_is_an_ordinary_error_for_every_function(any_bytes):
    calls = any_bytes.col(r"""
        SELECT format('SELECT %s.%I(%s)', pronamespace::regnamespace, proname, string_agg(CASE
                   WHEN n <> bad THEN format('NULL::%s', replace(its::text, 'anyelement', 'photos'))
                   WHEN its = 'text'::regtype THEN $$E'ren\xe9'::text$$
                   WHEN its = 'jsonb'::regtype THEN $$E'{"ren\xe9": {}}'::jsonb$$
                   ELSE $$ARRAY[E'ren\xe9']$$ END, ', ' ORDER BY n))
        FROM pg_proc p, unnest(proargtypes::regtype[]) WITH ORDINALITY b (type, bad),
             unnest(proargtypes::regtype[]) WITH ORDINALITY a (its, n)
        WHERE probin LIKE '%pg_rights' AND provariadic = 0
          AND proname <> '_follow_now'  -- It refuses every call but a trigger's.
          AND b.type IN ('text', 'text[]', 'jsonb') GROUP BY p.oid, bad""")
    assert len(calls) > 80
    states = set()
    for call in calls:
        with refused("22021", "22023") as error:
            any_bytes.run(call)
            # A call may return early for its other arguments, which are NULL.
            any_bytes.run("SELECT rights.create(NULL)")
        states.add(error.sqlstate)
    assert "22021" in states


def test_a_name_in_other_bytes_is_no_user(any_bytes):
    any_bytes.run("SELECT rights.create('user:ren\ufffd')")
    with refused("22021"):
        any_bytes.run(r"SELECT set_config('pg_rights.username', E'ren\xe9', true), rights.whoami()")
