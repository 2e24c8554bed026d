"""A database in a cluster, which is also a superuser's connection to it."""

import uuid
from pathlib import Path

from psycopg.sql import SQL, Identifier

from tests.support.harness.cluster import SUPERUSER, Cluster
from tests.support.harness.session import Session


class Database(Session):
    """Connects to a database that exists; `create` makes one."""

    def __init__(self, cluster: Cluster, name: str) -> None:
        super().__init__(cluster.dsn(name))
        self.cluster = cluster
        self.name = name
        self._sessions: list[Session] = []

    @classmethod
    def create(cls, cluster: Cluster, name: str = "", extension: bool = True) -> "Database":
        """A new database, with the extension and the gateway `app` unless `extension` is false."""
        name = name or f"test_{uuid.uuid4().hex[:12]}"
        with cluster.connect() as admin:
            admin.run(SQL("CREATE DATABASE {}").format(Identifier(name)))
        db = cls(cluster, name)
        if extension:
            db.run("CREATE EXTENSION pg_rights")
            db.role("app", gateway=True)
            db.run("""
                ALTER DEFAULT PRIVILEGES IN SCHEMA public
                    GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO app;
                ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT USAGE ON SEQUENCES TO app""")
        return db

    def role(self, name: str, gateway: bool = False) -> str:
        """Makes an ordinary role that can log in, unless the cluster has it. Returns its name."""
        if not self.rows("SELECT FROM pg_roles WHERE rolname = %s", [name]):
            self.run(SQL("CREATE ROLE {} LOGIN").format(Identifier(name)))
        if gateway:
            self.run(SQL("GRANT EXECUTE ON FUNCTION rights.act_as TO {}").format(Identifier(name)))
        return name

    def dsn(self, role: str = SUPERUSER) -> str:
        return self.cluster.dsn(self.name, role)

    def connect(self, role: str = SUPERUSER) -> Session:
        """Another connection, logged in as that role. It is closed with this one."""
        self._sessions.append(self.cluster.connect(self.name, role))
        return self._sessions[-1]

    def psql(
        self, script: str | Path, *options: str, role: str = SUPERUSER, **variables: object
    ) -> str:
        """Runs a file or a text in psql, up to the first error. Returns the unaligned output."""
        arguments = ["-XqAt", "--set=ON_ERROR_STOP=1", *options]
        arguments += [f"--set={name}={value}" for name, value in variables.items()]
        file, stdin = (script, "") if isinstance(script, Path) else ("-", script)
        return self.cluster.run(
            "psql", *arguments, "-f", file, dbname=self.name, role=role, stdin=stdin
        ).stdout

    def close(self) -> None:
        for session in self._sessions:
            session.close()
        super().close()

    def drop(self) -> None:
        self.close()
        with self.cluster.connect() as admin:
            admin.run(SQL("DROP DATABASE IF EXISTS {} (FORCE)").format(Identifier(self.name)))

    def __enter__(self) -> "Database":
        return self
