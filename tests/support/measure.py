"""Helpers to see how a query ran: its plan, pages, parallel workers and memory."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tests.support.harness import Session


def force_workers(session: Session) -> None:
    """Makes parallel workers, instead of the leader, run every scan that they can."""
    old = session.conn.info.server_version < 160000
    session.run(f"""
        SET {"force_parallel_mode" if old else "debug_parallel_query"} = on;
        SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
        SET min_parallel_table_scan_size = 0; SET parallel_leader_participation = off""")


def plan_nodes(session: Session, query: str) -> list[dict[str, Any]]:
    """Runs a query, and returns those nodes of its plan that ran."""

    def walk(node: dict[str, Any]) -> Iterator[dict[str, Any]]:
        yield node
        for child in node.get("Plans", []):
            yield from walk(child)

    plan = session.one(f"EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) {query}")[0]["Plan"]
    return [node for node in walk(plan) if node["Actual Loops"]]


def pages_touched(session: Session, query: str) -> int:
    """Runs a query and counts the pages it touches, which unlike time is the same in each run."""
    top = plan_nodes(session, query)[0]
    return int(top["Shared Hit Blocks"] + top["Shared Read Blocks"])


def workers_launched(session: Session, query: str) -> int:
    return sum(node.get("Workers Launched", 0) for node in plan_nodes(session, query))


def memory_of(session: Session, field: str) -> int:
    """The backend's memory in bytes. `field` is `RssAnon` for now, or `VmHWM` for the peak."""
    status = Path(f"/proc/{session.conn.info.backend_pid}/status").read_text()
    return 1024 * int(status.partition(f"{field}:")[2].split()[0])
