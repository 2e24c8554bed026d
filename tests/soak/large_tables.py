"""Large, busy tables that exercise every scan strategy and the index-only count.

They are too large for the reference evaluator, so the rights are simple. Each grant or revoke is
also recorded in the plain table `granted`, in the same transaction, and that table gives the
expected rows. So does `shares_of_pools`, which is followed.
"""

import psycopg

from tests.soak.worker import Worker
from tests.support.harness import Session
from tests.support.reference.agreement import MODES, mode

USERS = ("ann", "bob", "eve")
POOLS = 8
POOL_ROWS = 1000
PLAIN, PARTITIONED = TABLES = ("goods", "crates")
CHILD = "parcels"
"""A child table of the plain one."""
COLUMNS = ("id bigint NOT NULL", "batch int NOT NULL", "pool text", "n int NOT NULL DEFAULT 0")

_SLOW_AGGREGATE = "count(CASE WHEN random() < 0.001 THEN pg_sleep(0.03)::text END)"
"""A slow aggregate that reads no column, so that the count stays index-only. Its pauses let VACUUM
overtake the count."""
QUESTIONS = {
    "count": "SELECT count(*) FROM {}",
    "slow count": f"SELECT count(*) + 0 * {_SLOW_AGGREGATE} FROM {{}}",
    "scan": "SELECT ARRAY[count(*), sum(id), sum(n)] FROM {}",
    "filtered scan": "SELECT ARRAY[count(*), sum(id)] FROM {} WHERE n % 2 = 0 AND id % 3 = 0",
    "page": "SELECT ARRAY(SELECT id FROM {} ORDER BY id DESC LIMIT 20)",
}


def create(db: Session) -> None:
    db.run(f"""
        CREATE SEQUENCE ids;
        CREATE TABLE granted (who text, target text, PRIMARY KEY (who, target));
        CREATE TABLE {PLAIN} ({", ".join(COLUMNS)}, PRIMARY KEY (id));
        CREATE TABLE {PARTITIONED} ({", ".join(COLUMNS)}, PRIMARY KEY (id, batch))
            PARTITION BY LIST (batch);
        CREATE TABLE {PARTITIONED}_0 PARTITION OF {PARTITIONED} FOR VALUES IN (0)""")
    fill(db, PLAIN, 0, POOLS * POOL_ROWS)
    fill(db, PARTITIONED, 0)
    for table in TABLES:
        # A superuser's view reads every row.
        db.run(f"""
            CREATE INDEX ON {table} (pool);
            CREATE INDEX ON {table} (n);
            SELECT rights.protect('{table}', key => 'id', pool => 'pool');
            CREATE VIEW all_{table} AS TABLE {table}""")
    for name in [f"user:{user}" for user in USERS] + [f"pool:p{pool}" for pool in range(POOLS)]:
        db.run("SELECT rights.create(%s)", [name])
    for pool in range(POOLS):
        _toggle(db, USERS[0] if pool < 2 else USERS[1], f"pool:p{pool}")
    db.run(f"""
        CREATE TABLE {CHILD} (
            id bigint PRIMARY KEY, parent bigint REFERENCES {PLAIN} ON DELETE CASCADE,
            n int NOT NULL DEFAULT 0);
        CREATE INDEX ON {CHILD} (parent);
        {_add_children("true")};
        SELECT rights.protect_child('{CHILD}');
        CREATE VIEW all_{CHILD} AS TABLE {CHILD};
        CREATE TABLE shares_of_pools (who text, pool text, PRIMARY KEY (who, pool));
        SELECT rights.follow_grants('shares_of_pools', 'pool', 'pool', 'who',
                                    right_names => 'read')""")
    db.run("VACUUM ANALYZE")


def _add_children(condition: str) -> str:
    """Gives a child to every second parent that meets the condition and has none."""
    return f"""
        INSERT INTO {CHILD} (id, parent) SELECT nextval('ids'), id FROM {PLAIN} p
        WHERE {condition} AND id % 2 = 0 AND NOT EXISTS (SELECT FROM {CHILD} WHERE parent = p.id)"""


def fill(db: Session, table: str, batch: int, rows: int = POOL_ROWS) -> None:
    """Inserts each pool's rows together, so that updating a pool empties whole pages."""
    db.run(f"""
        INSERT INTO {table} (id, batch, pool)
        SELECT nextval('ids'), {batch}, 'p' || i * {POOLS} / {rows}
        FROM generate_series(0, {rows - 1}) i""")


def _toggle(db: Session, user: str, target: str) -> None:
    if db.run("DELETE FROM granted WHERE (who, target) = (%s, %s)", [user, target]):
        db.run("SELECT rights.revoke('read', %s, %s)", [target, f"user:{user}"])
    else:
        db.run("INSERT INTO granted VALUES (%s, %s)", [user, target])
        db.run("SELECT rights.grant('read', %s, %s)", [target, f"user:{user}"])


def _toggle_share(db: Session, user: str, pool: str) -> None:
    if not db.run("DELETE FROM shares_of_pools WHERE (who, pool) = (%s, %s)", [user, pool]):
        db.run("INSERT INTO shares_of_pools VALUES (%s, %s)", [user, pool])


class Mover(Worker):
    """Changes rows by the thousand, and vacuums after itself. No key is ever used again."""

    def step(self, db: Session) -> None:
        random = self.random
        table = random.choice([PLAIN, PLAIN, PARTITIONED, CHILD])
        pool, other = (f"p{random.randrange(POOLS)}" for _ in range(2))
        some = f"pool = '{pool}' AND id % 20 = {random.randrange(20)}"
        changes = [
            *[f"UPDATE {table} SET n = n + 1 WHERE pool = '{pool}'"] * 3,
            f"UPDATE {table} SET pool = '{other}' WHERE {some}",
            f"""WITH gone AS (DELETE FROM {table} WHERE {some} RETURNING batch, pool)
                INSERT INTO {table} (id, batch, pool) SELECT nextval('ids'), * FROM gone""",
        ]
        if table == CHILD:
            newest = f"SELECT max(id) FROM {PLAIN} WHERE pool = '{other}'"
            changes = [
                f"UPDATE {CHILD} SET n = n + 1 WHERE id % 4 = {random.randrange(4)}",
                f"UPDATE {CHILD} SET parent = ({newest}) WHERE id % 99 = {random.randrange(99)}",
                _add_children(f"pool = '{pool}'"),
            ]
        with db.conn.transaction(force_rollback=random.random() < 0.1):
            db.run(random.choice(changes))
        self.results.count("operations")
        # Long enough for a count to begin, and for older snapshots to end.
        self.shared.stop.wait(random.uniform(0, 0.15))
        db.run(f"VACUUM (INDEX_CLEANUP ON, SKIP_LOCKED) {table}")


class Granter(Worker):
    """Grants and revokes pools and rows, now and then in two phases."""

    def connected(self, db: Session) -> None:
        super().connected(db)
        if db.rows("SELECT FROM pg_prepared_xacts WHERE gid = 'granter'"):
            self._resolve(db)

    def step(self, db: Session) -> None:
        random = self.random
        user, table = random.choice(USERS), random.choice(TABLES)
        targets = [f"pool:p{random.randrange(POOLS)}"]
        db.run("BEGIN")
        if random.random() < 0.3:
            row = f"SELECT '{table}:' || id FROM {table} WHERE id >= %s ORDER BY id LIMIT 1"
            newest = db.one("SELECT last_value FROM ids")
            targets = db.col(f"{row} FOR SHARE", [random.randint(1, newest)])
        try:
            for target in targets:
                if target.startswith("pool:") and random.random() < 0.3:
                    _toggle_share(db, user, target.removeprefix("pool:"))
                else:
                    _toggle(db, user, target)
        except psycopg.errors.UndefinedObject:
            # The lock on a row does not keep DETACH CONCURRENTLY from hiding its partition.
            db.conn.rollback()
            if not targets[0].startswith(f"{PARTITIONED}:") or db.rows(
                f"SELECT FROM {PARTITIONED} WHERE '{PARTITIONED}:' || id = %s", targets
            ):
                raise
            self.results.count("retries")
            return
        if random.random() < 0.3:
            db.run("PREPARE TRANSACTION 'granter'")
            self.shared.stop.wait(random.uniform(0, 0.05))
            self._resolve(db)
        else:
            db.run("COMMIT")
        self.results.count("operations")
        self.shared.stop.wait(random.uniform(0, 0.1))

    def _resolve(self, db: Session) -> None:
        db.run(f"{self.random.choice(['COMMIT', 'COMMIT', 'ROLLBACK'])} PREPARED 'granter'")
        self.results.count("prepared transactions")


def _due(user: str, table: str) -> str:
    """A subquery with the rows that the user must see."""
    if table == CHILD:
        parents = f"SELECT id FROM {_due(user, PLAIN)}"
        return f"(SELECT * FROM all_{CHILD} WHERE parent IN ({parents})) due"
    keys = f"SELECT split_part(target, ':', 2) FROM granted WHERE who = '{user}' AND target ^@"
    shared = f"SELECT pool FROM shares_of_pools WHERE who = '{user}'"
    return f"""(
        SELECT * FROM all_{table} WHERE pool = ANY (ARRAY({keys} 'pool:' UNION {shared}))
            OR id = ANY (ARRAY({keys} '{table}:')::bigint[])) due"""


class Counter(Worker):
    """Compares a protected table with the unchecked view of all its rows.

    One statement reads both, so they share a snapshot, and see a truncated or repacked table alike.
    """

    def step(self, db: Session) -> None:
        random = self.random
        user, name = random.choice(USERS), random.choice([*["auto", "indexes"] * 3, *MODES])
        with db.conn.transaction():
            isolation = random.choice(["READ COMMITTED", "REPEATABLE READ"])
            db.run(f"SET TRANSACTION ISOLATION LEVEL {isolation}")
            with mode(db, name), db.as_user(user):
                for _ in range(random.randint(1, 8)):
                    self._compare(db, user, f"{name}, {isolation}")
        self.shared.stop.wait(random.uniform(0, 0.03))

    def _compare(self, db: Session, user: str, how: str) -> None:
        table = self.random.choice([PLAIN, CHILD, *TABLES])
        what = self.random.choice([*QUESTIONS, "count", "slow count", "single answers"])
        due = _due(user, table)
        if what in QUESTIONS:
            source = table
            if table == CHILD and self.random.random() < 0.3:
                source = f"(SELECT c.* FROM {CHILD} c JOIN {PLAIN} p ON p.id = c.parent) joined"
            asked = QUESTIONS[what].format(source)
            expected = QUESTIONS[what.removeprefix("slow ")].format(due)
        else:
            ids = "SELECT id FROM generate_series({0}, {0} + 9999, 97) id"
            ids = ids.format(self.random.randint(1, POOLS * POOL_ROWS))
            asked = f"SELECT ARRAY({ids} WHERE has_right('read', '{table}:' || id) ORDER BY id)"
            expected = f"SELECT ARRAY({ids} WHERE id IN (SELECT id FROM {due}) ORDER BY id)"
        attaches, detaches = self.shared.attaches.mark, self.shared.concurrent_detaches.mark
        got, wanted = db.one(f"SELECT ({asked}), ({expected})")
        if got != wanted and table == PARTITIONED:
            # The view has the partitions of its plan, and rights are looked up later. An attach in
            # between lets single answers find more rows, and a concurrent detach takes rights away.
            if what == "single answers" and set(got) - set(wanted):
                has_raced = self.shared.attaches.has_run_since(attaches)
            else:
                has_raced = self.shared.concurrent_detaches.has_run_since(detaches)
            if has_raced:
                self.results.count("retries")
                return
        self.results.count("scans and counts compared")
        if got != wanted:
            line = f"{how}: {what} of {table} for {user}: expected {wanted}, got {got}"
            self.results.fault("mismatches", [line])
