"""The argument `contributed` of follow_collections, and contributing through followed links."""

import pytest

from tests.support import albums
from tests.support.albums import links, photos_of
from tests.support.import_export import export, load
from tests.support.model_examples import User

FOLLOW = """SELECT rights.follow_collections('albums', 'id', 'owner', 'name', %s,
                                            prefixes => '{"id": "album/"}')"""


@pytest.fixture
def library(db):
    """Bob may link into Ann's album 1, which Cy reads, and where `read` is contributed."""
    albums.make_library(db, foreign_keys=True)
    db.run(FOLLOW, ["read"])
    db.run("SELECT rights.grant('link, read', 'collection:album/1', 'user:bob')")
    return db


def contributed(db):
    query = "SELECT name, rights.settings(reference) -> 'contributed' FROM rights.collections"
    return dict(db.rows(query))


def test_a_writer_adds_and_withdraws_what_they_may_share(library):
    bob = User(library, "bob")
    bob.run("INSERT INTO album_photos VALUES (1, 3)")
    assert photos_of(library, "cy") == [1, 3]
    bob.fails("42501", "INSERT INTO album_photos VALUES (1, 1)")
    bob.fails("42501", "DELETE FROM album_photos WHERE photo = 1")
    library.run("SELECT rights.protect('photos', owner => 'owner', owner_rights => 'read, acl')")
    bob.run("DELETE FROM album_photos WHERE photo = 3")
    assert photos_of(library, "cy") == [1]


def test_a_second_row_cannot_keep_a_link_that_its_writer_holds_only_by_that_link(library):
    User(library, "bob").run("INSERT INTO album_photos VALUES (1, 3)")
    ann = User(library, "ann")
    ann.grant("read", "collection:album/1", "user:ann", grantable=True)
    ann.fails("42501", "INSERT INTO album_photos VALUES (1, 3)")


def test_a_new_album_has_the_setting_before_its_waiting_links_are_judged(library):
    cy = User(library, "cy")
    cy.fails("42501", "INSERT INTO album_photos VALUES (2, 1); INSERT INTO albums VALUES (2, 'cy')")
    cy.run("INSERT INTO albums VALUES (2, 'cy')")
    library.run("UPDATE albums SET id = 3 WHERE id = 2")
    assert contributed(library) == {"album/1": ["read"], "album/3": ["read"]}
    cy.fails("42501", "UPDATE albums SET owner = 'dee' WHERE id = 3")


def test_an_album_is_made_and_filled_under_one_snapshot(library):
    library.run("SET default_transaction_isolation = 'repeatable read'")
    bob = User(library, "bob")
    bob.run("INSERT INTO albums VALUES (2, 'bob'); INSERT INTO album_photos VALUES (2, 3)")
    assert contributed(library)["album/2"] == ["read"]
    assert "album/2 photos:3" in links(library)


def test_an_album_without_an_owner_gives_nothing(library):
    User(library, "bob").run("INSERT INTO album_photos VALUES (1, 3)")
    library.run("UPDATE albums SET owner = NULL")
    assert photos_of(library, "cy") == []


def test_only_a_new_value_changes_the_albums_that_exist(library):
    library.run("INSERT INTO albums VALUES (2, 'cy')")
    library.run("""SELECT rights.configure('collection:album/2', '{"contributed": null}')""")
    albums.follow_again(library)
    assert contributed(library) == {"album/1": ["read"], "album/2": None}
    for spelling in ("Write, read", "{read,write}", '["read", "write"]'):
        library.run(FOLLOW, [spelling])
        assert contributed(library) == {"album/1": ["read", "write"], "album/2": ["read", "write"]}
    library.run(FOLLOW, [None])
    assert contributed(library) == {"album/1": None, "album/2": None}


def test_bad_rights_are_refused_even_for_an_empty_table(library):
    library.run("DELETE FROM albums")
    admin = User(library, "dee")
    library.run("SELECT rights.grant('system.root', 'system', 'user:dee')")
    library.run("ALTER TABLE albums OWNER TO app")
    for names, sqlstate in [("raed", "42704"), ("link", "22023"), ("read,", "22023")]:
        admin.fails(sqlstate, FOLLOW, [names])
    admin.run(FOLLOW, ["write"])
    stored = "SELECT arguments ->> 'contributed' FROM rights.followed WHERE kind = 'collections'"
    assert library.one(stored) == "write"


def test_an_import_keeps_each_albums_own_setting(library, make_db):
    rows = "INSERT INTO albums VALUES (2, 'cy'); INSERT INTO album_photos VALUES (1, 3)"
    library.run(rows)
    library.run("""SELECT rights.configure('collection:album/2', '{"contributed": null}')""")
    copy = make_db()
    albums.make_tables(copy, foreign_keys=True)
    copy.run(f"{rows}; INSERT INTO albums VALUES (3, 'cy')")
    load(copy, export(library))
    assert contributed(copy) == {"album/1": ["read"], "album/2": None, "album/3": ["read"]}
    assert (links(copy), photos_of(copy, "cy")) == (links(library), [1, 3])


def test_the_doctor_reports_unchecked_links_into_such_albums(library):
    finding = "SELECT fix FROM rights.doctor() WHERE code = 'contributions_unchecked'"
    uncheck = """SELECT rights.follow_links('album_photos', 'album', 'photo', 'photos',
                                            checked => false)"""
    assert library.col(finding) == []
    library.run(uncheck)
    library.run(library.one(finding))
    assert library.col(finding) == []
    library.run(uncheck)
    library.run(FOLLOW, [None])
    assert library.col(finding) == []


def test_the_hint_about_backing_names_the_table_of_links(db):
    albums.make_library(db)
    db.run("SELECT rights.grant('read', 'photos:3', 'user:ann', grantable => true)")
    db.run("INSERT INTO album_photos VALUES (1, 3)")
    error = User(db, "bob").fails("23514", "SELECT rights.revoke('read', 'photos:3', 'user:ann')")
    assert error.hint.startswith("Take the row out of the collection first, by deleting from table")
    assert "album_photos" in error.hint
