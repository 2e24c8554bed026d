"""How a column stores a key: without its prefix, in any case if it is `citext`, or in two halves.

A type such as `integer/text` stands for two columns, `parent` and `parent_2`, whose values together
are a key such as `1/a`.
"""

import re
from zlib import crc32

from tests.support.reference.followed import Followed
from tests.support.reference.tables import Table

Value = str | tuple[str, ...] | None

WORDS = (
    *("a", "b", "ab", "two words", "o'hara", "1", "01", "x:y", "everyone", "i", "ss", "k", "zz"),
    *("draft", "final", "A", "B"),
)
"""The values of the enum `word`."""
TYPES = """
    CREATE DOMAIN number_key AS integer;
    CREATE DOMAIN uuid_key AS uuid;
    CREATE DOMAIN text_key AS text;
    CREATE TYPE audience AS ENUM ('public', 'private', 'domain');
    CREATE TYPE word AS ENUM ({})""".format(
    ", ".join("'" + word.replace("'", "''") + "'" for word in WORDS)
)
INTEGERS = ("smallint", "integer", "bigint", "number_key")


def types(table: Table | Followed, column: str) -> dict[str, str]:
    """The one or two SQL columns that hold a bound column, with their types."""
    return dict(zip((column, f"{column}_2"), table.columns[column].split("/"), strict=False))


def can_hold(table: Table | Followed, column: str, key: str) -> bool:
    """Whether some value of the column has that key."""
    prefix, sql = table.prefixes.get(column, ""), table.columns[column].removesuffix("[]")
    if not key.startswith(prefix):
        return False
    value = key.removeprefix(prefix)
    if sql in INTEGERS:
        return bool(re.fullmatch("-?[0-9]+", value))
    if sql in ("uuid", "uuid_key"):
        return bool(re.fullmatch("[-0-9a-f]{36}", value))
    return {"word": value in WORDS, "citext": value == value.lower()}.get(sql, True)


def stored(table: Table | Followed, column: str, value: Value) -> dict[str, str | list[str] | None]:
    """What to write into each of the SQL columns."""

    def cell(key: str, sql: str) -> str:
        text = key.removeprefix(table.prefixes.get(column, ""))
        shouts = sql.startswith("citext") and crc32(f"{table.name} {column} {key}".encode()) % 2
        return text.upper() if shouts else text

    columns = types(table, column)
    if isinstance(value, tuple):
        return {column: [cell(each, columns[column]) for each in value]}
    if value is None:
        # One NULL is enough for a foreign key of two columns to point to nothing.
        return {column: "1", f"{column}_2": None} if len(columns) > 1 else {column: None}
    halves = value.split("/", len(columns) - 1)
    return {name: cell(half, columns[name]) for name, half in zip(columns, halves, strict=True)}


def as_text(table: Table | Followed, column: str = "key") -> str:
    """SQL for the column's key or keys, without the prefix."""
    halves = [
        f"lower({name}::text)" if sql.startswith("citext") else f"{name}::text"
        for name, sql in types(table, column).items()
    ]
    cast = "::text[]" if table.columns[column].endswith("[]") else ""
    return "(" + " || '/' || ".join(halves) + ")" + cast


def value_of(table: Table | Followed, column: str, text: str | list[str] | None) -> Value:
    """The key or keys, given what `as_text` selected."""
    prefix = table.prefixes.get(column, "")
    if isinstance(text, list):
        return tuple(prefix + each for each in text)
    return None if text is None else prefix + text
