"""Random changes that are aimed at one rule each, since a change by chance seldom turns on it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from random import Random

from tests.support.reference import calls, catalog, cells, everyday_calls, extras, restrictions
from tests.support.reference.compound_writes import InsertBoth, Upsert, insert_of, update_of
from tests.support.reference.dice import Dice
from tests.support.reference.evaluator import Evaluator
from tests.support.reference.followed_changes import is_left_to_a_table
from tests.support.reference.random_changes import (
    free_key,
    new_row,
    old_row,
    one_of,
    random_change,
    random_update,
)
from tests.support.reference.tables import Row
from tests.support.reference.verdict import SUPERUSER, Change, Verdict
from tests.support.reference.world import Entry, Requirement, World, kind_of
from tests.support.reference.writes import Delete, Update

Maker = Callable[[Dice], Change]
TRIES = 25


def mostly_everyday(random: Random, world: World) -> Change:
    """Three times in four a change that is aimed at one of the rules, and else any change."""
    if random.random() < 0.25:
        return random_change(random, world)
    return one_of(random, world, dict.fromkeys(AIMED_AT.values(), 1))


def in_turn(*rules: str) -> Callable[[Random, World], Change]:
    """For each of these rules in turn, makes a change that a superuser may make."""
    turns = cycle(rules)

    def make(random: Random, world: World) -> Change:
        before = Evaluator(world)
        while True:
            for maker in [AIMED_AT[next(turns)]] * TRIES:
                with suppress(IndexError):
                    change = maker(Dice(random, world))
                    if not Verdict(before, SUPERUSER, change, "keep").certain:
                        return change

    return make


def telling_change(random: Random, rules: Evaluator, rule: str, allows: bool) -> Change | None:
    """Tries a few changes for one that the rule allows to some user, or else refuses."""
    dice = Dice(random, rules.world)
    for _ in range(TRIES):
        with suppress(IndexError):
            change = AIMED_AT[rule](dice)
            if is_left_to_a_table(rules.world, change):
                continue
            for user in rules.users:
                verdict = Verdict(rules, user, change, "keep")
                if (rule, allows) in verdict.exercised(is_done=not verdict.certain):
                    return change
    return None


def _update_that(dice: Dice, fits: Callable[[Row, Row], object]) -> Change:
    """An update whose old and new row fit."""
    for _ in range(200):
        update = random_update(dice)
        if not isinstance(update, Update) or update.column == "note":
            continue
        if fits(update.row, replace(update.row, **{update.column: update.value})):
            return update
    raise IndexError


def _write_a_bound_row(dice: Dice) -> Change:
    row = dice.world.rows[dice.pick(dice.world.named(_requirement(dice).table))]
    return Delete(row) if dice.chance(0.3) else update_of(dice.world, row, "note", "changed")


def _requirement(dice: Dice) -> Requirement:
    return dice.pick(sorted(dice.world.requirements))


def _plain(dice: Dice, row: Row) -> Row:
    """Mostly leaves it to the insert to say whose the row is."""
    return replace(row, owner=None, owner_group=None, author=None) if dice.chance(0.8) else row


def _insert_a_bound_row(dice: Dice) -> Change:
    bound = {each.table for each in dice.world.requirements if each.right in ("read", "create")}
    return insert_of(dice.world, _plain(dice, new_row(dice, sorted(bound))))


def _leave_a_filter(dice: Dice) -> Change:
    return _update_that(dice, lambda a, b: restrictions.filters_left(dice.world, a, b))


def _add_a_guarded_tag(dice: Dice) -> Change:
    world = dice.world

    def adds_one(old: Row, new: Row) -> object:
        return restrictions.guarded(world, world.tags_of(new) - world.tags_of(old))

    return _update_that(dice, adds_one)


def _insert_with_a_guarded_tag(dice: Dice) -> Change:
    world = dice.world
    tables = [name for name, table in world.tables.items() if world.tags_for(table)]
    rows = [_plain(dice, new_row(dice, tables)) for _ in range(10)]
    return insert_of(
        world, dice.pick([r for r in rows if restrictions.guarded(world, world.tags_of(r))])
    )


def _hide_a_row(dice: Dice) -> Change:
    """An update after which some user who could write the row cannot read it."""
    rules = Evaluator(dice.world)

    def hides(old: Row, new: Row) -> bool:
        it, after = old.reference, Evaluator(dice.world.with_row(new))
        writers = (user for user in rules.users if rules.has(user, "write", it))
        return it == new.reference and not all(after.has(user, "read", it) for user in writers)

    return _update_that(dice, hides)


def _upsert_of(dice: Dice, row: Row, met: Row) -> Change:
    table = dice.world.tables[row.table]
    column = dice.pick(["note", *(each for each in table.columns if each != "key")])
    value = "changed" if column == "note" else dice.value(table, column)
    return Upsert(row, update_of(dice.world, met, column, value) if dice.chance(0.85) else None)


def _upsert_a_new_row(dice: Dice) -> Change:
    row = _plain(dice, new_row(dice, sorted(dice.world.tables)))
    return _upsert_of(dice, row, row)


def _upsert_an_old_row(dice: Dice) -> Change:
    met = old_row(dice)
    row = met if dice.chance(0.5) else dice.row(dice.world.tables[met.table], met.key)
    return _upsert_of(dice, row, met)


def _insert_both(dice: Dice) -> Change:
    world = dice.world
    table = dice.pick([each for each in world.tables.values() if each.kind_in("parent")])
    parent = _plain(dice, new_row(dice, [table.kind_in("parent") or ""]))
    child = replace(_plain(dice, new_row(dice, [table.name])), parent=parent.key)
    is_circular = child.reference in (parent.reference, world.parent_named_by(parent))
    if is_circular or not cells.can_hold(table, "parent", parent.key):
        raise IndexError
    return InsertBoth(parent, child)


def _require(dice: Dice) -> Change:
    table = dice.pick(list(dice.world.tables.values()))
    return everyday_calls.Require(*extras.random_requirement(dice, table))


def _unrequire(dice: Dice) -> Change:
    return everyday_calls.Unrequire(_requirement(dice))


def _grant_needs(dice: Dice) -> Change:
    world, (table, _, needs) = dice.world, _requirement(dice)
    row = dice.pick(world.named(world.top_table(world.tables[table]).name))
    realm = catalog.realm_of(world, row)
    if realm is None or needs not in catalog.REALMS[realm]:
        raise IndexError
    rights = {needs: dice.parameters(realm, needs, row)}
    return calls.Grant(Entry(row, dice.pick(world.named("user")), rights))


def _leave(dice: Dice) -> Change:
    world = dice.world
    shared = {each.target for each in world.entries if kind_of(each.who) == "user"}
    collections = world.named("collection")
    return everyday_calls.Leave(dice.pick(sorted(shared & {*world.rows, *collections})))


def _leave_a_group(dice: Dice) -> Change:
    return everyday_calls.Leave(dice.pick(dice.world.named("group")))


def _unlink_a_row(dice: Dice) -> Change:
    links = [each for each in sorted(dice.world.links) if kind_of(each[0]) == "collection"]
    return calls.Unlink(*dice.pick(links))


def _links_to_make(world: World, containers: list[str], members: list[str]) -> list[calls.Link]:
    pairs = ((container, member) for container in containers for member in members)
    return [calls.Link(*pair) for pair in pairs if pair not in world.links]


def _contribute(dice: Dice) -> Change:
    world = dice.world
    albums = [each for each in world.named("collection") if world.setting(each, "contributed")]
    return dice.pick(_links_to_make(world, albums, world.rows_in("realms")))


def _change_an_owned_group(dice: Dice) -> Change:
    world = dice.world
    owned = [each for each in world.named("group") if world.nodes[each].owner]
    unlinks = [calls.Unlink(*each) for each in sorted(world.links) if each[0] in owned]
    links = _links_to_make(world, owned, world.named("user"))
    return dice.pick(links) if dice.chance(0.5) else dice.pick(unlinks)


def _configure(*names: str) -> Maker:
    def make(dice: Dice) -> Change:
        target, setting = extras.random_setting(dice, dice.pick(names))
        is_set = setting.keys() <= dice.world.settings.get(target, {}).keys()
        removes = is_set and dice.chance(0.3)
        return calls.Configure(target, dict.fromkeys(setting) if removes else setting)

    return make


def _reassign(dice: Dice) -> Change:
    owner = dice.pick(named := dice.world.named(dice.pick(["user", "user", "user", "group"])))
    return everyday_calls.Reassign(owner, dice.pick([each for each in named if each != owner]))


def _rename(dice: Dice) -> Change:
    kind = dice.pick(["user", "group", "pool", "collection"])
    target = dice.pick(dice.world.named(kind))
    others = [key for key in dice.made(kind) if f"{kind}:{key}" != target]
    key = dice.pick(others) if dice.chance(0.15) else free_key(dice, kind)
    return everyday_calls.Rename(target, key)


AIMED_AT: dict[str, Maker] = {
    "require": _require,
    "unrequire": _unrequire,
    "requirement": _write_a_bound_row,
    "requirement on insert": _insert_a_bound_row,
    "granting needs": _grant_needs,
    "leaving a filter": _leave_a_filter,
    "to_add": _add_a_guarded_tag,
    "to_add on insert": _insert_with_a_guarded_tag,
    "hiding": _hide_a_row,
    "upsert that inserts": _upsert_a_new_row,
    "upsert that updates": _upsert_an_old_row,
    "parent and child": _insert_both,
    "leave": _leave,
    "may_leave": _leave_a_group,
    "unlink by acl": _unlink_a_row,
    "contributed": _contribute,
    "setting contributed": _configure("contributed"),
    "other settings": _configure("to_add", "may_leave", "group_owner_rights", "to_see_acl"),
    "group_owner_rights": _change_an_owned_group,
    "reassign": _reassign,
    "rename": _rename,
}
"""For each name that a verdict gives a rule, what makes changes that may turn on it."""
