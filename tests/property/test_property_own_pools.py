"""Followed tables of pools that are protected too, with each row in its own pool."""

from random import Random

import pytest

from tests.support.reference import snapshot
from tests.support.reference.agreement import mode
from tests.support.reference.dice import Dice
from tests.support.reference.evaluator import Evaluator, username
from tests.support.reference.features import COLUMNS
from tests.support.reference.followed_generator import random_record
from tests.support.reference.followed_writes import Write
from tests.support.reference.generator import generate, seeds
from tests.support.reference.loader import load
from tests.support.reference.tables import Row, Table
from tests.support.reference.verdict import DENIED, DONE, Verdict

INSERTS = 15


def row_of(record):
    return Row(record.table, str(record.id), pool=record.key)


def with_rows(world, table):
    """The world in which the followed table's rows are protected ones as well."""
    world = world.copy()
    world.tables[table.name] = Table(table.name, "realms", {"key": "integer", "pool": "text"})
    world.rows |= {row.reference: row for row in map(row_of, world.records_of(table))}
    return world


@pytest.mark.parametrize("name", ["sections", "pages"])
@pytest.mark.parametrize("seed", seeds(2))
def test_an_insert_asks_create_of_the_parent_pool(db, name, seed):
    generated = generate(seed, ["realms"], generous=True, features=COLUMNS, followed=True)
    load(db, generated)
    db.run("SELECT rights.protect(%s, pool => 'key')", [name])
    world, table = snapshot.read(db, generated), generated.followed[name]
    dice, rules = Dice(Random(seed), world), Evaluator(with_rows(world, table))

    for how in "auto", "walk", "sets", "indexes", "uncached":
        for user in rules.users:
            rows = [row for row in rules.world.named(name) if rules.has(user, "read", row)]
            with mode(db, how), db.as_user(username(user)):
                assert sorted(db.col(f"SELECT '{name}:' || id FROM {name}")) == rows, (how, user)

    for _ in range(INSERTS):
        record = random_record(dice, table)
        insert, parent = (
            Write(table, None, record),
            table.parent_of(record, world.records_of(table)),
        )
        for user in rules.users:
            verdict = Verdict(rules, user, insert, "keep")
            verdict.need(rules.has_for_row(user, "create", parent, row_of(record)), DENIED)
            verdict.need(verdict.manages() or not world.rows_naming(f"pool:{record.key}"), DENIED)
            with db.conn.transaction(force_rollback=True), db.as_user(username(user)):
                db.run("SET LOCAL pg_rights.collection_policy = keep")
                outcome, message = insert.attempt(db, world)
                seen = db.col(f"SELECT id FROM {name} WHERE id = {record.id}")
            assert verdict.accepts(outcome), f"{record} as {user}: {outcome} {message}"
            after = Evaluator(with_rows(verdict.world, table))
            reads = outcome == DONE and after.has(user, "read", row_of(record).reference)
            assert bool(seen) == reads, f"{record} as {user}"
