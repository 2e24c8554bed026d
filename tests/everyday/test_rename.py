"""rights.rename: all that names a key moves to the new one, or nothing does."""

import json

import pytest

from tests.support.harness import refused

KINDS = ["user", "group", "pool", "collection"]


@pytest.fixture
def world(db):
    """A user, group, pool and collection with the key `old`, each named in every way."""
    db.run("""
        SELECT rights.create('user:' || name) FROM unnest('{root,old,cy}'::text[]) name;
        SELECT rights.grant('system.root', 'system', 'user:root');
        SELECT rights.create('group:old', owner => 'user:old', label => 'Club');
        SELECT rights.create('group:all', owner => 'group:old');
        SELECT rights.link('group:old', 'user:old'), rights.link('group:all', 'group:old');
        SELECT rights.create('pool:top'), rights.create('pool:old', 'pool:top', private => true);
        SELECT rights.create('pool:sub', 'pool:old');
        SELECT rights.create('collection:old', owner => 'user:old');
        SELECT rights.create('collection:sub', 'collection:old');
        CREATE TABLE docs (id int PRIMARY KEY, pool text, owner text, team text, watchers text[]);
        CREATE TABLE notes (doc int REFERENCES docs, author text);
        INSERT INTO docs VALUES (1, 'top', 'old', NULL, NULL), (2, 'top', 'cy', 'old', NULL),
            (3, 'old', NULL, NULL, NULL), (4, 'top', NULL, NULL, '{cy,old,NULL}'),
            (5, 'top', NULL, NULL, NULL), (6, 'top', NULL, NULL, NULL);
        INSERT INTO notes VALUES (1, 'old'), (1, 'cy');
        SELECT rights.protect('docs', pool => 'pool', owner => 'owner', owner_group => 'team',
                              user_columns => '{"watchers": "read"}');
        SELECT rights.protect_child('notes', author => 'author');
        SELECT rights.grant('read', 'pool:old', 'group:all');
        SELECT rights.grant('read', 'docs:5', 'user:old');
        SELECT rights.link('collection:old', 'docs:1');
        SELECT rights.grant('link', 'collection:sub', 'user:cy', params => '{"pool_ids": ["old"]}');
        SELECT rights.define_preset('filer', '{"rights": {"link": {"pool_ids": ["old"]}}}');
        SELECT rights.configure('collection:sub', '{"create_object": {"pool_id": "old"}}')""")
    with db.as_user("old") as s:
        s.run("SELECT rights.grant('read', 'collection:old', 'user:cy')")
    return db


def rename(db, target, key):
    with db.as_user("root") as s:
        s.run("SELECT rights.rename(%s, %s)", [target, key])


def seen(db, user):
    with db.as_user(user) as s:
        return s.col("SELECT id FROM docs ORDER BY id")


def state(db):
    """Each stored row, as text."""
    tables = [
        "docs",
        "notes",
        "rights._node",
        "rights._link",
        "rights._entry",
        "rights._definition",
    ]
    return sorted(row for table in tables for row in db.col(f"SELECT t::text FROM {table} t"))


@pytest.mark.quick
def test_a_renamed_role_gets_its_user_back(bare_db):
    db = bare_db
    db.run("""
        CREATE EXTENSION pg_rights;
        CREATE ROLE old_login;
        CREATE TABLE docs (id int PRIMARY KEY);
        GRANT SELECT ON docs TO old_login;
        INSERT INTO docs VALUES (1);
        SELECT rights.protect('docs');
        SELECT rights.create('user:old_login'), rights.grant('read', 'docs:1', 'user:old_login')""")
    assert db.rows("SELECT * FROM rights.doctor()") == []

    db.run("ALTER ROLE old_login RENAME TO new_login")
    code, subject, fix = db.one("SELECT code, subject, fix FROM rights.doctor()")
    assert (code, subject) == ("role_without_user", "new_login")
    db.run(db.one(fix))
    assert "role new_login now asks as user:new_login" in db.notices[-1].message
    assert db.rows("SELECT * FROM rights.doctor()") == []
    db.run("SET ROLE new_login")
    assert db.one("SELECT rights.whoami(), count(*) FROM docs") == ("new_login", 1)


def test_an_anonymous_role_beside_a_gateway_is_no_finding(world):
    world.run(f"GRANT SELECT ON docs TO {world.role('visitor')}")
    assert "role_without_user" not in world.col("SELECT code FROM rights.doctor()")


def test_a_role_that_loses_its_user_is_pointed_out(world):
    world.role("cy")
    rename(world, "user:cy", "cyril")
    assert "ALTER ROLE cy RENAME TO cyril" in world.notices[-1].hint


@pytest.mark.quick
def test_everything_moves_and_nobody_gains_or_loses(world):
    before, other = state(world), world.connect()
    assert (seen(other, "old"), seen(other, "cy")) == ([1, 2, 3, 4, 5], [1, 2, 4])
    user = "old"
    for kind in KINDS:
        rename(world, f"{kind}:old", "new")
        user = "new" if kind == "user" else user
        assert (seen(other, user), seen(other, "cy")) == ([1, 2, 3, 4, 5], [1, 2, 4]), kind
    assert state(world) == sorted(row.replace("old", "new") for row in before)


def test_a_later_holder_of_the_old_key_starts_with_nothing(world):
    rename(world, "user:old", "new")
    world.run("SELECT rights.create('user:old')")
    assert seen(world, "old") == []


def test_the_history_links_the_two_keys(world):
    rename(world, "pool:old", "new")
    last = world.rows("SELECT username, action, target FROM rights.history ORDER BY id")[-3:]
    assert last == [
        ("root", "create", "pool:new"),
        ("root", "drop", "pool:old"),
        ("root", "rename", "pool:new"),
    ]
    before = world.one("SELECT before FROM rights.history WHERE action = 'rename'")
    assert before == {"reference": "pool:old"}


def test_administrators_can_rename_themselves(world):
    world.run("UPDATE docs SET owner = 'root' WHERE id = 6")
    rename(world, "user:root", "boss")
    assert world.one("SELECT owner FROM docs WHERE id = 6") == "boss"
    assert world.one("SELECT has_right('boss', 'system.root', 'system')")


def test_it_takes_an_administrator(world):
    world.run("SELECT rights.grant('system.rightsmanagement', 'system', 'user:cy')")
    for user in ("old", "cy", None):
        with refused("42501"), world.as_user(user) as s:
            s.run("SELECT rights.rename('collection:old', 'new')")


def test_bad_arguments_change_nothing(world):
    before = state(world)
    for target, key, sqlstate in [
        ("user:nobody", "new", "42704"),
        ("user:old", "cy", "42710"),
        ("user:old", "old", "42710"),
        ("pool:old", "/", "42710"),
        ("pool:/", "new", "22023"),
        ("tag:old", "new", "22023"),
        ("docs:1", "9", "22023"),
        ("user:old", "", "22023"),
        ("user:old", None, "22023"),
        (None, "new", "22023"),
        ("user:old", "x" * 513, "54000"),
    ]:
        with refused(sqlstate):
            rename(world, target, key)
    assert state(world) == before


@pytest.mark.parametrize("key", ["o'b\\r\"i,{en} $1 %s", "user:new", "007"])
def test_a_key_may_be_any_text(world, key):
    rename(world, "user:old", key)
    assert seen(world, key) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("kind", "write"),
    [
        ("user", "UPDATE docs SET owner = 'new' WHERE id = 6"),
        ("user", "UPDATE docs SET watchers = '{new}' WHERE id = 6"),
        ("user", "INSERT INTO notes VALUES (6, 'new')"),
        ("group", "UPDATE docs SET team = 'new' WHERE id = 6"),
        ("pool", "UPDATE docs SET pool = 'new' WHERE id = 6"),
    ],
)
def test_a_key_that_rows_name_already_is_refused(world, kind, write):
    world.run(write)
    with refused("2BP01") as error:
        rename(world, f"{kind}:old", "new")
    assert f"already name {kind}:new" in error.detail


FOLLOWED = [
    ("user", "follow_users('t', 'a')", None),
    ("group", "follow_groups('t', 'a')", None),
    ("user", "follow_members('t', 'b', 'a')", "all"),
    ("group", "follow_members('t', 'a', 'b')", "cy"),
    ("pool", "follow_pools('t', 'b', parent => 'a')", "kid"),
    ("user", "follow_collections('t', 'b', 'a')", "album"),
    ("collection", "follow_links('t', 'a', 'b', 'docs')", "1"),
    ("user", "follow_grants('t', 'b', 'docs', 'a', right_names => 'read')", "6"),
    ("pool", "follow_grants('t', 'a', 'pool', 'b', right_names => 'read')", "cy"),
]


@pytest.mark.parametrize(("kind", "call", "other"), FOLLOWED)
def test_a_key_that_a_followed_row_names_is_refused(world, kind, call, other):
    world.run("CREATE TABLE t (a text UNIQUE, b text UNIQUE)")
    world.run("INSERT INTO t VALUES ('old', %s)", [other])
    world.run(f"SELECT rights.{call}")
    with refused("2BP01") as error:
        rename(world, f"{kind}:old", "new")
    assert "public.t" in error.detail


def test_an_orphan_that_names_the_new_key_counts_and_a_row_outside_matching_does_not(world):
    world.run("""
        CREATE TABLE shares (doc int, who text, type text);
        INSERT INTO shares VALUES (6, 'old', 'team'), (6, 'gone', 'person');
        SELECT rights.follow_grants('shares', 'doc', 'docs', 'who', right_names => 'read',
                                    matching => '{"type": "person"}')""")
    with refused("2BP01"):
        rename(world, "user:old", "gone")
    rename(world, "user:old", "new")
    assert seen(world, "new") == [1, 2, 3, 4, 5]


def test_a_followed_entry_keeps_its_renamed_grantor(world):
    world.run("""
        CREATE TABLE shares (doc int, who text);
        SELECT rights.follow_grants('shares', 'doc', 'docs', 'who', right_names => 'write')""")
    with world.as_user("old") as s:
        s.run("INSERT INTO shares VALUES (1, 'cy')")
    rename(world, "user:old", "new")
    assert world.one("SELECT grantor FROM rights.entries WHERE source = 'shares'") == "user:new"


def test_a_column_that_names_two_kinds_is_refused_and_the_hint_works(world):
    world.run("""
        CREATE TABLE bills (id int PRIMARY KEY, org text);
        INSERT INTO bills VALUES (1, 'old');
        SELECT rights.protect('bills', pool => 'org', owner_group => 'org')""")
    with refused("2BP01") as error:
        rename(world, "pool:old", "new")
    assert "names a group too" in error.detail
    world.run("""
        SELECT rights.protect('bills', pool => 'org');
        SELECT rights.rename('pool:old', 'new'), rights.rename('group:old', 'new');
        SELECT rights.protect('bills', pool => 'org', owner_group => 'org')""")
    assert world.one("SELECT has_right('old', 'delete', 'bills:1')")


def test_a_key_that_a_tag_in_use_has_from_its_column_is_refused(world):
    world.run("""
        CREATE TABLE bills (id int PRIMARY KEY, owner text);
        INSERT INTO bills VALUES (1, 'old');
        SELECT rights.protect('bills', owner => 'owner', tag_columns => '{owner}');
        SELECT rights.create('tag:bills.owner=old')""")
    world.run(
        "SELECT rights.grant('read', 'objecttype:bills', 'user:cy', tagfilter => %s)",
        [json.dumps({"not": ["bills.owner=old"]})],
    )
    with refused("2BP01"):
        rename(world, "user:old", "new")


def test_a_row_whose_key_is_its_owner_keeps_its_entries(world):
    world.run("""
        CREATE TABLE profiles (login text PRIMARY KEY);
        INSERT INTO profiles VALUES ('old');
        SELECT rights.protect('profiles', owner => 'login');
        SELECT rights.grant('read', 'profiles:old', 'user:cy')""")
    rename(world, "user:old", "new")
    assert world.one("SELECT has_right('cy', 'read', 'profiles:new')")


def test_kept_entries_move_and_the_unprotected_table_is_pointed_out(world):
    world.run("SELECT rights.unprotect('notes'); SELECT rights.unprotect('docs')")
    rename(world, "user:old", "new")
    assert (world.notices[-1].severity, "public.docs" in world.notices[-1].message) == (
        "WARNING",
        True,
    )
    world.run("SELECT rights.protect('docs')")
    assert seen(world, "new") == [5]
