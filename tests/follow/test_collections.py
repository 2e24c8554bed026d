"""Collections that follow a table: their owners, their keys, and who may write them."""

import pytest

from tests.support.albums import follow_again, links, make_library, owners, photos_of
from tests.support.harness import refused


@pytest.fixture
def library(db):
    return make_library(db)


@pytest.mark.quick
def test_a_user_makes_fills_and_shares_an_album(library):
    with library.as_user("bob") as s:
        s.run("INSERT INTO albums VALUES (2, 'bob', 'Winter')")
        s.run("INSERT INTO album_photos VALUES (2, 3)")
        s.run("SELECT rights.grant('read', 'collection:album/2', 'user:cy')")
        s.run("UPDATE albums SET name = 'Snow' WHERE id = 2")
    assert photos_of(library, "cy") == [1, 3]
    assert library.col("SELECT label FROM rights.collections ORDER BY name") == ["Summer", "Snow"]
    with library.as_user("bob") as s:
        s.run("DELETE FROM albums WHERE id = 2")
    assert photos_of(library, "cy") == [1]


@pytest.mark.parametrize(
    "write",
    [
        "INSERT INTO albums VALUES (2, 'ann')",
        "INSERT INTO albums VALUES (2, NULL)",
        "INSERT INTO albums VALUES (2, 'nobody')",
        "UPDATE albums SET owner = 'bob'",
        "UPDATE albums SET owner = NULL",
        "UPDATE albums SET name = 'Mine'",
        "UPDATE albums SET id = 2",
        "DELETE FROM albums",
        "TRUNCATE albums",
    ],
)
def test_a_write_takes_what_the_matching_call_takes(library, write):
    library.run("GRANT TRUNCATE ON albums TO app")
    with refused("42501"), library.as_user("bob") as s:
        s.run(write)
    assert owners(library) == {"album/1": "user:ann"}


def test_an_unchecked_table_acts_as_an_administrator(library):
    library.run("""SELECT rights.follow_collections('albums', 'id', 'owner', checked => false,
                                                    prefixes => '{"id": "album/"}')""")
    with library.as_user("bob") as s:
        s.run("INSERT INTO albums VALUES (2, 'ann'), (3, NULL)")
    assert owners(library) == {"album/1": "user:ann", "album/2": "user:ann", "album/3": None}


def test_without_an_owner_it_gives_nothing_and_keeps_its_entries(library):
    library.run("UPDATE albums SET owner = NULL; INSERT INTO album_photos VALUES (1, 2), (1, 3)")
    assert photos_of(library, "cy") == []
    assert "has no owner" in str(
        library.rows("SELECT * FROM rights.explain('cy', 'read', 'photos:1')")
    )
    assert "cy" not in str(library.rows("SELECT * FROM rights.who_can('read', 'photos:1')"))
    library.run("UPDATE albums SET owner = 'bob'")
    assert photos_of(library, "cy") == [3]
    library.run("UPDATE albums SET owner = 'ann'")
    assert photos_of(library, "cy") == [1, 2]


def test_loading_closes_a_collection_whose_row_names_no_user(library):
    library.run("""SELECT rights.unfollow('albums'), rights.create('collection:album/2');
                   SELECT rights.link('collection:album/2', 'photos:3');
                   SELECT rights.grant('read', 'collection:album/2', 'user:cy');
                   UPDATE albums SET owner = 'nobody'; INSERT INTO albums VALUES (2, NULL)""")
    assert photos_of(library, "cy") == [1, 3]
    library.run("""SELECT rights.follow_collections('albums', 'id', 'owner',
                                                    prefixes => '{"id": "album/"}')""")
    assert "names no user in 1 of its rows" in library.notices[-1].message
    assert photos_of(library, "cy") == []
    library.run("SELECT rights.unfollow('albums')")
    assert photos_of(library, "cy") == []


def test_only_an_administrator_opens_a_collection_that_has_no_owner(library):
    library.run("""UPDATE albums SET owner = NULL;
                   SELECT rights.grant('bag_write, bag_acl', 'collection:album/1', 'user:cy')""")
    with refused("42501"), library.as_user("cy") as s:
        s.run("""SELECT rights.configure('collection:album/1', '{"needs_owner": null}')""")
    with library.as_user("cy") as s:
        s.run("UPDATE albums SET name = 'Lost'")
    assert photos_of(library, "cy") == []


def test_a_manager_hands_an_album_over_only_to_one_who_backs_it(library):
    library.run("SELECT rights.grant('system.rightsmanagement', 'system', 'user:dee')")
    with refused("23514"), library.as_user("dee") as s:
        s.run("UPDATE albums SET owner = 'bob'")
    library.run("SELECT rights.grant('read', 'photos:1', 'user:bob', grantable => true)")
    with library.as_user("dee") as s:
        s.run("UPDATE albums SET owner = 'bob'")
    assert (owners(library), photos_of(library, "cy")) == ({"album/1": "user:bob"}, [1])


@pytest.mark.parametrize("on_delete", [None, "SET NULL", "CASCADE"])
def test_an_owner_who_goes_leaves_nothing_to_the_next_of_that_name(library, on_delete):
    if on_delete:
        library.run(
            f"ALTER TABLE albums ADD FOREIGN KEY (owner) REFERENCES people ON DELETE {on_delete}"
        )
    library.run("INSERT INTO albums VALUES (2, 'dee')")
    with library.as_user("dee") as s:
        s.run("DELETE FROM people WHERE login = 'dee'")
    library.run("INSERT INTO people VALUES ('dee'); UPDATE albums SET name = 'Renamed'")
    assert owners(library).get("album/2", "gone") == ("gone" if on_delete == "CASCADE" else None)


@pytest.mark.parametrize(
    ("leave", "owner"),
    [
        ("DELETE FROM people WHERE login = 'dee'", None),
        ("UPDATE people SET login = 'di' WHERE login = 'dee'", "user:di"),
    ],
)
def test_following_again_gives_no_album_to_a_later_holder_of_its_owners_key(library, leave, owner):
    library.run(f"INSERT INTO albums VALUES (2, 'dee'); {leave}; INSERT INTO people VALUES ('dee')")
    for key in (3, 4):
        library.run("UPDATE albums SET id = %s WHERE id > 1", [key])
        follow_again(library)
        assert owners(library)[f"album/{key}"] == owner
    codes = library.col("SELECT code FROM rights.doctor() WHERE subject = 'public.albums'")
    assert ("dormant_rows" in codes, "rows_left_behind" in codes) == (False, owner is None)
    library.run("UPDATE albums SET owner = NULL WHERE id = 4")
    library.run("UPDATE albums SET owner = 'dee' WHERE id = 4")
    follow_again(library)
    assert owners(library)["album/4"] == "user:dee"


def test_following_again_gives_an_album_to_an_owner_who_came_late(library):
    library.run("""SET session_replication_role = replica; INSERT INTO albums VALUES (2, 'eve');
                   RESET session_replication_role""")
    follow_again(library)
    library.run("INSERT INTO people VALUES ('eve')")
    library.run(library.one("SELECT fix FROM rights.doctor() WHERE code = 'dormant_rows'"))
    assert owners(library)["album/2"] == "user:eve"


def test_an_album_may_come_before_its_owner_but_not_without(library):
    with library.conn.transaction():
        library.run("INSERT INTO albums VALUES (2, 'eve'), (3, 'fay'), (4, 'gus')")
        library.run("UPDATE albums SET id = 5 WHERE id = 2; DELETE FROM albums WHERE id = 3")
        library.run("UPDATE albums SET owner = 'bob' WHERE id = 4")
        library.run("INSERT INTO people VALUES ('eve')")
        assert owners(library) == {
            "album/1": "user:ann",
            "album/4": "user:bob",
            "album/5": "user:eve",
        }
    with refused("42704") as error:
        library.run("INSERT INTO albums VALUES (6, 'nobody')")
    assert "user:nobody" in error.message


@pytest.mark.parametrize("foreign_keys", [False, True])
def test_a_new_key_keeps_the_entries_and_the_links_follow_their_rows(db, foreign_keys):
    make_library(db, foreign_keys)
    db.run("SELECT rights.link('collection:album/1', 'photos:2'); UPDATE albums SET id = 7")
    assert photos_of(db, "cy") == ([1, 2] if foreign_keys else [2])
    db.run("INSERT INTO albums VALUES (1, 'ann')")
    assert [link for link in links(db) if link.startswith("album/1")] == []


def test_an_owner_keeps_albums_under_a_new_name(db):
    make_library(db, foreign_keys=True)
    db.run("ALTER TABLE photos ADD FOREIGN KEY (owner) REFERENCES people ON UPDATE CASCADE")
    db.run("UPDATE people SET login = 'anne' WHERE login = 'ann'")
    assert (owners(db), photos_of(db, "cy")) == ({"album/1": "user:anne"}, [1])


def test_a_later_row_does_not_take_over_a_collection(library):
    library.run("SELECT rights.create('collection:album/2')")
    with refused("42710"), library.as_user("bob") as s:
        s.run("INSERT INTO albums VALUES (2, 'bob')")


def test_keys_may_be_citext_and_enums(db):
    db.run("""
        CREATE EXTENSION citext;
        CREATE TYPE shelf AS ENUM ('top', 'low');
        CREATE TABLE photos (id citext PRIMARY KEY, owner citext);
        CREATE TABLE shelves (name shelf PRIMARY KEY, owner citext);
        CREATE TABLE shelved (shelf shelf, photo citext);
        INSERT INTO photos VALUES ('Sea', 'Ann');
        SELECT rights.protect('photos', owner => 'owner'), rights.create('user:ann');
        SELECT rights.follow_collections('shelves', 'name', 'owner');
        SELECT rights.follow_links('shelved', 'shelf', 'photo', 'photos');
        INSERT INTO shelves VALUES ('top', 'ANN'); INSERT INTO shelved VALUES ('top', 'SEA')""")
    assert (owners(db), links(db)) == ({"top": "user:ann"}, ["top photos:sea"])


def test_a_table_of_shares_gives_on_an_album_until_its_owner_goes(library):
    library.run("""
        CREATE TABLE album_users (album int REFERENCES albums ON UPDATE CASCADE ON DELETE CASCADE,
                                  login text);
        SELECT rights.follow_grants('album_users', 'album', 'collection', 'login',
                                    right_names => 'read')""")
    with library.as_user("bob") as s:
        s.run("INSERT INTO albums VALUES (2, 'bob'); INSERT INTO album_users VALUES (2, 'dee')")
        s.run("INSERT INTO album_photos VALUES (2, 3)")
    assert photos_of(library, "dee") == [3]
    library.run("SET pg_rights.collection_policy = remove_acl")
    library.run("UPDATE photos SET owner = 'ann' WHERE id = 3")
    assert photos_of(library, "dee") == []
    library.run("UPDATE albums SET owner = 'ann' WHERE id = 2")
    assert photos_of(library, "dee") == [3]
    library.run("UPDATE albums SET owner = NULL; INSERT INTO album_users VALUES (2, 'cy')")
    assert (photos_of(library, "dee"), photos_of(library, "cy")) == ([], [])


def test_truncate_drops_the_collections(library):
    library.run("TRUNCATE albums")
    assert (owners(library), links(library)) == ({}, [])


def test_the_followed_tables_may_be_protected_too(db):
    make_library(db, foreign_keys=True)
    db.run("""SELECT rights.protect('albums', owner => 'owner');
              SELECT rights.protect_child('album_photos', parent => 'album',
                                          also_read => '{photo}');
              SELECT rights.grant('create', 'objecttype:albums', 'authenticated')""")
    with db.as_user("bob") as s:
        assert s.one("INSERT INTO albums (id) VALUES (2) RETURNING owner") == "bob"
        s.run("INSERT INTO album_photos VALUES (2, 3)")
        s.run(
            """SELECT rights.grant('read', 'albums:2', 'user:cy');
                 SELECT rights.grant('read', 'collection:album/2', 'user:cy')"""
        )
    with db.as_user("cy") as s:
        assert s.rows("TABLE album_photos") == [(2, 3)]
    with refused("42501"), db.as_user("bob") as s:
        s.run("INSERT INTO album_photos VALUES (2, 1)")
    with db.as_user("bob") as s:
        assert s.run("DELETE FROM albums") == 1
    assert links(db) == ["album/1 photos:1"]


@pytest.mark.parametrize(
    ("arguments", "sqlstate", "words"),
    [
        ("'id', NULL", "22023", "owner column"),
        ("'id', 'creator'", "42703", "creator"),
        ("'name', 'owner'", "22023", "not a key"),
        ("'id', 'owner', prefixes => '{\"name\": \"x\"}'", "22023", "takes no prefix"),
    ],
)
def test_bad_arguments(library, arguments, sqlstate, words):
    with refused(sqlstate) as error:
        library.run(f"SELECT rights.follow_collections('albums', {arguments})")
    assert words in error.message
