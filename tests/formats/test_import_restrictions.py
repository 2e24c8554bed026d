"""An easydb restriction that cannot be imported leaves its target closed, never more open."""

import json

import pytest

from tests.support.harness import refused
from tests.support.import_export import changes, export, holders, load, skipped

READ = {"read": {}}
TABLE = """
    CREATE TABLE docs (id int PRIMARY KEY, pool int, owner int);
    INSERT INTO docs VALUES (1, 3, NULL), (2, 4, NULL), (3, NULL, 5), (4, NULL, 5), (5, NULL, 5);
    SELECT rights.protect('docs', pool => 'pool', owner => 'owner')"""
ROOTS = [
    {"pool": {"_id": 1, "is_system_pool": True}},
    {"collection": {"_id": 1, "is_system_collection": True}},
]
NETWORK = ["192.0.2.0/24"]


@pytest.fixture(autouse=True)
def docs(db):
    db.run(TABLE)


def take(db, *records, **options):
    return load(db, json.dumps(records), "easydb", **options)


def who(kind, key):
    return {kind: {"_id": key}}


def grant(to, **more):
    return {"who": to, "rights": READ, **more}


def node(kind, key, parent, *acl, **more):
    return {kind: {"_id": key, "_id_parent": parent}, "_acl": list(acl), **more}


def collection(key, parent, *acl, **more):
    return node("collection", key, parent, *acl, _owner=who("user", 5), **more)


USERS = [who("user", 5), who("user", 6)]
SIX = who("user", 6)


def shares(**restriction):
    """Collection 7 shares with all below it, 8 shares too and is restricted, 9 inherits."""
    return [
        *USERS,
        ROOTS[1],
        collection(7, 1, grant(SIX, sticky=True), grant(":all")),
        collection(8, 7, grant(":all", sticky=True), **restriction),
        collection(9, 8),
    ]


def fill(db):
    db.run("SELECT rights.link('collection:' || (id + 4), 'docs:' || id) FROM docs WHERE id > 2")


def reads(db, user="6"):
    return db.col("SELECT id FROM docs WHERE has_right(%s, 'read', docs) ORDER BY id", [user])


@pytest.mark.parametrize("prune", [False, True])
@pytest.mark.parametrize("opened_before", [False, True])
@pytest.mark.parametrize(
    "restriction",
    [
        {"_has_pin": True},
        {"collection": {"_id": 8, "_id_parent": 7, "pin_code": "secret"}},
        {"_invalid_acl": True},
    ],
)
def test_no_entry_reaches_a_collection_with_a_pin(db, restriction, opened_before, prune):
    if opened_before:
        take(db, *shares())
    rows = take(db, *shares(**restriction), prune=prune)
    fill(db)
    assert (reads(db), reads(db, None)) == ([3], [3])
    assert any(it.startswith("collection:8: the entry for everyone") for it in skipped(rows))
    assert "secret" not in str(rows) + export(db)
    assert changes(take(db, *shares(**restriction), prune=prune)) == []


def test_a_pin_holds_across_files_until_a_record_says_that_it_is_gone(db):
    take(db, *shares())
    fill(db)
    take(db, collection(8, 7, _has_pin=True))
    assert reads(db) == [3]
    take(db, *shares())
    assert reads(db) == [3]
    take(db, *shares(_has_pin=False))
    assert reads(db) == [3, 4, 5]
    assert db.one("SELECT rights.settings('collection:8')") == {}


def test_a_grant_by_hand_on_a_closed_collection_stays(db):
    take(db, *shares(_has_pin=True))
    fill(db)
    db.run("SELECT rights.grant('read', 'collection:8', 'user:6')")
    take(db, *shares(_has_pin=True))
    assert (reads(db), reads(db, None)) == ([3, 4, 5], [3])


def test_a_collection_shares_nothing_without_its_owner(db):
    ownerless = [*USERS, ROOTS[1], node("collection", 7, 1, grant(SIX))]
    take(db, *ownerless)
    db.run("SELECT rights.link('collection:7', 'docs:3')")
    assert reads(db) == []
    take(db, ROOTS[1], collection(7, 1, grant(SIX)))
    assert reads(db) == [3]
    assert changes(take(db, *ownerless, prune=True)) == []


def test_nothing_is_created_in_a_collection_whose_bounds_are_lost(db):
    inbox = collection(7, 1, {"who": SIX, "rights": {"create_in_collection": {}, "bag_read": {}}})
    inbox["collection"]["create_object"] = {"pool_id": 99}
    take(db, *USERS, ROOTS[1], inbox)
    assert db.col("SELECT rights FROM rights.entries") == [{"bag_read": {}}]


POOLS = [SIX, ROOTS[0], node("pool", 2, 1, grant(SIX))]


@pytest.mark.parametrize("opened_before", [False, True])
@pytest.mark.parametrize(
    "signs", [{"_has_acl": True}, {"_has_acl": False}, {"_generated_rights": {"bag_read": True}}]
)
def test_a_pool_whose_acl_is_withheld_is_private_until_it_comes_whole(db, signs, opened_before):
    whole = [*POOLS, node("pool", 3, 2), node("pool", 4, 3)]
    withheld = [*POOLS, {"pool": {"_id": 3, "_id_parent": 2}, **signs}, node("pool", 4, 3)]
    if opened_before:
        take(db, *whole)
    assert "withheld" in skipped(take(db, *withheld))[0]
    assert reads(db) == []
    with refused("22023"):
        take(db, *withheld, prune=True)
    take(db, *whole)
    assert reads(db) == [1, 2]


@pytest.mark.parametrize("kind", ["user", "group", "tag", "objecttype", "collection"])
def test_any_withheld_acl_is_listed_and_cannot_prune(db, kind):
    record = {**who(kind, 7), "_has_acl": True}
    assert any("withheld" in it for it in skipped(take(db, record)))
    with refused("22023"):
        take(db, record, prune=True)


def test_pruning_by_short_records_neither_moves_nor_opens_a_pool(db):
    take(db, *POOLS, node("pool", 3, 2, _private_acl=True), node("pool", 4, 3))
    assert changes(take(db, *POOLS, who("pool", 3), who("pool", 4), prune=True)) == []


MEMBER = {**SIX, "_groups": [who("group", 20)]}
BY_GROUP = [ROOTS[0], node("pool", 3, 1, grant(who("group", 20)))]


@pytest.mark.parametrize("prune", [False, True])
@pytest.mark.parametrize("members_first", [False, True])
@pytest.mark.parametrize(
    "restriction",
    [
        {"_ipv4_subnet_filter": NETWORK},
        {"_ip_subnet_filter": NETWORK, "_ip_subnet_filter_exclude": True},
        {"group": {"_id": 20, "name": ":intranet_connection"}},
    ],
)
def test_a_network_group_has_no_members_in_any_order(db, restriction, members_first, prune):
    take(db, who("group", 20), *BY_GROUP)
    files = [{**who("group", 20), **restriction}, MEMBER]
    for record in files[::-1] if members_first else files:
        assert (skipped(take(db, record, prune=prune)) == []) == (
            members_first and record is MEMBER
        )
    assert reads(db) == []
    with db.as_user("6", ["20"]) as s:
        assert s.col("SELECT id FROM docs") == [1]


def test_a_restriction_travels_with_an_export_and_outlasts_a_short_record(db, make_db):
    take(db, {**who("group", 20), "_ipv4_subnet_filter": NETWORK}, *BY_GROUP)
    copy = make_db()
    copy.run(TABLE)
    load(copy, export(db))
    take(copy, who("group", 20), MEMBER, prune=True)
    assert reads(copy) == []
    take(copy, {**who("group", 20), "_ipv4_subnet_filter": []}, MEMBER)
    assert reads(copy) == [1]


def test_a_group_whose_filter_may_be_withheld_has_no_members(db):
    take(db, {**who("group", 20), "_generated_rights": {"bag_read": {}}}, MEMBER, *BY_GROUP)
    assert reads(db) == []


def test_a_filter_on_a_built_in_group_is_refused(db):
    with refused("22023"):
        take(db, {"group": {"_id": 1, "name": ":all"}, "_ip_subnet_filter": NETWORK})


@pytest.mark.parametrize(
    "restriction",
    [
        {"user": {"_id": 6, "login_disabled": True}},
        {"user": {"_id": 6, "login_valid_to": "2001-01-01T00:00:00Z"}},
        {"user": {"_id": 6, "login_valid_from": "2999-01-01T00:00:00Z"}},
        {"_archived_at": "2001-01-01T00:00:00Z"},
    ],
)
def test_a_user_who_cannot_sign_in_gets_no_groups_or_entries(db, restriction):
    user = {**MEMBER, "_system_rights": {"system.root": {}}}
    pools = [*BY_GROUP, node("pool", 4, 1, grant(SIX))]
    take(db, who("group", 20), user, *pools)
    assert "cannot sign in" in skipped(take(db, {**user, **restriction}))[0]
    assert reads(db) == []
    take(db, user, *pools)
    assert reads(db) == []
    take(db, {**MEMBER, "user": {"_id": 6, "login_disabled": False}}, *pools)
    assert reads(db) == [1, 2]


@pytest.mark.parametrize(
    "narrowing",
    [{"only_from": NETWORK}, {"rights": {"read": {"hours": 8}}}, {"tagfilter": {"all": [99]}}],
)
def test_an_entry_that_is_narrowed_later_is_taken_back(db, narrowing):
    take(db, *USERS, ROOTS[0], node("pool", 3, 1, grant(SIX), grant(who("user", 5))))
    take(db, ROOTS[0], node("pool", 3, 1, {**grant(SIX), **narrowing}))
    assert holders(db, "read", "docs:1") == ["5"]


def preset(**more):
    return {"right_preset": {"_id": 3, "preset": {"rights": READ, **more}}}


@pytest.mark.parametrize(
    "narrowing",
    [{"default_expiration_hours": 48}, {"when": {"to": "2001-01-01"}}, {"tagfilter": {"all": [9]}}],
)
def test_a_preset_that_is_narrowed_later_gives_nothing(db, narrowing):
    pools = [SIX, ROOTS[0], node("pool", 3, 1, {"who": SIX, "_right_preset": 3})]
    take(db, preset(share_url="https://example.org"), *pools)
    assert reads(db) == [1]
    assert "preset 3: the preset" in skipped(take(db, preset(**narrowing)))[0]
    assert reads(db) == []
    take(db, *pools)
    assert reads(db) == []


def test_an_entry_of_an_expiring_preset_is_taken_over_if_it_has_its_end(db):
    endless = {"who": SIX, "_right_preset": 3}
    pools = [
        node("pool", 3, 1, {**endless, "when": {"to": "2999-01-01"}}),
        node("pool", 4, 1, endless),
    ]
    take(db, preset(default_expiration_hours=48), SIX, ROOTS[0], *pools)
    assert reads(db) == [1]


def test_a_stored_collection_without_an_owner_is_closed_too(db):
    db.run("""SELECT rights.create('user:6'), rights.create('collection:7');
              SELECT rights.link('collection:7', 'docs:3');
              SELECT rights.grant('read', 'collection:7', 'user:6')""")
    assert reads(db) == [3]
    take(db, ROOTS[1], node("collection", 7, 1, grant(SIX)))
    assert reads(db) == []


def test_a_collection_whose_bounds_are_lost_inherits_no_right_to_create(db):
    outer = collection(7, 1, {"who": SIX, "rights": {"create_in_collection": {}}})
    inner = collection(8, 7)
    inner["collection"]["create_object"] = {"pool_id": 3}
    may_create = "SELECT has_right('6', 'create_in_collection', 'collection:8')"
    take(db, *USERS, ROOTS[1], outer, inner)
    assert db.one(may_create) is False
    take(db, *ROOTS, node("pool", 3, 1), inner)
    assert db.one(may_create) is True


def test_each_new_pin_stops_the_sticky_entries_above_it(db):
    take(db, *USERS, ROOTS[1], collection(7, 1, _has_pin=True))
    db.run("SELECT rights.grant('read', 'collection:/', 'user:6', sticky => true)")
    take(db, ROOTS[1], collection(8, 1, _pin_ok=False), collection(9, 1, _private_acl=True))
    fill(db)
    assert reads(db) == []


@pytest.mark.parametrize("pin_first", [False, True])
def test_a_pin_guards_the_collections_below_it(db, pin_first):
    take(db, *USERS, ROOTS[1], collection(7, 1), collection(8, 7), collection(9, 1))
    fill(db)
    files = [collection(8, 7, grant(SIX)), collection(7, 1, _has_pin=True)]
    for record in files[::-1] if pin_first else files:
        take(db, ROOTS[1], record)
    assert reads(db) == []


def test_a_filter_that_shows_in_one_members_record_holds_for_all(db):
    take(db, who("group", 20), MEMBER, *BY_GROUP)
    take(db, {**who("user", 5), "_groups": [{**who("group", 20), "_ip_subnet_filter": NETWORK}]})
    assert reads(db) == []
    take(db, MEMBER)
    assert reads(db) == []


def test_an_empty_acl_is_withheld_from_one_who_may_only_read_it(db):
    signs = {"_private_acl": False, "_generated_rights": {"bag_read": True}}
    take(db, *POOLS, node("pool", 3, 2, **signs))
    assert db.one("SELECT has_right('6', 'read', 'docs:1')") is False


def test_a_group_that_shows_its_filter_is_whole(db):
    signs = {"_acl": [], "_ipv4_subnet_filter": [], "_generated_rights": {"bag_read": {}}}
    take(db, {**who("group", 20), **signs}, MEMBER, *BY_GROUP)
    assert reads(db) == [1]


def test_what_is_left_out_takes_no_other_right_with_it(db):
    take(db, SIX, ROOTS[0], node("pool", 3, 1))
    db.run("""SELECT rights.grant('write', 'pool:3', 'user:6'),
                     rights.grant('read', 'docs:2', 'user:6'),
                     rights.grant('system.root', 'system', 'user:6')""")
    unfit = {"system.frontend_features": {"metadata_export": {"a": 1}}}
    take(db, {**SIX, "_system_rights": unfit}, ROOTS[0], node("pool", 3, 1, grant(SIX, only=1)))
    assert db.one("SELECT count(*) FROM rights.entries") == 3
    take(db, {"user": {"_id": 6, "login_disabled": True}})
    assert db.col("SELECT target FROM rights.entries") == ["docs:2"]
