"""INSERT, UPDATE and DELETE on one row: what each does, and who may do it."""

from dataclasses import dataclass, replace
from typing import Any

from psycopg.sql import SQL, Composed, Identifier

from tests.support.reference import cells, contributions, loader, restrictions
from tests.support.reference.calls import need_to_put_under
from tests.support.reference.renames import rename_row
from tests.support.reference.statements import call, equals
from tests.support.reference.tables import TAG_COLUMNS, Row, Table
from tests.support.reference.verdict import AGAINST_A_RULE, DENIED, PASSED_OVER, Change, Verdict
from tests.support.reference.world import Entry, World, key_of

CANNOT_HOLD = (DENIED, "22P02", "22023")
"""The errors for a key that the column cannot hold."""


def _need_to_create(verdict: Verdict, row: Row) -> None:
    """Requires the rights to create this row, which must already be in the changed world."""
    world = verdict.world
    table, parent = world.tables[row.table], world.parent_named_by(row)
    if verdict.administrator:
        # Root holds every right on existing targets only, and a row may name a missing one.
        homeless = "pool" in table.columns and world.pool_of(row) is None
        orphan = parent is not None and parent not in verdict.before.world.rows
        unknown = homeless or orphan or world.objecttype_of(row) is None
        verdict.may_need(verdict.superuser or not unknown)
        return
    if table.model == "realms":
        rules, asked = verdict.after, (verdict.user, "create", row.reference)
        is_bound = rules.needed("create", row) and rules.unbound.has(*asked)
        verdict.need(rules.has(*asked), rule="requirement on insert" if is_bound else "")
    elif table.model == "gated" or parent is None:
        verdict.need(verdict.has("create", world.objecttype_of(row)))
        if verdict.after.needed("create", row):
            meets = verdict.after.meets(verdict.user, "create", row)
            verdict.need(meets, rule="requirement on insert")
    if parent is not None:
        verdict.need(verdict.has("write" if table.model == "realms" else "expander", parent))


def need_the_key(verdict: Verdict, row: Row) -> None:
    """A new key makes the row the parent of any that name it already."""
    verdict.need(not verdict.before.world.rows_naming(row.reference) or verdict.manages())


def filled_in(verdict: Verdict, row: Row, column: str, reference: str | None) -> Row:
    """Puts that user or pool into the column if it is NULL. It must be able to hold the key."""
    table = verdict.world.tables[row.table]
    if reference is None or column not in table.columns or getattr(row, column) is not None:
        return row
    verdict.need(cells.can_hold(table, column, key_of(reference)), *CANNOT_HOLD)
    values: dict[str, Any] = {column: key_of(reference)}
    return replace(row, **values)


def need_to_hide(verdict: Verdict, old: Row, new: Row) -> None:
    """An update after which the writer cannot read the row takes `delete`."""
    if not verdict.superuser and not verdict.after.has(verdict.user, "read", new.reference):
        verdict.need(verdict.has("delete", old.reference), rule="hiding")


def _owned_by_the_writer(verdict: Verdict, row: Row) -> bool:
    named = [
        f"{kind}:{key}" for kind, key in (("user", row.owner), ("group", row.owner_group)) if key
    ]
    return set(named) <= verdict.before.principals(verdict.user)


def _need_to_refer(verdict: Verdict, row: Row) -> None:
    referred = verdict.world.referred_by(row)
    gives = verdict.world.setting("system", "viewer_on_referred", False)
    need = verdict.need if gives else verdict.may_need
    need(referred is None or verdict.has("viewer", referred))


def _restrict_older_children(verdict: Verdict, reference: str) -> None:
    world = verdict.before.world
    if any(world.parent_named_by(row) == reference for row in world.rows.values()):
        verdict.world.restrict(reference, reference)


def _put_under_its_parent(verdict: Verdict, row: Row) -> None:
    world = verdict.world
    parent = world.parent_named_by(row)
    if parent in world.rows and world.tables[row.table].model == "levels":
        need_to_put_under(verdict, parent, row.reference)
        world.restrict(parent, row.reference)


@dataclass
class Insert(Change):
    row: Row

    def sql(self, world: World) -> Composed:
        return loader.insert(world.tables[self.row.table], self.row)

    def judge(self, verdict: Verdict) -> None:
        world, row = verdict.world, filled_in(verdict, self.row, "owner", verdict.user)
        table = world.tables[row.table]
        world.rows[row.reference] = row
        if table.model == "levels":
            self._place(verdict)
        _need_to_create(verdict, row)
        restrictions.need_for_new_row(verdict, row)
        need_the_key(verdict, row)
        _need_to_refer(verdict, row)
        if not verdict.superuser:
            need = verdict.may_need if verdict.administrator else verdict.need
            need(_owned_by_the_writer(verdict, row))

    def _place(self, verdict: Verdict) -> None:
        world, reference = verdict.world, self.row.reference
        _put_under_its_parent(verdict, self.row)
        defaults = world.setting(world.objecttype_of(self.row), "default_parents", [])
        for parent in [each for each in defaults if each != world.parent_named_by(self.row)]:
            need_to_put_under(verdict, parent, reference, certainly=False)
            world.links.add((parent, reference))
            world.restrict(parent, reference)
        _restrict_older_children(verdict, reference)
        if verdict.user:
            world.add(Entry(reference, verdict.user, {"owner": {}}, grantor=verdict.user))


@dataclass
class InsertInto(Change):
    """An INSERT after `rights.create_in`, of a row with no owner of its own."""

    collection: str
    row: Row

    def sql(self, world: World) -> Composed:
        insert = loader.insert(world.tables[self.row.table], self.row)
        return SQL("{}; {}").format(call("create_in", self.collection), insert)

    def judge(self, verdict: Verdict) -> None:
        world, row = verdict.world, self.row
        owner, columns = world.nodes[self.collection].owner, world.tables[row.table].columns
        row = filled_in(verdict, row, "owner", owner)
        wanted = world.create_object(self.collection)
        if "pool_id" in wanted:
            row = filled_in(verdict, row, "pool", f"pool:{wanted['pool_id']}")
        world.rows[row.reference] = row
        world.links.add((self.collection, row.reference))
        fits = {
            "objecttype": world.objecttype_of(row) == f"objecttype:{wanted.get('objecttype')}",
            "pool_id": row.pool == wanted.get("pool_id"),
        }
        for name, fit in fits.items():
            certain = name in wanted and (name == "objecttype" or "pool" in columns)
            # It is a write check, and those apply only where row-level security does.
            need = verdict.need if certain and not verdict.superuser else verdict.may_need
            need(fit, DENIED, AGAINST_A_RULE)
        may_add = verdict.before.has_for_row(
            verdict.user, "create_in_collection", self.collection, row
        )
        verdict.need(verdict.superuser or may_add)
        if owner or not verdict.administrator:
            may = verdict.after.has(owner or verdict.user, "create", row.reference)
            (verdict.may_need if verdict.administrator else verdict.need)(may)
        restrictions.need_for_new_row(verdict, row)
        contributions.need_to_insert(verdict, self.collection, row.reference)
        need_the_key(verdict, row)
        verdict.shares([self.collection])


@dataclass
class Update(Change):
    """Its WHERE makes PostgreSQL apply the policy on SELECT too, to the old row and the new."""

    row: Row
    column: str
    value: Any

    def sql(self, world: World) -> Composed:
        table = world.tables[self.row.table]
        return SQL("UPDATE {} SET {} WHERE {}").format(
            Identifier(table.name), self.assignments(table), _where(table, self.row)
        )

    def assignments(self, table: Table) -> Composed:
        if self.column == "note":
            return equals({"note": self.value}, ", ")
        return equals(cells.stored(table, self.column, self.value), ", ")

    def changes_a_key(self, verdict: Verdict) -> bool:
        """Requires what every update needs. Returns whether a bound column gets another value."""
        if not verdict.need_on_row(("write", "read"), self.row, PASSED_OVER):
            return False
        return self.column != "note" and getattr(self.row, self.column) != self.value

    def judge(self, verdict: Verdict) -> None:
        if not self.changes_a_key(verdict):
            return
        world, old = verdict.world, self.row
        new = replace(old, **{self.column: self.value})
        world.rows[old.reference] = new
        if self.column == "key":
            rename_row(world, old.reference, new.reference)
            if world.model_of(new.reference) == "levels":
                _restrict_older_children(verdict, new.reference)
        if self.column == "parent":
            _put_under_its_parent(verdict, new)
        self._need_for_the_column(verdict, old, new)
        restrictions.need_for_other_tags(verdict, old, new)
        need_to_hide(verdict, old, new)
        verdict.follows_policy(certainly=self.column not in ("key", "type"))

    def _need_for_the_column(self, verdict: Verdict, old: Row, new: Row) -> None:
        world, it = verdict.world, old.reference
        match self.column:
            case "pool" if not verdict.superuser:
                verdict.need(
                    verdict.has("unlink", it) and verdict.after.has(verdict.user, "link", it)
                )
                verdict.need(new.pool is not None, DENIED, AGAINST_A_RULE)
                verdict.may_need(world.pool_of(new))
            case column if column in ("tags", *TAG_COLUMNS):
                verdict.need(verdict.has("acl", it) or not verdict.gains(it))
            case "owner" | "owner_group":
                verdict.need(verdict.has("change_owner", it))
                if self.column in world.tables[old.table].tag_columns:
                    # A writer who becomes the owner gains, but perhaps not by the tag.
                    need = verdict.may_need if f"user:{new.owner}" == verdict.user else verdict.need
                    need(verdict.has("acl", it) or not verdict.gains(it))
            case "assignee" | "watchers":
                same = set(old.keys_in(self.column)) == set(new.keys_in(self.column))
                need = verdict.may_need if same else verdict.need
                need(verdict.has("acl", it) or verdict.has("change_owner", it))
            case "key" if not world.tables[old.table].keyed:
                need_the_key(verdict, new)
            case "visibility":
                same = world.visibility_of(it) == verdict.before.world.visibility_of(it)
                (verdict.may_need if same else verdict.need)(verdict.has("owner", it))
            case "refers":
                _need_to_refer(verdict, new)
            case "parent" | "key" | "type":
                moves_a_level = self.column == "parent" and world.model_of(it) == "levels"
                verdict.need(verdict.has("owner" if moves_a_level else "acl", it))
                # Leaving a parent is like unlinking, which takes no `create`.
                if not moves_a_level or self.value is not None:
                    _need_to_create(verdict, new)
                if self.column == "key":
                    need_the_key(verdict, new)
                left = world.parent_named_by(old)
                if moves_a_level and left in world.rows:
                    verdict.need(verdict.has("expander", left))
                if self.column == "type" and world.model_of(it) == "levels":
                    for parent in world.parents(it):
                        need_to_put_under(verdict, parent, it)


def _where(table: Table, row: Row) -> Composed:
    return equals(cells.stored(table, "key", row.key), " AND ")


def _delete_with_children(world: World, reference: str) -> None:
    world.forget(reference)
    for name, column, action in world.foreign_keys_to(reference):
        if action == "CASCADE":
            _delete_with_children(world, name)
        elif name in world.rows:
            values: dict[str, Any] = {column: None}
            world.rows[name] = replace(world.rows[name], **values)


@dataclass
class Delete(Change):
    row: Row

    def sql(self, world: World) -> Composed:
        table = world.tables[self.row.table]
        return SQL("DELETE FROM {} WHERE {}").format(
            Identifier(table.name), _where(table, self.row)
        )

    def judge(self, verdict: Verdict) -> None:
        world, it = verdict.world, self.row.reference
        verdict.need_on_row(("delete", "read"), self.row, PASSED_OVER)
        _delete_with_children(world, it)
        for name, row in world.rows.items():
            if world.referred_by(row) == it:
                world.rows[name] = replace(row, refers=None)
        for name, each in world.settings.items():
            if "default_parents" in each:
                left = [parent for parent in each["default_parents"] if parent != it]
                world.settings[name] = each | {"default_parents": left}
