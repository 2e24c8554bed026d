"""The command line. It exits with 1 if anything was wrong."""

import argparse
import signal
import sys

from tests.soak import Options, run
from tests.soak.maintenance import CHORES
from tests.support.harness import Stage


def main() -> int:
    defaults = Options()
    parser = argparse.ArgumentParser(
        prog="python -m tests.soak",
        description="Changes rights on several connections, kills the server, and checks answers.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--seconds", type=float, default=defaults.seconds, help="how long to run")
    add("--seed", type=int, default=defaults.seed, help="fixes the first world and the dice")
    add("--writers", type=int, default=defaults.writers, help="connections that change")
    add("--readers", type=int, default=defaults.readers, help="connections that compare")
    add("--kill-every", type=float, default=defaults.kill_every, help="mean seconds between kills")
    add("--break-cache", action="store_true", help="keep the cache stale, to see that it is caught")
    add(
        "--chores",
        nargs="*",
        choices=CHORES,
        default=defaults.chores,
        metavar="CHORE",
        help="the maintenance to run beside the traffic",
    )
    options = Options(**vars(parser.parse_args()))
    # Ends as on Ctrl-C, so that the cluster is removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    results = run(Stage.from_environment(), options, progress=sys.stderr)
    print(results.report())
    return 0 if results.is_clean() else 1


if __name__ == "__main__":
    sys.exit(main())
