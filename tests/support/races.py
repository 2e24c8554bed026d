"""Transactions that overlap in a chosen order."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import psycopg

from tests.support.harness import Database, Session
from tests.support.harness.cluster import wait_until


def outcome(session: Session, statement: str) -> str | None:
    """None if the statement works, else its SQLSTATE, after a rollback."""
    try:
        session.run(statement)
    except psycopg.Error as error:
        session.run("ROLLBACK")
        return error.sqlstate
    return None


def begin(db: Database, user: str | None, isolation: str = "READ COMMITTED") -> Session:
    """Opens a transaction of a user's, or else of a superuser's, with its snapshot taken.

    A wait that would never end becomes the error 55P03.
    """
    session = db.connect("app" if user else "postgres")
    session.run(f"BEGIN ISOLATION LEVEL {isolation}; SET LOCAL lock_timeout = '20s'")
    session.run(f"SELECT rights.act_as('{user}')" if user else "SELECT")
    return session


def in_turns(*writers: tuple[Session, list[str]]) -> None:
    """Each session runs its next statement in turn, and only then do they all commit."""
    for turn in zip(*(statements for _, statements in writers), strict=True):
        for (session, _), statement in zip(writers, turn, strict=True):
            session.run(statement)
    for session, _ in writers:
        session.run("COMMIT")


@contextmanager
def waiting(db: Database, session: Session, statement: str) -> Iterator[Future[str | None]]:
    """Starts a statement that must wait for a lock, and then commits. Gives the `outcome`."""
    blocked = f"SELECT pg_blocking_pids({session.conn.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor() as pool:
        running = pool.submit(outcome, session, f"{statement}; COMMIT")
        wait_until(lambda: running.done() or db.one(blocked), "the statement to wait")
        assert not running.done(), f"it did not wait, and gave {running.result()}"
        yield running
