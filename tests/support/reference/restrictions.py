"""What requirements, and the `to_add` of tags, ask of a write."""

from dataclasses import replace

from tests.support.reference import catalog
from tests.support.reference.evaluator import Evaluator, User
from tests.support.reference.parameters import passes
from tests.support.reference.tables import Row, Table
from tests.support.reference.verdict import Verdict
from tests.support.reference.world import Entry, World, closure


def guarded(world: World, tags: set[str]) -> dict[str, str]:
    """Those of the tags that have the setting `to_add`, each with its right."""
    rights = {tag: world.setting(f"tag:{tag}", "to_add") for tag in sorted(tags)}
    return {tag: right for tag, right in rights.items() if right}


def filters_left(world: World, old: Row, new: Row) -> set[str]:
    """The `needs` of the requirements whose filters the old row passes, and the new does not."""
    return {
        each.needs
        for each, tagfilter in world.requirements.items()
        if each.table == old.table
        if passes(world, tagfilter, old) and not passes(world, tagfilter, new)
    }


def _tables_below(world: World, table: Table) -> set[str]:
    """The tables whose rows an entry on a row of this one can reach."""
    tables = world.tables.values()
    first = [t.name for t in tables if t == table or t.model == table.model == "levels"]
    return closure(first, lambda at: (t.name for t in tables if t.kind_in("parent") == at))


def guards_held(rules: Evaluator, user: User, entry: Entry) -> list[bool]:
    """For each right that an entry on a row gives, and that a requirement or a `to_add` asks for
    there or below: whether the user holds it. They must, or `acl` would get round those."""
    world, row = rules.world, rules.world.rows.get(entry.target)
    if row is None:
        return []
    below = _tables_below(world, world.tables[row.table])
    given = catalog.all_implied(world.resolved(entry).rights)
    needed = {each.needs for each in world.requirements if each.table in below}
    tags = {tag for name in below for tag in world.tags_for(world.tables[name])}
    to_add = set(guarded(world, tags).values()) if world.model_of(entry.target) == "realms" else ()
    return [
        *(rules.holds_needs(user, right, row) for right in given & needed),
        *(rules.has(user, right, entry.target) for right in given if right in to_add),
    ]


def need_to_grant(verdict: Verdict, entry: Entry) -> None:
    if not verdict.manages():
        for is_held in guards_held(verdict.before, verdict.user, entry):
            verdict.need(is_held, rule="granting needs")


def holds_to_add(rules: Evaluator, user: User, right: str, row: Row) -> bool:
    return rules.has(user, right, "system" if right in catalog.SYSTEM else row.reference)


def need_for_new_row(verdict: Verdict, row: Row) -> None:
    """A new row must not authorise itself: by its user columns, its tags or its creator's entry."""
    if verdict.administrator:
        return
    world = verdict.before.world
    rules = Evaluator(world.with_row(row))
    if rules.needed("create", row):
        verdict.need(rules.meets(verdict.user, "create", row), rule="requirement on insert")
    if waiting := guarded(world, world.tags_of(row)):
        verdict.need(_may_add_all(world, verdict.user, row, waiting), rule="to_add on insert")


def _may_add_all(world: World, user: User, row: Row, rights: dict[str, str]) -> bool:
    """Each tag's right is held without that tag, and the tags can be added in some order."""

    def may_add(tag: str, without: set[str]) -> bool:
        bare = replace(row, assignee=None, watchers=None, without_tags=frozenset(without))
        return holds_to_add(Evaluator(world.with_row(bare)), user, rights[tag], bare)

    waiting = set(rights)
    while added := {tag for tag in waiting if may_add(tag, waiting)}:
        waiting -= added
    return not waiting and all(may_add(tag, {tag}) for tag in rights)


def need_for_other_tags(verdict: Verdict, old: Row, new: Row) -> None:
    if verdict.administrator:
        return
    rules, world = verdict.before, verdict.before.world
    for needs in filters_left(world, old, new):
        verdict.need(rules.holds_needs(verdict.user, needs, old), rule="leaving a filter")
    for right in guarded(world, world.tags_of(new) - world.tags_of(old)).values():
        verdict.need(holds_to_add(rules, verdict.user, right, old), rule="to_add")
