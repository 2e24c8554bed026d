"""Logical replication of the rights to subscribers that each hold some of the rows."""

import pytest

from tests.support import full_database, shares
from tests.support.any_model import MODELS_WITH_ROW_ACLS, A, B, C, World, world_fixture
from tests.support.harness import Cluster, Database, refused
from tests.support.harness.cluster import wait_until

world = world_fixture()
row_world = world_fixture(MODELS_WITH_ROW_ACLS)

PUBLISH = """
    CREATE PUBLICATION rights
    FOR TABLE rights._node, rights._link, rights._entry, rights._definition"""


@pytest.fixture(scope="module")
def cluster(stage):
    with Cluster(stage, {"wal_level": "logical", "autovacuum": "off"}) as publisher:
        yield publisher


@pytest.fixture(scope="module")
def elsewhere(stage):
    with Cluster(stage, {"wal_retrieve_retry_interval": "10ms"}) as subscriber:
        yield subscriber


class Subscriber:
    """A database in the other cluster, which follows `publisher` once it has subscribed."""

    def __init__(self, publisher, cluster):
        self.publisher = publisher
        self.db = Database.create(cluster)

    def subscribe(self, publications):
        dsn = self.publisher.dsn().replace("'", "''")
        self.db.run(f"""
            CREATE SUBSCRIPTION {self.db.name} CONNECTION '{dsn}'
            PUBLICATION {publications}, beat""")
        self.catch_up()

    def catch_up(self):
        beat = self.publisher.one("INSERT INTO beats DEFAULT VALUES RETURNING id")
        copying = "SELECT FROM pg_subscription_rel WHERE srsubstate NOT IN ('r', 's')"
        arrived = f"SELECT NOT EXISTS ({copying}) AND EXISTS (SELECT FROM beats WHERE id = {beat})"
        wait_until(lambda: self.db.one(arrived), "the subscriber to catch up")


@pytest.fixture
def make_subscriber(db, elsewhere):
    beats = "CREATE TABLE beats (id serial PRIMARY KEY)"
    db.run(f"{beats}; CREATE PUBLICATION beat FOR TABLE beats; {PUBLISH}")
    made = []

    def make():
        made.append(Subscriber(db, elsewhere))
        made[-1].db.run(beats)
        return made[-1]

    yield make
    for subscriber in made:
        subscriber.db.run(f"DROP SUBSCRIPTION IF EXISTS {subscriber.db.name}")
        subscriber.db.drop()
    elsewhere.assert_no_crash()


@pytest.fixture
def share(make_subscriber):
    """Makes a subscriber with a world's rights, and its rows that meet a condition."""

    def make(world, condition):
        subscriber = make_subscriber()
        World.empty(subscriber.db, world.model)
        # Fill the subscriber's cache before any rights arrive.
        with subscriber.db.as_user(None) as s:
            assert not s.one("SELECT has_right('read', 'items:1')")
        name = f"rows_for_{subscriber.db.name}"
        shelves = ", shelves" if world.model == "levels" else ""
        world.db.run(f"CREATE PUBLICATION {name} FOR TABLE items WHERE ({condition}){shelves}")
        subscriber.subscribe(f"rights, {name}")
        return subscriber

    return make


def test_two_subscribers_with_a_share_each(world, share):
    odd, even = share(world, "id % 2 = 1"), share(world, "id % 2 = 0")

    def seen(user):
        odd.catch_up()
        even.catch_up()
        return world.seen(user, odd.db), world.seen(user, even.db)

    assert seen("alice") == ([1, 3], [2])
    world.grant("alice", "c")
    assert seen("alice") == ([1, 3, 7, 9], [2, 8])
    world.revoke("alice", "a")
    assert seen("alice") == ([7, 9], [8])
    world.change("rights.link('group:bob', 'user:alice')")
    world.db.run("UPDATE items SET shelf = 'a' WHERE id = 4")
    assert seen("alice") == ([5, 7, 9], [6, 8])
    world.change("rights.drop('group:alice')")
    assert seen("alice") == ([5], [6])


def test_requirements_arrive_and_go(world, share):
    world.db.run("""SELECT rights.define_right('{"name": "app.verified"}', realms => '{system}')""")
    world.change("rights.require('items', 'read', 'app.verified')")
    subscriber = share(world, "true")

    def seen():
        subscriber.catch_up()
        return world.seen("alice", subscriber.db), world.seen("bob", subscriber.db)

    assert seen() == ([], [])
    world.change("rights.grant('app.verified', 'system', 'group:alice')")
    assert seen() == (A, [])
    with refused("55000"):
        subscriber.db.run("SELECT rights.unrequire('items', 'read', 'app.verified')")
    world.change("rights.unrequire('items', 'read', 'app.verified')")
    assert seen() == (A, B)
    world.change("rights.require('items', 'read', 'app.verified')")
    assert seen() == (A, [])


def test_a_subscriber_refuses_changes_and_checks_its_own_rows(world, share):
    world.change(world.granting("carol", "c", everything=True))
    subscriber = share(world, "id < 0")
    with refused("55000"):
        world.grant("carol", "a", subscriber.db)
    with refused("42501"), subscriber.db.as_user("alice") as s:
        s.run("INSERT INTO items VALUES (10, 'a')")
    subscriber.db.run("INSERT INTO items VALUES (10, 'c'), (11, 'a')")
    with subscriber.db.as_user("carol") as s:
        assert s.run("UPDATE items SET title = 'mine'") == 1
    assert world.seen("alice", subscriber.db) == [11]


def test_a_row_that_leaves_a_share_and_returns_has_its_entries(row_world, share):
    world = row_world
    world.db.run("ALTER TABLE items REPLICA IDENTITY FULL")
    world.change(world.granting_row("carol", 7))
    subscriber = share(world, "shelf = 'c'")
    for shelf, expected in [("c", [7]), ("b", []), ("c", [7])]:
        world.db.run("UPDATE items SET shelf = %s WHERE id = 7", [shelf])
        subscriber.catch_up()
        assert world.seen("carol", subscriber.db) == expected

    world.db.run("DELETE FROM items WHERE id = 7; INSERT INTO items VALUES (7, 'c')")
    subscriber.catch_up()
    assert world.seen("carol", subscriber.db) == []


def test_a_subscribers_own_delete_leaves_the_publishers_entries(row_world, share):
    row_world.change(row_world.granting_row("carol", 7))
    subscriber = share(row_world, "true")
    subscriber.db.run("DELETE FROM items WHERE id = 7; TRUNCATE items")
    subscriber.db.run("INSERT INTO items VALUES (7, 'c')")
    assert row_world.seen("carol", subscriber.db) == [7]


def test_every_kind_of_change_arrives(db, make_subscriber):
    subscriber = make_subscriber()
    subscriber.db.psql(full_database.TABLES + full_database.RENAMES)
    full_database.furnish(db)
    db.run("CREATE PUBLICATION rows FOR TABLE pictures, things, depot.assets, events, drafts")
    subscriber.subscribe("rights, rows")
    # A subscriber follows no table, so its export lacks that section.
    before = full_database.answers(subscriber.db)
    assert full_database.answers(db, like=before) == before
    for change in (
        "set_private('pool:legal', false)",
        "move('pool:legal', 'pool:press')",
        """define_preset('reader', '{"rights": {"write": {}}, "tagfilter": {"all": ["open"]}}')""",
        """configure('objecttype:server', '{"activated": false}')""",
        "unlink('entities:book', 'entities:loose')",
    ):
        db.run(f"SELECT rights.{change}")
        subscriber.catch_up()
        after = full_database.answers(db, like=before)
        assert full_database.answers(subscriber.db) == after != before, change
        before = after


def test_changes_made_in_the_replica_role_count(world):
    reader, writer = world.connect(), world.db.connect()
    writer.run("SET session_replication_role = replica")
    assert world.seen("alice", reader) == A
    world.grant("alice", "c", writer)
    assert world.seen("alice", reader) == A + C
    writer.run("UPDATE items SET shelf = 'b' WHERE id = 1")
    assert world.seen("alice", reader) == [2, 3, *C]


@pytest.mark.parametrize("role", ["replica", "origin"])
def test_a_tool_that_writes_the_published_tables_is_followed(world, role):
    reader, tool = world.connect(), world.db.connect()
    tool.run(f"SET session_replication_role = {role}")
    for statement, expected in [
        ("SELECT", A),
        ("INSERT INTO rights._link VALUES ('group:bob', 'user:alice')", A + B),
        ("DELETE FROM rights._entry WHERE who = 'group:alice'", B),
        ("UPDATE rights._entry SET active = false WHERE who = 'group:bob'", []),
        ("UPDATE rights._entry SET active = true", B),
        ("TRUNCATE rights._link", []),
    ]:
        tool.run(statement)
        assert world.seen("alice", reader) == expected, statement


def test_followed_entries_stay_their_tables_on_a_subscriber_that_takes_over(db, make_subscriber):
    shares.build(db)
    shares.share(db, 1, "bob")
    shares.share(db, 2, "bob")
    db.run("DELETE FROM docs WHERE id = 1; INSERT INTO docs VALUES (1, 'cy')")
    db.run("CREATE PUBLICATION tables FOR TABLE people, docs, shares")
    subscriber = make_subscriber()
    copy = subscriber.db
    copy.run(shares.SCHEMA.format(doc="", who=""))
    copy.run("TRUNCATE people, docs; SELECT rights.protect('docs', owner => 'owner')")
    subscriber.subscribe("rights, tables")
    assert shares.entries(copy) == [("docs:2", "user:bob", "public.shares")]
    copy.run(f"DROP SUBSCRIPTION {copy.name}")
    shares.follow(copy)
    assert shares.docs_of(copy, "bob") == [2]
    copy.run("DELETE FROM shares")
    assert shares.docs_of(copy, "bob") == []
