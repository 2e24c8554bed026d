"""A schema that is protected and followed by calls alone gives the same answers wherever it goes.

It is examples/tracker, with the kinds of table and column that the example lacks.
"""

import pytest

from tests.support import import_export, migration
from tests.support.harness import ROOT, Database, refused

pytestmark = pytest.mark.timeout(600)

TRACKER = ROOT / "examples" / "tracker"
MORE_TABLES = """
    CREATE EXTENSION citext;
    CREATE TYPE stage AS ENUM ('draft', 'live');
    CREATE TABLE pages (id int PRIMARY KEY, path text UNIQUE, stage stage, editors citext[]);
    CREATE TABLE boards (id int PRIMARY KEY, login text REFERENCES users);
    CREATE TABLE pins (board int REFERENCES boards, page int REFERENCES pages);
    CREATE TABLE visits (path text REFERENCES pages (path), day int) PARTITION BY LIST (day);
    CREATE TABLE all_visits PARTITION OF visits DEFAULT;
    INSERT INTO pages VALUES (1, '/a', 'live', '{Dee}'), (2, '/a/b', 'draft', '{}'),
                             (3, '/c', 'draft', '{}'), (4, '/d', 'draft', '{}');
    INSERT INTO boards VALUES (1, 'ann');
    INSERT INTO pins VALUES (1, 3);
    INSERT INTO visits SELECT path, id FROM pages;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO app"""
MORE_CALLS = """
    SELECT rights.follow_pools('pages', 'id', path => 'path', separator => '/',
                               prefixes => '{"id": "page/"}', checked => true);
    SELECT rights.protect('pages', pool => 'id', tag_columns => '{stage}',
                          user_columns => '{"editors": "write"}');
    SELECT rights.protect_child('visits');
    SELECT rights.follow_collections('boards', 'id', 'login', prefixes => '{"id": "board/"}');
    SELECT rights.follow_links('pins', 'board', 'page', 'pages');
    SELECT rights.create('tag:pages.stage=live');
    SELECT rights.grant('read', 'tag:pages.stage=live', 'everyone');
    SELECT rights.grant('read', 'pool:page/1', 'user:ben');
    SELECT rights.grant('read', 'pool:page/3', 'user:ann', grantable => true);
    SELECT rights.grant('read', 'collection:board/1', 'user:cy')"""
RESTRICTIONS = """
    SELECT rights.define_right('{"name": "publish"}', realms => '{pool}');
    SELECT rights.define_right('{"name": "app.verified"}', realms => '{system}');
    SELECT rights.grant('app.verified', 'system', 'user:' || u)
    FROM unnest('{ann,ben,cy}'::text[]) u;
    SELECT rights.grant('write', 'pages:4', 'user:fay');
    SELECT rights.require('pages', 'write', 'publish',
                          tagfilter => '{"all": ["pages.stage=live"]}');
    SELECT rights.require('visits', 'read', 'app.verified');
    SELECT rights.configure('tag:pages.stage=live', '{"to_add": "publish"}');
    SELECT rights.configure('collection:board/1', '{"contributed": ["read"]}');
    SELECT rights.configure('system', '{"group_owner_rights": ["link"], "to_see_acl": "write"}');
    SELECT rights.create('group:club', owner => 'user:eli');
    SELECT rights.configure('group:club', '{"may_leave": true}')"""
USERS = ("ann", "ben", "cy", "dee", "eli", "fay", None)
TABLES = """
    SELECT oid::regclass::text FROM pg_class
    WHERE relnamespace = 'public'::regnamespace AND relrowsecurity ORDER BY oid"""
RENAME_ALL = """
    SELECT format('ALTER TABLE %s RENAME %I TO %I', attrelid::regclass, attname, attname || '2')
    FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
    WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition
      AND attnum > 0"""


def with_tables(cluster):
    db = Database.create(cluster, extension=False)
    db.psql(TRACKER / "schema.sql")
    db.run(MORE_TABLES)
    return db


def protected(cluster):
    db = with_tables(cluster)
    db.psql(TRACKER / "protect.sql")
    db.run(MORE_CALLS)
    db.run(RESTRICTIONS)
    return db


@pytest.fixture
def source(make_cluster):
    with protected(make_cluster()) as db:
        yield db


def answers(session):
    """For each user and table: the rows that they see, and their rights on each."""
    found = {}
    for table in session.col(TABLES):
        # A share's end depends on when the example was loaded.
        row = f"regexp_replace(t::text, '\"20.*\"', ''), rights.effective(t) FROM {table} t"
        for user in USERS:
            with session.as_user(user) as s:
                found[user, table] = s.rows(f"SELECT {row} ORDER BY 1")
    assert [len(found[user, "visits"]) for user in USERS] == [2, 2, 2, 0, 0, 0, 0]
    return found


def assert_restrictions_and_settings_hold(db):
    stage = db.one(
        "SELECT attname FROM pg_attribute WHERE attrelid = 'pages'::regclass AND attnum = 3"
    )
    with db.as_user("dee") as s:
        assert s.run(f"UPDATE pages SET {stage} = 'live'") == 0
    with refused("42501") as error, db.as_user("fay") as s:
        s.run(f"UPDATE pages SET {stage} = 'live'")
    assert '"publish"' in error.message + error.detail
    with db.as_user("eli") as s:
        s.run("SELECT rights.link('group:club', 'user:fay')")
    with db.as_user("fay") as s:
        assert s.col("SELECT who FROM rights.access('pages:4')") == ["user:fay"]
        assert s.one("SELECT rights.leave('group:club')") == 1
    with db.conn.transaction(force_rollback=True):
        db.run("SELECT rights.revoke('read', 'pool:page/3', 'user:ann')")
        assert db.one("SELECT has_right('cy', 'read', 'pages:3')")


def assert_still_follows(db):
    def sees(user, table):
        with db.as_user(user) as s:
            return s.one(f"SELECT count(*) FROM {table}")

    assert_restrictions_and_settings_hold(db)
    with refused("42501"), db.as_user("eli") as s:
        s.run("INSERT INTO project_members VALUES (1, 'fay', 'editor')")
    with db.as_user("ann") as s:
        s.run("INSERT INTO projects VALUES (9, 1, 'New') RETURNING *")
        s.run("INSERT INTO project_members VALUES (9, 'fay', 'guest')")
        s.run("DELETE FROM shares")
        s.run("DELETE FROM pins")
    db.run("INSERT INTO pages VALUES (5, '/a/b/c', 'draft')")
    assert [sees("fay", table) for table in ("projects", "comments")] == [1, 0]
    assert [sees(user, "pages") for user in ("ben", "cy")] == [3, 1]


def test_every_column_is_renamed(source):
    before = answers(source)
    for rename in source.col(RENAME_ALL):
        source.run(rename)
    assert answers(source) == before
    assert_still_follows(source)


def test_a_dump_is_restored_in_parallel(source, make_cluster, tmp_path):
    source.cluster.run("pg_dump", "--format=custom", "--file", tmp_path / "dump", source.dsn())
    with migration.empty_database(make_cluster()) as new:
        restored = new.cluster.run("pg_restore", "--jobs=4", "-d", new.name, tmp_path / "dump")
        assert restored.stderr == ""
        assert answers(new) == answers(source)
        assert_still_follows(new)


def test_an_export_is_imported_beside_the_bare_tables(source, make_cluster):
    with with_tables(make_cluster()) as new:
        new.run("CREATE EXTENSION pg_rights; GRANT EXECUTE ON FUNCTION rights.act_as TO app")
        assert import_export.skipped(import_export.load(new, import_export.export(source))) == []
        assert answers(new) == answers(source)
        assert_still_follows(new)


def test_a_standby_answers_alike(source):
    with source.cluster.standby().connect(source.name) as standby:
        assert answers(standby) == answers(source)


@pytest.mark.parametrize("start", ["stage", "old_stage"])
def test_pg_upgrade(request, make_cluster, start):
    with protected(make_cluster(stage=request.getfixturevalue(start))) as old:
        migration.clear_column_options(old)
        before = answers(old)
        with migration.pg_upgrade(old, make_cluster) as new:
            assert answers(new) == before
            assert_still_follows(new)
