"""One connection, with short helpers for queries, notices and expected errors."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import psycopg
from psycopg.abc import QueryNoTemplate as Query
from psycopg.errors import Diagnostic
from psycopg.sql import SQL, Identifier

Params = Sequence[Any] | Mapping[str, Any] | None


@dataclass
class Report:
    """An error or a notice. A field that the server left out is empty."""

    severity: str = ""
    sqlstate: str = ""
    message: str = ""
    detail: str = ""
    hint: str = ""

    def fill(self, diagnostic: Diagnostic) -> "Report":
        self.severity = diagnostic.severity_nonlocalized or ""
        self.sqlstate = diagnostic.sqlstate or ""
        self.message = diagnostic.message_primary or ""
        self.detail = diagnostic.message_detail or ""
        self.hint = diagnostic.message_hint or ""
        return self


@contextmanager
def refused(*sqlstates: str) -> Iterator[Report]:
    """Asserts that the block fails with one of these SQLSTATEs. The report is filled after it."""
    report, expected = Report(), " or ".join(sqlstates)
    try:
        yield report
    except psycopg.Error as error:
        report.fill(error.diag)
        if error.sqlstate not in sqlstates:
            raise AssertionError(f"expected {expected}, got {error.sqlstate}: {error}") from error
    else:
        raise AssertionError(f"expected {expected}, but nothing was refused")


class Session:
    """An autocommit connection. `conn` is psycopg's own."""

    def __init__(self, dsn: str) -> None:
        self.conn = psycopg.connect(dsn, autocommit=True)
        self.notices: list[Report] = []
        self.conn.add_notice_handler(lambda notice: self.notices.append(Report().fill(notice)))

    def run(self, sql: Query, params: Params = None) -> int:
        """Runs a statement, or several without parameters. Returns the first one's row count."""
        return self.conn.execute(sql, params).rowcount

    def rows(self, sql: Query, params: Params = None) -> list[tuple[Any, ...]]:
        return self.conn.execute(sql, params).fetchall()

    def col(self, sql: Query, params: Params = None) -> list[Any]:
        """The first column."""
        return [row[0] for row in self.rows(sql, params)]

    def one(self, sql: Query, params: Params = None) -> Any:
        """The only row: its value if it has one column, else a tuple."""
        rows = self.rows(sql, params)
        if len(rows) != 1:
            raise AssertionError(f"expected one row, got {len(rows)}: {rows[:5]}")
        return rows[0][0] if len(rows[0]) == 1 else rows[0]

    @contextmanager
    def as_user(
        self, username: str | None, groups: Sequence[str] | None = None, role: str = "app"
    ) -> Iterator["Session"]:
        """A transaction on this connection, as a gateway role that has named the user."""
        with self.conn.transaction():
            self.run(SQL("SET LOCAL ROLE {}").format(Identifier(role)))
            if groups is None:
                self.run("SELECT rights.act_as(%s)", [username])
            else:
                self.run("SELECT rights.act_as(%s, groups => %s)", [username, list(groups)])
            yield self

    def close(self) -> None:
        self.conn.close()

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
