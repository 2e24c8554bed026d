"""What an administrator runs beside the traffic, on the extension's and the protected tables."""

import re
from collections.abc import Sequence
from random import Random

import psycopg

from tests.soak import large_tables, partitions
from tests.soak.worker import DEADLOCK, Shared, Worker
from tests.support.harness import Cluster, Session

STATEMENTS = {
    "vacuum": "VACUUM (ANALYZE, INDEX_CLEANUP ON) {table}",
    "vacuum-full": "VACUUM FULL {table}",
    "reindex": "REINDEX TABLE {table}",
    "reindex-concurrently": "REINDEX TABLE CONCURRENTLY {table}",
    "cluster": "CLUSTER {table} USING {index}",
}
CHORES = (*STATEMENTS, "repack", "trigger", "partitions")
LOCK_TIMEOUT = "55P03"
REPACK_GAVE_WAY = re.compile("deadlock detected|timed out|Skipping repack|could not obtain lock")

_TABLES = """
    SELECT c.oid::regclass::text, i.relname, x.indisprimary
    FROM pg_class c
        JOIN pg_index x ON x.indrelid = c.oid AND x.indisvalid AND x.indpred IS NULL
        JOIN pg_class i ON i.oid = x.indexrelid
        JOIN pg_am a ON a.oid = i.relam AND a.amname = 'btree'
    WHERE c.relkind = 'r' AND c.relnamespace = %s::regnamespace
        AND c.relname NOT IN ('ledger', 'granted', 'shares_of_pools')
    ORDER BY 1, 2"""


class Maintainer(Worker):
    def __init__(
        self, shared: Shared, random: Random, cluster: Cluster, chores: Sequence[str]
    ) -> None:
        super().__init__(shared, random)
        self.cluster = cluster
        self.chores = list(chores)
        self._waiting: list[str] = []
        self._is_tidy = False

    def connected(self, db: Session) -> None:
        super().connected(db)
        # All traffic queues behind a chore that waits for its lock.
        db.run("SET lock_timeout = '3s'")
        self._is_tidy = False
        lacking = set()
        if not (self.cluster.stage.bindir / "pg_repack").exists():
            lacking.add("repack")
        if not db.one("SELECT to_regclass(%s)", [large_tables.PARTITIONED]):
            lacking.add("partitions")
        self.chores = [chore for chore in self.chores if chore not in lacking]

    def step(self, db: Session) -> None:
        self.shared.stop.wait(self.random.uniform(0, 1))
        if not self.chores:
            return
        # Do each chore once before repeating any, so that even a short run does them all.
        self._waiting = self._waiting or self.random.sample(self.chores, len(self.chores))
        chore = self._waiting.pop()
        try:
            if not self._is_tidy:
                self._tidy(db)
            self._is_tidy = self._do(db, chore)
        except psycopg.Error as error:
            if error.sqlstate not in (DEADLOCK, LOCK_TIMEOUT):
                raise
            self._is_tidy = False
        for what in ("chores", f"chores: {chore}") if self._is_tidy else ("chores that gave way",):
            self.results.count(what)

    def _tidy(self, db: Session) -> None:
        """Removes what a chore leaves behind when it is cut short."""
        db.run("DROP SCHEMA IF EXISTS copying CASCADE")
        if "repack" in self.chores:
            db.run("DROP EXTENSION IF EXISTS pg_repack CASCADE; CREATE EXTENSION pg_repack")
        partitions.tidy(db)
        for index in db.col("SELECT indexrelid::regclass::text FROM pg_index WHERE NOT indisvalid"):
            db.run(f"DROP INDEX {index}")

    def _do(self, db: Session, chore: str) -> bool:
        """Does a chore, and returns whether it completed."""
        if chore == "partitions":
            for _ in range(3):
                partitions.change(db, self.random, self.shared)
            return True
        found = db.rows(_TABLES, [self.random.choice(["rights", "rights", "public"])])
        table, index, _ = self.random.choice([row for row in found if row[2] or chore != "repack"])
        if chore == "repack":
            return self._repack(db, table)
        if chore == "trigger":
            self._follow_by_trigger(db, table)
        else:
            db.run(STATEMENTS[chore].format(table=table, index=index))
        return True

    def _repack(self, db: Session, table: str) -> bool:
        file = "SELECT pg_relation_filenode(%s)"
        before = db.one(file, [table])
        options = ["--no-kill-backend", "--wait-timeout=3", f"--table={table}"]
        with self.shared.repacks.running():
            done = self.cluster.run("pg_repack", *options, dbname=db.conn.info.dbname, check=False)
        # After a kill this query raises, so pg_repack's failure is not reported as a fault.
        is_rewritten = db.one(file, [table]) != before
        if is_rewritten and done.returncode == 0:
            return True
        if not REPACK_GAVE_WAY.search(done.stderr):
            self.results.fault("unexpected errors", [f"pg_repack on {table}: {done.stderr}"])
        return False

    def _follow_by_trigger(self, db: Session, table: str) -> None:
        """As pg_repack does, copies the table and has a row trigger note each later change."""
        db.run(f"""
            CREATE SCHEMA copying;
            CREATE TABLE copying.log (content text, times int);
            -- How a regclass is printed depends on the search path, which mirrors change.
            CREATE FUNCTION copying.note() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
            SET search_path FROM CURRENT AS $$
            BEGIN
                IF TG_OP <> 'INSERT' THEN INSERT INTO copying.log VALUES (OLD::text, -1); END IF;
                IF TG_OP <> 'DELETE' THEN INSERT INTO copying.log VALUES (NEW::text, 1); END IF;
                RETURN NULL;
            END $$;
            CREATE TRIGGER copying AFTER INSERT OR UPDATE OR DELETE ON {table}
                FOR EACH ROW EXECUTE FUNCTION copying.note();
            INSERT INTO copying.log SELECT t::text, 1 FROM {table} t""")
        self.shared.stop.wait(self.random.uniform(0.3, 1.5))
        missed = db.col(f"""
            SELECT content
            FROM (TABLE copying.log UNION ALL SELECT t::text, -1 FROM {table} t) both_sides
            GROUP BY content HAVING sum(times) <> 0""")
        self.results.fault("changes that no trigger saw", [f"{table}: {row}" for row in missed])
        db.run("DROP SCHEMA copying CASCADE")
