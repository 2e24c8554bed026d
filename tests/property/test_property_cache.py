"""A connection with a filled cache notices each random change, its own or another's."""

from random import Random

import pytest

from tests.support.reference import cells, snapshot
from tests.support.reference.agreement import Comparison, mode
from tests.support.reference.evaluator import Evaluator, username
from tests.support.reference.everyday_changes import in_turn
from tests.support.reference.extras import EXTRAS
from tests.support.reference.features import COLUMNS, FEATURES
from tests.support.reference.generator import MODELS, generate, seeds
from tests.support.reference.loader import load
from tests.support.reference.random_changes import mostly_followed, mostly_writes, random_change
from tests.support.reference.verdict import DONE, SUPERUSER, Verdict

CHANGES = 20
STRATEGIES = ["auto", "walk", "sets", "indexes"]
WORLDS = [(model, seed) for model in ("realms", "levels", "gated") for seed in seeds(2)]


def change_at_random(session, world, random, make):
    """Makes one change as a superuser. Returns the world after it, and the statement."""
    while True:
        change = make(random, world)
        verdict = Verdict(Evaluator(world), SUPERUSER, change, "keep")
        outcome, message = change.attempt(session, world)
        statement = change.sql(world).as_string(session.conn)
        assert verdict.accepts(outcome), f"{statement}: {outcome} {message}"
        if outcome == DONE:
            got = snapshot.read(session, verdict.world)
            faults = snapshot.differences(verdict.world, got) + snapshot.unfollowed(got)
            assert not faults, "\n".join([statement, *faults])
            return got, statement


def wrong_answers(db, world, random):
    comparison = Comparison(db, world, random)
    with mode(db, random.choice(STRATEGIES)):
        wrong = comparison.scans()
    if "to_see_acl" in world.settings["system"] or "group_owner_rights" in world.settings["system"]:
        wrong += [*comparison.principals_seen(), *comparison.acls_seen()]
    return wrong


@pytest.mark.parametrize(("model", "seed"), WORLDS)
def test_a_warm_connection_follows_every_change(db, model, seed):
    follow_changes(db, generate(seed, [model]), Random(seed), random_change)


@pytest.mark.parametrize(("model", "seed"), [(m, seed) for m in MODELS for seed in seeds(1)])
def test_it_follows_writes_to_parents_and_to_every_kind_of_column(db, model, seed):
    # Other worlds than in the tests of answers, as one world has only some of the shapes.
    world = generate(1000 + seed, [model], features=FEATURES)
    follow_changes(db, world, Random(seed), mostly_writes)


@pytest.mark.parametrize(("model", "seed"), [(m, seed) for m in MODELS for seed in seeds(1)])
def test_it_answers_by_the_contents_of_followed_tables(db, model, seed):
    world = generate(seed, [model], features=COLUMNS, followed=True)
    follow_changes(db, world, Random(seed), mostly_followed)


@pytest.mark.parametrize(("model", "seed"), [(m, seed) for m in MODELS[:2] for seed in seeds(1)])
def test_it_follows_requirements_settings_and_handing_over(db, model, seed):
    world = generate(5000 + seed, [model], True, features=("children", "columns"), extras=EXTRAS)
    make = in_turn(
        *("require", "unrequire", "require", "setting contributed", "other settings"),
        *("reassign", "rename", "upsert that updates", "parent and child"),
    )
    made = " ".join(follow_changes(db, world, Random(seed), make, changes=9))
    if seed == 0:
        for function in "require", "unrequire", "configure", "reassign", "rename":
            assert f'rights."{function}"' in made


def all_answers(session, world, strategy):
    """Who may read and who may write each row."""
    session.run(f"SET pg_rights.strategy = {strategy}")
    users, held = [username(user) for user in Evaluator(world).users], set()
    for table in world.tables.values():
        query = f"""
            SELECT u, q, '{table.name}:' || {cells.as_text(table)}
            FROM unnest(%s::text[]) u, unnest(%s::text[]) q,
                 LATERAL (SELECT * FROM {table.name} t WHERE has_right(u, q, t) OFFSET 0) t"""
        held |= set(session.rows(query, [users, ["read", "write"]]))
    return held


@pytest.mark.parametrize(("model", "seed"), [(m, seed) for m in MODELS for seed in seeds(1)])
def test_what_survives_a_change_is_what_an_empty_cache_would_read(db, model, seed):
    """The cache holds every user's filters and searches, and turns to older snapshots and back."""
    random, world = Random(seed), generate(2000 + seed, [model], features=("children", "columns"))
    load(db, world)
    world, other, uncached, keeper = snapshot.read(db, world), *(db.connect() for _ in range(3))
    uncached.run("SET pg_rights.cache_size = 0")
    for session in db, other:
        session.run("SET pg_rights.collection_policy = keep")

    def check(world, expected, when):
        for strategy in "sets", "walk":
            assert all_answers(db, world, strategy) == expected, f"{strategy}, {when}"

    expected = all_answers(uncached, world, "sets")
    check(world, expected, "at first")
    for _ in range(CHANGES // 6):
        keeper.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
        older = keeper.one("SELECT pg_export_snapshot()"), world, expected
        for writer in other, db, other:
            make = random.choice([random_change, mostly_writes])
            with writer.conn.transaction():
                with writer.conn.transaction(force_rollback=True):
                    undone, _ = change_at_random(writer, world, random, make)
                    all_answers(writer, undone, "sets")
                world, statement = change_at_random(writer, world, random, make)
                uncommitted = all_answers(writer, world, "sets")
            expected = all_answers(uncached, world, "sets")
            assert uncommitted == expected, f"within {statement}"
            check(world, expected, f"after {statement}")
        db.run(f"BEGIN ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '{older[0]}'")
        check(*older[1:], "under an older snapshot")
        for session in db, keeper:
            session.run("COMMIT")
        check(world, expected, "after an older snapshot")


def follow_changes(db, world, random, make, changes=CHANGES):
    """Returns the statements."""
    load(db, world)
    world, other = snapshot.read(db, world), db.connect()
    for session in db, other:
        session.run("SET pg_rights.collection_policy = keep")
    assert wrong_answers(db, world, random) == []

    statements = []
    for _ in range(changes):
        if random.random() < 0.25:
            with db.conn.transaction(force_rollback=True):
                undone, statement = change_at_random(db, world, random, make)
                assert wrong_answers(db, undone, random) == [], f"after {statement}"
            statement += ", rolled back"
        else:
            world, statement = change_at_random(random.choice([db, other]), world, random, make)
        assert wrong_answers(db, world, random) == [], f"after {statement}"
        statements.append(statement)
    assert Comparison(db, world, random).everything() == []
    return statements
