"""Who may make each change: it succeeds with all the rights it needs, and fails without any one."""

import psycopg
import pytest

from tests.support.harness import refused
from tests.support.model_examples import FUTURE, User, archive

MANAGE = "system.rightsmanagement on system"
OWN_COLLECTIONS = "system.own_collections on system"
CREATE_USERS = "system.user on system"
CREATE_GROUPS = "system.group on system"
READABLE = """'[{"who": "user:carol", "rights": {"read": {}}}]'"""


def change(sql, *needs, given=(), before=""):
    """A test case in which Bob runs `sql`, and must have every grant in `needs` to succeed.

    He always has the grants in `given`, which are not enough on their own.
    """
    sql = sql if sql.split()[0].isupper() else f"SELECT rights.{sql}"
    return pytest.param(sql, needs, given, before, id=sql.removeprefix("SELECT rights."))


ROWS = [
    change(
        "INSERT INTO photos (id, pool) VALUES (7, 'sport')",
        "create on pool:press",
        given=["link, delete, acl on pool:press", "create on pool:legal"],
    ),
    change(
        "INSERT INTO notes (id) VALUES (7)",
        "create on objecttype:notes",
        given=["delete on objecttype:notes", "create on pool:/"],
    ),
    change(
        "INSERT INTO photos (id, pool, parent) VALUES (7, 'press', 1)",
        *("create on pool:press", "write on photos:1"),
        given=["read on pool:/"],
    ),
    change(
        "UPDATE photos SET title = 'x' WHERE id = 1", "write on photos:1", given=["read on pool:/"]
    ),
    change(
        "UPDATE photos SET pool = 'legal' WHERE id = 4",
        *(
            "write on pool:press",
            "unlink on pool:sport",
            "link on pool:legal",
            "read on pool:legal",
        ),
        given=["create, unlink on pool:legal", "link on pool:press"],
    ),
    change(
        "UPDATE photos SET tags = '{draft}' WHERE id = 1",
        *("write on photos:1", "acl on pool:archive"),
        given=["delete, acl on tag:draft"],
    ),
    change(
        "UPDATE photos SET owner = 'carol' WHERE id = 1",
        *("write on photos:1", "change_owner on pool:archive"),
        given=["acl on pool:/"],
    ),
    change(
        "UPDATE photos SET team = 'staff' WHERE id = 1",
        *("write on photos:1", "change_owner on pool:archive"),
    ),
    change(
        "UPDATE notes SET owner = 'bob' WHERE id = 1",
        *("write on notes:1", "change_owner on objecttype:notes"),
    ),
    change(
        "UPDATE photos SET parent = 5 WHERE id = 4",
        *("write on photos:4", "acl on pool:sport", "create on pool:press", "write on photos:5"),
    ),
    change(
        "UPDATE photos SET id = 40 WHERE id = 4",
        *("write on pool:archive", "acl on pool:sport", "create on pool:press"),
    ),
    change("DELETE FROM photos WHERE id = 1", "delete on photos:1", given=["write on pool:/"]),
    change("TRUNCATE photos", "system.root on system", given=["delete on pool:/", MANAGE]),
    *(
        change(call, "acl on pool:press", given=["delete, bag_acl on pool:/"])
        for call in (
            "grant('read', 'photos:2', 'user:carol')",
            "revoke('read', 'photos:2', 'user:carol')",
            f"set_acl('photos:2', {READABLE})",
            "set_private('photos:2', true)",
        )
    ),
]
CONTAINERS = [
    *(
        change(call, f"bag_acl on {kind}:press", given=[f"bag_delete, bag_create on {kind}:/"])
        for kind in ("pool", "collection")
        for call in (
            f"grant('read', '{kind}:sport', 'user:carol')",
            f"revoke('all', '{kind}:press', 'user:carol')",
            f"set_acl('{kind}:press', {READABLE})",
            f"set_private('{kind}:sport', true)",
        )
    ),
    *(
        case
        for kind in ("pool", "collection")
        for case in (
            change(f"grant('read', '{kind}:press', 'user:carol')", f"bag_acl on {kind}:press"),
            change(
                f"create('{kind}:new', parent => '{kind}:sport')",
                f"bag_create on {kind}:press",
                given=[f"bag_delete, bag_acl on {kind}:/"],
            ),
            change(
                f"""configure('{kind}:sport', '{{"label": "Sport"}}')""",
                f"bag_write on {kind}:press",
                given=[f"bag_read, bag_acl on {kind}:/"],
            ),
            change(
                f"drop('{kind}:press', cascade => true)",
                *(f"bag_delete on {kind}:press", f"bag_delete on {kind}:sport"),
                given=[f"bag_write, bag_acl on {kind}:/"],
                before=f"DELETE FROM photos; SELECT rights.set_private('{kind}:sport', true)",
            ),
            change(
                f"move('{kind}:sport', '{kind}:archive')",
                *(f"bag_acl on {kind}:sport", f"bag_create on {kind}:archive"),
                given=[f"bag_delete on {kind}:/"],
            ),
            change(
                f"grant('read', '{kind}:/', 'user:carol')", MANAGE, given=[f"bag_acl on {kind}:/"]
            ),
        )
    ),
    change("create('collection:mine')", OWN_COLLECTIONS),
]
MEMBERS = [
    change(
        "link('collection:sport', 'photos:1')",
        *("link on collection:press", "read on photos:1"),
        given=["unlink, bag_delete on collection:press"],
    ),
    change(
        "unlink('collection:sport', 'photos:1')",
        "unlink on collection:press",
        given=["link, read, bag_delete on collection:press"],
        before="SELECT rights.link('collection:sport', 'photos:1')",
    ),
    change(
        "link('group:staff', 'user:carol')",
        "link on group:staff",
        given=["unlink, bag_delete on group:staff", "read on user:carol"],
    ),
    change(
        "unlink('group:staff', 'user:alice')",
        "unlink on group:staff",
        given=["link, read, bag_delete on group:staff"],
    ),
]
PRINCIPALS = [
    change("create('user:dora')", CREATE_USERS, given=[CREATE_GROUPS]),
    change("create('group:club')", CREATE_GROUPS, given=[CREATE_USERS]),
    change("drop('user:alice')", "delete on group:staff", given=["write on user:alice"]),
    change("drop('user:carol')", "delete on user:carol", given=[CREATE_USERS]),
    change("drop('group:staff')", "bag_delete on group:staff", given=["delete on group:staff"]),
    change("""configure('user:carol', '{"label": "C"}')""", "write on user:carol"),
    change("""configure('group:staff', '{"label": "S"}')""", "bag_write on group:staff"),
]
KEYS_THAT_ROWS_NAME = [
    change(
        "create('pool:lost', parent => 'pool:press')",
        *("bag_create on pool:press", MANAGE),
        before="UPDATE photos SET pool = 'lost' WHERE id = 5",
    ),
    change("create('user:lost')", CREATE_USERS, MANAGE, before="UPDATE notes SET owner = 'lost'"),
    change("create('group:lost')", CREATE_GROUPS, MANAGE, before="UPDATE photos SET team = 'lost'"),
    change(
        "INSERT INTO photos (id, pool) VALUES (99, 'press')",
        *("create on pool:press", MANAGE),
        before="UPDATE photos SET parent = 99 WHERE id = 5",
    ),
    change(
        "UPDATE photos SET id = 99 WHERE id = 2",
        MANAGE,
        given=["create, write, acl on pool:press"],
        before="UPDATE photos SET parent = 99 WHERE id = 5",
    ),
]
MANAGEMENT = [
    "create('pool:top')",
    "move('pool:sport', 'pool:/')",
    "create('tag:new')",
    "drop('tag:draft')",
    "grant('read', 'tag:draft', 'user:carol')",
    "grant('read', 'objecttype:notes', 'user:carol')",
    """configure('objecttype:notes', '{"standard_masks": {"notes": 1}}')""",
    """configure('pool:/', '{"standard_masks": {"photos": 1}}')""",
    """define_right('{"name": "triage"}', '{pool}', '{}')""",
    """define_preset('readers', '{"rights": {"read": {}}}')""",
    "grant('system.own_collections', 'system', 'user:carol')",
    "revoke('system.own_collections', 'system', 'user:carol')",
    """configure('system', '{"forced_propagation": false}')""",
    "grant('read', 'user:alice', 'user:carol')",
    "grant('link', 'group:staff', 'user:carol')",
    "set_owner('collection:press', 'user:carol')",
    "set_owner('user:alice', 'user:carol')",
    "set_owner('group:staff', 'user:carol')",
    "create('collection:new', owner => 'user:carol')",
    "create('user:new', owner => 'user:carol')",
    "create('group:new', owner => 'user:carol')",
]
ALL_BUT_MANAGEMENT = [
    "bag_delete, bag_acl, bag_create, delete, acl on pool:/",
    "bag_delete, bag_acl, bag_create on collection:/",
    "delete, acl on tag:draft",
    "delete, acl on objecttype:notes",
    "delete on user:alice",
    "bag_delete, link on group:staff",
    *(CREATE_USERS, CREATE_GROUPS, OWN_COLLECTIONS),
]


@pytest.fixture
def w(db):
    world = archive(db)
    world.create("collection:archive")
    world.create("collection:press", parent="collection:archive")
    world.create("collection:sport", parent="collection:press")
    world.run("GRANT TRUNCATE ON photos TO app")
    return world


def give_bob(w, *grants):
    for grant in grants:
        params = {"create": True} if grant in (CREATE_USERS, CREATE_GROUPS) else None
        w.grant(*grant.split(" on "), "user:bob", params=params)


def passes(user, sql):
    """Whether the statement succeeds. An UPDATE or DELETE that skips its row does not count."""
    try:
        return user.run(sql) != 0
    except psycopg.errors.InsufficientPrivilege:
        return False


@pytest.mark.parametrize(
    ("sql", "needs", "given", "before"),
    ROWS + CONTAINERS + MEMBERS + PRINCIPALS + KEYS_THAT_ROWS_NAME,
)
def test_a_change_needs_each_of_its_rights(w, sql, needs, given, before):
    if before:
        w.run(before)
    give_bob(w, *given, *needs)
    for need in needs:
        w.revoke(*need.split(" on "), "user:bob")
        assert not passes(w.bob, sql), f"passed without {need}"
        give_bob(w, need)
    assert w.bob.run(sql) != 0


@pytest.mark.parametrize("call", MANAGEMENT)
def test_what_only_rights_management_may_do(w, call):
    give_bob(w, *ALL_BUT_MANAGEMENT)
    error = w.bob.fails("42501", f"SELECT rights.{call}")
    assert "system.rightsmanagement" in error.message + error.detail
    give_bob(w, MANAGE)
    w.bob.run(f"SELECT rights.{call}")


def test_objecttypes_are_made_and_dropped_by_rights_management(w):
    w.run(
        "CREATE TABLE t (id int PRIMARY KEY, type text); SELECT rights.protect('t', type => 'type')"
    )
    manager = w.add_user("manager", "system.rightsmanagement")
    for call in ("create('objecttype:map', parent => 'objecttype:t')", "drop('objecttype:map')"):
        w.bob.fails("42501", f"SELECT rights.{call}")
        manager.run(f"SELECT rights.{call}")


def test_rights_management_runs_top_level_pools_but_gives_no_rows(w):
    manager = w.add_user("manager", "system.rightsmanagement")
    manager.grant("read", "pool:archive", "user:carol")
    assert (w.carol.sees(), manager.sees()) == ([1, 2, 3, 4], [])
    manager.fails("42501", "SELECT rights.grant('read', 'pool:legal', 'user:carol')")
    manager.fails("42501", "SELECT rights.grant('read', 'photos:1', 'user:carol')")


def test_an_owner_shares_a_row(w):
    w.run("UPDATE photos SET owner = 'bob' WHERE id = 5")
    w.bob.grant("write", "photos:5", "user:carol")
    assert w.carol.sees() == [5]
    w.carol.fails("42501", "SELECT rights.grant('read', 'photos:5', 'everyone')")


def test_creating_users_and_groups_needs_the_parameter(w):
    w.grant("system.user", "system", "user:bob")
    w.grant("system.group", "system", "user:bob", params={"create": False})
    w.bob.fails("42501", "SELECT rights.create('user:dora')")
    w.bob.fails("42501", "SELECT rights.create('group:club')")


def test_the_creator_owns_a_user_or_group(w):
    give_bob(w, CREATE_USERS, CREATE_GROUPS)
    w.bob.create("user:dora", "group:club")
    rights = "read write delete bag_read bag_write bag_delete link unlink"
    assert w.bob.held("user:dora", rights) == "read write delete"
    assert w.bob.held("group:club", rights) == "bag_read bag_write bag_delete"
    w.bob.fails("42501", "SELECT rights.grant('link', 'group:club', 'user:bob')")


def test_rights_on_a_group_are_rights_on_each_user_in_it(w):
    w.create("group:interns")
    w.link("group:interns", "user:carol")
    w.grant("write", "group:staff", "user:bob")
    assert w.bob.held("user:alice", "read write delete") == "read write"
    assert not w.bob.holds("read", "user:carol")
    assert not w.bob.holds("bag_read", "group:staff")
    w.link("group:staff", "group:interns")
    assert w.bob.holds("write", "user:carol")


def test_a_linker_gains_no_right_on_the_row(w):
    give_bob(w, "link, write on collection:press", "read on photos:1")
    w.bob.fails("42501", "SELECT rights.link('collection:sport', 'photos:1')")
    give_bob(w, "write on photos:1")
    w.bob.link("collection:sport", "photos:1")


def test_a_linker_gains_no_right_on_the_user(w):
    give_bob(w, "link, delete on group:staff", "write on user:carol")
    w.create("group:interns")
    w.link("group:interns", "user:carol")
    w.bob.fails("42501", "SELECT rights.link('group:staff', 'user:carol')")
    w.bob.fails("42501", "SELECT rights.link('group:staff', 'group:interns')")
    give_bob(w, "delete on user:carol")
    w.bob.link("group:staff", "user:carol")


def test_only_root_gives_root_by_any_route(w):
    root = w.add_user("root", "system.root")
    w.create("group:admins", "group:deputies")
    w.link("group:admins", "group:deputies")
    w.grant("system.root", "system", "group:admins")
    w.call("define_preset", "helpdesk", {"rights": {"system.own_collections": {}}})
    w.call("define_preset", "almighty", {"rights": {"system.root": {}}})
    w.grant(None, "system", "user:carol", preset="helpdesk")
    give_bob(w, MANAGE, "link on group:admins", "link on group:deputies", "read on user:carol")
    entry = """'[{"who": "user:carol", "rights": {"system.root": {}}}]'"""
    for call in [
        "grant('system.root', 'system', 'user:carol')",
        "grant('system.root', 'system', 'user:carol', valid_from => '2999-01-01')",
        "grant(NULL, 'system', 'user:carol', preset => 'almighty')",
        f"set_acl('system', rights.get_acl('system') || {entry})",
        """define_preset('helpdesk', '{"rights": {"system.root": {}}}')""",
        "link('group:admins', 'user:carol')",
        "link('group:deputies', 'user:carol')",
        "link('group:deputies', 'group:staff')",
    ]:
        w.bob.fails("42501", f"SELECT rights.{call}")
        with w.db.conn.transaction(force_rollback=True):
            root.run(f"SELECT rights.{call}")
    assert not w.carol.holds("system.root", "system")


def test_rights_management_cannot_revive_an_entry_for_root(w):
    w.grant("system.root", "system", "user:bob", active=False)
    give_bob(w, MANAGE)
    acl = w.bob.call("get_acl", "system")
    w.bob.set_acl("system", acl)
    with refused("42501"):
        w.bob.set_acl("system", [{**entry, "active": True} for entry in acl])


def test_added_groups_count_for_changes(w):
    w.grant("bag_acl", "pool:press", "group:staff")
    User(w.db, "bob", ["staff"]).grant("read", "pool:sport", "user:carol")
    assert w.carol.sees() == [4]


def test_a_later_share_that_nobody_backs_is_no_gain_and_excuses_none(w):
    give_bob(w, "link on collection:press", "write on photos:1")
    w.create("collection:empty_promise", owner="user:carol")
    w.grant("link", "collection:empty_promise", "user:bob")
    for target in ("collection:empty_promise", "collection:press"):
        w.grant("asset_upload", target, "user:bob", valid_from=FUTURE)
    w.bob.run("SELECT rights.link('collection:empty_promise', 'photos:1')")
    w.bob.fails("42501", "SELECT rights.link('collection:press', 'photos:1')")


def test_a_gain_that_would_come_later_counts_too(w):
    give_bob(w, "link on group:staff", "link on collection:press", "write on photos:1")
    for target in ("group:staff", "collection:press", "tag:draft"):
        w.grant("delete", target, "user:bob", valid_from=FUTURE)
    w.bob.fails("42501", "SELECT rights.link('group:staff', 'user:carol')")
    w.bob.fails("42501", "SELECT rights.link('collection:press', 'photos:1')")
    w.bob.fails("42501", "UPDATE photos SET tags = '{draft}' WHERE id = 1")


GAINFUL = [
    ("tag:draft", "UPDATE photos SET tags = '{draft}' WHERE id = 1"),
    ("collection:press", "SELECT rights.link('collection:press', 'photos:1')"),
]
SOONER, LATER = "2998-01-01T00:00:00Z", "3000-01-01T00:00:00Z"


@pytest.mark.parametrize(("source", "change"), GAINFUL)
@pytest.mark.parametrize(
    ("own", "is_gain"),
    [
        ({"valid_from": LATER}, True),
        ({"valid_from": SOONER, "valid_to": LATER}, True),
        ({"valid_from": SOONER}, False),
        ({"valid_from": FUTURE}, False),
        ({"valid_to": SOONER}, False),
    ],
)
def test_a_later_gain_is_judged_at_each_time(w, source, change, own, is_gain):
    give_bob(w, "link on collection:press", "write on photos:1")
    w.grant("delete", source, "user:bob", valid_from=FUTURE)
    w.grant("delete", "photos:1", "user:bob", **own)
    if is_gain:
        w.bob.fails("42501", change)
    else:
        w.bob.run(change)


def test_a_share_that_starts_after_its_backing_ends_is_no_gain(w):
    give_bob(w, "write on photos:1")
    for name, backed_to in (("never", SOONER), ("briefly", LATER)):
        w.create(f"user:{name}")
        w.create(f"collection:{name}", owner=f"user:{name}")
        w.grant("link", f"collection:{name}", "user:bob")
        w.grant("delete", "photos:1", f"user:{name}", grantable=True, valid_to=backed_to)
        w.grant("delete", f"collection:{name}", "user:bob", valid_from=FUTURE)
    w.bob.run("SELECT rights.link('collection:never', 'photos:1')")
    w.bob.fails("42501", "SELECT rights.link('collection:briefly', 'photos:1')")
