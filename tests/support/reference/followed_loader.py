"""Makes and follows a world's followed tables, and reads their rows back."""

from typing import Any

from psycopg.sql import Composed

from tests.support.harness import Session
from tests.support.reference import cells
from tests.support.reference.followed import ENDS, Followed, Record
from tests.support.reference.statements import call, insert_values
from tests.support.reference.world import Json, World

_ARGUMENTS = {"role": "rights_column"}
_KIND_ARGUMENTS = {"member": "member_kind", "target": "target_kind", "who": "who_kind"}


def stored(table: Followed, record: Record) -> Json:
    """What to write into each column."""
    values: Json = {"id": record.id}
    for column in table.columns:
        values |= cells.stored(table, column, getattr(record, column))
    if values.get("valid_to"):
        values["valid_to"] += "+00"
    return values


def create_tables(db: Session, world: World) -> None:
    for table in world.followed.values():
        columns = [f"{column} {sql}" for column, sql in table.columns.items()]
        columns += [f"UNIQUE ({column})" for column in ("key", "path") if column in table.columns]
        for column, other in table.foreign_keys.items():
            action = "CASCADE" if table.function in ENDS else "NO ACTION"
            columns.append(f"""
                FOREIGN KEY ({column}) REFERENCES {other} (key)
                    ON UPDATE CASCADE ON DELETE {action}""")
        db.run(f"CREATE TABLE {table.name} (id int PRIMARY KEY, {', '.join(columns)})")
        for record in world.records_of(table):
            db.run(insert_values(table.name, stored(table, record)))


def follow(table: Followed) -> list[Composed]:
    """A column with a foreign key is left to take the prefix of the key that it refers to."""
    arguments: Json = {_ARGUMENTS.get(each, each): each for each in table.columns if each != "sort"}
    arguments |= {name: table.kinds.get(c) for c, name in _KIND_ARGUMENTS.items() if c in arguments}
    arguments |= table.options
    if prefixes := {c: each for c, each in table.prefixes.items() if c not in table.foreign_keys}:
        arguments["prefixes"] = prefixes
    if table.checked != (table.function in ("grants", "collections", "links")):
        arguments["checked"] = table.checked
    variants = [{"target_kind": each, "matching": {"sort": each}} for each in table.sorts] or [{}]
    return [call(f"follow_{table.function}", table.name, **arguments | each) for each in variants]


def read_records(db: Session, table: Followed) -> list[Record]:
    casts = [
        "(valid_to AT TIME ZONE 'UTC')::text" if each == "valid_to" else cells.as_text(table, each)
        for each in table.columns
    ]
    records = []
    for number, *texts in db.rows(f"SELECT id, {', '.join(casts)} FROM {table.name} ORDER BY id"):
        pairs = zip(table.columns, texts, strict=True)
        fields: dict[str, Any] = {c: cells.value_of(table, c, text) for c, text in pairs}
        records.append(Record(table.name, number, **fields))
    return records
