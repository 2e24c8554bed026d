"""`make demo`, `make install` and the Debian package work as the README says."""

import os
import pty
import re
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.harness import ROOT, Database, Stage


@pytest.fixture
def scratch():
    """Unlike tmp_path, a directory that the server's account can enter."""
    with tempfile.TemporaryDirectory(prefix="pg_rights.") as directory:
        os.chmod(directory, 0o755)
        yield Path(directory)


def start_demo(scratch, **streams):
    # PGHOST and PGDATABASE lead nowhere: the demo must not follow them.
    environment = {"TMPDIR": str(scratch), "PGHOST": str(scratch), "PGDATABASE": "nowhere"}
    environment |= {"PSQL_PAGER": "cat", "TERM": "dumb"}
    return subprocess.Popen(
        [ROOT / "scripts/demo"], env=os.environ | environment, text=True, **streams
    )


def test_the_demo_shows_different_rows_and_cleans_up(scratch):
    demo = start_demo(
        scratch, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    output, _ = demo.communicate()
    assert demo.returncode == 0, output
    tables = output.split("may_edit \n")[1:]
    assert ["".join(re.findall(r"^ +(\d) \|", table, re.MULTILINE)) for table in tables] == [
        "1234568",  # Alice
        "12345678",  # Carla
        "124",  # Dev
        "1456",  # Erin
        "14",  # a visitor
    ]
    assert re.search(r"Queue at the door \| press \| bob", output)
    assert output.count("ERROR") == 1
    assert list(scratch.iterdir()) == []


def test_at_a_terminal_the_demo_ends_in_psql(scratch):
    keyboard, terminal = pty.openpty()
    demo = start_demo(scratch, stdin=terminal, stdout=terminal, stderr=terminal)
    os.close(terminal)
    screen = b""
    try:
        while b"postgres=>" not in screen:
            screen += os.read(keyboard, 4096)
        os.write(keyboard, b"SELECT current_user || ' sees ' || count(*) FROM photos;\n\\q\n")
        with suppress(OSError):  # how a terminal says that its last user has gone
            while chunk := os.read(keyboard, 4096):
                screen += chunk
    finally:
        os.close(keyboard)
    assert demo.wait() == 0
    assert b"app sees 2" in screen
    assert list(scratch.iterdir()) == []


@pytest.fixture
def system(stage, scratch):
    """The root of a copy of the packaged PostgreSQL, without the extension."""
    if not Path(f"/usr/lib/postgresql/{stage.major}/bin/pg_config").exists():
        pytest.skip("needs this version of PostgreSQL from a Debian package")
    copy = scratch / "stage"
    run("env", f"PG={stage.major}", "scripts/stage", "--bare", copy)
    return copy / "root"


def run(*command, cwd=ROOT):
    inherited = ("MAKEFLAGS", "PG_CONFIG", "PG_RIGHTS_STAGE")
    environment = {name: value for name, value in os.environ.items() if name not in inherited}
    # A clone shares the compiled dependencies.
    environment.setdefault("CARGO_TARGET_DIR", str(ROOT / "target"))
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def make_in_a_clone(scratch, stage, *arguments):
    """Runs make in a clone of what is committed. Only dist/ outlives the clone."""
    clone = scratch / "clone"
    run("git", "clone", "--quiet", ROOT.as_uri(), clone)
    run("make", f"PG={stage.major}", *arguments, cwd=clone)
    if (clone / "dist").exists():
        shutil.move(clone / "dist", scratch)
    shutil.rmtree(clone)


def assert_runs_the_readme(system, make_cluster):
    blocks = re.findall(r"```sql\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    with Database.create(make_cluster(stage=Stage(system.parent)), extension=False) as db:
        db.psql(blocks[0])
        assert db.one("SELECT count(*) FROM rights.tables") > 0


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_make_install_from_a_clone(stage, scratch, system, make_cluster):
    make_in_a_clone(scratch, stage, "install", f"DESTDIR={system}")
    assert_runs_the_readme(system, make_cluster)


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_debian_package(stage, scratch, system, make_cluster):
    make_in_a_clone(scratch, stage, "deb")
    (package,) = (scratch / "dist").iterdir()
    assert run("dpkg-deb", "--field", package, "Package") == f"postgresql-{stage.major}-pg-rights\n"
    depends = run("dpkg-deb", "--field", package, "Depends")
    assert {f"postgresql-{stage.major}", "libc6"} <= {d.split()[0] for d in depends.split(",")}
    run("apt-get", "install", "--simulate", package)
    run("dpkg-deb", "--extract", package, system)
    assert_runs_the_readme(system, make_cluster)
