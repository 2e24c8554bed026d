"""Measures pg_rights against no check and against hand-written SQL, on a throwaway cluster."""

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path

import psycopg

from benches import table
from benches.case import Case, Result, SkippedError
from benches.cases import CASES, LARGE
from benches.lab import Lab, progress
from benches.publish import PAGE, publish
from benches.run import Run
from benches.timing import WrongAnswerError
from benches.workload import WORKLOADS
from tests.support.harness import ROOT, Cluster, Stage
from tests.support.harness.cluster import forget_libpq_environment

SETTINGS = {
    # Four times the largest table, or PostgreSQL scans it through a small ring of buffers.
    "shared_buffers": "6GB",
    "work_mem": "64MB",
    "maintenance_work_mem": "512MB",
    "max_wal_size": "8GB",
    "jit": "off",
    "fsync": "off",
}
FEWEST_ROWS = 100_000


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benches", description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, default=1_000_000, metavar="N", help="of each workload (%(default)s)")
    add("--only", default="", metavar="PATTERN", help="the rows whose names this regex finds")
    add("--large", action="store_true", help="also the rows that need ten times the data")
    add("--list", action="store_true", help="print the names of the rows, and measure nothing")
    add("--seconds", type=int, default=1, metavar="N", help="the least for a row (%(default)s)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a server setting")
    add("--keep", type=Path, metavar="DIR", help="keep the cluster there, and use it again")
    add("--psql", choices=WORKLOADS, help="open psql on that workload, and measure nothing")
    add("--json", type=Path, metavar="FILE", help="for the results (a new one in benches/results)")
    add(
        "--publish",
        type=Path,
        nargs="*",
        metavar="FILE",
        help="write docs/performance.md from this run, or else from the results of earlier ones",
    )
    options = parser.parse_args()
    if options.rows < FEWEST_ROWS or options.seconds < 1:
        parser.error(f"--rows is at least {FEWEST_ROWS}, and --seconds at least 1")
    if not all("=" in setting for setting in options.set):
        parser.error("--set takes NAME=VALUE")
    try:
        found = [case for case in CASES if re.search(options.only, case.name)]
    except re.error as error:
        parser.error(f"--only: {error}")
    options.cases = [case for case in found if options.large or not case.name.startswith(LARGE)]
    if not options.cases:
        parser.error("those rows need --large" if found else "--only finds no row; see --list")
    return options


def measure(case: Case, lab: Lab) -> Result:
    try:
        return Result(case.name, case.bound, case.measure(lab))
    except SkippedError as reason:
        return Result(case.name, case.bound, None, skipped=str(reason))
    except (psycopg.Error, RuntimeError, WrongAnswerError) as error:
        print(f"error: {case.name}: {error}", file=sys.stderr)
        return Result(case.name, case.bound, None, str(error))


def measure_all(cases: list[Case], lab: Lab, run: Run, file: Path) -> None:
    print(f"{run.rows:,} rows; {run.postgres}; {run.machine}\n\n{table.heading()}", flush=True)
    for case in cases:
        run.results.append(measure(case, lab))
        print(table.line(run.results[-1]), flush=True)
        run.write(file)
    print(f"\nBounds: {table.summary(run.results)}. The results are in {file}.")


def open_psql(lab: Lab, database: str) -> int:
    progress(f"The socket is in {lab.cluster.directory}, and the database is {database}")
    psql = lab.cluster.stage.bindir / "psql"
    return subprocess.call([psql, "-X"], env=lab.cluster.environment(database))


def main() -> int:
    options = parse_options()
    if options.list:
        print(*(case.name for case in options.cases), sep="\n")
        return 0
    if options.publish:
        runs = [Run.read(file) for file in options.publish]
        publish(Run.joined(runs, [case.name for case in CASES]))
        progress(f"Wrote {PAGE}")
        return 0

    forget_libpq_environment()
    stage = Stage.from_environment()
    settings = SETTINGS | dict(setting.split("=", 1) for setting in options.set)
    run = Run.begin(stage, options.rows, settings)
    with Cluster(stage, settings, options.keep) as cluster:
        lab = Lab(cluster, options.rows, options.seconds)
        if options.psql:
            return open_psql(lab, lab.loaded(WORKLOADS[options.psql]))
        file = options.json or ROOT / "benches/results" / time.strftime("%Y%m%d-%H%M%S.json")
        measure_all(options.cases, lab, run, file)
    if options.publish is not None:
        publish(run)
        progress(f"Wrote {PAGE}")
    return int(any(result.verdict in ("missed", "failed") for result in run.results))


if __name__ == "__main__":
    sys.exit(main())
