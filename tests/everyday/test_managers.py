"""Changes that leave a pool, a collection, a levels row or the system with nobody to manage it."""

import re

import pytest

from tests.support.harness import refused

USERS = """SELECT count(rights.create(it))
           FROM unnest('{user:ann,user:ben,user:cy,group:leads}'::text[]) it"""


def warnings(db, statement, user=None):
    """Runs a statement as a user, or as the superuser."""
    db.notices.clear()
    if user:
        with db.as_user(user) as s:
            s.run(statement)
    else:
        db.run(statement)
    return [it for it in db.notices if it.severity == "WARNING"]


def ways_out(warning):
    return re.findall(r"SELECT .*?\);", warning.hint)


def findings(db):
    return dict(db.rows("SELECT subject, fix FROM rights.doctor() WHERE code = 'no_manager'"))


@pytest.fixture
def team(db):
    db.run(f"""
        {USERS}; SELECT rights.create('pool:team');
        SELECT rights.grant('bag_acl, bag_create, bag_delete', 'pool:team', 'user:ann')""")
    return db


def make_nodes(db, parent="REFERENCES nodes ON DELETE SET NULL"):
    """Ann has made the rows 1 and 2."""
    db.run(f"""
        {USERS}; CREATE TABLE nodes (id int PRIMARY KEY, parent int {parent});
        SELECT rights.protect('nodes', model => 'levels', parent => 'parent');
        SELECT rights.grant('create', 'objecttype:nodes', 'authenticated')""")
    assert warnings(db, "INSERT INTO nodes VALUES (1), (2)", "ann") == []
    return db


@pytest.fixture
def nodes(db):
    return make_nodes(db)


@pytest.mark.quick
@pytest.mark.parametrize(
    "statement",
    [
        "SELECT rights.create('pool:pay''s', parent => 'pool:team', private => true)",
        """SELECT rights.create('pool:pay''s', parent => 'pool:team'),
                  rights.set_private('pool:pay''s', true)""",
    ],
    ids=["create", "set_private"],
)
@pytest.mark.parametrize("way, user", [(0, "ann"), (1, None)], ids=["herself", "administrator"])
def test_a_private_pool_locks_out_its_maker(team, statement, way, user):
    [warning] = warnings(team, statement, "ann")
    assert warning.message == "nobody but an administrator can manage pool:pay's now"
    assert list(findings(team)) == ["pool:pay's"]
    with refused("42501"), team.as_user("ann") as s:
        s.run("SELECT rights.grant('read', 'pool:pay''s', 'user:ann')")
    assert warnings(team, ways_out(warning)[way], user) == []
    assert findings(team) == {}
    with team.as_user("ann") as s:
        s.run("SELECT rights.grant('bag_delete', 'pool:pay''s', 'user:ann')")
        s.run("SELECT rights.drop('pool:team', cascade => true)")


def test_the_doctors_fix_gives_a_private_pool_to_the_manager_of_its_parent(team):
    warnings(team, "SELECT rights.create('pool:pay', 'pool:team', private => true)", "ann")
    team.run(findings(team)["pool:pay"])
    assert team.col("SELECT rights.who_can('bag_acl', 'pool:pay')") == ["ann"]


def test_a_finding_follows_a_rename_and_not_the_old_key(team):
    warnings(team, "SELECT rights.create('pool:pay', 'pool:team', private => true)", "ann")
    team.run("SELECT rights.rename('pool:pay', 'wages')")
    assert list(findings(team)) == ["pool:wages"]
    team.run("SELECT rights.revoke('all', 'pool:team', 'user:ann')")
    team.run("SELECT rights.rename('pool:team', 'crew'), rights.rename('pool:crew', 'staff')")
    team.run("SELECT rights.create('pool:team'), rights.rename('pool:team', 'crew')")
    assert list(findings(team)) == ["pool:staff"]


def test_a_private_collection_locks_out_a_maker_who_does_not_own_it(team):
    team.run("""SELECT rights.create('collection:bens', owner => 'user:ben'),
                       rights.grant('bag_create', 'collection:bens', 'user:ann')""")
    create = "SELECT rights.create('collection:%s', 'collection:bens', private => true)"
    assert warnings(team, create % "own", "ben") == []
    [warning] = warnings(team, create % "anns", "ann")
    assert warning.message == "you cannot manage collection:anns now"
    warnings(team, ways_out(warning)[0], "ben")
    assert team.one("SELECT has_right('ann', 'bag_acl', 'collection:anns')")


def test_a_move_locks_out_its_maker(team):
    team.run("""SELECT rights.create('pool:a', 'pool:team'), rights.create('pool:other'),
                       rights.grant('bag_create', 'pool:other', 'user:ann'),
                       rights.grant('bag_acl', 'pool:other', 'user:ben')""")
    [warning] = warnings(team, "SELECT rights.move('pool:a', 'pool:other')", "ann")
    assert warning.message == "you cannot manage pool:a now"


@pytest.mark.parametrize(
    "statement, user",
    [
        ("SELECT rights.revoke('bag_acl', 'pool:team', 'user:ann')", "ann"),
        ("SELECT rights.set_acl('pool:team', '[]')", "ann"),
        ("SELECT rights.drop('user:ann')", None),
    ],
)
def test_the_last_manager_of_a_pool_goes(team, statement, user):
    team.run("SELECT rights.create('pool:below', 'pool:team')")
    [warning] = warnings(team, statement, user)
    assert warning.message == "nobody but an administrator can manage pool:team now"
    assert list(findings(team)) == ["pool:team"]
    team.run(ways_out(warning)[0].replace("<name>", "ben"))
    assert team.col("SELECT rights.who_can('bag_acl', 'pool:team')") == [user or "ben"]


def test_a_sticky_entry_was_all_that_reached_a_private_pool(team):
    team.run("""SELECT rights.create('pool:pay', 'pool:team', private => true),
                       rights.grant('bag_acl', 'pool:team', 'user:ben', sticky => true)""")
    revoke = "SELECT rights.revoke('all', 'pool:team', 'user:ben')"
    assert ["pool:pay" in it.message for it in warnings(team, revoke, "ben")] == [True]
    assert list(findings(team)) == ["pool:pay"]


def test_a_preset_loses_the_right(team):
    team.run("""SELECT rights.define_preset('lead', '{"rights": {"bag_acl": {}}}'),
                       rights.create('pool:x'),
                       rights.grant(NULL, 'pool:x', 'user:ben', preset => 'lead')""")
    [warning] = warnings(
        team, """SELECT rights.define_preset('lead', '{"rights": {"read": {}}}')"""
    )
    assert "pool:x" in warning.message


def test_the_last_member_of_the_managing_group_goes(team):
    team.run("""SELECT rights.create('pool:x'), rights.grant('bag_acl', 'pool:x', 'group:leads'),
                       rights.link('group:leads', 'user:ben'),
                       rights.link('group:leads', 'user:cy')""")
    assert warnings(team, "SELECT rights.unlink('group:leads', 'user:ben')") == []
    [warning] = warnings(team, "SELECT rights.unlink('group:leads', 'user:cy')")
    assert "groups without members" in warning.message and "pool:x" in warning.message
    assert team.col("SELECT severity FROM rights.doctor() WHERE code = 'no_manager'") == ["info"]


def test_the_last_managers_row_of_a_followed_table_goes(team):
    team.run("""
        CREATE TABLE leads (pool text, who text); INSERT INTO leads VALUES ('x', 'ben');
        SELECT rights.create('pool:x');
        SELECT rights.follow_grants('leads', 'pool', 'pool', 'who', right_names => 'bag_acl')""")
    assert warnings(team, "UPDATE leads SET who = 'cy'", "ben") == []
    [warning] = warnings(team, "DELETE FROM leads", "cy")
    assert "pool:x" in warning.message


def test_stepping_down_for_another_manager_gives_no_warning(team):
    step_down = """SELECT rights.grant('bag_acl', 'pool:team', 'user:ben'),
                          rights.revoke('all', 'pool:team', 'user:ann')"""
    assert warnings(team, step_down, "ann") == []
    assert findings(team) == {}


def test_setting_up_gives_no_warning(team):
    set_up = """
        SELECT rights.create('pool:hr', 'pool:team', private => true), rights.create('pool:x'),
               rights.create('pool:a', 'pool:team'), rights.set_private('pool:a', true),
               rights.create('pool:b', 'pool:team'), rights.move('pool:b', 'pool:x'),
               rights.create('collection:c', private => true),
               rights.grant('read', 'pool:x', 'user:ben'), rights.set_acl('pool:x', '[]');
        CREATE TABLE nodes (id int PRIMARY KEY, parent int);
        SELECT rights.protect('nodes', model => 'levels', parent => 'parent');
        INSERT INTO nodes VALUES (1, NULL), (2, 1), (3, 1); DELETE FROM nodes WHERE id = 1"""
    assert warnings(team, set_up) == []
    assert findings(team) == {}
    prune = """SELECT rights.import('{"format": "pg_rights", "version": 1}', prune => true)"""
    assert warnings(team, prune) == []


@pytest.mark.quick
def test_the_last_owner_of_a_row_revokes_herself(nodes):
    [warning] = warnings(nodes, "SELECT rights.revoke('owner', 'nodes:1', 'user:ann')", "ann")
    assert warning.message == "nobody but an administrator can manage nodes:1 now"
    assert list(findings(nodes)) == ["nodes:1"]
    nodes.run(ways_out(warning)[0])
    assert nodes.col("SELECT rights.who_can('owner', 'nodes:1')") == ["ann"]
    assert findings(nodes) == {}


def test_a_private_row_is_regained_through_its_parent(nodes):
    nodes.run("INSERT INTO nodes VALUES (3, 2)")
    [warning] = warnings(nodes, "SELECT rights.set_private('nodes:3', true)", "ann")
    warnings(nodes, ways_out(warning)[0], "ann")
    assert nodes.col("SELECT rights.who_can('owner', 'nodes:3')") == ["ann"]


@pytest.mark.parametrize("parent", ["REFERENCES nodes ON DELETE SET NULL", ""], ids=["fk", "no fk"])
def test_deleting_a_parent_leaves_a_child_whose_creator_was_dropped(db, parent):
    make_nodes(db, parent).run("SELECT rights.grant('expander', 'nodes:2', 'user:ben')")
    warnings(db, "INSERT INTO nodes VALUES (3, 2)", "ben")
    db.run("INSERT INTO nodes VALUES (4, 3)")
    assert warnings(db, "SELECT rights.drop('user:ben')") == []
    [warning] = warnings(db, "DELETE FROM nodes WHERE id = 2", "ann")
    assert "nodes:3" in warning.message
    assert list(findings(db)) == ["nodes:3"]


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM nodes WHERE id IN (1, 2)",
        "UPDATE nodes SET parent = NULL WHERE id = 3; SELECT rights.unlink('nodes:1', 'nodes:3')",
        "SELECT rights.unlink('nodes:1', 'nodes:3'); UPDATE nodes SET parent = NULL WHERE id = 3",
        "UPDATE nodes SET parent = NULL WHERE id = 3; DELETE FROM nodes WHERE id = 1",
    ],
)
def test_a_row_is_warned_of_once_when_its_last_parent_goes(nodes, statement):
    nodes.run("INSERT INTO nodes VALUES (3, 2); SELECT rights.link('nodes:1', 'nodes:3')")
    assert ["nodes:3" in it.message for it in warnings(nodes, statement, "ann")] == [True]


def test_a_row_that_moves_to_another_partition_is_warned_of_only_if_it_loses_its_owners(db):
    db.run(f"""
        {USERS}; CREATE TABLE nodes (id int, parent int, year int) PARTITION BY LIST (year);
        CREATE TABLE old PARTITION OF nodes FOR VALUES IN (1);
        CREATE TABLE new PARTITION OF nodes DEFAULT;
        INSERT INTO nodes VALUES (1, NULL, 1), (2, 1, 1);
        SELECT rights.protect('nodes', key => 'id', model => 'levels', parent => 'parent');
        SELECT rights.grant('owner', 'nodes:1', 'user:ann')""")
    assert warnings(db, "UPDATE nodes SET year = 2 WHERE id = 1", "ann") == []
    [warning] = warnings(db, "UPDATE nodes SET year = 2, parent = NULL WHERE id = 2", "ann")
    assert "nodes:2" in warning.message
    assert list(findings(db)) == ["nodes:2"]


def test_a_subtree_that_goes_whole_gives_no_warning(db):
    make_nodes(db, "REFERENCES nodes ON DELETE CASCADE")
    db.run("INSERT INTO nodes SELECT id, id - 1 FROM generate_series(3, 9) id")
    assert warnings(db, "DELETE FROM nodes WHERE id = 2", "ann") == []


@pytest.mark.parametrize("statement", ["DELETE FROM nodes WHERE id = 2", "SELECT purge()"])
def test_a_row_that_the_writer_could_not_administer_is_not_told_of(nodes, statement):
    nodes.run("""CREATE FUNCTION purge() RETURNS void LANGUAGE sql SECURITY DEFINER
                 AS 'DELETE FROM nodes WHERE id = 2'""")
    nodes.run("""INSERT INTO nodes VALUES (3, 2), (4, 2);
                 SELECT rights.set_private('nodes:4', true),
                        rights.grant('owner', 'nodes:2', 'user:cy', sticky => true),
                        rights.grant('editor', 'nodes:2', 'user:ben')""")
    assert warnings(nodes, statement, "ben") == []
    assert sorted(findings(nodes)) == ["nodes:3", "nodes:4"]


def test_a_bulk_delete_gives_ten_warnings_and_the_doctor_a_hundred_findings(db):
    make_nodes(db, "")
    db.run("""INSERT INTO nodes SELECT id, 2 FROM generate_series(1001, 1150) id;
              INSERT INTO nodes SELECT id + 1000, id FROM generate_series(1001, 1150) id""")
    given = warnings(db, "DELETE FROM nodes WHERE id BETWEEN 1001 AND 1150", "ann")
    assert len(given) == 10 and "doctor" in given[-1].hint
    assert len(findings(db)) == 100
    assert any("first 100" in it.message for it in db.notices)


@pytest.mark.parametrize(
    "who, statement",
    [
        ("user:cy", "SELECT rights.revoke('all', 'system', 'user:cy')"),
        ("user:cy", "SELECT rights.set_acl('system', '[]')"),
        ("group:leads", "SELECT rights.unlink('group:leads', 'user:cy')"),
        ("group:leads", "SELECT rights.drop('group:leads')"),
    ],
)
def test_the_last_root_goes(db, who, statement):
    db.run(f"""
        {USERS}; SELECT rights.link('group:leads', 'user:cy');
        SELECT rights.grant('system.root', 'system', it)
        FROM unnest('{{{who},user:ben}}'::text[]) it""")
    assert warnings(db, "SELECT rights.revoke('all', 'system', 'user:ben')", "ben") == []
    [warning] = warnings(db, statement, "cy")
    assert "system.root" in warning.message
    db.run(ways_out(warning)[0])
    assert db.col("SELECT rights.who_can('system.root', 'system')") == ["cy"]


def test_only_an_administrator_may_list_them(nodes):
    nodes.run("SELECT rights.grant('system.rightsmanagement', 'system', 'user:cy')")
    with refused("42501"), nodes.as_user("cy") as s:
        s.run("SELECT rights._unmanaged('nodes')")
    with refused("22023"):
        nodes.run("SELECT rights._unmanaged('user')")
