"""Importing a random world's export into a database with the same rows recreates the world."""

from random import Random

import pytest

from tests.support.reference import calls, everyday_calls, snapshot
from tests.support.reference.agreement import Comparison
from tests.support.reference.everyday_changes import in_turn
from tests.support.reference.extras import EXTRAS
from tests.support.reference.features import FEATURES
from tests.support.reference.generator import generate, seeds
from tests.support.reference.loader import (
    create_tables,
    define_rights,
    load,
    protect_tables,
)
from tests.support.reference.random_changes import random_change
from tests.support.reference.world import closure


@pytest.mark.quick
@pytest.mark.parametrize("seed", seeds(4))
def test_import_gives_the_same_answers_and_the_same_export(make_db, seed):
    source, copy = make_db(), make_db()
    world = generate(seed, extras=EXTRAS if seed % 2 else ())
    load(source, world)
    document = source.one("SELECT rights.export()")
    create_tables(copy, world)
    protect_tables(copy, world.tables.values())

    assert copy.rows("SELECT * FROM rights.import(%s::text)", [document]) != []

    imported = snapshot.read(copy, world)
    assert snapshot.differences(world, imported) == []
    assert Comparison(copy, imported, Random(seed)).everything() == []
    assert copy.one("SELECT rights.export()") == document
    assert copy.rows("SELECT * FROM rights.import(%s::text)", [document]) == []


@pytest.mark.parametrize("seed", seeds(1))
def test_import_brings_child_tables_followed_tables_and_every_kind_of_column(make_db, seed):
    source, copy = make_db(), make_db()
    world = generate(seed, features=FEATURES, followed=True, extras=EXTRAS)
    load(source, world)
    document = source.one("SELECT rights.export()")
    create_tables(copy, world)
    # An import cannot protect tables that name each other.
    for model in "realms", "levels":
        tables = [each for each in world.tables.values() if each.model == model and each.keyed]
        named = {t.name: {t.parent_table, t.refers_table} - {None, t.name} for t in tables}
        if any(name in closure(others, named.get) for name, others in named.items()):
            if model == "realms":
                define_rights(copy)
            protect_tables(copy, tables)

    copy.run("SELECT rights.import(%s::text)", [document])

    imported = snapshot.read(copy, world)
    assert snapshot.differences(world, imported) == []
    assert Comparison(copy, imported, Random(seed)).scans() == []
    assert copy.one("SELECT rights.export()") == document


@pytest.mark.parametrize("seed", seeds(2))
def test_prune_undoes_random_changes_to_the_rights(db, seed):
    random = Random(seed)
    world = generate(seed, extras=EXTRAS if seed % 2 else ())
    load(db, world)
    document = db.one("SELECT rights.export()")
    db.run("SET pg_rights.collection_policy = keep")
    makers = [random_change]
    if world.requirements:
        makers.append(in_turn("require", "unrequire", "setting contributed", "other settings"))
    for _ in range(60):
        now = snapshot.read(db, world)
        change = random.choice(makers)(random, now)
        # Skip the changes that an import cannot undo. An export holds no rows, and a node cannot be
        # dropped while rows name it.
        writes_rows = type(change).__module__ not in (calls.__name__, everyday_calls.__name__)
        writes_rows |= isinstance(change, calls.Link) and change.container in now.rows
        if not writes_rows and not (
            isinstance(change, calls.Create) and now.rows_naming(change.target)
        ):
            change.attempt(db, now)
    assert db.one("SELECT rights.export()") != document

    db.run("SELECT rights.import(%s::text, prune => true)", [document])

    assert snapshot.differences(world, snapshot.read(db, world)) == []
    assert db.one("SELECT rights.export()") == document
