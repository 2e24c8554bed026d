"""Changes for different users that meet on one target neither wait for nor fail each other.

`test_sharing_rules.py` has the changes that must wait.
"""

import pytest

from tests.support import shares
from tests.support.any_model import ISOLATION_LEVELS, MODELS, A, C, World, world_fixture
from tests.support.races import begin, in_turns

world = world_fixture()
realms = world_fixture(("realms",))


@pytest.fixture(params=ISOLATION_LEVELS)
def isolation(request):
    return request.param


# For each model: a right that makes a manager, and where; a right to give; where to give it.
MANAGEMENT = ("system.rightsmanagement", ["system"])
TARGETS = {
    "realms": [
        (("bag_acl", ["pool:a", "pool:c"]), "read", ["pool:a", "pool:c"]),
        (("acl", ["pool:a", "pool:c"]), "read", ["items:1", "items:7"]),
        (
            ("bag_acl", ["collection:x", "collection:y"]),
            "bag_read",
            ["collection:x", "collection:y"],
        ),
        (MANAGEMENT, "read", ["objecttype:notes", "tag:t", "pool:/"]),
        (MANAGEMENT, "bag_read", ["group:alice", "group:bob"]),
        (MANAGEMENT, "read", ["user:alice", "user:bob"]),
        (MANAGEMENT, "system.user", ["system"]),
    ],
    "levels": [
        (("owner", ["shelves:a", "shelves:c"]), "viewer", ["shelves:a", "items:1", "items:7"])
    ],
    "gated": [(MANAGEMENT, "read", ["objecttype:a", "objecttype:c"])],
}


def calls(call, right, targets, who):
    return [f"SELECT rights.{call}('{right}', '{target}', '{who}')" for target in targets]


def targets_of(db, who):
    return set(db.col("SELECT target FROM rights.entries WHERE who = %s", [who]))


@pytest.mark.parametrize("granter", [None, "admin", "manager"])
def test_grants_and_revokes_for_different_principals_in_opposite_orders(world, isolation, granter):
    db = world.db
    world.add_users("manager", "ben", "cy")
    db.run("SELECT rights.create(it) FROM unnest('{collection:x,collection:y,tag:t}'::text[]) it")
    db.run("CREATE TABLE notes (id int PRIMARY KEY); SELECT rights.protect('notes')")
    for (to_manage, managed), right, targets in TARGETS[world.model]:
        db.run(";".join(calls("grant", to_manage, managed, "user:manager")))
        for call, left in (("grant", set(targets)), ("revoke", set())):
            in_turns(
                (begin(db, granter, isolation), calls(call, right, targets, "group:ben")),
                (begin(db, granter, isolation), calls(call, right, targets[::-1], "group:cy")),
            )
            assert targets_of(db, "group:ben") == targets_of(db, "group:cy") == left


def test_two_managers_make_more_managers_and_give_each_other_rights(realms, isolation):
    db = realms.db
    for user in ("user:alice", "user:bob"):
        db.run("SELECT rights.grant('bag_acl', 'pool:c', %s)", [user])
    grant = "SELECT rights.grant('{}', 'pool:c', '{}')".format
    in_turns(
        (
            begin(db, "alice", isolation),
            [grant("read", "user:bob"), grant("bag_acl", "user:carol")],
        ),
        (
            begin(db, "bob", isolation),
            [grant("read", "user:alice"), grant("bag_acl", "user:admin")],
        ),
    )
    assert realms.seen("alice") == A + C


def test_one_user_is_given_different_targets(realms, isolation):
    writers = [
        (begin(realms.db, "admin", isolation), [f"SELECT {realms.granting('carol', shelf)}"])
        for shelf in "ac"
    ]
    in_turns(*writers)
    assert realms.seen("carol") == A + C


PARTITIONED = """
    CREATE TABLE items (id bigint, shelf text, title text, PRIMARY KEY (id, shelf))
        PARTITION BY LIST (shelf);
    CREATE TABLE rest PARTITION OF items DEFAULT"""


@pytest.mark.parametrize("model", MODELS[:2])
@pytest.mark.parametrize("table", [{}, {"table": PARTITIONED}], ids=["plain", "partitioned"])
def test_sharing_a_row_does_not_meet_its_update(db, isolation, model, table):
    world = World.create(db, model, **table)
    world.change(world.granting("alice", "c", everything=True))
    update = "UPDATE items SET title = 'new' WHERE id = 7"
    one, two = begin(db, "alice", isolation), begin(db, "alice", isolation)
    two.run(f"SELECT {world.granting_row('bob', 7)}")
    one.run(f"SELECT {world.granting_row('carol', 7)}; {update}")
    two.run(f"SELECT {world.granting_row('admin', 7)}; COMMIT")
    one.run("COMMIT")
    assert world.seen("carol") == [7]


def test_a_grant_does_not_meet_a_new_label_or_another_managers_removal(realms, isolation):
    db = realms.db
    for user in ("user:alice", "user:bob"):
        db.run("SELECT rights.grant('bag_acl', 'pool:c', %s)", [user])
    change = """SELECT rights.configure('pool:c', '{"label": "C"}'),
                       rights.revoke('all', 'pool:c', 'user:bob')"""
    in_turns(
        (begin(db, "admin", isolation), [change]),
        (begin(db, "alice", isolation), [f"SELECT {realms.granting('carol', 'c')}"]),
    )
    assert realms.seen("carol") == C


def test_users_leave_one_row(realms, isolation):
    for user in ("bob", "carol"):
        realms.change(f"rights.grant('read', 'items:7', 'user:{user}')")
    leave = ["SELECT rights.leave('items:7')"]
    in_turns(*((begin(realms.db, user, isolation), leave) for user in ("bob", "carol")))
    assert realms.seen("carol") == []


@pytest.mark.parametrize("writer", [None, "ann"])
def test_rows_of_a_followed_table_in_opposite_orders(db, isolation, writer):
    shares.build(db, shares.CASCADE)
    db.run("CREATE UNIQUE INDEX ON shares (doc, who)")
    insert = (
        "INSERT INTO shares (doc, who, role) VALUES ({}, '{}', 'viewer') ON CONFLICT DO NOTHING"
    )
    steps = [(insert, [1, 2], [])]
    # These two read the whole table, and would conflict even if it were not followed.
    if isolation != "SERIALIZABLE":
        steps += [
            ("UPDATE shares SET role = 'editor' WHERE (doc, who) = ({}, '{}')", [1, 2], [1, 2]),
            ("DELETE FROM shares WHERE (doc, who) = ({}, '{}')", [], []),
        ]
    for statement, read, written in steps:
        in_turns(
            (begin(db, writer, isolation), [statement.format(doc, "bob") for doc in (1, 2)]),
            (begin(db, writer, isolation), [statement.format(doc, "cy") for doc in (2, 1)]),
        )
        assert (shares.docs_of(db, "bob"), shares.docs_of(db, "bob", "write")) == (read, written)
        assert shares.docs_of(db, "cy") == [*read, 3]


def test_a_followed_row_does_not_meet_a_call(db, isolation):
    shares.build(db, shares.CASCADE)
    insert = "INSERT INTO shares (doc, who, role) VALUES ({}, 'bob', 'viewer')".format
    in_turns(
        (begin(db, "ann", isolation), [insert(1), insert(2)]),
        (
            begin(db, "ann", isolation),
            [
                "SELECT rights.set_acl('docs:1', '[]')",
                "SELECT rights.grant('read', 'docs:2', 'user:bob')",
            ],
        ),
    )
    assert len(shares.entries(db)) == 3


def test_sign_ups_members_links_pools_and_rows_under_one_parent(realms, isolation):
    db = realms.db
    db.run("SELECT rights.create('collection:x', owner => 'user:alice')")

    def work(name, key, order):
        return begin(db, "admin", isolation), [
            f"SELECT rights.create('user:{name}')",
            *(
                f"SELECT rights.link('group:{it}', 'user:{name}')"
                for it in ["alice", "bob"][::order]
            ),
            *(
                f"SELECT rights.create('pool:{name}{it}', parent => 'pool:{it}')"
                for it in "ab"[::order]
            ),
            f"SELECT rights.link('collection:x', 'items:{key}')",
            f"INSERT INTO items VALUES (10{key}, 'a')",
            f"SELECT rights.unlink('group:bob', 'user:{name}')",
            f"SELECT rights.unlink('collection:x', 'items:{key}')",
        ]

    in_turns(work("ben", 7, 1), work("cy", 8, -1))
    assert realms.seen("ben") == realms.seen("cy") == [*A, 107, 108]


@pytest.mark.parametrize("isolation", ISOLATION_LEVELS[:2])
def test_the_same_through_followed_tables(db, isolation):
    db.run("""
        CREATE TABLE people (login text PRIMARY KEY);
        CREATE TABLE teams (name text PRIMARY KEY);
        CREATE TABLE members (team text REFERENCES teams, login text REFERENCES people);
        CREATE TABLE folders (name text PRIMARY KEY, parent text REFERENCES folders);
        INSERT INTO people VALUES ('admin');
        INSERT INTO teams VALUES ('x'), ('y');
        INSERT INTO folders VALUES ('top');
        SELECT rights.follow_users('people', 'login'), rights.follow_groups('teams', 'name'),
               rights.follow_members('members', 'team', 'login'),
               rights.follow_pools('folders', 'name', parent => 'parent');
        SELECT rights.grant('system.root', 'system', 'user:admin')""")

    def work(name, teams):
        return begin(db, "admin", isolation), [
            f"INSERT INTO people VALUES ('{name}')",
            *(f"INSERT INTO members VALUES ('{team}', '{name}')" for team in teams),
            f"INSERT INTO folders VALUES ('{name}', 'top')",
        ]

    in_turns(work("ben", "xy"), work("cy", "yx"))
    assert db.one("SELECT count(*) FROM rights._link") == 4


def test_many_changes_do_not_fill_the_lock_table(realms, isolation):
    realms.db.run("SELECT rights.create('pool:p' || n) FROM generate_series(1, 300) n")
    session = begin(realms.db, "admin", isolation)
    session.run("""
        SELECT rights.set_acl('pool:p' || n, '[]'), rights.grant('read', 'pool:p' || n, 'user:bob'),
               rights.revoke('read', 'pool:p' || n, 'user:bob')
        FROM generate_series(1, 300) n""")
    assert session.one("SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid()") < 30
