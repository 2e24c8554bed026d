"""The fixtures that README.md describes."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack

import pytest
from psycopg.sql import SQL, Identifier

from tests.support.harness import Cluster, Database, Stage
from tests.support.harness.cluster import Config, forget_libpq_environment


def pytest_configure() -> None:
    forget_libpq_environment()
    # Ends as on Ctrl-C, so that the fixtures clean up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.fixture(scope="session")
def stage() -> Stage:
    return Stage.from_environment()


@pytest.fixture(scope="session")
def old_stage(stage: Stage) -> Stage:
    """An older major version than `stage`, to dump or upgrade from."""
    if not os.environ.get("PG_RIGHTS_OLD_STAGE"):
        pytest.skip("needs two major versions: make test PG=18 OLD_PG=15")
    return Stage.from_environment("PG_RIGHTS_OLD_STAGE")


@pytest.fixture(scope="session")
def cluster(stage: Stage) -> Iterator[Cluster]:
    with Cluster(stage) as shared:
        yield shared


@pytest.fixture
def make_cluster(stage: Stage) -> Iterator[Callable[..., Cluster]]:
    """Starts clusters of the test's own, which it may restart, kill or replicate."""
    with ExitStack() as stack:

        def make(config: Config | None = None, stage: Stage = stage) -> Cluster:
            return stack.enter_context(Cluster(stage, config))

        yield make


@pytest.fixture
def make_db(cluster: Cluster) -> Iterator[Callable[..., Database]]:
    """Makes databases in the shared cluster. They go after the test, as do the roles it made."""
    with cluster.connect() as admin:
        roles = admin.col("SELECT oid FROM pg_roles")
    made: list[Database] = []

    def make(name: str = "", extension: bool = True) -> Database:
        made.append(Database.create(cluster, name, extension))
        return made[-1]

    yield make
    try:
        cluster.assert_no_crash()
    finally:
        for database in made:
            database.drop()
        with cluster.connect() as admin:
            for role in admin.col("SELECT rolname FROM pg_roles WHERE oid <> ALL (%s)", [roles]):
                admin.run(SQL("DROP OWNED BY {0}; DROP ROLE {0}").format(Identifier(role)))


@pytest.fixture
def db(make_db: Callable[..., Database]) -> Database:
    return make_db()


@pytest.fixture
def bare_db(make_db: Callable[..., Database]) -> Database:
    """A database without the extension, in a cluster without the role `app`."""
    return make_db(extension=False)
