"""The system's setting group_owner_rights: whoever makes a group can put people in it."""

import json

import pytest

from tests.support.harness import refused

pytestmark = pytest.mark.quick

MEMBERSHIP = ["bag_delete", "link", "unlink"]


@pytest.fixture
def db(db):
    db.run("""
        SELECT rights.create('user:' || name) FROM unnest('{ann,ben,cy}'::text[]) name;
        SELECT rights.grant('system.group', 'system', 'user:ann', params => '{"create": true}')""")
    call(db, "ann", "rights.create('group:club')")
    return db


def call(session, user, expression):
    with session.as_user(user) as s:
        return s.one(f"SELECT {expression}")


def owners_hold(session, rights):
    session.run(
        "SELECT rights.configure('system', %s)", [json.dumps({"group_owner_rights": rights})]
    )


def findings(db):
    return db.rows("SELECT code, subject, fix FROM rights.doctor()")


def test_by_default_an_owner_is_refused_and_pointed_to_the_setting(db):
    for start in ("link(", "unlink(", "grant('link', "):
        with refused("42501") as error:
            call(db, "ann", f"rights.{start}'group:club', 'user:ben')")
        assert "group_owner_rights" in error.hint


def test_with_the_setting_a_groups_maker_adds_and_removes_members(db):
    owners_hold(db, MEMBERSHIP)
    for member in ("ann", "ben", "cy"):
        call(db, "ann", f"rights.link('group:club', 'user:{member}')")
    call(db, "ann", "rights.unlink('group:club', 'user:cy')")
    with db.as_user("ann") as s:
        assert s.col("SELECT member FROM rights.members ORDER BY 1") == ["user:ann", "user:ben"]
        assert s.one("SELECT rights.effective('user:ben')") == {}
        why = s.rows("SELECT granted, source, reason FROM rights.explain('link', 'group:club')")
        assert why == [(True, "owner", "user:ann owns group:club")]
    assert db.col("SELECT rights.who_can('link', 'group:club')") == ["ann"]
    assert call(db, "ben", "rights.my_groups()") == "group:club"
    with refused("42501"):
        call(db, "ben", "rights.link('group:club', 'user:cy')")


def test_an_owner_gets_no_say_over_the_acl_the_owner_or_other_groups(db):
    owners_hold(db, MEMBERSHIP)
    db.run("SELECT rights.create('group:board')")
    for expression in (
        "rights.grant('link', 'group:club', 'user:ben')",
        "rights.grant('delete', 'group:club', 'user:ann')",
        "rights.set_owner('group:club', 'user:ben')",
        "rights.link('group:board', 'group:club')",
        """rights.configure('system', '{"group_owner_rights": ["link"]}')""",
    ):
        with refused("42501"):
            call(db, "ann", expression)


def test_the_rights_go_with_the_ownership_also_to_an_owning_group(db):
    owners_hold(db, MEMBERSHIP)
    db.run("SELECT rights.create('group:board'), rights.link('group:board', 'user:ben')")
    db.run("SELECT rights.set_owner('group:club', 'group:board')")
    call(db, "ben", "rights.link('group:club', 'user:cy')")
    with refused("42501"):
        call(db, "ann", "rights.link('group:club', 'user:ann')")


@pytest.mark.parametrize("holder", ["user:ann", "group:club"])
def test_an_owner_gains_nothing_on_a_user_by_adding_them_or_by_joining_afterwards(db, holder):
    owners_hold(db, MEMBERSHIP)
    db.run("SELECT rights.grant('write', 'user:ann', 'user:ann')")
    db.run("SELECT rights.grant('write', 'group:club', %s)", [holder])
    with refused("42501") as error:
        call(db, "ann", "rights.link('group:club', 'user:ben')")
    assert "would gain" in error.detail
    db.run("SELECT rights.grant('write', 'user:ben', 'user:ann')")
    call(db, "ann", "rights.link('group:club', 'user:ben')")


def test_an_owner_adds_nobody_to_a_group_that_leads_to_root(db):
    owners_hold(db, MEMBERSHIP)
    db.run("""
        SELECT rights.create('group:admins'), rights.link('group:admins', 'group:club');
        SELECT rights.grant('system.root', 'system', 'group:admins')""")
    with refused("42501") as error:
        call(db, "ann", "rights.link('group:club', 'user:ann')")
    assert "system.root" in error.detail


def test_an_owner_writes_a_checked_table_of_members(db):
    db.run("""
        CREATE TABLE seats (team text, login text, PRIMARY KEY (team, login));
        SELECT rights.follow_members('seats', container => 'team', member => 'login',
                                     checked => true)""")
    with refused("42501"), db.as_user("ann") as s:
        s.run("INSERT INTO seats VALUES ('club', 'ben')")
    owners_hold(db, MEMBERSHIP)
    with db.as_user("ann") as s:
        s.run("INSERT INTO seats VALUES ('club', 'ben')")
    assert call(db, "ben", "rights.my_groups()") == "group:club"


def test_another_connection_follows_the_setting(db):
    other = db.connect("app")
    for rights, held in [
        (None, ["bag_delete", "bag_read", "bag_write"]),
        (["bag_read", "link"], ["bag_read", "link"]),
        ([], []),
        (None, ["bag_delete", "bag_read", "bag_write"]),
    ]:
        owners_hold(db, rights)
        assert sorted(call(other, "ann", "rights.effective('group:club')")) == held


def test_the_setting_is_checked_and_stored_in_the_catalogs_spelling(db):
    owners_hold(db, [" Link", "link", "bag_read"])
    for rights, sqlstate in [
        (["lnik"], "42704"),
        (["bag_acl"], "22023"),
        (["write"], "22023"),
        (["system.root"], "22023"),
        ([None], "22023"),
        ("link", "22023"),
    ]:
        with refused(sqlstate) as error:
            owners_hold(db, rights)
        assert "$.group_owner_rights" in error.detail
    assert db.one("SELECT rights.settings('system')")["group_owner_rights"] == ["link", "bag_read"]


def test_an_export_carries_the_setting_and_an_import_keeps_its_rights(db, make_db):
    db.run("""SELECT rights.define_right('{"name": "moderate"}', '{group}', '{link}')""")
    owners_hold(db, ["moderate"])
    export, copy = db.one("SELECT rights.export()"), make_db()
    copy.run("SELECT rights.import(%s)", [export])
    assert copy.one("SELECT has_right('ann', 'link', 'group:club')")
    without_right = json.dumps({**json.loads(export), "rights": []})
    with refused("42704") as error:
        copy.run("SELECT rights.import(%s, prune => true)", [without_right])
    assert "group_owner_rights" in error.detail


def test_an_owned_group_with_system_rights_gets_a_warning_and_a_finding(db):
    db.run("SELECT rights.grant('system.rightsmanagement', 'system', 'group:club')")
    assert findings(db) == []
    owners_hold(db, MEMBERSHIP)
    assert any(it.severity == "WARNING" and "group:club" in it.message for it in db.notices)
    [(code, subject, fix)] = findings(db)
    assert (code, subject) == ("group_owner_gives_system_rights", "group:club")
    db.run(fix)
    assert findings(db) == []
    with refused("42501"):
        call(db, "ann", "rights.link('group:club', 'user:ann')")


def test_doctor_finds_a_list_that_forgets_the_default_or_names_a_lost_right(db):
    owners_hold(db, ["link", "unlink"])
    [(code, _, fix)] = findings(db)
    assert code == "group_owners_cannot_see"
    db.run(fix)
    assert findings(db) == []
    db.run("""SELECT rights.define_right('{"name": "moderate"}', '{group}')""")
    owners_hold(db, ["bag_read", "moderate"])
    db.run("DELETE FROM rights._definition WHERE kind = 'right'")
    [(code, subject, fix)] = findings(db)
    assert (code, subject) == ("setting_refused", "group_owner_rights")
    db.run(fix)
    assert findings(db) == []
