"""Tables, sample files and helpers for the tests of rights.import and rights.export."""

import json
from pathlib import Path
from typing import Any

from tests.support.harness import Session

SAMPLES = Path(__file__).parent / "samples"

PHOTOS = """
    CREATE TABLE photos (id bigint PRIMARY KEY, pool text, owner text, tags text[]);
    INSERT INTO photos VALUES
        (1, 'press', NULL, '{}'), (2, 'press', NULL, '{4}'),
        (3, 'legal', NULL, '{}'), (4, 'legal', NULL, '{}')"""
PROTECT_PHOTOS = "SELECT rights.protect('photos', pool => 'pool', owner => 'owner', tags => 'tags')"
OBJECTS = """
    CREATE TABLE objects (id int PRIMARY KEY, type_id int);
    INSERT INTO objects VALUES (1, 10), (2, 11);
    SELECT rights.protect('objects', model => 'gated', type => 'type_id')"""
NOTES = """
    CREATE TABLE notes (id int PRIMARY KEY, parent int);
    INSERT INTO notes VALUES (1, NULL), (2, 1), (3, NULL);
    SELECT rights.protect('notes', model => 'levels', parent => 'parent')"""


def sample(name: str) -> str:
    return (SAMPLES / f"{name}.json").read_text(encoding="utf-8")


def document(**sections: Any) -> str:
    return json.dumps({"format": "pg_rights", "version": 1, **sections})


def nodes(*references: str) -> list[dict[str, Any]]:
    return [{"reference": reference} for reference in references]


def entry(target: str, who: str, *rights: str, **more: Any) -> dict[str, Any]:
    return {"target": target, "who": who, "rights": {name: {} for name in rights}, **more}


def link(container: str, member: str) -> dict[str, str]:
    return {"container": container, "member": member}


def load(
    session: Session,
    content: str | bytes,
    format: str = "pg_rights",
    dry_run: bool = False,
    prune: bool = False,
) -> list[Any]:
    """Imports, and returns the rows `(action, target, detail)`."""
    cast = "bytea" if isinstance(content, bytes) else "text"
    query = f"SELECT * FROM rights.import(%s::{cast}, %s, %s, %s)"
    return session.rows(query, [content, format, dry_run, prune])


def changes(rows: list[Any]) -> list[str]:
    return [f"{action} {target}" for action, target, _ in rows if action not in ("skip", "note")]


def skipped(rows: list[Any]) -> list[str]:
    return [f"{target}: {detail}" for action, target, detail in rows if action == "skip"]


def noted(rows: list[Any]) -> list[str]:
    return [target for action, target, _ in rows if action == "note"]


def export(session: Session) -> str:
    return str(session.one("SELECT rights.export()"))


def holders(session: Session, right: str, target: str) -> list[str]:
    return sorted(session.col("SELECT rights.who_can(%s, %s)", [right, target]))
