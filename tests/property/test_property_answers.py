"""In random worlds, every function, policy and strategy agrees with the reference evaluator."""

from itertools import product
from random import Random

import pytest

from tests.support.reference import snapshot
from tests.support.reference.agreement import MODES, Comparison, mode
from tests.support.reference.catalog import ACCESS
from tests.support.reference.evaluator import Evaluator
from tests.support.reference.extras import EXTRAS
from tests.support.reference.features import FEATURES
from tests.support.reference.generator import MODELS, generate, seeds
from tests.support.reference.loader import load

WORLDS = [
    *(("realms", seed) for seed in seeds(3)),
    *(("levels", seed) for seed in seeds(4)),
    *(("gated", seed) for seed in seeds(1)),
]


@pytest.mark.parametrize(("model", "seed"), WORLDS)
def test_all_answers_agree_however_they_are_found(db, model, seed):
    generated = generate(seed, [model])
    load(db, generated)
    world = snapshot.read(db, generated)
    assert snapshot.differences(generated, world) == []

    comparison = Comparison(db, world, Random(seed))
    for name in MODES:
        # Counts are checked both with every page all-visible, and after writes were rolled back.
        db.run("VACUUM " + ", ".join(world.tables))
        with mode(db, name):
            wrong = (
                [*comparison.counts()] if name == "parallel indexes" else comparison.everything()
            )
            wrong += comparison.counts() if name == "indexes" else []
        assert not wrong, f"{len(wrong)} wrong in mode {name}:\n" + "\n".join(wrong[:20])


@pytest.mark.parametrize(("model", "seed"), [(m, seed) for m in MODELS for seed in seeds(1)])
def test_they_agree_on_child_tables_and_on_every_kind_of_column(db, model, seed):
    compare_each_strategy(db, generate(seed, [model], features=FEATURES), Random(seed))


@pytest.mark.parametrize(("model", "seed"), [(m, seed) for m in MODELS for seed in seeds(1)])
def test_they_agree_under_requirements_and_every_setting(db, model, seed):
    features = ("keyless", "children", "columns") if seed % 2 == 0 else FEATURES
    numbers = range(4000 + 50 * seed, 4050 + 50 * seed)
    worlds = (
        generate(n, [model], generous=True, features=features, extras=EXTRAS) for n in numbers
    )
    decided = set(product([model, "child"], [True, False]))
    world = next(w for w in worlds if set(decisions_of_requirements(Evaluator(w))) == decided)
    compare_each_strategy(db, world, Random(seed))


def decisions_of_requirements(rules):
    """The model, and the answer, wherever an ordinary user's right is left to a requirement."""
    for name, row in rules.world.rows.items():
        for user, right in product(rules.users, ACCESS):
            is_open = rules.unbound.has(user, right, name) and not rules.is_root(user)
            if is_open and rules.needed(right, row):
                yield rules.world.model_of(name), rules.has(user, right, name)


def compare_each_strategy(db, generated, random):
    load(db, generated)
    world = snapshot.read(db, generated)
    assert snapshot.differences(generated, world) == []

    comparison = Comparison(db, world, random)
    for name in MODES:
        db.run("VACUUM " + ", ".join(world.tables))
        with mode(db, name):
            wrong = [*comparison.counts()]
            if name == "auto":
                wrong += comparison.everything()
            elif not name.startswith("parallel"):
                wrong += [*comparison.scans(), *comparison.write_policies()]
        assert not wrong, f"{len(wrong)} wrong in mode {name}:\n" + "\n".join(wrong[:20])
    db.run("SET jit_above_cost = 0")
    assert [*comparison.by_row()] == []
