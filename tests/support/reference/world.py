"""Everything that an answer depends on, as plain values. Things are named by their references."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

from tests.support.reference import cells
from tests.support.reference.followed import ENDS, Followed, Record
from tests.support.reference.tables import Row, Table

Json = dict[str, Any]

ROOTS = ("pool:/", "collection:/")
BUILT_IN = ("everyone", "authenticated", "anonymous")
VISIBILITIES = ("private", "domain", "public")
"""From the strictest to the most open."""
_NOT_NAMING = {"key", "tags", "refers"}
_NAMING = {"key", "parent", "owner", *ENDS["links"], *ENDS["grants"]}
"""The columns of followed tables that hold keys."""


def kind_of(reference: str) -> str:
    return reference.partition(":")[0]


def key_of(reference: str) -> str:
    return reference.partition(":")[2]


def closure(start: Iterable[str], step: Callable[[str], Iterable[str]]) -> set[str]:
    """`start`, and all that can be reached from it in any number of steps."""
    found = set(start)
    while more := {after for before in found for after in step(before)} - found:
        found |= more
    return found


@dataclass(frozen=True)
class Node:
    """A user, group, pool, collection, tag or objecttype."""

    parent: str | None = None
    owner: str | None = None


@dataclass(frozen=True)
class Entry:
    target: str
    who: str
    rights: Json
    sticky: bool = False
    active: bool = True
    valid_from: datetime | None = None
    valid_to: datetime | None = None
    tagfilter: Json | None = None
    preset: str | None = None
    grantor: str | None = None
    """None for a superuser."""
    id: int = 0
    source: str | None = None
    """The followed table whose row gives it."""


class Requirement(NamedTuple):
    table: str
    right: str
    needs: str


@dataclass
class World:
    tables: dict[str, Table] = field(default_factory=dict)
    keys: dict[str, list[str]] = field(default_factory=dict)
    """For each kind and table, the keys that its columns can hold. Not all of them exist."""
    rows: dict[str, Row] = field(default_factory=dict)
    nodes: dict[str, Node] = field(default_factory=dict)
    links: set[tuple[str, str]] = field(default_factory=set)
    """Pairs of container and member."""
    private: set[str] = field(default_factory=set)
    settings: dict[str, Json] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)
    presets: dict[str, Json] = field(default_factory=dict)
    requirements: dict[Requirement, Json | None] = field(default_factory=dict)
    """Each with its tag filter."""
    followed: dict[str, Followed] = field(default_factory=dict)
    records: dict[int, Record] = field(default_factory=dict)
    """The rows of all followed tables, by their ids."""
    orphans: set[int] = field(default_factory=set)
    """The records whose target or principal has gone. They give nothing any more."""

    def copy(self) -> "World":
        return World(**{name: value.copy() for name, value in vars(self).items()})

    def with_row(self, row: Row) -> "World":
        return replace(self, rows=self.rows | {row.reference: row})

    def named(self, kind: str) -> list[str]:
        """The nodes of a kind, or the rows of a table."""
        return sorted(each for each in (*self.nodes, *self.rows) if kind_of(each) == kind)

    def records_of(self, table: Followed) -> list[Record]:
        return [record for record in self.records.values() if record.table == table.name]

    def rows_in(self, model: str) -> list[str]:
        return sorted(each for each in self._keyed_rows() if self.model_of(each) == model)

    def targets(self) -> list[str]:
        """All that the extension knows by a reference."""
        return sorted({"system", *ROOTS, *self.nodes, *self._keyed_rows()})

    def _keyed_rows(self) -> list[str]:
        return [name for name, row in self.rows.items() if self.tables[row.table].keyed]

    def exists(self, reference: str) -> bool:
        return reference in self.rows or reference in self.nodes or reference in ("system", *ROOTS)

    def table_of(self, reference: str) -> Table | None:
        """The table of a row or an objecttype."""
        if kind_of(reference) == "objecttype":
            return self.tables.get(key_of(self.nodes[reference].parent or reference))
        return self.tables.get(kind_of(reference))

    def model_of(self, reference: str) -> str | None:
        table = self.table_of(reference)
        return table.model if table else None

    def objecttype_of(self, row: Row) -> str | None:
        """The row's objecttype. None if its type is NULL, or is not a type of the row's table."""
        own = f"objecttype:{row.table}"
        if "type" not in self.tables[row.table].columns:
            return own
        named = f"objecttype:{row.type}"
        return named if named in self.nodes and self.nodes[named].parent == own else None

    def pool_of(self, row: Row) -> str | None:
        """The row's pool. None if that is NULL, unknown or the root."""
        return f"pool:{row.pool}" if f"pool:{row.pool}" in self.nodes else None

    def parent_named_by(self, row: Row) -> str | None:
        """What the parent column names, whether or not there is such a row."""
        table = self.tables[row.table].parent_table
        return None if table is None or row.parent is None else f"{table}:{row.parent}"

    def pointed_to(self, row: Row, column: str) -> str | None:
        """What a child's parent or `also_read` column names, whether or not there is such a row."""
        key = getattr(row, column)
        return None if key is None else f"{self.tables[row.table].pointers[column].table}:{key}"

    def foreign_keys_to(self, reference: str) -> list[tuple[str, str, str]]:
        """The children that point to a row by a foreign key, with its column and its action."""
        return [
            (name, column, pointer.on_delete)
            for name, row in self.rows.items()
            for column, pointer in self.tables[row.table].pointers.items()
            if pointer.on_delete and self.pointed_to(row, column) == reference
        ]

    def top_table(self, table: Table) -> Table:
        """The first table at or above this one that is not a child table."""
        while table.model == "child":
            table = self.tables[table.pointers["parent"].table]
        return table

    def top_row(self, row: Row) -> Row:
        """The first row at or above this one that is not a child, or else the last child."""
        while self.tables[row.table].model == "child":
            parent = self.pointed_to(row, "parent")
            if parent not in self.rows:
                break
            row = self.rows[parent]
        return row

    def tags_of(self, row: Row) -> set[str]:
        table = self.tables[row.table]
        listed = {tag for tag in row.tags or () if not table.is_column_tag(tag)}
        return (listed | set(filter(table.is_column_tag, row.column_tags()))) - row.without_tags

    def tags_for(self, table: Table) -> list[str]:
        """The tags that exist, and that the table's rows can have."""
        return [
            tag
            for tag in map(key_of, self.named("tag"))
            if table.is_column_tag(tag)
            or ("tags" in table.columns and cells.can_hold(table, "tags", tag))
        ]

    def referred_by(self, row: Row) -> str | None:
        table = self.tables[row.table].refers_table
        return None if row.refers is None else f"{table}:{row.refers}"

    def containers(self, member: str) -> set[str]:
        return {container for container, each in self.links if each == member}

    def parents(self, reference: str) -> set[str]:
        """What is directly above a thing, in its own hierarchy."""
        if row := self.rows.get(reference):
            above = {self.parent_named_by(row), *self.containers(reference)}
            return {each for each in above if each is not None and each in self.rows}
        if kind_of(reference) in ("user", "group"):
            return self.containers(reference)
        if kind_of(reference) in ("pool", "collection") and reference in self.nodes:
            return {self.nodes[reference].parent or ""}
        return set()

    def ancestors(self, reference: str) -> set[str]:
        """The thing and everything above it."""
        return closure([reference], self.parents)

    def descendants(self, reference: str) -> set[str]:
        """The thing and everything below it."""
        edges = [(above, each) for each in self.targets() for above in self.parents(each)]
        return closure([reference], lambda at: (each for above, each in edges if above == at))

    def line_up(self, reference: str | None) -> list[str]:
        """A pool or collection, its parent, and so on to the root."""
        line = []
        while reference is not None:
            line.append(reference)
            reference = self.nodes.get(reference, Node()).parent
        return line

    def rows_naming(self, reference: str) -> list[Row]:
        """The rows that name it in a bound column other than `key`, `tags` and `refers`."""
        kind, key = kind_of(reference), key_of(reference)
        naming = {
            name: [c for c in table.columns.keys() - _NOT_NAMING if table.kind_in(c) == kind]
            for name, table in self.tables.items()
        }
        rows = self.rows.values()
        return [row for row in rows if any(key in row.keys_in(c) for c in naming[row.table])]

    def records_naming(self, reference: str) -> list[Record]:
        return [
            record
            for record in self.records.values()
            for table in [self.followed[record.table]]
            if any(table.named_by(record, c) == reference for c in table.columns if c in _NAMING)
        ]

    def setting(self, reference: str | None, name: str, default: Any = None) -> Any:
        return self.settings.get(reference or "", {}).get(name, default)

    def create_object(self, collection: str) -> Json:
        """The setting `create_object`, with each field inherited where it is not set."""
        wanted: Json = {}
        for each in reversed(self.line_up(collection)):
            wanted |= self.setting(each, "create_object", {})
        return wanted

    def resolved(self, entry: Entry) -> Entry:
        """The entry with the rights and tag filter of its preset, if it has one."""
        if entry.preset is None:
            return entry
        preset = self.presets[entry.preset]
        return replace(entry, rights=preset["rights"], tagfilter=preset.get("tagfilter"))

    def filtered_tags(self, outside: str = "") -> set[str]:
        """The tags that filters name, leaving aside the ACL of the target `outside`."""
        filters = [entry.tagfilter for entry in self.entries if entry.target != outside]
        filters += [preset.get("tagfilter") for preset in self.presets.values()]
        filters += self.requirements.values()
        return {f"tag:{tag}" for each in filters if each for tags in each.values() for tag in tags}

    def add(self, entry: Entry) -> None:
        unused = 1 + max((each.id for each in self.entries), default=0)
        self.entries.append(replace(entry, id=unused))

    def forget(self, reference: str) -> None:
        """Removes a row or node with all that belongs to it."""
        self.cascade(reference, None)
        self.rows.pop(reference, None)
        self.nodes.pop(reference, None)
        self.settings.pop(reference, None)
        self.private.discard(reference)
        self.links = {link for link in self.links if reference not in link}
        self.entries = [each for each in self.entries if reference not in (each.target, each.who)]

    def cascade(self, old: str, new: str | None) -> None:
        """Records that name a key follow it by their foreign keys, or else become orphans."""
        for number, record in list(self.records.items()):
            table = self.followed[record.table]
            for column in table.columns.keys() & {"parent", "owner", *ENDS.get(table.function, ())}:
                if number not in self.records or table.named_by(record, column) != old:
                    continue
                if column not in table.foreign_keys:
                    self.orphans.add(number)
                    self.entries = [
                        each
                        for each in self.entries
                        if each.source != table.name or old not in (each.target, each.who)
                    ]
                elif new is None:
                    del self.records[number]
                else:
                    values: dict[str, Any] = {column: key_of(new)}
                    self.records[number] = replace(self.records[number], **values)

    def visibility_of(self, reference: str) -> str:
        return self.rows[reference].visibility or "private"

    def restrict(self, parent: str, child: str) -> None:
        """Stores the stricter visibility of the two on the child and its descendants."""
        limit = min(self.visibility_of(parent), self.visibility_of(child), key=VISIBILITIES.index)
        for each in self.descendants(child):
            if VISIBILITIES.index(self.visibility_of(each)) > VISIBILITIES.index(limit):
                self.rows[each] = replace(self.rows[each], visibility=limit)
