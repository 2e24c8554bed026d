"""Following the hint of a refusal gets past it, and a drastic way out says what it removes."""

import re

import pytest

from tests.support.harness import refused

pytestmark = pytest.mark.quick

BOB = "o'bob"


@pytest.fixture
def db(db):
    """Dan runs the pools, max manages rights, ann owns row 1 of each table, and bob has nothing."""
    db.run("""
        CREATE TABLE photos (id int PRIMARY KEY, pool text, owner text, tags text[], part_of int);
        CREATE TABLE notes (id int PRIMARY KEY, owner text);
        CREATE TABLE folders (id int PRIMARY KEY, parent int);
        INSERT INTO photos VALUES (1, 'press', 'ann');
        INSERT INTO notes VALUES (1, 'ann');
        INSERT INTO folders VALUES (1);
        SELECT rights.protect('photos', pool => 'pool', owner => 'owner', tags => 'tags',
                              parent => 'part_of');
        SELECT rights.protect('notes', owner => 'owner');
        SELECT rights.protect('folders', model => 'levels', parent => 'parent');
        SELECT rights.create(it) FROM unnest('{user:ann,user:o''bob,user:dan,user:max}'::text[]) it;
        SELECT rights.create(it) FROM unnest('{group:staff,pool:press,tag:draft}'::text[]) it;
        SELECT rights.create('pool:news', parent => 'pool:press');
        SELECT rights.grant('bag_acl, bag_delete', 'pool:press', 'user:dan');
        SELECT rights.grant('system.rightsmanagement', 'system', 'user:max');
        SELECT rights.grant('owner', 'folders:1', 'user:ann')""")
    return db


def run(db, user, statement):
    with db.as_user(user) as s:
        s.run(statement)


def hint_of(db, user, statement, sqlstate="42501"):
    with refused(sqlstate) as error:
        run(db, user, statement) if user else db.run(statement)
    return error.hint


@pytest.mark.parametrize(
    ("statement", "giver", "named_as", "key"),
    [
        ("INSERT INTO photos VALUES (2, 'news')", "dan", '"bag_acl" on the pool', ""),
        ("SELECT rights.create('pool:a', parent => 'pool:news')", "dan", "bag_acl", ""),
        ("SELECT rights.set_private('photos:1', true)", "dan", '"bag_acl" on its pool', "press"),
        ("INSERT INTO notes VALUES (2)", "max", "system.rightsmanagement", ""),
        ("SELECT rights.set_private('notes:1', true)", "max", "system.rightsmanagement", ""),
        ("SELECT rights.create('group:new')", "max", "system.rightsmanagement", ""),
        ("SELECT rights.create('collection:mine')", "max", "system.rightsmanagement", ""),
        ("SELECT rights.link('group:staff', 'user:ann')", "max", "system.rightsmanagement", ""),
        ("INSERT INTO folders VALUES (2)", "max", "system.rightsmanagement", ""),
        ("INSERT INTO folders VALUES (2, 1)", "ann", "an owner of it", "1"),
        ("SELECT rights.grant('viewer', 'folders:1', 'user:dan')", "ann", "an owner of it", "1"),
    ],
)
def test_whom_a_denial_names_can_give_the_right_with_its_call(db, statement, giver, named_as, key):
    hint = hint_of(db, BOB, statement)
    assert named_as in hint
    call = re.search(r"rights\.grant\(.*\)", hint)[0]
    run(db, giver, f"SELECT {call.replace('…', key)}")
    run(db, BOB, statement)


def test_a_right_on_a_row_comes_from_whoever_may_share_it(db):
    db.run("SELECT rights.grant('create', 'pool:press', 'everyone')")
    insert = "INSERT INTO photos (id, pool, part_of) VALUES (2, 'press', {})"
    hint = hint_of(db, BOB, insert.format(1))
    assert hint == hint_of(db, BOB, insert.format(99))
    call = re.search(r"rights\.grant\(.*\)", hint)[0]
    run(db, "ann", f"SELECT {call.replace('…', '1')}")
    run(db, BOB, insert.format(1))


@pytest.mark.parametrize("table", ["photos", "notes", "folders"])
def test_the_hint_is_the_same_for_a_hidden_row_and_a_missing_one(db, table):
    hidden, missing = (
        hint_of(db, BOB, f"SELECT rights.revoke('all', '{table}:{key}', 'user:dan')")
        for key in (1, 99)
    )
    assert hidden == missing


def test_no_grant_is_offered_where_none_would_help(db):
    assert "pool:prss does not exist" in hint_of(db, BOB, "INSERT INTO photos VALUES (2, 'prss')")
    assert "Give the row a pool" in hint_of(db, BOB, "INSERT INTO photos VALUES (2)")
    assert "Use DELETE" in hint_of(
        db, BOB, "RESET ROLE; GRANT TRUNCATE ON notes TO app; SET ROLE app; TRUNCATE notes"
    )
    with refused("42501") as error, db.as_user(None) as s:
        s.run("INSERT INTO photos VALUES (2, 'press')")
    assert "rights.act_as" in error.hint and "rights.grant" not in error.hint


def test_a_right_over_everything_is_not_offered_for_pasting(db):
    assert "rights.grant(" not in hint_of(db, BOB, "SELECT rights.create('tag:new')")
    give_root = "SELECT rights.grant('system.root', 'system', 'user:max')"
    assert "rights.grant(" not in hint_of(db, "max", give_root)


@pytest.fixture
def tree(db):
    db.run("""
        SELECT rights.create('pool:old', parent => 'pool:press');
        SELECT rights.create('pool:inner', parent => 'pool:old');
        SELECT rights.grant('read', 'pool:inner', it) FROM unnest('{user:ann,user:max}'::text[]) it;
        SELECT rights.grant('bag_create', 'pool:press', 'user:dan')""")
    return db


def test_dropping_a_pool_offers_moving_before_cascade_and_counts_what_would_go(tree):
    drop = "SELECT rights.drop('pool:old')"
    hint = hint_of(tree, "dan", drop, "2BP01")
    assert hint.index("rights.move") < hint.index("cascade")
    assert "(pools: 1, entries: 2)" in hint
    run(tree, "dan", f"SELECT rights.move('pool:inner', 'pool:press'); {drop}")
    assert tree.one("SELECT count(*) FROM rights.entries WHERE target = 'pool:inner'") == 2


def test_what_is_hidden_below_a_pool_is_neither_counted_nor_named(tree):
    tree.run("SELECT rights.set_private('pool:inner', true)")
    assert "entries:" not in hint_of(tree, "dan", "SELECT rights.drop('pool:old')", "2BP01")
    assert "inner" not in hint_of(tree, "dan", "SELECT rights.drop('pool:old', cascade => true)")


def test_a_preset_in_use_gives_the_query_for_its_entries(db):
    db.run("""SELECT rights.define_preset('it''s', '{"rights": {"read": {}}}');
              SELECT rights.grant(NULL, 'pool:news', 'user:ann', preset => 'it''s')""")
    hint = hint_of(db, None, "SELECT rights.drop_preset('it''s')", "2BP01")
    assert [row[1] for row in db.rows(hint[hint.index("SELECT") :])] == ["pool:news"]


def test_a_tag_in_a_filter_is_replaced_and_not_just_removed(db):
    filtered = """SELECT rights.set_acl('pool:news',
        '[{"who": "everyone", "rights": {"read": {}}, "tagfilter": {"not": ["%s"]}}]')"""
    db.run(filtered % "draft")
    assert "can open the rows" in hint_of(db, None, "SELECT rights.drop('tag:draft')", "2BP01")
    db.run(f"SELECT rights.create('tag:new'); {filtered % 'new'}; SELECT rights.drop('tag:draft')")


def test_changing_a_key_counts_the_rows_that_would_lose_their_entries(db):
    db.run("""ALTER TABLE notes ADD code int UNIQUE;
              SELECT rights.grant('read', 'notes:1', 'user:dan')""")
    rebind = "SELECT rights.protect('notes', key => 'code', owner => 'owner')"
    hint = hint_of(db, None, rebind, "2BP01")
    assert hint.index("rights.export") < hint.index("rights.unprotect")
    assert "rows that have some: 1" in hint
    db.run(f"SELECT rights.unprotect('notes', keep_entries => false); {rebind}")
    assert db.rows("SELECT FROM rights.entries WHERE target = 'notes:1'") == []


def test_a_bound_column_is_dropped_without_unprotecting(db):
    drop = "ALTER TABLE photos DROP part_of CASCADE"
    hint = hint_of(db, None, drop, "2BP01")
    assert hint.index("rights.protect without") < hint.index("rights.unprotect")
    assert "deletes all entries" in hint
    db.run("SELECT rights.protect('photos', pool => 'pool', owner => 'owner', tags => 'tags')")
    db.run(drop)


def test_the_finding_for_an_unbacked_share_leads_with_restoring_it(db):
    back = "SELECT rights.grant('read', 'photos:1', 'user:dan', grantable => true)"
    db.run(f"""{back};
        SELECT rights.create('collection:fair', owner => 'user:dan');
        SELECT rights.link('collection:fair', 'photos:1');
        SELECT rights.grant('read', 'collection:fair', 'everyone');
        SET pg_rights.collection_policy = keep;
        SELECT rights.revoke('read', 'photos:1', 'user:dan')""")
    finding = "SELECT problem FROM rights.doctor() WHERE code = 'unbacked_link'"
    problem = db.one(finding)
    assert problem.index("grantable => true") < problem.index("out of the collection")
    db.run(back)
    assert db.rows(finding) == []


def test_a_gated_insert_names_both_gates(db):
    db.run("""
        CREATE TABLE racks (id int PRIMARY KEY);
        SELECT rights.protect('racks', model => 'gated');
        SELECT rights.configure('objecttype:racks', '{"activated": true}');
        SELECT rights.link('group:staff', 'user:ann')""")
    insert = "INSERT INTO racks VALUES (1)"
    for grant in ["'base.framework.object.add', 'system'", "'create', 'objecttype:racks'"]:
        assert "can give both" in hint_of(db, "ann", insert)
        run(db, "max", f"SELECT rights.grant({grant}, 'group:staff')")
    run(db, "ann", insert)


def test_a_child_row_sends_the_user_to_its_parent(db):
    db.run("""CREATE TABLE comments (id int PRIMARY KEY, note int REFERENCES notes);
              SELECT rights.protect_child('comments')""")
    insert = "INSERT INTO comments VALUES (1, 1)"
    assert "on the row that is pointed to" in hint_of(db, "dan", insert)
    run(db, "ann", "SELECT rights.grant('write', 'notes:1', 'user:dan')")
    run(db, "dan", insert)


def test_a_table_that_points_into_another_is_freed_without_opening_it(db):
    db.run(
        "SELECT rights.protect('photos', pool => 'pool', parent => 'part_of', "
        "parent_table => 'notes')"
    )
    hint = hint_of(db, None, "DROP TABLE notes", "2BP01")
    assert hint.index("without the column") < hint.index("opens all its rows")
    db.run("SELECT rights.protect('photos', pool => 'pool'); DROP TABLE notes")
