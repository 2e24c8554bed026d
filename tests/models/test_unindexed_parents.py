"""A parent column gives the same answers and refusals with an index and without one."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.harness import refused
from tests.support.harness.cluster import wait_until

LOAD = "INSERT INTO pages SELECT i, 0, 'public' FROM generate_series({}, {}) i"


@pytest.fixture(params=["", "CREATE INDEX ON pages (parent)"], ids=["unindexed", "indexed"])
def db(db, request):
    db.run(f"""
        CREATE TABLE pages (id int UNIQUE, parent int, shown text);
        {request.param};
        SELECT rights.protect('pages', key => 'id', model => 'levels', parent => 'parent',
                              visibility => 'shown');
        SELECT rights.create('user:ann'), rights.grant('create', 'objecttype:pages', 'user:ann')""")
    with db.as_user("ann") as s:
        s.run("INSERT INTO pages VALUES (0, NULL, 'public')")
    return db


@pytest.mark.parametrize("orphan", ["(900, 50)", "(NULL, 50)"])
@pytest.mark.parametrize("is_late", [False, True])
def test_a_load_does_not_take_a_key_that_another_row_names(db, orphan, is_late):
    loader = db.connect("app")
    loader.run("BEGIN; SELECT rights.act_as('ann')")
    if is_late:
        loader.run(LOAD.format(1, 20))
    db.run(f"INSERT INTO pages VALUES {orphan}")
    with refused("42501") as error:
        loader.run(LOAD.format(21, 60))
    assert "already name this key" in error.hint


def test_a_load_does_not_take_a_key_that_a_row_of_its_own_transaction_names(db):
    with refused("42501"), db.as_user("ann") as s:
        s.run(LOAD.format(1, 20))
        s.run("INSERT INTO pages VALUES (21, 20); DELETE FROM pages WHERE id = 20")
        s.run("INSERT INTO pages VALUES (20, 0)")


def test_a_key_is_free_again_once_its_children_have_gone(db):
    with db.as_user("ann") as s:
        s.run(LOAD.format(1, 20))
        s.run("INSERT INTO pages VALUES (21, 20); DELETE FROM pages WHERE id IN (20, 21)")
        assert s.run("INSERT INTO pages VALUES (20, 0)") == 1


@pytest.mark.parametrize("order", ["ASC", "DESC"])
def test_a_load_under_a_private_row_ends_private(db, order):
    db.run("INSERT INTO pages SELECT i, i - 1000, 'public' FROM generate_series(1001, 1050) i")
    db.run(f"""INSERT INTO pages SELECT i, i / 2, CASE i WHEN 1 THEN 'private' ELSE 'public' END
               FROM generate_series(1, 50) i ORDER BY i {order}""")
    assert db.col("SELECT id FROM pages WHERE shown = 'public'") == [0]


@pytest.mark.parametrize("last", range(3, 8))
def test_a_child_that_comes_while_its_parent_is_being_stored_is_restricted(db, last):
    # The constraint pauses the last row after its write check and before it is stored.
    db.run(f"""ALTER TABLE pages
               ADD CHECK (id <> {last} OR pg_advisory_xact_lock_shared(1)::text = '');
               SELECT pg_advisory_lock(1)""")
    loader, other = db.connect("app"), db.connect()
    loader.run("SET pg_rights.username = ann")
    waits_for = f"SELECT %s = ANY (pg_blocking_pids({loader.conn.info.backend_pid}))"
    with ThreadPoolExecutor() as pool:
        load = pool.submit(loader.run, LOAD.format(1, last).replace("public", "private"))
        wait_until(lambda: db.one(waits_for, [db.conn.info.backend_pid]), "the last row")
        other.run(f"BEGIN; INSERT INTO pages VALUES (100, {last}, 'public')")
        db.run("SELECT pg_advisory_unlock(1)")
        wait_until(
            lambda: load.done() or db.one(waits_for, [other.conn.info.backend_pid]), "the load"
        )
        other.run("COMMIT")
        load.result()
    assert db.one("SELECT shown FROM pages WHERE id = 100") == "private"
