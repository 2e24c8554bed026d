"""Random changes to the partitions of the partitioned table in `large_tables`."""

from random import Random

from tests.soak.large_tables import COLUMNS, PARTITIONED, fill
from tests.soak.worker import Shared
from tests.support.harness import Session

MOST = 4

_TABLES = f"""
    SELECT relname FROM pg_class
    WHERE relkind = 'r' AND relname ~ '^{PARTITIONED}_[0-9]+$' AND relispartition = %s"""


def tidy(db: Session) -> None:
    """Cleans up after a partition change that was interrupted."""
    for name in db.col("SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhdetachpending"):
        db.run(f"ALTER TABLE {PARTITIONED} DETACH PARTITION {name} FINALIZE")
    for name in db.col(_TABLES, [False]):
        db.run(f"DROP TABLE {name}")


def change(db: Session, random: Random, shared: Shared) -> None:
    attached = sorted(db.col(_TABLES, [True]))
    if len(attached) < random.randint(2, MOST):
        _add(db, random, shared)
        return
    name = random.choice(attached)
    detach = f"ALTER TABLE {PARTITIONED} DETACH PARTITION {name}"
    match random.choice(["truncate", "drop", "detach and attach", "detach concurrently"]):
        case "truncate":
            with db.conn.transaction():
                db.run(f"TRUNCATE {name}")
                fill(db, name, _batch(name))
        case "drop":
            db.run(f"DROP TABLE {name}")
        case "detach and attach":
            with db.conn.transaction():
                db.run(detach)
                # The entries on its rows go, and do not come back with it.
                rows = f"SELECT '{PARTITIONED}:' || id FROM {name}"
                db.run(f"DELETE FROM granted WHERE target IN ({rows})")
            _attach(db, name, shared)
        case _:
            with shared.concurrent_detaches.running():
                db.run(f"{detach} CONCURRENTLY")
            db.run(f"DROP TABLE {name}")


def _add(db: Session, random: Random, shared: Shared) -> None:
    batch = db.one("SELECT nextval('ids')")
    name = f"{PARTITIONED}_{batch}"
    if random.random() < 0.5:
        db.run(f"CREATE TABLE {name} PARTITION OF {PARTITIONED} FOR VALUES IN ({batch})")
        fill(db, PARTITIONED, batch)
    else:
        db.run(f"CREATE TABLE {name} ({', '.join(random.sample(COLUMNS, len(COLUMNS)))})")
        fill(db, name, batch)
        _attach(db, name, shared)
    db.run(f"VACUUM ANALYZE {name}")


def _attach(db: Session, name: str, shared: Shared) -> None:
    with shared.attaches.running():
        db.run(f"ALTER TABLE {PARTITIONED} ATTACH PARTITION {name} FOR VALUES IN ({_batch(name)})")


def _batch(name: str) -> int:
    return int(name.rpartition("_")[2])
