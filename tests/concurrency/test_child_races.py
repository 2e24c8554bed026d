"""Writers of child rows, while others replace or change the parents."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.harness import refused
from tests.support.harness.cluster import wait_until

REPLACE = "DELETE FROM orders WHERE id = 1; INSERT INTO orders VALUES (1, 'cy')"


@pytest.fixture
def db(db):
    db.run("""
        CREATE TABLE orders (id int PRIMARY KEY, owner text, note text);
        CREATE TABLE lines (order_id int REFERENCES orders DEFERRABLE INITIALLY DEFERRED,
                            item text);
        SELECT rights.create('user:ann'), rights.create('user:cy');
        SELECT rights.protect('orders', owner => 'owner'), rights.protect_child('lines')""")
    db.run("INSERT INTO orders VALUES (1, 'ann'), (2, 'ann'); INSERT INTO lines VALUES (2, 'tea')")
    return db


def as_ann(db, isolation="READ COMMITTED"):
    session = db.connect("app")
    session.run(f"BEGIN ISOLATION LEVEL {isolation}; SELECT rights.act_as('ann')")
    return session


def after_waiting_for(db, change, statement):
    """Runs a statement of Ann's that must wait for a superuser's change."""
    ann, other = as_ann(db), db.connect()
    other.run(f"BEGIN; {change}")
    blocked = f"SELECT pg_blocking_pids({ann.conn.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor() as pool:
        result = pool.submit(ann.run, statement)
        try:
            wait_until(lambda: db.one(blocked), "Ann to wait")
        finally:
            other.run("COMMIT")
        return result.result()


def test_a_new_child_keeps_its_parent_from_being_replaced(db):
    ann = as_ann(db)
    ann.run("INSERT INTO lines VALUES (1, 'rye')")
    db.run("UPDATE orders SET note = 'still free to change' WHERE id = 1")
    with refused("55P03"):
        db.run(f"SET LOCAL lock_timeout = 50; {REPLACE}")


@pytest.mark.parametrize("write", ["INSERT INTO lines VALUES (1)", "UPDATE lines SET order_id = 1"])
def test_a_child_does_not_land_under_a_parent_that_replaced_its_own(db, write):
    with refused("42501"):
        after_waiting_for(db, REPLACE, write)


def test_nor_from_a_snapshot_that_shows_the_old_parent(db):
    ann = as_ann(db, "REPEATABLE READ")
    db.run(REPLACE)
    with refused("40001"):
        ann.run("INSERT INTO lines VALUES (1)")


def test_a_parent_that_was_locked_and_updated_is_no_reason_to_fail(db):
    change = "SELECT FROM orders FOR UPDATE; UPDATE orders SET note = 'paid'"
    assert after_waiting_for(db, change, "INSERT INTO lines VALUES (1)") == 1


@pytest.mark.parametrize("write", ["UPDATE lines SET item = item", "DELETE FROM lines"])
def test_a_newer_version_of_a_child_is_not_judged_by_an_older_parent(db, write):
    with refused("40001"):
        after_waiting_for(db, f"{REPLACE}; UPDATE lines SET order_id = 1, item = 'secret'", write)


def test_two_writers_of_one_child_take_turns(db):
    assert after_waiting_for(db, "UPDATE lines SET item = 'rye'", "DELETE FROM lines") == 1
