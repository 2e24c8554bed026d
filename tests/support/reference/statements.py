"""Writes calls and parts of statements, with every name and value quoted."""

from typing import Any

from psycopg.sql import SQL, Composable, Composed, Identifier, Literal
from psycopg.types.json import Jsonb

from tests.support.reference.world import Json


def call(function: str, *arguments: Any, **named: Any) -> Composed:
    """`SELECT rights.function(…)`, with dictionaries as jsonb."""

    def literal(value: Any) -> Literal:
        return Literal(Jsonb(value) if isinstance(value, dict) else value)

    listed: list[Composable] = [literal(value) for value in arguments]
    listed += [SQL("{} => {}").format(Identifier(k), literal(v)) for k, v in named.items()]
    return SQL("SELECT rights.{}({})").format(Identifier(function), SQL(", ").join(listed))


def equals(values: Json, separator: str) -> Composed:
    """`column = value`, for each. The literals are untyped, and take the type of the column."""
    return SQL(separator).join(SQL("{} = {}").format(Identifier(k), v) for k, v in values.items())


def insert_values(table: str, values: Json) -> Composed:
    return SQL("INSERT INTO {} ({}) VALUES ({})").format(
        Identifier(table),
        SQL(", ").join(map(Identifier, values)),
        SQL(", ").join(map(Literal, values.values())),
    )
