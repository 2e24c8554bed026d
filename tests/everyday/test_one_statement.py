"""A parent and its child in one statement, parent first, go as they do in two."""

import pytest

from tests.support.harness import refused

USERS = "SELECT count(rights.create('user:' || u)) FROM unnest('{ann,ben,cy}'::text[]) u"
NODES = "id int, parent int, visibility text, part int DEFAULT 0"
PARTITIONED = f"""
    CREATE TABLE nodes ({NODES}) PARTITION BY LIST (part);
    CREATE TABLE first PARTITION OF nodes FOR VALUES IN (0);
    CREATE TABLE rest (part int, visibility text, parent int, id int);
    ALTER TABLE nodes ATTACH PARTITION rest DEFAULT;
    CREATE INDEX ON nodes (id)"""
STRATEGIES = ["auto", "walk", "sets"]


def make_nodes(db, table=f"CREATE TABLE nodes ({NODES}, PRIMARY KEY (id))"):
    """Everybody may make top rows. Row 100 is Ben's."""
    db.run(f"""
        {USERS}; {table}; CREATE INDEX ON nodes (parent);
        SELECT rights.protect('nodes', model => 'levels', key => 'id', parent => 'parent',
                              visibility => 'visibility');
        SELECT rights.grant('create', 'objecttype:nodes', 'authenticated')""")
    with db.as_user("ben") as s:
        s.run("INSERT INTO nodes VALUES (100)")
    return db


@pytest.fixture
def nodes(db):
    return make_nodes(db)


@pytest.fixture
def orders(db):
    """`lines` are rows under an order, `notes` its children, and `marks` theirs."""
    db.run(f"""
        {USERS};
        CREATE TABLE orders (id int PRIMARY KEY, owner text, parent int);
        CREATE TABLE lines (id int PRIMARY KEY, order_id int REFERENCES orders);
        CREATE TABLE notes (id int PRIMARY KEY, order_id int REFERENCES orders);
        CREATE TABLE marks (note_id int REFERENCES notes);
        SELECT rights.protect('orders', owner => 'owner', parent => 'parent');
        SELECT rights.protect_child('notes');
        SELECT rights.protect_child('marks');
        ALTER TABLE lines ADD owner text;
        SELECT rights.protect('lines', owner => 'owner', parent => 'order_id',
                              parent_table => 'orders');
        SELECT rights.grant('create', 'objecttype:' || t, 'authenticated')
        FROM unnest('{{orders,lines}}'::text[]) t;
        INSERT INTO orders VALUES (100, 'ben')""")
    return db


def entries(db):
    return db.col("""SELECT target || ' ' || who FROM rights.entries
                     WHERE target ^@ 'nodes:' AND target <> 'nodes:100' ORDER BY 1""")


@pytest.mark.quick
@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("table", ["lines", "notes"])
def test_an_order_and_its_lines(orders, table, strategy):
    orders.run(f"SET pg_rights.strategy = {strategy}")
    with orders.as_user("ann") as s:
        assert s.rows(f"""
            WITH o AS (INSERT INTO orders VALUES (1), (2) RETURNING id)
            INSERT INTO {table} SELECT id + 10, id FROM o
            RETURNING id, has_right('write', {table}), has_right('write', 'orders:' || order_id),
                      has_right('read', 'orders:100')""") == [
            (11, True, True, False),
            (12, True, True, False),
        ]
    with orders.as_user("ben") as s:
        assert s.col(f"SELECT id FROM {table}") == []


def test_three_generations_of_which_the_last_has_no_key(orders):
    with orders.as_user("ann") as s:
        assert s.col("""
            WITH o AS (INSERT INTO orders VALUES (1) RETURNING id),
                 n AS (INSERT INTO notes SELECT 5, id FROM o RETURNING id)
            INSERT INTO marks SELECT id FROM n RETURNING note_id""") == [5]


def test_rows_of_one_realms_table(orders):
    with orders.as_user("ann") as s:
        s.run("INSERT INTO orders (id, parent) VALUES (1, NULL), (2, 1), (3, 2)")
    with refused("42501"), orders.as_user("ann") as s:
        s.run("INSERT INTO orders (id, parent) VALUES (5, 4), (4, NULL)")


def test_a_parent_that_gives_too_little_is_refused_as_in_two_statements(orders):
    orders.run("SELECT rights.protect_child('notes', to_insert => 'link')")
    with refused("42501"), orders.as_user("ann") as s:
        s.run("""WITH o AS (INSERT INTO orders VALUES (1) RETURNING id)
                 INSERT INTO notes SELECT 1, id FROM o""")


@pytest.mark.quick
@pytest.mark.parametrize("isolation", ["read committed", "repeatable read", "serializable"])
@pytest.mark.parametrize(
    "statement",
    [
        "INSERT INTO nodes VALUES (1, NULL), (2, 1), (3, 2) RETURNING id",
        """WITH top AS (INSERT INTO nodes VALUES (1) RETURNING id)
           INSERT INTO nodes SELECT n, id FROM top, generate_series(2, 3) n""",
        """MERGE INTO nodes USING generate_series(1, 3) n ON false
           WHEN NOT MATCHED THEN INSERT VALUES (n, nullif(n - 1, 0))""",
        "INSERT INTO nodes VALUES (1, NULL), (2, 1), (3, 2) ON CONFLICT DO NOTHING",
        """INSERT INTO nodes VALUES (1, NULL), (2, 1), (3, 2)
           ON CONFLICT (id) DO UPDATE SET part = 1""",
    ],
    ids=["values", "cte", "merge", "do nothing", "do update"],
)
def test_a_tree_of_levels(nodes, statement, isolation):
    nodes.run(f"SET default_transaction_isolation = '{isolation}'")
    with nodes.as_user("ann") as s:
        s.run(statement)
    assert entries(nodes) == [f"nodes:{n} user:ann" for n in (1, 2, 3)]


def test_a_tree_across_partitions(db):
    make_nodes(db, PARTITIONED)
    with db.as_user("ann") as s:
        s.run("INSERT INTO nodes (id, parent, part) VALUES (1, NULL, 0), (2, 1, 1), (3, 2, 0)")
    assert entries(db) == [f"nodes:{n} user:ann" for n in (1, 2, 3)]


def test_a_row_that_changes_its_partition_gets_no_new_owner(db):
    make_nodes(db, PARTITIONED)
    db.run("SELECT rights.grant('editor', 'nodes:100', 'user:ann')")
    with db.as_user("ann") as s:
        s.run("""MERGE INTO nodes USING (VALUES (100), (1)) v (n) ON id = n
                 WHEN MATCHED THEN UPDATE SET part = 1 WHEN NOT MATCHED THEN INSERT VALUES (n)""")
        assert not s.one("SELECT has_right('owner', 'nodes:100')")
        assert s.one("SELECT has_right('owner', 'nodes:1')")


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_returning_answers_as_the_next_statement_does(nodes, strategy):
    nodes.run(f"SET pg_rights.strategy = {strategy}")
    nodes.run("SELECT rights.grant('expander', 'nodes:100', 'user:ann')")
    questions = """
        id, visibility, has_right('owner', nodes), has_right('owner', 'nodes:' || id),
        has_right('ben', 'editor', nodes), has_right('cy', 'viewer', nodes),
        rights.effective(nodes), rights.allows('{"owner": {}}', 'nodes:' || id),
        ARRAY(SELECT rights.who_can('editor', nodes)),
        ARRAY(SELECT rights.who_can('editor', 'nodes:' || id)),
        ARRAY(SELECT reason FROM rights.explain('owner', 'nodes:' || id)),
        (SELECT count(*) FROM rights.access('nodes:' || id))"""
    with nodes.as_user("ann") as s:
        returned = s.rows(f"""
            INSERT INTO nodes VALUES (1, 100, 'private'), (2, 1, 'public'), (3, NULL, 'public')
            RETURNING {questions}""")
        assert returned == s.rows(f"SELECT {questions} FROM nodes WHERE id < 100 ORDER BY id")
    assert returned[1][:6] == (2, "private", True, True, True, False)


def test_a_new_row_is_shared_by_the_statement_that_inserts_it(nodes):
    with nodes.as_user("ann") as s:
        s.run("""WITH n AS (INSERT INTO nodes VALUES (1) RETURNING id)
                 SELECT rights.grant('viewer', 'nodes:' || id, 'user:cy') FROM n""")
    assert entries(nodes) == ["nodes:1 user:ann", "nodes:1 user:cy"]


def test_default_parents_and_propagation_count_at_once(nodes):
    nodes.run("""
        SELECT rights.configure('objecttype:nodes', '{"default_parents": ["nodes:100"]}'),
               rights.configure('system', '{"forced_propagation": false}'),
               rights.grant('viewer', 'nodes:100', 'user:cy')""")
    questions = "id, has_right('cy', 'viewer', nodes), has_right('ben', 'viewer', nodes)"
    with nodes.as_user("ann") as s:
        returned = s.rows(f"INSERT INTO nodes VALUES (1, NULL), (2, 1) RETURNING {questions}")
        assert returned == s.rows(f"SELECT {questions} FROM nodes ORDER BY id")
    assert [row[1] for row in returned] == [True, True]


def test_a_row_moves_under_a_parent_of_the_same_statement(nodes):
    with nodes.as_user("ben") as s:
        s.run("""WITH top AS (INSERT INTO nodes VALUES (1) RETURNING id)
                 UPDATE nodes SET parent = top.id FROM top WHERE nodes.id = 100""")
    assert nodes.one("SELECT parent FROM nodes WHERE id = 100") == 1


@pytest.mark.parametrize(
    "statement",
    [
        """WITH top AS (INSERT INTO nodes VALUES (1, NULL, 'private') RETURNING id)
           UPDATE nodes SET parent = top.id FROM top WHERE nodes.id = 100""",
        """INSERT INTO nodes VALUES (1, NULL, 'private'), (100, 1, 'public')
           ON CONFLICT (id) DO UPDATE SET parent = excluded.parent""",
    ],
    ids=["update", "upsert"],
)
def test_such_a_row_is_returned_with_that_parents_visibility(nodes, statement):
    nodes.run("UPDATE nodes SET visibility = 'public'")
    with nodes.as_user("ben") as s:
        assert s.rows(f"{statement} RETURNING nodes.id, visibility")[-1] == (100, "private")


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_such_a_row_is_returned_with_the_rights_that_it_has_there(orders, strategy):
    orders.run(f"SET pg_rights.strategy = {strategy}; INSERT INTO notes VALUES (5, 100)")
    orders.run("SELECT rights.grant('read', 'orders:100', 'user:cy')")
    questions = "has_right('write', notes), has_right('cy', 'read', notes), rights.effective(notes)"
    with orders.as_user("ben") as s:
        returned = s.one(f"""WITH o AS (INSERT INTO orders VALUES (1) RETURNING id)
                             UPDATE notes SET order_id = o.id FROM o RETURNING {questions}""")
        assert returned == s.one(f"SELECT {questions} FROM notes")
    assert returned[:2] == (True, False)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_check_that_began_with_old_rows_knows_the_new_ones(orders, strategy):
    orders.run(f"SET pg_rights.strategy = {strategy}; INSERT INTO notes VALUES (5, 100)")
    orders.run("SELECT rights.grant('read', 'orders:100', 'user:ann')")
    with orders.as_user("ann") as s:
        assert s.rows("""
            WITH o AS (INSERT INTO orders VALUES (1) RETURNING id),
                 n AS (INSERT INTO notes SELECT 6, id FROM o RETURNING notes)
            SELECT (note).id, has_right('write', note)
            FROM (SELECT notes FROM notes UNION ALL TABLE n) both_kinds (note)""") == [
            (5, False),
            (6, True),
        ]


def test_an_upsert_that_meets_its_own_row_gets_postgresqls_error(nodes):
    with refused("21000"), nodes.as_user("ann") as s:
        s.run("""INSERT INTO nodes VALUES (1, NULL), (1, 100)
                 ON CONFLICT (id) DO UPDATE SET part = 1""")


def test_a_row_made_in_a_collection_takes_children(orders):
    orders.run("""
        SELECT rights.create('collection:inbox', owner => 'user:ben');
        SELECT rights.configure('collection:inbox', '{"create_object": {"objecttype": "orders"}}');
        SELECT rights.grant('create_in_collection, write', 'collection:inbox', 'user:ann')""")
    with orders.as_user("ann") as s:
        s.run("SELECT rights.create_in('collection:inbox')")
        assert s.rows("""
            WITH o AS (INSERT INTO orders VALUES (1) RETURNING id, owner)
            INSERT INTO notes SELECT 1, id FROM o RETURNING id, (SELECT owner FROM o)""") == [
            (1, "ben")
        ]


@pytest.mark.parametrize("checked", [False, True])
def test_rows_that_are_their_own_pools(db, checked):
    db.run(f"""
        {USERS};
        CREATE TABLE projects (id int PRIMARY KEY, parent int REFERENCES projects);
        CREATE TABLE tasks (id int PRIMARY KEY, project int REFERENCES projects);
        INSERT INTO projects VALUES (1), (9);
        SELECT rights.follow_pools('projects', 'id', parent => 'parent', checked => {checked});
        SELECT rights.protect('projects', pool => 'id'), rights.protect('tasks', pool => 'project');
        SELECT rights.grant('create, read, bag_create', 'pool:1', 'user:ann')""")
    with db.as_user("ann") as s:
        assert s.col("""
            WITH p AS (INSERT INTO projects VALUES (2, 1), (3, 2) RETURNING id)
            INSERT INTO tasks SELECT id, id FROM p RETURNING id""") == [2, 3]
    with refused("42501"), db.as_user("ann") as s:
        s.run("""WITH p AS (INSERT INTO projects VALUES (9, 1) ON CONFLICT DO NOTHING RETURNING id)
                 INSERT INTO tasks SELECT 9, 9 FROM (SELECT count(*) FROM p) done""")


@pytest.mark.quick
@pytest.mark.parametrize("conflict", ["DO NOTHING", "(id) DO UPDATE SET part = 1 WHERE false"])
def test_a_row_that_is_only_proposed_gives_nothing(nodes, conflict):
    with refused("42501"), nodes.as_user("ann") as s:
        s.run(f"INSERT INTO nodes VALUES (100, NULL), (1, 100) ON CONFLICT {conflict}")
    nodes.run("SELECT rights.grant('editor', 'nodes:100', 'user:ann')")
    with nodes.as_user("ann") as s:
        assert s.col(f"""INSERT INTO nodes VALUES (100), (1) ON CONFLICT {conflict}
                         RETURNING has_right('owner', 'nodes:100')""") == [False]


def test_a_row_that_is_rolled_back_gives_nothing(nodes):
    nodes.run("""
        CREATE FUNCTION try() RETURNS int LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO nodes VALUES (7), (100);
        EXCEPTION WHEN unique_violation THEN RETURN 0; END $$""")
    for parent in (7, 100):
        with refused("42501"), nodes.as_user("ann") as s:
            s.run(f"INSERT INTO nodes VALUES (1, {parent} + try())")
    with nodes.as_user("ann") as s:
        s.run("SELECT try()")
    assert entries(nodes) == []


def test_a_row_that_a_trigger_skips_gives_nothing(nodes):
    nodes.run("""
        CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER skip BEFORE INSERT ON nodes FOR EACH ROW WHEN (NEW.id = 100)
        EXECUTE FUNCTION skip()""")
    with refused("42501"), nodes.as_user("ann") as s:
        s.run("INSERT INTO nodes VALUES (100, NULL), (1, 100)")


@pytest.mark.parametrize(
    "call", ["rights._add_now(t.tableoid, t.ctid)", "rights._follow_now(t.tableoid, t.ctid, 'a')"]
)
@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE nodes t SET part = 1 RETURNING {}",
        "SELECT {} FROM nodes t JOIN generate_series(1, 100) n ON n = id",
    ],
)
def test_only_a_trigger_can_say_that_a_row_is_new(nodes, call, statement):
    nodes.run("SELECT rights.grant('editor', 'nodes:100', 'user:ann')")
    with refused("55000"), nodes.as_user("ann") as s:
        s.run(statement.format(call))


def test_a_key_that_the_statement_frees_keeps_its_new_entry(nodes):
    nodes.run("""
        INSERT INTO nodes VALUES (5, 100), (6, 100);
        SELECT rights.grant('owner', 'nodes:100', 'user:ann')""")
    with nodes.as_user("ann") as s:
        s.run("""WITH gone AS (DELETE FROM nodes WHERE id = 5 RETURNING id)
                 INSERT INTO nodes SELECT id FROM gone""")
        s.run("""WITH moved AS (UPDATE nodes SET id = 60 WHERE id = 6 RETURNING 6 AS id)
                 INSERT INTO nodes SELECT id FROM moved""")
    assert entries(nodes) == ["nodes:5 user:ann", "nodes:6 user:ann"]


def test_the_creator_gets_the_entry_without_the_trigger_for_it(nodes):
    nodes.run("ALTER TABLE nodes DISABLE TRIGGER pg_rights_added")
    with nodes.as_user("ann") as s:
        s.run("INSERT INTO nodes VALUES (1)")
    assert entries(nodes) == ["nodes:1 user:ann"]
    assert "trigger_disabled" in str(nodes.rows("SELECT * FROM rights.doctor()"))


def test_a_cursor_does_not_see_the_work_of_a_later_statement(nodes):
    with nodes.as_user("ann") as s:
        s.run("""DECLARE asks CURSOR FOR
                 SELECT has_right('owner', 'nodes:' || n) FROM generate_series(1, 1) n""")
        s.run("INSERT INTO nodes VALUES (1)")
        assert s.col("FETCH asks") == [False]
