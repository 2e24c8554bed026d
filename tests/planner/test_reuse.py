"""Prepared statements and cached plans answer for the current user and rights at each run."""

import pytest

from tests.support.any_model import A, B, C, world_fixture
from tests.support.harness import refused

pytestmark = pytest.mark.quick

world = world_fixture()

KEPT = """
CREATE FUNCTION inlined() RETURNS SETOF bigint STABLE LANGUAGE sql AS 'SELECT id FROM items';
CREATE FUNCTION atomic() RETURNS SETOF bigint BEGIN ATOMIC SELECT id FROM items; END;
CREATE FUNCTION queried() RETURNS SETOF bigint LANGUAGE plpgsql AS
    'BEGIN RETURN QUERY SELECT id FROM items; END';
CREATE FUNCTION by_reference(id bigint) RETURNS boolean LANGUAGE plpgsql AS
    $$ BEGIN RETURN has_right('read', 'items:' || id); END $$;
CREATE FUNCTION by_row(item items) RETURNS boolean LANGUAGE plpgsql AS
    $$ BEGIN RETURN has_right('read', item); END $$;
CREATE FUNCTION definer() RETURNS SETOF bigint SECURITY DEFINER LANGUAGE plpgsql AS
    $$ BEGIN RETURN QUERY SELECT id FROM items i WHERE has_right('read', i); END $$;
CREATE VIEW invoked WITH (security_invoker) AS SELECT id FROM items;
CREATE VIEW filtered AS SELECT id FROM items i WHERE has_right('read', i);
CREATE VIEW unfiltered AS SELECT id, i AS item FROM items i;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC"""

QUERIES = {
    "table": "SELECT id FROM items",
    "cte": "WITH mine AS MATERIALIZED (SELECT id FROM items) SELECT id FROM mine",
    "inlined": "SELECT * FROM inlined()",
    "atomic": "SELECT * FROM atomic()",
    "queried": "SELECT * FROM queried()",
    "by_reference": "SELECT id FROM unfiltered WHERE by_reference(id)",
    "by_row": "SELECT id FROM unfiltered WHERE by_row(item)",
    "definer": "SELECT * FROM definer()",
    "invoked": "SELECT id FROM invoked",
    "filtered": "SELECT id FROM filtered",
    "constant": "SELECT unnest('{1,2,3}'::int8[]) WHERE has_right('read', 'items:1') UNION ALL"
    " SELECT id FROM items WHERE id > 3",
}


def prepared(world, session):
    """Prepares every query, and returns a check of what all of them now answer."""
    world.db.run(KEPT)
    session.run("SET plan_cache_mode = force_generic_plan")
    for name, query in QUERIES.items():
        session.run(f'PREPARE "{name}" AS {query}')

    def all_answer(expected):
        found = {name: sorted(session.col(f'EXECUTE "{name}"')) for name in QUERIES}
        return found == dict.fromkeys(QUERIES, expected) or pytest.fail(f"{expected}: {found}")

    return all_answer


@pytest.mark.parametrize("begin", ["", "BEGIN"], ids=["many transactions", "one transaction"])
def test_across_users_and_revokes(world, begin):
    s = world.connect()
    all_answer = prepared(world, s)
    s.run(begin)
    for user, expected in [("alice", A), ("bob", B), (None, []), ("admin", A + B + C)] * 2:
        with s.as_user(user):
            assert all_answer(expected)
    with s.as_user("carol", groups=["alice", "bob"]):
        assert all_answer(A + B)
    with s.as_user("carol"):
        assert all_answer([])
    with s.as_user("alice"):
        assert all_answer(A)
        world.revoke("alice", "a")
        assert all_answer([])


def test_across_set_role(world):
    s = world.db.connect()
    all_answer = prepared(world, s)
    s.run("BEGIN")
    for role, expected in [("alice", A), ("bob", B), ("stranger", []), ("alice", A)]:
        s.run(f"SET ROLE {world.db.role(role)}")
        assert all_answer(expected)


def test_across_users_named_for_the_connection(world):
    s = world.connect()
    all_answer = prepared(world, s)
    for user, expected in [("alice", A), ("bob", B), ("", [])]:
        s.run(f"SET pg_rights.username = '{user}'")
        assert all_answer(expected)


def test_a_role_that_stops_being_a_gateway_stops_at_once(world):
    s = world.connect()
    s.run("SET pg_rights.username = 'alice'; PREPARE mine AS SELECT id FROM items ORDER BY id")
    assert s.col("EXECUTE mine") == A
    world.db.run("REVOKE EXECUTE ON FUNCTION rights.act_as FROM app")
    with refused("42501"):
        s.run("EXECUTE mine")


def test_a_loop_that_changes_user_and_rights(world):
    world.db.run(f"""
        CREATE FUNCTION rounds() RETURNS SETOF text LANGUAGE plpgsql AS $$
        DECLARE username text; readable boolean;
        BEGIN
            FOREACH username IN ARRAY '{{alice,bob,alice,admin,alice}}'::text[] LOOP
                PERFORM rights.act_as(username);
                readable := has_right('read', 'items:1');
                RETURN NEXT concat_ws(' ', username, readable, (SELECT count(*) FROM items));
                IF username = 'admin' THEN PERFORM {world.revoking("alice", "a")}; END IF;
            END LOOP;
        END $$""")
    expected = ["alice t 3", "bob f 3", "alice t 3", "admin t 9", "alice f 0"]
    assert world.connect().col("SELECT rounds()") == expected


def test_one_call_with_a_new_user_and_right_in_each_row(world):
    with world.db.as_user("admin") as s:
        held = s.rows("""
            SELECT username, right_name, array_agg(id ORDER BY id)
            FROM items i, unnest('{alice,bob,carol}'::text[]) username,
                 unnest('{read,delete}'::text[]) right_name
            WHERE has_right(username, right_name, i) GROUP BY 1, 2 ORDER BY 1, 2""")
    assert held == [("alice", "read", A), ("bob", "read", B)]


@pytest.mark.parametrize("end", ["COMMIT", "ROLLBACK", "COMMIT AND CHAIN"])
def test_a_named_user_ends_with_its_transaction(world, end):
    s = world.connect()
    s.run("BEGIN; SELECT rights.act_as('alice', groups => '{bob}')")
    assert s.col("SELECT id FROM items ORDER BY id") == A + B
    s.run(end)
    assert s.one("SELECT rights.whoami(), count(*) FROM items") == (None, 0)
    s.run("SET pg_rights.username = 'alice'")
    assert s.col("SELECT id FROM items ORDER BY id") == A


def test_a_named_user_is_undone_with_its_savepoint(world):
    with world.connect().as_user("bob") as s:
        s.run("SAVEPOINT s; SELECT rights.act_as('carol', groups => '{alice}')")
        assert s.col("SELECT id FROM items ORDER BY id") == A
        s.run("ROLLBACK TO s")
        assert s.col("SELECT id FROM items ORDER BY id") == B
