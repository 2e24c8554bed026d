"""Who may change `levels` rows and their links, and which children a parent accepts."""

import pytest

from tests.support.model_examples import library

pytestmark = pytest.mark.quick

LEVELS = ["viewer", "expander", "editor", "owner"]


@pytest.fixture
def w(db):
    return library(db)


@pytest.fixture
def typed(w):
    """Entities of many types: 1 and 2 are boxes, and 3 is a shelf."""
    w.run("""
        CREATE TABLE entities (id int PRIMARY KEY, type text, parent int, visibility text);
        INSERT INTO entities VALUES (1, 'box'), (2, 'box'), (3, 'shelf');
        SELECT rights.protect('entities', model => 'levels', type => 'type', parent => 'parent',
                              visibility => 'visibility')""")
    w.create("objecttype:box", "objecttype:shelf", "objecttype:book", parent="objecttype:entities")


def links(w):
    return w.rows("SELECT container, member FROM rights.links ORDER BY 1, 2")


@pytest.mark.parametrize(
    ("sql", "needs"),
    [
        ("INSERT INTO docs (id, folder) VALUES (9, 4)", {"folders:4": "expander"}),
        ("UPDATE docs SET visibility = 'domain' WHERE id = 1", {"docs:1": "owner"}),
        (
            "UPDATE docs SET folder = 4 WHERE id = 1",
            {"folders:4": "expander", "folders:2": "owner"},
        ),
        ("UPDATE docs SET id = 9 WHERE id = 1", {"folders:2": "expander", "docs:1": "owner"}),
        ("SELECT rights.link('folders:4', 'docs:1')", {"folders:4": "expander", "docs:1": "owner"}),
        (
            "SELECT rights.unlink('docs:3', 'docs:2')",
            {"docs:3": "expander", "docs:2": "owner"},
        ),
        ("SELECT rights.grant('viewer', 'docs:1', 'user:carol')", {"folders:1": "owner"}),
        ("SELECT rights.revoke('viewer', 'docs:1', 'user:carol')", {"docs:1": "owner"}),
        ("""SELECT rights.configure('docs:1', '{"allowed_children": []}')""", {"docs:1": "owner"}),
    ],
)
def test_a_change_needs_each_of_its_levels(w, sql, needs):
    def give(levels):
        for target, level in levels.items():
            w.revoke("all", target, "user:bob")
            w.grant(level, target, "user:bob")

    w.link("docs:3", "docs:2")
    for target, level in needs.items():
        give({**needs, target: LEVELS[LEVELS.index(level) - 1]})
        w.bob.fails("42501", sql)
    give(needs)
    assert w.bob.run(sql) == 1


def test_leaving_a_parent_needs_expander_on_it(w):
    w.grant("owner", "docs:1", "user:bob")
    w.grant("expander", "folders:4", "user:bob")
    w.bob.fails("42501", "UPDATE docs SET folder = 4 WHERE id = 1")
    w.grant("expander", "folders:2", "user:bob")
    assert w.bob.run("UPDATE docs SET folder = 4 WHERE id = 1") == 1


def test_an_editor_updates_and_deletes(w):
    w.grant("expander", "folders:1", "user:bob")
    assert w.bob.run("UPDATE docs SET title = 'x'") == w.bob.run("DELETE FROM docs") == 0
    w.grant("editor", "folders:3", "user:bob")
    assert w.bob.run("UPDATE docs SET title = 'x'") == w.bob.run("DELETE FROM docs") == 1


def test_only_an_administrator_truncates(w):
    w.run("GRANT TRUNCATE ON docs TO app")
    w.grant("owner", "docs:1", "user:bob")
    w.bob.fails("42501", "TRUNCATE docs")
    w.add_user("root", "system.root").run("TRUNCATE docs")
    assert w.rows("SELECT * FROM rights.entries WHERE target LIKE 'docs:%'") == []


def test_a_row_without_a_parent_needs_create_on_its_objecttype(w):
    w.grant("create", "objecttype:docs", "user:bob")
    w.bob.fails("42501", "INSERT INTO folders (id) VALUES (9)")
    w.bob.fails("42501", "INSERT INTO docs (id, folder) VALUES (9, 4)")
    assert w.bob.col("INSERT INTO docs (id) VALUES (8), (9) RETURNING id") == [8, 9]
    assert w.bob.may("owner", "docs") == [8, 9]
    assert w.carol.sees("docs") == []


def test_the_creator_stays_an_owner_without_the_parent(w):
    w.grant("expander", "folders:4", "group:staff")
    assert w.alice.one("INSERT INTO docs (id, folder) VALUES (9, 4) RETURNING id") == 9
    w.revoke("all", "folders:4", "group:staff")
    assert w.alice.may("owner", "docs") == [9]


def test_an_upsert_makes_nobody_the_owner_of_an_old_row(w):
    w.grant("editor", "folders:4", "user:bob")
    insert = "INSERT INTO docs (id, folder) VALUES (%s, 4) ON CONFLICT"
    assert w.bob.run(f"{insert} DO NOTHING", [1]) == 0
    w.bob.fails("42501", f"{insert} (id) DO UPDATE SET title = 'x' RETURNING title", [1])
    assert w.bob.run(f"{insert} (id) DO UPDATE SET title = 'x'", [3]) == 1
    assert (w.bob.sees("docs"), w.bob.may("owner", "docs")) == ([3], [])


def test_a_pending_insert_does_not_open_the_old_row_with_its_key(w):
    w.grant("create", "objecttype:docs", "user:bob")
    with w.bob.session() as bob:
        bob.run("INSERT INTO docs (id) VALUES (1) ON CONFLICT DO NOTHING")
        assert bob.col("SELECT id FROM docs") == []
    peek = """
        WITH tried AS (INSERT INTO docs (id) VALUES (1) ON CONFLICT DO NOTHING RETURNING 0::bigint)
        SELECT * FROM tried UNION ALL SELECT id FROM docs"""
    assert w.bob.col(peek) == []


def test_a_key_that_orphans_name_is_not_for_the_taking(w):
    w.grant("create", "objecttype:folders", "user:bob")
    w.run("DELETE FROM folders WHERE id = 4")
    w.bob.fails("42501", "INSERT INTO folders (id) VALUES (4)")
    w.grant("system.rightsmanagement", "system", "user:bob")
    w.bob.run("INSERT INTO folders (id) VALUES (4)")
    assert w.bob.sees("docs") == [3]


def test_allowed_children_bind_everyone(w):
    w.configure("objecttype:folders", allowed_children=["docs"])
    w.fails("23514", "INSERT INTO folders (id, parent) VALUES (9, 4)")
    w.fails("23514", "UPDATE folders SET parent = 4 WHERE id = 1")
    w.fails("23514", "SELECT rights.link('folders:4', 'folders:1')")
    assert w.run("INSERT INTO docs (id, folder) VALUES (9, 4)") == 1
    assert w.run("UPDATE folders SET title = 'still here' WHERE id = 2") == 1


def test_a_rows_allowed_children_override_its_objecttypes(w, typed):
    insert = "INSERT INTO entities VALUES (%s, %s, %s)"
    w.configure("objecttype:box", allowed_children=["book"])
    w.configure("entities:2", allowed_children=["box"])
    for key, (type_, parent) in enumerate([("book", 1), ("box", 2), ("shelf", 3)], start=4):
        w.run(insert, [key, type_, parent])
    w.fails("23514", insert, [9, "box", 1])
    w.fails("23514", insert, [9, "book", 2])
    w.fails("23514", "UPDATE entities SET type = 'box' WHERE id = 4")
    w.configure("entities:3", allowed_children=[])
    w.fails("23514", insert, [9, "book", 3])


def test_new_rows_are_linked_under_the_default_parents(w, typed):
    w.run("INSERT INTO entities VALUES (4, 'book')")
    w.configure("objecttype:book", default_parents=["entities:3", "folders:4"])
    w.grant("create", "objecttype:book", "user:alice")
    w.grant("viewer", "folders:4", "user:bob")
    w.alice.run("INSERT INTO entities VALUES (5, 'book', NULL, 'public')")
    assert links(w) == [("entities:3", "entities:5"), ("folders:4", "entities:5")]
    assert w.bob.sees("entities") == [5]
    assert w.one("SELECT visibility FROM entities WHERE id = 5") == "private"


def test_a_default_parent_must_be_readable_only_for_who_adds_it(w, typed):
    w.configure("objecttype:book", default_parents=["entities:3"])
    w.grant("system.rightsmanagement", "system", "user:bob")
    configure = "SELECT rights.configure('objecttype:book', %s::jsonb)"
    w.bob.run(configure, ['{"allowed_children": ["book"]}'])
    w.bob.fails("42501", configure, ['{"default_parents": ["entities:3", "folders:4"]}'])


def test_a_deleted_row_is_no_default_parent_any_more(w, typed):
    w.configure("objecttype:book", default_parents=["entities:3"])
    w.run("DELETE FROM entities WHERE id = 3")
    w.run("INSERT INTO entities VALUES (3, 'shelf'); INSERT INTO entities VALUES (4, 'book')")
    assert links(w) == []


def test_a_type_changes_with_owner_and_what_inserting_needs(w, typed):
    retype = "UPDATE entities SET type = 'book' WHERE id = 1"
    w.grant("owner", "entities:1", "user:alice")
    w.grant("editor", "entities:1", "user:bob")
    w.grant("create", "objecttype:book", "user:bob")
    w.alice.fails("42501", retype)
    w.bob.fails("42501", retype)
    w.grant("create", "objecttype:book", "user:alice")
    assert w.alice.run(retype) == 1


@pytest.mark.parametrize(
    ("arrival", "visibility"),
    [
        ("INSERT INTO boxes VALUES (2, NULL, 'domain')", "domain"),
        ("INSERT INTO boxes VALUES (2, NULL, 'public')", "public"),
        ("INSERT INTO boxes VALUES (2, 1, 'public')", "private"),
        ("UPDATE boxes SET id = 2 WHERE id = 1", "private"),
    ],
)
def test_a_parent_that_comes_later_hands_its_visibility_down(db, arrival, visibility):
    db.run("""
        CREATE TABLE boxes (id int PRIMARY KEY, parent int, visibility text);
        SELECT rights.protect('boxes', model => 'levels', parent => 'parent',
                              visibility => 'visibility');
        INSERT INTO boxes VALUES (1, NULL, 'private'), (3, 2, 'public'), (4, 3, 'public')""")
    db.run(arrival)
    assert db.col("SELECT visibility FROM boxes WHERE id > 2") == [visibility] * 2


@pytest.mark.parametrize("strategy", ["walk", "sets"])
def test_a_row_that_is_moved_below_itself_gains_nothing_from_its_old_parent(db, strategy):
    db.run("""
        CREATE TABLE folders (id int PRIMARY KEY, parent int REFERENCES folders);
        INSERT INTO folders VALUES (1, NULL), (2, 1), (3, 2);
        SELECT rights.create('user:mari');
        SELECT rights.protect('folders', model => 'levels', parent => 'parent');
        SELECT rights.grant('owner', 'folders:1', 'user:mari')""")
    db.run(f"SET pg_rights.strategy = {strategy}")
    with db.as_user("mari") as s:
        assert s.one("SELECT has_right('read', ROW(3, 1)::folders)")
        assert not s.one("SELECT has_right('read', ROW(2, 3)::folders)")
        assert not s.one("SELECT has_right('read', ROW(3, 3)::folders)")
