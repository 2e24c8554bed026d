"""INSERT, UPDATE and DELETE on one row: what each does, and who may do it."""

from dataclasses import dataclass, replace
from typing import Any

from psycopg.sql import SQL, Composed, Identifier

from tests.support.reference import loader
from tests.support.reference.calls import need_to_put_under
from tests.support.reference.verdict import AGAINST_A_RULE, DENIED, PASSED_OVER, Change, Verdict
from tests.support.reference.world import Entry, Row, World, key_of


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
        verdict.need(verdict.after.has(verdict.user, "create", row.reference))
    elif table.model == "gated" or parent is None:
        verdict.need(verdict.has("create", world.objecttype_of(row)))
    if parent is not None:
        verdict.need(verdict.has("write" if table.model == "realms" else "expander", parent))


def _need_the_key(verdict: Verdict, row: Row) -> None:
    """A new key makes the row the parent of any that name it already."""
    verdict.need(not verdict.before.world.rows_naming(row.reference) or verdict.manages())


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
    if verdict.before.world.rows_naming(reference):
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
        world, row, user = verdict.world, self.row, verdict.user
        table = world.tables[row.table]
        if user and "owner" in table.columns and row.owner is None:
            row = replace(row, owner=key_of(user))
        world.rows[row.reference] = row
        if table.model == "levels":
            self._place(verdict)
        _need_to_create(verdict, row)
        _need_the_key(verdict, row)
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
        return SQL("{}; {}").format(loader.call("create_in", self.collection), insert)

    def judge(self, verdict: Verdict) -> None:
        world, row = verdict.world, self.row
        owner, columns = world.nodes[self.collection].owner, world.tables[row.table].columns
        if owner and "owner" in columns:
            row = replace(row, owner=key_of(owner))
        wanted = world.create_object(self.collection)
        if row.pool is None and "pool" in columns:
            row = replace(row, pool=wanted.get("pool_id"))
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
        verdict.need(verdict.has("create_in_collection", self.collection))
        if owner or not verdict.administrator:
            may = verdict.after.has(owner or verdict.user, "create", row.reference)
            (verdict.may_need if verdict.administrator else verdict.need)(may)
        _need_the_key(verdict, row)
        verdict.shares([self.collection])


@dataclass
class Update(Change):
    """Its WHERE makes PostgreSQL apply the policy on SELECT too, to the old row and the new."""

    row: Row
    column: str
    value: Any

    def sql(self, world: World) -> Composed:
        return SQL("UPDATE {} SET {} = {} WHERE key = {}").format(
            Identifier(self.row.table),
            Identifier(self.column),
            loader.column_value(self.value),
            self.row.key,
        )

    def judge(self, verdict: Verdict) -> None:
        world, old = verdict.world, self.row
        if not (verdict.has("write", old.reference) and verdict.has("read", old.reference)):
            verdict.need(False, PASSED_OVER)
            return
        if self.column == "note" or getattr(old, self.column) == self.value:
            return
        new = replace(old, **{self.column: self.value})
        world.rows[old.reference] = new
        if self.column == "key":
            _rename(world, old.reference, new.reference)
            if world.model_of(new.reference) == "levels":
                _restrict_older_children(verdict, new.reference)
        if self.column == "parent":
            _put_under_its_parent(verdict, new)
        self._need_for_the_column(verdict, old, new)
        verdict.need(verdict.superuser or verdict.after.has(verdict.user, "read", new.reference))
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
            case "tags":
                verdict.need(verdict.has("acl", it) or not verdict.gains(it))
            case "owner" | "owner_group":
                verdict.need(verdict.has("change_owner", it))
            case "visibility":
                same = world.visibility_of(it) == verdict.before.world.visibility_of(it)
                (verdict.may_need if same else verdict.need)(verdict.has("owner", it))
            case "refers":
                _need_to_refer(verdict, new)
            case "parent" | "key" | "type":
                verdict.need(verdict.has("acl", it))
                # Leaving a parent is like unlinking, which takes no `create`.
                if (self.column, self.value, world.model_of(it)) != ("parent", None, "levels"):
                    _need_to_create(verdict, new)
                if self.column == "key":
                    _need_the_key(verdict, new)
                left = world.parent_named_by(old)
                if (
                    self.column == "parent"
                    and world.model_of(it) == "levels"
                    and left in world.rows
                ):
                    verdict.need(verdict.has("expander", left))
                if self.column == "type" and world.model_of(it) == "levels":
                    for parent in world.parents(it):
                        need_to_put_under(verdict, parent, it)


def _rename(world: World, old: str, new: str) -> None:
    """All that belongs to a row follows its key, as do the foreign keys that refer to it."""

    def now(reference: str) -> str:
        return new if reference == old else reference

    world.rows = {
        now(name): replace(row, refers=key_of(new)) if world.referred_by(row) == old else row
        for name, row in world.rows.items()
    }
    world.links = {(now(container), now(member)) for container, member in world.links}
    world.private = set(map(now, world.private))
    world.entries = [replace(entry, target=now(entry.target)) for entry in world.entries]
    world.settings = {now(name): each for name, each in world.settings.items()}
    for name, each in world.settings.items():
        if "default_parents" in each:
            world.settings[name] = each | {
                "default_parents": list(map(now, each["default_parents"]))
            }


@dataclass
class Delete(Change):
    row: Row

    def sql(self, world: World) -> Composed:
        return SQL("DELETE FROM {} WHERE key = {}").format(Identifier(self.row.table), self.row.key)

    def judge(self, verdict: Verdict) -> None:
        world, it = verdict.world, self.row.reference
        verdict.need(verdict.has("delete", it) and verdict.has("read", it), PASSED_OVER)
        world.forget(it)
        for name, row in world.rows.items():
            if world.referred_by(row) == it:
                world.rows[name] = replace(row, refers=None)
        for name, each in world.settings.items():
            if "default_parents" in each:
                left = [parent for parent in each["default_parents"] if parent != it]
                world.settings[name] = each | {"default_parents": left}
