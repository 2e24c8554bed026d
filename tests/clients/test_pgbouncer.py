"""No user or group leaks between clients that share a backend through PgBouncer."""

import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest
from psycopg.conninfo import make_conninfo

from tests.support.any_model import A, B, C, world_fixture
from tests.support.harness import Session, refused
from tests.support.harness.cluster import PORT, server_account, wait_until

world = world_fixture()

# Like the server's, this port only names a socket file.
POOL_PORT = 6432


@pytest.fixture
def connect(db):
    """Opens a connection of the gateway's through a pool of one backend."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "pgbouncer is not installed; make test does that"
    directory = db.cluster.directory
    (directory / "users.txt").write_text('"app" ""\n')
    (directory / "pgbouncer.ini").write_text(
        f"[databases]\n{db.name} = host={directory} port={PORT}\n"
        f"[pgbouncer]\nunix_socket_dir = {directory}\nlisten_port = {POOL_PORT}\n"
        "auth_type = trust\nauth_file = users.txt\n"
        "pool_mode = transaction\ndefault_pool_size = 1\n"
    )
    dsn = make_conninfo(db.dsn("app"), port=POOL_PORT)
    socket = directory / f".s.PGSQL.{POOL_PORT}"
    socket.unlink(missing_ok=True)
    with ExitStack() as stack:
        command = ["setpriv", "--pdeathsig=KILL", program, "pgbouncer.ini"]
        pool = stack.enter_context(subprocess.Popen(command, cwd=directory, **server_account()))
        stack.callback(pool.kill)
        ready = ["pg_isready", "--dbname", dsn]
        wait_until(lambda: db.cluster.run(*ready, check=False).returncode == 0, "pgbouncer")

        def connect():
            session = stack.enter_context(Session(dsn))
            session.conn.prepare_threshold = None
            return session

        yield connect


def test_users_alternate_on_one_backend(world, connect):
    clients = {"alice": connect(), "bob": connect(), None: connect()}
    assert len({s.one("SELECT pg_backend_pid()") for s in clients.values()}) == 1
    for _ in range(3):
        assert world.seen("alice", clients["alice"]) == A
        assert clients[None].one("SELECT rights.whoami(), count(*) FROM items") == (None, 0)
        assert world.seen("bob", clients["bob"]) == B
    world.revoke("alice", "a", clients[None])
    assert world.seen("alice", clients["alice"]) == []


def test_groups_do_not_carry_over(world, connect):
    world.grant("carol", "c")
    first, second = connect(), connect()
    with first.as_user("alice", groups=["carol"]):
        assert first.col("SELECT id FROM items ORDER BY id") == A + C
    assert world.seen("alice", second) == A


def test_a_failed_or_abandoned_transaction_leaves_no_user(world, connect):
    first, second = connect(), connect()
    with refused("22012"), first.as_user("admin"):
        first.run("SELECT 1 / 0")
    assert second.one("SELECT rights.whoami(), count(*) FROM items") == (None, 0)
    first.run("BEGIN; SELECT rights.act_as('admin')")
    first.close()
    assert second.one("SELECT rights.whoami(), count(*) FROM items") == (None, 0)
