"""The tables and users that generated queries can name.

Every table has the same four columns, so that any two can be joined or united:

    id     counts from 1
    at     is never NULL, and no two rows in the database share a value
    n      is one of a few numbers, or NULL
    label  is one of a few texts, or NULL

A protected table also has its bound columns, each named like its field in the evaluator's `Row`.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from tests.support.reference import cells, tables
from tests.support.reference.tables import Pointer
from tests.support.reference.world import Requirement

COMMON = {"id": "int NOT NULL", "at": "int NOT NULL", "n": "int", "label": "text"}
AT_STEP = 32
"""The values of `at` in one table are this far apart, which leaves room for as many tables."""
NUMBERS = 20
LABELS = ("red", "green", "blue", "black", "")
POOLS = 60
TYPES = 12
TAGS = ("draft", "final", "secret", "old")

SHARES = {"nil": 0.0, "tiny": 0.01, "few": 0.06, "half": 0.4, "most": 0.9, "all": 1.0}
"""The users, each with the share of pools, folders and types on which it is given rights."""
ROOT_USER = "root"
USERS = (*SHARES, ROOT_USER, None)
"""None is anonymous."""
RIGHTS = ("read", "write", "delete")
ENUMS = {"pool_name": tuple(str(pool) for pool in range(POOLS + 1, 0, -1)), "tag_name": TAGS}
"""The labels of each enum. Those of the pools are not in the order of their keys."""
ASKS = {"read": "read", "create": "write", "write": "write", "delete": "write"}
"""What a child table asks of its parent by default."""
RIGHTS_BY_LABEL = {"red": "read", "green": "write", "blue": "delete"}
"""What a row of a followed table gives."""
MEMBER, VERIFIED = "acl", "system.own_collections"
"""Two rights that no query asks for, and so are free to be what requirements need."""
REQUIREMENTS = {
    Requirement("photos", "read", MEMBER): {"any": ["secret"]},
    Requirement("photos", "write", VERIFIED): {"all": ["old"]},
    Requirement("scans", "read", MEMBER): None,
    Requirement("drafts", "read", MEMBER): None,
    Requirement("memos", "read", VERIFIED): {"not": ["final"]},
    Requirement("tickets", "write", MEMBER): {"any": ["tickets.status=final"]},
    Requirement("books", "delete", "owner"): None,
    Requirement("cards", "read", "expander"): None,
    Requirement("racks", "read", "update"): None,
    Requirement("remarks", "read", MEMBER): None,
    Requirement("pages", "read", VERIFIED): None,
}


@dataclass(frozen=True)
class Table:
    name: str
    rows: int
    model: str | None = None
    """None if the table is not protected."""
    bound: dict[str, str] = field(default_factory=dict)
    """The SQL type of each bound column."""
    indexes: tuple[str, ...] = ()
    """What follows the table's name in CREATE INDEX. `id` always has an index."""
    parent_table: str | None = None
    enforced: bool = True
    """If not, every role sees every row, and a query's own `has_right` is what the scan checks."""
    search_indexes: bool = False
    partition_by: str | None = None
    partitions: tuple[str, ...] = ()
    """The bounds of each partition. Every second one has its columns in the opposite order."""
    has_dropped_columns: bool = False
    reference_column: str | None = None
    """A column of references to protected rows, some of which do not exist."""
    user_column: str | None = None
    rules: dict[str, Any] = field(default_factory=dict)
    """More fields of its `binding`."""
    is_followed: bool = False
    """Whether each row gives the user in `user_column` rights on its parent."""

    @cached_property
    def binding(self) -> tables.Table:
        """The table as the evaluator knows it."""
        return tables.Table(
            self.name, self.model or "", self.bound, self.parent_table, **self.rules
        )

    @property
    def columns(self) -> dict[str, str]:
        """In the table's order."""
        own = {name: "text" for name in (self.reference_column, self.user_column) if name}
        stored = [each for name in self.bound for each in cells.types(self.binding, name).items()]
        return own | COMMON | dict(stored)


PROTECTED = (
    Table(
        "photos",
        3000,
        "realms",
        {"key": "int", "pool": "int", "owner": "text", "tags": "text[]"},
        ("(at)", "(pool)", "(owner)", "USING gin (tags)", "(n, id)"),
    ),
    Table(
        "videos",
        2100,
        "realms",
        {"key": "bigint", "pool": "text"},
        ("(at)", "(pool)", "(pool, n)", "(label text_pattern_ops)"),
        search_indexes=True,
        partition_by="RANGE (id)",
        partitions=("FOR VALUES FROM (1) TO (900)", "FOR VALUES FROM (900) TO (1900)", "DEFAULT"),
    ),
    Table(
        "scans",
        1500,
        "realms",
        {"key": "text", "pool": "smallint", "owner": "varchar(20)"},
        ("(pool, at)", "(owner)", "(key)"),
        partition_by="HASH (pool)",
        partitions=tuple(f"FOR VALUES WITH (MODULUS 2, REMAINDER {each})" for each in (0, 1)),
        has_dropped_columns=True,
    ),
    Table(
        "maps",
        1500,
        "realms",
        {"key": "uuid", "pool": "bigint", "owner_group": "text"},
        ("(pool DESC)", "(owner_group)", "(at DESC)"),
        has_dropped_columns=True,
    ),
    # A column named like its table is one that `has_right` must not take for the row.
    Table(
        "notes",
        1000,
        "realms",
        {"key": "int", "owner": "text", "tags": "text[]", "parent": "int"},
        ("(at)",),
        parent_table="photos",
        user_column="notes",
    ),
    Table(
        "memos",
        1500,
        "realms",
        {"key": "int", "pool": "open.pool_name", "owner": "citext", "tags": "open.tag_name[]"},
        ("(pool, at)", "(owner)", "USING gin (tags)", "(at)"),
        search_indexes=True,
    ),
    Table(
        "drafts",
        2000,
        "realms",
        {"key": "int", "pool": "int"},
        ("(pool)", "(at)", "(pool, at DESC)", "(pool, id)"),
        enforced=False,
    ),
    Table(
        "folders",
        600,
        "levels",
        {"key": "text", "parent": "text"},
        ("(parent)",),
        parent_table="folders",
    ),
    Table(
        "books",
        1800,
        "levels",
        {"key": "int", "parent": "text"},
        ("(parent)", "(at)"),
        parent_table="folders",
        has_dropped_columns=True,
    ),
    Table(
        "cards",
        1000,
        "levels",
        {"key": "uuid", "parent": "varchar(20)"},
        ("(parent)",),
        parent_table="folders",
        enforced=False,
    ),
    Table("assets", 1500, "gated", {"key": "bigint", "type": "text"}, ("(type, at)", "(at)")),
    Table(
        "racks",
        1200,
        "gated",
        {"key": "smallint", "type": "int"},
        partition_by="RANGE (key)",
        partitions=("FOR VALUES FROM (1) TO (600)", "FOR VALUES FROM (600) TO (MAXVALUE)"),
    ),
    # With this prefix, its rows are in the pools 20 to 29.
    Table(
        "tickets",
        1500,
        "realms",
        {"key": "int", "pool": "integer", "owner": "citext", "assignee": "citext"}
        | {"watchers": "text[]", "status": "word", "published": "boolean"},
        ("(pool)", "(owner)", "(assignee)", "USING gin (watchers)", "(status)", "(published)"),
        search_indexes=True,
        rules={
            "prefixes": {"pool": "2"},
            "owner_rights": ("read",),
            "user_columns": {"assignee": ("write",), "watchers": ("read",)},
        },
    ),
    Table(
        "prefs",
        900,
        "realms",
        {"key": "integer/text", "owner": "text"},
        ("(owner)",),
        rules={"keyed": False, "object_acl": False},
    ),
    Table(
        "tabs",
        1200,
        "child",
        {"key": "int", "parent": "integer/text"},
        ("(parent, parent_2)",),
        enforced=False,
        rules={"keyed": False, "pointers": {"parent": Pointer("prefs", "CASCADE")}, "asks": ASKS},
    ),
    Table(
        "lines",
        2400,
        "child",
        {"key": "int", "parent": "bigint"},
        ("(parent)", "(at)"),
        rules={"pointers": {"parent": Pointer("photos", "CASCADE")}, "asks": ASKS},
    ),
    Table(
        "remarks",
        1200,
        "child",
        {"key": "int", "parent": "int", "author": "text"},
        ("(author)",),
        has_dropped_columns=True,
        rules={
            "keyed": False,
            "pointers": {"parent": Pointer("lines", "SET NULL")},
            "asks": ASKS | {"create": "read", "write": ""},
        },
    ),
    Table(
        "pages",
        1600,
        "child",
        {"key": "int", "parent": "int", "other": "bigint"},
        ("(parent, at)", "(other)"),
        partition_by="RANGE (id)",
        partitions=("FOR VALUES FROM (1) TO (900)", "DEFAULT"),
        rules={
            "keyed": False,
            "pointers": {
                "parent": Pointer("books", "CASCADE"),
                "other": Pointer("assets", "CASCADE"),
            },
            "asks": ASKS | {"delete": "owner"},
        },
    ),
    Table(
        "shares",
        200,
        "child",
        {"key": "int", "parent": "int"},
        ("(parent)",),
        user_column="who",
        rules={"pointers": {"parent": Pointer("videos", None)}, "asks": ASKS},
        is_followed=True,
    ),
)
LINKS = Table("links", 200, reference_column="ref")
PEOPLE = Table("people", len(USERS), user_column="name")
DAYS = Table("days", 3)
UNPROTECTED = (LINKS, PEOPLE, DAYS)
TABLES = (*PROTECTED, *UNPROTECTED)
BY_NAME = {table.name: table for table in TABLES}
KEYED = tuple(table for table in PROTECTED if table.binding.keyed)
