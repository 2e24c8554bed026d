"""A bound column takes the prefix of the followed key that it leads to."""

import pytest

from tests.support.harness import refused
from tests.support.import_export import export, load, skipped

pytestmark = pytest.mark.quick

TABLES = """
    CREATE TABLE staff (id int PRIMARY KEY);
    CREATE TABLE customers (id int PRIMARY KEY);
    CREATE TABLE albums (id int PRIMARY KEY);
    CREATE TABLE accounts (id int PRIMARY KEY);
    CREATE TABLE photos (
        id int PRIMARY KEY, album int REFERENCES albums ON UPDATE CASCADE,
        taker int REFERENCES staff ON UPDATE CASCADE);
    CREATE TABLE bills (
        id int PRIMARY KEY, account int REFERENCES accounts, payer int REFERENCES customers);
    CREATE TABLE praise (photo int REFERENCES photos, customer int REFERENCES customers);
    INSERT INTO staff VALUES (1); INSERT INTO customers VALUES (1);
    INSERT INTO albums VALUES (7); INSERT INTO accounts VALUES (7);
    INSERT INTO photos VALUES (1, 7, 1); INSERT INTO bills VALUES (1, 7, 1)"""
FOLLOW = """
    SELECT rights.follow_users('staff', 'id', prefixes => '{"id": "staff/"}');
    SELECT rights.follow_users('customers', 'id', prefixes => '{"id": "customer/"}');
    SELECT rights.follow_pools('albums', 'id', prefixes => '{"id": "album/"}');
    SELECT rights.follow_pools('accounts', 'id', prefixes => '{"id": "account/"}')"""
PROTECT = """
    SELECT rights.protect('photos', pool => 'album', owner => 'taker');
    SELECT rights.protect('bills', pool => 'account', owner => 'payer')"""
OF_PHOTOS = {"album": "album/", "taker": "staff/"}


@pytest.fixture
def db(db):
    db.run(TABLES)
    return db


def seen(db, user):
    """How many photos, and how many bills."""
    with db.as_user(user) as s:
        return s.one("SELECT (SELECT count(*) FROM photos), (SELECT count(*) FROM bills)")


def prefixes_of(db, table):
    return db.one("SELECT prefixes FROM rights.tables WHERE name = %s", [table])


def findings(db, code):
    return db.rows("SELECT subject, problem, fix FROM rights.doctor() WHERE code = %s", [code])


def test_two_tables_with_the_same_ids_are_different_users_and_pools(db):
    db.run(f"{FOLLOW}; {PROTECT}")
    assert prefixes_of(db, "photos") == OF_PHOTOS
    assert [seen(db, user) for user in ("staff/1", "customer/1")] == [(1, 0), (0, 1)]
    db.run("INSERT INTO customers VALUES (2)")
    db.run("SELECT rights.grant('read', 'pool:album/7', 'user:customer/2')")
    assert seen(db, "customer/2") == (1, 0)
    assert findings(db, "prefix_mismatch") == findings(db, "keys_collide") == []

    db.run("SELECT rights.protect_child('praise', to_insert => 'read', author => 'customer')")
    with db.as_user("customer/2") as s:
        assert s.one("INSERT INTO praise VALUES (1) RETURNING customer") == 2
    with refused("22023"), db.as_user("staff/1") as s:
        s.run("INSERT INTO praise VALUES (1)")


def test_an_owner_who_is_no_superuser_gets_the_default(db):
    db.run(FOLLOW)
    db.role("boss")
    db.run("SELECT rights.create('user:boss'), rights.grant('system.root', 'system', 'user:boss')")
    db.run("ALTER TABLE photos OWNER TO boss")
    with db.connect("boss") as s:
        s.run("SELECT rights.protect('photos', pool => 'album', owner => 'taker')")
        assert prefixes_of(s, "photos") == OF_PHOTOS
        assert findings(s, "prefix_mismatch") == []


def test_a_followed_key_gives_its_prefix_to_its_own_column(db):
    db.run(f"{FOLLOW}; SELECT rights.protect('staff', owner => 'id')")
    assert db.col("SELECT rights.who_can('write', 'staff:1')") == ["staff/1"]


def test_the_default_comes_from_the_key_of_the_same_kind(db):
    db.run(FOLLOW)
    db.run("""SELECT rights.follow_groups('albums', 'id', prefixes => '{"id": "fans/"}')""")
    db.run("SELECT rights.protect('photos', owner_group => 'album', pool => 'taker')")
    assert prefixes_of(db, "photos") == {"album": "fans/"}
    both = (
        "SELECT rights.protect('photos', owner_group => 'album', pool => 'album', prefixes => %s)"
    )
    with refused("22023") as error:
        db.run(both, [None])
    assert error.message == 'column "album" would need two prefixes'
    db.run(both, ['{"album": "album/"}'])
    assert findings(db, "prefix_mismatch") == []


def test_doctor_mends_a_table_that_was_protected_first(db):
    db.run(f"{PROTECT}; {FOLLOW}")
    assert seen(db, "staff/1") == (0, 0)
    found = findings(db, "prefix_mismatch")
    assert [subject for subject, _, _ in found] == ["public.bills"] * 2 + ["public.photos"] * 2
    assert "album has the prefix ''" in found[2][1]
    for _, _, fix in found:
        db.run(fix)
    assert findings(db, "prefix_mismatch") == []
    assert seen(db, "staff/1") == (1, 0)


def test_an_empty_prefix_overrides_the_default_and_stays(db, make_db):
    db.run(FOLLOW)
    db.run("""SELECT rights.protect('photos', pool => 'album', owner => 'taker',
                                    prefixes => '{"taker": ""}')""")
    assert len(findings(db, "prefix_mismatch")) == 1

    db.run("DROP POLICY pg_rights_select ON photos")
    [(_, _, repair)] = findings(db, "policy_missing")
    db.run(repair)
    copy = make_db()
    copy.run(f"{TABLES}; {FOLLOW}")
    load(copy, export(db))
    assert skipped(load(copy, export(db))) == []
    assert prefixes_of(db, "photos") == prefixes_of(copy, "photos") == {"album": "album/"}


def test_a_followed_key_that_changes_or_goes_is_seen_through_the_prefix(db):
    db.run(f"{FOLLOW}; {PROTECT}")
    db.run("SELECT rights.grant('read', 'pool:album/7', 'user:customer/1')")
    db.run("UPDATE albums SET id = 8; UPDATE staff SET id = 2")
    assert [seen(db, user) for user in ("staff/2", "customer/1")] == [(1, 0), (1, 1)]

    db.run("ALTER TABLE bills DROP CONSTRAINT bills_payer_fkey")
    for change in ("UPDATE customers SET id = 2", "DELETE FROM customers"):
        with refused("2BP01"):
            db.run(change)
    # Bills name customer 1, which is not the member of staff with that id.
    db.run("INSERT INTO staff VALUES (1); DELETE FROM staff WHERE id = 1")


def test_doctor_finds_the_ids_of_two_tables_that_name_the_same_keys(db):
    db.run(PROTECT)
    found = findings(db, "keys_collide")
    assert [db.col(fix) for _, _, fix in found] == [[7], [1]]
    assert "Equal ids name the same pool" in found[0][1]
    db.run("""SELECT rights.protect('photos', pool => 'album', owner => 'taker',
                                    prefixes => '{"album": "album/", "taker": "staff/"}')""")
    assert findings(db, "keys_collide") == []


def test_a_user_column_takes_the_default_like_an_owner(db, make_db):
    protect = "SELECT rights.protect('bills', user_columns => %s, prefixes => %s)"
    db.run(FOLLOW)
    db.run(protect, ['{"payer": "read"}', None])
    assert db.col("SELECT rights.who_can('read', 'bills:1')") == ["customer/1"]

    db.run(protect, ['{"account": "read", "payer": "read"}', '{"payer": ""}'])
    assert 'the prefix of column "payer" changes from "customer/" to ""' in [
        it.message for it in db.notices
    ]
    assert len(findings(db, "prefix_mismatch")) == 1
    copy = make_db()
    copy.run(f"{TABLES}; {FOLLOW}")
    load(copy, export(db))
    assert prefixes_of(copy, "bills") is None
