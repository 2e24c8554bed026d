"""`require`, `unrequire`, `leave`, `reassign` and `rename`: what each does, and who may call it."""

from dataclasses import dataclass, replace
from typing import Any

from psycopg.sql import Composed

from tests.support.reference import cells, mirrors
from tests.support.reference.evaluator import Evaluator
from tests.support.reference.renames import rename_node
from tests.support.reference.statements import call
from tests.support.reference.tables import Table
from tests.support.reference.verdict import IN_USE, NO_SUCH_ROW, Change, Verdict
from tests.support.reference.world import Json, Requirement, World, key_of, kind_of
from tests.support.reference.writes import CANNOT_HOLD

EXISTS = "42710"


@dataclass
class Require(Change):
    requirement: Requirement
    tagfilter: Json | None

    def sql(self, world: World) -> Composed:
        return call("require", *self.requirement, tagfilter=self.tagfilter)

    def judge(self, verdict: Verdict) -> None:
        verdict.world.requirements[self.requirement] = self.tagfilter
        verdict.need(verdict.manages(), rule="require")


@dataclass
class Unrequire(Change):
    requirement: Requirement

    def sql(self, world: World) -> Composed:
        return call("unrequire", *self.requirement)

    def judge(self, verdict: Verdict) -> None:
        del verdict.world.requirements[self.requirement]
        verdict.need(verdict.manages(), rule="unrequire")


@dataclass
class Leave(Change):
    target: str

    def sql(self, world: World) -> Composed:
        return call("leave", self.target)

    def judge(self, verdict: Verdict) -> None:
        world, target, user = verdict.world, self.target, verdict.user
        verdict.need(user, rule="leave")
        if kind_of(target) == "group":
            verdict.need(world.setting(target, "may_leave"), rule="may_leave")
            if user and (target, user) in world.links:
                verdict.need(not mirrors.table_of_link(world, target, user), IN_USE)
                world.links.remove((target, user))
            return
        own = [each for each in world.entries if (each.target, each.who) == (target, user)]
        if target in world.rows:
            named = ["read", *(right for each in own for right in world.resolved(each).rights)]
            verdict.need(any(verdict.has(right, target) for right in named), rule="leave")
        if own:
            verdict.need(not any(each.source for each in own), IN_USE, rule="leave")
        world.entries = [each for each in world.entries if each not in own]


def _rewrite(verdict: Verdict, table: Table, column: str, old: str, new: str) -> None:
    """Puts another key in a column wherever it has the old one."""
    rows = verdict.world.rows
    for name, row in rows.items():
        if row.table == table.name and old in row.keys_in(column):
            verdict.need(cells.can_hold(table, column, new), *CANNOT_HOLD)
            keys = tuple(new if key == old else key for key in row.keys_in(column))
            values: dict[str, Any] = {column: keys[0] if getattr(row, column) == old else keys}
            rows[name] = replace(row, **values)


@dataclass
class Reassign(Change):
    owner: str
    successor: str

    def sql(self, world: World) -> Composed:
        return call("reassign", self.owner, self.successor)

    def judge(self, verdict: Verdict) -> None:
        world, old, new = verdict.world, self.owner, self.successor
        verdict.need_an_administrator("reassign")
        column = "owner" if kind_of(old) == "user" else "owner_group"
        for table in world.tables.values():
            if column in table.columns:
                _rewrite(verdict, table, column, key_of(old), key_of(new))
        for name, node in world.nodes.items():
            if node.owner == old:
                world.nodes[name] = replace(node, owner=new)
        self._hand_over_followed_collections(verdict)
        self._hand_over_levels(verdict)
        verdict.follows_policy()

    def _hand_over_followed_collections(self, verdict: Verdict) -> None:
        world, key = verdict.world, key_of(self.successor)
        for record in world.records_naming(self.owner):
            table = world.followed[record.table]
            if table.function == "collections":
                verdict.need(cells.can_hold(table, "owner", key), *CANNOT_HOLD)
                verdict.need(mirrors.table_of_node(world, self.successor), NO_SUCH_ROW)
                world.records[record.id] = replace(record, owner=key)

    def _hand_over_levels(self, verdict: Verdict) -> None:
        """The successor also becomes the grantor on the rows that pass to them."""
        world, old, new = verdict.world, self.owner, self.successor
        world.entries = [
            replace(e, who=new) if e.who == old and "owner" in e.rights and not e.source else e
            for e in world.entries
        ]
        was, now = verdict.before.unbound, Evaluator(world.copy()).unbound
        world.entries = [
            replace(each, grantor=new)
            if each.grantor == old
            and was.has(old, "owner", each.target)
            and now.has(new, "owner", each.target)
            else each
            for each in world.entries
        ]


@dataclass
class Rename(Change):
    target: str
    key: str

    def sql(self, world: World) -> Composed:
        return call("rename", self.target, self.key)

    def judge(self, verdict: Verdict) -> None:
        world, kind = verdict.world, kind_of(self.target)
        new = f"{kind}:{self.key}"
        verdict.need_an_administrator("rename")
        verdict.need(new not in world.nodes, EXISTS, rule="rename")
        verdict.need(not world.rows_naming(new), IN_USE, rule="rename")
        verdict.need(not any(map(world.records_naming, (self.target, new))), IN_USE, rule="rename")
        if verdict.certain:
            return
        for table in world.tables.values():
            for column in [each for each in table.columns if table.kind_in(each) == kind]:
                _rewrite(verdict, table, column, key_of(self.target), self.key)
        rename_node(world, self.target, new)
