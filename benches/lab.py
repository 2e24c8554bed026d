"""The cluster under measurement, and its databases, each built when it is first needed."""

import hashlib
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from benches.workload import ORDINARY, SEED, Workload
from tests.support.harness import Cluster, Database

APP = "app"
"""An ordinary role and a gateway. pg_rights and the rivals are measured as this one."""
UNCHECKED = "unchecked"
"""An ordinary role but for BYPASSRLS: it reads the same table with no check."""


def progress(message: str) -> None:
    print(f"==> {message}", file=sys.stderr, flush=True)


class Lab:
    """A database's comment is a digest of the SQL that built it, so a kept one is never stale."""

    def __init__(self, cluster: Cluster, rows: int, seconds: int) -> None:
        self.cluster = cluster
        self.rows = rows
        self.seconds = seconds
        with Database(cluster, "postgres") as db:
            db.role(APP)
            db.run(f"ALTER ROLE {db.role(UNCHECKED)} BYPASSRLS")

    def plain(self, workload: Workload, rows: int | None = None) -> str:
        """The name of a database that has the workload's tables and rival, and no pg_rights."""
        rows = rows or self.rows
        name, digest = f"{workload.name}_{rows}_plain", _digest(workload.directory.glob("*.sql"))
        if self._digest_of(name) != digest:
            progress(f"Generating {workload.name} with {rows:,} rows")
            with self._create(name, "template0") as db:
                workload.generate(db, rows)
                _open_up(db, workload)
                _count_shares(db, workload)
                db.run(f"COMMENT ON DATABASE {name} IS '{digest}'")
        return name

    def loaded(self, workload: Workload, rows: int | None = None) -> str:
        """The name of a database that also has the rights in pg_rights. It is only to be read."""
        rows = rows or self.rows
        name = f"{workload.name}_{rows}"
        if self._digest_of(name) != self._digest_with_extension(workload.directory):
            self.load(workload, rows)
        return name

    def load(self, workload: Workload, rows: int) -> float:
        """Makes the loaded database anew. Returns the seconds that load.sql took."""
        with self._create(f"{workload.name}_{rows}", self.plain(workload, rows)) as db:
            progress(f"Loading {workload.name} with {rows:,} rows into pg_rights")
            start = time.perf_counter()
            workload.load(db)
            seconds = time.perf_counter() - start
            db.role(APP, gateway=True)
            db.run("CHECKPOINT")
            digest = self._digest_with_extension(workload.directory)
            db.run(f"COMMENT ON DATABASE {db.name} IS '{digest}'")
        return seconds

    def scripted(self, script: Path) -> str:
        """The name of a database that one script fills and protects. It is only to be read."""
        name, digest = f"{script.stem}_{self.rows}", self._digest_with_extension(script.parent)
        if self._digest_of(name) != digest:
            progress(f"Generating {script.stem}")
            with self._create(name, "template0") as db:
                db.psql(script, rows=self.rows, seed=SEED)
                db.role(APP, gateway=True)
                db.run(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {APP}, {UNCHECKED}")
                db.run(f"COMMENT ON DATABASE {name} IS '{digest}'")
        return name

    @contextmanager
    def copy(self, name: str, suffix: str = "copy") -> Iterator[Database]:
        """A copy of a database, to change. It goes afterwards."""
        db = self._create(f"{name}_{suffix}", name)
        try:
            yield db
        finally:
            db.drop()

    def _create(self, name: str, template: str) -> Database:
        with self.cluster.connect() as admin:
            admin.run(f"DROP DATABASE IF EXISTS {name} (FORCE)")
            admin.run(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY file_copy")
        return Database(self.cluster, name)

    def _digest_of(self, name: str) -> str | None:
        comment = "SELECT shobj_description(oid, 'pg_database') FROM pg_database WHERE datname = %s"
        with self.cluster.connect() as admin:
            return next(iter(admin.col(comment, [name])), None)

    def _digest_with_extension(self, directory: Path) -> str:
        extensions = Path(self.cluster.stage.pg_config("--sharedir")) / "extension"
        return _digest([*directory.glob("*.sql"), *extensions.glob("pg_rights--*.sql")])


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()


def _open_up(db: Database, workload: Workload) -> None:
    db.run(f"""
        GRANT USAGE ON SCHEMA {workload.name} TO {APP};
        GRANT SELECT ON ALL TABLES IN SCHEMA {workload.name} TO {APP};
        GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA public TO {APP}, {UNCHECKED}""")


def _count_shares(db: Database, workload: Workload) -> None:
    """Fills the table `shares` with how many rows the first users see."""
    db.run(f"CREATE TABLE {workload.name}.shares (user_id int, visible bigint)")
    for user in range(1, ORDINARY.stop):
        db.run(f"""
            {workload.naming(f"'{user}'")};
            INSERT INTO {workload.name}.shares SELECT {user}, count(*) FROM {workload.reference}""")


def typical_user(db: Database, workload: Workload) -> int:
    """Of the ordinary users, the one who sees the median number of rows."""
    ranked = f"SELECT user_id FROM {workload.name}.shares WHERE user_id >= %s ORDER BY visible, 1"
    users: list[int] = db.col(ranked, [ORDINARY.start])
    return users[len(users) // 2]


def rows_seen(db: Database, workload: Workload, user: int) -> int:
    return int(db.one(f"SELECT visible FROM {workload.name}.shares WHERE user_id = %s", [user]))
