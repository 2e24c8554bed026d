"""`rights.follow_grants`: what a row gives, and that its entry belongs to it."""

import pytest

from tests.support.harness import refused
from tests.support.shares import PROTECT, SCHEMA, build, docs_of, entries, follow, share

pytestmark = pytest.mark.quick


def test_an_existing_share_table_is_loaded_and_followed(db):
    db.run(SCHEMA.format(doc="REFERENCES docs", who=""))
    share(db, 1, "bob")
    db.run(PROTECT)
    follow(db)
    with db.as_user("bob") as s:
        assert s.col("SELECT id FROM docs") == [1]
    with db.as_user("ann") as s:
        share(s, 2, "bob", "editor")
    assert (docs_of(db, "bob"), docs_of(db, "bob", "write")) == ([1, 2], [2])
    assert db.col("SELECT grantor FROM rights.entries ORDER BY id") == [None, "user:ann"]
    assert db.col("SELECT * FROM rights.who_can('write', 'docs:2')") == ["ann", "bob"]
    with db.as_user("ann") as s:
        s.run("UPDATE shares SET role = 'viewer' WHERE doc = 2")
        s.run("UPDATE shares SET who = 'cy' WHERE doc = 1")
    assert (docs_of(db, "bob"), docs_of(db, "bob", "write"), docs_of(db, "cy")) == ([2], [], [1, 3])
    with db.as_user("ann") as s:
        s.run("DELETE FROM shares WHERE doc = 1")
    assert entries(db) == [("docs:2", "user:bob", "shares")]
    db.run("TRUNCATE shares")
    assert entries(db) == []


def test_a_value_that_the_map_lacks_or_a_null_gives_nothing(db):
    build(db)
    db.run("""INSERT INTO shares (doc, who, role)
              VALUES (1, 'bob', 'read'), (1, 'bob', NULL),
                     (NULL, 'bob', 'viewer'), (1, '', 'viewer')""")
    assert entries(db) == []
    db.run("UPDATE shares SET role = 'viewer' WHERE role = 'read'")
    assert docs_of(db, "bob") == [1]
    db.run("UPDATE shares SET role = 'blocked'")
    assert entries(db) == []


def test_a_column_without_a_map_names_the_rights(db):
    build(db)
    db.run("SELECT rights.follow_grants('shares', 'doc', 'docs', 'who', rights_column => 'role')")
    share(db, 1, "bob", "Read, delete")
    assert docs_of(db, "bob", "delete") == [1]
    with refused("42704") as error:
        share(db, 2, "bob", "raed")
    assert "public.shares" in error.detail
    db.run("DELETE FROM shares")
    assert entries(db) == []


def test_two_rows_keep_a_right_until_both_have_gone(db):
    build(db)
    share(db, 1, "bob")
    share(db, 1, "bob")
    db.run("DELETE FROM shares WHERE id = 1")
    assert docs_of(db, "bob") == [1]
    db.run("DELETE FROM shares")
    assert docs_of(db, "bob") == []


def test_an_equal_entry_by_grant_is_another_entry(db):
    build(db)
    db.run("SELECT rights.unfollow('shares'), rights.grant('read', 'docs:1', 'user:bob')")
    share(db, 1, "bob")
    share(db, 2, "bob")
    follow(db)
    db.run("SELECT rights.grant('read', 'docs:2', 'user:bob')")
    assert len(entries(db)) == 4
    db.run("DELETE FROM shares")
    assert entries(db) == [("docs:1", "user:bob", None), ("docs:2", "user:bob", None)]


def test_revoke_and_set_acl_leave_the_entries_and_name_their_table(db):
    build(db)
    share(db, 1, "bob", "editor")
    db.run("ALTER TABLE shares RENAME TO invitations")
    for call in [
        "revoke('write', 'docs:1', 'user:bob')",
        "revoke('read', 'docs:1', 'user:bob')",
        "revoke('all', 'docs:1', 'user:bob')",
        "set_acl('docs:1', '[]')",
        """set_acl('docs:1', jsonb_set(rights.get_acl('docs:1') #- '{0,_source}',
                                       '{0,sticky}', 'true'))""",
    ]:
        db.notices.clear()
        with db.as_user("ann") as s:
            s.run(f"SELECT rights.{call}")
        assert [it.severity for it in db.notices if "invitations" in it.message] == ["WARNING"]
        assert entries(db) == [("docs:1", "user:bob", "invitations")]
    db.notices.clear()
    db.run("SELECT rights.set_acl('docs:1', rights.get_acl('docs:1'))")
    assert (db.notices, len(entries(db))) == ([], 1)


@pytest.mark.parametrize("end", ["SELECT rights.unfollow('shares')", "DROP TABLE shares"])
def test_the_entries_become_ordinary_and_no_later_table_takes_them(db, end):
    build(db)
    share(db, 1, "bob")
    share(db, 2, "bob")
    db.run(end)
    assert db.one("SELECT rights.revoke('read', 'docs:2', 'user:bob')") == 1
    db.run("DROP TABLE IF EXISTS shares; CREATE TABLE shares (doc int, who text, role text)")
    follow(db)
    assert entries(db) == [("docs:1", "user:bob", None)]


def test_a_renamed_table_and_a_new_one_with_its_name_keep_apart(db):
    build(db)
    share(db, 1, "bob")
    db.run("ALTER TABLE shares RENAME TO old; ALTER TABLE old RENAME role TO level")
    db.run("CREATE TABLE shares (doc int, who text, role text)")
    follow(db)
    share(db, 1, "bob")
    db.run("DELETE FROM old")
    assert entries(db) == [("docs:1", "user:bob", "shares")]


def test_following_again_catches_up_and_applies_a_new_map(db):
    build(db)
    with db.as_user("ann") as s:
        share(s, 1, "bob")
        share(s, 2, "bob")
    db.run("""SET session_replication_role = replica;
              UPDATE shares SET doc = 3 WHERE doc = 2; RESET session_replication_role""")
    db.run("""SELECT rights.follow_grants('shares', 'doc', 'docs', 'who', rights_column => 'role',
                                          rights_map => '{"viewer": "write"}')""")
    assert docs_of(db, "bob") == docs_of(db, "bob", "write") == [1, 3]
    assert db.col("SELECT grantor FROM rights.entries ORDER BY target") == ["user:ann", None]


@pytest.mark.parametrize("column_type", ["timestamptz", "timestamp", "date"])
def test_valid_to_reads_the_same_in_every_session(db, column_type):
    build(db)
    db.run(f"ALTER TABLE shares ADD until {column_type}")
    follow(db, "valid_to => 'until'")
    for until, docs in [
        ("2001-02-03", []),
        ("-infinity", []),
        ("2999-02-03", [1]),
        ("9999-12-31 23:59:59", [1]),
        ("infinity", [1]),
        (None, [1]),
    ]:
        db.run("SET TimeZone = 'Asia/Tokyo'; SET DateStyle = 'SQL, DMY'")
        db.run("INSERT INTO shares (doc, who, role) VALUES (1, 'bob', 'viewer')")
        db.run("UPDATE shares SET until = %s", [until])
        db.run("RESET TimeZone; RESET DateStyle")
        assert docs_of(db, "bob") == docs
        db.run("DELETE FROM shares")
        assert entries(db) == []


def test_one_table_for_several_kinds_with_text_keys(db):
    build(db)
    db.run("""
        CREATE TABLE permits (type int, object_pk varchar(255), login text, team text,
                              permission int, granted boolean, removed timestamptz);
        INSERT INTO permits VALUES
            (7, '1', 'bob', NULL, 21, true), (7, '02', NULL, 'staff', 22, true),
            (8, '1', 'bob', NULL, 21, true), (9, 'junk', 'nobody', NULL, 21, true),
            (7, '3', 'bob', NULL, 21, false), (7, 'junk', 'bob', NULL, 21, true);
        SELECT rights.create('group:staff'), rights.create('pool:p/1');
        SELECT rights.follow_grants('permits', 'object_pk', kind, who, who_kind,
            rights_column => 'permission', rights_map => '{"21": "read", "22": "write"}',
            matching => jsonb_build_object('type', type, 'granted', true, 'removed', NULL),
            prefixes => prefixes::jsonb)
        FROM (VALUES ('Docs', 7, NULL), ('pool', 8, '{"object_pk": "p/"}'))
                 k (kind, type, prefixes),
             (VALUES ('login', 'user'), ('team', 'group')) w (who, who_kind)""")
    expected = [
        ("docs:1", "user:bob", "permits"),
        ("docs:2", "group:staff", "permits"),
        ("pool:p/1", "user:bob", "permits"),
    ]
    assert entries(db) == expected
    db.run("ALTER TABLE permits RENAME granted TO accepted")
    for call in db.col("SELECT call FROM rights.followed WHERE kind = 'grants'"):
        db.run(call)
    assert entries(db) == expected
    db.run("UPDATE permits SET accepted = NOT accepted WHERE type = 7")
    db.run("UPDATE permits SET removed = now() WHERE type = 8")
    assert entries(db) == [("docs:3", "user:bob", "permits")]


def test_enums_and_citext(db):
    build(db)
    db.run("""
        CREATE EXTENSION citext; CREATE TYPE level AS ENUM ('Viewer', 'Editor');
        CREATE TABLE invites (doc int, who citext, level level, state citext);
        SELECT rights.follow_grants('invites', 'doc', 'docs', 'who', rights_column => 'level',
            rights_map => '{"Editor": "write"}', matching => '{"state": "Accepted"}');
        INSERT INTO invites
        VALUES (1, 'BOB', 'Editor', 'ACCEPTED'), (2, 'bob', 'Editor', 'sent')""")
    assert docs_of(db, "bob", "write") == [1]
    with refused("2BP01"):
        db.run("ALTER TYPE level RENAME VALUE 'Editor' TO 'Author'")


def test_every_row_gives_one_preset(db):
    build(db)
    db.run("""
        SELECT rights.define_preset('guest', '{"rights": {"write": {}}}');
        SELECT rights.follow_grants('shares', 'doc', 'docs', 'who',
                                    right_names => '{"preset": "guest"}')""")
    share(db, 1, "bob")
    assert docs_of(db, "bob", "write") == [1]
    with db.as_user("bob") as s:
        s.run("UPDATE shares SET role = 'not followed'")
        s.run("DELETE FROM shares")
    assert entries(db) == []


def test_a_preset_by_a_boolean_changes_with_the_preset(db):
    build(db)
    db.run("""
        CREATE TABLE links (doc int, open boolean);
        SELECT rights.define_preset('guest', '{"rights": {"read": {}}}');
        SELECT rights.follow_grants('links', 'doc', 'docs', NULL, 'authenticated',
            rights_column => 'open', rights_map => '{"true": {"preset": "guest"}}');
        INSERT INTO links VALUES (1, true), (2, false);
        SELECT rights.define_preset('guest', '{"rights": {"write": {}}}')""")
    assert docs_of(db, "bob", "write") == [1]
    db.run("DELETE FROM links")
    assert entries(db) == []


@pytest.mark.parametrize(
    ("kind", "key", "right", "who"),
    [
        ("pool", "p", "bag_acl", "user:bob"),
        ("collection", "c", "link", "user:bob"),
        ("tag", "t", "read", "user:bob"),
        ("group", "staff", "link", "user:bob"),
        ("user", "ann", "write", "user:bob"),
        ("objecttype", "docs", "create", "user:bob"),
        ("folders", "1", "editor", "user:bob"),
        ("objecttype", "racks", "write", "group:staff"),
    ],
)
def test_every_kind_of_target(db, kind, key, right, who):
    build(db)
    db.run("""
        CREATE TABLE folders (id int PRIMARY KEY); INSERT INTO folders VALUES (1);
        CREATE TABLE racks (id int PRIMARY KEY);
        SELECT rights.protect('folders', model => 'levels');
        SELECT rights.protect('racks', model => 'gated');
        SELECT rights.create(it) FROM unnest('{pool:p,collection:c,tag:t,group:staff}'::text[]) it;
        CREATE TABLE roles (target text, who text)""")
    who_kind, name = who.split(":")
    db.run(
        "SELECT rights.follow_grants('roles', 'target', %s, 'who', %s, %s)", [kind, who_kind, right]
    )
    db.run("INSERT INTO roles VALUES (%s, %s)", [key, name])
    target = f"{kind}:{key}"
    db.run("SELECT rights.grant(%s, %s, %s)", [right, target, who])
    db.run("SELECT rights.set_acl(%s, rights.get_acl(%s))", [target, target])
    followed, granted = db.col("SELECT rights FROM rights.entries ORDER BY id")
    assert followed == granted
    db.run("DELETE FROM roles")
    assert entries(db) == [(target, who, None)]


def test_system_rights_but_never_root(db):
    build(db)
    db.run("""
        CREATE TABLE staff (who text, may text);
        SELECT rights.follow_grants('staff', NULL, 'system', 'who', rights_column => 'may');
        INSERT INTO staff VALUES ('ann', 'system.*'), ('bob', 'system.root')""")
    assert "system.root" in db.notices[-1].hint
    assert db.col("SELECT * FROM rights.who_can('system.rightsmanagement', 'system')") == ["ann"]
    db.run("""
        SELECT rights.define_preset('boss', '{"rights": {"system.user": {}}}');
        SELECT rights.follow_grants('staff', NULL, 'system', 'who', rights_column => 'may',
                                    rights_map => '{"boss": {"preset": "boss"}}');
        INSERT INTO staff VALUES ('cy', 'boss')""")
    make_root = """SELECT rights.define_preset('boss', '{"rights": {"system.root": {}}}')"""
    with refused("22023"):
        db.run(make_root)
    db.run("DELETE FROM staff")
    db.run(make_root)
    db.run("INSERT INTO staff VALUES ('cy', 'boss')")
    assert entries(db) == []
    for rights in [
        "right_names => 'system.root'",
        """rights_column => 'may', rights_map => '{"boss": {"preset": "boss"}}'""",
    ]:
        with refused("22023"):
            db.run(f"SELECT rights.follow_grants('staff', NULL, 'system', 'who', {rights})")


READ = "'doc', 'docs', 'who', right_names => 'read'"
MAPPED = "'doc', 'docs', 'who', rights_column => 'role', rights_map => "


def test_bad_arguments_are_refused_and_change_nothing(db):
    build(db)
    share(db, 1, "bob")
    db.run("ALTER TABLE shares ADD at timestamptz")
    db.run("CREATE TABLE notes (id int PRIMARY KEY)")
    db.run("SELECT rights.protect('notes', object_acl => false)")
    for arguments, sqlstate, words in [
        ("'doc', 'docs', 'who'", "22023", "right_names"),
        (f"{READ}, rights_column => 'role'", "22023", "right_names"),
        (f"{READ}, rights_map => '{{}}'", "22023", "rights_column"),
        ("'doc', NULL, 'who', right_names => 'read'", "22023", "target_kind"),
        ("NULL, 'docs', 'who', right_names => 'read'", "22023", "target"),
        ("'doc', 'system', 'who', right_names => 'system.user'", "22023", "no key"),
        ("'doc', 'dcos', 'who', right_names => 'read'", "42704", '"docs"'),
        ("'doc', 'notes', 'who', right_names => 'read'", "22023", "object_acl"),
        ("'doc', 'docs', 'who', 'pool', 'read'", "22023", "who_kind"),
        ("'doc', 'docs', 'whom', right_names => 'read'", "42703", "whom"),
        ("'at', 'docs', 'who', right_names => 'read'", "22023", '"at"'),
        ("'doc', 'docs', 'who', right_names => 'bag_acl'", "22023", "bag_acl"),
        ("'doc', 'docs', 'who', rights_column => 'at'", "22023", '"at"'),
        (MAPPED + """'{"a": "raed"}'""", "42704", '"a"'),
        (MAPPED + """'{"a": ["read"]}'""", "22023", "$.a"),
        (MAPPED + """'{"a": {"preset": "none"}}'""", "42704", "none"),
        ("""'doc', 'docs', 'who', right_names => '{"read": {}}'""", "22023", "right_names"),
        (MAPPED + "'[]'", "22023", "rights_map"),
        (f"{READ}, valid_to => 'role'", "22023", "role"),
        (f"{READ}, valid_to => 'until'", "42703", "until"),
        (f"""{READ}, matching => '{{"kind": 1}}'""", "42703", "kind"),
        (f"""{READ}, matching => '{{"role": ["a"]}}'""", "22023", "role"),
        (f"""{READ}, matching => '{{"at": "2020-01-01"}}'""", "22023", '"at"'),
        (f"{READ}, to_manage => 'share'", "42704", "to_manage"),
        (f"""{READ}, prefixes => '{{"doc": "d/"}}'""", "22023", "doc"),
    ]:
        with refused(sqlstate) as error:
            db.run(f"SELECT rights.follow_grants('shares', {arguments})")
        assert words in f"{error.message} {error.detail} {error.hint}", arguments
    with refused("42501"), db.as_user("ann") as s:
        s.run(f"SELECT rights.follow_grants('shares', {READ})")
    assert entries(db) == [("docs:1", "user:bob", "shares")]


def test_a_target_table_that_is_unprotected_for_a_while(db):
    build(db)
    share(db, 1, "bob")
    share(db, 2, "bob")
    with refused("2BP01"):
        db.run("SELECT rights.protect('docs', owner => 'owner', name => 'papers')")
    db.run("SELECT rights.unprotect('docs'); DELETE FROM shares WHERE doc = 1")
    with refused("55000"):
        share(db, 3, "bob")
    db.run(PROTECT)
    assert docs_of(db, "bob") == [2]
    db.run("SELECT rights.unprotect('docs', keep_entries => false)")
    db.run(PROTECT)
    follow(db)
    assert docs_of(db, "bob") == [2]


def test_backing_of_collections(db):
    build(db)
    db.run("""
        SELECT rights.define_preset('sharer', '{"rights": {"read": {"_grantable": true}}}');
        SELECT rights.follow_grants('shares', 'doc', 'docs', 'who', rights_column => 'role',
                                    rights_map => '{"sharer": {"preset": "sharer"}}');
        CREATE TABLE guests (album text, who text, may text);
        SELECT rights.follow_grants('guests', 'album', 'collection', 'who', rights_column => 'may');
        INSERT INTO shares (doc, who, role) VALUES (1, 'bob', 'sharer'), (2, 'bob', 'sharer');
        SELECT rights.create('collection:c', owner => 'user:bob');
        SELECT rights.link('collection:c', 'docs:1'), rights.link('collection:c', 'docs:2')""")
    with refused("23514"), db.as_user("bob") as s:
        s.run("INSERT INTO guests VALUES ('c', 'cy', 'write')")
    with db.as_user("bob") as s:
        s.run("INSERT INTO guests VALUES ('c', 'cy', 'read')")
    assert docs_of(db, "cy") == [1, 2, 3]
    with refused("23514"), db.as_user("ann") as s:
        s.run("DELETE FROM shares WHERE doc = 1")
    with db.as_user("ann") as s:
        s.run(
            "SET LOCAL pg_rights.collection_policy = remove_acl; DELETE FROM shares WHERE doc = 1"
        )
    assert docs_of(db, "cy") == [2, 3]
    with db.as_user("bob") as s:
        s.run("DELETE FROM shares")
    assert docs_of(db, "cy") == [3]
