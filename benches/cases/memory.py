"""What a connection holds on to after serving many users."""

import re
from pathlib import Path

from benches.case import OURS, Figures
from benches.cases.listings import QUERIES
from benches.cases.source import Source
from benches.lab import APP, Lab
from benches.workload import ARCHIVE
from tests.support.harness import Database, Session

USERS = 10_000
CAP = "cache_size"


class Meter:
    """Measures how much the private memory of a session's server process grows from now on."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.process = session.conn.info.backend_pid
        self.before = _private_bytes(self.process)

    def figures(self) -> Figures:
        growth = _private_bytes(self.process) - self.before
        counted, cap = self.session.one(
            "SELECT rights.cache_bytes(), pg_size_bytes(current_setting('pg_rights.cache_size'))"
        )
        return Figures({OURS: growth, CAP: cap, "cache_bytes": counted}, CAP, unit="bytes")


def after_many_users(lab: Lab) -> Figures:
    """The growth of the server process, once each user has had a first page."""
    source = Source(ARCHIVE, OURS)
    page = QUERIES["newest"].format(time_column=ARCHIVE.time_column)
    with Database(lab.cluster, lab.loaded(ARCHIVE)) as db:
        session = db.connect(APP)
        meter = Meter(session)
        for user in db.col("SELECT id FROM archive.users ORDER BY id LIMIT %s", [USERS]):
            source.ask(session, user, page)
        return meter.figures()


def _private_bytes(process: int) -> int:
    status = Path(f"/proc/{process}/status").read_text()
    return 1024 * int(re.findall(r"RssAnon:\s+(\d+) kB", status)[0])
