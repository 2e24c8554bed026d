"""The question that goes the other way: who can read this row?"""

import random

from benches.case import OURS, Figures
from benches.lab import Lab
from benches.timing import WrongAnswerError, race, timed
from benches.workload import ARCHIVE
from tests.support.harness import Database

ROUNDS = 51
ONE_CHECK = "one check"
READERS = """
    SELECT u.id::text FROM archive.users u, photos p
    WHERE p.id = %s AND CASE WHEN set_config('archive.user_id', u.id::text, true) <> ''
                             THEN archive.may_read(p.id, p.pool_id, p.owner_id, p.tags) END"""


def who_can(lab: Lab) -> Figures:
    """Asks about another photo each time. It is allowed 20 ms, or 100 checks if that is more."""
    draw = random.Random(0)
    with Database(lab.cluster, lab.loaded(ARCHIVE)) as db:
        users = db.one("SELECT count(*) FROM archive.users")
        for _ in range(2):
            _check_readers(db, draw.randint(1, lab.rows))

        def ask(call: str) -> float:
            photo, user = draw.randint(1, lab.rows), draw.randint(1, users)
            return timed(db, "SELECT " + call.format(photo=photo, user=user)).seconds

        contenders = {
            OURS: lambda: ask("rights.who_can('read', 'photos:{photo}')"),
            ONE_CHECK: lambda: ask("has_right('{user}', 'read', 'photos:{photo}')"),
        }
        medians = race(contenders, ROUNDS, lab.seconds)
    allowances = {"20 ms": 0.020, "100 checks": 100 * medians[ONE_CHECK]}
    return Figures(medians | allowances, max(allowances, key=lambda name: allowances[name]))


def _check_readers(db: Database, photo: int) -> None:
    named = db.col(f"SELECT rights.who_can('read', 'photos:{photo}')")
    expected = db.col(READERS, [photo])
    if sorted(named) != sorted(expected):
        raise WrongAnswerError(f"who_can names {len(named)} for photo {photo}, not {len(expected)}")
