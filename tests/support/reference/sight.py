"""Who is told about the rights of others on a row."""

from tests.support.reference.evaluator import Evaluator, User
from tests.support.reference.world import World

_USER_COLUMNS = ("owner", "author", "assignee", "watchers")


def _pointed_to(world: World, target: str) -> list[str]:
    row = world.rows[target]
    named = (world.pointed_to(row, column) for column in world.tables[row.table].pointers)
    return [each for each in named if each in world.rows]


def administers(rules: Evaluator, user: User, row: str) -> bool:
    if rules.world.model_of(row) != "child":
        return rules.has(user, "acl", row)
    above = _pointed_to(rules.world, row)
    return rules.has(user, "read", row) and all(administers(rules, user, each) for each in above)


def sees_acl(rules: Evaluator, user: User, row: str) -> bool:
    if administers(rules, user, row):
        return True
    right = rules.world.setting("system", "to_see_acl")
    return (
        bool(user and right)
        and all(rules.has(user, each, row) for each in ("read", right))
        and all(sees_acl(rules, user, each) for each in _pointed_to(rules.world, row))
    )


def _named_by(world: World, target: str) -> set[str]:
    """The principals in the row's entries and columns, and in those of a child's parent."""
    row = world.rows[target]
    named = {f"user:{key}" for column in _USER_COLUMNS for key in row.keys_in(column)}
    named |= {entry.who for entry in world.entries if entry.target == target}
    parent = world.pointed_to(row, "parent") if world.model_of(target) == "child" else None
    return named | _named_by(world, parent) if parent in world.rows else named


def readers_told(rules: Evaluator, user: User, row: str) -> list[str]:
    """What `who_can('read', row)` lists to a user who may call it."""
    readers = [each for each in rules.world.named("user") if rules.has(each, "read", row)]
    if administers(rules, user, row):
        return readers
    named = _named_by(rules.world, row)
    return [each for each in readers if each in named or rules.has(user, "read", each)]
