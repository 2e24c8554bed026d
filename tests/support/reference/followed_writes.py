"""A write to a followed table: the calls that it stands for, and who may make it."""

from dataclasses import dataclass

from psycopg.sql import SQL, Composed, Identifier

from tests.support.reference import calls, mirrors
from tests.support.reference.followed import ENDS, Followed, Record
from tests.support.reference.followed_loader import stored
from tests.support.reference.renames import rename_node
from tests.support.reference.statements import equals, insert_values
from tests.support.reference.verdict import (
    AGAINST_A_RULE,
    DENIED,
    IN_USE,
    NO_SUCH_ROW,
    SUPERUSER,
    Change,
    Step,
    Verdict,
)
from tests.support.reference.world import Entry, Node, World, closure, kind_of


@dataclass
class Write(Change):
    """An INSERT if `old` is None, a DELETE if `new` is, and else an UPDATE of every column.

    It is judged for the collection policies `refuse` and `keep` only.
    """

    table: Followed
    old: Record | None
    new: Record | None

    def sql(self, world: World) -> Composed:
        name = Identifier(self.table.name)
        values = stored(self.table, self.new) if self.new else {}
        if self.old is None:
            return insert_values(self.table.name, values)
        if self.new is None:
            return SQL("DELETE FROM {} WHERE id = {}").format(name, self.old.id)
        return SQL("UPDATE {} SET {} WHERE id = {}").format(name, equals(values, ", "), self.old.id)

    def judge(self, verdict: Verdict) -> None:
        world, table, old, new = verdict.world, self.table, self.old, self.new
        if old:
            del world.records[old.id]
        if new:
            world.records[new.id] = new
        if old == new:
            return
        if old and new and old.key != new.key:
            self._judge_rename(verdict, old, new)
        elif table.function in ENDS:
            self._take(verdict, self._entry_and_link_steps(verdict))
        else:
            self._take(verdict, self._node_steps(verdict))
        if old and not new:
            verdict.world.orphans.discard(old.id)

    def _take(self, verdict: Verdict, steps: list[Step]) -> None:
        """The rules do not say if a second step is judged before the first or after it."""
        user = SUPERUSER if verdict.superuser or not self.table.checked else verdict.user
        records, rules = verdict.world.records, verdict.before
        for step in steps:
            alone = Verdict(verdict.before, user, step, verdict.policy)
            in_turn = alone if step is steps[0] else Verdict(rules, user, step, verdict.policy)
            certain = alone.certain & in_turn.certain
            verdict.certain |= certain if len(steps) == 1 else certain - {AGAINST_A_RULE}
            verdict.possible |= in_turn.certain | in_turn.possible
            verdict.may_need(DENIED not in alone.certain | alone.possible)
            rules = in_turn.after
        if steps:
            gone = verdict.before.world.records.keys() - rules.world.records.keys()
            verdict.world = rules.world.copy()
            verdict.world.records = {n: each for n, each in records.items() if n not in gone}
        if IN_USE in verdict.certain:
            verdict.possible.add(NO_SUCH_ROW)

    def _entry_and_link_steps(self, verdict: Verdict) -> list[Step]:
        """An UPDATE counts as a DELETE and an INSERT."""
        table, steps = self.table, list[Step]()
        for record in filter(None, (self.old, self.new)):
            ends = table.ends(record)
            if not ends or record.id in verdict.world.orphans:
                # A row that names nothing has no matching call.
                verdict.may_need(verdict.administrator or not table.checked)
            elif table.function == "grants":
                entry = mirrors.entry_of(table, record)
                writer = None if verdict.superuser else verdict.user or "anonymous"
                to_manage = table.options.get("to_manage")
                step = _Share(ends[0], entry, record is self.new, to_manage, writer)
                steps.append(step if record is self.new else _Removal(step, *ends))
            elif record is self.new:
                steps.append(
                    _BackedIfJudged(calls.Link(*ends))
                    if table.function == "links"
                    else calls.Link(*ends)
                )
            else:
                is_still_given = ends in map(table.ends, verdict.world.records_of(table))
                steps.append(_Removal(_Unlink(*ends, is_still_given), *ends))
        return steps

    def _node_steps(self, verdict: Verdict) -> list[Step]:
        """One row's path can give other pools a new parent too."""
        table, before = self.table, verdict.before.world
        after, steps = mirrors.by_contents(verdict.world), list[Step]()
        own = table.named_by(self.new or self.old or Record("", 0), "key") or ""
        if self.old is None:
            steps.append(_Make(own, after.nodes[own], own in after.private, table))
        kept = [name for name in before.named(kind_of(own)) if name in after.nodes]
        if any(name in closure(after.parents(name), after.parents) for name in kept):
            verdict.need(False, AGAINST_A_RULE)
            verdict.may_need(verdict.administrator)
            return []
        for name in sorted(kept, key=lambda each: len(after.ancestors(each))):
            node = after.nodes[name]
            if node.parent and node.parent != before.nodes[name].parent:
                steps.append(calls.Move(name, node.parent))
            if node.owner != before.nodes[name].owner:
                steps.append(_BackedIfJudged(calls.SetOwner(name, node.owner)))
        if self.new is None:
            steps.append(_Removal(calls.Drop(own, cascade=False), own, own))
        elif self.old and (own in after.private) != (own in before.private):
            steps.append(calls.SetPrivate(own, own in after.private))
        return steps

    def _judge_rename(self, verdict: Verdict, old: Record, new: Record) -> None:
        was, now = (self.table.named_by(each, "key") or "" for each in (old, new))
        verdict.need(not verdict.world.rows_naming(was), IN_USE)
        verdict.need(verdict.administrator or not self.table.checked)
        rename_node(verdict.world, was, now)


@dataclass
class MoveSubtree(Write):
    """One UPDATE that changes a row's path, and the paths of the rows below it to match."""

    below: list[Record]

    def sql(self, world: World) -> Composed:
        moved = [each for each in (self.new, *self.below) if each]
        return SQL("""
            UPDATE {} t SET path = moved.path FROM unnest({}::int[], {}::text[]) moved (id, path)
            WHERE t.id = moved.id""").format(
            Identifier(self.table.name), [each.id for each in moved], [each.path for each in moved]
        )

    def judge(self, verdict: Verdict) -> None:
        verdict.world.records |= {each.id: each for each in self.below}
        super().judge(verdict)


@dataclass
class _Removal:
    """The user that a row names may delete it, and so may whoever may delete either end."""

    step: Step
    target: str
    named: str

    def judge(self, verdict: Verdict) -> None:
        if self.named == verdict.user:
            verdict.policy = "keep"
        self.step.judge(verdict)
        is_end = self.named in verdict.before.world.rows or kind_of(self.named) in ("user", "group")
        ends = [self.target, *([self.named] if is_end else [])]
        if self.named == verdict.user or any(calls.may_delete(verdict, each) for each in ends):
            verdict.certain.discard(DENIED)
            verdict.possible.discard(DENIED)


@dataclass
class _Unlink:
    container: str
    member: str
    is_still_given: bool

    def judge(self, verdict: Verdict) -> None:
        calls.Unlink(self.container, self.member).judge(verdict)
        if self.is_still_given:
            verdict.world.links.add((self.container, self.member))


@dataclass
class _Make:
    reference: str
    node: Node
    is_private: bool
    table: Followed

    def judge(self, verdict: Verdict) -> None:
        other_owner = None if self.node.owner == verdict.user else self.node.owner
        calls.Create(self.reference, self.node.parent, other_owner).judge(verdict)
        if self.is_private:
            verdict.world.private.add(self.reference)
        if right := self.table.options.get("contributed"):
            verdict.world.settings[self.reference] = {"contributed": [right]}
        if "owner" in self.table.columns:
            verdict.world.nodes[self.reference] = self.node
            verdict.need(self.node.owner or verdict.manages())


@dataclass
class _Share:
    """Adds or removes a row of grants. One whose value gives no entry takes the same rights."""

    target: str
    entry: Entry | None
    is_added: bool
    to_manage: str | None
    writer: str | None

    def judge(self, verdict: Verdict) -> None:
        entries = verdict.world.entries
        if self.entry and self.is_added:
            calls.add_entry(verdict, self.entry, self.writer)
        elif self.entry:
            entries.remove(mirrors.stored_as(self.entry, entries) or self.entry)
        calls.acl_changed(verdict, self.target, self.to_manage)


@dataclass
class _BackedIfJudged:
    """An administrator, or a table that is not checked, may add a share that has no backing."""

    step: Step

    def judge(self, verdict: Verdict) -> None:
        self.step.judge(verdict)
        if verdict.administrator:
            verdict.certain.discard(AGAINST_A_RULE)
