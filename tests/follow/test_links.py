"""Rows in collections that follow a join table."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.albums import follow_again, links, make_library, photos_of
from tests.support.harness import refused
from tests.support.harness.cluster import wait_until


@pytest.fixture
def library(db):
    return make_library(db)


def findings(db):
    codes = "{dormant_rows, rows_left_behind, member_not_protected, unbacked_link}"
    return dict(db.rows("SELECT code, fix FROM rights.doctor() WHERE code = ANY (%s)", [codes]))


@pytest.mark.quick
def test_a_link_lasts_until_its_last_row_has_gone(library):
    with library.as_user("ann") as s:
        s.run("INSERT INTO album_photos VALUES (1, 2), (1, 2), (NULL, 2), (1, NULL)")
        s.run(
            """DELETE FROM album_photos WHERE ctid = (
                 SELECT max(ctid) FROM album_photos WHERE (album, photo) = (1, 2))"""
        )
    assert photos_of(library, "cy") == [1, 2]
    with library.as_user("ann") as s:
        s.run("UPDATE album_photos SET photo = 1")
    assert photos_of(library, "cy") == [1]
    library.run("TRUNCATE album_photos")
    assert links(library) == []


@pytest.mark.parametrize(
    ("user", "write", "sqlstate"),
    [
        ("bob", "INSERT INTO album_photos VALUES (1, 3)", "42501"),
        ("cy", "INSERT INTO album_photos VALUES (1, 1)", "42501"),
        ("cy", "DELETE FROM album_photos", "42501"),
        ("ann", "INSERT INTO album_photos VALUES (1, 3)", "42501"),
        ("ann", "UPDATE album_photos SET photo = 3", "42501"),
        ("ann", "INSERT INTO album_photos VALUES (1, 99)", "42501"),
        ("ann", "INSERT INTO album_photos VALUES (99, 1)", "42704"),
    ],
)
def test_a_write_takes_what_the_matching_call_takes(library, user, write, sqlstate):
    with refused(sqlstate), library.as_user(user) as s:
        s.run(write)
    assert library.rows("TABLE album_photos") == [(1, 1)]


def test_whoever_may_delete_the_photo_may_delete_its_rows(library):
    library.run("INSERT INTO album_photos VALUES (1, 3)")
    with library.as_user("bob") as s:
        assert s.run("DELETE FROM album_photos WHERE photo = 3") == 1
    assert links(library) == ["album/1 photos:1"]


def test_a_writer_needs_backing_and_an_administrators_row_waits_for_it(library):
    library.run("SELECT rights.grant('read', 'photos:3', 'user:ann')")
    with refused("23514"), library.as_user("ann") as s:
        s.run("INSERT INTO album_photos VALUES (1, 3)")
    library.run("INSERT INTO album_photos VALUES (1, 3)")
    assert photos_of(library, "cy") == [1]
    with library.conn.transaction(force_rollback=True):
        library.run(findings(library)["unbacked_link"])
        assert (library.rows("TABLE album_photos"), findings(library)) == ([(1, 1)], {})
    library.run("SELECT rights.grant('read', 'photos:3', 'user:ann', grantable => true)")
    assert photos_of(library, "cy") == [1, 3]


@pytest.mark.parametrize("policy", ["remove_objects", "keep"])
def test_a_followed_link_outlasts_its_backing_and_gives_nothing(library, policy):
    library.run("SELECT rights.link('collection:album/1', 'photos:2')")
    with refused("23514"):
        library.run("UPDATE photos SET owner = 'bob'")
    library.run(f"SET pg_rights.collection_policy = {policy}; UPDATE photos SET owner = 'bob'")
    assert photos_of(library, "cy") == []
    library.run("UPDATE photos SET owner = 'ann'")
    assert photos_of(library, "cy") == ([1, 2] if policy == "keep" else [1])


@pytest.mark.parametrize("user", [None, "ann"])
def test_rows_come_in_any_order(db, user):
    make_library(db, foreign_keys=True)
    with db.as_user(user) if user else db.conn.transaction():
        db.run("INSERT INTO album_photos VALUES (2, 1), (2, 4), (1, 4), (2, 5)")
        db.run("DELETE FROM album_photos WHERE photo = 5")
        db.run("INSERT INTO albums VALUES (2, 'ann')")
        db.run("INSERT INTO photos VALUES (4, 'ann'), (5, 'ann')")
    assert links(db) == [
        "album/1 photos:1",
        "album/1 photos:4",
        "album/2 photos:1",
        "album/2 photos:4",
    ]


@pytest.mark.parametrize("foreign_keys", [False, True])
@pytest.mark.parametrize("table", ["photos", "albums"])
def test_a_later_holder_of_a_key_gets_nothing(db, table, foreign_keys):
    make_library(db, foreign_keys)
    with db.as_user("ann") as s:
        s.run("INSERT INTO album_photos VALUES (1, 2)")
        s.run(f"DELETE FROM {table} WHERE owner = 'ann'")
        s.run(f"INSERT INTO {table} VALUES (1, 'ann')")
    assert links(db) == []
    for _ in range(2):
        follow_again(db)
        assert links(db) == []
    assert list(findings(db)) == ([] if foreign_keys else ["rows_left_behind"])
    with db.as_user("ann") as s:
        s.run("DELETE FROM album_photos; INSERT INTO album_photos VALUES (1, 1)")
    assert links(db) == ["album/1 photos:1"]


def test_a_link_whose_row_never_came_gives_nothing_until_the_table_is_unfollowed(library):
    library.run("INSERT INTO album_photos VALUES (1, 4), (2, 5)")
    library.run(
        "INSERT INTO photos VALUES (4, 'ann'), (5, 'ann'); INSERT INTO albums VALUES (2, 'ann')"
    )
    follow_again(library)
    assert links(library) == ["album/1 photos:1"]
    call = library.one("SELECT call FROM rights.followed WHERE kind = 'links'")
    library.run(f"SELECT rights.unfollow('album_photos'); {call}")
    assert links(library) == ["album/1 photos:1", "album/1 photos:4", "album/2 photos:5"]


def test_following_again_catches_up_with_rows_that_no_trigger_saw(library):
    library.run("INSERT INTO album_photos VALUES (2, 1), (3, 1)")
    library.run("""INSERT INTO albums VALUES (2, 'ann'), (3, 'ann');
                   SET session_replication_role = replica;
                   DELETE FROM album_photos WHERE album < 3; INSERT INTO album_photos VALUES (1, 2);
                   RESET session_replication_role""")
    follow_again(library)
    assert links(library) == ["album/1 photos:2", "album/3 photos:1"]


@pytest.mark.parametrize("user", [None, "ann"])
@pytest.mark.parametrize(
    "write", ["INSERT INTO photos VALUES (4, 'ann')", "UPDATE photos SET id = 4 WHERE id = 2"]
)
def test_a_link_counts_from_the_statement_that_makes_its_row(library, user, write):
    with library.as_user(user) if user else library.conn.transaction():
        library.run("INSERT INTO album_photos VALUES (1, 4)")
        with library.conn.transaction(force_rollback=True):
            library.run(write)
        library.run(write)
        assert library.one("SELECT has_right('cy', 'read', 'photos:4')")


def test_a_waiting_link_is_judged_for_its_writer_whoever_makes_the_row(library):
    with refused("42501"), library.as_user("bob") as s:
        s.run("INSERT INTO album_photos VALUES (1, 4); SET LOCAL pg_rights.username = 'ann'")
        s.run("INSERT INTO photos VALUES (4, 'ann')")
        s.run("SELECT rights.grant('read', 'photos:4', 'user:bob')")
        assert not s.one("SELECT has_right('cy', 'read', 'photos:4')")


@pytest.mark.parametrize("user", ["ann", "dee"])
def test_a_hidden_row_is_linked_as_a_missing_one_is(library, user):
    errors = set()
    for photo in (3, 99):
        with refused("42501") as error, library.as_user(user) as s:
            s.run("INSERT INTO album_photos VALUES (1, %s)", [photo])
            s.run("DELETE FROM album_photos WHERE photo = %s", [photo])
            written = s.one("INSERT INTO album_photos VALUES (1, %s) RETURNING photo", [photo])
        assert written == photo
        errors.add(f"{error.message} {error.detail}".replace(str(photo), "?"))
    assert len(errors) == 1


def test_a_row_that_was_left_behind_does_not_keep_a_later_link(library):
    library.run("""ALTER TABLE album_photos ADD id serial;
                   DELETE FROM photos WHERE id = 1; INSERT INTO photos VALUES (1, 'ann')""")
    for write, expected in [
        ("INSERT INTO album_photos VALUES (1, 1)", [1]),
        ("DELETE FROM album_photos WHERE id = 2", []),
        ("DELETE FROM album_photos WHERE id = 1", []),
        ("INSERT INTO album_photos VALUES (1, 1)", [1]),
    ]:
        library.run(write)
        assert photos_of(library, "cy") == expected, write


@pytest.mark.parametrize("deleted", [1, 2])
def test_an_equal_row_does_not_make_one_that_was_left_behind_new(library, deleted):
    library.run("""ALTER TABLE album_photos ADD id serial;
                   DELETE FROM photos WHERE id = 1; INSERT INTO photos VALUES (1, 'ann')""")
    with library.as_user("ann") as s:
        s.run("INSERT INTO album_photos VALUES (1, 1)")
        s.run("DELETE FROM album_photos WHERE id = %s", [deleted])
    follow_again(library)
    assert photos_of(library, "cy") == []


@pytest.mark.parametrize("foreign_keys", [False, True])
def test_a_link_follows_its_row_when_the_photo_gets_a_new_key(db, foreign_keys):
    make_library(db, foreign_keys)
    with db.as_user("ann") as s:
        s.run("UPDATE photos SET id = 7 WHERE id = 1")
    assert photos_of(db, "cy") == ([7] if foreign_keys else [])
    db.run("DELETE FROM album_photos")
    assert links(db) == []


def test_a_join_table_of_tags(db):
    db.run("""
        CREATE TABLE docs (id int PRIMARY KEY, owner text);
        CREATE TABLE doc_tags (doc int REFERENCES docs, tag text, PRIMARY KEY (doc, tag));
        INSERT INTO docs VALUES (1, 'ann'), (2, 'ann'), (3, 'ann');
        INSERT INTO doc_tags VALUES (2, 'public'), (1, 'team'), (1, '/');
        SELECT rights.protect('docs', owner => 'owner'), rights.protect_child('doc_tags');
        SELECT rights.create(it) FROM unnest('{user:ann, user:bob, collection:public}'::text[]) it;
        SELECT rights.grant('read', 'collection:public', 'everyone');
        SELECT rights.follow_links('doc_tags', 'tag', 'doc', 'DOCS', checked => false)""")
    with db.as_user("ann") as s:
        s.run("INSERT INTO doc_tags VALUES (3, 'public'), (3, 'anything')")
    with refused("42501"), db.as_user("bob") as s:
        s.run("INSERT INTO doc_tags VALUES (1, 'public')")
    with db.as_user("bob") as s:
        assert s.col("SELECT id FROM docs ORDER BY 1") == [2, 3]
    db.run("SELECT rights.create('collection:team')")
    db.run(findings(db)["dormant_rows"])
    assert (links(db), findings(db)) == (["public docs:2", "public docs:3", "team docs:1"], {})


def test_a_table_may_link_its_own_rows(library):
    library.run("""ALTER TABLE photos ADD cover_of int REFERENCES albums;
                   SELECT rights.follow_links('photos', 'cover_of', 'id', 'photos')""")
    with library.as_user("ann") as s:
        s.run("INSERT INTO photos VALUES (4, 'ann', 1); UPDATE photos SET id = 5 WHERE id = 4")
        s.run("UPDATE photos SET cover_of = 1 WHERE id = 1; DELETE FROM album_photos")
    assert photos_of(library, "cy") == [1, 5]
    with library.as_user("ann") as s:
        s.run("UPDATE photos SET cover_of = NULL WHERE id = 1; DELETE FROM photos WHERE id = 5")
    assert links(library) == []


def test_the_fix_for_an_unbacked_link_keeps_a_row_that_links_itself(library):
    library.run("""ALTER TABLE photos ADD cover_of int REFERENCES albums;
                   SELECT rights.follow_links('photos', 'cover_of', 'id', 'photos');
                   UPDATE photos SET cover_of = 1 WHERE id = 3""")
    library.run(findings(library)["unbacked_link"])
    assert library.rows("SELECT cover_of FROM photos WHERE id = 3") == [(None,)]
    assert findings(library) == {}


def test_the_linked_table_keeps_its_name_and_may_be_unprotected(library):
    with refused("2BP01") as error:
        library.run("SELECT rights.protect('photos', name => 'images', owner => 'owner')")
    assert "album_photos" in error.detail
    library.run("SELECT rights.unprotect('photos'); DELETE FROM album_photos")
    assert list(findings(library)) == ["member_not_protected"]
    library.run("SELECT rights.protect('photos', owner => 'owner')")
    assert photos_of(library, "cy") == []


def test_after_unfollow_the_links_are_ordinary_ones(library):
    library.run("SELECT rights.unfollow('album_photos'); DELETE FROM album_photos")
    library.run("UPDATE photos SET id = 7 WHERE id = 1")
    assert photos_of(library, "cy") == [7]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("DELETE FROM photos WHERE id = 2", "INSERT INTO album_photos VALUES (1, 2)"),
        ("INSERT INTO album_photos VALUES (1, 2)", "DELETE FROM photos WHERE id = 2"),
        ("INSERT INTO album_photos VALUES (1, 2)", "UPDATE photos SET id = 7 WHERE id = 2"),
        ("DELETE FROM album_photos", "INSERT INTO album_photos VALUES (1, 1)"),
        ("DELETE FROM albums", "INSERT INTO album_photos VALUES (1, 2)"),
        ("INSERT INTO album_photos VALUES (1, 2)", "DELETE FROM albums"),
    ],
)
def test_writers_at_the_same_time_leave_the_links_of_the_table(library, first, second):
    one, other = library.connect(), library.connect()
    with ThreadPoolExecutor(1) as pool:
        with one.conn.transaction():
            one.run(first)
            waiting = pool.submit(other.run, second)
            wait_until(
                lambda: library.one(
                    "SELECT cardinality(pg_blocking_pids(%s)) > 0", [other.conn.info.backend_pid]
                ),
                "the second writer to wait",
            )
        waiting.result()
    assert links(library) == library.col("""
        SELECT DISTINCT format('album/%s photos:%s', album, photo) FROM album_photos
        WHERE album IN (SELECT id FROM albums) AND photo IN (SELECT id FROM photos) ORDER BY 1""")


@pytest.mark.parametrize(
    ("arguments", "sqlstate", "words"),
    [
        ("'album', 'photo', 'albums'", "42704", "albums"),
        ("'album', 'photo', 'user'", "22023", "cannot hold"),
        ("'album', 'photo', NULL", "22023", "cannot hold"),
        ("'album', NULL, 'photos'", "22023", "NULL"),
        (
            "'album', 'photo', 'photos', prefixes => '{\"photo\": \"x\"}'",
            "22023",
            "takes no prefix",
        ),
    ],
)
def test_bad_arguments(library, arguments, sqlstate, words):
    with refused(sqlstate) as error:
        library.run(f"SELECT rights.follow_links('album_photos', {arguments})")
    assert words in error.message
