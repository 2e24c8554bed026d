"""A throwaway PostgreSQL cluster that listens only on a socket in its own directory."""

import os
import pwd
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import make_conninfo

from tests.support.harness.session import Session
from tests.support.harness.stage import Stage

SUPERUSER = "postgres"
# The server does not listen on TCP, so the port only names the socket file.
PORT = 5432
DEFAULTS = {"fsync": "off", "timezone": "UTC", "log_line_prefix": "%m [%p] %q%u@%d "}
CRASH = re.compile(
    r"^.*(?:\) was terminated by signal|\] (?:\S+ )?PANIC: |^TRAP: "
    r"|terminating any other active server processes).*$",
    re.MULTILINE,
)

Config = Mapping[str, object]


def server_account() -> dict[str, Any]:
    """The `subprocess` arguments that switch from root to `nobody`. PostgreSQL refuses root."""
    if os.geteuid() != 0:
        return {}
    account = pwd.getpwnam("nobody")
    return {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}


def forget_libpq_environment() -> None:
    """Keeps the caller's settings (PGOPTIONS, PGHOSTADDR…) from steering any connection."""
    for name in [name for name in os.environ if name.startswith("PG") and name[2:3].isalpha()]:
        del os.environ[name]


def wait_until(condition: Callable[[], object], what: str, seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.02)


class Cluster:
    """As a context manager it is made and started, and in the end stopped and removed.

    A cluster that is given a `directory` keeps it, and uses the data that it finds there.
    """

    def __init__(
        self,
        stage: Stage | None = None,
        config: Config | None = None,
        directory: Path | None = None,
    ) -> None:
        self.stage = stage or Stage.from_environment()
        self.config = {**DEFAULTS, **(config or {})}
        self._keep = directory is not None
        self.directory = (directory or Path(tempfile.mkdtemp(prefix="pg_rights."))).resolve()
        self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        if account := server_account():
            os.chown(self.directory, account["user"], account["group"])
        self.data = self.directory / "data"
        self._log = self.directory / "server.log"
        self._log.write_bytes(b"")
        self._checked = 0
        self._server: subprocess.Popen[bytes] | None = None
        self._standbys: list[Cluster] = []

    def init(self, *options: str) -> None:
        """Runs initdb, with any further options."""
        fixed = ["--auth=trust", "--encoding=UTF8", "--locale=C.UTF-8", "--no-sync"]
        self.run("initdb", "-D", self.data, "-U", SUPERUSER, *fixed, *options, as_server=True)

    def start(self) -> None:
        """Starts the server. It ends with the calling thread, even if that is killed."""
        fixed = {"listen_addresses": "", "unix_socket_directories": self.directory, "port": PORT}
        settings = [f"--{name}={value}" for name, value in {**self.config, **fixed}.items()]
        postgres = str(self.stage.bindir / "postgres")
        with self._log.open("ab") as log:
            self._server = subprocess.Popen(
                ["setpriv", "--pdeathsig=QUIT", postgres, "-D", str(self.data), *settings],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.directory,
                env=self.environment(),
                start_new_session=True,
                **server_account(),
            )
        wait_until(self._accepts_connections, "the server to start")

    def _accepts_connections(self) -> bool:
        if self._server is None or self._server.poll() is not None:
            raise RuntimeError(f"the server did not start:\n{self.log()[-4000:]}")
        with suppress(psycopg.OperationalError), self.connect():
            return True
        return False

    def stop(self, immediate: bool = False) -> None:
        if self._server is not None:
            self._server.send_signal(signal.SIGQUIT if immediate else signal.SIGINT)
            self._server.wait()
            self._server = None

    def kill(self) -> None:
        """Ends all of the server's processes with SIGKILL. `start` then recovers."""
        assert self._server is not None, "the server is not running"
        # Pause the postmaster first, or it would fork new children and log the kills as crashes.
        self._server.send_signal(signal.SIGSTOP)
        os.waitpid(self._server.pid, os.WUNTRACED)
        children = [pid for pid, parent in _live_processes().items() if parent == self._server.pid]
        for pid in children:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self._server.kill()
        self._server.wait()
        self._server = None
        wait_until(lambda: _live_processes().keys().isdisjoint(children), "the backends to end")

    def restart(self, config: Config | None = None) -> None:
        self.stop()
        self.config.update(config or {})
        self.start()

    def destroy(self) -> None:
        for standby in self._standbys:
            standby.destroy()
        self.stop(immediate=not self._keep)
        if not self._keep:
            shutil.rmtree(self.directory, ignore_errors=True)

    def __enter__(self) -> "Cluster":
        try:
            if not self.data.exists():
                self.init()
            self.start()
        except BaseException:
            self.destroy()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.assert_no_crash()
        finally:
            self.destroy()

    def standby(self, config: Config | None = None) -> "Cluster":
        """Starts a hot standby from a base backup. It is destroyed with this cluster."""
        standby = Cluster(self.stage, {**self.config, **(config or {})})
        self._standbys.append(standby)
        options = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync"]
        self.run("pg_basebackup", "-D", standby.data, *options, as_server=True)
        standby.start()
        return standby

    def wait_for_replay(self, standby: "Cluster") -> None:
        """Waits until the standby has all that was committed here."""
        with self.connect() as here, standby.connect() as there:
            lsn = here.one("SELECT pg_current_wal_flush_lsn()")
            replayed = "SELECT pg_last_wal_replay_lsn() >= %s::pg_lsn"
            wait_until(lambda: there.one(replayed, [lsn]), "the standby to catch up")

    def dsn(self, dbname: str = "postgres", role: str = SUPERUSER) -> str:
        return make_conninfo(host=str(self.directory), port=PORT, dbname=dbname, user=role)

    def connect(self, dbname: str = "postgres", role: str = SUPERUSER) -> Session:
        return Session(self.dsn(dbname, role))

    def environment(self, dbname: str = "postgres", role: str = SUPERUSER) -> dict[str, str]:
        """An environment in which libpq's clients reach this cluster."""
        return {name: value for name, value in os.environ.items() if not name.startswith("PG")} | {
            "PATH": f"{self.stage.bindir}:{os.environ['PATH']}",
            "LC_ALL": "C.UTF-8",
            "PGHOST": str(self.directory),
            "PGPORT": str(PORT),
            "PGDATABASE": dbname,
            "PGUSER": role,
        }

    def run(
        self,
        program: str,
        *arguments: str | Path,
        dbname: str = "postgres",
        role: str = SUPERUSER,
        stdin: str = "",
        check: bool = True,
        as_server: bool = False,
    ) -> subprocess.CompletedProcess[str]:
        """Runs one of PostgreSQL's programs; `as_server` as the account that owns the data."""
        done = subprocess.run(
            [self.stage.bindir / program, *arguments],
            input=stdin,
            capture_output=True,
            encoding="utf-8",
            env=self.environment(dbname, role),
            cwd=self.directory if as_server else None,
            **(server_account() if as_server else {}),
        )
        if check and done.returncode != 0:
            raise RuntimeError(f"{program} failed:\n{done.stdout[-2000:]}\n{done.stderr[-4000:]}")
        return done

    def log(self) -> str:
        return self._log.read_text(encoding="utf-8", errors="replace")

    def assert_no_crash(self) -> None:
        """Fails if a server process, here or on a standby, has crashed since the last call."""
        with self._log.open("rb") as log:
            log.seek(self._checked)
            news = log.read().decode(errors="replace")
            self._checked = log.tell()
        if crash := CRASH.search(news):
            if self._server is not None:
                wait_until(self._accepts_connections, "the server to recover")
            context = news[max(0, crash.start() - 1500) : crash.end() + 1500]
            raise AssertionError(f"a server process crashed:\n{context}")
        for standby in self._standbys:
            if standby.directory.exists():
                standby.assert_no_crash()


def _live_processes() -> dict[int, int]:
    """Each process that is not a zombie, with its parent."""
    parents = {}
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):
            state, parent = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[:2]
            if state != b"Z":
                parents[int(pid)] = int(parent)
    return parents
