"""The data sets, whose SQL is in workloads/, and how a database of one is made."""

from dataclasses import dataclass
from pathlib import Path

from tests.support.harness import Database

SEED = 0.1

# The fixed users, by how much they see.
MOST, LITTLE, NOTHING = 1, 2, 3
DIRECT = 4
"""In the workload `folders`: has an entry on every tenth row."""
ORDINARY = range(5, 26)
"""Some of the users whose groups and entries are drawn at random."""


@dataclass(frozen=True)
class Workload:
    name: str
    """Also the schema of its rival, and its directory."""
    table: str
    time_column: str
    key: str = "{}"
    """Makes the SQL for a row's key from the SQL for its number."""
    parent_table: str = ""
    """If `table` is a child table. The rival has a copy of it in its schema, with a policy."""

    @property
    def directory(self) -> Path:
        return Path(__file__).parent / "workloads" / self.name

    @property
    def reference(self) -> str:
        """The hand-written view that says which rows are right."""
        return f"{self.name}.by_hash"

    def naming(self, user: str) -> str:
        """The statement that names a user, given as SQL, to the rival for one transaction."""
        return f"SELECT set_config('{self.name}.user_id', {user}, true)"

    def generate(self, db: Database, rows: int) -> None:
        """Makes the tables and the rival's views, without pg_rights."""
        db.psql(self.directory / f"{self.name}.sql", rows=rows, seed=SEED)
        db.psql(self.directory / "handwritten.sql")

    def load(self, db: Database) -> None:
        """Creates the extension, and loads the generated rights into it."""
        db.psql(self.directory / "load.sql")


ARCHIVE = Workload("archive", "photos", "taken_at")
FOLDERS = Workload("folders", "documents", "created_at", key="md5({}::text)::uuid")
LEVELS = Workload("levels", "documents", "created_at")
GATED = Workload("gated", "objects", "created_at")
ORDERS = Workload("orders", "lines", "created_at", parent_table="orders")
TENANTS = Workload("tenants", "tasks", "created_at")
WORKLOADS = {it.name: it for it in (TENANTS, ARCHIVE, FOLDERS, LEVELS, GATED, ORDERS)}
