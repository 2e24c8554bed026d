"""Gives a random world requirements and further settings, once it has its rows and entries. Each
is an extra that `generate` can be asked for."""

from collections.abc import Callable

from tests.support.reference import catalog
from tests.support.reference.dice import Dice
from tests.support.reference.tables import Table
from tests.support.reference.world import Entry, Json, Node, Requirement

_SYSTEM_NEEDS = ("app.reporter", "app.report.view")
_NEEDS = {
    "realms": ("triage", "triage", "print", "acl", "write"),
    "levels": ("expander", "editor", "owner"),
    "gated": ("create", "update", "delete"),
}
_BOUND = {
    "realms": ("read", "read", "write", "write", "delete", "create", "acl", "triage"),
    "levels": ("read", "read", "write", "delete", "expander", "editor", "owner", "acl"),
    "gated": ("read", "read", "create", "update", "write", "delete"),
}


def random_requirement(dice: Dice, table: Table) -> tuple[Requirement, Json | None]:
    model = dice.world.top_table(table).model
    right = dice.pick(_BOUND[model])
    others = [each for each in _NEEDS[model] if each not in catalog.implied(right)]
    needs = dice.pick(others if others and dice.chance(0.7) else _SYSTEM_NEEDS)
    tags = dice.some(dice.world.tags_for(table), 1) if dice.chance(0.75) else []
    tagfilter = {dice.pick(["any", "any", "all", "not"]): tags} if tags else None
    return Requirement(table.name, right, needs), tagfilter


def _add_requirements(dice: Dice) -> None:
    """Also gives the `needs` to about half of the users, so that each requirement divides them."""
    world = dice.world
    for table in world.tables.values():
        count = dice.pick([0, 1, 1] if table.model == "child" else [1, 1, 2])
        world.requirements.update(random_requirement(dice, table) for _ in range(count))
    # Few users may insert any given row, so one table is opened to all who meet a requirement.
    table = dice.pick([each for each in world.tables.values() if each.model != "child"])
    world.requirements[Requirement(table.name, "create", dice.pick(_SYSTEM_NEEDS))] = None
    for target in "pool:/", f"objecttype:{table.name}":
        if table.model != "gated" and catalog.realm_of(world, target):
            world.add(Entry(target, "authenticated", {"create": {}}))
    for right in _SYSTEM_NEEDS:
        for user in dice.some(world.named("user"), 2, 4):
            world.add(Entry("system", user, {right: {}}))
    for target in ["pool:/", *world.named("pool"), *world.named("objecttype")]:
        realm = catalog.realm_of(world, target)
        if realm in ("pool", "objecttype") and world.rows_in("realms"):
            right = dice.pick(_NEEDS["realms"])
            who = dice.pick(world.named(dice.pick(["user", "group"])))
            world.add(Entry(target, who, {right: dice.parameters(realm, right, target)}))


def random_setting(dice: Dice, name: str) -> tuple[str, Json]:
    """A target that can have the setting, and a value for it."""
    kind, values = _SETTINGS[name]
    target = "system" if kind == "system" else dice.pick(dice.world.named(kind))
    return target, {name: dice.pick(values)}


_SETTINGS: dict[str, tuple[str, tuple[object, ...]]] = {
    "to_add": ("tag", ("triage", "approve", "acl", "delete", "app.reporter")),
    "may_leave": ("group", (True, True, False)),
    "contributed": ("collection", (["read"], ["read"], ["write"], ["delete", "triage"])),
    "group_owner_rights": (
        "system",
        (["bag_delete", "link", "unlink"], ["bag_write", "link"], ["link"], ["unlink"]),
    ),
    "to_see_acl": ("system", ("read", "write", "write", "delete")),
}


def _setter(name: str, times: int) -> Callable[[Dice], None]:
    def add(dice: Dice) -> None:
        settings = dice.world.settings
        for target, setting in [random_setting(dice, name) for _ in range(times)]:
            settings[target] = settings.get(target, {}) | setting

    return add


def _add_group_owners(dice: Dice) -> None:
    for group in dice.some(dice.world.named("group"), 1):
        dice.world.nodes[group] = Node(owner=dice.pick(dice.world.named("user")))


EXTRAS: dict[str, Callable[[Dice], None]] = {
    "requirements": _add_requirements,
    "group owners": _add_group_owners,
    **{name: _setter(name, 1 if kind == "system" else 3) for name, (kind, _) in _SETTINGS.items()},
}
