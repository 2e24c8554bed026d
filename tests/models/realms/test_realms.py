"""The `realms` model: where the rights on a row come from, and what restricts an entry."""

import pytest

from tests.support.model_examples import FUTURE, PAST, User, archive

pytestmark = pytest.mark.quick

ALL = [1, 2, 3, 4, 5, 6]
ROW_RIGHTS = "read write delete acl change_owner"


@pytest.fixture
def w(db):
    return archive(db)


def test_nothing_is_held_by_default(w):
    assert w.alice.sees() == w.alice.sees("notes") == w.visitor.sees() == []


def test_delete_implies_write_implies_read(w):
    for key, right in enumerate(["read", "write", "delete"], start=1):
        w.grant(right, f"photos:{key}", "user:bob")
    assert [w.bob.may(right) for right in ("read", "write", "delete")] == [[1, 2, 3], [2, 3], [3]]
    assert w.bob.may("acl") == []


def test_bag_delete_implies_bag_write_implies_bag_read(w):
    rights = "bag_read bag_write bag_delete bag_acl bag_create read"
    w.grant("bag_write", "pool:press", "user:bob")
    w.grant("bag_delete", "pool:sport", "user:bob")
    assert w.bob.held("pool:archive", rights) == ""
    assert w.bob.held("pool:press", rights) == "bag_read bag_write"
    assert w.bob.held("pool:sport", rights) == "bag_read bag_write bag_delete"
    assert w.bob.sees() == []


def test_rights_add_up(w):
    w.grant("read", "photos:2", "user:alice")
    w.grant("write", "pool:sport", "group:staff")
    w.grant("delete", "tag:embargo", "authenticated")
    w.grant("read", "pool:press", "user:alice", active=False)
    assert (w.alice.sees(), w.alice.may("write")) == ([2, 3, 4], [3, 4])


def test_an_objecttype_gives_on_all_its_rows(w):
    w.grant("write", "objecttype:notes", "user:bob")
    assert (w.bob.may("write", "notes"), w.bob.sees("notes"), w.bob.sees()) == ([1, 2], [1, 2], [])


def test_the_objecttype_of_a_pooled_table_takes_no_entries(w):
    error = w.fails("22023", "SELECT rights.grant('read', 'objecttype:photos', 'user:bob')")
    assert "pool:/" in error.hint


def test_each_tag_gives_in_every_table(w):
    w.run("UPDATE notes SET tags = '{unmade,draft,embargo}' WHERE id = 2")
    w.grant("read", "tag:embargo", "user:bob")
    w.grant("write", "tag:draft", "user:bob")
    assert (w.bob.sees(), w.bob.may("write"), w.bob.may("write", "notes")) == ([3], [], [2])


@pytest.mark.parametrize(
    ("pool", "sticky", "reached"),
    [
        ("/", False, [1, 2, 3, 4]),
        ("/", True, ALL),
        ("archive", False, [1, 2, 3, 4]),
        ("archive", True, ALL),
        ("press", False, [2, 3, 4]),
        ("legal", False, [5, 6]),
        ("cases", True, [6]),
    ],
)
def test_what_an_entry_on_a_pool_reaches(w, pool, sticky, reached):
    w.grant("read", f"pool:{pool}", "user:bob", sticky=sticky)
    assert (w.bob.sees(), w.bob.sees("notes")) == (reached, [])


def test_sticky_passes_any_number_of_private_pools(w):
    w.call("set_private", "pool:archive", True)
    w.call("set_private", "pool:cases", True)
    w.grant("read", "pool:/", "user:alice", sticky=True)
    w.grant("read", "pool:/", "user:bob")
    w.grant("read", "pool:legal", "user:carol")
    assert (w.alice.sees(), w.bob.sees(), w.carol.sees()) == (ALL, [], [5])


def test_a_row_without_a_known_pool_gains_nothing_from_pools(w):
    w.run("INSERT INTO photos (id, pool) VALUES (7, NULL), (8, 'unmade'), (9, '/'), (10, '')")
    w.grant("read", "pool:/", "user:bob", sticky=True)
    w.grant("read", "photos:8", "user:carol")
    assert (w.bob.sees(), w.carol.sees()) == (ALL, [8])


def test_entries_pass_down_parent_rows(w):
    w.run("UPDATE photos SET parent = id - 1 WHERE id BETWEEN 2 AND 5")
    w.grant("read", "photos:2", "user:alice")
    w.grant("read", "photos:2", "user:bob", sticky=True)
    w.grant("read", "photos:4", "user:carol")
    assert w.alice.sees() == [2, 3, 4, 5]
    w.call("set_private", "photos:4", True)
    assert (w.alice.sees(), w.bob.sees(), w.carol.sees()) == ([2, 3], [2, 3, 4, 5], [4, 5])


def test_a_parent_hands_down_its_entries_only(w):
    w.run("UPDATE photos SET owner = 'alice' WHERE id = 3")
    w.run("UPDATE photos SET parent = 3 WHERE id = 5")
    w.grant("read", "tag:embargo", "user:bob")
    w.grant("read", "pool:press", "user:carol")
    w.create("collection:fair")
    w.link("collection:fair", "photos:3")
    w.grant("read", "collection:fair", "anonymous")
    assert w.alice.sees() == w.bob.sees() == w.visitor.sees() == [3]
    assert w.carol.sees() == [2, 3, 4]


def test_parents_in_another_table(w):
    w.run("""
        CREATE TABLE crops (id int PRIMARY KEY, photo bigint);
        INSERT INTO crops VALUES (1, 2), (2, 1), (3, 4), (4, NULL), (5, 99);
        UPDATE photos SET parent = 2 WHERE id = 4;
        SELECT rights.protect('crops', parent => 'photo', parent_table => 'photos')""")
    w.grant("read", "photos:2", "user:bob")
    assert w.bob.sees("crops") == [1, 3]


def test_a_private_row_still_gains_from_pool_tags_and_collections(w):
    w.call("set_private", "photos:3", True)
    w.create("collection:fair")
    w.link("collection:fair", "photos:3")
    w.grant("read", "pool:press", "user:alice")
    w.grant("read", "tag:embargo", "user:bob")
    w.grant("read", "collection:fair", "user:carol")
    assert (w.alice.sees(), w.bob.sees(), w.carol.sees()) == ([2, 3, 4], [3], [3])


def test_a_private_pool_does_not_cut_other_hierarchies(w):
    w.run("UPDATE photos SET parent = 1 WHERE id = 6")
    w.grant("read", "photos:1", "user:bob")
    assert w.bob.sees() == [1, 6]


def test_owners_and_members_of_the_owning_group(w):
    w.create("group:museum")
    w.link("group:museum", "group:staff")
    w.run("UPDATE photos SET owner = 'bob', team = 'museum' WHERE id = 5")
    w.run("UPDATE photos SET owner = 'staff', team = 'carol' WHERE id = 6")
    for user in (w.alice, w.bob):
        assert user.sees() == [5]
        assert user.held("photos:5", ROW_RIGHTS) == "read write delete acl"
        assert user.call("effective", "photos:5") == {
            **{right: {"_grantable": True} for right in ("read", "write", "delete")},
            "acl": {},
        }
    assert w.carol.sees() == w.visitor.sees() == []
    assert User(w.db, "carol", ["staff"]).sees() == [5]


def test_an_owner_spelt_like_a_built_in_principal_is_nobody(w):
    w.run("UPDATE photos SET owner = 'anonymous', team = 'everyone' WHERE id = 1")
    w.run("UPDATE photos SET owner = '', team = 'authenticated' WHERE id = 2")
    assert w.visitor.sees() == w.bob.sees() == []


def test_an_entry_counts_while_it_is_active_and_in_its_window(w):
    w.grant("read", "photos:1", "user:bob", valid_from=PAST, valid_to=FUTURE)
    w.grant("read", "photos:2", "user:bob", valid_from=PAST)
    w.grant("read", "photos:3", "user:bob", valid_to=FUTURE)
    w.grant("read", "photos:4", "user:bob", valid_to=PAST)
    w.grant("read", "photos:5", "user:bob", valid_from=FUTURE)
    w.grant("read", "photos:6", "user:bob", active=False)
    assert w.bob.sees() == [1, 2, 3]


def test_a_window_includes_its_ends_and_goes_by_the_statements_time(w, db):
    with db.conn.transaction():
        db.run("""
            DO $$ BEGIN
                PERFORM rights.grant('read', 'photos:1', 'user:bob',
                    valid_from => statement_timestamp(), valid_to => statement_timestamp());
                ASSERT has_right('bob', 'read', 'photos:1');
                PERFORM rights.grant('read', 'photos:2', 'user:bob',
                    valid_from => clock_timestamp());
                ASSERT NOT has_right('bob', 'read', 'photos:2');
            END $$""")
        assert w.bob.may("read") == [2]


@pytest.mark.parametrize(
    ("tagfilter", "passed"),
    [
        ({"all": ["public", "draft"]}, [4, 5]),
        ({"any": ["public", "embargo"]}, [2, 3, 4, 5]),
        ({"not": ["public", "embargo"]}, [1, 6]),
        ({"all": ["draft"], "any": ["public", "embargo"], "not": ["embargo"]}, [4]),
        ({"all": [], "any": [], "not": ["draft"]}, [2, 3, 6]),
    ],
)
def test_tag_filters(w, tagfilter, passed):
    w.run("""
        UPDATE photos SET tags = v.tags::text[] FROM (VALUES (1, '{draft}'), (2, '{public}'),
            (4, '{public,draft}'), (5, '{public,draft,embargo}')) v (id, tags)
        WHERE photos.id = v.id""")
    w.grant("write", "pool:/", "user:bob", sticky=True, tagfilter=tagfilter)
    assert w.bob.sees() == w.bob.may("write") == passed


def test_a_tag_filter_is_judged_on_the_row_concerned_wherever_the_entry_stands(w):
    w.run("UPDATE photos SET parent = 2 WHERE id = 3")
    w.run("UPDATE notes SET tags = '{draft,embargo}' WHERE id = 1")
    w.create("collection:fair")
    w.link("collection:fair", "photos:2", "photos:3")
    embargoed = {"all": ["embargo"]}
    w.grant("read", "photos:2", "user:alice", tagfilter=embargoed)
    w.grant("read", "collection:fair", "user:bob", tagfilter=embargoed)
    w.grant("read", "objecttype:notes", "user:alice", tagfilter=embargoed)
    w.grant("read", "tag:draft", "user:carol", tagfilter={"not": ["embargo"]})
    assert w.alice.sees() == w.bob.sees() == [3]
    assert (w.alice.sees("notes"), w.carol.sees("notes")) == ([1], [])


def test_no_tag_column_means_no_tags(w):
    w.run("""
        CREATE TABLE plain (id int PRIMARY KEY); INSERT INTO plain VALUES (1);
        SELECT rights.protect('plain')""")
    w.grant("read", "objecttype:plain", "user:alice", tagfilter={"not": ["draft"]})
    w.grant("read", "objecttype:plain", "user:bob", tagfilter={"any": ["draft"]})
    assert (w.alice.sees("plain"), w.bob.sees("plain")) == ([1], [])


def test_a_tag_filter_does_not_bind_rights_on_the_container(w):
    w.grant("read, bag_write", "pool:press", "user:bob", tagfilter={"all": ["draft"]})
    assert w.bob.sees() == []
    assert w.bob.holds("bag_write", "pool:sport")


def test_a_tag_filter_names_at_least_one_tag_and_only_those_made(w):
    grant = "SELECT rights.grant('read', 'pool:press', 'user:bob', tagfilter => %s)"
    for empty in ("{}", '{"all": [], "not": null}'):
        w.fails("22023", grant, [empty])
    assert "embrago" in w.fails("42704", grant, ['{"not": ["embrago"]}']).message


def test_objecttype_ids_narrow_an_entry_on_a_pool(w):
    w.run("""
        CREATE TABLE videos (id int PRIMARY KEY, pool text); INSERT INTO videos VALUES (1, 'sport');
        SELECT rights.protect('videos', pool => 'pool')""")
    w.grant("write", "pool:sport", "user:alice")
    w.grant("write", "pool:sport", "user:bob", objecttypes=["videos"])
    w.grant("write, link, unlink", "pool:sport", "user:carol", params={"objecttype_ids": []})
    assert (w.alice.sees(), w.alice.sees("videos")) == ([4], [1])
    assert (w.bob.sees(), w.bob.sees("videos")) == ([], [1])
    assert w.carol.held("photos:4", "read write link unlink") == "link unlink"


def test_a_right_on_rows_asked_about_their_container(w):
    w.grant("write", "pool:archive", "user:bob", tagfilter={"all": ["draft"]})
    w.grant("create", "pool:press", "user:bob", objecttypes=["photos"])
    w.grant("acl", "pool:press", "user:bob", params={"objecttype_ids": []})
    w.grant("delete", "pool:press", "user:bob", valid_to=PAST)
    w.grant("write", "tag:draft", "user:bob")
    w.grant("create", "objecttype:notes", "user:bob")
    rights = "read write delete create acl"
    assert w.bob.held("pool:sport", rights) == "read write create"
    assert w.bob.held("pool:legal", rights) == ""
    assert w.bob.held("tag:draft", rights) == "read write"
    assert w.bob.held("objecttype:notes", rights) == "create"


def test_a_type_column_gives_each_row_its_objecttype(w):
    w.run("""
        CREATE TABLE things (id int PRIMARY KEY, type text);
        INSERT INTO things VALUES (1, 'map'), (2, 'coin'), (3, 'unmade'), (4, NULL), (5, 'notes');
        SELECT rights.protect('things', type => 'type')""")
    w.create("objecttype:map", "objecttype:coin", parent="objecttype:things")
    w.grant("read", "objecttype:map", "user:bob")
    w.grant("read", "objecttype:notes", "user:bob")
    assert w.bob.sees("things") == [1]


def test_objecttype_ids_select_by_the_type_column(w):
    w.run("""
        CREATE TABLE things (id int PRIMARY KEY, type text, pool text);
        INSERT INTO things VALUES (1, 'map', 'sport'), (2, 'coin', 'sport'), (3, 'unmade', 'sport');
        SELECT rights.protect('things', type => 'type', pool => 'pool')""")
    w.create("objecttype:map", "objecttype:coin", parent="objecttype:things")
    w.grant("read", "pool:press", "user:alice")
    w.grant("read", "pool:press", "user:bob", objecttypes=["coin"])
    assert (w.alice.sees("things"), w.bob.sees("things")) == ([1, 2, 3], [2])
    w.fails("22023", "SELECT rights.grant('read', 'objecttype:map', 'user:bob')")


def test_a_tables_objecttype_hands_nothing_down_to_its_types(w):
    w.run("""
        CREATE TABLE things (id int PRIMARY KEY, type text); INSERT INTO things VALUES (1, 'map');
        SELECT rights.protect('things')""")
    w.grant("read", "objecttype:things", "user:bob")
    w.call("protect", "things", type="type")
    w.create("objecttype:map", parent="objecttype:things")
    assert w.bob.sees("things") == []
