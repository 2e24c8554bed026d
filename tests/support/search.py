"""A table `docs` with `search_indexes`, three users, and ways to see how it was searched."""

import pytest

from tests.support.harness import Database, Session
from tests.support.measure import plan_nodes

POOL = "g % 200"
"""The pool of the row with the number `g`."""
SEES = {"most": "pool >= 20", "some": "pool BETWEEN 20 AND 59", "few": "pool = 77"}
"""What each user may read and write: 90%, 20% and 0.5% of the rows."""


def protect_docs(db: Database) -> None:
    db.run("""
        CREATE INDEX ON docs (pool);
        SELECT rights.protect('docs', pool => 'pool', search_indexes => true);
        SELECT rights.create('pool:' || pool) FROM generate_series(0, 199) pool""")
    for user, pools in SEES.items():
        db.run(f"""
            SELECT rights.create('user:{user}');
            SELECT rights.grant('write, delete', 'pool:' || pool, 'user:{user}')
            FROM generate_series(0, 199) pool WHERE {pools}""")
    db.run("VACUUM ANALYZE docs")


def session_of(db: Database, user: str) -> Session:
    session = db.connect("app")
    session.run(f"SET pg_rights.username = '{user}'")
    return session


def indexes_searched(session: Session, query: str) -> set[str]:
    """Runs a query, and names the indexes that it gave a condition or an order."""
    nodes = plan_nodes(session, query)
    return {it["Index Name"] for it in nodes if "Index Cond" in it or "Order By" in it}


def rows_read(session: Session, query: str) -> float:
    """Runs a query, and counts the rows of `docs` that PostgreSQL's own scans have looked at."""
    counts = ("Actual Rows", "Rows Removed by Filter", "Rows Removed by Index Recheck")
    return sum(
        node.get(count, 0) * node["Actual Loops"]
        for node in plan_nodes(session, query)
        if node.get("Relation Name", "").startswith("docs") and node["Node Type"] != "Custom Scan"
        for count in counts
    )


def install_pgvector(db: Database) -> None:
    if not db.one("SELECT count(*) FROM pg_available_extensions WHERE name = 'vector'"):
        pytest.skip("the stage has no pgvector; run scripts/setup pgvector, and stage again")
    db.run("CREATE EXTENSION vector")
