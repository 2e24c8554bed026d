"""The `gated` model: a system right and the objecttype's ACL must both pass."""

import pytest

from tests.support.harness import ROOT, refused
from tests.support.model_examples import User, inventory

pytestmark = pytest.mark.quick

PERMISSIONS = "create read update delete"
GATES = {"create": "add", "read": "view", "update": "edit", "delete": "delete"}
SERVER = "objecttype:server"


@pytest.fixture
def w(db):
    return inventory(db)


@pytest.fixture
def gates_open(w):
    w.grant("base.*", "system", "authenticated")


def acl(activated=True, **groups):
    return {"activated": activated, "groups": {"includes": groups}}


@pytest.mark.parametrize(
    ("situation", "servers"),
    [
        ("1_no_acl", 2),
        ("2_deactivated", 2),
        ("3_group_not_listed", 0),
        ("4_permission_missing", 0),
        ("5_granted", 2),
    ],
)
def test_the_five_access_situations(bare_db, situation, servers):
    output = bare_db.psql(ROOT / f"examples/datagerry/{situation}.sql")
    assert output.split() == [f"hanna|{servers}", "gus|0"]


def test_each_permission_needs_its_own_system_right(w):
    w.set_acl(SERVER, acl(staff=["CREATE", "READ", "UPDATE", "DELETE"]))
    assert w.alice.held("items:1", PERMISSIONS) == w.alice.held("items:3", PERMISSIONS) == ""
    for permission, gate in GATES.items():
        w.set_acl(
            "system", [{"who": "user:alice", "rights": {f"base.framework.object.{gate}": {}}}]
        )
        for target in ("items:1", "items:3", SERVER):
            assert w.alice.held(target, PERMISSIONS) == permission


def test_no_permission_implies_another(w, gates_open):
    for permission in GATES:
        w.set_acl(SERVER, acl(staff=[permission.upper()]))
        assert w.alice.held("items:1", PERMISSIONS) == permission
        assert w.alice.holds("write", "items:1") is (permission == "update")
        assert w.bob.held("items:1", PERMISSIONS) == ""


def test_writes_are_checked(w, gates_open):
    w.set_acl("objecttype:printer", acl())
    w.set_acl(SERVER, acl(staff=["READ"]))
    w.alice.fails("42501", "INSERT INTO items VALUES (4, 'server')")
    assert w.alice.run("UPDATE items SET title = 'x'") == w.alice.run("DELETE FROM items") == 0
    w.set_acl(SERVER, acl(staff=["CREATE", "UPDATE", "DELETE"]))
    assert w.alice.run("INSERT INTO items VALUES (4, 'server')") == 1
    assert w.alice.sees("items") == []
    assert w.alice.run("UPDATE items SET title = 'x'") == w.alice.run("DELETE FROM items") == 3


def test_a_key_or_a_type_is_not_changed_with_update_alone(w, gates_open):
    w.set_acl(SERVER, acl(staff=["READ", "UPDATE"]))
    w.set_acl("objecttype:printer", acl(staff=["READ", "UPDATE"]))
    for change in ("type = 'printer'", "id = 9"):
        w.alice.fails("42501", f"UPDATE items SET {change} WHERE id = 1")
    root = w.add_user("root", "system.root")
    assert root.run("UPDATE items SET type = 'printer', id = 9 WHERE id = 1") == 1


def test_a_wildcard_does_not_bypass_the_acl_but_root_does(w, gates_open):
    w.set_acl(SERVER, acl())
    assert w.alice.sees("items") == [3]
    assert w.add_user("root", "system.root").sees("items") == [1, 2, 3]


def test_any_of_the_users_groups_will_do(w, gates_open):
    w.create("group:it")
    w.link("group:it", "group:staff")
    w.set_acl(SERVER, acl(it=["READ"]))
    assert (w.alice.sees("items"), w.bob.sees("items")) == ([1, 2, 3], [3])
    assert User(w.db, "bob", ["it"]).sees("items") == [1, 2, 3]


def test_a_type_that_was_never_made_is_closed_to_all_but_root(w, gates_open):
    w.run("DELETE FROM items; INSERT INTO items VALUES (1, 'router'), (2, NULL)")
    assert w.alice.sees("items") == []
    w.alice.fails("42501", "INSERT INTO items VALUES (3, 'router')")
    assert w.add_user("root", "system.root").sees("items") == [1, 2]


def test_a_table_without_a_type_column_is_one_objecttype(w, gates_open):
    w.run("""
        CREATE TABLE racks (id int PRIMARY KEY); INSERT INTO racks VALUES (1);
        SELECT rights.protect('racks', model => 'gated')""")
    assert (w.bob.sees("racks"), w.visitor.sees("racks")) == ([1], [])
    w.set_acl("objecttype:racks", acl(staff=["READ"]))
    assert (w.alice.sees("racks"), w.bob.sees("racks")) == ([1], [])


def test_switching_off_keeps_the_entries(w, gates_open):
    w.set_acl(SERVER, acl(staff=["READ"]))
    w.configure(SERVER, activated=False)
    assert w.call("get_acl", SERVER) == acl(False, staff=["READ"])
    assert w.bob.sees("items") == [1, 2, 3]
    w.configure(SERVER, activated=True)
    assert (w.alice.sees("items"), w.bob.sees("items")) == ([1, 2, 3], [3])


def test_granting_on_an_acl_that_is_off_warns(w, db):
    assert w.call("settings", SERVER) == {"activated": False}
    db.notices.clear()
    w.grant("read", SERVER, "group:staff")
    w.configure(SERVER, activated=True)
    w.grant("delete", SERVER, "group:staff")
    assert [notice.severity for notice in db.notices] == ["WARNING"]


def test_a_second_grant_joins_the_first(w):
    w.configure(SERVER, activated=True)
    assert w.grant("read", SERVER, "group:staff") == w.grant("write", SERVER, "group:staff")
    assert w.call("get_acl", SERVER) == acl(staff=["READ", "UPDATE"])
    w.revoke("read", SERVER, "group:staff")
    assert w.call("get_acl", SERVER) == acl(staff=["UPDATE"])


def test_the_acl_takes_plain_entries_for_groups_on_objecttypes_only(w):
    w.create("tag:draft", "collection:fair")
    for call in [
        f"grant('read', '{SERVER}', 'user:bob')",
        f"grant('read', '{SERVER}', 'everyone')",
        f"grant('read', '{SERVER}', 'group:staff', sticky => true)",
        f"grant('read', '{SERVER}', 'group:staff', valid_to => '2999-01-01')",
        f"""grant('read', '{SERVER}', 'group:staff', tagfilter => '{{"not": ["draft"]}}')""",
        "grant('read', 'items:1', 'group:staff')",
        "link('collection:fair', 'items:1')",
    ]:
        w.fails("22023", f"SELECT rights.{call}")


def test_the_acl_is_for_rights_management(w, gates_open):
    with refused("42501"):
        w.alice.set_acl(SERVER, acl(staff=["READ"]))
    with refused("42501"):
        w.alice.configure(SERVER, activated=False)
    w.add_user("manager", "system.rightsmanagement").set_acl(SERVER, acl(staff=["READ"]))
    assert w.bob.sees("items") == [3]


def test_datagerrys_format(w):
    w.create("group:4")
    assert w.call("get_acl", SERVER) == acl(False)
    w.set_acl(SERVER, acl(**{"4": ["update", "READ", "READ"]}))
    assert w.call("get_acl", SERVER) == acl(**{"4": ["READ", "UPDATE"]})
    for sqlstates, fault in [
        ("22023", {"groups": {"includes": {"4": ["READ"]}}}),
        ("22023", {"activated": True, "groups": {"excludes": {"4": ["READ"]}}}),
        ("22023", [{"who": "group:4", "rights": {"read": {}}}]),
        ("22023 42704", acl(staff=["EXPORT"])),
        ("42704", acl(nobodies=["READ"])),
    ]:
        with refused(*sqlstates.split()):
            w.set_acl(SERVER, fault)
    w.set_acl(SERVER, {"activated": False})
    assert w.call("get_acl", SERVER) == acl(False)


def test_the_acl_of_a_typed_tables_own_objecttype_warns_that_it_closes_nothing(w, db):
    db.notices.clear()
    w.set_acl("objecttype:items", acl(staff=["READ"]))
    assert "WARNING" in [notice.severity for notice in db.notices]


def test_the_type_column_cannot_be_unbound_while_types_hang_under_the_table(w):
    w.fails("2BP01", "SELECT rights.protect('items', model => 'gated')")
