"""INSERT and UPDATE on a child table. DELETE is the same as on any other."""

from dataclasses import dataclass, replace

from tests.support.reference import writes
from tests.support.reference.renames import rename_row
from tests.support.reference.tables import ALSO_READ, Row
from tests.support.reference.verdict import NO_SUCH_ROW, Verdict


def _need_foreign_keys(verdict: Verdict, row: Row, columns: list[str]) -> None:
    world = verdict.world
    for column in columns:
        target = world.pointed_to(row, column)
        if target and world.tables[row.table].pointers[column].on_delete:
            verdict.need(target in world.rows, NO_SUCH_ROW)


def _need_afterwards(verdict: Verdict, right: str, row: Row) -> None:
    verdict.need(verdict.superuser or verdict.after.has(verdict.user, right, row.reference))


@dataclass
class InsertChild(writes.Insert):
    def judge(self, verdict: Verdict) -> None:
        row = writes.filled_in(verdict, self.row, "author", verdict.user)
        verdict.world.rows[row.reference] = row
        _need_afterwards(verdict, "create", row)
        if row.author is not None:
            verdict.need(verdict.administrator or f"user:{row.author}" == verdict.user)
        writes.need_the_key(verdict, row)
        _need_foreign_keys(verdict, row, list(verdict.world.tables[row.table].pointers))


@dataclass
class UpdateChild(writes.Update):
    def judge(self, verdict: Verdict) -> None:
        if not self.changes_a_key(verdict):
            return
        world, old = verdict.world, self.row
        new = world.rows[old.reference] = replace(old, **{self.column: self.value})
        if self.column == "key":
            rename_row(world, old.reference, new.reference)
            writes.need_the_key(verdict, new)
        elif self.column == "author":
            verdict.need(verdict.administrator)
        else:
            _need_foreign_keys(verdict, new, [self.column])
        if self.column == "parent":
            verdict.need(verdict.has("delete", old.reference))
            _need_afterwards(verdict, "create", new)
        if self.column in ALSO_READ and (pointed_to := world.pointed_to(new, self.column)):
            verdict.need(verdict.administrator or verdict.has("read", pointed_to))
        writes.need_to_hide(verdict, old, new)
