"""Enums and citext as bound columns: every strategy gives the same rows, and uses their indexes."""

import pytest

from tests.support.any_model import BULK, MODELS, STRATEGIES, A, B, World
from tests.support.measure import force_workers, plan_nodes, workers_launched

ROWS = 3000
ON_BULK = list(range(BULK, BULK + ROWS))

# Neither the labels' order nor their OIDs' is that of the keys. citext is not on the search path.
TYPES = """
    CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext;
    CREATE TYPE label AS ENUM ('c', 'a', 'bulk');
    ALTER TYPE label ADD VALUE 'b' BEFORE 'a';
    CREATE DOMAIN some_label AS label; CREATE DOMAIN some_citext AS ext.citext"""
SHELF_TYPES = ["label", "some_label", "ext.citext", "some_citext"]
PARTITIONS = """PARTITION BY HASH (id);
    CREATE TABLE items_0 PARTITION OF items FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE items_1 (title text, shelf {type}, id bigint NOT NULL);
    ALTER TABLE items ATTACH PARTITION items_1 FOR VALUES WITH (MODULUS 2, REMAINDER 1)"""


def build(db, model, shelf_type, partitions=""):
    """The world of `any_model`, with shelves of that type. citext is spelt in mixed case."""
    db.run(TYPES)
    world = World(db, model)
    db.run(f"""
        CREATE TABLE items (id bigint PRIMARY KEY, shelf {shelf_type}, title text)
        {partitions.format(type=shelf_type)};
        CREATE INDEX items_shelf ON items (shelf)""")
    if model == "levels":
        db.run(f"CREATE TABLE shelves (id {shelf_type} PRIMARY KEY)")
        db.run("SELECT rights.protect('shelves', model => 'levels')")
    world.protect()
    world.add_users("alice", "bob", "admin")
    db.run("SELECT rights.grant('system.root', 'system', 'user:admin')")
    if model == "gated":
        db.run("SELECT rights.grant('base.framework.object.*', 'system', 'authenticated')")
    if model == "levels":
        db.run("INSERT INTO shelves VALUES ('a'), ('b'), ('c'), ('bulk')")
    else:
        world.add_shelves("a", "b", "c", "bulk")
    spelt = (
        "CASE id %% 2 WHEN 0 THEN upper(name) ELSE name END" if "citext" in shelf_type else "name"
    )
    for shelf, keys in {"a": A, "b": B, "c": [7], "bulk": ON_BULK}.items():
        db.run(
            f"INSERT INTO items SELECT id, ({spelt})::{shelf_type}, ''"
            " FROM unnest(%s::int[]) id, CAST(%s AS text) name",
            [keys, shelf],
        )
    db.run("VACUUM ANALYZE items")
    for user, shelf in [("alice", "a"), ("bob", "b"), ("bob", "bulk")]:
        world.grant(user, shelf)
    return world


def indexes_used(session, query):
    names = ("Index Name", "Counted in Index")
    return {node[name] for node in plan_nodes(session, query) for name in names if name in node}


def check_each_strategy(db, user, expected, query="SELECT id FROM items"):
    for strategy in STRATEGIES:
        with db.as_user(user) as s:
            s.run(f"SET LOCAL pg_rights.strategy = {strategy}")
            assert sorted(s.col(query)) == expected, strategy
            assert s.one(f"SELECT count(*) FROM ({query}) q") == len(expected), strategy


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shelf_type", SHELF_TYPES)
def test_each_strategy_agrees_and_the_index_is_used(db, model, shelf_type):
    world = build(db, model, shelf_type)
    assert world.seen("alice") == A
    check_each_strategy(db, "alice", A)
    check_each_strategy(db, "bob", B + ON_BULK)
    with db.as_user("alice") as s:
        assert "items_shelf" in indexes_used(s, "SELECT title FROM items")
    assert db.rows("SELECT * FROM rights.doctor() WHERE severity <> 'info'") == []


@pytest.mark.quick
@pytest.mark.parametrize("shelf_type", SHELF_TYPES)
def test_a_count_reads_only_the_index(db, shelf_type):
    world = build(db, "realms", shelf_type)
    # These pools have no value: one is not a label, and neither is in lower case.
    for pool in ("BULK", "x" * 100 + "X"):
        db.run("SELECT rights.create(%s)", [f"pool:{pool}"])
        world.grant("alice", pool)
        world.grant("bob", pool)
    db.run("SELECT rights.grant('read', 'items:' || id, 'user:bob') FROM unnest('{4,7}'::int[]) id")
    with db.as_user("bob") as s:
        s.run("SET LOCAL pg_rights.strategy = indexes")
        nodes = plan_nodes(s, "SELECT count(*) FROM items")
        assert any(node.get("Counted in Index") == "items_shelf" for node in nodes)
        assert s.one("SELECT count(*) FROM items") == len(B) + ROWS + 1
    check_each_strategy(db, "alice", A)


@pytest.mark.parametrize("shelf_type", ["some_label", "ext.citext"])
def test_partitions_and_parallel_workers(db, shelf_type):
    world = build(db, "realms", shelf_type, PARTITIONS)
    query = "SELECT id FROM items UNION ALL SELECT oid::bigint FROM pg_am WHERE amname = ''"
    check_each_strategy(db, "bob", B + ON_BULK)
    with db.as_user("alice") as s:
        assert len({it for it in indexes_used(s, "SELECT title FROM items") if "shelf" in it}) == 2
    session = world.connect()
    force_workers(session)
    with session.as_user("bob") as s:
        assert workers_launched(s, query) > 0
    check_each_strategy(session, "alice", A, query)
    check_each_strategy(session, "bob", B + ON_BULK, query)


@pytest.mark.parametrize(
    ("index", "is_used"),
    [
        ("(shelf ext.citext_pattern_ops)", True),
        ('(shelf COLLATE "C" DESC)', True),
        ("(shelf COLLATE blind)", False),
        ("(shelf text_ops)", False),
        ("(shelf text_pattern_ops)", False),
    ],
)
def test_an_index_on_citext_is_used_only_if_it_ignores_case(db, index, is_used):
    build(db, "realms", "ext.citext")
    db.run("""CREATE COLLATION blind
              (provider = icu, locale = 'und-u-ks-level1', deterministic = false)""")
    db.run(f"DROP INDEX items_shelf; CREATE INDEX items_shelf ON items {index}")
    check_each_strategy(db, "alice", A)
    with db.as_user("alice") as s:
        assert ("items_shelf" in indexes_used(s, "SELECT title FROM items")) == is_used


@pytest.mark.parametrize("tag_type", SHELF_TYPES)
def test_an_array_of_tags(db, tag_type):
    db.run(TYPES)
    first = "A" if "citext" in tag_type else "a"
    db.run(f"""
        CREATE TABLE items (id int PRIMARY KEY, tags {tag_type}[]);
        CREATE INDEX items_tags ON items USING gin (tags);
        INSERT INTO items
        VALUES (1, '{{{first}}}'), (2, '{{NULL,bulk,b,a}}'), (3, '{{b}}'), (4, '{{}}');
        INSERT INTO items SELECT generate_series(5, {ROWS}), '{{bulk,c}}';
        ANALYZE items;
        SELECT rights.protect('items', tags => 'tags');
        SELECT rights.create(it) FROM unnest('{{user:ann,tag:a,tag:C}}'::text[]) it;
        SELECT rights.grant('read', it, 'user:ann') FROM unnest('{{tag:a,tag:C}}'::text[]) it""")
    check_each_strategy(db, "ann", [1, 2])
    with db.as_user("ann") as s:
        assert "items_tags" in indexes_used(s, "SELECT id FROM items")


def test_keys_and_parents_are_looked_up_in_their_indexes(db):
    db.run(TYPES)
    db.run(f"""
        CREATE TABLE pages (slug some_citext PRIMARY KEY, up ext.citext);
        CREATE INDEX ON pages (up);
        INSERT INTO pages SELECT 'Page' || n, 'PAGE' || nullif(n / 2, 0)
        FROM generate_series(1, {ROWS}) n;
        ANALYZE pages;
        SELECT rights.protect('pages', model => 'levels', parent => 'up');
        SELECT rights.create('user:ann'), rights.grant('editor', 'pages:page1000', 'user:ann')""")
    scans = "SELECT seq_scan FROM pg_stat_xact_user_tables WHERE relname = 'pages'"
    with db.connect().as_user("ann") as s:
        assert s.one("SELECT has_right('read', 'pages:page2001')")
        assert sorted(s.col("SELECT slug::text FROM pages")) == ["Page1000", "Page2000", "Page2001"]
        s.run("INSERT INTO pages VALUES ('New', 'pAGE2000')")
        assert s.one(scans) == 0
