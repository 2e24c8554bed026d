"""rights.import with format => 'datagerry'."""

import json

import pytest

from tests.harness import refused
from tests.transfer import OBJECTS, changes, export, holders, load, sample, skipped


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
