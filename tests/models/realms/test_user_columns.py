"""`user_columns`: columns that give rights to the users whom they name."""

import pytest

from tests.support.answers import held, run_as, seen
from tests.support.harness import refused
from tests.support.import_export import export, load

pytestmark = pytest.mark.quick

# Ann owns task 1, which is assigned to Bob and watched by Cy.
TABLE = """
    CREATE TABLE tasks (id int PRIMARY KEY, owner text, assignee text, watchers varchar[],
                        due date);
    INSERT INTO tasks VALUES (1, 'ann', 'bob', '{NULL,cy,nobody}'), (2, NULL, NULL, '{{bob},{bob}}')
"""
PROTECT = """
    SELECT rights.protect('tasks', owner => 'owner',
                          user_columns => '{"assignee": "write", "watchers": "read"}')"""
USERS = "SELECT rights.create('user:' || it) FROM unnest('{ann,bob,cy,di}'::text[]) it"


@pytest.fixture
def db(db):
    db.run(f"{TABLE}; {USERS}; {PROTECT}")
    return db


def test_each_named_user_holds_the_columns_rights(db):
    assert [held(db, user, "tasks:1") for user in ("bob", "cy", "di")] == ["read write", "read", ""]
    assert [seen(db, user, "tasks") for user in ("bob", "cy", "di", None)] == [[1, 2], [1], [], []]
    assert db.col("SELECT rights.who_can('read', 'tasks:1') ORDER BY 1") == ["ann", "bob", "cy"]
    assert run_as(db, "bob", "UPDATE tasks SET due = '2030-01-01'") == 1
    assert run_as(db, "bob", "DELETE FROM tasks") == 0


def test_explain_gives_the_columns_present_name(db):
    explain = "SELECT source, reason FROM rights.explain('bob', 'read', 'tasks:1')"
    reason = 'user:bob is named in the column "{}" of tasks:1, which gives write'
    assert db.one(explain) == ("user_columns", reason.format("assignee"))
    db.run("ALTER TABLE tasks RENAME assignee TO worker")
    assert db.one(explain) == ("user_columns", reason.format("worker"))
    assert db.one("SELECT user_columns FROM rights.tables") == {
        "worker": "write",
        "watchers": "read",
    }


def test_a_clerk_inserts_a_payment_that_its_customer_can_only_read(db):
    db.run("""
        CREATE TABLE payments (id int PRIMARY KEY, customer text, amount int);
        SELECT rights.protect('payments', user_columns => '{"customer": "read"}');
        SELECT rights.grant('create, write', 'objecttype:payments', 'user:ann')""")
    run_as(db, "ann", "INSERT INTO payments VALUES (1, 'bob', 5), (2, NULL, 6) RETURNING id")
    assert db.col("SELECT customer FROM payments ORDER BY id") == ["bob", None]
    assert seen(db, "bob", "payments") == [1]
    assert run_as(db, "bob", "UPDATE payments SET amount = 0") == 0
    with refused("42501"):
        run_as(db, "bob", "INSERT INTO payments VALUES (3, 'bob', -5)")


def test_the_refusal_of_another_owner_points_to_user_columns(db):
    db.run("SELECT rights.grant('create', 'objecttype:tasks', 'user:ann')")
    with refused("42501") as error:
        run_as(db, "ann", "INSERT INTO tasks VALUES (3, 'bob')")
    assert "user_columns" in error.hint


@pytest.mark.parametrize("right", ["acl", "change_owner"])
@pytest.mark.parametrize("change", ["watchers = watchers || '{di}'", "watchers = NULL"])
def test_changing_one_takes_acl_or_change_owner(db, right, change):
    upsert = "INSERT INTO tasks (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET watchers = '{di}'"
    db.run("SELECT rights.grant('create', 'objecttype:tasks', 'user:bob')")
    for statement in (f"UPDATE tasks SET {change}", upsert):
        with refused("42501") as error:
            run_as(db, "bob", statement)
        assert '"watchers"' in error.hint
    db.run("SELECT rights.grant(%s, 'objecttype:tasks', 'authenticated')", [right])
    assert run_as(db, "cy", f"UPDATE tasks SET {change}") == 0
    assert run_as(db, "bob", f"UPDATE tasks SET {change}") == 1


def test_writing_the_same_users_again_takes_only_write(db):
    assert run_as(db, "bob", "UPDATE tasks SET assignee = 'bob', watchers = '{nobody,cy}'") == 1


def test_they_back_no_collection(db):
    db.run("SELECT rights.create('collection:c', owner => 'user:bob')")
    run_as(db, "bob", "SELECT rights.grant('read', 'collection:c', 'user:di')")
    with refused("23514"):
        run_as(db, "bob", "SELECT rights.link('collection:c', 'tasks:1')")


@pytest.mark.parametrize("index", ["", "CREATE INDEX ON tasks USING gin (watchers)"])
def test_a_key_that_rows_name_is_neither_dropped_nor_taken(db, index):
    db.run(f"SELECT; {index}")
    for user in ("user:bob", "user:cy"):
        with refused("2BP01"):
            db.run("SELECT rights.drop(%s)", [user])
    db.run(
        """SELECT rights.grant('system.user', 'system', 'user:ann', params => '{"create": true}')"""
    )
    run_as(db, "ann", "SELECT rights.create('user:new')")
    with refused("42501"):
        run_as(db, "ann", "SELECT rights.create('user:nobody')")
    # An import looks for several users at once, and so reads a column without an index into memory.
    without_cy = "\n".join(it for it in export(db).splitlines() if '"user:cy"' not in it)
    db.run("SELECT rights.create('user:' || it) FROM unnest('{a1,a2,z1,z2}'::text[]) it")
    with refused("2BP01"):
        load(db, without_cy, prune=True)
    db.run("UPDATE tasks SET watchers = NULL; SELECT rights.drop('user:cy')")


def test_a_followed_key_changes_only_if_the_rows_follow(make_db):
    db = make_db()
    db.run("""
        CREATE TABLE people (id int PRIMARY KEY);
        CREATE TABLE tasks (id int PRIMARY KEY, assignee int REFERENCES people ON UPDATE CASCADE,
                            watchers bigint[]);
        INSERT INTO people VALUES (1), (2); INSERT INTO tasks VALUES (1, 1, '{2}');
        SELECT rights.follow_users('people', 'id');
        SELECT rights.protect('tasks', user_columns => '{"assignee": "write", "watchers": "read"}');
        UPDATE people SET id = 10 WHERE id = 1""")
    assert seen(db, "10", "tasks") == seen(db, "2", "tasks") == [1]
    for change in ("UPDATE people SET id = 20", "DELETE FROM people"):
        with refused("2BP01"):
            db.run(f"{change} WHERE id = 2")


def test_they_work_in_partitions_without_a_key_and_on_the_key(db):
    db.run("""
        CREATE TABLE mail (id int, readers text[]) PARTITION BY LIST (id);
        CREATE TABLE mail_all (readers text[], id int);
        ALTER TABLE mail ATTACH PARTITION mail_all DEFAULT;
        INSERT INTO mail VALUES (1, '{di}'), (2, '{ann}');
        SELECT rights.protect('mail', object_acl => false, user_columns => '{"readers": "write"}');
        CREATE TABLE profiles (id text PRIMARY KEY, about text);
        INSERT INTO profiles VALUES ('ann'), ('bob');
        SELECT rights.protect('profiles', user_columns => '{"id": "write"}')""")
    assert seen(db, "di", "mail") == seen(db, "di", "mail_all") == [1]
    assert run_as(db, "di", "UPDATE mail SET id = 3") == 1
    with refused("42501"):
        run_as(db, "di", "UPDATE mail SET readers = '{di,cy}'")
    with refused("2BP01"):
        db.run("SELECT rights.drop('user:di')")
    assert run_as(db, "ann", "UPDATE profiles SET about = 'me'") == 1
    with refused("42501"):
        run_as(db, "ann", "UPDATE profiles SET id = 'cy'")


@pytest.mark.parametrize("index", ["", "CREATE INDEX ON tasks USING gin (watchers)"])
def test_children_follow_the_columns_of_their_parent(db, index):
    db.run(f"""
        CREATE TABLE steps (id int PRIMARY KEY, task int REFERENCES tasks);
        INSERT INTO steps VALUES (1, 1), (2, 2);
        SELECT rights.protect_child('steps'); {index}""")
    assert [seen(db, user, "steps") for user in ("bob", "cy", "di")] == [[1, 2], [1], []]
    assert run_as(db, "bob", "DELETE FROM steps WHERE id = 2") == 0
    run_as(db, "ann", "UPDATE tasks SET watchers = '{di}'")
    assert [seen(db, user, "steps") for user in ("cy", "di")] == [[], [1]]


def test_protect_and_doctor_ask_for_the_right_indexes(db):
    db.notices.clear()
    db.run(PROTECT)
    assert any("USING gin (watchers)" in it.message for it in db.notices)
    fixes = db.col("SELECT fix FROM rights.doctor() WHERE code = 'missing_index'")
    assert sorted(fixes) == [
        "CREATE INDEX ON public.tasks (assignee);",
        "CREATE INDEX ON public.tasks (owner);",
        "CREATE INDEX ON public.tasks USING gin (watchers);",
    ]


def test_they_survive_an_export_and_a_repair(db, make_db):
    db.run(db.one("SELECT rights._doctor_protect(t) FROM rights.tables t"))
    other = make_db()
    other.run(TABLE)
    load(other, export(db))
    assert export(other) == export(db)
    assert [held(other, user, "tasks:1") for user in ("bob", "cy")] == ["read write", "read"]


@pytest.mark.parametrize(
    ("user_columns", "sqlstate", "words"),
    [
        ('{"assignee": "create"}', "22023", '"assignee"'),
        ('{"watchers": "read, unlink"}', "22023", '"watchers"'),
        ('{"assignee": "bag_read"}', "22023", '"assignee"'),
        ('{"assignee": "raed"}', "42704", "raed"),
        ('{"assigne": "read"}', "42704", "assigne"),
        ('{"due": "read"}', "22023", '"due"'),
        ('{"assignee": null}', "22023", "$.assignee"),
        ('{"assignee": ["read"]}', "22023", "$.assignee"),
        ('{"assignee": "read,"}', "22023", "$.assignee"),
        ('["assignee"]', "22023", "user_columns"),
    ],
)
def test_bad_arguments_change_nothing(db, user_columns, sqlstate, words):
    before = export(db)
    with refused(sqlstate) as error:
        db.run("SELECT rights.protect('tasks', user_columns => %s)", [user_columns])
    assert words in f"{error.message} {error.detail}"
    assert export(db) == before


def test_only_realms_has_them(db):
    with refused("22023") as error:
        db.run(PROTECT.replace("owner => 'owner'", "model => 'levels'"))
    assert "user_columns" in error.message


@pytest.mark.parametrize("index", ["", "CREATE INDEX ON t USING gin (users)"])
@pytest.mark.parametrize(
    ("sql_type", "value", "prefix", "user"),
    [
        ("int", "7", "staff/", "staff/7"),
        ("citext", "Ann", "", "ann"),
        ("person", "ann", "", "ann"),
    ],
)
def test_they_take_prefixes_enums_and_citext(db, index, sql_type, value, prefix, user):
    db.run(f"""
        CREATE EXTENSION citext; CREATE TYPE person AS ENUM ('bob', 'ann');
        CREATE TABLE t (id int PRIMARY KEY, one {sql_type}, users {sql_type}[]);
        INSERT INTO t VALUES (1, NULL, '{{{value}}}'), (2, '{value}', NULL), (3, NULL, '{{}}');
        SELECT rights.create('user:' || it, if_not_exists => true)
        FROM unnest('{{7,{user}}}'::text[]) it;
        SELECT rights.protect('t', user_columns => '{{"one": "read", "users": "read"}}',
                              prefixes => '{{"one": "{prefix}", "users": "{prefix}"}}');
        DELETE FROM tasks; {index}""")
    assert [seen(db, it, "t") for it in (user, "7")] == [[1, 2], []]
    db.run("DELETE FROM t WHERE id = 2; SELECT rights.drop('user:7')")
    with refused("2BP01"):
        db.run("SELECT rights.drop(%s)", [f"user:{user}"])


def test_the_empty_text_names_nobody(db):
    assert run_as(db, "bob", """UPDATE tasks SET watchers = '{"",cy,nobody}' WHERE id = 1""") == 1
    db.run("SELECT rights.grant('write', 'tasks:2', 'user:di')")
    for value in ("''", "NULL"):
        assert run_as(db, "di", f"UPDATE tasks SET assignee = {value}") == 1
