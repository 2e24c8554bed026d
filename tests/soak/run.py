"""Starts a cluster and the workers, and kills the server until the time is up."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from random import Random
from threading import Event, Thread
from typing import TextIO

from tests.soak import large_tables
from tests.soak.ledger import Ledger
from tests.soak.maintenance import CHORES, Maintainer
from tests.soak.results import Results
from tests.soak.worker import Shared, Worker
from tests.soak.world_workers import Latest, Reader, Writer
from tests.support.harness import Cluster, Database, Session, Stage
from tests.support.harness.cluster import wait_until
from tests.support.reference import snapshot
from tests.support.reference.extras import EXTRAS
from tests.support.reference.features import FEATURES
from tests.support.reference.generator import generate
from tests.support.reference.loader import load

# Refusals are expected by the thousand, and would fill the log.
CONFIG: dict[str, object] = {"deadlock_timeout": "50ms", "log_min_messages": "log", "jit": "off"}
OVERTIME_SECONDS = 180


@dataclass(frozen=True)
class Options:
    seconds: float = 600
    seed: int = 1
    writers: int = 4
    readers: int = 2
    kill_every: float = 30
    break_cache: bool = False
    chores: Sequence[str] = CHORES
    awaited: tuple[str, ...] = ()
    """Counters that must be above zero. The run goes on until they are, for slow machines."""


def run(stage: Stage, options: Options, progress: TextIO | None = None) -> Results:
    # psycopg would warn of each rollback that a kill cuts short.
    logging.getLogger("psycopg").setLevel(logging.ERROR)
    random, results, stop = Random(options.seed), Results(), Event()
    # A stale cache shows sooner in a small world, whose snapshots take less time to compare.
    world = generate(options.seed, generous=True)
    if not options.break_cache:
        world = generate(
            options.seed, generous=True, features=FEATURES, followed=True, extras=EXTRAS
        )
    ledgers = [Ledger(writer) for writer in range(options.writers)]

    def dice() -> Random:
        return Random(random.random())

    with Cluster(stage, CONFIG | {"max_prepared_transactions": options.writers + 5}) as cluster:
        with Database.create(cluster, "soak") as db:
            load(db, world)
            shared, latest = Shared(db.dsn(), results, stop), Latest(snapshot.read(db, world))
            for ledger in ledgers:
                ledger.open(db)
            if options.break_cache:
                _break_cache(db)
        workers: list[Worker] = [Writer(shared, dice(), latest, each) for each in ledgers]
        workers += [Reader(shared, dice(), latest) for _ in range(options.readers)]
        # Maintenance drops the caches, which would hide that they are stale.
        if not options.break_cache:
            with Database.create(cluster, "large_tables") as db:
                large_tables.create(db)
                large = Shared(db.dsn(), results, stop)
            workers += [large_tables.Mover(large, dice()), large_tables.Granter(large, dice())]
            workers += [large_tables.Counter(large, dice()) for _ in range(options.readers)]
            workers += [
                Maintainer(each, dice(), cluster, options.chores) for each in (shared, large)
            ]
        threads = [Thread(target=worker.work, daemon=True) for worker in workers]
        for thread in threads:
            thread.start()
        try:
            _kill_now_and_then(cluster, options, random, results, progress)
            _run_overtime(options.awaited, results)
        finally:
            stop.set()
        for thread in threads:
            thread.join()
        _note_crashes(cluster, results)
        with Database(cluster, "soak") as db:
            for ledger in ledgers:
                ledger.resolve(db, results)
                ledger.audit(db, results)
            Reader(shared, random, latest).step(db)
    return results


def _break_cache(db: Session) -> None:
    """Stops caches from being invalidated, to prove that the soak notices a stale cache.

    Connections learn of changes from rights._stamp, and ignore stamps of an unknown kind.
    """
    db.run("""
        CREATE FUNCTION spoil_stamp() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN NEW.kind := 100; RETURN NEW; END';
        CREATE TRIGGER spoil BEFORE INSERT ON rights._stamp
            FOR EACH ROW EXECUTE FUNCTION spoil_stamp()""")


def _note_crashes(cluster: Cluster, results: Results) -> None:
    try:
        cluster.assert_no_crash()
    except AssertionError as crash:
        results.fault("crashes", [str(crash)])


def _kill_now_and_then(
    cluster: Cluster, options: Options, random: Random, results: Results, progress: TextIO | None
) -> None:
    end = time.monotonic() + options.seconds
    while (pause := options.kill_every * random.uniform(0.5, 1.5)) < end - time.monotonic():
        time.sleep(pause)
        _note_crashes(cluster, results)
        cluster.kill()
        cluster.start()
        results.count("kills")
        if progress:
            state = "all is well" if results.is_clean() else f"with faults:\n{results.report()}"
            done = f"{results.counts['operations']:,} operations"
            print(f"{max(0, end - time.monotonic()):.0f} s left: {done}, {state}", file=progress)
    time.sleep(max(0, end - time.monotonic()))


def _run_overtime(awaited: tuple[str, ...], results: Results) -> None:
    def is_over() -> bool:
        # No answer is compared in a world that is inconsistent.
        counts = results.counts
        return all(counts[what] for what in awaited) or counts["inconsistencies"] > 0

    # A timeout needs no error, since the report shows which counters stayed at zero.
    with suppress(TimeoutError):
        wait_until(is_over, "counts", OVERTIME_SECONDS)
