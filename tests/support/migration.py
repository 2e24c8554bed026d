"""Helpers to restore or upgrade the database of `full_database`, and to compare the result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tests.support import full_database
from tests.support.harness import Cluster, Database, Session

UPDATE = "ALTER EXTENSION pg_rights UPDATE"

# Everything about the extension's objects that an upgrade script could get wrong.
SCHEMA = """
WITH member AS (
    SELECT classid, objid FROM pg_depend d JOIN pg_extension e ON e.oid = refobjid
    WHERE deptype = 'e' AND extname = 'pg_rights'
), relation AS (SELECT tableoid, * FROM pg_class WHERE (tableoid, oid) IN (TABLE member)),
routine AS (SELECT tableoid, * FROM pg_proc WHERE (tableoid, oid) IN (TABLE member)),
attribute AS (
    SELECT relname, a.* FROM relation r JOIN pg_attribute a ON attrelid = r.oid
    WHERE attnum > 0 AND NOT attisdropped
), privileges (classoid, objoid, objsubid, acl, usual) AS (
    SELECT tableoid, oid, 0, proacl, acldefault('f', proowner) FROM routine
    UNION ALL SELECT tableoid, oid, 0, relacl,
                     acldefault(CASE relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", relowner)
        FROM relation
    UNION ALL SELECT 'pg_class'::regclass, attrelid, attnum, attacl, NULL FROM attribute
    UNION ALL SELECT tableoid, oid, 0, nspacl, NULL FROM pg_namespace WHERE nspname = 'rights')
SELECT concat_ws(' ', pg_describe_object(classid, objid, 0),
                 obj_description(objid, classid::regclass::name)) FROM member
UNION ALL SELECT pg_get_functiondef(oid) FROM routine
UNION ALL SELECT concat_ws(' ', pg_describe_object(classoid, objoid, objsubid), item)
    FROM privileges, unnest(coalesce(acl, usual)) item
-- A dump has only the privileges that differ from these.
UNION ALL SELECT concat_ws(' ', 'at first', pg_describe_object(classoid, objoid, objsubid), item)
    FROM privileges LEFT JOIN pg_init_privs USING (classoid, objoid, objsubid),
         unnest(coalesce(initprivs, usual)) item
UNION ALL SELECT concat_ws(' ', relname, reloptions, relreplident, relpersistence, relrowsecurity,
                           pg_get_viewdef(oid))
    FROM relation
UNION ALL SELECT concat_ws(' ', relname, attnum, attname, format_type(atttypid, atttypmod),
                           attnotnull, attcollation::regcollation, pg_get_expr(adbin, adrelid),
                           col_description(attrelid, attnum))
    FROM attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
UNION ALL SELECT concat_ws(' ', relname, seqtypid, seqincrement, seqmax, seqcache, seqcycle)
    FROM pg_sequence JOIN relation r ON seqrelid = r.oid
UNION ALL SELECT pg_get_indexdef(indexrelid) FROM pg_index JOIN relation r ON indrelid = r.oid
UNION ALL SELECT concat_ws(' ', relname, pg_get_constraintdef(c.oid))
    FROM pg_constraint c JOIN relation r ON conrelid = r.oid
UNION ALL SELECT concat_ws(' ', pg_get_triggerdef(oid), tgenabled) FROM pg_trigger
    WHERE NOT tgisinternal
UNION ALL SELECT p::text FROM pg_policies p
UNION ALL SELECT v::text FROM pg_views v WHERE schemaname = 'public'
UNION ALL SELECT concat_ws(' ', evtname, evtevent, evtfoid::regproc, evtenabled, evttags)
    FROM pg_event_trigger
UNION ALL SELECT concat_ws(' ', 'dumps', dumped::regclass, condition)
    FROM pg_extension, unnest(extconfig, extcondition) config (dumped, condition)
UNION ALL SELECT 'version ' || extversion FROM pg_extension WHERE extname = 'pg_rights'
"""


def differences(db: Session, fresh: Session) -> set[str]:
    """The schema details that only one of the two databases has."""
    return set(db.col(SCHEMA)) ^ set(fresh.col(SCHEMA))


@dataclass(frozen=True)
class Contents:
    """The answers and history of a database before it is restored or upgraded."""

    answers: dict[str, Any]
    history: list[str]

    @classmethod
    def of(cls, db: Session) -> "Contents":
        return cls(full_database.answers(db), full_database.history(db))

    def assert_arrived(self, db: Database) -> None:
        """Asserts that `db` has the same answers and history, and still works. Changes `db`."""
        assert full_database.answers(db, like=self.answers) == self.answers
        assert full_database.history(db) == self.history
        full_database.assert_still_custom(db)
        full_database.assert_works_on(db)


def empty_database(cluster: Cluster) -> Database:
    """An empty database, with the roles that the dump of a customised database needs."""
    db = Database.create(cluster, extension=False)
    for role in ("app", *full_database.CUSTOM_ROLES):
        db.role(role)
    return db


def clear_column_options(db: Database) -> None:
    """Some builds of 15 give every column an option, with or without pg_rights.

    Their own pg_dump leaves it out, but a newer one dumps it, and the newer server refuses it.
    """
    db.run("UPDATE pg_attribute SET attoptions = NULL WHERE attoptions::text ~ 'pg_attver='")


def pg_upgrade(old: Database, make_cluster: Callable[[], Cluster]) -> Database:
    """Stops the database's cluster, and moves it into a new one."""
    checksums = old.one("SHOW data_checksums")
    old.cluster.stop()
    cluster = make_cluster()
    cluster.stop()
    # pg_upgrade wants both alike, and initdb's default depends on the version.
    switch = "--enable" if checksums == "on" else "--disable"
    cluster.run("pg_checksums", switch, "--no-sync", cluster.data, as_server=True, check=False)
    cluster.run(
        "pg_upgrade",
        *("--old-bindir", old.cluster.stage.bindir, "--old-datadir", old.cluster.data),
        *("--new-datadir", cluster.data, "--socketdir", cluster.directory, "--no-sync"),
        as_server=True,
    )
    cluster.start()
    return Database(cluster, old.name)
