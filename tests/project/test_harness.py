"""The test harness itself. If it were broken, other tests could pass for the wrong reason."""

import os
import signal

import pytest

from tests.support.harness import Database, refused
from tests.support.harness.cluster import wait_until


def test_as_user_is_an_ordinary_role_for_one_transaction(db):
    db.run("CREATE TABLE notes AS SELECT 1 AS id")
    with db.as_user(None) as s:
        assert s.one("SELECT current_user, current_setting('is_superuser')") == ("app", "off")
        assert s.col("SELECT id FROM notes") == [1]
    assert db.one("SELECT current_user") == "postgres"


def test_refused_wants_that_very_error(bare_db):
    with refused("22012") as error:
        bare_db.run("SELECT 1 / 0")
    assert error.message == "division by zero"
    with pytest.raises(AssertionError), refused("42501"):
        bare_db.run("SELECT 1 / 0")
    with pytest.raises(AssertionError), refused("42501"):
        bare_db.run("SELECT 1")


def test_a_crashed_backend_is_noticed(make_cluster):
    cluster = make_cluster()
    with cluster.connect() as session:
        os.kill(session.one("SELECT pg_backend_pid()"), signal.SIGKILL)
    wait_until(lambda: "reinitializing" in cluster.log(), "the restart")
    with pytest.raises(AssertionError, match="crashed"):
        cluster.assert_no_crash()


def test_a_killed_cluster_recovers_and_feeds_its_standby(make_cluster):
    cluster = make_cluster()
    with Database.create(cluster, "kept", extension=False) as db:
        db.psql("CREATE TABLE notes AS SELECT :id AS id", id=7)
    cluster.kill()
    cluster.start()
    standby = cluster.standby()
    with cluster.connect("kept") as primary, standby.connect("kept") as replica:
        primary.run("INSERT INTO notes VALUES (8)")
        cluster.wait_for_replay(standby)
        assert replica.col("SELECT id FROM notes") == [7, 8]
