"""Tables that are protected without a key of one column."""

import pytest

from tests.support.harness import refused
from tests.support.reference.agreement import MODES, mode

pytestmark = pytest.mark.quick


@pytest.fixture
def db(db):
    db.run("""
        CREATE TABLE prefs (who text, name text, value text, PRIMARY KEY (who, name));
        INSERT INTO prefs VALUES ('ann', 'font', 'serif'), ('bob', 'font', 'sans');
        SELECT rights.create('user:ann'), rights.create('user:bob')""")
    return db


def test_a_composite_key_needs_object_acl_off(db):
    with refused("22023") as error:
        db.run("SELECT rights.protect('prefs', owner => 'who')")
    assert "object_acl => false" in error.hint


def test_owners_read_and_write_their_rows(db):
    db.run("SELECT rights.protect('prefs', owner => 'who', object_acl => false)")
    db.run("SELECT rights.grant('create', 'objecttype:prefs', 'authenticated')")
    with db.as_user("ann") as s:
        assert s.one("INSERT INTO prefs (name) VALUES ('size') RETURNING who") == "ann"
        upsert = """
            INSERT INTO prefs (name, value) VALUES ('size', '9') ON CONFLICT (who, name)
            DO UPDATE SET value = excluded.value WHERE has_right('write', excluded)
            RETURNING value"""
        assert s.one(upsert) == "9"
        assert s.run("UPDATE prefs SET name = name || '!'") == 2
        assert s.run("DELETE FROM prefs") == 2
    assert db.col("SELECT who FROM prefs") == ["bob"]
    with refused("42501"), db.as_user("ann") as s:
        s.run("INSERT INTO prefs VALUES ('bob', 'size')")


def test_its_rows_have_no_references(db):
    db.run("SELECT rights.protect('prefs', owner => 'who', object_acl => false)")
    assert not db.one("SELECT has_right('ann', 'read', 'prefs:ann')")
    with refused("42704"):
        db.run("SELECT rights.grant('read', 'prefs:ann', 'user:bob')")


@pytest.mark.parametrize("owner", ["'who'", "NULL"])
def test_the_row_that_an_outer_join_lacks_gives_no_right(db, owner):
    db.run(f"SELECT rights.protect('prefs', owner => {owner}, object_acl => false)")
    db.run("SELECT rights.grant('read', 'objecttype:prefs', 'user:ann')")
    joined = "FROM unnest('{bob,cy}'::text[]) n LEFT JOIN prefs p ON who = n"
    for name in ("auto", *MODES):
        with mode(db, name):
            with db.as_user("ann") as s:
                answers = s.rows(f"SELECT n, has_right('read', p) {joined} ORDER BY 1")
                assert answers == [("bob", True), ("cy", False)]
                assert s.col(f"SELECT n {joined} WHERE NOT has_right('read', p)") == ["cy"]
                assert s.one("SELECT count(*) FROM prefs") == 2
            with db.as_user("bob") as s:
                assert s.one("SELECT count(*) FROM prefs") == (0 if owner == "NULL" else 1)


@pytest.mark.parametrize(
    ("model", "grant"),
    [
        ("realms", "'create, delete', 'objecttype:prefs'"),
        ("gated", "'base.framework.object.*', 'system'"),
    ],
)
def test_a_table_with_no_bound_column_goes_by_its_objecttype(db, model, grant):
    db.run(f"SELECT rights.protect('prefs', model => '{model}', object_acl => false)")
    db.run(f"SELECT rights.grant({grant}, 'user:ann')")
    with db.as_user("bob") as s:
        assert s.run("UPDATE prefs SET value = ''") == 0
    with refused("42501"), db.as_user("bob") as s:
        s.run("INSERT INTO prefs VALUES ('bob', 'size')")
    with db.as_user("ann") as s:
        assert s.one("INSERT INTO prefs VALUES ('cy', 'size') RETURNING who") == "cy"
        assert s.run("UPDATE prefs SET value = ''") == 3
        assert s.run("DELETE FROM prefs") == 3


def test_a_levels_table_goes_by_its_parent_and_its_visibility(db):
    db.run("""
        CREATE TABLE folders (id int PRIMARY KEY);
        CREATE TABLE notes (folder int, shown text, body text);
        INSERT INTO folders VALUES (1), (2);
        INSERT INTO notes VALUES (1, NULL, 'one'), (2, NULL, 'two');
        SELECT rights.protect('folders', model => 'levels');
        SELECT rights.protect('notes', model => 'levels', object_acl => false, parent => 'folder',
                              parent_table => 'folders', visibility => 'shown');
        SELECT rights.grant('owner', 'folders:1', 'user:ann')""")
    with db.as_user("ann") as s:
        assert s.one("INSERT INTO notes VALUES (1, NULL, 'new') RETURNING body") == "new"
        assert s.col("SELECT body FROM notes ORDER BY 1") == ["new", "one"]
        assert s.run("UPDATE notes SET body = body || '!'") == 2
    with refused("42501"), db.as_user("ann") as s:
        s.run("UPDATE notes SET folder = 2")
    with db.as_user("ann") as s:
        assert s.run("DELETE FROM notes") == 2
    assert db.one("SELECT count(*) FROM rights.entries") == 1


def test_one_column_of_a_composite_key_cannot_be_the_key(db):
    db.run("CREATE TABLE items (tenant int, id int, PRIMARY KEY (tenant, id))")
    with refused("22023") as error:
        db.run("SELECT rights.protect('items', pool => 'tenant', key => 'id')")
    assert "object_acl => false" in error.hint
    db.run("""
        SELECT rights.protect('items', pool => 'tenant', object_acl => false);
        SELECT rights.create('pool:1'), rights.create('pool:2');
        SELECT rights.grant('read', 'pool:1', 'user:ann');
        INSERT INTO items VALUES (1, 7), (2, 7)""")
    with db.as_user("ann") as s:
        assert s.rows("TABLE items") == [(1, 7)]
