"""Visibility in the `levels` model, and the view of public columns."""

import pytest

from tests.support.model_examples import library

pytestmark = pytest.mark.quick


@pytest.fixture
def w(db):
    return library(db)


@pytest.fixture
def mixed(w):
    """Folders 5 to 9: public, domain, private, NULL and misspelt."""
    w.run("""
        DELETE FROM folders;
        ALTER TABLE folders DISABLE TRIGGER ALL;
        INSERT INTO folders (id, visibility, title, secret)
        SELECT n + 4, v, 'title ' || n + 4, 'secret ' || n + 4
        FROM unnest('{public,domain,private,NULL,pubilc}'::text[]) WITH ORDINALITY AS it (v, n);
        ALTER TABLE folders ENABLE TRIGGER ALL;
        GRANT SELECT ON folders_public TO app""")


def visibility(w, table):
    return w.col(f"SELECT visibility FROM {table} ORDER BY id")


def listed(user):
    return user.col("SELECT id FROM folders_public ORDER BY id")


def test_who_holds_view_public(w, mixed):
    w.grant("viewer", "folders:7", "user:alice")
    assert listed(w.visitor) == w.visitor.may("view_public", "folders") == [5]
    assert listed(w.bob) == w.bob.may("view_public", "folders") == [5, 6]
    assert listed(w.alice) == w.alice.may("view_public", "folders") == [5, 6, 7]


def test_the_table_itself_needs_viewer(w, mixed):
    assert w.visitor.sees("folders") == w.bob.sees("folders") == []


def test_the_view_has_only_the_key_and_the_public_columns(w, mixed):
    assert w.visitor.one("SELECT to_jsonb(v) FROM folders_public v") == {
        "id": 5,
        "title": "title 5",
    }
    w.visitor.fails("42703", "SELECT secret FROM folders_public")


@pytest.mark.parametrize("strategy", ["auto", "walk", "sets", "indexes"])
def test_a_cheap_function_in_the_query_sees_no_hidden_row(w, db, mixed, strategy):
    db.notices.clear()
    w.visitor.run(f"""
        SET LOCAL pg_rights.strategy = {strategy};
        CREATE FUNCTION pg_temp.peek(text) RETURNS boolean COST 0.0001 LANGUAGE plpgsql
        AS $$ BEGIN RAISE NOTICE '%', $1; RETURN true; END $$;
        SELECT * FROM folders_public WHERE pg_temp.peek(title);
        SELECT * FROM folders_public WHERE 1 / (id - 7) = 0""")
    assert [notice.message for notice in db.notices] == ["title 5"]


def test_the_view_is_read_only(w, mixed):
    w.run("GRANT ALL ON folders_public TO app")
    w.grant("owner", "folders:6", "user:bob")
    for write in [
        "UPDATE folders_public SET title = 'x'",
        "DELETE FROM folders_public",
        "INSERT INTO folders_public VALUES (20, 'x')",
    ]:
        w.bob.fails("42501 55000 0A000", write)


def test_the_view_is_granted_like_any_other(w, db, mixed):
    guest = db.connect(db.role("guest"))
    assert not guest.one("SELECT has_table_privilege('folders_public', 'SELECT')")
    w.run("GRANT SELECT ON folders_public TO guest")
    assert listed(guest) == [5]
    assert not guest.one("SELECT has_table_privilege('folders', 'SELECT')")


def test_the_view_works_when_an_ordinary_role_owns_the_table(w, db):
    w.add_user("keeper", "system.root")
    w.run(f"GRANT CREATE ON SCHEMA public TO {db.role('keeper')}")
    db.connect("keeper").run("""
        CREATE TABLE maps (id int PRIMARY KEY, visibility text, title text);
        INSERT INTO maps VALUES (1, 'public'), (2, 'private');
        SELECT rights.protect('maps', model => 'levels', visibility => 'visibility',
                              public_columns => '{title}');
        GRANT SELECT ON maps, maps_public TO app""")
    assert w.visitor.col("SELECT id FROM maps_public") == [1]
    assert w.visitor.col("SELECT id FROM maps") == []


def test_the_view_follows_the_binding(w, mixed):
    binding = {"model": "levels", "parent": "parent", "visibility": "visibility"}
    w.call("protect", "folders", **binding, public_columns=["visibility"])
    w.run("GRANT SELECT ON folders_public TO app")
    assert w.visitor.rows("SELECT * FROM folders_public") == [(5, "public")]
    w.call("unprotect", "docs")
    w.call("unprotect", "folders")
    assert w.one("SELECT to_regclass('folders_public')") is None


def test_a_link_stores_the_stricter_visibility_on_all_below(w):
    w.run("UPDATE folders SET visibility = 'domain' WHERE id = 4")
    w.run("UPDATE docs SET visibility = 'private' WHERE id = 1")
    w.link("folders:4", "folders:2")
    assert visibility(w, "folders") == ["public", "domain", "domain", "domain"]
    assert visibility(w, "docs")[:2] == ["private", "domain"]
    w.call("unlink", "folders:4", "folders:2")
    assert visibility(w, "folders") == ["public", "domain", "domain", "domain"]


def test_the_parent_column_does_the_same(w):
    w.run("INSERT INTO folders (id, visibility) VALUES (5, NULL)")
    w.link("folders:3", "folders:2")
    w.run("UPDATE folders SET parent = 5 WHERE id = 2")
    assert visibility(w, "folders")[:4] == ["public", "private", "private", "public"]
    assert visibility(w, "docs") == ["private", "private", "public"]


def test_a_new_row_is_no_more_open_than_its_parent(w):
    w.run("UPDATE folders SET visibility = 'domain' WHERE id = 4")
    w.grant("expander", "folders:4", "user:bob")
    insert = "INSERT INTO docs VALUES (8, 4, 'public'), (9, 4, 'private') RETURNING visibility"
    assert w.bob.col(insert) == ["domain", "private"]


def test_descendants_that_the_linker_cannot_change_become_stricter_too(w):
    w.configure("system", forced_propagation=False)
    w.run("UPDATE folders SET visibility = 'private' WHERE id = 4")
    w.grant("owner", "folders:3", "user:alice")
    w.alice.grant("owner", "folders:3", "user:bob")
    w.revoke("owner", "folders:3", "user:alice")
    w.grant("expander", "folders:4", "user:bob")
    assert not w.bob.holds("viewer", "docs:2")
    w.bob.link("folders:4", "folders:3")
    assert visibility(w, "docs")[1] == "private"


def test_a_parent_without_a_visibility_column_is_private(w):
    w.run("""
        CREATE TABLE shelves (id int PRIMARY KEY); INSERT INTO shelves VALUES (1);
        SELECT rights.protect('shelves', model => 'levels')""")
    w.link("shelves:1", "docs:3")
    assert visibility(w, "docs") == ["public", "public", "private"]
