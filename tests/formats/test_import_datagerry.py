"""Importing DataGerry's rights, with rights.import and format => 'datagerry'."""

import json

import pytest

from tests.support.harness import refused
from tests.support.import_export import OBJECTS, changes, export, holders, load, sample, skipped

pytestmark = pytest.mark.quick


@pytest.fixture
def imported(db):
    db.run(OBJECTS)
    load(db, sample("datagerry"), "datagerry")
    return db


def take(db, content, **options):
    return load(db, json.dumps(content), "datagerry", **options)


def test_the_rights_are_datagerrys(imported):
    assert holders(imported, "read", "objects:1") == ["2"]
    assert holders(imported, "update", "objects:1") == ["2"]
    assert holders(imported, "delete", "objects:1") == []
    assert holders(imported, "read", "objects:2") == ["1", "2", "3"]
    assert holders(imported, "delete", "objects:2") == ["1", "2"]
    assert holders(imported, "base.framework.type.view", "system") == ["1", "2"]
    assert imported.one("SELECT rights.get_acl('objecttype:11')") == {
        "activated": False,
        "groups": {"includes": {"2": ["READ"]}},
    }


def test_all_else_is_listed_and_no_value_of_it_is_shown(imported):
    rows = load(imported, sample("datagerry"), "datagerry", prune=True)
    assert changes(rows) == []
    assert {
        "user:1: fields password",
        "user:3: that it is inactive: here it is like any other",
        "objecttype:10: an entry: there is no group:99",
        "objecttype:10: fields fields, name",
    } <= set(skipped(rows))
    assert "c2VjcmV0" not in str(rows) + export(imported)


def test_responses_and_plain_lists_will_do(imported):
    responses = list(json.loads(sample("datagerry")).values())
    items = [item for response in responses for item in response["results"]]
    for content in (responses, items, responses[0], {"result": items[0]}):
        assert changes(take(imported, content)) == []


def test_prune_takes_away_what_datagerry_has(imported):
    given = json.loads(sample("datagerry"))
    given["types"]["results"][0]["acl"]["groups"]["includes"] = {"4": ["READ"]}
    given["users"]["results"][2]["group_id"] = 4
    imported.run("SELECT rights.create('pool:mine'), rights.create('objecttype:mine')")
    rows = take(imported, given, prune=True)
    assert changes(rows) == [
        "revoke objecttype:10",
        "unlink group:2",
        "link group:4",
        "grant objecttype:10",
    ]
    assert holders(imported, "read", "objects:1") == ["2", "3"]
    assert holders(imported, "update", "objects:1") == []


def test_one_page_of_several_is_listed_and_cannot_prune(imported):
    page = {"users": {"results": [{"public_id": 1, "user_name": "admin"}], "total": 3}}
    assert "only 1 of 3 users" in skipped(take(imported, page))[0]
    with refused("22023"):
        take(imported, page, prune=True)


def test_a_wildcard_needs_a_right_below_it(imported):
    groups = [{"public_id": 2, "rights": ["base.docapi.*"]}]
    assert "covers no known right" in skipped(take(imported, {"groups": groups}))[0]
    take(imported, {"groups": groups, "rights": [{"name": "base.docapi.template.view"}]})
    assert holders(imported, "base.docapi.template.view", "system") == ["1", "3"]


def test_an_acl_that_does_not_say_whether_it_is_on_is_refused(imported):
    with refused("22023") as error:
        take(imported, {"types": [{"public_id": 12, "acl": {"groups": {"includes": {4: []}}}}]})
    assert "$.types[0].acl.activated" in error.detail


def test_types_need_their_table(db):
    with refused("55000") as error:
        load(db, sample("datagerry"), "datagerry")
    assert "gated" in error.hint


def test_rights_that_exist_only_as_wildcards_are_taken_over(imported, make_db):
    names = ["base.*", "base.export.*", "base.export.object.*", "base.export.type.*"]
    rights = {"results": [{"name": name, "is_master": True} for name in names], "total": 4}
    group = {"public_id": 4, "rights": [{"name": "base.export.object.*"}]}
    rows = take(imported, {"rights": rights, "groups": {"results": [group], "model": "Group"}})
    assert skipped(rows) == []
    assert holders(imported, "base.export.object.*", "system") == ["1", "2"]
    assert holders(imported, "base.export.type.*", "system") == ["1"]
    copy = make_db()
    copy.run(OBJECTS)
    load(copy, export(imported))
    assert export(copy) == export(imported)


def response(*results, **parameters):
    return {"results": results, "total": len(results), "parameters": parameters}


@pytest.mark.parametrize("prune", [False, True])
@pytest.mark.parametrize(
    "projection",
    [{"public_id": 1}, ["public_id"], {"acl": 0}, {"acl.groups": 1}, {"acl.activated": 0}],
)
def test_a_projection_that_cuts_the_acl_is_refused(imported, projection, prune):
    with refused("22023") as error:
        take(imported, {"types": response({"public_id": 10}, projection=projection)}, prune=prune)
    assert "$.types.parameters.projection" in error.detail


@pytest.mark.parametrize("projection", [{"public_id": 1, "acl": 1}, {"fields": 0}, None])
def test_a_projection_that_keeps_the_acl_will_do(imported, projection):
    given = {"public_id": 12, "acl": {"activated": True}}
    rows = take(imported, {"types": response(given, projection=projection, filter={})})
    assert (changes(rows), skipped(rows)) == (["create objecttype:12", "change objecttype:12"], [])


@pytest.mark.parametrize("silent", [{}, {"acl": {}}, {"acl": {"groups": {"includes": {}}}}])
def test_a_type_that_does_not_say_so_is_never_switched_off(imported, silent):
    take(imported, {"types": [{"public_id": 10, **silent}, {"public_id": 11}]}, prune=True)
    assert holders(imported, "read", "objects:1") == []


@pytest.mark.parametrize("parameters", [{"active": True}, {"filter": {"name": "server"}}])
def test_a_filtered_response_is_listed_and_cannot_prune(imported, parameters):
    types = {"types": response({"public_id": 10}, **parameters)}
    assert "filtered" in skipped(take(imported, types))[0]
    with refused("22023") as error:
        take(imported, types, prune=True)
    assert "active=false" in error.hint


def test_an_acl_with_an_unknown_part_closes_its_type(imported):
    acl = {"activated": True, "groups": {"includes": {4: ["READ"]}, "excludes": {4: ["READ"]}}}
    rows = take(imported, {"types": [{"public_id": 10, "acl": acl}]})
    assert "acl.groups.excludes" in skipped(rows)[0]
    assert holders(imported, "read", "objects:1") == []


def test_the_objects_of_an_inactive_type_can_only_be_read(imported):
    before, types = export(imported), json.loads(sample("datagerry"))["types"]["results"]
    inactive = {"types": [{**it, "active": False} for it in types]}
    assert any("inactive" in it for it in skipped(take(imported, inactive)))
    assert holders(imported, "read", "objects:1") == ["2"]
    assert holders(imported, "read", "objects:2") == ["1", "2", "3"]
    assert (
        holders(imported, "update", "objects:1") == holders(imported, "delete", "objects:2") == []
    )
    assert changes(take(imported, inactive)) == []
    take(imported, {"types": types})
    assert export(imported) == before
