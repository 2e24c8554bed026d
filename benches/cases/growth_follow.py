"""Writes to followed tables, in the orders that make steps wait."""

from benches.work import Work, each

# The plans for the work are made while all tables are known to be empty.
TABLES = """
    CREATE TABLE folders (id int PRIMARY KEY, parent int);
    CREATE TABLE people (id int PRIMARY KEY);
    CREATE TABLE teams (id int PRIMARY KEY, part_of int);
    CREATE TABLE seats (team int, person int);
    CREATE TABLE pages (id int PRIMARY KEY, path text);
    ANALYZE"""
FOLLOW = """
    SELECT rights.follow_pools('folders', 'id', parent => 'parent');
    SELECT rights.follow_users('people', 'id'), rights.follow_groups('teams', 'id');
    SELECT rights.follow_members('teams', 'part_of', 'id', member_kind => 'group');
    SELECT rights.follow_members('seats', 'team', 'person')"""
EMPTY = f"{TABLES}; {FOLLOW}"

NUMBERS = "FROM generate_series(1, $n) i"
BACKWARD = "REVERSE $n..1"
IN_TREE = "i, nullif(i / 10, 0)"
IN_CHAINS = "i, CASE WHEN i % 50 <> 1 THEN i - 1 END"
UNDER_ONE = "i, nullif(1, i)"

POOLS_MATCH = """
    ARRAY(SELECT (name, parent)::text FROM rights.pools ORDER BY 1)
  = ARRAY(SELECT (id, 'pool:' || coalesce(parent::text, '/'))::text FROM folders ORDER BY 1)"""
MEMBERS_MATCH = """
    ARRAY(SELECT (container, member)::text COLLATE "C" FROM rights.members ORDER BY 1)
  = ARRAY(SELECT ('group:' || team, 'user:' || person)::text COLLATE "C" FROM seats
          UNION SELECT ('group:' || part_of, 'group:' || id)::text FROM teams WHERE part_of > 0
          ORDER BY 1)"""


def _pools(size: int, work: str, rows: str = "", setup: str = "") -> Work:
    filled = f"INSERT INTO folders SELECT {rows} {NUMBERS}" if rows else ""
    return Work(size, f"{EMPTY}; {filled}; {setup}", work, POOLS_MATCH)


def _members(size: int, work: str, setup: str = "") -> Work:
    return Work(size, f"{EMPTY}; {setup}", work, MEMBERS_MATCH)


def _paths(size: int, work: str, done: str, rows: str = "") -> Work:
    follow = "SELECT rights.follow_pools('pages', 'id', path => 'path', separator => '/')"
    filled = f"INSERT INTO pages SELECT {rows} {NUMBERS}" if rows else ""
    return Work(size, f"{TABLES}; {follow}; {filled}", work, done)


def _all_under(parent: str) -> str:
    return f"$n = (SELECT count(*) FROM rights.pools WHERE parent = '{parent}' AND name ~ '^[1-9]')"


def _links(size: int, work: str, setup: str = "") -> Work:
    library = """
        CREATE TABLE photos (id int PRIMARY KEY, owner int);
        CREATE TABLE albums (id int PRIMARY KEY, owner int);
        CREATE TABLE album_photos (album int, photo int);
        ANALYZE;
        SELECT rights.protect('photos', owner => 'owner');
        SELECT rights.follow_collections('albums', 'id', 'owner');
        SELECT rights.follow_links('album_photos', 'album', 'photo', 'photos')"""
    done = """
        (SELECT count(*) FROM rights.links)
      = (SELECT count(*) FROM album_photos
         JOIN albums a ON a.id = album JOIN photos p ON p.id = photo)"""
    return Work(size, f"{EMPTY}; {library}; {setup}", work, done)


ONE_ALBUM = f"""
    INSERT INTO people VALUES (1); INSERT INTO albums VALUES (1, 1);
    SELECT rights.grant('read', 'collection:1', 'everyone');
    INSERT INTO photos SELECT i, 1 {NUMBERS}"""
SEATED = f"""
    INSERT INTO teams VALUES (1); INSERT INTO people SELECT i {NUMBERS};
    INSERT INTO seats SELECT 1, i {NUMBERS}"""
SHARED = f"""
    SELECT rights.create('user:keeper');
    SELECT rights.create('collection:' || i, owner => 'user:keeper'),
           rights.configure('collection:' || i, jsonb_build_object(
               'create_object', jsonb_build_object('pool_id', i))),
           rights.grant('link', 'collection:' || i, 'user:keeper',
                        params => jsonb_build_object('pool_ids', ARRAY[i]))
    {NUMBERS}"""

WORK = {
    "follow/children-first": _pools(600, each(f"INSERT INTO folders VALUES ({IN_TREE})", BACKWARD)),
    "follow/chains": _pools(200, each(f"INSERT INTO folders VALUES ({IN_CHAINS})", BACKWARD)),
    "follow/turn-over": _pools(
        150,
        each("""UPDATE folders SET parent = CASE WHEN i % 50 <> 0 AND i < $n THEN i + 1 END
                WHERE id = i"""),
        IN_CHAINS,
    ),
    "follow/parents-go-first": _pools(250, each("DELETE FROM folders WHERE id = i"), IN_TREE),
    "follow/truncate": _pools(800, "TRUNCATE folders", UNDER_ONE),
    "follow/pool-keys": _pools(
        60, "UPDATE folders SET id = -id, parent = -parent", IN_TREE, SHARED
    ),
    "follow/links": _links(300, each("INSERT INTO album_photos VALUES (1, i)"), ONE_ALBUM),
    "follow/links-go": _links(
        300,
        each("DELETE FROM photos WHERE id = i") + "; TRUNCATE album_photos",
        f"{ONE_ALBUM}; INSERT INTO album_photos SELECT 1, i {NUMBERS}",
    ),
    "follow/links-first": _links(
        150,
        each("""INSERT INTO album_photos VALUES (i, i); INSERT INTO albums VALUES (i, i);
                INSERT INTO photos VALUES (i, i); INSERT INTO people VALUES (i)""")
        + "; SET CONSTRAINTS ALL IMMEDIATE",
    ),
    "follow/paths": _paths(
        300,
        f"""{each("INSERT INTO pages VALUES (i, '/a/' || i)")};
            INSERT INTO pages VALUES (0, '/a')""",
        _all_under("pool:0"),
    ),
    "follow/paths-move": _paths(
        300,
        """INSERT INTO pages VALUES (0, '/a'), (-1, '/b');
           UPDATE pages SET path = '/b' || path WHERE id >= 0; DELETE FROM pages WHERE id = 0""",
        _all_under("pool:-1"),
        "i, '/a/' || i",
    ),
    "follow/members-first": _members(
        150,
        f"""{each("INSERT INTO seats VALUES (i, 1), (1, i)")};
            {each("INSERT INTO teams VALUES (i); INSERT INTO people VALUES (i)", BACKWARD)}""",
    ),
    "follow/groups-in-groups": _members(
        200, each(f"INSERT INTO teams VALUES ({IN_TREE})", BACKWARD)
    ),
    "follow/user-keys": _members(
        100, "UPDATE people SET id = -id; UPDATE seats SET person = -person", SEATED
    ),
    "follow/at-commit": _members(
        300,
        f"""INSERT INTO seats SELECT i, 1 {NUMBERS};
            SELECT rights.create('user:1'); SELECT rights.create('group:' || i) {NUMBERS}""",
    ),
    "follow/load": Work(
        200,
        f"""{TABLES}; {SEATED};
            INSERT INTO folders SELECT {IN_TREE} {NUMBERS} ORDER BY i DESC""",
        f"{FOLLOW}; {FOLLOW}",
        f"{POOLS_MATCH} AND {MEMBERS_MATCH}",
    ),
}
