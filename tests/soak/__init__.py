"""A long mixed load on a server that is killed now and then. `make soak` runs it.

Writers make random changes in transactions of every isolation level, and commit or roll back.
Readers compare answers with the reference evaluator, each inside its own snapshot. A second
database has large, busy tables for scans and counts. Maintenance runs beside the traffic in both.
"""

from tests.soak.results import Results
from tests.soak.run import Options, run

__all__ = ["Options", "Results", "run"]
