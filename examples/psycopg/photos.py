"""The demo archive (../archive) through a connection pool: one transaction for each request.

Usage: python photos.py 'dbname=archive user=app'
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from psycopg import Connection
from psycopg.errors import InsufficientPrivilege
from psycopg_pool import ConnectionPool


@contextmanager
def request(pool: ConnectionPool, username: str | None) -> Iterator[Connection]:
    """A transaction as that user. The name ends with it, so the next borrower never has it."""
    with pool.connection() as connection, connection.transaction():
        connection.execute("SELECT rights.act_as(%s)", [username])
        yield connection


def photo_ids(pool: ConnectionPool, username: str | None) -> list[int]:
    with request(pool, username) as connection:
        return [row[0] for row in connection.execute("SELECT id FROM photos ORDER BY id")]


def add_photo(pool: ConnectionPool, username: str, title: str, place: str) -> bool:
    """Whether the user may add a photo there, and so has."""
    try:
        with request(pool, username) as connection:
            connection.execute("INSERT INTO photos (title, pool) VALUES (%s, %s)", [title, place])
    except InsufficientPrivilege:
        return False
    return True


def main(conninfo: str) -> None:
    with ConnectionPool(conninfo, min_size=2) as pool:
        for username in ["alice", "dev", None]:
            print(username or "a visitor", "sees", photo_ids(pool, username))
        for place in ["press", "legal"]:
            added = add_photo(pool, "bob", "Queue at the door", place)
            print("bob", "adds" if added else "may not add", "a photo to", place)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "")
