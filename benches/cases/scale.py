"""How loading and counting grow with ten times the data."""

from functools import partial

from benches.case import OURS, Figures
from benches.cases.listings import ROUNDS, Listing
from benches.lab import Lab
from benches.timing import race
from benches.workload import ARCHIVE

TENTH = "a tenth"


def load(lab: Lab) -> Figures:
    return _load(lab, lab.rows, rounds=3)


def load_large(lab: Lab) -> Figures:
    return _load(lab, 10 * lab.rows, rounds=1)


def _load(lab: Lab, rows: int, rounds: int) -> Figures:
    contenders = {
        OURS: partial(lab.load, ARCHIVE, rows),
        TENTH: partial(lab.load, ARCHIVE, rows // 10),
    }
    return Figures(race(contenders, rounds, warm_up=0), TENTH)


def count_large(user: str, lab: Lab) -> Figures:
    listing, rows = Listing(ARCHIVE, "count", user), 10 * lab.rows
    with listing.track(lab, rows) as large, listing.track(lab, lab.rows) as tenth:
        contenders = {OURS: large.contender(OURS), TENTH: tenth.contender(OURS)}
        medians = race(contenders, ROUNDS, lab.seconds, warm_up=2)
        return Figures(medians, TENTH, share=large.rows_seen / rows)
