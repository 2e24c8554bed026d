"""Rights with parameters: their types, rights.allows, rights.effective, assets and masks."""

import pytest
from psycopg.types.json import Jsonb

from tests.support.harness import refused
from tests.support.model_examples import archive

PARAMETERS = [
    {"name": "quality", "type": "text", "choices": ["draft", "good", "best"], "required": True},
    {"name": "note", "type": "text"},
    {"name": "copies", "type": "integer", "range_from": 1, "range_to": 10},
    {"name": "colour", "type": "boolean"},
    {"name": "layouts", "type": "mask-select"},
    {"name": "kinds", "type": "objecttype-select"},
    {"name": "places", "type": "pool-select"},
    {"name": "columns", "type": "column-select"},
    {"name": "papers", "type": "string-list"},
]
GOOD = {
    "quality": "good",
    "note": "any text",
    "copies": 10,
    "colour": True,
    "layouts": {"photos": [1, "standard"]},
    "kinds": ["photos"],
    "places": ["press"],
    "columns": [4, "scan"],
    "papers": ["a4"],
}
BAD = {
    "quality": ["fine", 1, None],
    "note": [1, ["x"]],
    "copies": [0, 11, 1.5, "2", True],
    "colour": ["true", 1],
    "layouts": [[1], {"photos": 1}, {"photos": [True]}],
    "kinds": ["photos", [[]]],
    "places": [{"press": 1}, [1.5]],
    "columns": [4, [None]],
    "papers": ["a4", [4]],
    "unheard_of": [1],
}


@pytest.fixture
def w(db):
    world = archive(db)
    world.configure("system", asset_versions=["small", "medium", "original"])
    world.call("define_right", {"name": "print", "parameters": PARAMETERS}, ["pool"], [])
    return world


def give(w, right, target="pool:press", **params):
    w.grant(right, target, "user:bob", params=params)


def allows(w, right, target="photos:2", **params):
    """The answer for Bob, on which the four forms must agree."""
    table, key = target.split(":")
    by_reference = w.bob.call("allows", {right: params}, target)
    assert w.call("allows", "bob", {right: params}, target) is by_reference
    if table in ("photos", "notes"):
        ask = f"SELECT rights.allows('bob', %s, t) FROM {table} t WHERE id = %s"
        assert w.one(ask, [Jsonb({right: params}), key]) is by_reference
    return by_reference


def test_all_eight_types_are_checked(w):
    for name, values in BAD.items():
        for value in values:
            with refused("22023") as error:
                give(w, "print", **{**GOOD, name: value})
            assert name in error.message + error.detail
    give(w, "print", **GOOD)
    assert w.one("SELECT rights FROM rights.entries") == {"print": GOOD}


def test_selected_objecttypes_and_pools_must_exist(w):
    for unknown in ({"kinds": ["fotos"]}, {"places": ["nowhere"]}):
        with refused("42704"):
            give(w, "print", quality="good", **unknown)


def test_built_in_rights_need_their_parameters(w):
    for right in ("asset_show", "asset_download", "upload_limit", "mask"):
        with refused("22023"):
            give(w, right)


def test_has_right_wants_any_parameters_once_they_fit_the_row(w):
    give(w, "print", "pool:archive", quality="draft", places=["press"])
    w.grant("print", "pool:/", "user:carol", params={"quality": "best", "kinds": ["notes"]})
    assert (w.bob.may("print"), w.carol.may("print")) == ([2, 3, 4], [])


def test_allows_compares_each_type(w):
    give(w, "print", quality="good", copies=5, colour=False, papers=["a4", "a3"], note="x")
    for covered in [{}, {"quality": "draft"}, {"copies": 5}, {"colour": False}, {"papers": ["a3"]}]:
        assert allows(w, "print", **covered), covered
    for beyond in [
        {"quality": "best"},
        {"copies": 6},
        {"colour": True},
        {"papers": ["a3", "a2"]},
        {"note": "y"},
    ]:
        assert not allows(w, "print", **beyond), beyond
    assert not allows(w, "print", "photos:1")


def test_allows_wants_every_right_that_it_is_asked_about(w):
    give(w, "write")
    give(w, "upload_limit", max_bytes=1000)
    assert w.bob.call("allows", {"read": {}, "upload_limit": {"max_bytes": 900}}, "photos:2")
    assert not w.bob.call("allows", {"delete": {}, "upload_limit": {"max_bytes": 9}}, "photos:2")
    assert not allows(w, "upload_limit", max_bytes=1001)
    assert not allows(w, "read", _grantable=True)
    assert allows(w, "upload_limit", "pool:sport", max_bytes=1000)
    mine = """SELECT id FROM photos p WHERE rights.allows('{"write": {}}', p) ORDER BY id"""
    assert w.bob.col(mine) == [2, 3, 4]


def test_a_bad_question_is_an_error(w):
    ask = "SELECT rights.allows(%s, 'photos:2')"
    w.bob.fails("42704", ask, ['{"raed": {}}'])
    for malformed in ("{}", "[]", '{"upload_limit": {"max_byte": 1}}', '{"read": true}'):
        w.bob.fails("22023", ask, [malformed])


def test_one_entry_alone_must_cover_a_right(w):
    give(w, "asset_download", versions=["original"], column_ids=["preview"])
    give(w, "asset_download", versions=["small"], column_ids=["master"])
    assert allows(w, "asset_download", versions=["original"], column_ids=["preview"])
    assert not allows(w, "asset_download", versions=["original"], column_ids=["master"])


def test_a_list_may_be_covered_item_by_item(w):
    give(w, "asset_show", versions=["medium"], column_ids=["front"])
    give(w, "asset_show", versions=["original"], column_ids=["back"])
    assert allows(w, "asset_show", versions=["medium"], column_ids=["front", "back"])
    assert not allows(
        w, "asset_show", versions=["medium", "original"], column_ids=["front", "back"]
    )


def test_a_version_covers_the_worse_ones(w):
    give(w, "asset_show", versions=["medium", "unranked"])
    versions = ["small", "medium", "original", "unranked", "other"]
    shown = [it for it in versions if allows(w, "asset_show", versions=[it], column_ids=["any"])]
    assert shown == ["small", "medium", "unranked"]
    w.configure("system", asset_versions=None)
    assert not allows(w, "asset_show", versions=["small"])


def test_an_implied_right_keeps_the_parameters_and_the_flag(w):
    small = {"versions": ["small"], "column_ids": ["front"]}
    w.grant("asset_download", "pool:press", "user:bob", grantable=True, params=small)
    flagged = {**small, "_grantable": True}
    assert w.bob.call("effective", "photos:2") == {"asset_download": flagged, "asset_show": flagged}
    assert not allows(w, "asset_show", versions=["medium"])


def test_a_defined_right_hands_its_parameters_to_what_it_implies(w):
    per_day = [{"name": "per_day", "type": "integer"}]
    w.call("define_right", {"name": "annotate", "parameters": per_day}, ["pool"], ["read"])
    give(w, "annotate", per_day=20)
    held = {"per_day": 20}
    assert w.bob.call("effective", "photos:2") == {"annotate": held, "read": held}


def test_a_file_passes_by_its_class_or_its_extension(w):
    give(w, "asset_upload", limit=1000, classes=["image"], extensions=["pdf"], column_ids=["scan"])
    assert allows(w, "asset_upload", classes=["image"], extensions=["png"], limit=1000)
    assert allows(w, "asset_upload", classes=["office"], extensions=["pdf"], column_ids=["scan"])
    assert not allows(w, "asset_upload", classes=["office"], extensions=["doc"])
    assert not allows(w, "asset_upload", classes=["image"], limit=1001)
    assert not allows(w, "asset_upload", classes=["image"], column_ids=["other"])
    assert not allows(w, "asset_upload", classes=["image"], allow_update_and_remove=True)


def test_an_empty_upload_filter_is_no_filter(w):
    give(w, "asset_upload", classes=[], extensions=[], column_ids=[])
    give(w, "asset_upload", "pool:legal", classes=["image"], extensions=[])
    anything = {"classes": ["video"], "extensions": ["mkv"], "column_ids": [1], "limit": 2**40}
    assert allows(w, "asset_upload", **anything)
    assert not allows(w, "asset_upload", "photos:5", **anything)


def test_effective_sums_up(w):
    give(w, "print", "pool:archive", quality="best", copies=2, colour=False, papers=["a4"])
    give(w, "print", quality="draft", copies=7, colour=True, papers=["a3", "a4"])
    give(w, "write")
    w.grant("read", "photos:2", "user:bob", grantable=True)
    held = w.bob.call("effective", "photos:2")
    assert held == w.bob.one("SELECT rights.effective(p) FROM photos p WHERE id = 2")
    assert held == w.one("SELECT rights.effective('bob', p) FROM photos p WHERE id = 2")
    assert held == w.call("effective", "bob", "photos:2")
    assert sorted(held["print"].pop("papers")) == ["a3", "a4"]
    assert held == {
        "print": {"quality": "best", "copies": 7, "colour": True},
        "write": {},
        "read": {"_grantable": True},
    }


def test_effective_on_other_targets(w):
    give(w, "bag_write")
    give(w, "system.user", "system", create=True)
    assert w.bob.call("effective", "pool:sport") == {"bag_write": {}, "bag_read": {}}
    assert w.bob.call("effective", "system") == {"system.user": {"create": True}}
    assert w.bob.call("effective", "photos:2") == w.bob.call("effective", "photos:99") == {}


def test_masks_are_held_by_objecttype(w):
    give(w, "mask", mask_ids={"photos": [8, "wide"]})
    give(w, "mask", "pool:archive", mask_ids={"photos": [4]})
    assert allows(w, "mask", mask_ids={"photos": ["8", 4, "wide"]})
    assert not allows(w, "mask", mask_ids={"photos": [8, 6]})
    assert not allows(w, "mask", mask_ids={"notes": [8]})
    masks = w.bob.call("effective", "photos:2")["mask"]["mask_ids"]
    assert set(masks["photos"]) == {4, 8, "wide"}


def test_an_objecttype_gives_only_its_own_masks(w):
    with refused("22023"):
        give(w, "mask", "objecttype:notes", mask_ids={"photos": [1]})


def test_the_standard_mask_is_the_one_nearest_above_the_rows_own_pool(w):
    w.configure("objecttype:photos", standard_masks={"photos": "plain"})
    w.configure("pool:press", standard_masks={"photos": "news"})
    w.configure("pool:sport", standard_masks={"notes": "other"})
    w.configure("pool:legal", standard_masks={"photos": "deed"})
    standard = {"mask_ids": {"photos": ["standard"]}}
    w.grant("mask", "pool:/", "user:bob", sticky=True, params=standard)
    for key, expected in [(1, "plain"), (2, "news"), (4, "news"), (6, "deed")]:
        masks = ["plain", "news", "deed", "other"]
        held = [it for it in masks if allows(w, "mask", f"photos:{key}", mask_ids={"photos": [it]})]
        assert held == [expected]


def test_the_standard_mask_of_a_table_without_pools(w):
    w.configure("objecttype:notes", standard_masks={"notes": 3})
    give(w, "mask", "objecttype:notes", mask_ids={"notes": ["standard"]})
    assert allows(w, "mask", "notes:1", mask_ids={"notes": [3]})
    assert allows(w, "mask", "notes:1", mask_ids={"notes": ["standard"]})
    assert not allows(w, "mask", "notes:1", mask_ids={"notes": [4]})
