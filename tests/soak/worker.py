"""One of the soak's connections. It runs in a thread, and connects again after a kill."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from random import Random
from threading import Event

import psycopg

from tests.soak.results import Results
from tests.support.harness import Session

STALE_SNAPSHOT, DEADLOCK = RACES = ("40001", "40P01")


class Activity:
    """A kind of maintenance that one thread does, and that others must know they have met."""

    def __init__(self) -> None:
        self.mark = 0
        """Goes up when it starts and when it ends, so it is odd while it runs."""

    @contextmanager
    def running(self) -> Iterator[None]:
        self.mark += 1
        try:
            yield
        finally:
            self.mark += 1

    def has_run_since(self, mark: int) -> bool:
        return mark % 2 == 1 or mark != self.mark


@dataclass
class Shared:
    """What the workers in one database have in common."""

    dsn: str
    results: Results
    stop: Event
    repacks: Activity = field(default_factory=Activity)
    attaches: Activity = field(default_factory=Activity)
    concurrent_detaches: Activity = field(default_factory=Activity)


class Worker(ABC):
    def __init__(self, shared: Shared, random: Random) -> None:
        self.shared = shared
        self.results = shared.results
        self.random = random
        self._repacks = shared.repacks.mark

    @abstractmethod
    def step(self, db: Session) -> None: ...

    def connected(self, db: Session) -> None:
        # A check that never ends becomes an error.
        db.run("SET statement_timeout = '60s'")

    def has_met_a_repack(self) -> bool:
        """Whether pg_repack has run at any time during this step."""
        return self.shared.repacks.has_run_since(self._repacks)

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
        self._repacks = self.shared.repacks.mark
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
