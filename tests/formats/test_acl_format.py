"""Reading and writing ACLs in easydb's JSON format, with rights.get_acl and rights.set_acl."""

import pytest

from tests.support.harness import refused
from tests.support.model_examples import FUTURE, PAST, archive

pytestmark = pytest.mark.quick

READ = {"read": {}}


@pytest.fixture
def w(db):
    return archive(db)


def without_ids(acl):
    return [{name: value for name, value in entry.items() if name != "_id"} for entry in acl]


def test_a_full_entry_comes_back_as_it_went_in(w):
    w.create("group:7", "tag:1", "tag:2", "tag:3", "tag:4")
    entry = {
        "who": {"group": {"_id": 7}},
        "rights": {
            "write": {"objecttype_ids": ["photos"], "_grantable": True},
            "link": {"objecttype_ids": []},
        },
        "sticky": True,
        "active": True,
        "when": {"from": "2001-01-01T00:00:00Z", "to": "2999-06-30T23:59:59Z"},
        "tagfilter": {"all": [1], "any": [2, 3], "not": [4]},
    }
    w.set_acl("pool:archive", [entry])
    assert without_ids(w.call("get_acl", "pool:archive")) == [entry]
    w.link("group:7", "user:bob")
    w.run("UPDATE photos SET tags = '{1,3}' WHERE id = 5")
    assert w.bob.sees() == [5]


def test_easydbs_example_specification_keeps_its_meaning(w):
    w.run("""
        CREATE TABLE things (id int PRIMARY KEY, type int, pool text);
        INSERT INTO things VALUES (1, 26, 'press'), (2, 13, 'press');
        SELECT rights.protect('things', type => 'type', pool => 'pool')""")
    w.create("objecttype:26", "objecttype:13", parent="objecttype:things")
    w.configure("pool:archive", standard_masks={"13": 11})
    rights = {
        "write": {},
        "read": {"_grantable": True},
        "upload_limit": {"max_bytes": 1024},
        "mask": {"mask_ids": {"26": [8, 4, 6], "13": [10, "standard"]}},
    }
    w.set_acl("pool:press", [{"who": {"user": {"_id": "bob"}}, "rights": rights}])
    [entry] = w.call("get_acl", "pool:press")
    assert entry["rights"] == rights
    assert w.bob.call("allows", {**rights, "mask": {"mask_ids": {"26": [4]}}}, "things:1")
    assert w.bob.call("allows", {"mask": {"mask_ids": {"13": [10, 11]}}}, "things:2")
    assert not w.bob.call("allows", {"write": {"_grantable": True}}, "things:1")


def test_every_spelling_of_who(w):
    w.create("user:7")
    for who, reference in [
        ({"user": {"_id": 7}}, "user:7"),
        ({"user": {"_id": "7"}, "group": None}, "user:7"),
        ({"group": {"_id": "staff"}}, "group:staff"),
        ("group:staff", "group:staff"),
        ("everyone", "everyone"),
        ({"group": {"_id": 1, "name": ":all"}}, "everyone"),
        ({"group": {"name": ":authenticated"}}, "authenticated"),
        ({"group": {"name": ":anonymous"}}, "anonymous"),
    ]:
        w.set_acl("photos:1", [{"who": who, "rights": READ}])
        w.set_acl("photos:1", w.call("get_acl", "photos:1"))
        assert w.col("SELECT who FROM rights.entries") == [reference]


def test_set_acl_replaces_the_whole_acl_of_that_target(w):
    w.grant("read", "photos:1", "user:alice")
    w.grant("read", "photos:2", "user:alice")
    w.set_acl("photos:1", [{"who": "user:bob", "rights": READ}])
    assert (w.alice.sees(), w.bob.sees()) == ([2], [1])
    w.set_acl("photos:1", [])
    assert w.bob.sees() == w.call("get_acl", "photos:1") == []


def test_an_id_keeps_its_entry(w):
    kept = w.grant("read", "photos:1", "user:alice")
    w.grant("read", "photos:1", "user:bob")
    w.set_acl("photos:1", [{"_id": kept, "who": "user:alice", "rights": {"write": {}}}])
    assert w.rows("SELECT id, rights FROM rights.entries") == [(kept, {"write": {}})]


def test_the_id_of_another_targets_entry_does_not_touch_it(w):
    foreign = w.grant("read", "photos:1", "user:alice")
    w.run("UPDATE photos SET owner = 'bob' WHERE id = 2")
    w.bob.set_acl("photos:2", [{"_id": foreign, "who": "user:carol", "rights": READ}])
    assert (w.alice.sees(), w.carol.sees()) == ([1], [2])


def test_null_is_absent_and_descriptive_fields_are_passed_over(w):
    nulls = dict.fromkeys(["_id", "_right_preset", "sticky", "active", "tagfilter"])
    entry = {
        **nulls,
        "who": {"_basetype": "user", "user": {"_id": "bob", "_generated_displayname": "Bob"}},
        "rights": {"read": {"_grantable": None, "objecttype_ids": None}, "write": None},
        "when": {"from": None, "to": None},
        "date_created": PAST,
        "send_email_notification": {"message": "Hello"},
    }
    w.set_acl("pool:sport", [entry])
    assert without_ids(w.call("get_acl", "pool:sport")) == [
        {"who": {"user": {"_id": "bob"}}, "rights": READ, "sticky": False, "active": True}
    ]


@pytest.mark.parametrize(
    "blank",
    [{"tagfilter": {"all": [], "any": [], "not": []}}, {"tagfilter": {}}, {"_right_preset": 0}],
)
def test_an_empty_filter_and_the_preset_0_are_none(w, blank):
    w.set_acl("photos:1", [{"who": "user:bob", "rights": READ, **blank}])
    assert w.rows("SELECT tagfilter, preset FROM rights.entries") == [(None, None)]
    assert w.bob.sees() == [1]


def test_times_are_instants_whatever_the_time_zone(w):
    w.run("SET timezone = 'Asia/Tokyo'")
    window = {"from": "2027-01-01T02:00:00+02:00", "to": "2027-06-30T12:00:00"}
    w.set_acl("photos:1", [{"who": "everyone", "rights": READ, "when": window}])
    [entry] = w.call("get_acl", "photos:1")
    assert entry["when"] == {"from": "2027-01-01T00:00:00Z", "to": "2027-06-30T12:00:00Z"}


def test_a_preset_survives_the_round_trip(w):
    w.call("define_preset", "5", {"rights": READ})
    w.set_acl("photos:1", [{"who": "user:bob", "_right_preset": 5}])
    w.set_acl("photos:1", w.call("get_acl", "photos:1"))
    w.call("define_preset", "5", {"rights": {"write": {}}})
    assert w.bob.may("write") == [1]


def test_a_bad_acl_is_refused_whole_with_the_path_of_the_fault(w):
    w.grant("read", "pool:sport", "user:alice")
    good = {"who": "user:bob", "rights": READ}
    for sqlstate, fault, path in [
        ("22023", {"tagfiltre": {"not": ["embargo"]}}, "$[1].tagfiltre"),
        ("22023", {"tagfilter": {"none": ["embargo"]}}, "$[1].tagfilter.none"),
        ("22023", {"tagfilter": {"none": []}}, "$[1].tagfilter.none"),
        ("22023", {"who": {"_basetype": "group", "user": {"_id": "bob"}}}, "$[1].who._basetype"),
        ("22023", {"who": {"_basetype": "user", "group": {"name": ":all"}}}, "$[1].who._basetype"),
        ("22023", {"who": {"_owner": True, "user": {"_id": "bob"}}}, "$[1].who._owner"),
        ("42704", {"tagfilter": {"not": ["embrago"]}}, "$[1]"),
        ("22023", {"when": {"until": FUTURE}}, "$[1].when.until"),
        ("22023", {"when": {"to": "03/04/2027"}}, "$[1].when.to"),
        ("22023", {"when": {"from": FUTURE, "to": PAST}}, "$[1]"),
        ("22023", {"sticky": "yes"}, "$[1].sticky"),
        ("22023", {"who": None}, "$[1]"),
        ("22023", {"who": "pool:press"}, "$[1].who"),
        ("22023", {"who": {"user": {"_id": 1}, "group": {"_id": 1}}}, "$[1].who"),
        ("42704", {"who": {"user": {"_id": 99}}}, "$[1]"),
        ("22023", {"rights": None}, "$[1]"),
        ("22023", {"rights": ["read"]}, "$[1].rights"),
        ("42704", {"rights": {"raed": {}}}, "$[1].rights.raed"),
        ("22023", {"rights": {"viewer": {}}}, "$[1].rights.viewer"),
        ("22023", {"rights": {"read": {"objecttypes": []}}}, "$[1].rights.read.objecttypes"),
        ("22023", {"rights": {"acl": {"_grantable": True}}}, "$[1].rights.acl._grantable"),
        ("42704", {"_right_preset": "unmade"}, "$[1]"),
    ]:
        with refused(sqlstate) as error:
            w.set_acl("pool:sport", [good, {**good, **fault}])
        assert path in error.detail, fault
    for not_a_list in (good, "read", [1], [[]]):
        with refused("22023"):
            w.set_acl("pool:sport", not_a_list)
    assert (w.alice.sees(), w.bob.sees()) == ([4], [])


def test_rights_that_differ_from_the_entrys_preset_are_refused(w):
    w.call("define_preset", "all", {"rights": {"delete": {}}})
    with refused("22023"):
        w.set_acl("photos:1", [{"who": "user:bob", "rights": READ, "_right_preset": "all"}])
