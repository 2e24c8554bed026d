"""A web request: a transaction that names a random user and reads one row by key, in pgbench."""

import itertools
import random
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benches import pgbench
from benches.case import NO_CHECK, OURS, Figures
from benches.cases.source import Source
from benches.lab import APP, Lab
from benches.timing import race
from benches.workload import ARCHIVE, MOST, Workload
from tests.support.harness import Database
from tests.support.harness.cluster import SUPERUSER

ROUNDS = 9
GRANTS_A_SECOND = 100
DRAW = r"""
\set person random(1, :users)
\set row random(1, :rows)
"""
GRANT = "SELECT rights.grant('read', 'photos:' || :row, 'user:' || :person);"

Turn = Callable[[Source, int], float]
"""Runs pgbench for a contender with a seed, and returns the seconds of a mean transaction."""


def by_key(workload: Workload, lab: Lab) -> Figures:
    with Database(lab.cluster, lab.loaded(workload)) as db:
        driver = Driver(lab, db, workload)
        return driver.race(driver.read)


def by_key_while_granting(lab: Lab) -> Figures:
    with lab.copy(lab.loaded(ARCHIVE)) as db:
        driver = Driver(lab, db, ARCHIVE)
        return driver.race(driver.read_while_granting)


class Driver:
    def __init__(self, lab: Lab, db: Database, workload: Workload) -> None:
        self.lab = lab
        self.db = db
        self.workload = workload
        self.users: int = db.one(f"SELECT count(*) FROM {workload.name}.users")
        self._grant_seeds = itertools.count(1_000_000)

    def race(self, turn: Turn) -> Figures:
        self._check_answers()

        def next_turn(source: Source, seeds: Iterator[int]) -> float:
            return turn(source, next(seeds))

        contenders = {
            name: partial(next_turn, Source(self.workload, name), itertools.count(1))
            for name in (OURS, NO_CHECK)
        }
        return Figures(race(contenders, ROUNDS), NO_CHECK)

    def read(self, source: Source, seed: int) -> float:
        query = self._query(":row").format(source.relation)
        script = f"BEGIN;\n{source.naming(':person')};\n{query};\nCOMMIT;"
        return 1 / self._pgbench(script, source.role, seed)

    def read_while_granting(self, source: Source, seed: int) -> float:
        rate = f"--rate={GRANTS_A_SECOND}"
        with ThreadPoolExecutor() as pool:
            grants = pool.submit(self._pgbench, GRANT, SUPERUSER, next(self._grant_seeds), rate)
            seconds = self.read(source, seed)
        # pgbench draws the pauses at random, so a short turn is some way off the rate.
        if grants.result() < 0.7 * GRANTS_A_SECOND:
            raise RuntimeError(f"only {grants.result():.0f} grants a second went through")
        return seconds

    def _query(self, row: str) -> str:
        return f"SELECT * FROM {{}} WHERE id = {self.workload.key.format(row)}"

    def _check_answers(self) -> None:
        """pgbench drops the rows, so the same kind of request is checked here."""
        draw = random.Random(0)
        ours, rival = Source(self.workload, OURS), Source(self.workload, "by_row")
        with self.db.connect(APP) as session:
            for user in [MOST] * 50 + [draw.randint(1, self.users) for _ in range(500)]:
                query = self._query(str(draw.randint(1, self.lab.rows)))
                expected = rival.ask(session, user, query).rows
                ours.ask(session, user, query).checked(expected, f"{query} as user {user}")

    def _pgbench(self, script: str, role: str, seed: int, *options: str) -> float:
        """Returns the transactions a second."""
        return pgbench.transactions_a_second(
            self.db,
            role,
            f"{DRAW}{script}\n",
            *["--protocol=prepared", *options],
            *[f"--time={4 * self.lab.seconds}", f"--random-seed={seed}"],
            *[f"--define=users={self.users}", f"--define=rows={self.lab.rows}"],
        )
