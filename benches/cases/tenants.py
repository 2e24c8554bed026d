"""Requests to a many-tenant application, each for another user, while others change rights."""

import itertools
import random
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

from benches import pgbench
from benches.case import OURS, Figures
from benches.cases.memory import Meter
from benches.lab import APP, Lab
from benches.timing import WrongAnswerError, race, timed
from benches.workload import TENANTS
from tests.support.harness import Database, Session
from tests.support.harness.cluster import SUPERUSER

RIVAL = "simple policy"
READS = {
    "row": ["SELECT * FROM tasks WHERE id = :task"],
    "children": [
        "SELECT * FROM tasks WHERE id = :task",
        "SELECT * FROM comments WHERE task_id = :task ORDER BY id",
    ],
    "page": ["SELECT * FROM tasks WHERE project_id = :project ORDER BY created_at DESC LIMIT 20"],
    "newest": ["SELECT * FROM tasks ORDER BY created_at DESC LIMIT 20"],
    "by-status": ["SELECT status, count(*) FROM tasks GROUP BY 1 ORDER BY 1"],
    "join": [
        "SELECT p.id, p.name, count(*) FROM projects p JOIN tasks t ON t.project_id = p.id"
        " GROUP BY p.id ORDER BY p.id"
    ],
    "join-children": [
        "SELECT t.status, count(*) FROM tasks t JOIN comments c ON c.task_id = t.id"
        " GROUP BY 1 ORDER BY 1"
    ],
}
WRITES = {
    "update": ["UPDATE tasks SET title = 'Changed' WHERE id = :task RETURNING id"],
    "insert": [
        "INSERT INTO tasks (project_id, status, created_at, title)"
        " VALUES (:project, 'open', now(), 'New') RETURNING id"
    ],
}
PROTOCOLS = {"": "prepared", "/plain": "simple"}
"""By the ending of a row's name."""

ROUNDS = 7
CONNECTIONS = 4
CHANGES_A_SECOND = 50
DRAW = r"""
\set person random(0, :users - 1)
\set project :person / 20 * 10 + :person % 10
\set task :project + :users / 2 * random(0, 49)
"""


def _users(lab: Lab) -> int:
    return lab.rows // 50


@dataclass(frozen=True)
class Side:
    """A database with pg_rights or with the rival's policies, and how a user is named there."""

    db: Database
    naming: str
    seeds: Iterator[int] = field(default_factory=lambda: itertools.count(1))

    def ask(self, session: Session, statement: str, **values: int) -> object:
        def filled(sql: str) -> str:
            return re.sub(r"(?<!:):(\w+)", lambda name: str(values[name[1]]), sql)

        return timed(session, filled(self.naming), filled(statement)).rows

    def script(self, statements: list[str], protocol: str) -> str:
        """A request is one transaction, and one round trip."""
        statements = [self.naming, *statements]
        if protocol == "simple":
            return DRAW + "\\; ".join(statements) + ";\n"
        return DRAW + "\\startpipeline\n" + ";\n".join(statements) + ";\n\\endpipeline\n"

    def turn(self, lab: Lab, statements: list[str], protocol: str) -> float:
        """The seconds for each request, while the changes go on."""
        options = [f"--time={2 * lab.seconds}", f"--random-seed={next(self.seeds)}"]
        run = partial(pgbench.transactions_a_second, self.db)
        with ThreadPoolExecutor() as pool:
            rate = f"--rate={CHANGES_A_SECOND}"
            changes = pool.submit(run, SUPERUSER, "CALL tenants.change();", rate, *options)
            requests = run(
                APP,
                self.script(statements, protocol),
                *[f"--protocol={protocol}", f"--client={CONNECTIONS}", *options],
                f"--define=users={_users(lab)}",
            )
        # pgbench draws the pauses at random, so a short turn is some way off the rate.
        if changes.result() < 0.6 * CHANGES_A_SECOND:
            raise RuntimeError(f"only {changes.result():.0f} changes a second went through")
        return 1 / requests


def _ours(db: Database) -> Side:
    return Side(db, "SELECT rights.act_as(:person::text)")


def against_rival(statements: list[str], protocol: str, lab: Lab) -> Figures:
    with lab.copy(lab.loaded(TENANTS)) as db, lab.copy(lab.plain(TENANTS)) as rivals_db:
        sides = {OURS: _ours(db), RIVAL: Side(rivals_db, TENANTS.naming(":person::text"))}
        _check_answers(lab, sides[OURS], sides[RIVAL], statements)
        turns = {
            name: partial(side.turn, lab, statements, protocol) for name, side in sides.items()
        }
        return Figures(race(turns, ROUNDS), RIVAL)


def _check_answers(lab: Lab, ours: Side, rival: Side, statements: list[str]) -> None:
    """pgbench drops the rows, so the same kind of request is compared here.

    Every second one, but for inserts, is about any of the tenant's projects, which may be hidden.
    """
    draw, users = random.Random(0), _users(lab)
    with ours.db.connect(APP) as our_session, rival.db.connect(APP) as rivals_session:
        for number, statement in itertools.product(range(200), statements):
            person = draw.randrange(users)
            is_own = number % 2 == 0 or statement.startswith("INSERT")
            project = person // 20 * 10 + (person % 10 if is_own else draw.randrange(10))
            task = project + users // 2 * draw.randrange(50)
            values = {"person": person, "project": project, "task": task}
            expected = rival.ask(rivals_session, statement, **values)
            if ours.ask(our_session, statement, **values) != expected:
                raise WrongAnswerError(f"the two sides differ on {statement} with {values}")


def memory(lab: Lab) -> Figures:
    """The growth of the server process, once it has served each user one of each read."""
    with Database(lab.cluster, lab.loaded(TENANTS)) as db:
        ours, session = _ours(db), db.connect(APP)
        meter = Meter(session)
        for person in range(_users(lab)):
            project = person // 20 * 10 + person % 10
            requests = "; ".join(itertools.chain(*READS.values()))
            ours.ask(session, requests, person=person, project=project, task=project)
        return meter.figures()
