"""The catalogue of rights: where each can be granted, custom rights, wildcards and presets."""

import pytest

from tests.support.harness import refused
from tests.support.model_examples import archive

ACCESS = "read write delete"
SHOW = "asset_show asset_download"
BAG = "bag_read bag_write bag_delete"
GATE = " ".join(f"base.framework.object.{verb}" for verb in ("add", "view", "edit", "delete"))
SYSTEM = "system.root system.rightsmanagement system.own_collections system.user system.group"
UPLOAD = "asset_upload upload_limit"

# For each realm: a target in it, and where the rights granted there are then held.
REALMS = {
    "objecttype-without-pool": (
        "objecttype:notes",
        {"notes:1": f"{ACCESS} {SHOW} {UPLOAD} mask acl create change_owner"},
    ),
    "tag": ("tag:embargo", {"photos:3": f"{ACCESS} {SHOW} upload_limit acl"}),
    "pool": (
        "pool:press",
        {
            "photos:4": f"{ACCESS} {SHOW} {UPLOAD} mask acl create change_owner link unlink",
            "pool:sport": f"{BAG} bag_acl bag_create",
        },
    ),
    "collection": (
        "collection:fair",
        {
            "photos:5": f"{ACCESS} {SHOW} {UPLOAD}",
            "collection:fair": f"{BAG} bag_acl bag_create link unlink create_in_collection",
        },
    ),
    "object": ("photos:1", {"photos:1": f"{ACCESS} {SHOW}"}),
    "user": ("user:carol", {"user:carol": ACCESS}),
    "group": ("group:staff", {"user:alice": ACCESS, "group:staff": f"{BAG} link unlink"}),
    "system": ("system", {"system": f"{SYSTEM} {GATE}"}),
    "levels": ("folders:1", {"folders:1": "viewer expander editor owner"}),
    "levels-objecttype": ("objecttype:folders", {"objecttype:folders": "create"}),
    "gated": ("objecttype:items", {"items:1": "create read update write delete"}),
}
EVERY_RIGHT = sorted(
    {right for _, held in REALMS.values() for rights in held.values() for right in rights.split()}
)
REQUIRED = {
    "asset_show": {"versions": ["small"]},
    "asset_download": {"versions": ["small"]},
    "upload_limit": {"max_bytes": 9},
}


@pytest.fixture
def w(db):
    return archive(db)


def described(descriptions):
    """The catalogue's rights by name, including those nested in a choice."""
    return {right["name"]: right for it in descriptions for right in it.get("rights", [it])}


def define(w, name, realms, implies=(), **description):
    w.call("define_right", {"name": name, **description}, list(realms), list(implies))


@pytest.mark.parametrize("realm", REALMS)
def test_every_right_works_in_its_realms_and_is_refused_elsewhere(w, realm):
    w.run("""
        CREATE TABLE folders (id int PRIMARY KEY); INSERT INTO folders VALUES (1);
        CREATE TABLE items (id int PRIMARY KEY); INSERT INTO items VALUES (1);
        SELECT rights.protect('folders', model => 'levels');
        SELECT rights.protect('items', model => 'gated')""")
    w.create("collection:fair", "group:club")
    w.link("collection:fair", "photos:5")
    w.link("group:club", "user:bob")
    if realm == "gated":
        w.configure("objecttype:items", activated=True)
        w.grant("base.*", "system", "user:bob")
    target, held = REALMS[realm]
    places = {right: place for place, rights in held.items() for right in rights.split()}
    masks = {"mask_ids": {"photos" if realm == "pool" else "notes": [1]}}
    for right in EVERY_RIGHT:
        params = masks if right == "mask" else REQUIRED.get(right)
        if right in places:
            assert not w.bob.holds(right, places[right]), right
            w.grant(right, target, "group:club", params=params)
            assert w.bob.holds(right, places[right]), right
            assert not w.carol.holds(right, places[right]), right
            assert w.revoke(right, target, "group:club") == 1, right
        else:
            with refused("22023") as error:
                w.grant(right, target, "group:club", params=params)
            assert right in error.message
    aliases = {"write"} if realm == "gated" else set()
    assert set(described(w.bob.call("catalog", realm))) == set(places) - aliases


def test_the_catalogue_has_easydbs_format(w):
    everything = w.visitor.call("catalog")
    assert set(everything) == set(REALMS)
    assert everything["objecttype-without-pool"] == w.call("catalog", "objecttype")
    fields = {"name", "type", "group", "comment", "parameters", "has_grantable", "rights"}
    for descriptions in everything.values():
        assert all(set(it) <= fields for it in [*descriptions, *described(descriptions).values()])
    [access] = [it for it in everything["pool"] if it["name"] == "access"]
    assert access["type"] == "choice"
    assert [right["name"] for right in access["rights"]] == ["read", "write", "delete"]
    [parameter] = described(everything["pool"])["mask"]["parameters"]
    assert (
        parameter.items() >= {"name": "mask_ids", "type": "mask-select", "required": True}.items()
    )
    w.fails("22023", "SELECT rights.catalog('pools')")


def test_which_rights_have_the_grantable_flag(w):
    rights = described(w.call("catalog", "collection"))
    flagged = {name for name, right in rights.items() if right["has_grantable"]}
    assert flagged == set(f"{ACCESS} {SHOW}".split())
    w.fails("22023", "SELECT rights.grant('acl', 'pool:press', 'user:bob', grantable => true)")


def test_a_choice_is_no_right(w):
    w.fails("42704", "SELECT rights.grant('access', 'pool:press', 'user:bob')")


def test_a_defined_right_works_like_a_built_in_one(w):
    define(w, "triage", ["pool", "object"], ["read"], comment="Sort incoming photos")
    define(w, "curate", ["pool"], ["triage", "write"])
    w.grant("triage", "pool:press", "user:bob", tagfilter={"not": ["embargo"]})
    w.grant("triage", "photos:6", "user:bob")
    w.grant("curate", "pool:legal", "user:carol")
    assert w.bob.sees() == w.bob.may("triage") == [2, 4, 6]
    assert w.bob.may("write") == w.bob.may("curate") == []
    assert w.carol.sees() == w.carol.may("triage") == [5, 6]
    assert w.carol.run("UPDATE photos SET title = 'x'") == 2
    assert set(w.carol.call("effective", "photos:5")) == {"curate", "triage", "write", "read"}
    assert sorted(w.select("who_can", "triage", "photos:6")) == [("bob",), ("carol",)]
    assert described(w.call("catalog", "object"))["triage"]["comment"] == "Sort incoming photos"
    w.fails("22023", "SELECT rights.grant('triage', 'tag:draft', 'user:bob')")


def test_a_defined_grantable_right_needs_backing(w):
    define(w, "comment", ["pool", "collection"], has_grantable=True)
    w.create("collection:fair", owner="user:alice")
    w.link("collection:fair", "photos:2")
    w.grant("comment", "pool:press", "user:alice")
    w.alice.fails("23514", "SELECT rights.grant('comment', 'collection:fair', 'user:bob')")
    w.grant("comment", "pool:press", "user:alice", grantable=True)
    w.alice.grant("comment", "collection:fair", "user:bob")
    assert w.bob.may("comment") == [2]


def test_a_defined_choice_implies_nothing_by_itself(w):
    define(w, "rating", ["pool"], type="choice", rights=[{"name": "rate"}, {"name": "veto"}])
    w.grant("veto", "pool:press", "user:bob")
    assert w.bob.held("photos:2", "rate veto") == "veto"


def test_bad_definitions_are_refused(w):
    for sqlstate, name, realms, implies, description in [
        ("42710", "read", ["pool"], [], {}),
        ("42704", "triage", ["pool"], ["raed"], {}),
        ("42704", "triage", ["pool"], ["triage"], {}),
        ("22023", "triage", ["nowhere"], [], {}),
        ("22023", "triage", [], [], {}),
        ("22023", "a,b", ["pool"], [], {}),
        ("22023", "undotted", ["system"], [], {}),
        ("22023", "app.boss", ["system"], ["system.root"], {}),
        ("22023", "triage", ["collection"], ["acl"], {}),
        ("22023", "triage", ["pool"], [], {"parameters": [{"name": "n", "type": "float"}]}),
        ("22023", "triage", ["pool"], [], {"has_grantible": True}),
    ]:
        with refused(sqlstate):
            define(w, name, realms, implies, **description)
    assert "triage" not in described(w.call("catalog", "pool"))


def test_a_wildcard_covers_the_names_below_it(w):
    for name in ("app.report.view", "app.report.pdf.make", "app.reports.view", "app.report"):
        define(w, name, ["system"])
    w.grant("app.report.*", "system", "group:staff")
    define(w, "app.report.later", ["system"])
    covered = "app.report.view app.report.pdf.make app.report.later"
    assert w.alice.held("system", f"{covered} app.reports.view app.report") == covered
    assert w.bob.held("system", covered) == ""


def test_no_wildcard_covers_root(w):
    w.grant("system.*", "system", "user:bob")
    assert w.bob.held("system", SYSTEM) == SYSTEM.removeprefix("system.root ")
    assert w.bob.sees() == []
    w.fails("22023", "SELECT rights.grant('*', 'system', 'user:bob')")
    w.fails("22023", "SELECT rights.grant('system.*', 'pool:press', 'user:bob')")


def test_entries_follow_their_preset(w):
    w.call("define_preset", "press", {"rights": {"read": {}}, "tagfilter": {"not": ["embargo"]}})
    w.grant(None, "pool:press", "user:bob", preset="press")
    w.set_acl("photos:3", [{"who": "user:carol", "_right_preset": "press"}])
    assert (w.bob.sees(), w.bob.may("write"), w.carol.sees()) == ([2, 4], [], [])
    w.call("define_preset", "press", {"rights": {"write": {}}})
    assert (w.bob.may("write"), w.carol.may("write")) == ([2, 3, 4], [3])
    assert w.revoke("all", "pool:press", "user:bob") == 1
    assert (w.bob.sees(), w.carol.sees()) == ([], [3])


def test_a_preset_brings_no_right_into_a_realm_that_lacks_it(w):
    w.call("define_preset", "admin", {"rights": {"acl": {}}})
    w.call("define_preset", "reader", {"rights": {"read": {}}})
    w.fails("22023", "SELECT rights.grant(NULL, 'photos:1', 'user:bob', preset => 'admin')")
    w.grant(None, "photos:1", "user:bob", preset="reader")
    w.fails("22023", """SELECT rights.define_preset('reader', '{"rights": {"acl": {}}}')""")


def test_a_preset_is_dropped_only_when_no_entry_uses_it(w):
    drop = "SELECT rights.drop_preset('reader')"
    w.call("define_preset", "reader", {"rights": {"read": {}}})
    w.grant(None, "photos:1", "user:bob", preset="reader")
    w.fails("2BP01", drop)
    w.revoke("all", "photos:1", "user:bob")
    w.bob.fails("42501", drop)
    w.run(drop)
    w.fails("42704", drop)


def test_bad_presets_are_refused(w):
    define_preset = "SELECT rights.define_preset('p', %s)"
    w.fails("22023", define_preset, ['{"read": {}}'])
    w.fails("42704", define_preset, ['{"rights": {"raed": {}}}'])
    w.fails("42704", define_preset, ['{"rights": {"read": {}}, "tagfilter": {"not": ["x"]}}'])
    w.fails("42704", "SELECT rights.grant(NULL, 'photos:1', 'user:bob', preset => 'p')")
