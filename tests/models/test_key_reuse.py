"""A new row, user or group inherits nothing from a deleted one that had the same key."""

import pytest

from tests.support.any_model import MODELS_WITH_ROW_ACLS, A, World, world_fixture
from tests.support.harness import refused

world = world_fixture()
row_world = world_fixture(MODELS_WITH_ROW_ACLS)

INSERT = "INSERT INTO items VALUES (7, 'c')"


@pytest.mark.parametrize(
    "replace",
    [
        f"DELETE FROM items WHERE id = 7; {INSERT}",
        f"TRUNCATE items; {INSERT}",
        f"UPDATE items SET id = 70 WHERE id = 7; {INSERT}; DELETE FROM items WHERE id = 70",
        f"MERGE INTO items USING (SELECT) s ON id = 7 WHEN MATCHED THEN DELETE; {INSERT}",
    ],
    ids=["delete", "truncate", "new key", "merge"],
)
def test_a_new_row_has_no_old_rights(row_world, replace):
    world, reader = row_world, row_world.connect()
    world.db.run("GRANT TRUNCATE ON items TO app")
    world.change(world.granting_row("carol", 7))
    assert world.seen("carol", reader) == [7]
    with world.db.as_user("admin") as s:
        s.run(replace)
    assert 7 in world.seen("admin", reader)
    assert world.seen("carol", reader) == []


def test_a_key_is_not_taken_again_by_the_statement_that_frees_it(row_world):
    world = row_world
    world.change(world.granting_row("carol", 7))
    replace = """
        WITH gone AS (DELETE FROM items WHERE id = 7 RETURNING id)
        INSERT INTO items SELECT id, 'c' FROM gone"""
    with refused("42501"), world.db.as_user("admin") as s:
        s.run(replace)
    world.db.run(replace)
    assert world.seen("carol") == []


@pytest.mark.parametrize("again", ["UPDATE items SET id = 20", "DELETE FROM items"])
def test_no_entry_stays_on_a_key_that_a_trigger_frees_again(row_world, again):
    world = row_world
    world.change(world.granting_row("carol", 7))
    # Triggers fire in the order of their names, so this one fires before those of pg_rights.
    world.db.run(f"""
        CREATE FUNCTION again() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN {again} WHERE id = 10; RETURN NULL; END';
        CREATE TRIGGER a AFTER UPDATE ON items FOR EACH ROW WHEN (NEW.id = 10)
        EXECUTE FUNCTION again()""")
    world.db.run("UPDATE items SET id = 10 WHERE id = 7")
    world.db.run("INSERT INTO items VALUES (7, 'c'), (10, 'c')")
    assert not {7, 10} & set(world.seen("carol"))


def test_a_cascading_delete_takes_the_entries_too(row_world):
    world, db = row_world, row_world.db
    db.run("""
        CREATE TABLE orders (id bigint PRIMARY KEY);
        INSERT INTO orders SELECT id FROM items;
        ALTER TABLE items ADD FOREIGN KEY (id) REFERENCES orders ON DELETE CASCADE""")
    world.change(world.granting_row("carol", 7))
    with db.as_user("bob") as s:
        s.run("DELETE FROM orders WHERE id = 7; INSERT INTO orders VALUES (7)")
    db.run(INSERT)
    assert world.seen("carol") == []


def test_a_new_row_is_in_no_collection_and_not_private(db):
    world = World.create(db, "realms")
    db.run("SELECT rights.create('collection:fair'), rights.link('collection:fair', 'items:7')")
    db.run("SELECT rights.grant('read', 'collection:fair', 'user:carol')")
    db.run("SELECT rights.set_private('items:7', true)")
    assert world.seen("carol") == [7]
    db.run(f"DELETE FROM items WHERE id = 7; {INSERT}")
    assert world.seen("carol") == []
    assert "items:7" not in db.one("SELECT rights.export()")


def test_a_new_row_has_no_old_parents_or_children(db):
    world = World.create(db, "levels")
    db.run("SELECT rights.link('shelves:a', 'items:7'), rights.link('items:7', 'items:8')")
    assert world.seen("alice") == [*A, 7, 8]
    db.run(f"DELETE FROM items WHERE id = 7; {INSERT}")
    world.change(world.granting_row("carol", 7))
    assert (world.seen("alice"), world.seen("carol")) == (A, [7])


@pytest.mark.parametrize("kind", ["user", "group"])
def test_a_new_principal_has_no_old_rights(world, kind):
    reader = world.connect()
    assert world.seen("alice", reader) == A
    world.change(f"rights.drop('{kind}:alice')")
    world.change(f"rights.create('{kind}:alice')")
    assert world.seen("alice", reader) == []
    world.change("rights.link('group:alice', 'user:alice')")
    assert world.seen("alice", reader) == (A if kind == "user" else [])


def test_a_new_user_is_no_administrator(world):
    world.db.run("SELECT rights.drop('user:admin'), rights.create('user:admin')")
    with world.db.as_user("admin") as s:
        assert s.col("SELECT id FROM items") == []


def test_a_new_shelf_has_no_old_entries(world):
    world.db.run("DELETE FROM items WHERE shelf = 'a'")
    if world.model == "levels":
        world.db.run("DELETE FROM shelves WHERE id = 'a'")
    else:
        world.change(f"rights.drop('{world.shelf('a')}')")
    world.add_shelves("a")
    world.db.run("INSERT INTO items VALUES (1, 'a')")
    assert world.seen("alice") == []


@pytest.mark.parametrize("index", ["CREATE INDEX ON loose (pool)", ""])
def test_a_row_with_no_key_keeps_its_pool_from_being_dropped(db, index):
    db.run(f"""
        CREATE TABLE loose (id int UNIQUE, pool text); {index};
        SELECT rights.protect('loose', key => 'id', pool => 'pool');
        SELECT rights.create('pool:top'), rights.create('pool:low', parent => 'pool:top');
        INSERT INTO loose VALUES (NULL, 'low')""")
    for target in ("pool:low", "pool:top"):
        with refused("2BP01"):
            db.run("SELECT rights.drop(%s, cascade => true)", [target])
