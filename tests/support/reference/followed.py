"""The application's own tables that pg_rights follows, and what each of their rows stands for."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

PREFIX = "Org/"
NODE_KINDS = {"users": "user", "groups": "group", "pools": "pool", "collections": "collection"}
ENDS = {"members": ("container", "member"), "links": ("container", "member")}
ENDS["grants"] = ("target", "who")
NO_KIND = "other"
"""A value of the column `sort` that no call's `matching` has."""


@dataclass(frozen=True)
class Record:
    """A row of a followed table. Like a `Row`, it holds whole keys."""

    table: str
    id: int
    key: str | None = None
    parent: str | None = None
    private: str | None = None
    path: str | None = None
    owner: str | None = None
    container: str | None = None
    member: str | None = None
    target: str | None = None
    who: str | None = None
    sort: str | None = None
    """The kind of the target, in a table that has targets of several kinds."""
    role: str | None = None
    valid_to: str | None = None

    def expires(self) -> datetime | None:
        return None if self.valid_to is None else datetime.fromisoformat(f"{self.valid_to}+00:00")


@dataclass(frozen=True)
class Followed:
    name: str
    function: str
    """What follows `follow_` in the name of the function."""
    columns: dict[str, str]
    """The SQL type of each column. A column is named like its field in `Record`."""
    kinds: dict[str, str]
    """The kind of node, or the table of the rows, that each column names."""
    checked: bool
    prefixes: dict[str, str] = field(default_factory=dict)
    foreign_keys: dict[str, str] = field(default_factory=dict)
    """The table that each column refers to. A row goes when one of its `ENDS` does."""
    sorts: tuple[str, ...] = ()
    """With a column `sort`, the table is followed once for each of these kinds of target."""
    options: dict[str, Any] = field(default_factory=dict)
    """The arguments that name no column, such as `separator`, `rights_map` and `to_manage`."""

    @property
    def is_of_links(self) -> bool:
        return self.function in ("members", "links")

    def named_by(self, record: Record, column: str) -> str | None:
        """The reference in one of the record's columns."""
        kind = record.sort if self.sorts and column == "target" else self.kinds[column]
        key = getattr(record, column)
        return None if key is None or kind in (None, NO_KIND) else f"{kind}:{key}"

    def ends(self, record: Record) -> tuple[str, str] | None:
        """The container and the member, or the target and the principal, if it has both."""
        one, other = (self.named_by(record, column) for column in ENDS[self.function])
        return (one, other) if one and other else None

    def parent_of(self, record: Record, records: list[Record]) -> str:
        """The parent of a pool or collection, given all the table's rows."""
        key = record.parent
        if record.path is not None:
            path, separator = record.path, self.options.get("separator", "")
            above = [
                each
                for each in records
                if each.path not in (None, path) and path.startswith(f"{each.path}{separator}")
            ]
            key = max(above, key=lambda each: len(each.path or "")).key if above else None
        return f"{self.kinds['key']}:{key or '/'}"

    def given_by(self, record: Record) -> tuple[dict[str, Any], str | None]:
        """The rights or the preset of a row of grants. It may have neither."""
        given = self.options.get("right_names", record.role)
        if "rights_map" in self.options:
            given = self.options["rights_map"].get(record.role)
        if isinstance(given, dict):
            return {}, given["preset"]
        return {name.strip(): {} for name in given.split(",")} if given else {}, None
