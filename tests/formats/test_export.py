"""rights.export writes all the rights, and equal rights always give the same text."""

import difflib
import json

import pytest

from tests.support.harness import refused
from tests.support.import_export import (
    NOTES,
    OBJECTS,
    PHOTOS,
    PROTECT_PHOTOS,
    document,
    export,
    load,
    sample,
)


def test_the_format(db):
    db.run(PHOTOS)
    load(db, sample("pg_rights"))
    assert export(db) == sample("pg_rights").rstrip("\n")


def test_the_order_of_the_calls_leaves_no_trace(make_db):
    calls = [f"create('user:{name}')" for name in ("b", "10", "a", "9")]
    grants = [f"grant('{right}', 'pool:/', 'user:a')" for right in ("write", "acl", "bag_read")]
    exports = set()
    for order in (list, reversed):
        db = make_db()
        for call in [*order(calls), *order(grants)]:
            db.run(f"SELECT rights.{call}")
        exports.add(export(db))
    assert len(exports) == 1


def test_one_change_is_one_line(db):
    db.run(PHOTOS)
    load(db, sample("pg_rights"))
    before = export(db).splitlines()
    db.run("SELECT rights.grant('read', 'pool:legal', 'group:7')")
    changed = [it for it in difflib.ndiff(before, export(db).splitlines()) if it[0] in "+-"]
    assert changed == ['+     {"target": "pool:legal", "who": "group:7", "rights": {"read": {}}},']


def test_it_does_not_depend_on_the_session(db):
    db.run(PHOTOS)
    load(db, sample("pg_rights"))
    before = export(db)
    db.run("SET search_path = ''; SET timezone = 'Asia/Tokyo'; SET datestyle = 'German'")
    assert export(db) == before


def test_odd_keys_come_back_the_same(make_db):
    source, copy = make_db(), make_db()
    for key in ['a"b', "a\\b", "a\nb", "a:b", " 写真 ", "007", "-1", "9" * 30]:
        source.run("SELECT rights.create(%s, label => %s)", [f"group:{key}", key])
        source.run("SELECT rights.grant('bag_read', 'pool:/', %s)", [f"group:{key}"])
    load(copy, export(source))
    assert export(copy) == export(source)
    assert len(json.loads(export(copy))["entries"]) == 8


def test_all_three_models_come_back_the_same(make_db):
    source, copy = make_db(), make_db()
    for db in (source, copy):
        db.run(f"{PHOTOS}; {PROTECT_PHOTOS}; {NOTES}; {OBJECTS}")
    source.run("""
        SELECT rights.create(r) FROM unnest('{user:ann,user:bob,group:g}'::text[]) r;
        SELECT rights.create('objecttype:10', parent => 'objecttype:objects');
        SELECT rights.set_acl('objecttype:10',
                              '{"activated": true, "groups": {"includes": {"g": ["READ"]}}}');
        SELECT rights.grant('owner', 'notes:1', 'user:ann'), rights.link('notes:2', 'notes:3');
        SELECT rights.set_private('photos:1', true);
        SELECT rights.configure('objecttype:notes', '{"allowed_children": []}')""")
    with source.as_user("ann") as s:
        s.run("SELECT rights.grant('viewer', 'notes:2', 'user:bob')")

    load(copy, export(source))

    assert export(copy) == export(source)
    assert copy.one("SELECT grantor FROM rights.entries WHERE who = 'user:bob'") == "user:ann"
    assert copy.one("SELECT has_right('bob', 'read', 'notes:3')")


def test_tables_that_point_into_each_other_come_back_the_same(make_db):
    db, other = make_db(), make_db()
    for each in (db, other):
        each.run(
            "CREATE TABLE a (id int PRIMARY KEY, up int); CREATE TABLE b (LIKE a INCLUDING ALL)"
        )
    db.run("""
        SELECT rights.protect('a'), rights.protect('b', parent => 'up', parent_table => 'a');
        SELECT rights.protect('a', parent => 'up', parent_table => 'b')""")
    load(other, export(db))
    assert export(other) == export(db)


def test_what_is_kept_of_an_unprotected_table_is_neither_exported_nor_pruned(db):
    db.run(f"{NOTES}; SELECT rights.create('user:a'), rights.grant('owner', 'notes:1', 'user:a')")
    db.run("SELECT rights.unprotect('notes')")
    assert "notes" not in export(db)
    assert "left out" in db.notices[-1].message
    assert load(db, export(db), prune=True) == []
    db.run("SELECT rights.protect('notes', model => 'levels')")
    assert db.one("SELECT has_right('a', 'read', 'notes:1')")


def test_it_takes_an_administrator(db):
    db.run("SELECT rights.create('user:ann'), rights.create('user:bob')")
    db.run("SELECT rights.grant('system.root', 'system', 'user:ann')")
    db.run("SELECT rights.grant('system.rightsmanagement', 'system', 'user:bob')")
    with db.as_user("ann") as s:
        seen = export(s)
    assert seen == export(db)
    for name in ("bob", None):
        with refused("42501"), db.as_user(name) as s:
            export(s)


def test_it_only_reads(db):
    db.run("SET default_transaction_read_only = on")
    assert json.loads(export(db))["version"] == 1


def test_any_number_of_defined_rights_imports_again(db):
    rights = [{"description": {"name": f"r{n}"}, "realms": ["pool"]} for n in range(10_000)]
    load(db, document(rights=rights))
    db.run("""SELECT rights.define_right('{"name": "one_more"}', '{pool}')""")
    assert load(db, export(db)) == []


def test_a_document_may_name_any_number_of_tables(db):
    tables = [{"name": f"t{n}", "relation": f"public.t{n}"} for n in range(10_001)]
    assert len(load(db, document(tables=tables))) == 10_001


def test_the_earliest_time_imports_again(db):
    db.run("SELECT rights.grant('read', 'pool:/', 'everyone', valid_from => '4713-01-01 BC')")
    assert load(db, export(db)) == []


@pytest.mark.slow
def test_it_warns_when_it_is_too_large_to_import(db):
    grow = "SELECT rights.create('tag:' || n, label => repeat('x', 1 << 20)) FROM generate_series"
    db.run(f"{grow}(1, 255) n; SELECT length(rights.export())")
    assert db.notices == []
    db.run(f"{grow}(256, 256) n; SELECT length(rights.export())")
    [warning] = db.notices
    assert (warning.severity, "too many bytes" in warning.message) == ("WARNING", True)
