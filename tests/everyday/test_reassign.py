"""rights.reassign: what passes to a successor, and what stays."""

import pytest

from tests.support.harness import refused

ANN_TO_BEN = "SELECT rights.reassign('user:ann', 'user:ben')"


@pytest.fixture
def db(db):
    db.run("""
        SELECT rights.create('user:' || name) FROM unnest('{ann,ben,cy,root}'::text[]) name;
        SELECT rights.grant('system.root', 'system', 'user:root')""")
    return db


@pytest.fixture
def album(db):
    """Ann owns a document, which she shares with Cy through her collection."""
    db.run("""
        CREATE TABLE people (login text PRIMARY KEY);
        INSERT INTO people VALUES ('ann'), ('ben'), ('cy');
        CREATE TABLE docs (id int PRIMARY KEY, owner text REFERENCES people ON DELETE SET NULL);
        INSERT INTO docs VALUES (1, 'ann'), (2, 'cy');
        SELECT rights.follow_users('people', 'login'), rights.protect('docs', owner => 'owner');
        SELECT rights.create('collection:hers', owner => 'user:ann');
        SELECT rights.grant('read', 'collection:hers', 'user:cy');
        SELECT rights.link('collection:hers', 'docs:1')""")
    return db


def reassign(db, call=ANN_TO_BEN):
    with db.as_user("root") as s:
        s.run(call)


def seen(db, user, table="docs"):
    with db.as_user(user) as s:
        return s.col(f"SELECT id FROM {table} ORDER BY id")


@pytest.mark.quick
def test_a_user_who_has_shared_is_deleted_after_reassigning(album):
    with refused("2BP01") as error:
        album.run("DELETE FROM people WHERE login = 'ann'")
    assert error.hint.startswith("rights.reassign('user:ann'")
    assert seen(album, "ben") == []

    reassign(album)
    assert [seen(album, user) for user in ("ann", "ben", "cy")] == [[], [1], [1, 2]]
    album.run("DELETE FROM people WHERE login = 'ann'")
    assert album.one("SELECT owner FROM rights.collections WHERE name = 'hers'") == "user:ben"
    assert album.one(
        "SELECT username, target, after FROM rights.history WHERE action = 'reassign'"
    ) == ("root", "user:ann", {"successor": "user:ben"})


def test_dropping_an_owner_of_rows_points_to_reassign(album):
    with refused("2BP01") as error:
        album.run("SELECT rights.drop('user:cy')")
    assert error.hint.startswith("rights.reassign('user:cy'")


def test_it_takes_an_administrator(album):
    album.run("SELECT rights.grant('system.rightsmanagement', 'system', 'user:ben')")
    for user in ("ann", "ben", None):
        with refused("42501"), album.as_user(user) as s:
            s.run(ANN_TO_BEN)


@pytest.mark.parametrize(
    ("owner", "successor", "sqlstate"),
    [
        ("user:nobody", "user:ben", "42704"),
        ("user:ann", "user:nobody", "42704"),
        ("user:ann", "group:ben", "22023"),
        ("ann", "ben", "22023"),
        ("user:ann", None, "22023"),
    ],
)
def test_bad_arguments(album, owner, successor, sqlstate):
    with refused(sqlstate):
        album.run("SELECT rights.reassign(%s, %s)", [owner, successor])


def test_reassigning_to_oneself_changes_nothing(album):
    reassign(album, "SELECT rights.reassign('user:ann', 'user:ann')")
    assert seen(album, "ann") == [1]


def test_rows_of_an_owner_who_does_not_exist_are_handed_over(db):
    db.run("""
        CREATE TABLE docs (id int PRIMARY KEY, owner text);
        INSERT INTO docs VALUES (1, 'gone');
        SELECT rights.protect('docs', owner => 'owner')""")
    reassign(db, "SELECT rights.reassign('user:gone', 'user:ben')")
    assert seen(db, "ben") == [1]


@pytest.mark.parametrize(
    ("policy", "links"), [("refuse", None), ("keep", 2), ("remove_objects", 1)]
)
def test_a_share_that_the_successor_cannot_back_follows_the_policy(album, policy, links):
    album.run(f"""
        SELECT rights.grant('read', 'docs:2', 'user:ann', grantable => true);
        SELECT rights.link('collection:hers', 'docs:2');
        SET pg_rights.collection_policy = {policy}""")
    if links is None:
        with refused("23514") as error:
            reassign(album)
        assert "docs:2" in error.detail and "docs:1" not in error.detail
        assert seen(album, "ann") == [1, 2]
        album.run("SELECT rights.grant('read', 'docs:2', 'user:ben', grantable => true)")
    reassign(album)
    assert album.one("SELECT count(*) FROM rights.links") == (links or 2)
    assert album.one("SHOW pg_rights.collection_policy") == policy


def test_users_and_groups_pass_but_entries_and_memberships_stay(album):
    album.run("""
        SELECT rights.create('group:club', owner => 'user:ann');
        SELECT rights.create('user:kid', owner => 'user:ann');
        SELECT rights.link('group:club', 'user:ann'), rights.grant('read', 'docs:2', 'user:ann')""")
    reassign(album)
    assert album.one("SELECT owner FROM rights.groups") == "user:ben"
    assert album.one("SELECT owner FROM rights.users WHERE name = 'kid'") == "user:ben"
    assert album.col("SELECT member FROM rights.members") == ["user:ann"]
    assert (seen(album, "ann"), seen(album, "ben")) == ([2], [1])


def test_authors_and_user_columns_stay_and_are_listed(db):
    db.run("""
        CREATE TABLE docs (id int PRIMARY KEY, owner text, watchers text[]);
        CREATE TABLE notes (doc int REFERENCES docs, author text);
        INSERT INTO docs VALUES (1, 'ann', '{ann}');
        INSERT INTO notes VALUES (1, 'ann');
        SELECT rights.protect('docs', owner => 'owner', user_columns => '{"watchers": "read"}');
        SELECT rights.protect_child('notes', author => 'author')""")
    reassign(db)
    assert db.one("SELECT owner, watchers, author FROM docs, notes") == ("ben", ["ann"], "ann")
    assert '"watchers"' in db.notices[-1].message and '"author"' in db.notices[-1].message


def test_a_group_hands_over_its_rows_and_the_backing_of_its_members_is_judged(db):
    db.run("""
        CREATE TABLE docs (id int PRIMARY KEY, owner text, team text);
        INSERT INTO docs VALUES (1, 'a', 'a');
        SELECT rights.protect('docs', owner => 'owner', owner_group => 'team');
        SELECT rights.create('group:a'), rights.create('group:b');
        SELECT rights.link('group:a', 'user:ann'), rights.link('group:b', 'user:ben');
        SELECT rights.create('collection:hers', owner => 'user:ann');
        SELECT rights.grant('read', 'collection:hers', 'user:cy');
        SELECT rights.link('collection:hers', 'docs:1')""")
    call = "SELECT rights.reassign('group:a', 'group:b')"
    with refused("23514"):
        reassign(db, call)
    db.run("SELECT rights.link('group:b', 'user:ann')")
    reassign(db, call)
    assert db.one("SELECT owner, team FROM docs") == ("a", "b")
    assert seen(db, "ben") == seen(db, "cy") == [1]


@pytest.fixture
def folders(db):
    """Ann has made a folder with one below it, and has let Cy view both."""
    db.run("""
        CREATE TABLE folders (id int PRIMARY KEY, parent int);
        SELECT rights.protect('folders', model => 'levels', parent => 'parent');
        SELECT rights.configure('system', '{"forced_propagation": false}');
        SELECT rights.grant('create', 'objecttype:folders', 'user:ann')""")
    with db.as_user("ann") as s:
        s.run("INSERT INTO folders VALUES (1, NULL)")
        s.run("INSERT INTO folders VALUES (2, 1)")
        s.run("SELECT rights.grant('viewer', 'folders:1', 'user:cy')")
    return db


@pytest.mark.parametrize("is_unprotected", [False, True])
def test_owner_entries_pass_and_the_owners_grants_go_on_passing_down(folders, is_unprotected):
    if is_unprotected:
        folders.run("SELECT rights.unprotect('folders')")
    reassign(folders)
    folders.run("SELECT rights.protect('folders', model => 'levels', parent => 'parent')")
    assert seen(folders, "ann", "folders") == []
    folders.run("SELECT rights.drop('user:ann')")
    assert seen(folders, "cy", "folders") == [1, 2]
    assert folders.one("SELECT has_right('ben', 'owner', 'folders:2')")


def test_grants_pass_to_a_successor_who_does_not_meet_a_requirement_yet(folders):
    folders.run("""
        SELECT rights.define_right('{"name": "system.verified"}', '{system}');
        SELECT rights.require('folders', 'read', 'system.verified');
        SELECT rights.grant('system.verified', 'system', 'user:cy')""")
    reassign(folders)
    assert [seen(folders, user, "folders") for user in ("ben", "cy")] == [[], [1, 2]]


def test_a_grant_that_had_ceased_to_pass_does_not_begin_again(folders):
    folders.run("""
        SELECT rights.revoke('owner', 'folders:' || id, 'user:ann'),
               rights.grant('owner', 'folders:' || id, 'user:ben') FROM folders""")
    reassign(folders)
    assert seen(folders, "cy", "folders") == [1]


def test_the_successor_gets_no_second_copy_of_an_entry(folders):
    with folders.as_user("ann") as s:
        s.run("SELECT rights.grant('owner', 'folders:1', 'user:ben')")
    reassign(folders)
    bens = "SELECT target FROM rights.entries WHERE who = 'user:ben' ORDER BY 1"
    assert folders.col(bens) == ["folders:1", "folders:2"]


def test_an_owner_entry_from_a_followed_table_stays_with_its_row(folders):
    folders.run("""
        INSERT INTO folders VALUES (3, NULL);
        CREATE TABLE keepers (folder int, login text);
        INSERT INTO keepers VALUES (3, 'ann');
        SELECT rights.follow_grants('keepers', 'folder', 'folders', 'login',
                                    right_names => 'owner')""")
    reassign(folders)
    assert "keepers" in folders.notices[-1].message
    assert (seen(folders, "ann", "folders"), seen(folders, "ben", "folders")) == ([3], [1, 2])


@pytest.mark.parametrize("checked", [True, False])
@pytest.mark.parametrize("is_protected", [True, False])
def test_a_followed_collection_passes_with_its_row(album, checked, is_protected):
    album.run(f"""
        CREATE TABLE albums (id int PRIMARY KEY, owner text);
        ALTER TABLE albums OWNER TO {album.role("keeper")};
        INSERT INTO albums VALUES (1, 'ann'), (2, 'cy');
        SELECT rights.follow_collections('albums', 'id', 'owner', checked => {checked});
        SELECT rights.protect('albums', owner => 'owner') WHERE {is_protected}""")
    reassign(album)
    assert album.col("SELECT owner FROM albums ORDER BY id") == ["ben", "cy"]
    owners = "SELECT owner FROM rights.collections WHERE name IN ('1', '2') ORDER BY name"
    assert album.col(owners) == ["user:ben", "user:cy"]


def test_a_collection_of_an_earlier_holder_of_the_key_is_not_handed_over(db):
    db.run("""
        CREATE TABLE people (login text PRIMARY KEY);
        CREATE TABLE albums (id int PRIMARY KEY, owner text);
        INSERT INTO people VALUES ('ann');
        INSERT INTO albums VALUES (1, 'ann');
        SELECT rights.follow_users('people', 'login');
        SELECT rights.follow_collections('albums', 'id', 'owner')""")
    db.run("DELETE FROM people")
    db.run("INSERT INTO people VALUES ('ann')")
    with refused("2BP01") as error:
        reassign(db)
    assert "collection:1" in error.detail


def test_a_row_that_stands_for_the_user_or_a_membership_stays(album):
    album.run("""
        CREATE TABLE seats (id int PRIMARY KEY, team text, login text);
        SELECT rights.create('group:club');
        INSERT INTO seats VALUES (1, 'club', 'ann');
        SELECT rights.follow_members('seats', 'team', 'login');
        SELECT rights.protect('seats', owner => 'login');
        SELECT rights.protect('people', owner => 'login')""")
    reassign(album)
    assert album.col("SELECT member FROM rights.members") == ["user:ann"]
    assert album.col("SELECT login FROM people ORDER BY 1") == ["ann", "ben", "cy"]
    assert seen(album, "ben") == [1]


@pytest.mark.parametrize(
    "call", [ANN_TO_BEN, "SELECT rights.set_owner('collection:hers', 'user:ben')"]
)
@pytest.mark.parametrize("is_dormant", [True, False])
def test_a_share_that_only_the_successor_backs_gives_a_warning(album, call, is_dormant):
    album.run("""
        INSERT INTO docs VALUES (3, 'ben');
        SELECT rights.grant('read', 'docs:1', 'user:ben', grantable => true);
        SELECT rights.grant('read', 'docs:3', 'user:ann', grantable => true);
        SELECT rights.link('collection:hers', 'docs:3')""")
    if is_dormant:
        with album.as_user("ann") as s:
            s.run("SELECT rights.leave('docs:3')")
    assert (3 not in seen(album, "cy")) == is_dormant
    album.notices.clear()
    reassign(album, call)
    assert 3 in seen(album, "cy")
    warning = 'collection:hers now gives "read" on rows where its former owner could not'
    assert [it.message for it in album.notices] == [warning] * is_dormant
