"""Followed tables in exports, imports and dumps."""

import json

import pytest

from tests.support.albums import follow_again, links, make_library, make_tables, owners, photos_of
from tests.support.harness import refused

MORE_TABLES = """
    CREATE TABLE teams (id int PRIMARY KEY);
    CREATE TABLE seats (team int, login text);
    CREATE TABLE "Z orgs" (id int PRIMARY KEY);
    CREATE TABLE projects (id int PRIMARY KEY, org int REFERENCES "Z orgs", secret boolean);
    CREATE TABLE pages (id int PRIMARY KEY, path text);
    INSERT INTO teams VALUES (1); INSERT INTO seats VALUES (1, 'dee');
    INSERT INTO "Z orgs" VALUES (1); INSERT INTO projects VALUES (1, 1, true);
    INSERT INTO pages VALUES (1, 'a'), (2, 'a.b')"""

MORE_CALLS = """
    SELECT rights.follow_groups('teams', 'id');
    SELECT rights.follow_members('seats', 'team', 'login', checked => true);
    SELECT rights.follow_pools('"Z orgs"', 'id', prefixes => '{"id": "org/"}');
    SELECT rights.follow_pools('projects', 'id', 'org', private => 'secret');
    SELECT rights.follow_pools('pages', 'id', path => 'path', separator => '.',
                               prefixes => '{"id": "it''s/"}')"""

# Each of these rows outlives what it names, and another then takes the key.
REUSE_KEYS = """
    DELETE FROM photos WHERE owner = 'bob';
    INSERT INTO albums VALUES (2, 'dee'), (3, 'bob');
    UPDATE people SET login = 'rob' WHERE login = 'bob'; INSERT INTO people VALUES ('bob');
    DELETE FROM people WHERE login = 'dee'; INSERT INTO people VALUES ('dee');
    DELETE FROM photos WHERE id = 1; INSERT INTO photos VALUES (1, 'ann');
    INSERT INTO seats VALUES (1, 'cy'); DELETE FROM people WHERE login = 'cy'"""


@pytest.fixture
def source(db):
    make_library(db).run(MORE_TABLES + ";" + MORE_CALLS)
    return db


@pytest.fixture
def target(make_db):
    """The same tables and rows, with no rights."""
    db = make_db()
    make_tables(db)
    db.run(MORE_TABLES)
    return db


def export(db):
    return db.one("SELECT rights.export()")


def load(db, document, options=""):
    text = document if isinstance(document, str) else json.dumps({"version": 1, **document})
    return db.rows(f"SELECT * FROM rights.import(%s::text{options})", [text])


def followed(db):
    return sorted(db.col("SELECT call FROM rights.followed"))


def test_every_mirror_comes_back_with_its_options(source, target):
    document = export(source)
    assert len(load(target, document, ", dry_run => true")) > 8
    assert followed(target) == []
    assert ("follow", "public.album_photos", "links") in load(target, document)
    assert (followed(target), export(target)) == (followed(source), document)
    assert load(target, document, ", prune => true") == []

    target.run("UPDATE album_photos SET photo = 2")
    assert photos_of(target, "cy") == [2]
    with refused("42501"), target.as_user("bob") as s:
        s.run("INSERT INTO seats VALUES (1, 'bob')")


def test_rows_that_the_document_lacks_are_loaded(source, target):
    target.run("""INSERT INTO "Z orgs" VALUES (2); INSERT INTO projects VALUES (2, 2);
                  INSERT INTO album_photos VALUES (1, 2)""")
    document = json.loads(export(source))
    load(target, {**document, "followed": document["followed"][::-1]})
    assert target.one("SELECT parent FROM rights.pools WHERE name = '2'") == "pool:org/2"
    assert photos_of(target, "cy") == [1, 2]


def test_a_row_that_outlived_what_it_named_stays_dormant(source, target):
    source.run(REUSE_KEYS)
    target.run(REUSE_KEYS)
    load(target, export(source))
    assert export(target) == export(source)
    follow_again(target)
    assert links(target) == []
    assert owners(target) == {"album/1": "user:ann", "album/2": None, "album/3": "user:rob"}
    assert target.rows("TABLE rights.members") == []
    target.run("DELETE FROM album_photos; INSERT INTO album_photos VALUES (1, 1)")
    assert links(target) == ["album/1 photos:1"]


def test_an_import_neither_changes_nor_prunes_a_mirror(source):
    before, document = followed(source), json.loads(export(source))
    load(source, {**document, "followed": []}, ", prune => true")
    other = {
        "relation": "public.people",
        "kind": "users",
        "arguments": {"key": "login", "checked": True},
    }
    assert load(source, {"followed": [other, {**other, "relation": "public.gone"}]}) == [
        ("skip", "public.people", "its checked: only rights.follow_users changes a mirror"),
        ("skip", "public.gone", "its users: the table does not exist"),
    ]
    assert followed(source) == before


def test_links_into_a_table_that_is_not_protected_are_skipped(source, target):
    source.run("SELECT rights.unprotect('photos')")
    skipped = [row[1:] for row in load(target, export(source)) if row[0] == "skip"]
    assert skipped == [("public.album_photos", 'its links: "photos" is not a protected table')]


def test_a_table_of_shares_comes_back_for_each_kind_of_target(source, target):
    for db in (source, target):
        db.run("""CREATE TABLE shares (kind text, item int, login text, role text);
                  INSERT INTO shares VALUES ('photo', 2, 'bob', 'viewer'),
                                            ('album', 1, 'bob', 'viewer')""")
    follow = """SELECT rights.follow_grants('shares', 'item', %s, 'login', rights_column => 'role',
                    rights_map => '{"viewer": "read"}', matching => %s, prefixes => %s)"""
    source.run(follow, ["photos", '{"kind": "photo"}', None])
    source.run(follow, ["collection", '{"kind": "album"}', '{"item": "album/"}'])
    load(target, export(source))
    assert (followed(target), export(target)) == (followed(source), export(source))
    assert load(target, export(source)) == []
    assert photos_of(target, "bob") == [1, 2, 3]
    target.run("DELETE FROM shares")
    assert photos_of(target, "bob") == [3]


def test_without_mirrors_the_export_has_no_such_section(db):
    assert "followed" not in json.loads(export(db))


@pytest.mark.parametrize(
    ("change", "sqlstate", "words"),
    [
        ({"kind": "tags"}, "22023", '"tags"'),
        ({"arguments": {"key": "login", "tbl": "x"}}, "22023", 'no argument "tbl"'),
        ({"arguments": {}}, "22023", 'needs the argument "key"'),
        ({"arguments": {"key": "id"}}, "42703", '"id"'),
        ({"colour": 1}, "22023", "colour"),
        ({"dormant": [1]}, "22023", "followed"),
    ],
)
def test_a_bad_item_changes_nothing(target, change, sqlstate, words):
    item = {"relation": "public.people", "kind": "users", "arguments": {"key": "login"}, **change}
    with refused(sqlstate) as error:
        load(target, {"nodes": [{"reference": "tag:x"}], "followed": [item]})
    assert words in f"{error.message} {error.detail}"
    assert target.rows("TABLE rights.tags") == []


def test_an_administrator_who_is_no_superuser_follows_the_tables_that_they_own(target):
    target.role("admin_of_people")
    target.run("""SELECT rights.create('user:admin_of_people');
                  SELECT rights.grant('system.root', 'system', 'user:admin_of_people')""")
    item = {"relation": "public.people", "kind": "users", "arguments": {"key": "login"}}
    admin = target.connect("admin_of_people")
    with refused("42501"):
        load(admin, {"followed": [item]})
    target.run("ALTER TABLE people OWNER TO admin_of_people")
    assert load(admin, {"followed": [item]}) == [("follow", "public.people", "users")]
    assert json.loads(export(admin))["followed"][0]["kind"] == "users"


def test_a_dump_keeps_collections_and_links_followed(source, make_db):
    source.run(
        "INSERT INTO albums VALUES (2, NULL); INSERT INTO album_photos VALUES (1, 1), (2, 2)"
    )
    source.run("SELECT rights.grant('read', 'collection:album/2', 'user:cy')")
    copy = make_db(extension=False)
    copy.psql(source.cluster.run("pg_dump", dbname=source.name).stdout)
    assert (export(copy), photos_of(copy, "cy")) == (export(source), [1])
    copy.run("UPDATE albums SET owner = 'ann'; DELETE FROM album_photos WHERE album = 1")
    assert photos_of(copy, "cy") == [2]
