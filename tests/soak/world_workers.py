"""The soak's connections. Each runs in a thread, and connects again after a kill."""

import traceback
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from random import Random
from threading import Event

import psycopg

from tests.harness import Session
from tests.reference import snapshot
from tests.reference.agreement import MODES, Comparison, mode
from tests.reference.evaluator import username
from tests.reference.random_changes import random_change
from tests.reference.verdict import DONE, PASSED_OVER
from tests.reference.world import World
from tests.soak.ledger import Ledger, without_ledgers
from tests.soak.tally import Tally

RACES = ("40001", "40P01")
REFUSALS = (PASSED_OVER, "42501", "42704", "42710", "22023", "23514", "2BP01", "23505", "23503")
"""A change is made up from a world that may be out of date, so any of these can be right."""
ISOLATION = ("READ COMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE")
POLICIES = ("keep", "keep", "refuse", "remove_acl", "remove_objects")


@dataclass
class Shared:
    dsn: str
    world: World
    """The latest that a reader saw, from which the writers make up their changes."""
    tally: Tally = field(default_factory=Tally)
    stop: Event = field(default_factory=Event)


class Worker(ABC):
    def __init__(self, shared: Shared, random: Random) -> None:
        self.shared = shared
        self.tally = shared.tally
        self.random = random

    @abstractmethod
    def step(self, db: Session) -> None: ...

    def connected(self, db: Session) -> None:
        # A check that never ends becomes an error.
        db.run("SET statement_timeout = '60s'")

    def work(self) -> None:
        while not self.shared.stop.is_set():
            try:
                db = Session(self.shared.dsn)
            except psycopg.OperationalError:
                self.shared.stop.wait(0.05)
                continue
            with db:
                try:
                    self.connected(db)
                    while not self.shared.stop.is_set():
                        self.step(db)
                except Exception:
                    # The cluster itself reports a crash that was not one of the kills.
                    if not db.conn.broken:
                        self.tally.fault("unexpected errors", [traceback.format_exc(limit=-4)])

    def read(self, db: Session) -> World:
        return without_ledgers(snapshot.read(db, self.shared.world))

    def compare(self, db: Session, world: World) -> None:
        """Inside a transaction with one snapshot, which has not named a user yet."""
        comparison = Comparison(db, world, self.random)
        check = self.random.choice(comparison.reads())
        name = self.random.choice(["auto", *MODES])
        with mode(db, name):
            self.tally.fault("mismatches", [f"{name}: {line}" for line in check()])
        self.tally.count("snapshots compared")
        self.tally.count("answers compared", comparison.answers)


class Reader(Worker):
    def step(self, db: Session) -> None:
        with db.conn.transaction():
            db.run("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            self.judge(db)

    def judge(self, db: Session) -> None:
        world = self.read(db)
        self.tally.fault("inconsistencies", snapshot.inconsistencies(world))
        self.compare(db, world)
        self.shared.world = world


class StaleReader(Reader):
    """Makes its cache take old rights for current.

    The cache tells states apart by the sums of their stamps. This reader cancels each stamp out
    within its own transaction, so it sees the same sums whatever the writers do, and when.
    """

    def step(self, db: Session) -> None:
        with db.conn.transaction(force_rollback=True):
            db.run("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            db.run("INSERT INTO rights._stamp SELECT scope, -high, -low FROM rights._stamp")
            self.judge(db)


class Writer(Worker):
    def __init__(self, shared: Shared, random: Random, ledger: Ledger) -> None:
        super().__init__(shared, random)
        self.ledger = ledger

    def connected(self, db: Session) -> None:
        super().connected(db)
        self.ledger.audit(db, self.tally)

    def step(self, db: Session) -> None:
        random = self.random
        isolation = random.choice(ISOLATION)
        db.run(f"BEGIN ISOLATION LEVEL {isolation}")
        try:
            db.run(f"SET LOCAL pg_rights.collection_policy = {random.choice(POLICIES)}")
            self.ledger.write(db, in_acl=random.random() < 0.2)
            users = self.shared.world.named("user")
            if as_user := users and random.random() < 0.3:
                db.run("SET LOCAL ROLE app")
                db.run("SELECT rights.act_as(%s)", [username(random.choice(users))])
            for _ in range(random.randint(1, 4)):
                self._change(db)
            if not as_user and isolation == "REPEATABLE READ" and random.random() < 0.02:
                self._compare_own_changes(db)
            if random.random() < 0.8:
                self.ledger.commit(db)
                self.tally.count("commits")
                return
        except psycopg.Error as error:
            # The user that it named may have been dropped meanwhile.
            if error.sqlstate not in (*RACES, "42704"):
                raise
        db.run("ROLLBACK")
        self.tally.count("rollbacks")

    def _compare_own_changes(self, db: Session) -> None:
        """They fit the latest state. On top of an older snapshot they may make one that never was,
        with a cycle or a key in use twice, for which the evaluator has no answer."""
        world = self.read(db)
        if not snapshot.inconsistencies(world) and not snapshot.has_a_key_twice(db, world):
            self.compare(db, world)

    def _change(self, db: Session) -> None:
        world = self.shared.world
        change = random_change(self.random, world)
        with db.conn.transaction(force_rollback=self.random.random() < 0.1):
            outcome, message = change.attempt(db, world)
        self.tally.count("operations")
        if outcome in RACES:
            self.tally.count("operations that lost a race")
        elif outcome in REFUSALS:
            self.tally.count("operations refused")
        elif outcome != DONE:
            self.tally.fault("unexpected errors", [f"{change}: {outcome} {message}"])
