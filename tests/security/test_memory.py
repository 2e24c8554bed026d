"""A connection's memory stops growing, however many checks it runs."""

import pytest

from tests.support.any_model import BULK, A, world_fixture
from tests.support.harness import refused
from tests.support.measure import memory_of

world = world_fixture(bulk=100)

USERS = 2000
MEGABYTE = 1 << 20
# The growth that is tolerated. Leaking eight bytes in each of a million checks exceeds it.
SLACK = 4 * MEGABYTE
# What is held even with the cache off: the catalogue, the bindings and the running statement.
UNCACHED = MEGABYTE // 8


def crowd(world, size):
    world.add_users(*(f"u{n}" for n in range(size)))
    world.db.run(
        "SELECT rights.link('group:alice', 'user:u' || n) FROM generate_series(0, %s, 2) n",
        [size - 1],
    )


def growth(session, ask, rounds):
    """How much the backend grows in one transaction, after a first round that warms it."""
    session.run("SET jit = off; BEGIN; SELECT rights.act_as('admin')")
    ask()
    warm = memory_of(session, "RssAnon")
    for _ in range(rounds - 1):
        ask()
    return memory_of(session, "RssAnon") - warm


def test_a_million_checks_for_many_users_in_one_transaction(world):
    crowd(world, USERS)
    s = world.connect()
    query = f"""
        SELECT count(*) FILTER (WHERE has_right('u' || n, 'read', i))
             + count(*) FILTER (WHERE has_right('u' || n, 'read', 'items:' || id)), 2 * count(*)
        FROM generate_series(0, {USERS - 1}) n, items i WHERE id < {BULK + 41}"""

    def ask():
        assert s.one(query) == (USERS * len(A), 200_000)

    assert growth(s, ask, rounds=5) < SLACK


def test_one_long_statement_does_not_pile_up_its_checks(world):
    s = world.connect()
    s.run("SET jit = off; SET pg_rights.username = 'admin'")
    query = """
        SELECT count(*) FROM (SELECT generate_series(1, %s::int) n) series
        WHERE has_right((ARRAY['alice', 'bob'])[n %% 2 + 1], 'read', 'items:' || n %% 4 + 1)"""
    assert s.one(query, [1000]) == 750
    peak = memory_of(s, "VmHWM")
    assert s.one(query, [200_000]) == 150_000
    assert memory_of(s, "VmHWM") - peak < SLACK


def test_many_statements_and_errors_in_one_transaction(world):
    s = world.connect()
    loop = """
        DO $$ BEGIN FOR n IN 1..1500 LOOP
            PERFORM rights.act_as((ARRAY['alice', 'bob'])[n % 2 + 1]);
            ASSERT (SELECT count(*) FROM items) = 3;
            BEGIN
                PERFORM has_right('raed', 'items:1');
            EXCEPTION WHEN undefined_object THEN NULL;
            END;
        END LOOP; END $$"""
    assert growth(s, lambda: s.run(loop), rounds=5) < SLACK


@pytest.mark.parametrize("cap", [0, MEGABYTE // 4])
def test_the_cache_stays_within_its_cap(world, cap):
    crowd(world, USERS)
    s = world.connect()
    s.run(f"SET pg_rights.cache_size = '{cap // 1024}kB'; SET pg_rights.strategy = sets")
    within_cap = f"""
        DO $$ BEGIN FOR n IN 0..{USERS - 1} LOOP
            PERFORM rights.act_as('u' || n);
            ASSERT (SELECT count(*) FROM items) = 3 * (1 - n % 2);
            ASSERT rights.cache_bytes() <= {cap + UNCACHED}, rights.cache_bytes();
        END LOOP; END $$"""
    s.run(within_cap)
    # Without the cap the same loop must fail, or the run above would prove nothing.
    s.run("RESET pg_rights.cache_size")
    with refused("P0004"):
        s.run(within_cap)
