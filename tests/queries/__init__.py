"""Random queries over protected tables, each compared with the same query on plain copies.

`schema` describes the tables, `contents` makes up their rows and rights, and `database` loads both
the protected tables and the copies. `grammar` writes queries, `cases` puts them into statements and
transactions, and `run` compares. `make queries` is the long run.
"""

from tests.queries.run import Options, Result, run

__all__ = ["Options", "Result", "run"]
