"""Who may read and write the rows of a child table."""

import pytest

from tests.support import answers
from tests.support.harness import refused

pytestmark = pytest.mark.quick

# Ann owns order 1, which Bob reads by its pool. Cy owns order 2.
SETUP = """
    CREATE TABLE orders (id int PRIMARY KEY, owner text, shop text, tags text[]);
    CREATE TABLE lines (id int PRIMARY KEY, order_id int REFERENCES orders, amount int);
    CREATE INDEX ON lines (order_id);
    INSERT INTO orders VALUES (1, 'ann', 'north'), (2, 'cy', 'south');
    INSERT INTO lines VALUES (1, 1), (2, 2), (3, NULL);
    SELECT rights.create(it)
    FROM unnest('{user:ann,user:bob,user:cy,pool:north,pool:south,tag:open}'::text[]) it;
    SELECT rights.protect('orders', owner => 'owner', pool => 'shop', tags => 'tags');
    SELECT rights.protect_child('lines');
    SELECT rights.grant('read', 'pool:north', 'user:bob');
    SELECT rights.grant('create', 'pool:north', 'user:ann')"""


@pytest.fixture
def db(db):
    db.run(SETUP)
    return db


def seen(db, user, table="lines", column="id"):
    return answers.seen(db, user, table, column)


def run_as(db, user, statement):
    with db.as_user(user) as s:
        return s.run(statement)


def test_a_row_is_seen_by_whoever_reads_its_parent(db):
    assert [seen(db, user) for user in ("ann", "bob", "cy")] == [[1], [1], [2]]
    db.run("SELECT rights.create('collection:c'), rights.link('collection:c', 'orders:2')")
    db.run("SELECT rights.grant('read', 'collection:c', 'user:bob')")
    db.run("SELECT rights.grant('read', 'orders:2', 'user:ann')")
    assert [seen(db, user) for user in ("ann", "bob")] == [[1, 2], [1, 2]]


def test_a_row_without_a_parent_is_for_administrators(db):
    db.run("SELECT rights.grant('system.root', 'system', 'user:cy')")
    assert seen(db, "cy") == [1, 2, 3]
    with refused("42501"):
        run_as(db, "ann", "INSERT INTO lines VALUES (4, NULL)")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("UPDATE orders SET shop = 'south' WHERE id = 1", []),
        ("UPDATE orders SET owner = 'bob' WHERE id = 2", [1, 2]),
        ("UPDATE orders SET tags = '{open}' WHERE id = 2", [1, 2]),
        ("INSERT INTO orders VALUES (4, 'cy', 'north'); INSERT INTO lines VALUES (4, 4)", [1, 4]),
        ("SET LOCAL session_replication_role = replica; DELETE FROM orders WHERE id = 1", []),
    ],
)
def test_a_change_to_a_parent_counts_at_once_and_leaves_no_stamp(db, change, expected):
    db.run("SELECT rights.grant('read', 'tag:open', 'user:bob')")
    bob, old = db.connect("app"), db.connect("app")
    for session in bob, old:
        session.run("SET pg_rights.username = bob; SET pg_rights.strategy = sets")
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
    lines = "SELECT id FROM lines ORDER BY id"
    assert bob.col(lines) == old.col(lines) == [1]
    stamps = db.one("SELECT count(*) FROM rights._stamp")

    db.run(change)

    assert (bob.col(lines), old.col(lines)) == (expected, [1])
    assert db.one("SELECT count(*) FROM rights._stamp") == stamps


def test_a_transaction_sees_its_own_change_to_a_parent_and_its_rollback(db):
    lines = "SELECT ARRAY(SELECT id FROM lines l WHERE has_right('bob', 'read', l))"
    db.run("SET pg_rights.strategy = sets; BEGIN; SAVEPOINT s")
    assert db.one(lines) == [1]
    db.run("UPDATE orders SET shop = 'south'")
    assert db.one(lines) == []
    db.run("ROLLBACK TO s")
    assert db.one(lines) == [1]
    db.run("COMMIT")


def test_writing_takes_write_on_the_parent(db):
    with refused("42501") as error:
        run_as(db, "bob", "INSERT INTO lines VALUES (4, 1)")
    assert 'lacks the right "write" on the parent row in "orders"' in error.detail
    assert run_as(db, "bob", "UPDATE lines SET amount = 1") == 0
    assert run_as(db, "bob", "DELETE FROM lines") == 0
    assert run_as(db, "ann", "INSERT INTO lines VALUES (4, 1) RETURNING id") == 1
    assert run_as(db, "ann", "UPDATE lines SET amount = 1") == 2
    assert run_as(db, "ann", "DELETE FROM lines") == 2


def test_a_move_takes_the_new_parent_too(db):
    with refused("42501"):
        run_as(db, "ann", "UPDATE lines SET order_id = 2")
    db.run("SELECT rights.grant('write', 'orders:2', 'user:ann')")
    assert run_as(db, "ann", "UPDATE lines SET order_id = 2 WHERE id = 1") == 1


def test_a_hidden_parent_and_a_missing_one_give_the_same_error(db):
    errors = []
    for parent in 2, 404:
        with refused("42501") as error:
            run_as(db, "ann", f"INSERT INTO lines VALUES (4, {parent})")
        errors.append((error.message, error.detail, error.hint))
    assert errors[0] == errors[1]


def test_the_role_needs_no_privilege_on_the_parent(db):
    db.run("REVOKE ALL ON orders FROM app")
    assert seen(db, "bob") == [1]


def test_an_orm_inserts_a_parent_first_and_deletes_it_last(db):
    with db.as_user("ann") as s:
        s.run("INSERT INTO orders (id, shop) VALUES (5, 'north')")
        assert s.col("INSERT INTO lines VALUES (5, 5), (6, 5) RETURNING id") == [5, 6]
    with db.as_user("ann") as s:
        assert s.run("DELETE FROM lines WHERE order_id = 5") == 2
        assert s.run("DELETE FROM orders WHERE id = 5") == 1


def test_readers_comment_and_authors_edit(db):
    db.run("""
        CREATE TABLE comments (order_id int REFERENCES orders, user_id text, body text);
        SELECT rights.protect_child('comments', to_insert => 'read', to_update => '',
                                    author => 'user_id')""")
    with db.as_user("bob") as s:
        assert s.one("INSERT INTO comments VALUES (1, NULL, 'hi') RETURNING user_id") == "bob"
    for statement in (
        "INSERT INTO comments VALUES (1, 'ann')",
        "UPDATE comments SET user_id = 'ann'",
    ):
        with refused("42501"):
            run_as(db, "bob", statement)
    assert run_as(db, "ann", "UPDATE comments SET body = 'no'") == 0
    assert run_as(db, "bob", "UPDATE comments SET body = 'hello'") == 1
    assert run_as(db, "bob", "UPDATE orders SET shop = shop") == 0
    with refused("2BP01"):
        db.run("SELECT rights.drop('user:bob')")
    assert run_as(db, "bob", "DELETE FROM comments") == 1


def test_also_read_needs_both_ends(db):
    db.run("""
        CREATE TABLE related (from_id int REFERENCES orders, to_id int REFERENCES orders, n int);
        INSERT INTO related VALUES (1, 1, 1), (1, 2, 2), (1, NULL, 3), (2, 1, 4);
        SELECT rights.protect_child('related', also_read => '{to_id}')""")
    assert seen(db, "ann", "related", "n") == [1, 3]
    for statement in "INSERT INTO related VALUES (1, 2)", "UPDATE related SET to_id = 2":
        with refused("42501"):
            run_as(db, "ann", statement)


def test_a_foreign_key_of_several_columns_to_a_table_without_a_key(db):
    db.run("""
        CREATE TABLE items (tenant text, id int, PRIMARY KEY (tenant, id));
        CREATE TABLE parts (tenant text, item int, n int, PRIMARY KEY (tenant, item, n),
                            FOREIGN KEY (tenant, item) REFERENCES items);
        CREATE TABLE notes (tenant text, item int, n int,
                            FOREIGN KEY (tenant, item, n) REFERENCES parts);
        INSERT INTO items VALUES ('north', 1), ('south', 1);
        INSERT INTO parts VALUES ('north', 1, 1), ('south', 1, 2);
        INSERT INTO notes VALUES ('north', 1, 1), ('south', 1, 2), (NULL, 1, 1);
        SELECT rights.protect('items', pool => 'tenant', object_acl => false);
        SELECT rights.protect_child('parts'), rights.protect_child('notes')""")
    assert seen(db, "bob", "parts", "n") == seen(db, "bob", "notes", "n") == [1]
    db.run("""
        ALTER TABLE items RENAME id TO number;
        SELECT rights.protect('items', pool => 'tenant', object_acl => false)""")
    assert seen(db, "bob", "notes", "n") == [1]

    db.run("ALTER TABLE items DROP CONSTRAINT items_pkey CASCADE")
    assert seen(db, "bob", "parts", "n") == []


def test_a_foreign_key_with_a_date_into_a_partitioned_table(db):
    db.run("""
        CREATE TABLE events (id int, day date, owner text, PRIMARY KEY (id, day))
            PARTITION BY RANGE (day);
        CREATE TABLE all_events PARTITION OF events DEFAULT;
        CREATE TABLE guests (event int, day date, n int, FOREIGN KEY (event, day) REFERENCES events)
            PARTITION BY HASH (n);
        CREATE TABLE all_guests PARTITION OF guests FOR VALUES WITH (MODULUS 1, REMAINDER 0);
        INSERT INTO events VALUES (1, '2027-01-01', 'ann'), (2, '2027-01-01', 'cy');
        INSERT INTO guests VALUES (1, '2027-01-01', 1), (2, '2027-01-01', 2), (1, NULL, 3);
        SELECT rights.protect('events', owner => 'owner'), rights.protect_child('guests')""")
    assert seen(db, "ann", "guests", "n") == seen(db, "ann", "all_guests", "n") == [1]


@pytest.mark.parametrize(
    ("model", "grant"),
    [("levels", "'viewer', 'things:1'"), ("gated", "'base.framework.object.view', 'system'")],
)
def test_the_parent_may_be_of_any_model(db, model, grant):
    db.run(f"""
        CREATE TABLE things (id int PRIMARY KEY);
        CREATE TABLE bits (id int REFERENCES things);
        INSERT INTO things VALUES (1);
        INSERT INTO bits VALUES (1);
        SELECT rights.protect('things', model => '{model}'), rights.protect_child('bits');
        SELECT rights.grant({grant}, 'user:bob')""")
    assert (seen(db, "bob", "bits"), seen(db, "ann", "bits")) == ([1], [])
    assert run_as(db, "bob", "DELETE FROM bits") == 0


def test_a_new_parent_cannot_take_over_rows_that_name_its_key(db):
    db.run("ALTER TABLE lines DROP CONSTRAINT lines_order_id_fkey; INSERT INTO lines VALUES (9, 9)")
    with refused("42501") as error:
        run_as(db, "ann", "INSERT INTO orders (id, shop) VALUES (9, 'north')")
    assert '"lines"' in error.hint
    assert run_as(db, "ann", "INSERT INTO orders (id, shop) VALUES (8, 'north')") == 1


def test_a_deferred_foreign_key_does_not_let_children_be_taken_over(db):
    db.run("""
        ALTER TABLE orders ADD slug text UNIQUE;
        UPDATE orders SET slug = 's' || id;
        CREATE TABLE secrets (slug text REFERENCES orders (slug) DEFERRABLE INITIALLY DEFERRED);
        SELECT rights.protect_child('secrets', to_read => 'acl');
        INSERT INTO secrets VALUES ('s2');
        SELECT rights.grant('write', 'orders:2', 'user:ann')""")
    with refused("42501"), db.as_user("ann") as s:
        s.run("UPDATE orders SET slug = 'free' WHERE id = 2")
        s.run("UPDATE orders SET slug = 's2' WHERE id = 1")


def test_the_reports_apply_the_rules(db):
    assert db.col("SELECT * FROM rights.who_can('read', 'lines:1')") == ["ann", "bob"]
    assert db.col("SELECT * FROM rights.who_can('delete', 'lines:1')") == ["ann"]
    assert db.one("SELECT rights.effective('bob', 'lines:1')") == {"read": {}}
    assert db.one("SELECT has_right('ann', 'acl', 'lines:1')") is True
    explained = db.rows("SELECT granted, source FROM rights.explain('bob', 'read', 'lines:1')")
    assert explained == [(True, "pool:north")]
    with db.as_user("bob") as s:
        assert s.rows("SELECT * FROM rights.explain('read', 'lines:2')") == []


@pytest.mark.parametrize(
    "call",
    [
        "grant('read', 'lines:1', 'user:bob')",
        "grant('read', 'objecttype:lines', 'user:bob')",
        "link('collection:c', 'lines:1')",
        "set_private('lines:1', true)",
    ],
)
def test_its_rows_take_no_entries(db, call):
    db.run("SELECT rights.create('collection:c')")
    with refused("22023"):
        db.run(f"SELECT rights.{call}")


@pytest.mark.parametrize(
    "slug",
    [
        "ALTER TABLE orders ADD slug text GENERATED ALWAYS AS (lower(title)) STORED UNIQUE",
        """ALTER TABLE orders ADD slug text UNIQUE;
           CREATE FUNCTION set_slug() RETURNS trigger LANGUAGE plpgsql
           AS 'BEGIN NEW.slug := lower(NEW.title); RETURN NEW; END';
           CREATE TRIGGER set_slug BEFORE UPDATE ON orders
           FOR EACH ROW EXECUTE FUNCTION set_slug()""",
    ],
    ids=["generated", "set by a trigger"],
)
def test_children_cannot_be_taken_over_through_a_computed_column(db, slug):
    db.run(f"ALTER TABLE orders ADD title text; {slug}; UPDATE orders SET title = 'S' || id")
    db.run("""
        CREATE TABLE secrets (slug text REFERENCES orders (slug));
        SELECT rights.protect_child('secrets', to_read => 'acl');
        INSERT INTO secrets VALUES ('s2');
        SELECT rights.grant('write', 'orders:2', 'user:ann')""")
    swap = """
        WITH freed AS (UPDATE orders SET title = 'free' WHERE id = 2 RETURNING 1)
        UPDATE orders SET title = 'S2' FROM freed WHERE id = 1"""
    with refused("42501") as error:
        run_as(db, "ann", swap)
    assert '"secrets"' in error.hint


def test_children_left_behind_a_foreign_keys_back_cannot_be_taken_over(db):
    db.run("SET LOCAL session_replication_role = replica; DELETE FROM orders WHERE id = 2")
    with refused("42501"):
        run_as(db, "ann", "INSERT INTO orders VALUES (2, 'ann', 'north')")


def test_reports_on_a_join_row_take_acl_on_both_ends(db):
    db.run("""
        CREATE TABLE related (a int REFERENCES orders, b int REFERENCES orders);
        INSERT INTO related VALUES (1, 1), (1, 2);
        SELECT rights.protect_child('related', 'a', also_read => '{b}');
        SELECT rights.grant('read', 'orders:2', 'user:ann')""")
    readers = "SELECT rights.who_can('read', (1, {})::related)"
    with db.as_user("ann") as s:
        assert s.col(readers.format(1)) == ["ann", "bob"]
    details = set()
    for other in (2, 3):
        with refused("42501") as error:
            run_as(db, "ann", readers.format(other))
        details.add(error.detail)
    assert len(details) == 1


def test_a_merge_tells_equal_rows_apart(db):
    db.run("""
        CREATE TABLE notes (order_id int REFERENCES orders, who text, n int);
        INSERT INTO notes VALUES (1, 'ann', 1), (1, 'ann', 2);
        SELECT rights.protect_child('notes', author => 'who')""")
    merge = """
        MERGE INTO notes USING (VALUES (1), (2), (3)) s (n) ON notes.n = s.n
        WHEN MATCHED AND s.n = 1 THEN UPDATE SET n = 10 WHEN MATCHED THEN DELETE
        WHEN NOT MATCHED THEN INSERT (order_id, n) VALUES (1, s.n)"""
    run_as(db, "ann", merge)
    assert db.rows("SELECT who, n FROM notes ORDER BY n") == [("ann", 3), ("ann", 10)]
