"""A database that uses every feature, for the tests of backup, replication and upgrade.

`furnish` fills it, and `answers` collects everything it answers, to compare with a copy.
"""

import json
from typing import Any

from tests.support.harness import Database, Session, refused

USERS = ("alice", "bob", "carol", "dave", "Zoë 'z'", "admin", None)
RIGHTS = ("read", "write", "delete", "acl", "publish", "view_public")
VIEWS = (
    *("users", "groups", "members", "pools", "collections", "links"),
    *("tags", "objecttypes", "tables", "entries", "presets"),
)

# Each table has a column to drop before its bound ones, so that their numbers change in a restore.
COLUMNS = """
    SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = %s::regclass ORDER BY attnum"""
TABLES = """
CREATE TABLE photos (scrap int, id bigint PRIMARY KEY, pool text, owner text, team text,
                     tags text[], parent bigint, title text);
CREATE TABLE entities (scrap int, id text PRIMARY KEY, parent text, visibility text,
                       author text REFERENCES entities, title text);
CREATE TABLE assets (scrap int, id uuid PRIMARY KEY, type text, title text);
CREATE TABLE events (scrap int, id int, day date, pool text, PRIMARY KEY (id, day))
    PARTITION BY RANGE (day);
CREATE TABLE events_old PARTITION OF events FOR VALUES FROM (MINVALUE) TO ('2020-01-01');
CREATE TABLE events_new PARTITION OF events DEFAULT;
CREATE TABLE drafts (id int PRIMARY KEY, owner text);

SELECT rights.protect('photos', pool => 'pool', owner => 'owner', owner_group => 'team',
                      tags => 'tags', parent => 'parent');
SELECT rights.protect('entities', model => 'levels', parent => 'parent', visibility => 'visibility',
                      public_columns => '{title}', refers => '{author}');
SELECT rights.protect('assets', name => 'hardware', model => 'gated', type => 'type');
SELECT rights.protect('events', key => 'id', pool => 'pool', force => false);
SELECT rights.protect('drafts', owner => 'owner', object_acl => false, enforce => false);
"""

CONTENTS = """
SELECT rights.create(r) FROM unnest(ARRAY[
    'user:alice', 'user:bob', 'user:carol', 'user:dave', 'user:Zoë ''z''', 'user:admin',
    'group:staff', 'group:editors', 'tag:embargo', 'tag:open', 'pool:archive']) r;
SELECT rights.create('pool:press', parent => 'pool:archive', label => E'Press\\n"room"');
SELECT rights.create('pool:legal', parent => 'pool:archive', private => true);
SELECT rights.create('collection:fair', owner => 'user:bob');
SELECT rights.create('objecttype:' || t, parent => 'objecttype:hardware')
FROM unnest('{router,server}'::text[]) t;
SELECT rights.link('group:staff', 'group:editors'), rights.link('group:editors', 'user:alice');
SELECT rights.define_right('{"name": "publish", "type": "right"}', '{pool}', '{read}');
SELECT rights.define_preset('reader', '{"rights": {"read": {}}, "tagfilter": {"all": ["open"]}}');
SELECT rights.configure('system', '{"viewer_on_referred": true, "asset_versions": ["s", "xl"]}');
SELECT rights.configure('objecttype:server', '{"activated": true}');

INSERT INTO photos (id, pool, owner, team, tags, parent) VALUES
    (1, 'press', NULL, NULL, '{open}', NULL), (2, 'press', NULL, NULL, '{embargo}', NULL),
    (3, 'legal', NULL, NULL, '{}', NULL), (4, 'legal', 'bob', NULL, '{}', NULL),
    (5, 'legal', NULL, 'editors', '{}', 3), (6, 'legal', NULL, NULL, '{}', 3);
INSERT INTO entities (id, parent, visibility, author, title) VALUES
    ('library', NULL, 'public', NULL, 'Library'), ('writer', NULL, 'domain', NULL, 'Writer'),
    ('book', 'library', 'private', 'writer', 'Book'), ('loose', NULL, NULL, NULL, 'Loose');
INSERT INTO assets (id, type) VALUES (md5('1')::uuid, 'router'), (md5('2')::uuid, 'server');
INSERT INTO events (id, day, pool) VALUES (1, '2019-05-01', 'press'), (2, '2024-05-01', 'legal');
INSERT INTO drafts VALUES (1, 'bob'), (2, NULL);

SELECT rights.grant('system.root', 'system', 'user:admin');
SELECT rights.grant('write, create', 'pool:archive', 'group:staff',
                    tagfilter => '{"not": ["embargo"]}');
SELECT rights.grant('publish', 'pool:archive', 'user:Zoë ''z''', sticky => true);
SELECT rights.grant('asset_download', 'pool:press', 'user:bob', params => '{"versions": ["xl"]}');
SELECT rights.grant('read', 'pool:/', 'user:dave', valid_to => '2001-01-01 00:00+02');
SELECT rights.grant('read', 'pool:legal', 'user:dave', active => false);
SELECT rights.set_acl('pool:press', rights.get_acl('pool:press')
                                    || '[{"who": "everyone", "_right_preset": "reader"}]');
SELECT rights.grant('read', 'photos:3', 'user:carol'), rights.set_private('photos:6', true);
SELECT rights.grant('read', 'events:2', 'user:carol');
SELECT rights.link('collection:fair', 'photos:4');
SELECT rights.grant('read', 'collection:fair', 'user:dave');
SELECT rights.grant('editor', 'entities:library', 'group:staff');
SELECT rights.grant('viewer', 'entities:book', 'user:bob');
SELECT rights.link('entities:book', 'entities:loose');
SELECT rights.grant('base.framework.object.*', 'system', 'authenticated');
SELECT rights.grant('read, update', 'objecttype:server', 'group:editors');
"""

FOLLOWED = """
CREATE TABLE people (scrap int, login text PRIMARY KEY, name text);
CREATE TABLE teams (id int PRIMARY KEY, part_of int);
CREATE TABLE seats (team int, login text REFERENCES people ON UPDATE CASCADE);
CREATE TABLE folders (id int PRIMARY KEY, parent int, locked boolean);
INSERT INTO people (login, name) VALUES ('erin', 'Erin'), ('femi', NULL);
INSERT INTO teams VALUES (2, 1), (1, NULL);
INSERT INTO seats VALUES (2, 'erin'), (2, 'erin'), (1, 'femi');

SELECT rights.follow_users('people', 'login', 'name'), rights.follow_groups('teams', 'id');
SELECT rights.follow_members('teams', 'part_of', 'id', member_kind => 'group');
SELECT rights.follow_members('seats', 'team', 'login');
SELECT rights.follow_pools('folders', 'id', 'parent', 'locked');
INSERT INTO folders VALUES (3, 2, true), (2, 1, false), (1, NULL, false);
SELECT rights.grant('read', 'pool:1', 'group:1');
SELECT rights.create('collection:inbox', owner => 'user:femi');
SELECT rights.configure('collection:inbox', '{"create_object": {"pool_id": 2}}');
ALTER TABLE people DROP COLUMN scrap;
ALTER TABLE people RENAME name TO full_name;
"""

# Views that an administrator has built on the extension, and changes to its privileges.
CUSTOM = """
CREATE VIEW open_entries AS SELECT id, target, who, rights FROM rights.entries WHERE active;
CREATE VIEW recent_changes AS SELECT id, action, target FROM rights.history;
CREATE VIEW protected_tables AS SELECT t FROM rights.tables t;
CREATE VIEW my_pictures AS SELECT number, rights.whoami() FROM pictures p
WHERE has_right('read', p);

GRANT EXECUTE ON FUNCTION rights.act_as TO portal WITH GRANT OPTION;
REVOKE EXECUTE ON FUNCTION rights.prune_history, rights.follow_users FROM PUBLIC;
GRANT EXECUTE ON FUNCTION rights.prune_history TO auditor;
REVOKE SELECT ON rights.history FROM PUBLIC;
GRANT SELECT ON rights.history TO app, auditor;
GRANT SELECT ON rights._history TO auditor;
GRANT SELECT (id, target) ON rights._entry TO auditor;
"""
CUSTOM_ROLES = ("portal", "auditor")

RENAMES = """
ALTER TABLE photos DROP COLUMN scrap;
ALTER TABLE entities DROP COLUMN scrap;
ALTER TABLE assets DROP COLUMN scrap;
ALTER TABLE events DROP COLUMN scrap;
ALTER TABLE photos RENAME pool TO "Where it is";
ALTER TABLE photos RENAME id TO number;
ALTER TABLE entities RENAME parent TO above;
ALTER TABLE assets RENAME type TO sort;
ALTER TABLE events RENAME pool TO place;
ALTER TABLE photos RENAME TO pictures;
ALTER TABLE entities RENAME TO things;
CREATE SCHEMA depot;
GRANT USAGE ON SCHEMA depot TO app;
ALTER TABLE assets SET SCHEMA depot;
"""


def furnish(db: Database) -> None:
    """Fills a database that has the extension, then renames and drops columns and tables."""
    db.psql(TABLES + CONTENTS + FOLLOWED + RENAMES)


def customise(db: Database) -> None:
    """Adds views, a second gateway, grants and revokes to a furnished database."""
    for role in CUSTOM_ROLES:
        db.role(role)
    db.psql(CUSTOM)


def answers(session: Session, like: dict[str, Any] | None = None) -> dict[str, Any]:
    """Everything that a gateway can read in a database filled by `furnish`, except the history.

    `like` is the answers of an earlier release. The columns of views and the sections of an export
    that it lacks are left out.
    """
    with session.as_user("admin") as s:
        found: dict[str, Any] = {}
        for view in VIEWS:
            topic = f"columns of {view}"
            found[topic] = s.col(COLUMNS, [f"rights.{view}"])[: len(like[topic]) if like else None]
            row = f"ROW({', '.join(found[topic])})"
            found[view] = sorted(s.col(f"SELECT {row}::text FROM rights.{view}"))
        found["catalog"] = s.one("SELECT rights.catalog()")
        export = json.loads(s.one("SELECT rights.export()"))
        found["export"] = {name: export[name] for name in (like["export"] if like else export)}
        for target in ("system", "objecttype:server"):
            found[f"settings of {target}"] = s.one("SELECT rights.settings(%s)", [target])
        tables = s.rows("SELECT name, relation::text, quote_ident(key) FROM rights.tables")
        for name, table, key in tables:
            rows = s.rows(
                f"""SELECT reference, username, right_name, has_right(username, right_name, t),
                           has_right(username, right_name, reference),
                           rights.effective(username, t)::text,
                           ARRAY(SELECT e::text
                                 FROM rights.explain(username, right_name, reference) e ORDER BY 1)
                    FROM {table} t, concat(%s::text, ':', {key}) reference,
                         unnest(%s::text[]) username, unnest(%s::text[]) right_name""",
                [name, list(USERS), list(RIGHTS)],
            )
            found[f"rights on {name}"] = sorted(rows, key=str)
        found["readers"] = sorted(s.col("SELECT rights.who_can('read', 'photos:4')"))
    for user in USERS:
        with session.as_user(user) as s:
            for table in [t for _, t, _ in tables] + [
                "events_old",
                "events_new",
                "entities_public",
            ]:
                found[f"{user} in {table}"] = sorted(s.col(f"SELECT t::text FROM {table} t"))
    with session.as_user("carol") as s:
        # Check one known answer, since two equally broken databases would also compare equal.
        assert s.col("SELECT number FROM pictures ORDER BY 1") == [1, 3, 5]
    return found


def history(session: Session) -> list[str]:
    with session.as_user("admin") as s:
        return s.col("SELECT h::text FROM rights.history h ORDER BY id")


def assert_works_on(db: Database) -> None:
    """Asserts that a restored or upgraded database still accepts changes and enforces rights."""
    with db.as_user("admin") as s:
        last = s.one("SELECT max(id) FROM rights.entries")
        assert s.one("SELECT rights.grant('read', 'photos:2', 'user:carol')") > last
        s.run("DELETE FROM pictures WHERE number = 1")
    with db.as_user("alice") as s:
        assert s.one("INSERT INTO pictures VALUES (7, 'press') RETURNING owner") == "alice"
    with refused("42501"), db.as_user("carol") as s:
        s.run("INSERT INTO pictures VALUES (8, 'press')")
    with refused("42501"), db.as_user("carol") as s:
        s.run("INSERT INTO events_new VALUES (8, '2030-01-01', 'press')")
    db.run("DELETE FROM pictures WHERE number = 3; INSERT INTO pictures VALUES (3, 'legal')")
    db.run("ALTER TABLE pictures RENAME tags TO labels")
    with db.as_user("carol") as s:
        assert s.col("SELECT number FROM pictures") == [2]
    _assert_still_follows(db)
    # Without a dependency on the extension, this would leave the tables' policies behind.
    with refused("2BP01"):
        db.run("DROP EXTENSION pg_rights")


def _assert_still_follows(db: Database) -> None:
    def reads(user: str) -> bool:
        return bool(db.one("SELECT has_right(%s, 'read', 'pool:5')", [user]))

    db.run("INSERT INTO folders VALUES (5, 4); INSERT INTO folders VALUES (4, 2)")
    db.run("UPDATE people SET login = 'erica' WHERE login = 'erin'")
    for _ in range(2):
        assert reads("erica")
        db.run("DELETE FROM seats WHERE ctid = (SELECT max(ctid) FROM seats WHERE team = 2)")
    assert (reads("erica"), reads("femi")) == (False, True)
    db.run("UPDATE folders SET id = 20 WHERE id = 2")
    assert db.one("SELECT rights.settings('collection:inbox') #> '{create_object,pool_id}'") == 20
    db.run("TRUNCATE seats")
    assert not reads("femi")


def assert_still_custom(db: Database) -> None:
    """Asserts that the views and privileges from `customise` still work."""
    with db.as_user("carol", role="portal") as s:
        assert s.one("SELECT has_right('read', 'photos:3')")
    with db.as_user("carol") as s:
        assert s.rows("SELECT * FROM my_pictures ORDER BY 1") == [(n, "carol") for n in (1, 3, 5)]
    for view in ("open_entries", "recent_changes", "protected_tables"):
        assert db.rows(f"SELECT FROM {view}"), view
    with db.connect("auditor") as auditor, db.connect("portal") as portal:
        for query in (
            "SELECT count(*) > 0 FROM rights._history",
            "SELECT count(target) > 0 FROM rights._entry",
            "SELECT count(*) = 0 FROM rights.history",
        ):
            assert auditor.one(query), query
            with refused("42501"):
                portal.run(query)
        with refused("42501"):
            auditor.run("SELECT rights.act_as('carol')")
        assert not portal.one(
            "SELECT has_function_privilege('rights.prune_history'::regproc, 'EXECUTE')"
        )
