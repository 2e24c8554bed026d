"""Searching a table with `search_indexes`, against the same statements with no check."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benches.case import NO_CHECK, OURS, Figures, SkippedError
from benches.lab import APP, UNCHECKED, Lab
from benches.timing import Answer, Rows, WrongAnswerError, race, timed
from tests.support.harness import Database, Session

DIRECTORY = Path(__file__).parents[1] / "workloads" / "search"
ROUNDS = 9
SEES = {"most": "pool >= 20", "little": "pool = 77"}
SHARES = {"most": 0.9, "little": 0.005}
CONDITIONS = {
    "text": "to_tsvector('english', body) @@ websearch_to_tsquery('english', '{}')",
    "trigram": "title ILIKE '%{}%'",
    "jsonb": """data @> '{{"topic": "{}"}}'""",
}
WORDS = [3, 10, 30, 100, 300, 1000, 3000, 10000]
"""The words that are searched for, by their rank: from common to rare."""
POINTS, DIMENSIONS, NEAREST = 200, 32, 10


@dataclass(frozen=True)
class Side:
    session: Session
    naming: str

    def ask(self, query: str) -> Answer:
        return timed(self.session, self.naming, query)

    def mean_seconds(self, expected: dict[str, Rows]) -> float:
        seconds = [self.ask(query).checked(rows, query) for query, rows in expected.items()]
        return sum(seconds) / len(seconds)


@contextmanager
def _sides(lab: Lab, script: str, user: str) -> Iterator[dict[str, Side]]:
    with (
        Database(lab.cluster, lab.scripted(DIRECTORY / script)) as db,
        db.connect(APP) as checked,
        db.connect(UNCHECKED) as unchecked,
    ):
        yield {
            OURS: Side(checked, f"SELECT rights.act_as('{user}')"),
            NO_CHECK: Side(unchecked, f"SELECT set_config('search.user', '{user}', true)"),
        }


def by_condition(kind: str, lab: Lab) -> Figures:
    with _sides(lab, "articles.sql", "most") as sides:
        unchecked = sides[NO_CHECK]
        words = unchecked.session.col("SELECT word(n) FROM unnest(%s::int[]) n", [WORDS])
        select = "SELECT count(title), sum(id) FROM searched WHERE"
        queries = [f"{select} {CONDITIONS[kind].format(word)}" for word in words]
        contenders = {
            name: partial(
                sides[name].mean_seconds,
                {query: unchecked.ask(f"{query} AND {visible}").rows for query in queries},
            )
            for name, visible in ((OURS, SEES["most"]), (NO_CHECK, "true"))
        }
        return Figures(race(contenders, ROUNDS, lab.seconds), NO_CHECK, share=SHARES["most"])


def _distances(lab: Lab) -> list[str]:
    with lab.cluster.connect() as admin:
        if not admin.col("SELECT 1 FROM pg_available_extensions WHERE name = 'vector'"):
            raise SkippedError("needs pgvector")
    draw = random.Random(0)
    points = ([round(draw.random(), 4) for _ in range(DIMENSIONS)] for _ in range(POINTS))
    return [f"(embedding <-> '{point}')" for point in points]


def _nearest(distance: str, where: str = "true") -> str:
    return f"SELECT id FROM searched WHERE {where} ORDER BY {distance} LIMIT {NEAREST}"


def nearest(user: str, lab: Lab) -> Figures:
    queries = [_nearest(distance) for distance in _distances(lab)[:20]]
    with _sides(lab, "vectors.sql", user) as sides:
        contenders = {
            name: partial(side.mean_seconds, {query: side.ask(query).rows for query in queries})
            for name, side in sides.items()
        }
        return Figures(race(contenders, ROUNDS, lab.seconds), NO_CHECK, share=SHARES[user])


def recall(user: str, lab: Lab) -> Figures:
    """The share of the truly nearest rows that each side finds, among the rows that it may see."""
    distances = _distances(lab)
    with _sides(lab, "vectors.sql", user) as sides:
        recalls = {}
        for name, visible in ((OURS, SEES[user]), (NO_CHECK, "true")):
            hits = 0
            for distance in distances:
                found = set(sides[name].ask(_nearest(distance)).rows)
                if len(found) != NEAREST:
                    raise WrongAnswerError(f"{name} returned {len(found)} rows, not {NEAREST}")
                # No index gives the order of this sum, so the rows are sorted.
                exact = sides[NO_CHECK].ask(_nearest(f"{distance} + 0", visible)).rows
                hits += len(found.intersection(exact))
            recalls[name] = hits / (NEAREST * len(distances))
        return Figures(recalls, NO_CHECK, "recall", SHARES[user])
