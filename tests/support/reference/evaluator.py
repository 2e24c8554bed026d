"""Who holds what. Every recursive rule is a least fixpoint, found by repeating until it settles."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from functools import cache, cached_property

from tests.support.reference import catalog, mirrors
from tests.support.reference.parameters import Case, all_cases, cases, common, passes, selects
from tests.support.reference.tables import Row
from tests.support.reference.world import Entry, Node, World, closure, key_of, kind_of

User = str | None
"""A reference such as `user:alice`, or None for nobody."""


@dataclass(frozen=True)
class Held:
    """One grant path by which a right is held."""

    right: str
    cases: frozenset[Case]
    grantable: bool = False
    entry: int | None = None
    backs: bool = True
    """Whether a collection can pass it on."""


def outright(rights: Iterable[str], grantable: bool = False) -> set[Held]:
    return {Held(right, all_cases(right), grantable) for right in rights}


class Evaluator:
    """Answers for one world, which must not change meanwhile: answers are remembered."""

    def __init__(self, world: World, at: datetime | None = None) -> None:
        """Time windows are judged `at` that time, or now."""
        self.world = world
        self.users: list[User] = [None, *world.named("user")]
        self.now = now = at or datetime.now(timezone.utc)
        self.valid = [
            world.resolved(entry)
            for entry in world.entries
            if entry.active and (entry.valid_from or now) <= now <= (entry.valid_to or now)
        ]
        self.principals = cache(self._principals)
        self.reaching = cache(self._reaching)
        self.is_root = cache(self._is_root)
        self.held = cache(self._held)
        self.needed = cache(self._needed)
        self.on_realms_row = cache(self._on_realms_row)

    def has(self, user: User, right: str, target: str | None) -> bool:
        if target is None or not self.world.exists(target):
            return False
        return self.is_root(user) or any(each.right == right for each in self.held(user, target))

    def covered(self, user: User, right: str, target: str, grantably: bool = False) -> set[Case]:
        if self.is_root(user):
            return set(all_cases(right))
        paths = [each for each in self.held(user, target) if each.right == right]
        return {case for each in paths if each.grantable or not grantably for case in each.cases}

    # Requirements

    @cached_property
    def unbound(self) -> "Evaluator":
        """The answers as they would be with no requirement."""
        if not self.world.requirements:
            return self
        return Evaluator(replace(self.world, requirements={}), self.now)

    def _needed(self, right: str, row: Row) -> set[str]:
        """The `needs` of the requirements that apply to a right on a row."""
        world = self.world
        included = catalog.included(world, row.table, right)
        return {
            each.needs
            for each, tagfilter in world.requirements.items()
            if each.table == row.table and passes(world, tagfilter, row)
            if each.right == "read" or each.right in included
        }

    def holds_needs(self, user: User, needs: str, row: Row) -> bool:
        return self.unbound.has(user, needs, "system" if needs in catalog.SYSTEM else row.reference)

    def meets(self, user: User, right: str, row: Row) -> bool:
        needed = self.needed(right, row)
        if needed and right == "create" and (row.assignee or row.watchers):
            bare = replace(row, assignee=None, watchers=None)
            return Evaluator(self.world.with_row(bare), self.now).meets(user, right, bare)
        return all(self.holds_needs(user, needs, row) for needs in needed)

    # Everywhere

    def _principals(self, user: User) -> set[str]:
        if user is None:
            return {"anonymous", "everyone"}
        return self.world.ancestors(user) | {"authenticated", "everyone"}

    def _is_root(self, user: User) -> bool:
        return any("system.root" in entry.rights for entry in self._for(user, "system"))

    def _reaching(self, target: str) -> list[Entry]:
        world = self.world
        if kind_of(target) == "group":
            # A group is a member of another, not its child. Entries pass to the users in both.
            return [entry for entry in self.valid if entry.target == target]
        above = world.ancestors(target)
        uncut = closure([target], lambda node: () if node in world.private else world.parents(node))
        return [entry for entry in self.valid if entry.target in (above if entry.sticky else uncut)]

    def _for(self, user: User, target: str) -> list[Entry]:
        return [entry for entry in self.reaching(target) if entry.who in self.principals(user)]

    def given(self, entry: Entry, row: Row | None = None) -> Iterator[Held]:
        """What an entry gives on a row. If no row is given, what it can give on any row."""
        for name, parameters in entry.rights.items():
            if passes(self.world, entry.tagfilter, row) and selects(
                self.world, name, parameters, row
            ):
                for right in catalog.implied(name):
                    covered = cases(self.world, right, parameters, row)
                    yield Held(right, covered, parameters.get("_grantable", False), entry.id)

    def _held(self, user: User, target: str) -> set[Held]:
        """All that the user holds on the target, leaving aside what `system.root` adds."""
        paths, row = self._paths(user, target), self.world.rows.get(target)
        if row is None or not self.world.requirements:
            return paths
        return {each for each in paths if self.meets(user, each.right, row)}

    def _paths(self, user: User, target: str) -> set[Held]:
        model, row = self.world.model_of(target), self.world.rows.get(target)
        if model == "gated":
            return self._on_gated(user, self.world.objecttype_of(row) if row else target)
        if row is None:
            return self._on_node(user, target)
        if model == "child":
            return self._on_child(user, row)
        if model == "levels":
            return self._on_levels_row(user, row)
        return self.on_realms_row(row)[user]

    def _on_node(self, user: User, target: str) -> set[Held]:
        held = {each for entry in self._for(user, target) for each in self.given(entry)}
        if kind_of(target) == "user":
            held = {each for each in held if each.right in catalog.ACCESS}
        if target in self.world.nodes and self.world.nodes[target].owner in self.principals(user):
            owning = {
                "user": catalog.ACCESS,
                "group": self.world.setting("system", "group_owner_rights", catalog.BAG_ACCESS),
                "collection": (*catalog.BAG, "link", "unlink"),
            }
            held |= outright(catalog.all_implied(owning[kind_of(target)]))
        return held

    # The model `realms`

    def _on_realms_row(self, row: Row) -> dict[User, set[Held]]:
        held = {user: self._without_collections(user, row) for user in self.users}
        offers = list(self.offers(row))
        while True:
            more = {user: set(paths) for user, paths in held.items()}
            for collection, entry, offer in offers:
                for limit in self.backing(collection, offer.right, row, held):
                    backed = common(offer.right, offer.cases, limit)
                    for user in self.users:
                        if backed and entry.who in self.principals(user):
                            more[user].add(replace(offer, cases=backed))
            if more == held:
                return held
            held = more

    def _without_collections(self, user: User, row: Row) -> set[Held]:
        world = self.world
        table = world.tables[row.table]
        home = world.pool_of(row) if "pool" in table.columns else world.objecttype_of(row)
        sources = [row.reference, home, *(f"tag:{tag}" for tag in world.tags_of(row))]
        entries = [entry for source in sources if source for entry in self._for(user, source)]
        held = {h for e in entries for h in self.given(e, row) if h.right not in catalog.BAG}
        if {f"user:{row.owner}", f"group:{row.owner_group}"} & self.principals(user):
            owned = ("delete", "acl") if table.owner_rights is None else table.owner_rights
            for right in owned:
                held |= outright(catalog.implied(right), grantable=right in catalog.GRANTABLE)
        for column, rights in table.user_columns.items():
            for right in rights if username(user) in row.keys_in(column) else ():
                held |= {replace(each, backs=False) for each in outright(catalog.implied(right))}
        return held

    def offers(self, row: Row) -> Iterator[tuple[str, Entry, Held]]:
        """What each collection that holds the row would give on it, if all were backed."""
        for collection in self.world.containers(row.reference):
            is_ownerless = self.world.nodes[collection].owner is None
            if is_ownerless and mirrors.table_of_node(self.world, collection):
                continue
            for entry in self.reaching(collection):
                for offer in self.given(entry, row):
                    if offer.right not in catalog.ON_THE_COLLECTION:
                        yield collection, entry, offer

    def contributed(self, collection: str) -> set[str]:
        return catalog.all_implied(self.world.setting(collection, "contributed", []))

    def backing(
        self, collection: str, right: str, row: Row, held: dict[User, set[Held]]
    ) -> set[frozenset[Case]]:
        """The cases that each of the owner's grant paths backs. `held` has everyone's rights."""
        owner = self.world.nodes[collection].owner
        if owner is None or self.is_root(owner) or right in self.contributed(collection):
            return {all_cases(right)}
        if not self.meets(owner, right, row):
            return set()
        paths = [each for each in held[owner] if each.right == right and each.backs]
        return {each.cases for each in paths if each.grantable or right not in catalog.GRANTABLE}

    def has_for_row(self, user: User, right: str, collection: str, row: Row) -> bool:
        """A right on a collection or pool, such as `link`, whose filters are judged on a row."""
        is_owner = user and self.world.nodes.get(collection, Node()).owner == user
        if self.is_root(user) or (is_owner and right in ("link", "unlink")):
            return True
        entries = self._for(user, collection)
        return any(each.right == right for entry in entries for each in self.given(entry, row))

    # The model `levels`

    @cached_property
    def _propagated(self) -> dict[str, dict[int, Entry]]:
        """For each row, the direct grants that are on it or have passed down to it."""
        world = self.world
        rows = world.rows_in("levels")
        at = {row: {entry.id: entry for entry in self.valid if entry.target == row} for row in rows}
        edges = [(parent, child) for child in rows for parent in world.parents(child)]

        def passes_to(child: str, entry: Entry) -> bool:
            if child in world.private and not entry.sticky:
                return False
            if entry.grantor is None or world.setting("system", "forced_propagation", True):
                return True
            if entry.grantor not in self.users:
                return False
            owners = {each.who for each in at[child].values() if "owner" in each.rights}
            return self.is_root(entry.grantor) or bool(owners & self.principals(entry.grantor))

        while more := [
            (child, entry)
            for parent, child in edges
            for entry in at[parent].values()
            if entry.id not in at[child] and passes_to(child, entry)
        ]:
            for child, entry in more:
                at[child][entry.id] = entry
        return at

    def _on_levels_row(self, user: User, row: Row) -> set[Held]:
        def grants(on: Row) -> list[Entry]:
            there = self._propagated[on.reference].values()
            return [entry for entry in there if entry.who in self.principals(user)]

        held = {each for entry in grants(row) for each in self.given(entry)}
        if self.world.setting("system", "viewer_on_referred", False):
            for other in self.world.rows.values():
                if self.world.referred_by(other) == row.reference:
                    for entry in grants(other):
                        held.update(self.given(replace(entry, rights={"viewer": {}})))
        if row.visibility == "public" or (row.visibility == "domain" and user is not None):
            held |= outright(["view_public"])
        return held

    # The model `gated`

    def _on_gated(self, user: User, objecttype: str | None) -> set[Held]:
        if objecttype is None:
            return set()
        listed = {right for entry in self._for(user, objecttype) for right in entry.rights}
        rights = {
            right
            for right, gate in catalog.GATES.items()
            if self.has(user, gate, "system")
            and (right in listed or not self.world.setting(objecttype, "activated", False))
        }
        return outright(rights | ({"write"} if "update" in rights else set()))

    # Child tables

    def _on_child(self, user: User, row: Row) -> set[Held]:
        world, table = self.world, self.world.tables[row.table]
        parent = world.pointed_to(row, "parent")
        if parent not in world.rows:
            return set()
        others = [world.pointed_to(row, column) for column in table.pointers if column != "parent"]
        reads_others = all(self.has(user, "read", each) for each in others if each is not None)
        on_parent = {own: self.has(user, asked, parent) for own, asked in table.asks.items()}
        is_author = row.author is not None and user == f"user:{row.author}"
        read, create = (on_parent[right] and reads_others for right in ("read", "create"))
        own = {
            "read": read,
            "create": create,
            "write": read and (on_parent["write"] or (is_author and create)),
            "delete": read and (on_parent["delete"] or is_author),
        }
        passed_on = {each for each in self.held(user, parent) if each.right not in own}
        return passed_on | outright(right for right, is_held in own.items() if is_held)


def username(user: User) -> str | None:
    return None if user is None else key_of(user)
