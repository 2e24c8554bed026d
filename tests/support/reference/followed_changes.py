"""Random writes to followed tables."""

from dataclasses import replace

from tests.support.reference import calls, everyday_calls, mirrors, writes
from tests.support.reference.dice import Dice
from tests.support.reference.followed import NODE_KINDS, Followed, Record
from tests.support.reference.followed_generator import random_record, random_value
from tests.support.reference.followed_writes import MoveSubtree, Write
from tests.support.reference.verdict import Change
from tests.support.reference.world import World, kind_of


def random_write(dice: Dice) -> Change:
    """Raises IndexError if the world has nothing to choose from."""
    world = dice.world
    tables = list(world.followed.values())
    table = dice.pick(tables + [each for each in tables if each.function in ("grants", "pools")])
    records = world.records_of(table)
    if dice.chance(0.35):
        old, new = None, random_record(dice, table)
        if table.function not in NODE_KINDS and dice.chance(0.15):
            new = replace(dice.pick(records), id=new.id)
    elif (old := dice.pick(records)).id in world.orphans or dice.chance(0.3):
        return Write(table, old, None)
    elif "path" in table.columns and dice.chance(0.4):
        return _move_subtree(dice, table, old)
    else:
        column = dice.pick(sorted(table.columns.keys() - {"sort"}))
        new = replace(old, **{column: random_value(dice, table, old, column)})
    if _is_undecided(world, table, new):
        raise IndexError
    return Write(table, old, new)


def _move_subtree(dice: Dice, table: Followed, top: Record) -> Change:
    records, path = dice.world.records_of(table), random_value(dice, table, top, "path")
    start = f"{top.path}{table.options.get('separator', '')}"
    below = [
        replace(each, path=path + each.path.removeprefix(top.path or ""))
        for each in records
        if each != top and each.path and each.path.startswith(start)
    ]
    if {each.path for each in below} & {each.path for each in records}:
        raise IndexError
    return MoveSubtree(table, top, replace(top, path=path), below)


def _is_undecided(world: World, table: Followed, new: Record) -> bool:
    """Whether the row names what is missing, or what it gives cannot be told from another's."""
    if table.function != "grants" or not (ends := table.ends(new)):
        return False
    if not all(map(world.exists, ends)):
        return True
    others = [each for each in world.records_of(table) if each.id != new.id]
    twins = {each.id for each in others if replace(each, id=new.id) == new}
    has_a_grantor = world.model_of(ends[0]) == "levels"
    return bool(twins if has_a_grantor else twins & world.orphans)


def is_left_to_a_table(world: World, change: Change) -> bool:
    """Whether a call would change what a followed table keeps, and so put the two out of step."""
    match change:
        case calls.Link(container, member) | calls.Unlink(container, member):
            return bool(mirrors.table_of_link(world, container, member))
        case writes.InsertInto(collection, row):
            return bool(mirrors.table_of_link(world, collection, row.reference))
        case calls.Create(target) | calls.Drop(target) | calls.Move(target):
            return bool(mirrors.table_of_node(world, target))
        case everyday_calls.Rename(target, key):
            return bool(mirrors.table_of_node(world, f"{kind_of(target)}:{key}"))
        case calls.SetOwner(target) | calls.SetPrivate(target):
            table = mirrors.table_of_node(world, target)
            column = "owner" if isinstance(change, calls.SetOwner) else "private"
            return table is not None and column in table.columns
    return False
