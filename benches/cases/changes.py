"""Writing rows, and changing rights near the top of the pool tree. Each works on a copy."""

import itertools
from collections.abc import Callable

from benches.case import NO_CHECK, OURS, Figures
from benches.cases.scale import TENTH
from benches.cases.source import Source
from benches.lab import APP, Lab, typical_user
from benches.timing import Contender, race, timed
from benches.workload import ARCHIVE, NOTHING
from tests.support.harness import Database

ROUNDS = 11
INSERTED = 10_000
UNPROTECTED = "unprotected"
SUBTREE = """
    WITH RECURSIVE below(id) AS (
        VALUES (1::bigint)
        UNION ALL SELECT p.id FROM below b JOIN archive.pools p ON p.parent_id = b.id)
    SELECT id FROM below ORDER BY id DESC"""
"""The pools of the largest top-level subtree, the deepest first."""


def insert(lab: Lab) -> Figures:
    """One committed INSERT, spread over up to a hundred pools."""
    with lab.copy(lab.loaded(ARCHIVE)) as protected, lab.copy(lab.plain(ARCHIVE)) as plain:
        user = typical_user(plain, ARCHIVE)
        pools = plain.col(f"{SUBTREE} LIMIT 100")
        protected.run(f"SELECT rights.grant('create', 'pool:1', 'user:{user}', sticky => true)")

        def inserter(db: Database, source: Source) -> Contender:
            session, firsts = db.connect(APP), itertools.count(lab.rows + 1, INSERTED)

            def run() -> float:
                first = next(firsts)
                statement = f"""
                    INSERT INTO photos
                    SELECT i, (ARRAY{pools})[i % {len(pools)} + 1], {user},
                           CASE WHEN i % 2 = 0 THEN ARRAY[i % 10 + 1] ELSE ARRAY[]::int[] END,
                           now() + i * interval '1 second', md5(i::text)
                    FROM generate_series({first}, {first + INSERTED - 1}) i"""
                return source.ask(session, user, statement).seconds

            return run

        contenders = {
            OURS: inserter(protected, Source(ARCHIVE, OURS)),
            UNPROTECTED: inserter(plain, Source(ARCHIVE, NO_CHECK)),
        }
        medians = race(contenders, ROUNDS)
        added = f"SELECT count(*), sum(id + pool_id + owner_id) FROM photos WHERE id > {lab.rows}"
        timed(protected, added).checked(timed(plain, added).rows, "the protected table")
        return Figures(medians, UNPROTECTED)


class Reader:
    """The user who sees nothing, asking on another connection for a photo deep under pool 1."""

    def __init__(self, db: Database) -> None:
        self.db = db
        self.session = db.connect(APP)
        photo = db.one(f"SELECT min(id) FROM photos WHERE pool_id = ({SUBTREE} LIMIT 1)")
        self.query = f"SELECT * FROM photos WHERE id = {photo}"
        self.row = timed(db, self.query).rows

    def after(self, change: str, visible: bool) -> float:
        """The seconds of the committed change and of the next read, which must show its effect."""
        seconds = timed(self.db, change).seconds
        answer = Source(ARCHIVE, OURS).ask(self.session, NOTHING, self.query)
        return seconds + answer.checked(self.row if visible else [], f"the read after {change}")


def _grant(pool: int) -> str:
    return f"SELECT rights.grant('read', 'pool:{pool}', 'user:{NOTHING}', sticky => true)"


def grant_on_top_pool(lab: Lab) -> Figures:
    def granter(reader: Reader) -> Contender:
        def run() -> float:
            seconds = reader.after(_grant(1), visible=True)
            reader.after(f"SELECT rights.revoke('read', 'pool:1', 'user:{NOTHING}')", visible=False)
            return seconds

        return run

    return _against_a_tenth(lab, granter)


def move_subtree(lab: Lab) -> Figures:
    """The mean of moving pool 1 under pool 2, and of moving it back."""

    def mover(reader: Reader) -> Contender:
        def run() -> float:
            there = reader.after("SELECT rights.move('pool:1', 'pool:2')", visible=True)
            back = reader.after("SELECT rights.move('pool:1', 'pool:/')", visible=False)
            return (there + back) / 2

        reader.db.run(_grant(2))
        return run

    return _against_a_tenth(lab, mover)


def _against_a_tenth(lab: Lab, make: Callable[[Reader], Contender]) -> Figures:
    with (
        lab.copy(lab.loaded(ARCHIVE)) as full,
        lab.copy(lab.loaded(ARCHIVE, lab.rows // 10)) as tenth,
    ):
        contenders = {OURS: make(Reader(full)), TENTH: make(Reader(tenth))}
        return Figures(race(contenders, ROUNDS, lab.seconds), TENTH)
