"""The example application, examples/tracker, keeps its rules for an ordinary role."""

import re

import psycopg
import pytest

from tests.support.harness import ROOT

TRACKER = ROOT / "examples" / "tracker"
NAME_OF_ROW = {
    "users": "login",
    "orgs": "id",
    "org_members": "login",
    "projects": "id",
    "project_members": "login",
    "items": "id",
    "comments": "id",
    "blockers": "item_id",
    "shares": "login",
    "preferences": "login",
}
ACME = {
    "users": "ann ben cy",
    "orgs": "1",
    "org_members": "ann ben cy",
    "projects": "1 2",
    "project_members": "ben eli",
    "items": "1 2 3",
    "comments": "1 2",
    "blockers": "2",
    "shares": "fay",
}
VISIBLE = {
    "ann": ACME | {"preferences": "ann"},
    "ben": ACME | {"preferences": "ben"},
    "cy": ACME,
    "dee": {
        "users": "dee",
        "orgs": "2",
        "org_members": "dee",
        "projects": "3",
        "items": "1 4",
        "comments": "3",
    },
    "eli": {
        "users": "eli",
        "projects": "1",
        "project_members": "ben eli",
        "items": "1 2",
        "comments": "1 2",
        "shares": "fay",
    },
    "fay": {"users": "fay", "items": "1 2", "comments": "2", "shares": "fay"},
    None: {"items": "1"},
}

# Each is (user, statement). Ann and Dee are admins, Ben an editor, Cy a member and the assignee
# of item 3, Eli a guest, and Fay has a share of item 2.
ALLOWED = [
    ("ann", "UPDATE orgs SET name = 'Acme Ltd' WHERE id = 1"),
    ("ann", "INSERT INTO org_members VALUES (1, 'fay', 'member')"),
    ("ann", "UPDATE org_members SET role = 'admin' WHERE login = 'cy'"),
    ("ann", "INSERT INTO projects (org_id, name) VALUES (1, 'App') RETURNING id"),
    ("ann", "INSERT INTO project_members VALUES (2, 'cy', 'editor')"),
    ("ann", "UPDATE items SET project_id = 2 WHERE id = 2"),
    ("ann", "DELETE FROM items WHERE id = 2"),
    ("ann", "DELETE FROM comments WHERE id = 2"),
    ("ben", "INSERT INTO items (project_id, title, assignee) VALUES (1, 'Logo', 'cy')"),
    ("ben", "UPDATE items SET assignee = 'eli', published = true WHERE id = 2"),
    ("ben", "INSERT INTO blockers VALUES (1, 3)"),
    ("ben", "INSERT INTO shares VALUES (1, 'dee', true)"),
    ("ben", "DELETE FROM shares"),
    ("cy", "UPDATE items SET title = 'VAT' WHERE id = 3"),
    ("cy", "DELETE FROM org_members WHERE login = 'cy'"),
    ("cy", "INSERT INTO preferences (name, value) VALUES ('theme', 'dark')"),
    ("cy", "UPDATE users SET name = 'C. Chen'"),
    ("eli", "UPDATE comments SET body = 'On tablets too.'"),
    ("eli", "DELETE FROM comments"),
    ("fay", "INSERT INTO comments (item_id, body) VALUES (2, 'Seen it.') RETURNING id"),
    ("fay", "DELETE FROM shares"),
]
REFUSED = [
    ("ann", "INSERT INTO orgs (name) VALUES ('Cedar')"),
    ("ann", "INSERT INTO users VALUES ('gus', 'Gus Gray')"),
    ("ann", "UPDATE projects SET org_id = 2 WHERE id = 1"),
    ("ann", "UPDATE items SET project_id = 3 WHERE id = 2"),
    ("ann", "UPDATE org_members SET org_id = 2 WHERE login = 'ann'"),
    ("ann", "INSERT INTO preferences VALUES ('cy', 'theme', 'dark')"),
    ("ben", "UPDATE org_members SET role = 'admin' WHERE login = 'ben'"),
    ("ben", "DELETE FROM org_members WHERE login = 'ann'"),
    ("ben", "INSERT INTO project_members VALUES (2, 'ben', 'editor')"),
    ("ben", "INSERT INTO projects (org_id, name) VALUES (1, 'Mine')"),
    ("ben", "INSERT INTO items (project_id, title) VALUES (2, 'Not my project')"),
    ("ben", "INSERT INTO items (project_id, title, reporter) VALUES (1, 'Forged', 'ann')"),
    ("ben", "INSERT INTO blockers VALUES (2, 4)"),
    ("cy", "UPDATE items SET assignee = 'dee' WHERE id = 3"),
    ("cy", "INSERT INTO shares VALUES (3, 'dee')"),
    ("dee", "INSERT INTO org_members VALUES (1, 'dee', 'admin')"),
    ("dee", "INSERT INTO projects (org_id, name) VALUES (1, 'Cuckoo')"),
    ("dee", "INSERT INTO comments (item_id, body) VALUES (1, 'Published, not open.')"),
    ("eli", "UPDATE project_members SET role = 'editor' WHERE login = 'eli'"),
    ("eli", "INSERT INTO comments (item_id, author, body) VALUES (2, 'ann', 'Forged')"),
    ("fay", "UPDATE shares SET may_edit = true"),
    ("fay", "UPDATE shares SET expires_at = NULL"),
    (None, "INSERT INTO comments (item_id, body) VALUES (1, 'Spam')"),
]
PASSED_OVER = [
    ("ann", "UPDATE comments SET body = 'Reworded'"),
    ("ann", "DELETE FROM users"),
    ("ben", "UPDATE projects SET name = 'Mine'"),
    ("ben", "DELETE FROM items"),
    ("ben", "DELETE FROM comments"),
    ("dee", "UPDATE items SET title = 'Ours' WHERE id < 4"),
    ("dee", "DELETE FROM org_members WHERE org_id = 1"),
    ("fay", "UPDATE items SET published = true"),
    (None, "DELETE FROM items"),
]


@pytest.fixture
def tracker(bare_db):
    bare_db.psql(TRACKER / "schema.sql")
    bare_db.psql(TRACKER / "protect.sql")
    return bare_db


@pytest.fixture
def app(tracker):
    return tracker.connect("app")


def outcome(app, user, statement):
    """The number of rows that it changes, or its SQLSTATE. It is rolled back."""
    try:
        with app.conn.transaction(force_rollback=True), app.as_user(user):
            changed = app.run(statement)
            app.run("SET CONSTRAINTS ALL IMMEDIATE")
    except psycopg.Error as error:
        return error.sqlstate
    return changed


def visible(app, user):
    with app.as_user(user):
        found = {
            table: app.col(f"SELECT {column} FROM {table} ORDER BY 1")
            for table, column in NAME_OF_ROW.items()
        }
    return {table: " ".join(map(str, rows)) for table, rows in found.items() if rows}


@pytest.mark.quick
def test_each_user_sees_their_part_of_every_table(app):
    for strategy in ("auto", "walk", "sets", "indexes"):
        app.run(f"SET pg_rights.strategy = {strategy}")
        assert {user: visible(app, user) for user in VISIBLE} == VISIBLE, strategy


@pytest.mark.parametrize(
    ("writes", "expected"),
    [(ALLOWED, 1), (REFUSED, "42501"), (PASSED_OVER, 0)],
    ids=["allowed", "refused", "passed over"],
)
def test_writes_keep_to_the_roles(app, writes, expected):
    assert {write: outcome(app, *write) for write in writes} == dict.fromkeys(writes, expected)


def test_a_project_is_made_filled_and_deleted(tracker, app):
    with app.as_user("dee"):
        project = app.one("INSERT INTO projects (org_id, name) VALUES (2, 'Hives') RETURNING id")
        app.run("INSERT INTO project_members VALUES (%s, 'fay', 'editor')", [project])
    with app.as_user("fay"):
        new_item = (
            "INSERT INTO items (project_id, title) VALUES (%s, 'Bees') RETURNING id, reporter"
        )
        item, reporter = app.one(new_item, [project])
        app.run("INSERT INTO comments (item_id, body) VALUES (%s, 'Order two.')", [item])
        app.run("INSERT INTO shares VALUES (%s, 'eli')", [item])
    assert reporter == "fay"
    assert visible(app, "eli")["items"] == f"1 2 {item}"

    with app.as_user("dee"):  # Children first, as an ORM deletes.
        for table in ("comments", "shares"):
            assert app.run(f"DELETE FROM {table} WHERE item_id = %s", [item]) == 1
        for table in ("items", "project_members"):
            assert app.run(f"DELETE FROM {table} WHERE project_id = %s", [project]) == 1
        assert app.run("DELETE FROM projects WHERE id = %s", [project]) == 1
    assert {user: visible(app, user) for user in VISIBLE} == VISIBLE
    assert f"project/{project}" not in tracker.col("SELECT name FROM rights.pools")


def test_the_operator_adds_an_organisation_and_its_admin_deletes_it(tracker, app):
    tracker.run("INSERT INTO orgs VALUES (3, 'Cedar')")
    tracker.run("INSERT INTO org_members VALUES (3, 'fay', 'admin')")
    assert visible(app, "fay")["orgs"] == "3"
    with app.as_user("fay"):
        assert app.run("DELETE FROM orgs") == 1
    assert visible(app, "fay") == VISIBLE["fay"]


def test_one_who_is_removed_loses_even_the_items_that_they_filed(app):
    with app.as_user("ann"):
        app.run("DELETE FROM project_members WHERE login = 'ben'")
        app.run("DELETE FROM org_members WHERE login = 'ben'")
    assert visible(app, "ben") == {"users": "ben", "items": "1", "preferences": "ben"}
    assert visible(app, "ann")["users"] == "ann cy"


def test_a_share_ends_when_it_expires(app):
    with app.as_user("ben"):
        app.run("UPDATE shares SET expires_at = now() - interval '1 hour'")
    assert visible(app, "fay") == {"users": "fay", "items": "1"}


def test_a_new_user_with_an_old_login_starts_with_nothing(tracker, app):
    tracker.run("DELETE FROM users WHERE login = 'cy'")
    tracker.run("INSERT INTO users VALUES ('cy', 'Cy Cole')")
    assert visible(app, "cy") == {"users": "cy", "items": "1"}


def test_every_table_is_protected(tracker):
    tables = tracker.col("SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'")
    assert set(tracker.col("SELECT name FROM rights.tables")) == set(tables) == set(NAME_OF_ROW)


def test_the_page_on_schemas_shows_the_same_calls():
    page = (ROOT / "docs" / "schemas.md").read_text(encoding="utf-8")
    script = re.sub(r"(?m)^--.*\n", "", (TRACKER / "protect.sql").read_text(encoding="utf-8"))
    assert [call for call in script.split(";\n") if call.strip() not in page] == []
