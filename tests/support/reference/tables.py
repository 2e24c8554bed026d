"""Protected tables and their rows. A row holds keys; `cells` says how its columns store them."""

from dataclasses import dataclass, field

_KINDS = {
    **dict.fromkeys(("owner", "author", "assignee", "watchers"), "user"),
    **{"pool": "pool", "owner_group": "group", "tags": "tag", "type": "objecttype"},
}
TAG_COLUMNS = ("status", "published", "closed_on")
ALSO_READ = ("other", "another")


@dataclass(frozen=True)
class Pointer:
    """Where a child table's parent column, or one of its `also_read` columns, points."""

    table: str
    on_delete: str | None
    """The action of its foreign key, which cascades on update. None if it has no foreign key."""


@dataclass(frozen=True)
class Table:
    name: str
    model: str
    """`realms`, `levels`, `gated` or `child`."""
    columns: dict[str, str]
    """The SQL type of each bound column. A column is named like its field in `Row`."""
    parent_table: str | None = None
    refers_table: str | None = None
    object_acl: bool = True
    indexed: bool = True
    keyed: bool = True
    """If not, `key` is unique but not bound, and only the tests know the rows by a reference."""
    owner_rights: tuple[str, ...] | None = None
    user_columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    tags_its_owner: bool = False
    """Whether the owner column is a tag column too."""
    prefixes: dict[str, str] = field(default_factory=dict)
    pointers: dict[str, Pointer] = field(default_factory=dict)
    asks: dict[str, str] = field(default_factory=dict)
    """What a child table's `read`, `create`, `write` and `delete` ask of the parent row."""

    def kind_in(self, column: str) -> str | None:
        """The kind of node, or the table of the rows, that a column names."""
        if column in self.pointers:
            return self.pointers[column].table
        tables = {"key": self.name, "parent": self.parent_table, "refers": self.refers_table}
        return tables.get(column) or _KINDS.get(column)

    @property
    def tag_columns(self) -> list[str]:
        return [
            c for c in self.columns if c in TAG_COLUMNS or (c == "owner" and self.tags_its_owner)
        ]

    def is_column_tag(self, tag: str) -> bool:
        """Whether the name is one of those that the table's tag columns make."""
        return tag.partition("=")[0] in [f"{self.name}.{column}" for column in self.tag_columns]


@dataclass(frozen=True)
class Row:
    table: str
    key: str
    pool: str | None = None
    owner: str | None = None
    owner_group: str | None = None
    tags: tuple[str, ...] | None = None
    parent: str | None = None
    type: str | None = None
    visibility: str | None = None
    refers: str | None = None
    assignee: str | None = None
    watchers: tuple[str, ...] | None = None
    status: str | None = None
    published: str | None = None
    """`true` or `false`."""
    closed_on: str | None = None
    author: str | None = None
    other: str | None = None
    another: str | None = None
    without_tags: frozenset[str] = frozenset()
    """No column: the tags to leave aside when a new row is judged."""

    @property
    def reference(self) -> str:
        return f"{self.table}:{self.key}"

    def keys_in(self, column: str) -> tuple[str, ...]:
        """The elements of an array, or the one value of another column."""
        value = getattr(self, column)
        return (value,) if isinstance(value, str) else value or ()

    def column_tags(self) -> set[str]:
        """What it gets if all of these are tag columns. No world has a tag for an owner's key."""
        given = {
            "owner": self.owner is not None,
            "status": self.status is not None,
            f"status={self.status}": self.status is not None,
            "published": self.published == "true",
            "closed_on": self.closed_on is not None,
        }
        return {f"{self.table}.{name}" for name, is_given in given.items() if is_given}
