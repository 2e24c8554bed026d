"""Runs each case on the protected tables and on the copies, and reports where they differ."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TextIO

import psycopg

from tests.queries import database
from tests.queries.cases import Case, Compare, Step, Turn, generate
from tests.queries.contents import Contents
from tests.queries.database import literal
from tests.support.harness import Cluster, Database, Session, Stage

CONFIG = {
    # Statistics that change by themselves would give a case another plan when it is run again.
    "autovacuum": "off",
    "jit": "off",
    "max_parallel_workers_per_gather": "0",
    "statement_timeout": "120s",
    "log_min_messages": "log",
}
VACUUM_EVERY = 2000
NO_CURRENT_ROW = "24000"
"""The only error that a correct case may raise. Both sides must then raise it."""
EXAMPLES = 10

Rows = list[tuple[Any, ...]]


@dataclass(frozen=True)
class Options:
    count: int = 50_000
    seed: int = 1
    first: int = 0
    explain: bool = False


@dataclass(frozen=True)
class Failure:
    sqlstate: str | None
    message: str


@dataclass
class Result:
    kinds: Counter[str] = field(default_factory=Counter)
    rows: int = 0
    mismatches: Counter[str] = field(default_factory=Counter)
    """The number of mismatches of each kind."""
    examples: list[str] = field(default_factory=list)

    def report(self) -> str:
        figures = [
            *sorted(self.kinds.items()),
            ("cases in all", self.kinds.total()),
            ("rows compared", self.rows),
            ("mismatches", self.mismatches.total()),
        ]
        lines = [f"{what:<28}{number:>12,}" for what, number in figures]
        lines += [f"{number:>8,}  {what}" for what, number in self.mismatches.most_common()]
        return "\n".join([*self.examples, *lines])


def run(stage: Stage, options: Options, progress: TextIO | None = None) -> Result:
    with Cluster(stage, CONFIG) as cluster, Database.create(cluster, "queries") as db:
        database.load(db, Contents(options.seed))
        result = compare(db, options, progress)
        try:
            cluster.assert_no_crash()
        except AssertionError as crash:
            result.mismatches["a server process crashed"] += 1
            result.examples.append(str(crash))
    return result


def compare(db: Database, options: Options, progress: TextIO | None = None) -> Result:
    """`db` is loaded with the contents of the same seed. A lost connection ends the run."""
    result = Result()
    protected, plain = db.connect("app"), db.connect("app")
    protected.run(f"SET search_path = {database.PROTECTED_PATH}")
    for done, number in enumerate(range(options.first, options.first + options.count), start=1):
        case = generate(options.seed, number)
        result.kinds[case.kind] += 1
        if wrong := next(_differences(case, protected, plain, result), None):
            what, detail = wrong
            result.mismatches[what] += 1
            if result.mismatches[what] <= EXAMPLES:
                rerun = f"--seed {options.seed} --first {number} --count 1"
                scripts = [_script(_protected_start(case, turn), turn) for turn in case.turns]
                result.examples.append("\n".join([f"-- {what}: {rerun}", detail, *scripts, ""]))
        if protected.conn.broken or plain.conn.broken:
            break
        if options.explain:
            result.examples += _plans(case, protected)
        for session in protected, plain:
            session.run("CLOSE ALL; DEALLOCATE ALL")
        if done % VACUUM_EVERY == 0:
            db.run("VACUUM")
            if progress:
                print(f"{done:,} cases, {result.mismatches.total():,} mismatches", file=progress)
    return result


def _differences(
    case: Case, protected: Session, plain: Session, result: Result
) -> Iterator[tuple[str, str]]:
    """What went wrong, in a few words and in detail."""
    for turn in case.turns:
        expected = _take(plain, _plain_start(case, turn), turn)
        got = _take(protected, _protected_start(case, turn), turn)
        user = f"-- as {turn.user or 'anonymous'}"
        if isinstance(expected, Failure):
            if expected.sqlstate != NO_CURRENT_ROW:
                yield f"the copies gave {expected.sqlstate}", f"{user}: {expected.message}"
            elif not isinstance(got, Failure) or got.sqlstate != expected.sqlstate:
                yield f"only the copies gave {expected.sqlstate}", f"{user}: {expected.message}"
        elif isinstance(got, Failure):
            yield (
                f"{got.sqlstate} {got.message.partition(' of table')[0]}",
                f"{user}: {got.message}",
            )
        else:
            for step, wanted, given in zip(turn.steps, expected, got, strict=True):
                result.rows += len(wanted)
                if difference := _difference(step, wanted, given):
                    yield f"wrong rows in {case.kind}", f"{user}, {step.sql[:30]}…: {difference}"


def _difference(step: Step, expected: Rows, got: Rows) -> str | None:
    if expected == got or (step.compare is Compare.COUNT and len(expected) == len(got)):
        return None
    wanted, given = Counter(expected), Counter(got)
    if wanted.items() == given.items():
        return "in another order" if step.compare is Compare.IN_ORDER else None
    missing, extra = list(wanted - given)[:5], list(given - wanted)[:5]
    return f"{len(got)} rows for {len(expected)}; missing {missing}, unexpected {extra}"


def _begin(case: Case, settings: dict[str, str]) -> list[str]:
    begin = f"BEGIN ISOLATION LEVEL {case.isolation}"
    return [begin, *(f"SET LOCAL {name} = '{value}'" for name, value in settings.items())]


def _protected_start(case: Case, turn: Turn) -> list[str]:
    return [*_begin(case, case.settings), f"SELECT rights.act_as({literal(turn.user)})"]


def _plain_start(case: Case, turn: Turn) -> list[str]:
    path = database.plain_path(turn.user, case.may_inline_checks)
    settings = case.needs | {"queries.username": turn.user or ""}
    return [*_begin(case, settings), f"SET LOCAL search_path = {path}"]


def _script(start: list[str], turn: Turn) -> str:
    return "; ".join(start) + ";\n" + "".join(f"{step.sql};\n" for step in turn.steps) + "ROLLBACK;"


def _take(session: Session, start: list[str], turn: Turn) -> list[Rows] | Failure:
    """The rows of each step. The statements travel together, to save round trips."""
    try:
        cursor = session.conn.execute(_script(start, turn), prepare=False)
    except psycopg.Error as error:
        if not session.conn.broken:
            session.run("ROLLBACK")
        return Failure(error.sqlstate, error.diag.message_primary or str(error))
    results = [each.fetchall() if each.rownumber is not None else [] for each in cursor.results()]
    return results[len(start) : -1]


def _plans(case: Case, protected: Session) -> list[str]:
    """The protected side's plan for each statement that has one."""
    plans = []
    protected.run("CLOSE ALL")
    for turn in case.turns:
        for step in turn.steps:
            if not step.sql.startswith(("FETCH", "MOVE", "COMMIT", "PREPARE")):
                explaining = Turn(turn.user, [Step(f"EXPLAIN {step.sql}")])
                plan = _take(protected, _protected_start(case, turn), explaining)
                lines = [plan.message] if isinstance(plan, Failure) else [row[0] for row in plan[0]]
                plans.append("\n".join([step.sql, *lines, ""]))
    return plans
