"""A small database with a partitioned table of parents, and connections whose cache is filled."""

from tests.support.harness import Database, Session

# Ann reads file 1 through its folder, which is in a partition, and file 2 through a group.
SETUP = """
    CREATE TABLE folders (id int PRIMARY KEY, up int) PARTITION BY RANGE (id);
    CREATE TABLE top PARTITION OF folders FOR VALUES FROM (0) TO (10);
    CREATE TABLE middle PARTITION OF folders FOR VALUES FROM (10) TO (20);
    CREATE TABLE spare (LIKE folders);
    CREATE TABLE files (id int PRIMARY KEY, folder int);
    CREATE INDEX ON folders (up);
    CREATE INDEX ON files (folder);
    INSERT INTO folders VALUES (1, NULL), (11, 1);
    INSERT INTO spare VALUES (21, 1);
    INSERT INTO files VALUES (1, 11), (2, NULL), (3, 21);
    SELECT rights.protect('folders', parent => 'up');
    SELECT rights.protect('files', parent => 'folder', parent_table => 'folders');
    SELECT rights.create('user:ann'), rights.create('group:staff');
    SELECT rights.link('group:staff', 'user:ann');
    SELECT rights.grant('read', 'folders:1', 'user:ann');
    SELECT rights.grant('read', 'files:2', 'group:staff')"""


def seen(session: Session) -> list[int]:
    """The ids of the visible files. A scan and single has_right calls must agree on them."""
    found = session.col("SELECT id FROM files ORDER BY id")
    asked = "SELECT n FROM generate_series(1, 3) n WHERE has_right('read', 'files:' || n)"
    assert session.col(asked) == found
    return found


def warm(db: Database, strategy: str = "sets") -> Session:
    """Ann's connection with a filled cache. It neither reads nor locks the rights tables."""
    session = db.connect("app")
    session.run(f"SET pg_rights.username = ann; SET pg_rights.strategy = {strategy}")
    assert seen(session) == seen(session) == [1, 2]
    return session


def old_snapshot(db: Database) -> Session:
    session = warm(db)
    session.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    return session
