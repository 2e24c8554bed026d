"""A database moves to a newer major version of PostgreSQL with every answer."""

import pytest

from tests import estate
from tests.harness import Database


@pytest.fixture
def old(make_cluster, old_stage):
    with Database.create(make_cluster(stage=old_stage), "estate") as db:
        estate.furnish(db)
        # Some builds of 15 give every column this option, with or without pg_rights. Their own
        # pg_dump leaves it out, but a newer one dumps it, and the newer server refuses it.
        db.run("UPDATE pg_attribute SET attoptions = NULL WHERE attoptions::text ~ 'pg_attver='")
        yield db


def test_a_dump_restores_into_the_newer_version(old, make_cluster, tmp_path):
    with Database.create(make_cluster(), extension=False) as new:
        new.role("app")
        new.cluster.run("pg_dump", "--format=custom", "--file", tmp_path / "dump", old.dsn())
        restored = new.cluster.run("pg_restore", "--jobs=4", "-d", new.name, tmp_path / "dump")
        assert restored.stderr == ""
        assert estate.answers(new) == estate.answers(old)
        assert estate.history(new) == estate.history(old)
        estate.assert_works_on(new)


def test_pg_upgrade_keeps_every_answer(old, make_cluster):
    answers, history = estate.answers(old), estate.history(old)
    checksums = old.one("SHOW data_checksums")
    old.cluster.stop()
    cluster = make_cluster()
    cluster.stop()
    # pg_upgrade wants both alike, and initdb's default depends on the version.
    switch = "--enable" if checksums == "on" else "--disable"
    cluster.run("pg_checksums", switch, "--no-sync", cluster.data, as_server=True, check=False)
    cluster.run(
        "pg_upgrade",
        *("--old-bindir", old.cluster.stage.bindir, "--old-datadir", old.cluster.data),
        *("--new-datadir", cluster.data, "--socketdir", cluster.directory, "--no-sync"),
        as_server=True,
    )
    cluster.start()
    with Database(cluster, old.name) as new:
        assert estate.answers(new) == answers
        assert estate.history(new) == history
        estate.assert_works_on(new)
