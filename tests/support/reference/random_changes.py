"""Random changes that are well formed for a world. Whether they are allowed is left to chance."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from random import Random

from tests.support.reference import calls, catalog, cells, writes
from tests.support.reference.child_writes import InsertChild, UpdateChild
from tests.support.reference.dice import Dice
from tests.support.reference.evaluator import Evaluator
from tests.support.reference.followed_changes import is_left_to_a_table, random_write
from tests.support.reference.followed_writes import Write
from tests.support.reference.tables import Row
from tests.support.reference.verdict import Change, Verdict
from tests.support.reference.world import Entry, World, kind_of


def random_change(random: Random, world: World) -> Change:
    return one_of(random, world, _MAKERS)


def one_of(random: Random, world: World, makers: dict[Callable[[Dice], Change], int]) -> Change:
    dice = Dice(random, world)
    while True:
        (make,) = random.choices(list(makers), list(makers.values()))
        # The world may have nothing to choose from, such as a free key.
        with suppress(IndexError):
            if not is_left_to_a_table(world, change := make(dice)):
                return change


def mostly_writes(random: Random, world: World) -> Change:
    """Three times in four an INSERT, UPDATE or DELETE, and else any change."""
    if random.random() < 0.25:
        return random_change(random, world)
    return one_of(random, world, {random_insert: 5, random_update: 10, _delete: 2})


def mostly_followed(random: Random, world: World) -> Change:
    """Two times in three a write to a followed table, and else any other change."""
    if random.random() < 1 / 3:
        return random.choice([random_change, mostly_writes])(random, world)
    return one_of(random, world, {random_write: 1})


def likely_change(
    random: Random, rules: Evaluator, make: Callable[[Random, World], Change] = random_change
) -> Change:
    """Tries a few changes of one kind, and prefers one that some ordinary user may make."""
    change = first = make(random, rules.world)
    ordinary = [user for user in rules.users if not rules.is_root(user)]
    for _ in range(random.choice([0, 10, 10])):
        if any(not Verdict(rules, user, change, "keep").certain for user in ordinary):
            break
        others = (make(random, rules.world) for _ in range(300))
        change = next((each for each in others if _sort(each) == _sort(first)), first)
    return change


def _sort(change: Change) -> tuple[object, ...]:
    if isinstance(change, Write):
        return change.table.name, change.old is None, change.new is None
    container = getattr(change, "container", "")
    return type(change), getattr(change, "column", None), kind_of(container)


def _target(dice: Dice, fits: Callable[[str], object]) -> str:
    """A random target. Each kind is equally likely, however many targets it has."""
    targets = [each for each in dice.world.targets() if fits(each)]
    kind = dice.pick(sorted(set(map(kind_of, targets))))
    return dice.pick([each for each in targets if kind_of(each) == kind])


def free_key(dice: Dice, kind: str) -> str:
    return dice.pick([key for key in dice.world.keys[kind] if key not in dice.made(kind)])


def old_row(dice: Dice) -> Row:
    return dice.world.rows[dice.pick(sorted(dice.world.rows))]


def _grant(dice: Dice) -> Change:
    entry = dice.entry(_target(dice, lambda each: catalog.realm_of(dice.world, each)))
    if entry.target == "system" and dice.chance(0.1):
        return calls.Grant(
            Entry("system", dice.pick(dice.world.named("user")), {"system.root": {}})
        )
    # One call gives all its rights the same parameters.
    first = next(iter(entry.rights.values()), None)
    return calls.Grant(replace(entry, rights={k: v for k, v in entry.rights.items() if v == first}))


def _revoke(dice: Dice) -> Change:
    entries = dice.world.entries
    target = _target(dice, lambda each: any(entry.target == each for entry in entries))
    entry = dice.pick([each for each in entries if each.target == target])
    has_preset = any(
        each.preset for each in entries if (each.target, each.who) == (target, entry.who)
    )
    names = catalog.LEVELS if entry.rights.keys() & catalog.LEVELS else sorted(entry.rights)
    return calls.Revoke("all" if has_preset else dice.pick(["all", *names]), target, entry.who)


def _set_acl(dice: Dice) -> Change:
    other_formats = (None, "gated", "system")
    target = _target(dice, lambda each: catalog.realm_of(dice.world, each) not in other_formats)
    return calls.SetAcl(target, [dice.entry(target) for _ in range(dice.pick([0, 1, 2, 3]))])


def _set_private(dice: Dice) -> Change:
    target = _target(dice, dice.can_be_private)
    return calls.SetPrivate(target, target not in dice.world.private)


def _configure(dice: Dice) -> Change:
    target = _target(dice, lambda each: kind_of(each) not in ("user", "group", "tag"))
    return calls.Configure(target, dice.pick([each for each in [dice.settings(target)] if each]))


def _define_preset(dice: Dice) -> Change:
    return calls.DefinePreset(dice.pick(sorted(dice.world.presets)), dice.preset())


def _owner(dice: Dice, kind: str) -> str:
    return dice.pick(
        dice.world.named("user" if kind == "collection" else dice.pick(["user", "group"]))
    )


def _set_owner(dice: Dice) -> Change:
    kind = dice.pick(["user", "group", "collection", "collection"])
    return calls.SetOwner(dice.pick(dice.world.named(kind)), _owner(dice, kind))


def _create(dice: Dice) -> Change:
    kind = dice.pick(["user", "group", "tag", "pool", "collection"])
    nested, owned = kind in ("pool", "collection"), kind in ("user", "group", "collection")
    return calls.Create(
        f"{kind}:{free_key(dice, kind)}",
        parent=dice.pick([f"{kind}:/", *dice.world.named(kind)]) if nested else None,
        owner=_owner(dice, kind) if owned and dice.chance(0.25) else None,
    )


def _drop(dice: Dice) -> Change:
    kind = dice.pick(["user", "group", "tag", "pool", "collection"])
    cascade = kind in ("pool", "collection") and dice.chance(0.5)
    return calls.Drop(dice.pick(dice.world.named(kind)), cascade)


def _move(dice: Dice) -> Change:
    kind = dice.pick(["pool", "collection"])
    target = dice.pick(dice.world.named(kind))
    parents = [f"{kind}:/", *dice.world.named(kind)]
    return calls.Move(
        target, dice.pick([p for p in parents if p != dice.world.nodes[target].parent])
    )


def _link(dice: Dice) -> Change:
    world = dice.world
    containers, members = dice.pick(
        [
            (world.named("group"), world.named(dice.pick(["user", "user", "group"]))),
            (world.named("collection"), world.rows_in("realms")),
            (world.rows_in("levels"), world.rows_in("levels")),
        ]
    )
    member = dice.pick(members)
    taken = {member, *world.containers(member), *world.parents(member)}
    return calls.Link(dice.pick([each for each in containers if each not in taken]), member)


def _unlink(dice: Dice) -> Change:
    return calls.Unlink(*dice.pick(sorted(dice.world.links)))


def new_row(dice: Dice, tables: list[str]) -> Row:
    table = dice.world.tables[dice.pick(tables)]
    row = dice.row(table, free_key(dice, table.name))
    return replace(row, parent=None) if dice.world.parent_named_by(row) == row.reference else row


def random_insert(dice: Dice) -> Change:
    row = new_row(dice, sorted(dice.world.tables))
    if dice.world.tables[row.table].model == "child":
        return InsertChild(replace(row, author=None) if dice.chance(0.6) else row)
    return writes.Insert(replace(row, owner=None, owner_group=None) if dice.chance(0.5) else row)


def _insert_into(dice: Dice) -> Change:
    """The row mostly fits the collection's `create_object`."""
    world = dice.world
    collection = dice.pick(world.named("collection"))
    tables = [name for name, each in world.tables.items() if each.model == "realms" and each.keyed]
    row = new_row(dice, tables)
    row = replace(row, owner=None, owner_group=None, parent=None)
    wanted = world.create_object(collection)
    if "objecttype" in wanted and dice.chance(0.8):
        table = world.table_of(f"objecttype:{wanted['objecttype']}") or world.tables[row.table]
        row = replace(new_row(dice, [table.name]), owner=None, owner_group=None, parent=None)
        row = replace(row, type=wanted["objecttype"] if "type" in table.columns else None)
    if "pool" in world.tables[row.table].columns and dice.chance(0.8):
        row = replace(row, pool=wanted.get("pool_id", row.pool))
    table = world.tables[row.table]
    named = [(column, getattr(row, column)) for column in ("pool", "type")]
    if not table.keyed or not all(cells.can_hold(table, c, key) for c, key in named if key):
        raise IndexError
    return writes.InsertInto(collection, row)


def random_update(dice: Dice) -> Change:
    row = old_row(dice)
    table = dice.world.tables[row.table]
    column = dice.pick(["note", *table.columns])
    update = UpdateChild if table.model == "child" else writes.Update
    if column == "note":
        return update(row, column, "changed")
    value = free_key(dice, table.name) if column == "key" else dice.value(table, column)
    return update(row, column, value)


def _delete(dice: Dice) -> Change:
    return writes.Delete(old_row(dice))


_MAKERS: dict[Callable[[Dice], Change], int] = {
    _grant: 12,
    _revoke: 8,
    _set_acl: 3,
    _set_private: 4,
    _configure: 3,
    _define_preset: 1,
    _set_owner: 2,
    _create: 8,
    _drop: 3,
    _move: 4,
    _link: 12,
    _unlink: 4,
    random_insert: 14,
    _insert_into: 4,
    random_update: 22,
    _delete: 3,
}
"""The generators and their weights. Additions weigh more, as they are refused more often."""
