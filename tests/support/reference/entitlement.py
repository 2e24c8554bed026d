"""The invariant: no change gives a user a right that nobody entitled to give it gave.

It is judged by a change's effect alone, whichever statement had it, and without the verdicts. Of
the differences between two worlds, those that the changing user was entitled to make are applied
to the earlier one. Nobody may hold more in the later world than in the result. If that is so for
each step, it is so for any sequence of them.
"""

from dataclasses import fields

from tests.support.reference import contributions, restrictions
from tests.support.reference.evaluator import Evaluator, User
from tests.support.reference.tables import TAG_COLUMNS, Row
from tests.support.reference.world import Entry, World, kind_of


def unearned(before: Evaluator, after: Evaluator, user: User) -> list[str]:
    """The rights that somebody has got by the user's change, and should not have."""
    if before.is_root(user):
        return []
    faults = [f"{u} became root" for u in after.users if after.is_root(u) and not before.is_root(u)]
    rightful = _Maker(before, after, user).entitled_part()
    if rightful == after.world:
        return faults
    rules = Evaluator(rightful)
    return faults + [
        f"{each} got {right} on {target}"
        for target in after.world.targets() + sorted(after.world.rows)
        if before.world.exists(target)
        for each in after.users
        for right in _gained(before, after, each, target) - _rights(rules, each, target)
    ]


def _rights(rules: Evaluator, user: User, target: str) -> set[tuple[str, bool]]:
    paths = rules.held(user, target) if user in rules.users else set()
    return {(each.right, grantably) for each in paths for grantably in (False, each.grantable)}


def _gained(before: Evaluator, after: Evaluator, user: User, target: str) -> set[tuple[str, bool]]:
    """A user who has just been made has gained nothing."""
    if user not in before.users:
        return set()
    return _rights(after, user, target) - _rights(before, user, target)


class _Maker:
    """The user who made a change, with the rights that they had before it."""

    def __init__(self, before: Evaluator, after: Evaluator, user: User) -> None:
        self.before, self.after, self.user = before, after, user
        self.old, self.new = before.world, after.world
        self.manages = self.has("system.rightsmanagement", "system")

    def has(self, right: str, target: str | None) -> bool:
        return self.before.has(self.user, right, target)

    def entitled_part(self) -> World:
        """What was removed stays, unless removing it is a way to give rights."""
        old, new, world = self.old, self.new, self.old.copy()
        world.records, world.orphans = new.records, new.orphans
        if self.manages:
            world.presets, world.requirements = new.presets, new.requirements
        for name, node in new.nodes.items():
            if node != old.nodes.get(name) and self._may_place(name):
                world.nodes[name] = node
        for name, row in new.rows.items():
            if row != old.rows.get(name) and self._may_write(old.rows.get(name), row):
                world.rows[name] = row
        for name in old.private ^ new.private:
            if self._administers(name):
                world.private ^= {name}
        for name in old.settings.keys() | new.settings.keys():
            if self._may_configure(name):
                world.settings[name] = new.settings.get(name, {})
        world.settings = {name: each for name, each in world.settings.items() if each}
        world.links |= {link for link in new.links - old.links if self._may_link(*link)}
        world.entries += [e for e in new.entries if e not in old.entries and self._may_grant(e)]
        return world

    def _administers(self, target: str) -> bool:
        if target in self.old.rows:
            return self.has("acl", target)
        return not self.old.exists(target) or self.manages or self.has("bag_acl", target)

    def _may_grant(self, entry: Entry) -> bool:
        if not self.manages and not all(restrictions.guards_held(self.before, self.user, entry)):
            return False
        to_manage = entry.source and self.old.followed[entry.source].options.get("to_manage")
        return self.has(to_manage, entry.target) if to_manage else self._administers(entry.target)

    def _may_place(self, name: str) -> bool:
        was, now = self.old.nodes.get(name), self.new.nodes[name]
        if self.manages:
            return True
        if was is None:
            return not self.old.rows_naming(name)
        return was.owner == now.owner and self.has("bag_acl", name)

    def _may_configure(self, target: str) -> bool:
        if not self.old.exists(target):
            return True
        if added := self.after.contributed(target) - self.before.contributed(target):
            return self.manages and contributions.is_given(self.old, self.user, target, added)
        return self.manages or self.has("acl" if target in self.old.rows else "bag_write", target)

    def _may_link(self, container: str, member: str) -> bool:
        if not (self.old.exists(container) and self.old.exists(member)):
            # A new row is its maker's to place, and a row with a new key keeps its links.
            return True
        if kind_of(container) == "group":
            return self.has("link", container)
        if kind_of(container) != "collection":
            return self.has("owner", member)
        holds = _rights(self.before, self.user, member)
        return (
            self.before.has_for_row(self.user, "link", container, self.old.rows[member])
            and all((right, True) in holds for right in self.before.contributed(container))
            and not self._gains(member)
        )

    def _gains(self, row: str) -> bool:
        return bool(_gained(self.before, self.after, self.user, row))

    def _may_write(self, old: Row | None, new: Row) -> bool:
        if old is None:
            adopts = bool(self.old.rows_naming(new.reference))
            return (self.manages or not adopts) and self._may_refer(new)
        changed = [f.name for f in fields(Row) if getattr(old, f.name) != getattr(new, f.name)]
        return all(self._may_set(column, old, new) for column in changed)

    def _may_refer(self, row: Row) -> bool:
        return row.refers is None or self.has("viewer", self.old.referred_by(row))

    def _may_set(self, column: str, old: Row, new: Row) -> bool:
        it, table = old.reference, self.old.tables[old.table]
        if column in table.pointers and self.old.pointed_to(old, column) not in self.new.rows:
            # What a foreign key's action does is not checked.
            return True
        if not self.has("write", it) or not self._may_retag(old, new):
            return False
        match column:
            case "pool":
                return self.has("unlink", it)
            case "owner" | "owner_group":
                return self.has("change_owner", it)
            case "assignee" | "watchers":
                return self.has("acl", it) or self.has("change_owner", it)
            case "refers":
                return self._may_refer(new)
            case _ if column in ("tags", *TAG_COLUMNS):
                return self.has("acl", it) or not self._gains(it)
            case _ if column in table.pointers:
                return column != "parent" or self.has("delete", it)
        return column != "author" and self.has("acl", it)

    def _may_retag(self, old: Row, new: Row) -> bool:
        world, rules, user = self.old, self.before, self.user
        to_add = restrictions.guarded(world, world.tags_of(new) - world.tags_of(old)).values()
        needed = restrictions.filters_left(world, old, new)
        return all(rules.holds_needs(user, right, old) for right in (*needed, *to_add))
