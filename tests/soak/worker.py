"""One of the soak's connections. It runs in a thread, and connects again after a kill."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from threading import Event

import psycopg

from tests.soak.results import Results
from tests.support.harness import Session

STALE_SNAPSHOT, DEADLOCK = RACES = ("40001", "40P01")


@dataclass
class Shared:
    """What the workers in one database have in common."""

    dsn: str
    results: Results
    stop: Event
    repacks: int = 0
    """Goes up when pg_repack starts and when it ends, so it is odd while one runs."""
    attaches: int = 0
    """The same for ATTACH PARTITION."""
    detaches: int = 0
    """The same for DETACH PARTITION CONCURRENTLY."""


def has_run(before: int, now: int) -> bool:
    """Whether a chore has run at any time between two readings of its counter in `Shared`."""
    return before % 2 == 1 or before != now


class Worker(ABC):
    def __init__(self, shared: Shared, random: Random) -> None:
        self.shared = shared
        self.results = shared.results
        self.random = random
        self._repacks = shared.repacks

    @abstractmethod
    def step(self, db: Session) -> None: ...

    def connected(self, db: Session) -> None:
        # A check that never ends becomes an error.
        db.run("SET statement_timeout = '60s'")

    def has_met_a_repack(self) -> bool:
        """Whether pg_repack has run at any time during this step."""
        return has_run(self._repacks, self.shared.repacks)

    def work(self) -> None:
        """Works until the stop, then connects once more to finish its prepared transactions.

        Other workers may be waiting for their locks.
        """
        while True:
            is_last = self.shared.stop.is_set()
            try:
                db = Session(self.shared.dsn)
            except psycopg.OperationalError:
                self.shared.stop.wait(0.05)
            else:
                with db:
                    self._work_on(db)
            if is_last:
                return

    def _work_on(self, db: Session) -> None:
        try:
            while not self._attempt(self.connected, db):
                pass
            while not self.shared.stop.is_set():
                self._attempt(self.step, db)
        except Exception:
            # The cluster itself reports a crash that was not one of the kills.
            if not db.conn.broken:
                self.results.fault("unexpected errors", [traceback.format_exc(limit=-4)])

    def _attempt(self, action: Callable[[Session], None], db: Session) -> bool:
        """Runs the action, and returns False if it met an expected error and should be retried.

        Even a reader can deadlock with maintenance. And pg_rights refuses a snapshot that is older
        than a repack of its tables, since that snapshot would miss rows.
        """
        self._repacks = self.shared.repacks
        try:
            action(db)
        except psycopg.Error as error:
            is_outdated = error.sqlstate == STALE_SNAPSHOT and self.has_met_a_repack()
            if error.sqlstate != DEADLOCK and not is_outdated:
                raise
            db.conn.rollback()
            self.results.count("retries")
            return False
        return True
