"""ALTER and DROP on protected tables: the binding follows the change, or the change is refused.

No schema change may expose a protected table's rows.
"""

import pytest

from tests.support.any_model import MODELS_WITH_ROW_ACLS, PLAIN_TABLE, A, B, C, World, world_fixture
from tests.support.harness import refused

world = world_fixture()
row_world = world_fixture(MODELS_WITH_ROW_ACLS)

IN_USE = ("2BP01", "0A000")


@pytest.fixture
def reader(world):
    """Another connection, as alice, that has read the table and keeps a plan for it."""
    session = world.connect()
    session.run("SET pg_rights.username = 'alice'; PREPARE mine AS SELECT id FROM items ORDER BY 1")
    assert session.col("EXECUTE mine") == A
    return session


def assert_writes_are_checked(session, table="items"):
    with refused("42501"):
        session.run(f"INSERT INTO {table} VALUES (10)")
    assert session.run(f"DELETE FROM {table}") == 0


def test_a_renamed_table_keeps_its_name_in_references(world, reader):
    world.db.run("""
        CREATE SCHEMA depot; GRANT USAGE ON SCHEMA depot TO app;
        ALTER TABLE items RENAME TO "Old things"; ALTER TABLE "Old things" SET SCHEMA depot;
        ALTER SCHEMA depot RENAME TO attic; ALTER TABLE IF EXISTS shelves RENAME TO racks;
        CREATE TABLE items AS SELECT 1 AS id, 'b' AS shelf""")
    assert reader.col('SELECT id FROM attic."Old things" ORDER BY id') == A
    assert (
        reader.col("SELECT n FROM generate_series(1, 9) n WHERE has_right('read', 'items:' || n)")
        == A
    )
    assert_writes_are_checked(reader, 'attic."Old things"')
    relation = world.db.one("SELECT relation::text FROM rights.tables WHERE name = 'items'")
    assert relation == 'attic."Old things"'


def test_bound_columns_are_followed_and_not_their_names(world, reader):
    world.db.run("""
        UPDATE items SET title = 'a';
        ALTER TABLE items RENAME shelf TO place; ALTER TABLE items RENAME title TO shelf""")
    assert reader.col("EXECUTE mine") == world.seen("alice") == A
    world.db.run("ALTER TABLE items RENAME id TO number")
    assert reader.one("SELECT has_right('read', 'items:1'), count(*) FROM items") == (True, len(A))
    assert world.db.one("SELECT key FROM rights.tables WHERE name = 'items'") == "number"
    assert_writes_are_checked(reader)


@pytest.mark.parametrize(
    "change",
    [
        "ALTER TABLE items DROP title, ADD note text DEFAULT random()",
        "ALTER TABLE items ALTER title TYPE int USING 0",
        "VACUUM FULL",
        "CLUSTER items USING items_shelf",
        "REINDEX TABLE CONCURRENTLY items",
        "REINDEX SCHEMA CONCURRENTLY rights",
    ],
)
def test_other_changes_and_maintenance_change_no_answer(world, reader, change):
    world.db.run(change)
    assert reader.col("EXECUTE mine") == world.seen("alice") == A
    world.grant("alice", "c")
    assert reader.col("EXECUTE mine") == A + C
    assert_writes_are_checked(reader)


def test_a_bound_column_keeps_its_type_and_stays(world, reader):
    for change in (
        "ALTER shelf TYPE varchar(10)",
        "ALTER shelf TYPE int USING 1",
        "ALTER id TYPE numeric",
        "ALTER id TYPE bigint USING 10 - id",
        "DROP shelf",
        "DROP id",
        "DROP shelf CASCADE",
        "DROP id CASCADE",
    ):
        with refused(*IN_USE) as error:
            world.db.run(f"ALTER TABLE items {change}")
        assert "items" in error.message + error.detail
    assert reader.col("EXECUTE mine") == A


def test_a_type_changes_between_unprotect_and_protect(row_world):
    world = row_world
    world.change(world.granting_row("alice", 7))
    with world.db.conn.transaction():
        world.db.run("SELECT rights.unprotect('items')")
        world.db.run("ALTER TABLE items ALTER shelf TYPE varchar(20)")
        world.protect()
    assert world.seen("alice") == [*A, 7]


def test_a_keys_type_changes_with_the_rights_exported(row_world):
    world, db = row_world, row_world.db
    world.change(world.granting_row("alice", 7))
    with db.conn.transaction():
        saved = db.one("SELECT rights.export()")
        db.run("SELECT rights.unprotect('items', keep_entries => false)")
        db.run("ALTER TABLE items ALTER id TYPE integer")
        world.protect()
        db.run("SELECT rights.import(%s::text)", [saved])
    assert world.seen("alice") == [*A, 7]


def test_a_key_stays_unique(row_world):
    row_world.change(row_world.granting_row("carol", 7))
    # With two rows under one key, the entries of one would open the other.
    with refused(*IN_USE, "23505"):
        row_world.db.run("""
            ALTER TABLE items DROP CONSTRAINT items_pkey;
            INSERT INTO items VALUES (7, 'b')""")
    assert row_world.seen("carol") == [7]


def test_a_kept_plan_follows_a_new_binding(world, reader):
    reader.run("SET pg_rights.username = 'admin'")
    reader.run("PREPARE asked AS SELECT id FROM items i WHERE has_right('alice', 'read', i)")
    assert sorted(reader.col("EXECUTE asked")) == A
    world.rebind("place", "CASE WHEN shelf = 'c' THEN 'a' ELSE 'b' END")
    assert sorted(reader.col("EXECUTE asked")) == world.seen("alice", reader) == C
    world.db.run("SELECT rights.unprotect('items')")
    with refused("42704"):
        reader.run("EXECUTE asked")


def test_a_rolled_back_schema_change_leaves_the_binding(world):
    for change in ("SELECT rights.unprotect('items')", "DROP TABLE items"):
        world.db.run(f"BEGIN; {change}; SELECT * FROM rights.tables; ROLLBACK")
        assert world.seen("alice") == A


@pytest.mark.parametrize("before", ["", "SELECT rights.unprotect('items');"], ids=["on", "off"])
def test_a_new_table_of_the_same_name_has_no_old_rights(row_world, before):
    world, reader = row_world, row_world.connect()
    world.change(world.granting_row("carol", 7))
    assert world.seen("carol", reader) == [7]
    world.db.run(f"{before} DROP TABLE items")
    assert "items" not in world.db.col("SELECT name FROM rights.tables")
    world.db.run(f"{PLAIN_TABLE}; INSERT INTO items VALUES (7, 'c'), (4, 'b')")
    world.protect()
    assert (world.seen("carol", reader), world.seen("bob", reader)) == ([], [4])


def test_an_ordinary_owner_may_drop_its_table(world):
    world.db.run(f"ALTER TABLE items OWNER TO {world.db.role('keeper')}")
    keeper = world.db.connect("keeper")
    assert keeper.rows("SELECT FROM items") == []
    keeper.run("ALTER TABLE items RENAME shelf TO place; DROP TABLE items")
    assert world.db.rows("SELECT FROM rights.entries WHERE target ~ '^(objecttype:)?items'") == []


def test_the_table_of_the_parents_goes_only_with_that_of_the_children(db):
    world = World.create(db, "levels")
    with refused("2BP01"):
        db.run("DROP TABLE shelves CASCADE")
    assert world.seen("alice") == A
    db.run("DROP TABLE shelves, items")
    assert db.col("SELECT target FROM rights.entries") == ["system"]


def test_no_inheritance_leads_round_the_policies(world):
    world.db.run("CREATE TABLE above (id bigint)")
    for change in ("ALTER TABLE items INHERIT above", "CREATE TABLE below () INHERITS (items)"):
        with refused("22023"):
            world.db.run(change)


def test_no_protected_table_is_unlogged(row_world):
    # A crash would empty it, and leave its rows' entries for the next rows with those keys.
    for change in (
        "ALTER TABLE items SET UNLOGGED",
        "CREATE UNLOGGED TABLE scratch (id int PRIMARY KEY); SELECT rights.protect('scratch')",
    ):
        with refused("22023"):
            row_world.db.run(change)


@pytest.mark.parametrize("role", ["origin", "replica"])
def test_the_binding_is_not_dropped_from_under_the_policies(world, role):
    world.db.run(f"SET session_replication_role = {role}")
    with refused("2BP01"):
        world.db.run("DROP TRIGGER pg_rights_binding ON items")
    assert world.seen("alice") == A


def test_a_copy_of_a_tables_definition_is_not_bound(world):
    world.db.run("CREATE TABLE copied (LIKE items INCLUDING ALL); INSERT INTO copied TABLE items")
    with refused("42704"):
        world.db.run("SELECT has_right('alice', 'read', c) FROM copied c")
    world.db.run("DROP TABLE copied")
    assert world.seen("alice") == A


def test_the_extension_is_dropped_only_by_force_and_leaves_tables_closed(world, reader):
    with refused("2BP01"):
        world.db.run("DROP EXTENSION pg_rights")
    world.db.run("DROP EXTENSION pg_rights CASCADE")
    assert reader.col("EXECUTE mine") == []
    assert_writes_are_checked(reader)
    assert world.db.col("SELECT id FROM items ORDER BY id") == A + B + C


def test_the_extension_leaves_nothing_behind_after_unprotect(world):
    world.db.run("SELECT rights.unprotect('items', keep_entries => false)")
    world.db.run("DROP TABLE IF EXISTS shelves; DROP EXTENSION pg_rights")
    assert world.connect().col("SELECT id FROM items ORDER BY id") == A + B + C
    assert world.db.one("SELECT to_regnamespace('rights')") is None


def test_a_key_that_was_indexed_just_after_an_update(db):
    # PostgreSQL marks such an index as unfit for older snapshots, and never takes the mark off.
    db.run("CREATE TABLE notes (id int); INSERT INTO notes VALUES (1)")
    db.run("UPDATE notes SET id = 2; ALTER TABLE notes ADD PRIMARY KEY (id)")
    assert db.one("SELECT indcheckxmin FROM pg_index WHERE indrelid = 'notes'::regclass")
    db.run("SELECT rights.protect('notes'), rights.grant('read', 'notes:2', 'everyone')")
    assert db.one("SELECT has_right('read', 'notes:2')")
