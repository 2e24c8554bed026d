"""`rights.follow_grants`: races, dumps, exports, the doctor, and the cost of many rows."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests.support import shares
from tests.support.harness import refused
from tests.support.harness.cluster import wait_until
from tests.support.measure import pages_touched
from tests.support.shares import build, docs_of, entries, follow, orphans, share

SHARE = "INSERT INTO shares (doc, who, role) VALUES (1, 'bob', 'viewer')"
UNSHARE = "DELETE FROM shares WHERE id = {}"
DELETE_DOC = "DELETE FROM docs WHERE id = 1"
DELETE_USER = "DELETE FROM people WHERE login = 'bob'"


def race(db, first, second, isolation):
    """Runs `second` while `first` is uncommitted, and again if it fails with 40001."""
    one, two = db.connect(), db.connect()
    two.run(f"BEGIN ISOLATION LEVEL {isolation}; SELECT FROM docs")
    one.run(f"BEGIN; {first}")
    blocked = f"SELECT pg_blocking_pids({two.conn.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor() as pool:
        running = pool.submit(two.run, f"{second}; COMMIT")
        try:
            wait_until(lambda: running.done() or db.one(blocked), "the second writer")
        finally:
            one.run("COMMIT")
        try:
            running.result()
        except psycopg.errors.SerializationFailure:
            two.run("ROLLBACK")
            two.run(second)


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ"])
@pytest.mark.parametrize(
    ("before", "first", "second", "live", "orphaned"),
    [
        ([], SHARE, SHARE, 2, 0),
        ([SHARE], UNSHARE.format(1), SHARE, 1, 0),
        ([SHARE, SHARE], UNSHARE.format(1), UNSHARE.format(2), 0, 0),
        ([], SHARE, DELETE_DOC, 0, 1),
        ([], DELETE_DOC, SHARE, 0, 1),
        ([], SHARE, DELETE_USER, 0, 1),
        ([], DELETE_USER, SHARE, 0, 1),
        ([SHARE], DELETE_DOC, UNSHARE.format(1), 0, 0),
        ([SHARE], DELETE_USER, UNSHARE.format(1), 0, 0),
        ([SHARE], DELETE_USER, DELETE_DOC, 0, 1),
        ([SHARE, SHARE, DELETE_DOC], UNSHARE.format(1), UNSHARE.format(2), 0, 0),
    ],
    ids=lambda value: value[:18] if isinstance(value, str) else None,
)
def test_each_row_has_one_entry_or_is_an_orphan_after_a_race(
    db, isolation, before, first, second, live, orphaned
):
    build(db)
    for statement in before:
        db.run(statement)
    race(db, first, second, isolation)
    assert (len(entries(db)), len(orphans(db))) == (live, orphaned)


def furnish(db):
    """Bob has a share of doc 2 from Ann, and an orphaned one of an earlier doc 1."""
    build(db)
    with db.as_user("ann") as s:
        share(s, 1, "bob")
        share(s, 2, "bob")
    db.run(f"{DELETE_DOC}; INSERT INTO docs VALUES (1, 'cy')")
    db.run("SELECT rights.grant('write', 'docs:3', 'user:bob')")


def assert_as_furnished(db):
    follow(db)
    assert entries(db) == [("docs:2", "user:bob", "shares"), ("docs:3", "user:bob", None)]
    assert db.one("SELECT grantor FROM rights.entries WHERE target = 'docs:2'") == "user:ann"
    assert orphans(db) == [("docs:1", "user:bob")]
    db.run("DELETE FROM shares")
    assert (docs_of(db, "bob"), orphans(db)) == ([3], [])


@pytest.mark.parametrize("order", [list, reversed])
def test_a_dump_in_any_order_of_tables(db, make_db, tmp_path, order):
    furnish(db)
    db.run("ALTER TABLE shares RENAME TO s")
    dump, listing, copy = tmp_path / "dump", tmp_path / "list", make_db(extension=False)
    db.cluster.run("pg_dump", "-Fc", "-f", dump, dbname=db.name)
    items = db.cluster.run("pg_restore", "-l", dump).stdout.splitlines()
    data = iter(order([item for item in items if "TABLE DATA" in item]))
    listing.write_text("\n".join(next(data) if "TABLE DATA" in it else it for it in items))
    assert db.cluster.run("pg_restore", "-d", copy.name, "-L", listing, dump).stderr == ""
    copy.run("ALTER TABLE s RENAME TO shares")
    assert_as_furnished(copy)


def test_an_import_leaves_the_entries_of_a_followed_table(db):
    furnish(db)
    exported = db.one("SELECT rights.export()")
    db.run("DELETE FROM shares WHERE doc = 2")
    share(db, 3, "bob", "editor")
    before = entries(db)
    for prune in [False, True]:
        assert db.rows("SELECT * FROM rights.import(%s, prune => %s)", [exported, prune]) == []
        assert entries(db) == before


def test_an_import_elsewhere_brings_grantors_and_orphans(db, make_db):
    furnish(db)
    exported, copy = db.one("SELECT rights.export()"), make_db()
    copy.run(shares.SCHEMA.format(doc="", who=""))
    copy.run("UPDATE docs SET owner = 'cy' WHERE id = 1")
    share(copy, 1, "bob")
    share(copy, 2, "bob")
    for _ in range(2):
        copy.run("SELECT rights.import(%s)", [exported])
    assert docs_of(copy, "bob") == [2, 3]
    assert copy.one("SELECT rights.export()") == exported
    assert_as_furnished(copy)


def test_an_import_cannot_remove_a_right_that_a_row_gives(db):
    build(db)
    db.run("SELECT rights.follow_grants('shares', 'doc', 'docs', 'who', rights_column => 'role')")
    exported = db.one("SELECT rights.export()")
    db.run("""SELECT rights.define_right('{"name": "sign"}', '{object}')""")
    share(db, 1, "bob", "sign")
    with refused("2BP01"):
        db.run("SELECT rights.import(%s, prune => true)", [exported])


def findings(db):
    codes = "{grants_refused, entries_unfollowed, orphan_rows, expired_entry}"
    return db.rows("SELECT code, fix FROM rights.doctor() WHERE code = ANY (%s::text[])", [codes])


def test_the_doctor(db):
    build(db)
    db.run("ALTER TABLE shares ADD until date DEFAULT '2001-01-01'")
    follow(db, "valid_to => 'until'")
    share(db, 1, "bob")
    share(db, 2, "bob")
    assert findings(db) == []
    db.run(DELETE_DOC)
    [(code, fix)] = findings(db)
    assert (code, db.rows(fix)) == ("orphan_rows", [("shares", "docs:1", "user:bob")])
    db.run("DELETE FROM shares WHERE doc = 1; SELECT rights.unprotect('docs')")
    assert [code for code, _ in findings(db)] == ["grants_refused"]
    db.run(shares.PROTECT)
    for name in db.col("SELECT tgname FROM pg_trigger WHERE tgrelid = 'shares'::regclass"):
        db.run(f"DROP TRIGGER {name} ON shares")
    [(code, fix)] = findings(db)
    db.run(fix)
    assert (code, entries(db)) == ("entries_unfollowed", [("docs:2", "user:bob", None)])


BULK = {
    "load": (
        "SELECT rights.unfollow('shares'); {docs}; {shares}",
        shares.FOLLOW.format(more=""),
    ),
    "load again": ("{docs}; {shares}", shares.FOLLOW.format(more="")),
    "insert": ("{docs}", "{shares}"),
    "delete": ("{docs}; {shares}", "DELETE FROM shares"),
    "waiting": ("BEGIN; {shares}", "{docs}"),
    "orphaned": ("{docs}; {shares}", "DELETE FROM docs"),
    "orphans deleted": ("{docs}; {shares}; DELETE FROM docs", "DELETE FROM shares"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", BULK)
def test_many_rows_take_linear_work(make_db, case):
    def pages(count):
        db = make_db()
        build(db)
        series = f"FROM generate_series(10, 9 + {count}) n"
        prepare, measured = (
            statement.replace("{docs}", f"INSERT INTO docs SELECT n, 'ann' {series}").replace(
                "{shares}", f"INSERT INTO shares SELECT n, n, 'bob', 'viewer' {series}"
            )
            for statement in BULK[case]
        )
        db.run(prepare)
        # EXPLAIN leaves out what AFTER triggers do, unless a function runs their statement.
        db.run(f"""CREATE FUNCTION work() RETURNS void LANGUAGE plpgsql
                   AS $$ BEGIN EXECUTE $work${measured}$work$; END $$""")
        return pages_touched(db, "SELECT work()")

    assert pages(800) < 6 * pages(200)
