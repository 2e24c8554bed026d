"""Statements that stand for one of two writes, or for both: upserts, and a parent and a child."""

from dataclasses import dataclass

from psycopg.sql import SQL, Composed, Identifier, Literal

from tests.support.reference import cells, loader
from tests.support.reference.child_writes import InsertChild, UpdateChild
from tests.support.reference.evaluator import Evaluator
from tests.support.reference.tables import Row
from tests.support.reference.verdict import DENIED, PASSED_OVER, Change, Verdict
from tests.support.reference.world import World
from tests.support.reference.writes import Insert, Update, filled_in


def insert_of(world: World, row: Row) -> Insert:
    return (InsertChild if world.tables[row.table].model == "child" else Insert)(row)


def update_of(world: World, row: Row, column: str, value: object) -> Update:
    return (UpdateChild if world.tables[row.table].model == "child" else Update)(row, column, value)


@dataclass
class Upsert(Change):
    """`INSERT … ON CONFLICT` on the key. It makes `update` to a row that it meets, or does nothing
    if that is None."""

    row: Row
    update: Update | None

    def sql(self, world: World) -> Composed:
        table = world.tables[self.row.table]
        return SQL("{} ON CONFLICT ({}) DO {}").format(
            loader.insert(table, self.row),
            SQL(", ").join(map(Identifier, cells.types(table, "key"))),
            SQL("UPDATE SET ") + self.update.assignments(table) if self.update else SQL("NOTHING"),
        )

    def judge(self, verdict: Verdict) -> None:
        world = verdict.before.world
        is_met = self.row.reference in world.rows
        if is_met and self.update:
            self.update.judge(verdict)
            if PASSED_OVER in verdict.certain:
                verdict.certain = {DENIED}
            self._fill_in_the_writer(verdict)
            verdict.name_it("upsert that updates")
        elif is_met:
            self._judge_doing_nothing(verdict)
        else:
            insert_of(world, self.row).judge(verdict)
            verdict.name_it("upsert that inserts")

    def _fill_in_the_writer(self, verdict: Verdict) -> None:
        """A BEFORE trigger does that to the proposed row, even if it goes on to meet another."""
        for column in "owner", "author":
            filled_in(verdict, self.row, column, verdict.user)

    def _judge_doing_nothing(self, verdict: Verdict) -> None:
        """It takes what the insert would. Whether it would adopt children is not decided."""
        rest = verdict.world.copy()
        rest.forget(self.row.reference)
        insert = Verdict(Evaluator(rest), verdict.asker, insert_of(rest, self.row), "keep")
        is_parent = bool(rest.rows_naming(self.row.reference))
        verdict.need(False, DENIED if DENIED in insert.certain and not is_parent else PASSED_OVER)
        verdict.possible |= insert.certain | insert.possible


@dataclass
class InsertBoth(Change):
    """One statement inserts a parent and then its child. It counts as two."""

    parent: Row
    child: Row

    def sql(self, world: World) -> Composed:
        first = loader.insert(world.tables[self.parent.table], self.parent)
        values = loader.stored(world.tables[self.child.table], self.child)
        listed = SQL(", ").join(map(Literal, values.values()))
        if self.parent.table == self.child.table:
            return SQL("{}, ({})").format(first, listed)
        return SQL("WITH made AS ({} RETURNING 1) INSERT INTO {} ({}) SELECT {} FROM made").format(
            first, Identifier(self.child.table), SQL(", ").join(map(Identifier, values)), listed
        )

    def judge(self, verdict: Verdict) -> None:
        insert_of(verdict.world, self.parent).judge(verdict)
        is_parent_allowed = not verdict.certain
        second = insert_of(verdict.world, self.child)
        verdict.take_over(Verdict(verdict.after, verdict.asker, second, verdict.policy))
        if is_parent_allowed:
            verdict.name_it("parent and child")
