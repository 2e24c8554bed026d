"""A user who is new to a connection costs what their own entries do, and gets the right answers."""

import pytest

from tests.support.harness import refused

INDEXES = ["_entry_by_who", "_entry_by_target", "_link_by_member", "_node_by_ref"]


@pytest.fixture
def tasks(db):
    """Ten tasks in each of 400 pools. The team reads pool 2."""
    db.run("""
        CREATE TABLE tasks (id int PRIMARY KEY, pool int, tags text[]);
        INSERT INTO tasks SELECT i, i / 10, CASE i WHEN 11 THEN '{draft}'::text[] END
        FROM generate_series(0, 3999) i;
        CREATE TABLE notes (id int PRIMARY KEY, task int REFERENCES tasks);
        INSERT INTO notes SELECT id, id FROM tasks;
        SELECT rights.protect('tasks', pool => 'pool', tags => 'tags');
        SELECT rights.protect_child('notes');
        SELECT count(rights.create('pool:' || i)) FROM generate_series(0, 399) i;
        SELECT rights.create(it) FROM unnest('{user:ann,user:bob,group:team,tag:draft}'::text[]) it;
        SELECT rights.link('group:team', 'user:ann'), rights.link('group:team', 'user:bob');
        SELECT rights.grant('read', 'pool:2', 'group:team');
        ANALYZE tasks, notes""")
    return db


def scans(session):
    count = "SELECT pg_stat_get_xact_numscans(('rights.' || %s)::regclass)"
    return {index: session.one(count, [index]) for index in INDEXES}


def request(db, query):
    """Ann's rows, and the scans that her request takes on a connection that has served Bob."""
    session = db.connect()
    with session.as_user("bob") as s:
        s.rows(query)
    with session.as_user("bob") as s:
        before = scans(s)
        s.run("SELECT rights.act_as('ann')")
        rows = s.col(query)
        return rows, {it: n - before[it] for it, n in scans(s).items() if n > before[it]}


@pytest.mark.parametrize("table", ["tasks", "notes"])
def test_a_row_that_is_shared_with_the_user_takes_one_scan(tasks, table):
    tasks.run("SELECT rights.grant('read', 'pool:1', 'user:ann')")
    assert request(tasks, f"SELECT id FROM {table} WHERE id = 10") == ([10], {"_entry_by_who": 1})


def test_a_row_that_is_shared_with_a_group_takes_two(tasks):
    expected = ([20], {"_entry_by_who": 1, "_link_by_member": 1})
    assert request(tasks, "SELECT id FROM tasks WHERE id = 20") == expected


@pytest.mark.parametrize("table", ["tasks", "notes"])
def test_rows_of_the_user_and_of_a_group_in_one_statement(tasks, table):
    tasks.run("SELECT rights.grant('read', 'pool:1', 'user:ann')")
    rows, _ = request(tasks, f"SELECT id FROM {table} WHERE id IN (10, 12, 20, 30) ORDER BY 1")
    assert rows == [10, 12, 20]


def test_one_row_of_a_pool_does_not_open_those_that_a_tag_filter_closes(tasks):
    tasks.run(
        """SELECT rights.grant('read', 'pool:1', 'user:ann', tagfilter => '{"not": ["draft"]}')"""
    )
    assert request(tasks, "SELECT id FROM tasks WHERE id IN (10, 11, 12) ORDER BY 1")[0] == [10, 12]


@pytest.mark.parametrize(
    ("grant", "expected"),
    [
        ("'pool:1', 'user:ann'", [10, 11, 12]),
        ("'pool:1', 'group:team'", [10, 11, 12]),
        ("""'pool:1', 'user:ann', tagfilter => '{"not": ["draft"]}'""", [10, 12, 13]),
        ("""'pool:1', 'user:ann', tagfilter => '{"all": ["draft"]}'""", [11]),
        ("'tasks:12', 'user:ann'", [12]),
        ("'pool:1', 'user:bob'", []),
    ],
)
def test_a_page_of_one_pool_has_just_the_rows_that_the_user_sees(tasks, grant, expected):
    tasks.run(f"CREATE INDEX ON tasks (pool, id); SELECT rights.grant('read', {grant})")
    assert request(tasks, "SELECT id FROM tasks WHERE pool = 1 ORDER BY id LIMIT 3")[0] == expected


def test_a_page_of_a_pool_that_is_shared_with_the_user_takes_one_scan(tasks):
    tasks.run("CREATE INDEX ON tasks (pool, id); SELECT rights.grant('read', 'pool:1', 'user:ann')")
    _, scans = request(tasks, "SELECT id FROM tasks WHERE pool = 1 ORDER BY id LIMIT 3")
    assert scans == {"_entry_by_who": 1}


@pytest.mark.parametrize("isolation", ["read committed", "serializable"])
@pytest.mark.parametrize("count", [12, 13, 14, 300])
def test_any_number_of_entries_gives_just_those_rows(tasks, count, isolation):
    """Half of the entries have been changed since, so that the index also lists dead rows."""
    tasks.run(f"""
        SELECT count(rights.grant('read', it, 'user:ann'))
        FROM generate_series(1, {count + 1}) i,
             unnest(ARRAY['pool:' || i + 9, 'tasks:' || i + 3500]) it;
        SELECT count(rights.grant('write', 'pool:' || i + 9, 'user:ann'))
        FROM generate_series(1, {count}, 2) i;
        SELECT rights.revoke('all', 'pool:10', 'user:ann');
        SELECT rights.revoke('all', 'tasks:3501', 'user:ann')""")
    session = tasks.connect()
    session.run(f"SET default_transaction_isolation = '{isolation}'; SET pg_rights.strategy = walk")
    with session.as_user("ann") as s:
        seen = s.col("SELECT id FROM tasks ORDER BY 1")
    assert seen == [*range(20, 30), *range(110, 110 + 10 * count), *range(3502, 3502 + count)]


@pytest.mark.parametrize(
    ("give", "take"),
    [
        (
            "GRANT EXECUTE ON FUNCTION rights.act_as TO web",
            "REVOKE EXECUTE ON FUNCTION rights.act_as FROM web",
        ),
        ("GRANT app TO web", "REVOKE app FROM web"),
        ("ALTER ROLE web SUPERUSER", "ALTER ROLE web NOSUPERUSER"),
    ],
)
def test_a_role_stops_being_a_gateway_at_once(tasks, give, take):
    tasks.role("web")
    tasks.run(give)
    session = tasks.connect("web")
    session.run("SET pg_rights.username = 'ann'")
    assert session.one("SELECT rights.whoami()") == "ann"
    tasks.run(take)
    with refused("42501"):
        session.one("SELECT rights.whoami()")
