"""Running a script in pgbench."""

import re

from tests.support.harness import Database


def transactions_a_second(db: Database, role: str, script: str, *options: str) -> float:
    arguments = ["--no-vacuum", "--file=-", *options]
    output = db.cluster.run("pgbench", *arguments, dbname=db.name, role=role, stdin=script).stdout
    return float(re.findall(r"^tps = ([\d.]+)", output, re.MULTILINE)[0])
