"""A database gives the same answers after moving to a newer major version of PostgreSQL.

The old database has either the present version of pg_rights or an earlier release.
"""

import pytest

from tests.support import migration, releases
from tests.support.migration import UPDATE, Contents

pytestmark = pytest.mark.timeout(1800)


@pytest.fixture(
    params=[None, *releases.RELEASES], ids=lambda release: release.version if release else "present"
)
def source_stage(request, old_stage):
    if request.param is None:
        yield old_stage
        return
    with releases.installation_beside(old_stage) as installation:
        installation.install(request.param)
        yield installation.stage


@pytest.fixture
def source(source_stage, make_cluster):
    with releases.furnished(make_cluster(stage=source_stage)) as db:
        migration.clear_column_options(db)
        yield db


def test_a_dump_restores_into_the_newer_version(source, make_cluster, tmp_path):
    with migration.empty_database(make_cluster()) as new:
        new.cluster.run("pg_dump", "--format=custom", "--file", tmp_path / "dump", source.dsn())
        restored = new.cluster.run("pg_restore", "--jobs=4", "-d", new.name, tmp_path / "dump")
        assert restored.stderr == ""
        Contents.of(source).assert_arrived(new)


def test_pg_upgrade_keeps_every_answer(source, make_cluster):
    before = Contents.of(source)
    with migration.pg_upgrade(source, make_cluster) as new:
        new.run(UPDATE)
        before.assert_arrived(new)
