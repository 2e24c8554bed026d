"""The releases in sql/upgrade/releases: their builds, and installations that can change version.

A test module gets the fixtures with `pytest_plugins = ["tests.support.releases"]`.
It may have imported this module already, and pytest would warn that it cannot rewrite the
assertions here. This word turns that off: PYTEST_DONT_REWRITE
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support import full_database
from tests.support.harness import ROOT, Cluster, Database, Stage

BUILDS = ROOT / "target/releases"


@dataclass(frozen=True)
class Release:
    version: str
    commit: str

    def built(self, stage: Stage) -> Path:
        """The directory with this release's build for the stage's PostgreSQL. It is built once."""
        pg_config = _original_pg_config(stage)
        digest = hashlib.sha256(subprocess.check_output([pg_config])).hexdigest()[:8]
        kept = BUILDS / f"{self.commit}-pg{stage.major}-{digest}"
        BUILDS.mkdir(parents=True, exist_ok=True)
        with (BUILDS / f"{kept.name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not kept.exists():
                with tempfile.TemporaryDirectory(dir=BUILDS) as scratch:
                    self._build(pg_config, Path(scratch))
                    Path(scratch, "built").rename(kept)
        return kept

    def _build(self, pg_config: Path, scratch: Path) -> None:
        # Not under this checkout, where cargo would take it for a part of this package.
        with tempfile.TemporaryDirectory() as checkout:
            archive = scratch / "source.tar"
            self._run("git", "-C", ROOT, "archive", "--output", archive, self.commit)
            self._run("tar", "-xf", archive, "-C", checkout)
            _copy_dependencies(pg_config, scratch / "target")
            self._run(
                Path(checkout, "scripts/build"),
                scratch / "built",
                PG_CONFIG=str(pg_config),
                CARGO_TARGET_DIR=str(scratch / "target"),
            )
        if not (scratch / f"built/extension/pg_rights--{self.version}.sql").exists():
            raise RuntimeError(f"commit {self.commit} is not version {self.version}")

    def _run(self, *command: str | Path, **variables: str) -> None:
        done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
        if done.returncode != 0:
            raise RuntimeError(
                f"cannot build release {self.version}, which takes a clone that has commit"
                f" {self.commit}:\n{done.stderr[-4000:]}"
            )


RELEASES = [
    Release(*line.split()) for line in (ROOT / "sql/upgrade/releases").read_text().splitlines()
]


def _original_pg_config(stage: Stage) -> Path:
    """The pg_config of the PostgreSQL installation that the stage was copied from."""
    top = next(
        p for p in stage.bindir.parents if (p / "root").is_dir() and (p / "bin").is_symlink()
    )
    return Path("/", stage.bindir.relative_to(top / "root"), "pg_config")


def _copy_dependencies(pg_config: Path, target: Path) -> None:
    """Copies the compiled dependencies, which saves minutes of building.

    Sharing the target directory instead could make cargo confuse the two versions of pg_rights.
    """
    ask = 'source scripts/lib.sh; select_postgres; echo "$TARGET"; echo "$BUILD_DIR"'
    top, build = subprocess.check_output(
        ["bash", "-c", ask], cwd=ROOT, env=os.environ | {"PG_CONFIG": str(pg_config)}, text=True
    ).splitlines()
    for part in (".fingerprint", "build", "deps"):
        if (source := Path(build, "debug", part)).exists():
            ours = shutil.ignore_patterns("*pg_rights*")
            shutil.copytree(source, target / source.relative_to(top), ignore=ours)


def _places(stage: Stage) -> tuple[Path, Path]:
    """Where a stage has the library, and where the scripts."""
    return Path(stage.pg_config("--pkglibdir")), Path(stage.pg_config("--sharedir"), "extension")


class Installation:
    """A second stage of the same PostgreSQL, whose extension files can be replaced."""

    def __init__(self, present: Stage, directory: Path) -> None:
        subprocess.run(
            [ROOT / "scripts/stage", "--bare", directory],
            env=os.environ | {"PG_CONFIG": str(_original_pg_config(present))},
            check=True,
        )
        self.present = present
        self.stage = Stage(directory)
        self.scripts = _places(self.stage)[1]

    def install(self, release: Release) -> None:
        built = release.built(self.present)
        self._replace(built / "lib", built / "extension")

    def install_present(self) -> None:
        self._replace(*_places(self.present))

    def _replace(self, *sources: Path) -> None:
        """Replaces the files as a package manager does: running processes keep the old library."""
        for source, target in zip(sources, _places(self.stage), strict=True):
            for file in target.glob("pg_rights*"):
                file.unlink()
            for file in source.glob("pg_rights*"):
                shutil.copy(file, target)


@contextmanager
def installation_beside(stage: Stage) -> Iterator[Installation]:
    # Not pytest's own directory, which the server's account cannot enter.
    with tempfile.TemporaryDirectory(prefix="pg_rights.") as directory:
        os.chmod(directory, 0o755)
        yield Installation(stage, Path(directory, "stage"))


def furnished(cluster: Cluster) -> Database:
    db = Database.create(cluster, "full_database")
    full_database.furnish(db)
    full_database.customise(db)
    return db


@pytest.fixture(params=RELEASES, ids=lambda release: release.version)
def release(request: pytest.FixtureRequest) -> Release:
    found: Release = request.param
    return found


@pytest.fixture(scope="session")
def installation(stage: Stage) -> Iterator[Installation]:
    with installation_beside(stage) as made:
        yield made


@pytest.fixture
def old(
    release: Release, installation: Installation, make_cluster: Callable[..., Cluster]
) -> Iterator[Database]:
    """A database filled under the release. The connection has the release's library loaded."""
    installation.install(release)
    with furnished(make_cluster(stage=installation.stage)) as db:
        assert db.one("SELECT extversion FROM pg_extension WHERE extname = 'pg_rights'") == (
            release.version
        )
        yield db


@pytest.fixture
def install_present(old: Database, installation: Installation) -> Iterator[Callable[[], Database]]:
    """A function that installs the present version's files, and connects to `old` again."""
    with ExitStack() as stack:

        def install() -> Database:
            installation.install_present()
            return stack.enter_context(Database(old.cluster, old.name))

        yield install


@pytest.fixture
def fresh(db: Database) -> Database:
    """What `old` would be if the present version had made it."""
    full_database.furnish(db)
    full_database.customise(db)
    return db
