"""Queries over the whole table: counting it, its first page, and joining it to its parents."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from functools import partial

from psycopg.errors import QueryCanceled

from benches.case import NO_CHECK, OURS, Figures
from benches.cases.source import Source, check_same_rows
from benches.lab import APP, UNCHECKED, Lab, rows_seen, typical_user
from benches.timing import Answer, Contender, Rows, race, timed
from benches.workload import DIRECT, LITTLE, MOST, NOTHING, ORDINARY, Workload
from tests.support.harness import Database, Session

QUERIES = {
    "count": "SELECT count(*) FROM {{}}",
    # No index has the titles, so with no check this too reads the table.
    "titles": "SELECT count(title) FROM {{}}",
    "newest": "SELECT * FROM {{}} ORDER BY {time_column} DESC LIMIT 50",
    # These are for a child table.
    "one-parent": "SELECT * FROM {{}} WHERE order_id = 1 ORDER BY id",
    "join": "SELECT count(title), max(placed_at) FROM {{parents}} o JOIN {{}} ON order_id = o.id",
    "page": """
        SELECT o.id, (SELECT count(title) FROM {{}} WHERE order_id = o.id) FROM {{parents}} o
        ORDER BY placed_at DESC LIMIT 50""",
}
FIXED_USERS = {"most": MOST, "little": LITTLE, "nothing": NOTHING, "direct": DIRECT}
ROUNDS = 7
WARMING_USERS = 3

_finalists: dict[tuple[str, str, int], list[str]] = {}
"""The rival's views that are worth racing, by database, statement and user."""


class Mode(Enum):
    PLANNED = ""
    """Planned each time, on a connection that has served the user before."""
    GENERIC = "/generic"
    """One prepared statement, which another user has planned and another has just run."""
    FIRST = "/first"
    """On a connection that has served others, and never this user."""


@dataclass(frozen=True)
class Listing:
    workload: Workload
    query: str
    user: str
    mode: Mode = Mode.PLANNED

    @property
    def name(self) -> str:
        return f"{self.workload.name}/{self.query}/{self.user}{self.mode.value}"

    def against_no_check(self, lab: Lab) -> Figures:
        with self.track(lab, lab.rows) as track:
            medians = track.race([OURS, NO_CHECK], lab.seconds)
            return Figures(medians, NO_CHECK, share=track.rows_seen / lab.rows)

    def against_exists(self, lab: Lab) -> Figures:
        with self.track(lab, lab.rows) as track:
            medians = track.race([OURS, "by_exists"], lab.seconds)
            return Figures(medians, "by_exists", share=track.rows_seen / lab.rows)

    def against_rival(self, lab: Lab) -> Figures:
        with self.track(lab, lab.rows) as track:
            views = track.finalists()
            medians = track.race([OURS, *views], lab.seconds)
            fastest = min(views, key=lambda view: medians[view])
            return Figures(medians, fastest, share=track.rows_seen / lab.rows)

    @contextmanager
    def track(self, lab: Lab, rows: int) -> Iterator["Track"]:
        with Database(lab.cluster, lab.loaded(self.workload, rows)) as db:
            yield Track(self, db)


class Track:
    """A listing on one database: its connections, its user and the right answer."""

    def __init__(self, listing: Listing, db: Database) -> None:
        self.db = db
        self.workload = workload = listing.workload
        self.mode = listing.mode
        self.statement = QUERIES[listing.query].format(time_column=workload.time_column)
        typical = typical_user(db, workload)
        self.user = (FIXED_USERS | {"typical": typical})[listing.user]
        self.rows_seen = rows_seen(db, workload, self.user)
        # The first is the most unlike this user, and makes the generic plan.
        others = (
            [NOTHING, LITTLE, typical] if self.user == MOST else [MOST, typical, LITTLE, NOTHING]
        )
        self.others = [other for other in others if other != self.user]
        self.sessions = {role: db.connect(role) for role in (APP, UNCHECKED)}
        with db.connect(APP) as session:
            check_same_rows(session, workload, self.user)
            self.expected = Source(workload, "by_hash").ask(session, self.user, self.statement).rows

    def race(self, names: list[str], seconds: float) -> dict[str, float]:
        contenders = {name: self.contender(name) for name in names}
        return race(contenders, ROUNDS, seconds, warm_up=0 if self.mode is Mode.FIRST else 2)

    def contender(self, name: str) -> Contender:
        source = Source(self.workload, name)
        session = self.sessions[source.role]
        if self.mode is Mode.PLANNED:
            run = partial(source.ask, session, self.user, self.statement)
        elif self.mode is Mode.GENERIC:
            timed(session, f'PREPARE "{name}" AS {source.fill(self.statement)}')
            run = partial(self._after_another_user, source, itertools.cycle(self.others))
        else:
            run = partial(self._on_new_connection, source)
        expected = self._unchecked_rows() if name == NO_CHECK else self.expected
        return lambda: run().checked(expected, name)

    def _unchecked_rows(self) -> Rows:
        return timed(self.db, Source(self.workload, NO_CHECK).fill(self.statement)).rows

    def _after_another_user(self, source: Source, others: Iterator[int]) -> Answer:
        # This comes before every contender's turn, so that all find the processor's caches alike.
        Source(self.workload, OURS).ask(self.sessions[APP], next(others), f'EXECUTE "{OURS}"')
        return source.ask(self.sessions[source.role], self.user, f'EXECUTE "{source.name}"')

    def _on_new_connection(self, source: Source) -> Answer:
        with self.db.connect(source.role) as session:
            for other in [user for user in ORDINARY if user != self.user][:WARMING_USERS]:
                source.ask(session, other, self.statement)
            return source.ask(session, self.user, self.statement)

    def finalists(self) -> list[str]:
        """The rival's views that come near its fastest in a trial. Some others take minutes."""
        key = (self.db.name, self.statement, self.user)
        if key not in _finalists:
            views = "SELECT viewname FROM pg_views WHERE schemaname = %s ORDER BY 1"
            with self.db.connect(APP) as session:
                _finalists[key] = self._trial(session, self.db.col(views, [self.workload.name]))
        return _finalists[key]

    def _trial(self, session: Session, views: list[str]) -> list[str]:
        limit = 0.05
        times: dict[str, float] = {}
        while True:
            session.run(f"SET statement_timeout = {round(limit * 1000)}")
            for view in [view for view in views if view not in times]:
                try:
                    times[view] = min(self._try(session, view) for _ in range(2))
                except QueryCanceled:
                    continue
            near = 2 * min(times.values(), default=limit) + 0.002
            if near <= limit:
                return [view for view, seconds in times.items() if seconds <= near]
            limit = near if times else 3 * limit

    def _try(self, session: Session, view: str) -> float:
        answer = Source(self.workload, view).ask(session, self.user, self.statement)
        return answer.checked(self.expected, view)
