"""Asking what a user may do in every way that there is, and checking that the answers agree."""

from typing import Any

from tests.support.harness import Session
from tests.support.reference.agreement import MODES, mode


def seen(db: Any, user: str | None, table: str, column: str = "id") -> list[Any]:
    """A column of the rows that the user sees. All strategies must agree, and so must a count."""
    found: list[list[Any]] = []
    for name in ("auto", *MODES):
        with mode(db, name), db.as_user(user) as s:
            found.append(s.col(f"SELECT {column} FROM {table} ORDER BY 1"))
            assert s.one(f"SELECT count(*) FROM {table}") == len(found[0]), name
        assert found[-1] == found[0], name
    return found[0]


def held(db: Session, user: str, target: str) -> str:
    """The user's rights in alphabetical order, with a star for the grantable flag.

    `effective`, `has_right`, `explain` and `who_can` must agree on them.
    """
    effective = db.one("SELECT rights.effective(%s, %s::text)", [user, target])
    others = """
        SELECT has_right(%(user)s, %(right)s, %(target)s::text),
               EXISTS (SELECT FROM rights.explain(%(user)s, %(right)s, %(target)s::text)
                       WHERE granted),
               %(user)s IN (SELECT rights.who_can(%(right)s, %(target)s::text))"""
    for right in {"read", "write", "delete", "acl", "change_owner", *effective}:
        answers = db.one(others, {"user": user, "right": right, "target": target})
        assert set(answers) == {right in effective}, right
    return " ".join(name + "*" * ("_grantable" in effective[name]) for name in sorted(effective))


def run_as(db: Session, user: str | None, statement: str) -> int:
    with db.as_user(user) as s:
        return s.run(statement)
