"""Random calls and writes succeed exactly when the reference rules allow, with the same effect."""

from random import Random

import psycopg
import pytest

from tests.support.reference import snapshot
from tests.support.reference.agreement import Comparison
from tests.support.reference.evaluator import Evaluator, username
from tests.support.reference.features import COLUMNS, FEATURES
from tests.support.reference.generator import MODELS, generate, seeds
from tests.support.reference.loader import load
from tests.support.reference.random_changes import (
    likely_change,
    mostly_followed,
    mostly_writes,
    random_change,
)
from tests.support.reference.verdict import DONE, Verdict, lost_backing
from tests.support.reference.world import kind_of

CHANGES = 80
POLICIES = ["refuse"] * 5 + ["keep", "remove_acl", "remove_objects"]
WORLDS = [
    *(("realms", seed) for seed in seeds(3)),
    *(("levels", seed) for seed in seeds(4)),
    *(("gated", seed) for seed in seeds(1)),
]
FOLLOWED = [
    *(("realms", seed) for seed in seeds(2)),
    *((m, s) for m in MODELS[1:] for s in seeds(1)),
]


def faults_in_effect(verdict, got):
    """How the world after an allowed change differs from what the reference rules predict."""
    if not verdict.prunes:
        return snapshot.differences(verdict.world, got)
    expected, there = snapshot.facts(verdict.world), snapshot.facts(got)
    removable = ("link",) if verdict.policy == "remove_objects" else ("link", "entry")
    removed = [
        f for f in expected - there if f[0] not in removable or kind_of(f[1]) != "collection"
    ]
    left = lost_backing(verdict.before, Evaluator(got)) if verdict.prunes_all else []
    return [*removed, *(there - expected), *left]


def try_as(db, user, change, rules, policy, commit):
    """Asserts the outcome and its effect. Returns the world as the change left it, if it worked."""
    verdict = Verdict(rules, user, change, policy)
    story = f"{change.sql(rules.world).as_string(db.conn)}\nas {user}, with the policy {policy}"
    with db.conn.transaction():
        with db.as_user(username(user)):
            db.run("SELECT set_config('pg_rights.collection_policy', %s, true)", [policy])
            outcome, message = change.attempt(db, rules.world)
        allowed = verdict.certain | verdict.possible
        assert verdict.accepts(outcome), f"{story}: {outcome} {message}; it may fail with {allowed}"
        if outcome == DONE and not commit:
            raise psycopg.Rollback
    if outcome != DONE or not commit:
        return None
    got = snapshot.read(db, verdict.world)
    faults = faults_in_effect(verdict, got) + snapshot.unfollowed(got)
    assert not faults, "\n".join([story, *map(str, faults)])
    return got


@pytest.mark.parametrize(("model", "seed"), WORLDS)
def test_each_change_is_allowed_to_exactly_the_right_users(db, model, seed):
    try_changes(db, generate(seed, [model], generous=True), Random(seed), random_change)


@pytest.mark.parametrize(("model", "seed"), [(m, seed) for m in MODELS for seed in seeds(1)])
def test_so_is_each_write_to_a_child_table_or_to_any_kind_of_column(db, model, seed):
    # Other worlds than in the tests of answers, as one world has only some of the shapes.
    generated = generate(2000 + seed, [model], generous=True, features=FEATURES)
    try_changes(db, generated, Random(seed), mostly_writes)


@pytest.mark.parametrize(("model", "seed"), FOLLOWED)
def test_so_is_each_write_to_a_followed_table(db, model, seed):
    generated = generate(seed, [model], generous=True, features=COLUMNS, followed=True)
    try_changes(db, generated, Random(seed), mostly_followed, ["refuse", "keep"])


def try_changes(db, generated, random, make, policies=POLICIES):
    load(db, generated)
    world, committed = snapshot.read(db, generated), 0
    assert snapshot.differences(generated, world) == []
    for _ in range(CHANGES):
        rules = Evaluator(world)
        change = likely_change(random, rules, make)
        policy = random.choice(policies)
        # Every user tries the change. A refused attempt is committed, so that the comparison below
        # would show anything that it left behind.
        for user in rules.users:
            try_as(db, user, change, rules, policy, commit=False)
        assert snapshot.differences(world, snapshot.read(db, world)) == []

        # Then commit the change, as an ordinary user if one is allowed to make it.
        for user in sorted(random.sample(rules.users, len(rules.users)), key=rules.is_root):
            if changed := try_as(db, user, change, rules, policy, commit=True):
                world, committed = changed, committed + 1
                break
    assert committed > 0
    assert Comparison(db, world, random).everything() == []
