"""Random calls and writes succeed exactly when the reference rules allow, with the same effect."""

from random import Random

import psycopg
import pytest

from tests.support.reference import snapshot
from tests.support.reference.agreement import Comparison
from tests.support.reference.entitlement import unearned
from tests.support.reference.evaluator import Evaluator, username
from tests.support.reference.everyday_changes import AIMED_AT, telling_change
from tests.support.reference.extras import EXTRAS
from tests.support.reference.features import COLUMNS, FEATURES
from tests.support.reference.followed_writes import Write
from tests.support.reference.generator import MODELS, generate, seeds
from tests.support.reference.loader import load
from tests.support.reference.random_changes import (
    likely_change,
    mostly_followed,
    mostly_writes,
    random_change,
)
from tests.support.reference.verdict import DONE, Verdict, lost_backing
from tests.support.reference.world import Entry, kind_of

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
IN_ANY_MODEL = (
    *("require", "unrequire", "requirement", "requirement on insert"),
    *("upsert that inserts", "upsert that updates", "parent and child"),
)
RULES = {
    "realms": tuple(AIMED_AT),
    "levels": (*IN_ANY_MODEL, "hiding", "leave", "reassign", "rename"),
    "gated": IN_ANY_MODEL,
}
MOST_WORLDS = 10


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


class Trial:
    """A world in a database, in which users try changes."""

    def __init__(self, db, generated, random):
        load(db, generated)
        self.db, self.random = db, random
        self.policies = ["refuse", "keep"] if generated.followed else POLICIES
        self.rules = Evaluator(snapshot.read(db, generated))
        assert snapshot.differences(generated, self.rules.world) == []
        self.committed = 0
        self.exercised = set()
        """Each named rule with True once it has let a change pass, and False once it refused."""

    def try_change(self, change):
        rules, policy = self.rules, self.random.choice(self.policies)
        # Every user tries the change. A refused attempt is committed, so that the comparison below
        # would show anything that it left behind.
        allowed = [user for user in rules.users if self._try_as(user, change, policy, commit=False)]
        assert snapshot.differences(rules.world, snapshot.read(self.db, rules.world)) == []

        # Then commit the change, as an ordinary user if one is allowed to make it.
        if allowed:
            user = min(self.random.sample(allowed, len(allowed)), key=rules.is_root)
            assert self._try_as(user, change, policy, commit=True)
            self.committed += 1

    def finish(self):
        wrong = Comparison(self.db, self.rules.world, self.random).everything()
        assert not wrong, "\n".join([*wrong[:20], str(self.rules.world.requirements)])

    def _try_as(self, user, change, policy, commit):
        """Asserts the outcome, and the effect if it commits. Returns whether it was allowed."""
        db, rules = self.db, self.rules
        verdict = Verdict(rules, user, change, policy)
        story = f"{change.sql(rules.world).as_string(db.conn)}\nas {user}, with the policy {policy}"
        with db.conn.transaction():
            with db.as_user(username(user)):
                db.run("SELECT set_config('pg_rights.collection_policy', %s, true)", [policy])
                outcome, message = change.attempt(db, rules.world)
            errors = verdict.certain | verdict.possible
            assert verdict.accepts(outcome), f"{story}: {outcome} {message}; it may get {errors}"
            if outcome == DONE and not commit:
                raise psycopg.Rollback
        self.exercised |= verdict.exercised(outcome == DONE)
        if outcome == DONE and commit:
            self.rules = Evaluator(got := snapshot.read(db, verdict.world))
            faults = faults_in_effect(verdict, got) + snapshot.unfollowed(got)
            # Whoever may write a followed table that is not checked acts as an administrator.
            if not isinstance(change, Write) or change.table.checked:
                faults += unearned(rules, self.rules, user)
            assert not faults, "\n".join([story, *map(str, faults)])
        return outcome == DONE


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
    try_changes(db, generated, Random(seed), mostly_followed)


@pytest.mark.parametrize(("model", "seed"), [(m, seed) for m in MODELS for seed in seeds(1)])
def test_so_is_each_everyday_change_and_each_change_under_requirements(make_db, model, seed):
    """Goes through worlds until each rule has both allowed a change and refused one."""
    wanted = {(rule, allows) for rule in RULES[model] for allows in (True, False)}
    if model == "levels":
        # Only a requirement can leave an editor without `delete`.
        wanted.remove(("hiding", False))
    first = 3000 + MOST_WORLDS * seed
    for number in range(first, first + MOST_WORLDS):
        trial = Trial(make_db(), everyday_world(number, model), Random(number))
        if number == first:
            play_each_rule(trial, RULES[model])
        for rule, allows in sorted(wanted) * 2:
            if (rule, allows) not in trial.exercised:
                play_rule(trial, rule, allows)
        if not (wanted := wanted - trial.exercised):
            break
    assert wanted == set()


def everyday_world(number, model):
    is_followed = number % 3 == 2
    features = COLUMNS if is_followed else ("keyless", "children", "columns")
    world = generate(number, [model], True, features, is_followed, EXTRAS)
    world.add(Entry("system", world.named("user")[0], {"system.root": {}}))
    return world


def play_each_rule(trial, rules):
    """Other writes come in between, so that they meet what these changes have left."""
    for turn, rule in enumerate(trial.random.sample(rules * 2, 2 * len(rules))):
        play_rule(trial, rule, allows=True)
        if turn % 3 == 0:
            make = mostly_followed if trial.rules.world.followed else mostly_writes
            trial.try_change(likely_change(trial.random, trial.rules, make))
    trial.finish()


def play_rule(trial, rule, allows):
    if change := telling_change(trial.random, trial.rules, rule, allows):
        trial.try_change(change)


def try_changes(db, generated, random, make):
    trial = Trial(db, generated, random)
    for _ in range(CHANGES):
        trial.try_change(likely_change(random, trial.rules, make))
    assert trial.committed > 0
    trial.finish()
