"""The changing functions: what each does, and who may call it."""

from dataclasses import dataclass, replace

from psycopg.sql import Composed

from tests.support.reference import catalog, contributions, loader, restrictions
from tests.support.reference.evaluator import Evaluator, User
from tests.support.reference.statements import call
from tests.support.reference.verdict import AGAINST_A_RULE, IN_USE, Change, Verdict, gains
from tests.support.reference.world import ROOTS, Entry, Json, Node, World, kind_of


def _is_top_pool(world: World, target: str) -> bool:
    return target in world.nodes and world.nodes[target].parent == "pool:/"


def _may_administer(verdict: Verdict, target: str, on_a_bag: str, on_a_row: str = "acl") -> bool:
    world = verdict.before.world
    if target in world.rows:
        return verdict.has(on_a_row, target)
    if kind_of(target) in ("pool", "collection") and target not in ROOTS:
        return verdict.has(on_a_bag, target) or (_is_top_pool(world, target) and verdict.manages())
    return verdict.manages()


def may_delete(verdict: Verdict, target: str) -> bool:
    if target in verdict.before.world.rows or kind_of(target) == "user":
        return verdict.has("delete", target)
    if kind_of(target) == "group":
        return verdict.has("bag_delete", target)
    return _may_administer(verdict, target, "bag_delete")


def acl_changed(verdict: Verdict, target: str, to_manage: str | None = None) -> None:
    verdict.need(_may_administer(verdict, target, to_manage or "bag_acl", to_manage or "acl"))
    if kind_of(target) == "collection":
        verdict.shares(verdict.world.descendants(target), by_acl=True)
    elif target != "system":
        verdict.follows_policy()


def add_entry(verdict: Verdict, entry: Entry, writer: User = None) -> None:
    """The grantor is `writer`, if a table that is not checked acts for them."""
    restrictions.need_to_grant(verdict, entry)
    is_level = catalog.realm_of(verdict.world, entry.target) == "levels"
    verdict.world.add(replace(entry, grantor=(writer or verdict.user) if is_level else None))


def need_to_put_under(verdict: Verdict, parent: str, child: str, certainly: bool = True) -> None:
    """Requires the parent's `allowed_children` to admit the child, which must be in the world."""
    world = verdict.world
    inherited = world.setting(world.objecttype_of(world.rows[parent]), "allowed_children")
    allowed = world.setting(parent, "allowed_children", inherited)
    objecttype = world.objecttype_of(world.rows[child])
    fits = allowed is None or objecttype in [f"objecttype:{each}" for each in allowed]
    (verdict.need if certainly else verdict.may_need)(fits, AGAINST_A_RULE)


def _need_on_group(verdict: Verdict, right: str, group: str) -> None:
    rules = verdict.before
    owns = rules.world.nodes[group].owner in rules.principals(verdict.user)
    by_entry = any(e.right == right and e.entry for e in rules.held(verdict.user, group))
    rule = "group_owner_rights" if owns and not by_entry else ""
    verdict.need(verdict.has(right, group), rule=rule)


def _gains_by_joining(verdict: Verdict, target: str) -> bool:
    """Where owners add members: whether the linker would gain in the groups that they can join."""
    rules, user = verdict.before, verdict.user
    owners_link = "link" in rules.world.setting("system", "group_owner_rights", ())
    if user is None or verdict.administrator or not owners_link:
        return False
    groups = [each for each in rules.world.named("group") if not _leads_to_root(rules.world, each)]
    joined: set[tuple[str, str]] = set()
    while more := {(each, user) for each in groups if rules.has(user, "link", each)} - joined:
        joined |= more
        rules = Evaluator(replace(rules.world, links=rules.world.links | joined))
    after = Evaluator(replace(verdict.world, links=verdict.world.links | joined))
    return gains(rules, after, user, target)


def _leads_to_root(world: World, group: str) -> bool:
    rooted = {entry.who for entry in world.entries if "system.root" in entry.rights}
    return bool(rooted & world.ancestors(group))


@dataclass
class Grant(Change):
    entry: Entry

    def sql(self, world: World) -> Composed:
        return loader.grant(self.entry)

    def judge(self, verdict: Verdict) -> None:
        add_entry(verdict, self.entry)
        verdict.need("system.root" not in self.entry.rights or verdict.administrator)
        acl_changed(verdict, self.entry.target)


@dataclass
class Revoke(Change):
    right: str
    target: str
    who: str

    def sql(self, world: World) -> Composed:
        return call("revoke", self.right, self.target, self.who)

    def judge(self, verdict: Verdict) -> None:
        world = verdict.world
        theirs = [e for e in world.entries if (e.target, e.who) == (self.target, self.who)]
        for entry in [each for each in theirs if each.source is None]:
            world.entries.remove(entry)
            left = {name: each for name, each in entry.rights.items() if not self._takes(name)}
            if left:
                world.entries.append(replace(entry, rights=left))
            took_root = "system.root" in entry.rights and "system.root" not in left
            verdict.may_need(not took_root or verdict.administrator)
        acl_changed(verdict, self.target)

    def _takes(self, name: str) -> bool:
        included = catalog.implied(name) if name in catalog.LEVELS else {name}
        return self.right in ("all", *included)


@dataclass
class SetAcl(Change):
    target: str
    entries: list[Entry]

    def sql(self, world: World) -> Composed:
        return loader.set_acl(self.target, self.entries)

    def judge(self, verdict: Verdict) -> None:
        world = verdict.world
        old = [entry for entry in world.entries if entry.target == self.target and not entry.source]
        for entry in self.entries:
            add_entry(verdict, entry)
        world.entries = [entry for entry in world.entries if entry not in old]
        acl_changed(verdict, self.target)


@dataclass
class SetPrivate(Change):
    target: str
    private: bool

    def sql(self, world: World) -> Composed:
        return call("set_private", self.target, self.private)

    def judge(self, verdict: Verdict) -> None:
        (verdict.world.private.add if self.private else verdict.world.private.discard)(self.target)
        acl_changed(verdict, self.target)


@dataclass
class Configure(Change):
    target: str
    settings: Json

    def sql(self, world: World) -> Composed:
        return call("configure", self.target, self.settings)

    def judge(self, verdict: Verdict) -> None:
        settings = verdict.world.settings
        merged = settings.get(self.target, {}) | self.settings
        settings[self.target] = {name: each for name, each in merged.items() if each is not None}
        if "contributed" in self.settings:
            contributions.need_to_set(verdict, self.target)
        elif kind_of(self.target) == "group":
            verdict.need(verdict.has("bag_write", self.target), rule="other settings")
        else:
            verdict.need(_may_administer(verdict, self.target, "bag_write"), rule="other settings")
        for parent in self.settings.get("default_parents", []):
            verdict.may_need(verdict.has("expander", parent))


@dataclass
class DefinePreset(Change):
    name: str
    preset: Json

    def sql(self, world: World) -> Composed:
        return call("define_preset", self.name, self.preset)

    def judge(self, verdict: Verdict) -> None:
        world = verdict.world
        world.presets[self.name] = self.preset
        verdict.need(verdict.manages())
        # It changes every ACL that uses the preset.
        targets = {entry.target for entry in world.entries if entry.preset == self.name}
        collections = [each for each in targets if kind_of(each) == "collection"]
        verdict.shares(below for each in collections for below in world.descendants(each))


@dataclass
class SetOwner(Change):
    target: str
    owner: str | None

    def sql(self, world: World) -> Composed:
        return call("set_owner", self.target, self.owner)

    def judge(self, verdict: Verdict) -> None:
        nodes = verdict.world.nodes
        nodes[self.target] = replace(nodes[self.target], owner=self.owner)
        verdict.need(verdict.manages())
        if kind_of(self.target) == "collection":
            verdict.shares([self.target])


@dataclass
class Create(Change):
    target: str
    parent: str | None = None
    owner: str | None = None

    def sql(self, world: World) -> Composed:
        return call("create", self.target, parent=self.parent, owner=self.owner)

    def judge(self, verdict: Verdict) -> None:
        world, kind, owner = verdict.world, kind_of(self.target), None
        if kind in ("user", "group"):
            owner = verdict.user
            may = verdict.before.covered(verdict.user, f"system.{kind}", "system")
            verdict.need(verdict.superuser or (True,) in may)
        elif kind == "collection":
            owner = world.nodes.get(self.parent or "", Node()).owner or verdict.user
            on_parent = verdict.has("bag_create", self.parent)
            if self.parent == "collection:/":
                own = verdict.has("system.own_collections", "system")
                verdict.need(own or on_parent or verdict.manages())
                verdict.may_need(own and self.owner in (None, verdict.user))
            else:
                verdict.need(on_parent)
            # Only a superuser may create a collection without an owner, as that needs no backing.
            verdict.need(self.owner or owner or verdict.superuser)
        elif kind == "pool" and self.parent != "pool:/":
            verdict.need(verdict.has("bag_create", self.parent))
        else:
            verdict.need(verdict.manages())
        verdict.need(self.owner in (None, owner) or verdict.manages())
        verdict.may_need(self.owner is None or verdict.manages())
        verdict.need(not world.rows_naming(self.target) or verdict.manages())
        world.nodes[self.target] = Node(self.parent, self.owner or owner)


@dataclass
class Drop(Change):
    target: str
    cascade: bool

    def sql(self, world: World) -> Composed:
        return call("drop", self.target, cascade=self.cascade)

    def judge(self, verdict: Verdict) -> None:
        world, kind = verdict.world, kind_of(self.target)
        nested = kind in ("pool", "collection")
        going = world.descendants(self.target) if nested else {self.target}
        verdict.need(self.cascade or len(going) == 1, IN_USE)
        for each in going:
            verdict.need(may_delete(verdict, each))
            verdict.need(not self._in_use(world, each), IN_USE)
        for each in going:
            self._remove(world, each)

    def _in_use(self, world: World, target: str) -> bool:
        if kind_of(target) == "tag":
            return target in world.filtered_tags(target) or bool(world.setting(target, "to_add"))
        owns = any(world.nodes[each].owner == target for each in world.named("collection"))
        homes = [world.setting(each, "create_object", {}).get("pool_id") for each in world.settings]
        receives = target in [f"pool:{key}" for key in homes]
        return owns or receives or bool(world.rows_naming(target))

    def _remove(self, world: World, target: str) -> None:
        world.forget(target)
        for name, node in world.nodes.items():
            if node.owner == target:
                world.nodes[name] = replace(node, owner=None)
        entries = []
        for entry in world.entries:
            rights = _without(entry.rights, target)
            grantor = "anonymous" if entry.grantor == target else entry.grantor
            if rights or entry.preset:
                entries.append(replace(entry, rights=rights, grantor=grantor))
        world.entries = entries


def _without(rights: Json, pool: str) -> Json:
    """Removing a right's last pool removes the right, as an empty list would mean every pool."""
    left = {}
    for name, parameters in rights.items():
        listed = parameters.get("pool_ids", [])
        others = [key for key in listed if f"pool:{key}" != pool]
        if others or not listed:
            left[name] = parameters | ({"pool_ids": others} if listed else {})
    return left


@dataclass
class Move(Change):
    target: str
    parent: str

    def sql(self, world: World) -> Composed:
        return call("move", self.target, self.parent)

    def judge(self, verdict: Verdict) -> None:
        world = verdict.world
        on_it, on_parent = (
            verdict.has("bag_acl", self.target),
            verdict.has("bag_create", self.parent),
        )
        top_pool = _is_top_pool(world, self.target)
        verdict.need(on_it or (top_pool and verdict.manages()))
        verdict.may_need(on_it)
        if top_pool or self.parent == "pool:/":
            verdict.need(verdict.manages())
        if self.parent == "collection:/":
            own = world.nodes[self.target].owner == verdict.user
            own &= verdict.has("system.own_collections", "system")
            verdict.need(own or on_parent or verdict.manages())
            verdict.may_need(verdict.administrator)
        elif self.parent != "pool:/":
            verdict.need(on_parent)
        if self.target in world.ancestors(self.parent):
            verdict.need(False, AGAINST_A_RULE)
            return
        world.nodes[self.target] = replace(world.nodes[self.target], parent=self.parent)
        if kind_of(self.target) == "collection":
            verdict.shares(world.descendants(self.target))
        else:
            verdict.follows_policy()


@dataclass
class Link(Change):
    container: str
    member: str

    def sql(self, world: World) -> Composed:
        return call("link", self.container, self.member)

    def judge(self, verdict: Verdict) -> None:
        world, container, member = verdict.world, self.container, self.member
        if kind_of(container) == "group":
            self._judge_membership(verdict)
            return
        world.links.add((container, member))
        if kind_of(container) == "collection":
            may = verdict.before.has_for_row(verdict.user, "link", container, world.rows[member])
            verdict.need(may or verdict.superuser)
            verdict.need(verdict.has("read", member) and not verdict.gains(member))
            contributions.need_to_link(verdict, container, member)
            verdict.shares([container])
        else:
            verdict.need(verdict.has("expander", container) and verdict.has("owner", member))
            need_to_put_under(verdict, container, member)
            world.restrict(container, member)

    def _judge_membership(self, verdict: Verdict) -> None:
        world = verdict.world
        above = world.ancestors(self.container)
        _need_on_group(verdict, "link", self.container)
        verdict.need(self.member not in above, AGAINST_A_RULE)
        verdict.need(not _leads_to_root(world, self.container) or verdict.administrator)
        world.links.add((self.container, self.member))
        for each in world.descendants(self.member):
            need = verdict.need if kind_of(each) == "user" else verdict.may_need
            need(not verdict.gains(each) and not _gains_by_joining(verdict, each))
        seeing = "read" if kind_of(self.member) == "user" else "bag_read"
        verdict.may_need(verdict.has(seeing, self.member))


@dataclass
class Unlink(Change):
    container: str
    member: str

    def sql(self, world: World) -> Composed:
        return call("unlink", self.container, self.member)

    def judge(self, verdict: Verdict) -> None:
        world, container, member = verdict.world, self.container, self.member
        world.links.discard((container, member))
        if kind_of(container) == "group":
            _need_on_group(verdict, "unlink", container)
        elif kind_of(container) == "collection":
            may = verdict.before.has_for_row(verdict.user, "unlink", container, world.rows[member])
            verdict.need(may or verdict.has("acl", member), rule="" if may else "unlink by acl")
            verdict.may_need(verdict.has("read", member))
        else:
            verdict.need(verdict.has("expander", container) and verdict.has("owner", member))
