"""A piece of work of any size, timed on a new database of its own."""

from dataclasses import dataclass
from functools import partial

from benches.case import OURS, Figures
from benches.lab import Lab
from benches.timing import WrongAnswerError, race, timed
from tests.support.harness import Database

FIFTH = "a fifth"
ROUNDS = 3


def each(statements: str, numbers: str = "1..$n") -> str:
    """SQL that runs the statements once for each `i`. They may commit."""
    return f"DO $$ BEGIN FOR i IN {numbers} LOOP {statements}; END LOOP; END $$"


@dataclass(frozen=True)
class Work:
    """In all of its SQL, `$n` stands for the size."""

    size: int
    """The smaller of the two that are compared."""
    setup: str
    work: str
    """What is timed, with its commit."""
    done: str
    """A condition that holds only if the work was done."""
    beside: str = ""
    """What another connection has run, and leaves open during the work."""

    def seconds(self, lab: Lab, size: int) -> float:
        setup, work, done = (
            sql.replace("$n", str(size)) for sql in (self.setup, self.work, self.done)
        )
        db = Database.create(lab.cluster)
        try:
            db.run(setup)
            if self.beside:
                db.connect().run(self.beside)
            seconds = timed(db, work).seconds
            if not db.one(f"SELECT {done}"):
                raise WrongAnswerError(f"after the work, this does not hold: {done}")
            return seconds
        finally:
            db.drop()

    def against_a_fifth(self, lab: Lab) -> Figures:
        contenders = {
            OURS: partial(self.seconds, lab, 5 * self.size),
            FIFTH: partial(self.seconds, lab, self.size),
        }
        return Figures(race(contenders, ROUNDS, warm_up=0), FIFTH)
