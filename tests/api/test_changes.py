"""The effects of create, drop, move, link, grant, revoke and the other changing functions.

Who may call them is covered in tests/models/test_delegation.py.
"""

import pytest

from tests.support.model_examples import FUTURE, archive

pytestmark = pytest.mark.quick


@pytest.fixture
def w(db):
    return archive(db)


def entries(w):
    return w.rows("SELECT target, who, rights FROM rights.entries ORDER BY id")


def pools(w):
    return w.col("SELECT name FROM rights.pools ORDER BY name")


def test_creating_twice_is_an_error_unless_asked_for(w):
    w.create("collection:fair")
    for target in ("user:bob", "group:staff", "pool:press", "tag:draft", "collection:fair"):
        w.fails("42710", "SELECT rights.create(%s)", [target])
        w.create(target, if_not_exists=True, label="ignored")
    w.fails("42710", "SELECT rights.create('objecttype:photos')")
    assert w.one("SELECT parent, label FROM rights.pools WHERE name = 'press'") == (
        "pool:archive",
        None,
    )


def test_what_cannot_be_created(w):
    for arguments in [
        "'photos:9'",
        "'everyone'",
        "'system'",
        "'pool:x', parent => 'group:staff'",
        "'collection:x', parent => 'pool:press'",
        "'user:x', parent => 'group:staff'",
        "'tag:x', private => true",
        "'pool:x', owner => 'user:bob'",
        "'collection:x', owner => 'group:staff'",
    ]:
        w.fails("22023", f"SELECT rights.create({arguments})")
    w.fails("22023 42710", "SELECT rights.create('pool:/')")
    w.fails("42704", "SELECT rights.create('pool:x', parent => 'pool:nowhere')")
    w.fails("42704", "SELECT rights.create('collection:x', owner => 'user:nobody')")


def test_null_for_an_optional_argument_is_its_default(w):
    w.call("create", "pool:new", None, None, None, None, None)
    w.call("grant", "read", "pool:new", "user:bob", *[None] * 9)
    assert w.one("SELECT parent, private FROM rights.pools WHERE name = 'new'") == ("pool:/", False)
    assert w.one("SELECT sticky, active, rights FROM rights.entries") == (False, True, {"read": {}})
    w.call("drop", "pool:new", None)
    assert "new" not in pools(w)


def test_changes_work_row_by_row_from_a_select(w):
    w.run("""
        SELECT rights.create('pool:p' || n, parent => 'pool:p' || nullif(n - 1, 0)),
               rights.grant('read', 'photos:' || n, 'user:bob')
        FROM generate_series(1, 4) n""")
    assert w.one("SELECT parent FROM rights.pools WHERE name = 'p4'") == "pool:p3"
    assert w.bob.sees() == [1, 2, 3, 4]
    w.run("SELECT rights.revoke('all', target, who) FROM rights.entries WHERE target > 'photos:2'")
    assert w.bob.sees() == [1, 2]


def test_a_failed_call_changes_nothing(w):
    w.run("""
        DO $$ BEGIN
            PERFORM rights.grant('read', 'photos:' || n, 'user:bob') FROM generate_series(5, 7) n;
        EXCEPTION WHEN undefined_object THEN
            ASSERT NOT has_right('bob', 'read', 'photos:5');
        END $$""")
    assert entries(w) == []


def test_drop_takes_the_entries_on_it_and_for_it(w):
    w.create("pool:empty", "collection:fair")
    w.link("collection:fair", "photos:1")
    w.link("group:staff", "user:bob")
    for target in ("pool:empty", "collection:fair", "tag:embargo", "user:bob", "group:staff"):
        w.grant("read", target, "user:carol")
    w.grant("read", "photos:2", "user:bob")
    w.grant("read", "photos:2", "group:staff")
    for target in ("pool:empty", "collection:fair", "tag:embargo", "user:bob", "group:staff"):
        w.call("drop", target)
        w.create(target)
    assert entries(w) == []
    assert w.rows("SELECT * FROM rights.members UNION ALL SELECT * FROM rights.links") == []
    assert w.alice.sees() == w.bob.sees() == w.carol.sees() == []


def test_a_new_user_does_not_own_what_its_namesake_owned(w):
    w.create("user:dora", "group:club", owner="user:bob")
    w.call("drop", "user:bob")
    w.create("user:bob")
    assert not w.bob.holds("write", "user:dora")
    assert not w.bob.holds("bag_write", "group:club")


def test_a_subtree_goes_only_with_cascade(w):
    w.run("DELETE FROM photos WHERE pool = 'press'")
    w.fails("2BP01", "SELECT rights.drop('pool:press')")
    w.fails("2BP01", "SELECT rights.drop('pool:press', cascade => true)")
    w.run("DELETE FROM photos WHERE pool = 'sport'")
    w.grant("read", "pool:sport", "user:bob")
    w.call("drop", "pool:press", cascade=True)
    assert (pools(w), entries(w)) == (["archive", "cases", "legal"], [])


def test_what_is_in_use_is_not_dropped(w):
    w.run("""
        CREATE TABLE things (id int PRIMARY KEY, type text); INSERT INTO things VALUES (1, 'map');
        SELECT rights.protect('things', type => 'type');
        UPDATE notes SET owner = 'bob'; UPDATE photos SET team = 'staff'""")
    w.create("objecttype:map", parent="objecttype:things")
    w.create("collection:fair", owner="user:carol")
    w.grant("read", "pool:press", "everyone", tagfilter={"not": ["embargo"]}, active=False)
    w.call("define_preset", "final", {"rights": {"read": {}}, "tagfilter": {"not": ["draft"]}})
    used = "tag:embargo tag:draft pool:sport objecttype:map user:bob user:carol group:staff"
    for target in used.split():
        for cascade in (False, True):
            error = w.fails("2BP01", "SELECT rights.drop(%s, %s)", [target, cascade])
            assert target.split(":")[1] in error.message


def test_rows_that_the_dropper_cannot_see_still_keep_a_pool(w):
    w.grant("bag_delete", "pool:sport", "user:bob")
    w.bob.fails("2BP01", "SELECT rights.drop('pool:sport')")


def test_what_is_built_in_is_not_dropped(w):
    for target in ("pool:/", "collection:/", "system", "everyone", "photos:1", "objecttype:notes"):
        w.fails("22023 2BP01", "SELECT rights.drop(%s)", [target])
    w.fails("42704", "SELECT rights.drop('pool:nowhere')")


def test_dropping_the_last_listed_pool_does_not_turn_the_list_into_all(w):
    w.create("pool:empty", "collection:fair")
    w.grant("read", "photos:1", "user:bob")
    w.grant("link", "collection:fair", "user:bob", params={"pool_ids": ["empty"]})
    w.call("drop", "pool:empty")
    w.bob.fails("42501", "SELECT rights.link('collection:fair', 'photos:1')")


def test_a_new_objecttype_is_not_in_the_lists_that_named_its_namesake(w):
    w.run("""
        CREATE TABLE things (id int PRIMARY KEY, type text, pool text);
        SELECT rights.protect('things', type => 'type', pool => 'pool')""")
    w.create("objecttype:map", parent="objecttype:things")
    w.grant("read", "pool:press", "user:bob", objecttypes=["map"])
    w.call("drop", "objecttype:map")
    w.create("objecttype:map", parent="objecttype:things")
    w.run("INSERT INTO things VALUES (1, 'map', 'press')")
    assert w.bob.sees("things") == w.bob.sees() == []


def test_move_takes_the_subtree_along(w):
    w.grant("read", "pool:archive", "user:alice")
    w.grant("read", "pool:legal", "user:bob")
    w.call("move", "pool:press", "pool:cases")
    assert (w.alice.sees(), w.bob.sees()) == ([1], [2, 3, 4, 5, 6])
    w.call("move", "pool:press", "pool:/")
    assert (w.alice.sees(), w.bob.sees()) == ([1], [5, 6])


def test_a_move_makes_no_cycle_and_stays_in_its_tree(w):
    move = "SELECT rights.move(%s, %s)"
    w.fails("23514", move, ["pool:archive", "pool:sport"])
    w.fails("23514", move, ["pool:press", "pool:press"])
    w.fails("22023", move, ["pool:press", "collection:/"])
    w.fails("22023", move, ["tag:draft", "tag:public"])
    w.fails("22023 23514", move, ["pool:/", "pool:press"])
    w.fails("42704", move, ["pool:press", "pool:nowhere"])


def test_set_private_cuts_and_restores_inheritance(w):
    w.grant("read", "pool:archive", "user:bob")
    w.call("set_private", "pool:press", True)
    w.call("set_private", "pool:legal", False)
    assert w.bob.sees() == [1, 5, 6]
    w.fails("22023", "SELECT rights.set_private('user:bob', true)")


def test_link_and_unlink_can_be_repeated(w):
    w.link("group:staff", "user:bob", "user:bob")
    for _ in range(2):
        w.call("unlink", "group:staff", "user:alice")
    assert w.rows("SELECT container, member FROM rights.members") == [("group:staff", "user:bob")]


def test_what_cannot_be_linked(w):
    w.create("collection:fair")
    link = "SELECT rights.link(%s, %s)"
    for pair in [
        ("group:staff", "photos:1"),
        ("group:staff", "everyone"),
        ("user:bob", "user:alice"),
        ("pool:press", "photos:1"),
        ("collection:fair", "user:bob"),
        ("collection:/", "photos:1"),
        ("photos:1", "photos:2"),
    ]:
        w.fails("22023", link, pair)
    w.fails("42704", link, ["collection:fair", "photos:99"])
    w.fails("42704", link, ["group:staff", "user:nobody"])


def test_repeating_a_grant_changes_nothing(w):
    options = {"sticky": True, "valid_to": FUTURE, "tagfilter": {"not": ["draft"]}}
    first = w.grant("read, create", "pool:press", "user:bob", **options)
    assert w.grant("create, read", "pool:press", "user:bob", **options) == first
    assert w.col("SELECT id FROM rights.entries") == [first]
    assert w.grant("read, create", "pool:press", "user:bob") != first


def test_objecttypes_is_short_for_a_parameter(w):
    short = w.grant("read", "pool:press", "user:bob", objecttypes=["photos"])
    assert w.grant("read", "pool:press", "user:bob", params={"objecttype_ids": ["photos"]}) == short


def test_revoke_takes_rights_out_of_that_principals_entries_there(w):
    w.grant("read, create", "pool:press", "user:bob")
    w.grant("read", "pool:press", "user:bob", sticky=True)
    w.grant("acl", "pool:press", "user:bob")
    w.grant("read", "pool:sport", "user:bob")
    w.grant("read", "pool:press", "user:carol")
    assert w.revoke("read", "pool:press", "user:bob") == 2
    assert w.revoke("read", "pool:press", "user:bob") == 0
    assert entries(w)[:2] == [
        ("pool:press", "user:bob", {"create": {}}),
        ("pool:press", "user:bob", {"acl": {}}),
    ]
    assert w.revoke("all", "pool:press", "user:bob") == 2
    assert (w.bob.sees(), w.carol.sees()) == ([4], [2, 3, 4])


def test_revoke_says_when_the_right_is_still_implied(w, db):
    w.grant("read", "photos:1", "user:bob")
    w.grant("write", "photos:1", "user:bob")
    db.notices.clear()
    assert w.revoke("read", "photos:1", "user:bob") == 1
    [notice] = db.notices
    assert notice.severity == "NOTICE"
    assert "write" in notice.message + notice.detail + notice.hint
    assert w.bob.sees() == [1]
    w.revoke("write", "photos:1", "user:bob")
    assert len(db.notices) == 1


def test_set_owner_hands_over_a_collection_a_user_or_a_group(w):
    w.create("collection:fair", "user:dora", "group:club", owner="user:bob")
    for target, right in [
        ("collection:fair", "bag_delete"),
        ("user:dora", "delete"),
        ("group:club", "bag_delete"),
    ]:
        assert w.bob.holds(right, target)
        w.call("set_owner", target, "user:carol")
        assert (w.bob.holds(right, target), w.carol.holds(right, target)) == (False, True)
    w.call("set_owner", "user:dora", "group:staff")
    assert w.alice.holds("write", "user:dora")
    w.fails("22023", "SELECT rights.set_owner('collection:fair', 'group:staff')")
    w.fails("22023", "SELECT rights.set_owner('photos:1', 'user:bob')")


def test_configure_merges_and_null_removes(w):
    defaults = {"forced_propagation": True, "viewer_on_referred": False}
    assert w.call("settings", "system") == defaults
    w.configure("system", asset_versions=["small", "big"])
    w.configure("system", viewer_on_referred=True)
    assert w.call("settings", "system") == {
        "asset_versions": ["small", "big"],
        "forced_propagation": True,
        "viewer_on_referred": True,
    }
    w.configure("system", asset_versions=None, viewer_on_referred=None)
    assert w.call("settings", "system") == defaults


def test_configure_sets_a_label(w):
    w.configure("pool:press", label="Press office")
    assert w.one("SELECT label FROM rights.pools WHERE name = 'press'") == "Press office"


def test_configure_refuses_what_the_target_does_not_have(w):
    configure = "SELECT rights.configure(%s, %s)"
    error = w.fails("22023", configure, ["system", '{"forced_propogation": false}'])
    assert "forced_propagation" in error.hint
    w.fails("22023", configure, ["system", '{"forced_propagation": "no"}'])
    w.fails("22023", configure, ["pool:press", '{"activated": true}'])
    w.fails("22023", configure, ["pool:press", "[]"])
