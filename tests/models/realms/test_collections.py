"""Collections: their owners, their hierarchy, what may be linked, and rows created in them."""

import pytest

from tests.support.model_examples import archive

BAG_RIGHTS = "bag_read bag_write bag_delete bag_acl bag_create link unlink"
INSERT = "INSERT INTO photos (id, pool) VALUES (%s, %s)"


@pytest.fixture
def w(db):
    world = archive(db)
    world.create("collection:fair", owner="user:alice")
    return world


@pytest.fixture
def inbox(w):
    """Bob may make photos in Alice's collection, which go into the pool `press`."""
    w.grant("create", "pool:archive", "user:alice")
    w.alice.configure("collection:fair", create_object={"objecttype": "photos", "pool_id": "press"})
    w.alice.grant("create_in_collection", "collection:fair", "user:bob")


def insert_in(user, collection, sql, params=None):
    with user.session() as session:
        session.run("SELECT rights.create_in(%s)", [collection])
        return session.run(sql, params)


def refuse_in(user, collection, sqlstates, sql):
    user.fails(sqlstates, f"SELECT rights.create_in('{collection}'); {sql}")


def test_the_owner_is_the_parents_owner_or_else_the_creator(w):
    w.create("collection:shared")
    w.grant("bag_create", "collection:shared", "user:bob")
    w.grant("bag_create", "collection:fair", "user:bob")
    w.grant("system.own_collections", "system", "user:bob")
    w.bob.create("collection:a", parent="collection:fair")
    w.bob.create("collection:b", parent="collection:shared")
    w.bob.create("collection:c")
    assert dict(w.rows("SELECT name, owner FROM rights.collections")) == {
        "fair": "user:alice",
        "shared": None,
        "a": "user:alice",
        "b": "user:bob",
        "c": "user:bob",
    }


@pytest.mark.parametrize(
    ("right", "on", "parent"),
    [
        ("system.own_collections", "system", "collection:/"),
        ("system.rightsmanagement", "system", "collection:/"),
        ("bag_create", "collection:unowned", "collection:unowned"),
    ],
)
def test_a_visitor_makes_no_ownerless_collection(w, right, on, parent):
    w.create("collection:unowned")
    w.grant(right, on, "everyone")
    w.visitor.fails("42501", "SELECT rights.create('collection:nobodys', parent => %s)", [parent])


def test_the_owner_runs_the_collection_but_gains_none_of_its_rows(w):
    w.link("collection:fair", "photos:1")
    assert w.alice.held("collection:fair", BAG_RIGHTS) == BAG_RIGHTS
    assert w.bob.held("collection:fair", BAG_RIGHTS) == ""
    assert w.alice.sees() == []
    assert w.alice.held("photos:1", BAG_RIGHTS) == ""


def test_entries_pass_down_the_tree_and_rows_do_not_pass_up(w):
    w.create("collection:top")
    w.create("collection:open", parent="collection:top")
    w.create("collection:closed", parent="collection:top", private=True)
    for key, collection in enumerate(["top", "open", "closed"], start=1):
        w.link(f"collection:{collection}", f"photos:{key}")
    w.grant("read", "collection:/", "user:alice", sticky=True)
    w.grant("read", "collection:top", "user:bob")
    w.grant("read", "collection:closed", "user:carol")
    assert (w.alice.sees(), w.bob.sees(), w.carol.sees()) == ([1, 2, 3], [1, 2], [3])
    w.call("unlink", "collection:open", "photos:2")
    assert w.bob.sees() == [1]


def test_a_collection_holds_rows_of_several_tables(w):
    w.create("collection:mixed")
    w.link("collection:mixed", "photos:1", "notes:2")
    w.grant("delete", "collection:mixed", "user:bob")
    assert (w.bob.may("delete"), w.bob.may("delete", "notes")) == ([1], [2])


@pytest.mark.parametrize("right", ["link", "unlink"])
@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ({}, "photos:2 photos:3 photos:4 photos:5 notes:1"),
        (
            {"params": {"objecttype_ids": [], "pool_ids": []}},
            "photos:2 photos:3 photos:4 photos:5 notes:1",
        ),
        ({"objecttypes": ["notes"]}, "notes:1"),
        ({"params": {"pool_ids": ["press"]}}, "photos:2 photos:3 photos:4"),
        ({"params": {"pool_ids": ["archive"]}}, "photos:2 photos:3 photos:4 photos:5"),
        ({"tagfilter": {"all": ["embargo"]}}, "photos:3"),
    ],
)
def test_parameters_and_filters_say_which_rows(w, right, options, allowed):
    w.grant(right, "collection:fair", "user:bob", **options)
    for row in ("photos:2", "photos:3", "photos:4", "photos:5", "notes:1"):
        w.grant("read", row, "user:bob")
        if right == "unlink":
            w.link("collection:fair", row)
        if row in allowed.split():
            w.bob.call(right, "collection:fair", row)
        else:
            w.bob.fails("42501", f"SELECT rights.{right}('collection:fair', %s)", [row])


def test_a_row_made_in_a_collection_goes_to_its_owner_and_is_linked(w, inbox):
    assert insert_in(w.bob, "collection:fair", INSERT, [7, "press"]) == 1
    assert w.one("SELECT owner FROM photos WHERE id = 7") == "alice"
    assert w.rows("SELECT container, member FROM rights.links") == [("collection:fair", "photos:7")]
    assert (w.alice.sees(), w.bob.sees()) == ([7], [])


def test_neither_the_owner_nor_the_pool_is_the_writers_to_choose(w, inbox):
    insert_in(w.bob, "collection:fair", "INSERT INTO photos (id, owner) VALUES (7, 'bob')")
    assert w.one("SELECT owner, pool FROM photos WHERE id = 7") == ("alice", "press")


def test_returning_works_when_the_collection_gives_read(w, inbox):
    w.alice.grant("read", "collection:fair", "user:bob")
    assert insert_in(w.bob, "collection:fair", f"{INSERT} RETURNING id", [7, "press"]) == 1
    assert w.bob.sees() == [7]


def test_create_in_lasts_one_transaction(w, inbox):
    insert_in(w.bob, "collection:fair", INSERT, [7, "press"])
    w.bob.fails("42501", INSERT, [8, "press"])


def test_create_in_needs_the_right_and_the_owners_create(w, inbox):
    insert = "INSERT INTO photos (id, pool) VALUES (7, 'press')"
    w.grant("create", "pool:press", "user:carol")
    refuse_in(w.carol, "collection:fair", "42501", insert)
    w.revoke("create", "pool:archive", "user:alice")
    refuse_in(w.bob, "collection:fair", "42501", insert)


def test_the_row_must_fit_create_object(w, inbox):
    w.grant("create", "objecttype:notes", "user:alice")
    for misfit in [
        "INSERT INTO photos (id, pool) VALUES (7, 'archive')",
        "INSERT INTO photos (id, pool, team) VALUES (7, 'press', 'staff')",
        "INSERT INTO notes (id) VALUES (7)",
    ]:
        refuse_in(w.bob, "collection:fair", "42501 23514", misfit)


def test_each_part_of_create_object_is_inherited_when_null(w, inbox):
    w.alice.create("collection:plain", "collection:games", parent="collection:fair")
    w.alice.configure("collection:games", create_object={"objecttype": None, "pool_id": "sport"})
    assert insert_in(w.bob, "collection:plain", INSERT, [7, "press"]) == 1
    assert insert_in(w.bob, "collection:games", INSERT, [8, "sport"]) == 1
    misfit = "INSERT INTO photos (id, pool) VALUES (9, 'press')"
    refuse_in(w.bob, "collection:games", "42501 23514", misfit)


def test_a_discarded_insert_links_nothing(w, inbox):
    assert (
        insert_in(w.bob, "collection:fair", f"{INSERT} ON CONFLICT DO NOTHING", [5, "press"]) == 0
    )
    assert w.rows("SELECT * FROM rights.links") == []


def test_in_an_ownerless_collection_the_inserter_needs_create(w):
    w.create("collection:official")
    w.configure("collection:official", create_object={"objecttype": "photos", "pool_id": "press"})
    w.grant("create_in_collection", "collection:official", "user:bob")
    refuse_in(w.bob, "collection:official", "42501", "INSERT INTO photos (id) VALUES (7)")
    w.grant("create", "pool:press", "user:bob")
    assert insert_in(w.bob, "collection:official", INSERT, [7, "press"]) == 1
