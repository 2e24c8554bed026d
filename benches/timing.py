"""Timing statements, and letting contenders take turns."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from psycopg.errors import error_from_result
from psycopg.pq import ExecStatus

from tests.support.harness import Session

Rows = list[tuple[bytes | None, ...]]
Contender = Callable[[], float]
"""Does the work once, and returns the seconds that count."""


class WrongAnswerError(Exception):
    """A contender's rows are not those of the others, so its time means nothing."""


@dataclass(frozen=True)
class Answer:
    seconds: float
    rows: Rows

    def checked(self, expected: Rows, who: str) -> float:
        """The seconds, if the rows are right."""
        if self.rows != expected:
            raise WrongAnswerError(
                f"{who} returned {len(self.rows)} rows starting {self.rows[:1]},"
                f" not {len(expected)} starting {expected[:1]}"
            )
        return self.seconds


def timed(session: Session, *statements: str) -> Answer:
    """Runs statements as one transaction in one round trip, and keeps the last one's rows.

    It calls libpq directly: the driver's own work would be much of a short query's time.
    """
    message = "; ".join(statements).encode()
    start = time.perf_counter()
    result = session.conn.pgconn.exec_(message)
    seconds = time.perf_counter() - start
    if result.status not in (ExecStatus.TUPLES_OK, ExecStatus.COMMAND_OK):
        raise error_from_result(result)
    columns = range(result.nfields)
    rows = [tuple(result.get_value(r, c) for c in columns) for r in range(result.ntuples)]
    return Answer(seconds, rows)


def race(
    contenders: Mapping[str, Contender], rounds: int, seconds: float = 0, warm_up: int = 1
) -> dict[str, float]:
    """Each contender's median, over at least that many rounds and that many seconds.

    In a round each runs once, and the order is reversed from one round to the next.
    """
    order = list(contenders)
    for name in order * warm_up:
        contenders[name]()
    samples: dict[str, list[float]] = {name: [] for name in order}
    deadline = time.monotonic() + seconds
    while len(samples[order[0]]) < rounds or time.monotonic() < deadline:
        for name in order:
            samples[name].append(contenders[name]())
        order.reverse()
    return {name: statistics.median(times) for name, times in samples.items()}
