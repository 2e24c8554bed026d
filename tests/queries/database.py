"""Loads the protected tables, and for each user plain copies with only that user's rows.

The search path decides which of them a query reads, so both sides run the same text:

    public        the protected tables, and the extension's `has_right`
    open          the unprotected tables and the types, which both sides share
    copy_<user>   the copies. Their column `held` has the evaluator's answers for each row
    inlined       a `has_right` that reads those answers
    called        the same, in a form that the planner cannot look into
"""

from collections.abc import Iterable
from typing import Any

from tests.queries import schema
from tests.queries.contents import Contents, bit
from tests.queries.schema import RIGHTS, USERS, Table
from tests.support.harness import Session
from tests.support.reference import cells
from tests.support.reference.loader import foreign_keys, load_rights, protect
from tests.support.reference.statements import call

PROTECTED_PATH = "public, open"


def literal(text: str | None) -> str:
    """For the schema's names and labels, which hold no quotes."""
    return "NULL" if text is None else f"'{text}'"


def plain_path(user: str | None, inlined: bool) -> str:
    return f"{_copies_of(user)}, open, {'inlined' if inlined else 'called'}"


def _copies_of(user: str | None) -> str:
    return f"copy_{user or 'anonymous'}"


def load(db: Session, contents: Contents) -> None:
    """`db` is a superuser's connection to a database with the extension and the role `app`."""
    _create_schema(db, "open")
    db.run(f"CREATE EXTENSION citext SCHEMA open; SET search_path = {PROTECTED_PATH}")
    db.run(cells.TYPES)
    for name, labels in schema.ENUMS.items():
        db.run(f"CREATE TYPE open.{name} AS ENUM ({', '.join(map(literal, labels))})")
    for table in schema.TABLES:
        name = table.name if table.model else f"open.{table.name}"
        _create_table(db, name, table)
        _fill(db, name, table.columns, contents.records[table.name])
    for table in schema.PROTECTED:
        for statement in foreign_keys(contents.world, table.binding):
            db.run(statement)
        db.run(protect(table.binding, enforce=table.enforced, search_indexes=table.search_indexes))
    load_rights(db, contents.world)
    for table in schema.PROTECTED:
        if table.is_followed:
            _follow(db, table)

    db.run("CREATE TABLE open.answers (ref text PRIMARY KEY, held int)")
    answers = [{"ref": ref, "held": held} for ref, held in contents.held().items()]
    _fill(db, "open.answers", ["ref", "held"], answers)
    _create_plain_checks(db)
    for user in USERS:
        _create_copies(db, user)
    db.run("VACUUM ANALYZE")


def _follow(db: Session, table: Table) -> None:
    """It is not checked, since the copies would not refuse what a check does."""
    ends = ("parent", table.binding.kind_in("parent"), table.user_column)
    rights = {"rights_column": "label", "rights_map": schema.RIGHTS_BY_LABEL}
    db.run(call("follow_grants", table.name, *ends, **rights, checked=False))


def _create_schema(db: Session, name: str) -> None:
    db.run(f"""
        CREATE SCHEMA {name};
        GRANT USAGE ON SCHEMA {name} TO app;
        ALTER DEFAULT PRIVILEGES IN SCHEMA {name} GRANT SELECT, UPDATE, DELETE ON TABLES TO app""")


def _create_table(db: Session, name: str, table: Table) -> None:
    columns = [f"{column} {sql}" for column, sql in table.columns.items()]
    columns = [f"{each} NOT NULL" if each.startswith("key ") else each for each in columns]
    listed = ", ".join(columns)
    if table.has_dropped_columns:
        listed = ", ".join(f"scrap{place} text, {each}" for place, each in enumerate(columns))
    partitioned = f"PARTITION BY {table.partition_by}" if table.partition_by else ""
    db.run(f"CREATE TABLE {name} ({listed}) {partitioned}")
    for place in range(len(columns)) if table.has_dropped_columns else ():
        db.run(f"ALTER TABLE {name} DROP scrap{place}")
    for place, bounds in enumerate(table.partitions):
        db.run(f"CREATE TABLE {name}_{place} ({', '.join(columns[:: -1 if place % 2 else 1])})")
        db.run(f"ALTER TABLE {name} ATTACH PARTITION {name}_{place} {bounds}")
    if table.partition_by:
        by = table.partition_by.partition("(")[2].rstrip(")")
        db.run(f"ALTER TABLE {name} ADD UNIQUE ({'key' if by == 'key' else f'key, {by}'})")
    elif "key_2" in table.columns:
        db.run(f"ALTER TABLE {name} ADD PRIMARY KEY (key, key_2)")
    elif table.model and table.binding.keyed:
        db.run(f"ALTER TABLE {name} ADD PRIMARY KEY (key)")
    for index in "(id)", *table.indexes:
        db.run(f"CREATE INDEX ON {name} {index}")


def _fill(db: Session, name: str, columns: Iterable[str], records: list[dict[str, Any]]) -> None:
    with db.conn.cursor().copy(f"COPY {name} ({', '.join(columns)}) FROM STDIN") as copy:
        for record in records:
            copy.write_row([record[column] for column in columns])


def _create_plain_checks(db: Session) -> None:
    users, rights = (f"ARRAY[{', '.join(map(literal, each))}]" for each in (USERS, RIGHTS))
    asking = "nullif(current_setting('queries.username'), '')"
    for name in "inlined", "called":
        _create_schema(db, name)
        for parameter, user in ("who text, ", "who"), ("", asking):
            place = f"""(array_position({users}, {user}) - 1) * {len(RIGHTS)}
                + array_position({rights}, what) - 1"""
            for target, held in (
                ("anyelement", "target.held"),
                ("text", "(SELECT held FROM open.answers WHERE ref = target)"),
            ):
                answer = f"coalesce({held} & (1 << ({place})) <> 0, false)"
                body = f"sql AS $$ SELECT {answer} $$"
                if name == "called":
                    body = f"plpgsql AS $$ BEGIN RETURN {answer}; END $$"
                db.run(f"""
                    CREATE FUNCTION {name}.has_right({parameter}what text, target {target})
                    RETURNS boolean STABLE LANGUAGE {body}""")


def _create_copies(db: Session, user: str | None) -> None:
    _create_schema(db, _copies_of(user))
    read, write, delete = (f"held & {bit(user, right)} <> 0" for right in RIGHTS)
    for table in schema.PROTECTED:
        copy = f"{_copies_of(user)}.{table.name}"
        db.run(f"""
            CREATE TABLE {copy} AS
            SELECT t.*, held FROM {table.name} t
                JOIN open.answers ON ref = '{table.name}:' || {cells.as_text(table.binding)}
            WHERE {read if table.enforced else "true"} ORDER BY id;
            CREATE INDEX ON {copy} (id);
            CREATE INDEX ON {copy} (at)""")
        for column in table.binding.pointers:
            db.run(f"CREATE INDEX ON {copy} ({column})")
        if table.enforced:
            db.run(f"""
                ALTER TABLE {copy} ENABLE ROW LEVEL SECURITY;
                CREATE POLICY reading ON {copy} FOR SELECT USING (true);
                CREATE POLICY writing ON {copy} FOR UPDATE USING ({write});
                CREATE POLICY deleting ON {copy} FOR DELETE USING ({delete})""")
