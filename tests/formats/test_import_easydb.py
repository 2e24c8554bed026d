"""Importing easydb's rights, with rights.import and format => 'easydb'."""

import json

import pytest

from tests.support.harness import refused
from tests.support.import_export import changes, export, holders, load, noted, sample, skipped


@pytest.fixture
def tables(db):
    db.run("""
        CREATE TABLE photos (id bigint PRIMARY KEY, pool int, tags int[]);
        INSERT INTO photos VALUES (1, 2, '{}'), (2, 2, '{15}'), (3, 4, '{}'), (4, 4, '{16}');
        SELECT rights.protect('photos', pool => 'pool', tags => 'tags');
        CREATE TABLE words (id bigint PRIMARY KEY);
        INSERT INTO words VALUES (1);
        SELECT rights.protect('words', name => '27')""")
    return db


@pytest.fixture
def imported(tables):
    load(tables, sample("easydb"), "easydb")
    return tables


def take(db, content, **options):
    return load(db, json.dumps(content), "easydb", **options)


def pool(*acl):
    return {"pool": {"_id": 7, "_id_parent": 2}, "_acl": list(acl)}


def test_the_rights_are_easydbs(imported):
    readers = [holders(imported, "read", f"photos:{key}") for key in (1, 2, 3)]
    assert readers == [["1", "11"], ["1"], ["1", "12"]]
    assert imported.one("SELECT has_right(NULL, 'read', 'photos:4')")
    assert holders(imported, "bag_read", "pool:4") == ["1", "11", "12", "13"]
    assert holders(imported, "bag_create", "pool:2") == ["1", "11"]
    assert holders(imported, "write", "27:1") == ["1", "11"]
    assert holders(imported, "read", "user:12") == ["1", "11"]
    assert imported.one("""SELECT rights.allows('11', '{"mask": {"mask_ids": {"photos": [14]}}}',
                                                'photos:1')""")


def test_nodes_have_their_places_owners_and_labels(imported):
    assert imported.rows(
        "SELECT reference, parent, private, label FROM rights.pools ORDER BY 1"
    ) == [
        ("pool:2", "pool:/", False, "Holdings"),
        ("pool:4", "pool:2", True, "Legal"),
    ]
    assert imported.one("SELECT owner, label FROM rights.users WHERE name = '11'") == (
        "group:20",
        "jmüller",
    )
    assert imported.col("SELECT name FROM rights.groups") == ["20"]
    created = imported.one("SELECT rights.settings('collection:9')")["create_object"]
    assert (created["objecttype"], created["pool_id"]) == ("photos", 2)


def test_a_collection_shares_by_its_preset(imported):
    imported.run("SELECT rights.link('collection:9', 'photos:1')")
    assert "13" in holders(imported, "read", "photos:1")


def test_unknown_system_rights_are_defined_with_their_parameters(imported):
    asked = {"system.frontend_features": {"print": True, "collection": ["sharing"]}}
    assert imported.one("SELECT rights.allows('11', %s::jsonb, 'system')", [json.dumps(asked)])
    assert holders(imported, "system.datamodel", "system") == ["1", "11"]
    assert imported.one("SELECT has_right(NULL, 'system.search', 'system')")


def test_all_else_is_listed_each_time(imported):
    rows = load(imported, sample("easydb"), "easydb", prune=True)
    assert changes(rows) == []
    assert sorted(skipped(rows)) == [
        "$.tags[0]: the tag group itself; its tags are taken over",
        "everyone: fields group.name",
        "pool:2: fields pool.name.de-DE, pool.watermark.gravity",
        "user:11: fields _emails, user.phone",
        "user:11: parameters edit_acl of system right system.user",
    ]


def test_a_plain_list_of_records_will_do(tables, imported):
    records = [record for records in json.loads(sample("easydb")).values() for record in records]
    assert changes(take(tables, records[::-1], prune=True)) == []


@pytest.mark.parametrize(
    ("fields", "why"),
    [
        ({"who": {"user": {"_id": 99}}}, "there is no user:99"),
        ({"who": {"_owner": True}}, "does not name one user or group"),
        ({"who": {"_basetype": "group", "user": {"_id": 11}}}, "does not name one user or group"),
        ({"tagfilter": {"not": [99]}}, "there is no tag:99"),
        ({"_right_preset": {"_id": 99}}, "there is no preset 99"),
        ({"rights": {"plugin_right": {}}}, "no such right"),
        ({"rights": {"read": {"only_mondays": True}}}, "no parameter only_mondays"),
        ({"rights": {"asset_show": {}}}, "needs the parameter versions"),
        ({"ip_range": "192.0.2.0/24"}, "field ip_range"),
        ({"when": {"weekdays": [1]}}, "field when.weekdays"),
        ({"tagfilter": {"changed": [15]}}, "field tagfilter.changed"),
        ({"who": {"user": {"_id": 13}, "via": "intranet"}}, "field who.via"),
        ({"who": {"user": {"_id": 13}, "_pool_contact": True}}, "does not name one user or group"),
        ({"_right_preset": 5}, "differ from those of preset 5"),
        ({"_right_preset": 5, "rights": {}, "tagfilter": {"not": [15]}}, "differ from those"),
    ],
)
def test_an_entry_is_left_out_rather_than_widened(imported, fields, why):
    rows = take(imported, [pool({"who": {"user": {"_id": 13}}, "rights": {"read": {}}, **fields})])
    assert changes(rows) == ["create pool:7"]
    assert why in skipped(rows)[0]


def test_a_group_that_counts_only_from_some_networks_gets_no_members(imported):
    office = {"group": {"_id": 30}, "_ipv4_subnet_filter": ["192.0.2.0/24"]}
    rows = take(imported, [office, {"user": {"_id": 13}, "_groups": [{"group": {"_id": 30}}]}])
    assert changes(rows) == ["create group:30"]
    assert "user:13: its membership: group:30 counts only from some networks" in skipped(rows)


@pytest.mark.parametrize(
    ("sqlstate", "record", "place"),
    [
        ("22023", pool({"who": ":all", "rights": {}, "tagfiltre": {"not": [15]}}), "._acl[0]"),
        ("22023", pool({"who": ":all", "rights": {}, "when": {"to": "03/04/2027"}}), ".when.to"),
        ("22023", {"user": {"login": "no id"}}, "$[0]"),
        ("42704", {"pool": {"_id": 7, "_id_parent": 99}}, "$[0]"),
        ("42704", {"collection": {"_id": 7}, "_owner": {"user": {"_id": 99}}}, "._owner"),
    ],
)
def test_what_cannot_be_placed_is_refused(imported, sqlstate, record, place):
    with refused(sqlstate) as error:
        take(imported, [record])
    assert place in error.detail


def test_a_short_record_neither_moves_nor_opens_a_pool(imported):
    assert take(imported, [{"pool": {"_id": 4}}]) == []


def test_a_collection_without_an_owner_is_listed(imported):
    assert "needs no backing" in skipped(take(imported, [{"collection": {"_id": 7}}]))[0]


def test_prune_looks_only_at_the_kinds_that_the_file_lists(imported):
    imported.run("SELECT rights.grant('read', 'photos:3', 'user:13'), rights.create('tag:mine')")
    before = export(imported)
    imported.run("SELECT rights.create('pool:9'), rights.grant('read', 'pool:4', 'user:13')")
    given = json.loads(sample("easydb"))
    rows = take(imported, {it: given[it] for it in ("pools", "groups", "objecttypes")}, prune=True)
    assert changes(rows) == ["revoke pool:4", "drop pool:9"]
    assert export(imported) == before


def test_objecttypes_go_under_the_one_table_with_a_type_column(db):
    db.run("CREATE TABLE things (id int PRIMARY KEY, type int); INSERT INTO things VALUES (1, 5)")
    db.run("SELECT rights.protect('things', type => 'type')")
    take(db, [{"objecttype": {"_id": 5}, "_acl": [{"who": ":all", "rights": {"read": {}}}]}])
    assert db.one("SELECT has_right('read', 'things:1')")


def test_what_fylr_writes_for_nothing_is_passed_over(imported):
    blank = {"_right_preset": 0, "tagfilter": {"all": [], "changed": []}, "when": {}}
    rows = take(imported, [pool({"who": {"user": {"_id": 13}}, "rights": {"read": {}}, **blank})])
    assert (changes(rows), skipped(rows)) == (["create pool:7", "grant pool:7"], [])


def test_a_later_file_adds_parameters_to_a_system_right(imported):
    search = {"system.search": {"has_own_collections": True}}
    assert skipped(take(imported, [{"user": {"_id": 13}, "_system_rights": search}])) == []
    assert imported.one("SELECT rights.allows('13', %s::jsonb, 'system')", [json.dumps(search)])
    assert holders(imported, "system.own_collections", "system") == ["1", "13"]


@pytest.mark.parametrize("right", ["system.root", "system.user", "system.datamodel"])
def test_a_system_right_is_left_out_rather_than_widened(imported, right):
    user = {"user": {"_id": 13}, "_system_rights": {right: {}}}
    take(imported, [user])
    assert "13" in holders(imported, right, "system")
    user["_system_rights"][right] = {"only": {"groups": [20]}}
    assert f"system right {right}" in skipped(take(imported, [user]))[0]
    assert "13" not in holders(imported, right, "system")


def test_the_report_names_the_rights_that_the_database_does_not_apply(tables):
    rows = load(tables, sample("easydb"), "easydb")
    assert noted(rows) == [
        "right mask",
        "right system.datamodel",
        "right system.frontend_features",
        "right system.search",
    ]
    assert "not applied by the database" in rows[-1][2]


@pytest.mark.parametrize(("kind", "size"), [("user", 100), ("user", 1000), ("group", 1000)])
def test_a_list_that_ends_with_a_full_page_cannot_prune(db, kind, size):
    records = [{kind: {"_id": key}} for key in range(size + 5)]
    take(db, {f"{kind}s": records})
    assert "full page" in skipped(take(db, {f"{kind}s": records[:size]}))[0]
    with refused("22023") as error:
        take(db, {f"{kind}s": records[:size]}, prune=True)
    assert "[]" in error.hint
    assert len(changes(take(db, {f"{kind}s": [records[:size], []]}, prune=True))) == 5
