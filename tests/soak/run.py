"""Starts a cluster and the workers, and kills the server until the time is up."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from random import Random
from threading import Thread
from typing import TextIO

from tests.harness import Cluster, Database, Stage
from tests.harness.cluster import wait_until
from tests.reference import snapshot
from tests.reference.generator import generate
from tests.reference.loader import load
from tests.soak.ledger import Ledger
from tests.soak.tally import Tally
from tests.soak.workers import Reader, Shared, StaleReader, Worker, Writer

# Refusals are expected by the thousand, and would fill the log.
CONFIG = {"deadlock_timeout": "50ms", "log_min_messages": "log"}
OVERTIME_SECONDS = 180


@dataclass(frozen=True)
class Options:
    seconds: float = 600
    seed: int = 1
    writers: int = 4
    readers: int = 2
    kill_every: float = 30
    break_cache: bool = False
    awaited: tuple[str, ...] = ()
    """It runs overtime until each of these has been counted, as a slow machine gets less done."""


def run(stage: Stage, options: Options, progress: TextIO | None = None) -> Tally:
    # psycopg would warn of each rollback that a kill cuts short.
    logging.getLogger("psycopg").setLevel(logging.ERROR)
    random = Random(options.seed)
    world = generate(options.seed, generous=True)
    ledgers = [Ledger(writer) for writer in range(options.writers)]
    with Cluster(stage, CONFIG) as cluster:
        with Database.create(cluster, "soak") as db:
            load(db, world)
            shared = Shared(db.dsn(), snapshot.read(db, world))
            for ledger in ledgers:
                ledger.open(db)
        reader = StaleReader if options.break_cache else Reader
        workers: list[Worker] = [Writer(shared, Random(random.random()), each) for each in ledgers]
        workers += [reader(shared, Random(random.random())) for _ in range(options.readers)]
        threads = [Thread(target=worker.work, daemon=True) for worker in workers]
        for thread in threads:
            thread.start()
        try:
            _kill_now_and_then(cluster, options, random, shared.tally, progress)
            _run_overtime(options.awaited, shared.tally)
        finally:
            shared.stop.set()
        for thread in threads:
            thread.join()
        with Database(cluster, "soak") as db:
            for ledger in ledgers:
                ledger.audit(db, shared.tally)
            Reader(shared, random).step(db)
    return shared.tally


def _kill_now_and_then(
    cluster: Cluster, options: Options, random: Random, tally: Tally, progress: TextIO | None
) -> None:
    end = time.monotonic() + options.seconds
    while (pause := options.kill_every * random.uniform(0.5, 1.5)) < end - time.monotonic():
        time.sleep(pause)
        cluster.assert_no_crash()
        cluster.kill()
        cluster.start()
        tally.count("kills")
        if progress:
            state = "all is well" if tally.is_clean() else f"with faults:\n{tally.report()}"
            done = f"{tally.counts['operations']:,} operations"
            print(f"{max(0, end - time.monotonic()):.0f} s left: {done}, {state}", file=progress)
    time.sleep(max(0, end - time.monotonic()))


def _run_overtime(awaited: tuple[str, ...], tally: Tally) -> None:
    # The tally shows what never came.
    with suppress(TimeoutError):
        wait_until(lambda: all(tally.counts[what] for what in awaited), "counts", OVERTIME_SECONDS)
