"""Checks that a crash keeps every committed change, and no other.

Each transaction of a writer has a number, which it stores in a plain table. Some also store it in
the ACL of the writer's own tag. If all did, each commit would refresh the cache, and so hide a
failure to refresh it for the transaction's other changes.
"""

from psycopg.types.json import Jsonb

from tests.soak.results import Results
from tests.support.harness import Session
from tests.support.reference.world import World

PREFIX = "tag:ledger "


class Ledger:
    """Records which of one writer's transactions the server reported as committed."""

    def __init__(self, writer: int) -> None:
        self.writer = writer
        self.tag = f"{PREFIX}{writer}"
        self.number = 0
        self.committed: set[int] = set()
        self.in_doubt: set[int] = set()
        """COMMIT was sent, and the server died before it answered."""

    def open(self, db: Session) -> None:
        db.run("CREATE TABLE IF NOT EXISTS ledger (writer int, number int, in_acl boolean)")
        db.run("SELECT rights.create(%s)", [self.tag])

    def write(self, db: Session, in_acl: bool) -> None:
        self.number += 1
        db.run("INSERT INTO ledger VALUES (%s, %s, %s)", [self.writer, self.number, in_acl])
        if in_acl:
            acl = [{"who": "everyone", "rights": {"upload_limit": {"max_bytes": self.number}}}]
            db.run("SELECT rights.set_acl(%s, %s)", [self.tag, Jsonb(acl)])

    def commit(self, db: Session) -> None:
        self.in_doubt.add(self.number)
        try:
            db.run("COMMIT")
            self.committed.add(self.number)
        finally:
            if not db.conn.broken:
                self.in_doubt.remove(self.number)

    def prepare(self, db: Session, commits: bool) -> None:
        """Prepares the transaction. If `commits`, it counts as committed once it is prepared."""
        db.run(f"PREPARE TRANSACTION '{self.tag} {self.number}'")
        if commits:
            self.committed.add(self.number)

    def resolve(self, db: Session, results: Results) -> None:
        """Commits or rolls back this writer's prepared transactions, also those left by a kill."""
        prepared = "SELECT gid FROM pg_prepared_xacts WHERE starts_with(gid, %s)"
        for name in db.col(prepared, [f"{self.tag} "]):
            commits = int(name.split()[-1]) in self.committed
            db.run(f"{'COMMIT' if commits else 'ROLLBACK'} PREPARED '{name}'")
            results.count("prepared transactions")

    def audit(self, db: Session, results: Results) -> None:
        """Reports lost and phantom commits. Then adopts the stored state, to report each once."""
        rows = db.rows("SELECT number, in_acl FROM ledger WHERE writer = %s", [self.writer])
        stored = {number for number, _ in rows}
        lost, phantoms = self.committed - stored, stored - self.committed - self.in_doubt
        expected = max((number for number, in_acl in rows if in_acl), default=0)
        held = db.one("SELECT rights.effective(NULL::text, %s::text)", [self.tag])
        in_acl = held.get("upload_limit", {}).get("max_bytes", 0)
        if in_acl != expected:
            (lost if in_acl < expected else phantoms).add(max(in_acl, expected))
        for what, numbers in ("lost commits", lost), ("phantom commits", phantoms):
            results.fault(what, [f"transaction {each} of writer {self.writer}" for each in numbers])
        self.committed, self.in_doubt = stored, set()


def without_ledgers(world: World) -> World:
    """Removes the ledgers' tags from the world, so that no random change touches them."""
    for name in [name for name in world.nodes if name.startswith(PREFIX)]:
        world.forget(name)
    return world
