"""Work whose cost must not depend on how much of it came before, or on what else is stored."""

from contextlib import ExitStack
from functools import partial

from benches.case import OURS, Figures
from benches.cases.scale import TENTH
from benches.lab import APP, Lab
from benches.timing import race, timed
from benches.work import Work, each
from tests.support.harness import Database


def _made(kind: str) -> str:
    return f"SELECT count(rights.create('{kind}:' || i)) FROM generate_series(1, $n) i"


def _granted(options: str = "") -> str:
    """A pool with an entry for each of many users."""
    return f"""
        SELECT rights.create('pool:maps'); {_made("user")};
        SELECT count(rights.grant('read', 'pool:maps', 'user:' || i {options}))
        FROM generate_series(1, $n) i"""


DROPS = {
    "drop/pools": Work(
        500,
        f"""SELECT rights.create('user:keeper'), rights.create('pool:inbox'); {_made("pool")};
            SELECT rights.create('collection:' || i, owner => 'user:keeper'),
                   rights.configure('collection:' || i,
                                    '{{"create_object": {{"pool_id": "inbox"}}}}')
            FROM generate_series(1, $n) i; ANALYZE""",
        each("PERFORM rights.drop('pool:' || i)"),
        "count(*) = 1 FROM rights.pools",
    ),
    "drop/tags": Work(
        500,
        f"""SELECT rights.create('tag:kept'); {_made("tag")};
            {_granted(''', tagfilter => '{"not": ["kept"]}' ''')}; ANALYZE""",
        each("PERFORM rights.drop('tag:' || i)"),
        "count(*) = 1 FROM rights.tags",
    ),
    "drop/presets": Work(
        300,
        f"""SELECT rights.define_preset('p' || i, '{{"rights": {{"read": {{}}}}}}')
            FROM generate_series(1, $n) i; {_granted()}; ANALYZE""",
        each("PERFORM rights.drop_preset('p' || i)"),
        "count(*) = 0 FROM rights.presets",
    ),
}

DOCS = """
    CREATE TABLE docs (id int PRIMARY KEY, parent int);
    CREATE INDEX ON docs (parent);
    SELECT rights.protect('docs', model => 'levels', parent => 'parent')"""
COMMITS = each("INSERT INTO docs VALUES (i); COMMIT")
ALL_DOCS = "count(*) = $n FROM docs"
TRANSACTIONS = {
    "commits": Work(2000, DOCS, COMMITS, ALL_DOCS),
    "commits/old-snapshot": Work(
        2000, DOCS, COMMITS, ALL_DOCS, beside="BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT"
    ),
    "commits/serializable": Work(
        2000, f"{DOCS}; SET default_transaction_isolation = serializable", COMMITS, ALL_DOCS
    ),
    "commits/grants": Work(
        600,
        f"SELECT rights.create('pool:maps'); {_made('user')}",
        each("PERFORM rights.grant('read', 'pool:maps', 'user:' || i); COMMIT"),
        "count(*) = $n FROM rights.entries",
    ),
    "caught-errors": Work(
        2000,
        DOCS,
        each("BEGIN INSERT INTO docs VALUES (i / 2); EXCEPTION WHEN unique_violation THEN END"),
        "count(*) = $n / 2 + 1 FROM docs",
    ),
}


def _load(visibility: str = "", user: bool = False, order: str = "ASC") -> Work:
    """One INSERT of a tree with ten children to a row, and no index on the parent column.

    `visibility` is SQL for that of row `i`. In the end all rows have that of the first. A user has
    no right yet on a row of the same statement, so a user's rows all go under one that is there.
    """
    bound = ", visibility => 'visibility', public_columns => '{}'" if visibility else ""
    naming = f"SET LOCAL ROLE {APP}; SELECT rights.act_as('mari');" if user else ""
    parent = "0" if user else "nullif((i + 8) / 10, 0)"
    top = f"INSERT INTO docs VALUES (0, NULL, {visibility or 'NULL'})" if user else ""
    return Work(
        1500,
        f"""CREATE TABLE docs (id int PRIMARY KEY, parent int, visibility text);
            SELECT rights.protect('docs', model => 'levels', parent => 'parent' {bound});
            SELECT rights.create('user:mari');
            SELECT rights.grant('create', 'objecttype:docs', 'user:mari');
            {naming} {top}""",
        f"""{naming}
            INSERT INTO docs SELECT i, {parent}, {visibility or "NULL"}
            FROM generate_series(1, $n) i ORDER BY i {order}""",
        "count(nullif(id, 0)) = $n AND count(DISTINCT visibility) <= 1 FROM docs",
    )


PUBLIC, PRIVATE_TOP = "'public'", "CASE i WHEN 1 THEN 'private' ELSE 'public' END"
LOADS = {
    "levels/user": _load(user=True),
    "levels/user/visibility": _load(PUBLIC, user=True),
    "levels/superuser": _load(),
    "levels/superuser/visibility": _load(PUBLIC),
    "levels/reverse": _load(order="DESC"),
    "levels/reverse/visibility": _load(PUBLIC, order="DESC"),
    "levels/restricted": _load(PRIVATE_TOP),
    "levels/reverse/restricted": _load(PRIVATE_TOP, order="DESC"),
}

PROTECT = each("""
    EXECUTE format('CREATE TABLE t%s (id int PRIMARY KEY)', i);
    PERFORM rights.protect(('t' || i)::regclass); COMMIT""")

WORK = {
    **DROPS,
    "history": Work(
        1000,
        f"""{_granted()};
            SELECT rights.grant('bag_acl', 'pool:maps', 'user:1'); ANALYZE""",
        f"""SET LOCAL ROLE {APP}; SELECT rights.act_as('1');
            CREATE TEMP TABLE newest AS SELECT id FROM rights.history ORDER BY id DESC LIMIT 1;
            CREATE TEMP TABLE shown AS SELECT count(*) FROM rights.history""",
        "count > $n AND id = (SELECT max(id) FROM rights.history) FROM newest, shown",
    ),
    **TRANSACTIONS,
    "protect": Work(50, "SELECT", PROTECT, "count(*) = $n FROM rights.tables"),
    **LOADS,
}


def unrelated_ddl(lab: Lab) -> Figures:
    """Makes, alters and drops a table 20 times, beside 500 protected tables or 50."""
    churn = each(
        "CREATE TEMP TABLE scratch (a int); ALTER TABLE scratch ADD b int; DROP TABLE scratch",
        "1..20",
    )

    def seconds(db: Database) -> float:
        return timed(db, churn).seconds

    with ExitStack() as stack:
        contenders = {}
        for name, tables in ((OURS, 500), (TENTH, 50)):
            db = Database.create(lab.cluster)
            stack.callback(db.drop)
            db.run(PROTECT.replace("$n", str(tables)))
            contenders[name] = partial(seconds, db)
        return Figures(race(contenders, 7, lab.seconds), TENTH)
