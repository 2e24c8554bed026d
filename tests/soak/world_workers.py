"""The connections that change a random world, and that compare it with the reference evaluator."""

from dataclasses import dataclass
from random import Random

import psycopg

from tests.soak.ledger import Ledger, without_ledgers
from tests.soak.worker import RACES, Shared, Worker
from tests.support.harness import Session
from tests.support.reference import snapshot
from tests.support.reference.agreement import MODES, Comparison, mode
from tests.support.reference.evaluator import username
from tests.support.reference.everyday_changes import mostly_everyday
from tests.support.reference.random_changes import mostly_followed, mostly_writes, random_change
from tests.support.reference.verdict import DONE, PASSED_OVER
from tests.support.reference.world import World

REFUSALS = (PASSED_OVER, "42501", "42704", "42710", "22023", "23514", "2BP01", "23505", "23503")
"""A change is made up from a world that may be out of date, so any of these can be right."""
ISOLATION = ("READ COMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE")
POLICIES = ("keep", "keep", "refuse", "remove_acl", "remove_objects")
IS_ANY_TABLE_REWRITTEN = """
    SELECT EXISTS (
        SELECT FROM pg_class WHERE relkind = 'r' AND relfilenode <> pg_relation_filenode(oid)
            AND relnamespace IN ('rights'::regnamespace, 'public'::regnamespace))"""
"""`relfilenode` is read with the snapshot, while `pg_relation_filenode` gives the latest value."""


@dataclass
class Latest:
    world: World
    """The latest world that a reader saw. The writers generate their changes from it."""


class WorldWorker(Worker):
    def __init__(self, shared: Shared, random: Random, latest: Latest) -> None:
        super().__init__(shared, random)
        self.latest = latest

    def read(self, db: Session) -> World | None:
        """Reads the world. None if pg_repack has rewritten a table since the snapshot was taken."""
        world = without_ledgers(snapshot.read(db, self.latest.world))
        if self.has_met_a_repack() and db.one(IS_ANY_TABLE_REWRITTEN):
            self.results.count("retries")
            return None
        return world

    def compare(self, db: Session, world: World) -> None:
        """Compares answers. Call it in a transaction that keeps one snapshot, before `act_as`."""
        comparison = Comparison(db, world, self.random)
        check = self.random.choice(comparison.reads())
        name = self.random.choice(["auto", *MODES])
        with mode(db, name):
            self.results.fault("mismatches", [f"{name}: {line}" for line in check()])
        self.results.count("snapshots compared")
        self.results.count("answers compared", comparison.answers)


class Reader(WorldWorker):
    def step(self, db: Session) -> None:
        with db.conn.transaction():
            db.run("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            if world := self.read(db):
                if inconsistencies := snapshot.inconsistencies(world):
                    # The evaluator would go round a cycle for ever.
                    self.results.fault("inconsistencies", inconsistencies)
                    return
                self.results.fault(
                    "unfollowed rows", snapshot.unfollowed(world, knows_orphans=False)
                )
                self.latest.world = world
                self.compare(db, world)


class Writer(WorldWorker):
    def __init__(self, shared: Shared, random: Random, latest: Latest, ledger: Ledger) -> None:
        super().__init__(shared, random, latest)
        self.ledger = ledger

    def connected(self, db: Session) -> None:
        super().connected(db)
        self.ledger.resolve(db, self.results)
        self.ledger.audit(db, self.results)

    def step(self, db: Session) -> None:
        random = self.random
        isolation = random.choice(ISOLATION)
        db.run(f"BEGIN ISOLATION LEVEL {isolation}")
        try:
            db.run(f"SET LOCAL pg_rights.collection_policy = {random.choice(POLICIES)}")
            self.ledger.write(db, in_acl=random.random() < 0.2)
            users = self.latest.world.named("user")
            if as_user := users and random.random() < 0.3:
                db.run("SET LOCAL ROLE app")
                db.run("SELECT rights.act_as(%s)", [username(random.choice(users))])
            for _ in range(random.randint(1, 4)):
                self._change(db)
            if not as_user and isolation == "REPEATABLE READ" and random.random() < 0.02:
                self._compare_own_changes(db)
            if random.random() < 0.1:
                commits = random.random() < 0.8
                self.ledger.prepare(db, commits)
                self.shared.stop.wait(random.uniform(0, 0.05))
                self.ledger.resolve(db, self.results)
                return
            if random.random() < 0.8:
                self.ledger.commit(db)
                self.results.count("commits")
                return
        except psycopg.Error as error:
            # The user that it named may have been dropped meanwhile.
            if error.sqlstate not in (*RACES, "42704"):
                raise
        db.conn.rollback()
        self.results.count("rollbacks")

    def _compare_own_changes(self, db: Session) -> None:
        """Compares answers inside the writing transaction, if the world it sees is consistent.

        Its changes were checked against the latest state. On top of an older snapshot they may give
        a cycle or a duplicate key, for which the evaluator has no answer.
        """
        world = self.read(db)
        if (
            world
            and not snapshot.inconsistencies(world)
            and not snapshot.has_a_key_twice(db, world)
        ):
            self.compare(db, world)

    def _change(self, db: Session) -> None:
        world = self.latest.world
        makers = [random_change, random_change, mostly_writes, mostly_everyday]
        makers += [mostly_followed] if world.followed else []
        change = self.random.choice(makers)(self.random, world)
        with db.conn.transaction(force_rollback=self.random.random() < 0.1):
            outcome, message = change.attempt(db, world)
        self.results.count("operations")
        if outcome in RACES:
            self.results.count("operations that lost a race")
        elif outcome in REFUSALS:
            self.results.count("operations refused")
        elif outcome != DONE:
            self.results.fault("unexpected errors", [f"{change}: {outcome} {message}"])
