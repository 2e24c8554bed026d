"""A partition is protected like its parent table, whether it was created or attached."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.any_model import MODELS, MODELS_WITH_ROW_ACLS, STRATEGIES, A, B, C, World
from tests.support.harness import refused
from tests.support.harness.cluster import wait_until
from tests.support.measure import plan_nodes

COLUMNS = "id bigint NOT NULL, shelf text NOT NULL, title text, day date DEFAULT '2020-06-01'"

YEAR_2020 = "FROM ('2020-01-01') TO ('2021-01-01')"
YEAR_2030 = "FROM ('2030-01-01') TO ('2031-01-01')"
LATER_ROWS = "VALUES (21, 'a', '', '2030-06-01'), (22, 'b', '', '2030-06-01')"

# The primary key, the method, the bounds of `first`, and an update that takes a row out of it.
SCHEMES = {
    "key": ("id", "RANGE (id)", "FROM (1) TO (10)", "id = 11"),
    "shelf": ("id, shelf", "LIST (shelf)", "IN ('a', 'b', 'c')", "shelf = 'bulk'"),
    "date": ("id, day", "RANGE (day)", YEAR_2020, "day = '2025-01-01'"),
}


def partitioned(db, model, scheme="date"):
    """The world with all its rows in the partition `first`, and an empty default one, `rest`."""
    key, method, first, _ = SCHEMES[scheme]
    return World.create(
        db,
        model,
        table=f"""
            CREATE TABLE items ({COLUMNS}, PRIMARY KEY ({key})) PARTITION BY {method};
            CREATE INDEX ON items (shelf);
            CREATE TABLE first PARTITION OF items FOR VALUES {first};
            CREATE TABLE rest PARTITION OF items DEFAULT""",
    )


def read(world, user, table):
    with world.db.as_user(user) as s:
        return s.col(f"SELECT id FROM {table} ORDER BY id")


each_model = pytest.mark.parametrize("model", MODELS)
each_row_model = pytest.mark.parametrize("model", MODELS_WITH_ROW_ACLS)
each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


@each_model
@each_scheme
def test_a_partition_is_read_and_written_as_its_parent_is(db, model, scheme):
    world = partitioned(db, model, scheme)
    for strategy in STRATEGIES:
        db.run(f"SET pg_rights.strategy = {strategy}")
        assert world.seen("alice") == read(world, "alice", "first") == A
    assert db.col("SELECT id FROM first f WHERE has_right('bob', 'read', f) ORDER BY id") == B
    db.run("DELETE FROM items WHERE id = 9; GRANT TRUNCATE ON first TO app")
    with db.as_user("alice") as s:
        assert s.run("UPDATE first SET title = ''") == s.run("DELETE FROM first") == 0
    for statement in ("INSERT INTO first VALUES (9, 'a')", "TRUNCATE first"):
        with refused("42501"), db.as_user("alice") as s:
            s.run(statement)
    world.change(world.granting("alice", "a", everything=True))
    with db.as_user("alice") as s:
        assert s.one("INSERT INTO first VALUES (9, 'a') RETURNING id") == 9


@each_model
@pytest.mark.parametrize(
    "add",
    [
        "CREATE TABLE later PARTITION OF items FOR VALUES {bounds}; INSERT INTO later {rows}",
        """CREATE TABLE later (scrap int, day date, title text, shelf text NOT NULL,
                               id bigint NOT NULL);
           ALTER TABLE later DROP scrap, ALTER day SET NOT NULL;
           INSERT INTO later (id, shelf, title, day) {rows};
           ALTER TABLE items ATTACH PARTITION later FOR VALUES {bounds}""",
        """CREATE TABLE middle (LIKE items) PARTITION BY HASH (id);
           CREATE TABLE later PARTITION OF middle FOR VALUES WITH (MODULUS 1, REMAINDER 0);
           INSERT INTO later {rows};
           ALTER TABLE items ATTACH PARTITION middle FOR VALUES {bounds}""",
    ],
    ids=["created", "attached with other column numbers", "attached with its own partitions"],
)
def test_a_later_partition_is_protected_at_once(db, model, add):
    world = partitioned(db, model)
    assert world.seen("alice") == A
    db.run(add.format(bounds=YEAR_2030, rows=LATER_ROWS))
    assert world.seen("alice") == [*A, 21]
    assert read(world, "alice", "later") == [21]
    with refused("42501"), db.as_user("alice") as s:
        s.run("INSERT INTO later (id, shelf, day) VALUES (23, 'a', '2030-06-01')")


@each_model
def test_a_partition_that_an_ordinary_owner_adds_is_protected(db, model):
    world = partitioned(db, model)
    db.role("keeper")
    db.run("GRANT CREATE ON SCHEMA public TO keeper; ALTER TABLE items OWNER TO keeper")
    db.run("ALTER TABLE rest OWNER TO keeper")
    keeper = db.connect("keeper")
    keeper.run(f"CREATE TABLE later PARTITION OF items FOR VALUES {YEAR_2030}")
    keeper.run("GRANT SELECT ON later TO app")
    db.run(f"INSERT INTO items {LATER_ROWS}")
    assert read(world, "alice", "later") == [21]
    assert keeper.col("SELECT id FROM later") == []


@each_row_model
@each_scheme
def test_a_row_keeps_its_acl_from_one_partition_to_another(db, model, scheme):
    world = partitioned(db, model, scheme)
    world.change(world.granting_row("carol", 1))
    with db.as_user("admin") as s:
        key = s.one(f"UPDATE items SET {SCHEMES[scheme][3]} WHERE id = 1 RETURNING id")
    assert world.seen("carol") == read(world, "carol", "rest") == [key]


@each_model
def test_a_move_between_partitions_needs_what_the_update_needs(db, model):
    world = partitioned(db, model, "date")
    names = {"realms": "write", "levels": "editor", "gated": "update"}[model]
    world.change(f"rights.grant('{names}', '{world.shelf('a')}', 'group:alice')")
    world.grant("alice", "b")
    with db.as_user("alice") as s:
        assert s.run("UPDATE items SET day = '2025-01-01' WHERE id = 1") == 1
    with refused("42501"), db.as_user("alice") as s:
        s.run("UPDATE items SET day = '2025-01-01', shelf = 'b' WHERE id = 2")
    # Moving the row to another partition must not count as creating it.
    world.revoke("alice", "a")
    assert world.seen("alice") == B


@each_model
def test_a_key_is_unique_across_partitions(db, model):
    world = partitioned(db, model)
    for statement in (
        "INSERT INTO items VALUES (4, 'a', '', '2025-01-01')",
        "INSERT INTO rest VALUES (4, 'a', '', '2025-01-01')",
        "INSERT INTO items VALUES (10, 'a', '', '2025-01-01'), (10, 'b', '', '2020-06-01')",
        "UPDATE items SET id = 4, day = '2025-01-01' WHERE id = 1",
        f"""CREATE TABLE later (LIKE items); INSERT INTO later VALUES (4, 'a', '', '2030-06-01');
            ALTER TABLE items ATTACH PARTITION later FOR VALUES {YEAR_2030}""",
    ):
        with refused("23505"):
            db.run(statement)
    assert world.seen("admin") == A + B + C


@each_row_model
@pytest.mark.parametrize(
    "remove",
    ["TRUNCATE rest", "DROP TABLE rest", "ALTER TABLE items DETACH PARTITION rest"],
    ids=["truncate", "drop", "detach"],
)
def test_the_entries_of_a_partitions_rows_go_with_them(db, model, remove):
    world = partitioned(db, model)
    db.run("UPDATE items SET day = '2025-01-01' WHERE id = 7")
    for key in (7, 8):
        world.change(world.granting_row("carol", key))
    db.run(remove)
    db.run("INSERT INTO items VALUES (7, 'c')")
    assert world.seen("carol") == [8]


@each_model
def test_a_check_that_waits_for_a_partition_to_go_reads_the_rest(db, model):
    world = partitioned(db, model)
    asker, dropper = db.connect(), db.connect()
    ask = "SELECT has_right('alice', 'read', 'items:1'), has_right('alice', 'read', 'items:99')"
    assert asker.one(ask) == (True, False)
    dropper.run("BEGIN; DROP TABLE rest")
    blocked = f"SELECT pg_blocking_pids({asker.conn.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(asker.one, ask)
        wait_until(lambda: db.one(blocked), "the check")
        dropper.run("COMMIT")
    assert answer.result() == (True, False)
    assert world.seen("alice") == A


@each_model
def test_a_detached_partition_does_not_open(db, model):
    world = partitioned(db, model)
    db.run("ALTER TABLE items DETACH PARTITION first")
    with refused("42704"):
        read(world, "carol", "first")
    db.run(f"ALTER TABLE items ATTACH PARTITION first FOR VALUES {YEAR_2020}")
    assert world.seen("alice") == read(world, "alice", "first") == A


@each_model
def test_unprotect_frees_the_partitions_too(db, model):
    world = partitioned(db, model)
    db.run("SELECT rights.unprotect('items')")
    assert read(world, "carol", "first") == read(world, "carol", "items") == A + B + C


@each_model
def test_partitions_are_still_pruned(db, model):
    partitioned(db, model)
    with db.as_user("alice") as s:
        nodes = plan_nodes(s, "SELECT id FROM items WHERE day = '2020-06-01'")
    assert {node["Relation Name"] for node in nodes if "Relation Name" in node} == {"first"}


@each_row_model
@pytest.mark.parametrize("key", ["id + 1", "15 - id"], ids=["shift", "swap"])
def test_a_key_that_another_row_still_has_is_refused_as_an_index_refuses_it(db, model, key):
    world = partitioned(db, model)
    db.run("DELETE FROM items WHERE id = 9; UPDATE items SET day = '2025-01-01' WHERE id = 8")
    world.change(world.granting_row("carol", 7))
    with refused("23505"):
        db.run(f"UPDATE items SET id = {key} WHERE id IN (7, 8)")
    assert world.seen("carol") == [7]
