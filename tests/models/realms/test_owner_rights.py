"""`owner_rights`: a table says what the owners of its rows hold."""

import json

import pytest

from tests.support.answers import held, run_as, seen
from tests.support.harness import refused
from tests.support.import_export import document, export, load

pytestmark = pytest.mark.quick

TABLE = """
    CREATE TABLE payments (id int PRIMARY KEY, customer text, team text, amount int);
    CREATE INDEX ON payments (customer); CREATE INDEX ON payments (team);
    INSERT INTO payments VALUES (1, 'ann', NULL, 10), (2, NULL, 'payers', 20)"""


@pytest.fixture
def db(db):
    db.run(TABLE)
    db.run("SELECT rights.create(it) FROM unnest('{user:ann,user:bob,group:payers}'::text[]) it")
    db.run("SELECT rights.link('group:payers', 'user:bob')")
    return db


def protect(db, owner_rights):
    call = "rights.protect('payments', owner => 'customer', owner_group => 'team', "
    db.run(f"SELECT {call} owner_rights => %s)", [owner_rights])


@pytest.mark.parametrize(
    ("owner_rights", "expected"),
    [
        (None, "acl delete* read* write*"),
        ("", ""),
        ("read", "read*"),
        (" Delete,acl , change_owner", "acl change_owner delete* read* write*"),
    ],
)
def test_they_replace_what_the_owner_and_the_owning_group_hold(db, owner_rights, expected):
    protect(db, owner_rights)
    assert held(db, "ann", "payments:1") == held(db, "bob", "payments:2") == expected
    assert held(db, "ann", "payments:2") == ""
    assert seen(db, "ann", "payments") == ([1] if expected else [])
    assert seen(db, "bob", "payments") == ([2] if expected else [])


def test_a_customer_reads_a_payment_and_cannot_change_it(db):
    protect(db, None)
    assert run_as(db, "ann", "UPDATE payments SET amount = 0") == 1
    protect(db, "read")
    assert run_as(db, "ann", "UPDATE payments SET amount = 0") == 0
    assert run_as(db, "ann", "DELETE FROM payments") == 0
    with refused("42501"):
        run_as(db, "ann", "SELECT rights.grant('write', 'payments:1', 'user:ann')")


def test_an_owner_backs_only_what_they_hold(db):
    protect(db, "read")
    db.run("SELECT rights.create('collection:c', owner => 'user:ann')")
    run_as(db, "ann", "SELECT rights.grant('read', 'collection:c', 'user:bob')")
    run_as(db, "ann", "SELECT rights.link('collection:c', 'payments:1')")
    assert seen(db, "bob", "payments") == [1, 2]
    with refused("23514"):
        run_as(db, "ann", "SELECT rights.grant('write', 'collection:c', 'user:bob')")
    protect(db, "acl")
    assert seen(db, "bob", "payments") == []
    assert db.col("SELECT code FROM rights.doctor() WHERE subject = 'collection:c'") == [
        "unbacked_link"
    ]


@pytest.mark.parametrize(
    ("arguments", "sqlstate", "words"),
    [
        ("owner => 'customer', owner_rights => 'read, create'", "22023", '"create"'),
        ("owner => 'customer', owner_rights => 'link'", "22023", '"link"'),
        ("owner => 'customer', owner_rights => 'unlink'", "22023", '"unlink"'),
        ("owner => 'customer', owner_rights => 'issue'", "22023", 'implies "create"'),
        ("owner => 'customer', owner_rights => 'system.root'", "22023", "system.root"),
        ("owner => 'customer', owner_rights => 'mask'", "22023", '"mask"'),
        ("owner => 'customer', owner_rights => 'read,,write'", "22023", "malformed"),
        ("owner => 'customer', owner_rights => 'raed'", "42704", "raed"),
        ("owner_rights => 'read'", "22023", "owner_group"),
        ("model => 'gated', owner_rights => ''", "22023", "gated"),
    ],
)
def test_bad_arguments_change_nothing(db, arguments, sqlstate, words):
    db.run("""SELECT rights.define_right('{"name": "issue"}', '{objecttype}', '{create}')""")
    with refused(sqlstate) as error:
        db.run(f"SELECT rights.protect('payments', {arguments})")
    assert words in error.message
    assert db.one("SELECT count(*) FROM rights.tables") == 0


@pytest.mark.parametrize("owner_rights", ["", "dispute, acl"])
def test_they_show_in_the_view_and_survive_an_export_and_a_repair(db, make_db, owner_rights):
    db.run("""SELECT rights.define_right('{"name": "dispute"}', '{objecttype}', '{read}')""")
    protect(db, owner_rights)
    db.run(db.one("SELECT rights._doctor_protect(t) FROM rights.tables t"))
    other = make_db()
    other.run(TABLE)
    load(other, export(db))
    for each in (db, other):
        assert each.one("SELECT owner_rights FROM rights.tables") == owner_rights
        assert held(each, "ann", "payments:1") == ("acl dispute read" if owner_rights else "")


def test_an_import_cannot_remove_a_named_right_or_make_it_imply_create(db, make_db):
    define = """SELECT rights.define_right('{"name": "dispute"}', '{objecttype}', %s)"""
    db.run(define, [["read"]])
    protect(db, "dispute")
    exported = json.loads(export(db))
    with refused("42704"):
        load(db, json.dumps(exported | {"rights": []}), prune=True)
    other = make_db()
    other.run(TABLE)
    other.run(define, [["create"]])
    implying_create = json.loads(export(other))["rights"]
    with refused("22023"):
        load(db, json.dumps(exported | {"rights": implying_create}), prune=True)
    fresh = make_db()
    fresh.run(TABLE)
    with refused("22023") as error:
        load(fresh, document(tables=exported["tables"], rights=implying_create))
    assert 'implies "create"' in error.message


@pytest.mark.parametrize("between", ["SELECT", "SELECT rights.unprotect('payments')"])
def test_leaving_them_out_gives_a_warning_if_owners_gain_by_it(db, between):
    for owner_rights in ("delete, acl", None, "read", "write"):
        protect(db, owner_rights)
    db.run(between)
    protect(db, None)
    [warning] = [it for it in db.notices if it.severity == "WARNING"]
    assert warning.message.endswith("now also hold acl, delete")
    assert "owner_rights => 'write'" in warning.hint
