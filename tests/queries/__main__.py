"""The command line. It exits with 1 if there was a mismatch."""

import argparse
import signal
import sys

from tests.queries import Options, run
from tests.support.harness import Stage
from tests.support.harness.cluster import forget_libpq_environment


def main() -> int:
    defaults = Options()
    parser = argparse.ArgumentParser(
        prog="python -m tests.queries",
        description="Compares random queries on protected tables with the same on plain copies.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--count", type=int, default=defaults.count, help="how many cases to run")
    add("--seed", type=int, default=defaults.seed, help="fixes the rows, the rights and the cases")
    add("--first", type=int, default=defaults.first, help="the number of the first case")
    add("--explain", action="store_true", help="also print each case's plan")
    options = Options(**vars(parser.parse_args()))
    forget_libpq_environment()
    # Ends as on Ctrl-C, so that the cluster is removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    result = run(Stage.from_environment(), options, progress=sys.stderr)
    print(result.report())
    return 1 if result.mismatches else 0


if __name__ == "__main__":
    sys.exit(main())
