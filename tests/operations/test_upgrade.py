"""Upgrading from each release, by ALTER EXTENSION, by dump, by export and by pg_upgrade.

The answers must stay the same, and the schema must equal that of a fresh install.
"""

import re

import pytest

from tests.support import full_database, import_export, migration
from tests.support.harness import refused
from tests.support.migration import UPDATE, Contents, differences
from tests.support.releases import Release

pytest_plugins = ["tests.support.releases"]
# The first test to need a release builds it.
pytestmark = pytest.mark.timeout(1800)

HOSTILE_DEFAULTS = """
    ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO auditor, PUBLIC;
    ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO auditor, PUBLIC;
    ALTER DEFAULT PRIVILEGES IN SCHEMA rights GRANT EXECUTE ON FUNCTIONS TO auditor;
    ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC"""


def dump(db, *options):
    dumped = db.cluster.run("pg_dump", *options, dbname=db.name)
    assert dumped.stderr == ""
    return dumped.stdout


@pytest.mark.parametrize(
    "setting",
    ["SELECT", HOSTILE_DEFAULTS, "SET default_transaction_isolation = serializable"],
    ids=["plain", "default privileges", "serializable"],
)
def test_an_update(old, install_present, fresh, setting):
    before = Contents.of(old)
    db = install_present()
    db.run(setting)
    db.run(UPDATE)
    assert differences(db, fresh) == set()
    assert full_database.answers(db) == full_database.answers(fresh)
    assert db.rows("SELECT * FROM rights.doctor()") == fresh.rows("SELECT * FROM rights.doctor()")
    before.assert_arrived(db)


def test_a_dump_after_the_update_has_the_grants_from_before_it(old, install_present, make_cluster):
    old.run("GRANT SELECT ON rights._entry_id TO auditor")
    before = Contents.of(old)
    db = install_present()
    db.run(UPDATE)
    with migration.empty_database(make_cluster()) as new:
        new.psql(dump(db))
        assert new.one("SELECT has_sequence_privilege('auditor', 'rights._entry_id', 'SELECT')")
        before.assert_arrived(new)


def test_a_function_that_calls_one_with_more_arguments_works_on(old, install_present):
    old.run("""
        CREATE TABLE guests (name text PRIMARY KEY);
        INSERT INTO guests VALUES ('zed');
        CREATE FUNCTION set_up() RETURNS void LANGUAGE sql BEGIN ATOMIC
            SELECT rights.follow_users('guests', 'name');
            SELECT rights.protect('guests', force => false);
        END""")
    db = install_present()
    db.run(UPDATE)
    db.run("SELECT set_up()")
    assert db.col("SELECT force FROM rights.tables WHERE name = 'guests'") == [False]
    assert db.col("SELECT ref FROM rights._node WHERE ref = 'user:zed'") == ["user:zed"]


def test_a_closed_report_stays_closed_in_its_new_form(old, install_present):
    old.run("REVOKE EXECUTE ON FUNCTION rights.who_can FROM PUBLIC")
    db = install_present()
    db.run(UPDATE)
    may_call = "SELECT has_function_privilege('app', %s, 'EXECUTE')"
    assert not db.one(may_call, ["rights.who_can(text, anyelement)"])
    assert db.one(may_call, ["rights.explain(text, anyelement)"])


def test_a_dump_with_grants_on_all_functions_restores(old, make_cluster):
    old.run("""
        GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA rights TO auditor;
        REVOKE EXECUTE ON FUNCTION rights.protect FROM PUBLIC""")
    with migration.empty_database(make_cluster()) as new:
        new.psql(dump(old), "--single-transaction")
        may_call = "SELECT has_function_privilege(%s, 'rights.protect'::regproc, 'EXECUTE')"
        assert [new.one(may_call, [role]) for role in ("auditor", "app")] == [True, False]
        with refused("42883"):
            new.run("GRANT EXECUTE ON FUNCTION rights.protect(regclass) TO app")


@pytest.mark.parametrize("form", ["plain", "custom"])
def test_a_dump_restores_into_the_present_version(old, fresh, make_cluster, tmp_path, form):
    dump(old, f"--format={form}", "--file", tmp_path / "dump")
    with migration.empty_database(make_cluster()) as new:
        if form == "plain":
            new.psql(tmp_path / "dump", "--single-transaction")
        else:
            restored = new.cluster.run("pg_restore", "--jobs=4", "-d", new.name, tmp_path / "dump")
            assert restored.stderr == ""
        assert differences(new, fresh) == set()
        Contents.of(old).assert_arrived(new)


def test_an_export_imports_into_the_present_version(old, db):
    db.psql(full_database.TABLES + full_database.RENAMES)
    tables = [f"--table={t}" for t in ("pictures", "things", "depot.assets", "events_*", "drafts")]
    rows = old.cluster.run("pg_dump", "--data-only", "--disable-triggers", *tables, dbname=old.name)
    db.psql(rows.stdout)
    assert import_export.skipped(import_export.load(db, import_export.export(old))) == []

    def without_entry_ids(session):
        """An import numbers entries anew. They show in their view, and in explanations."""
        answers = full_database.answers(session, like=full_database.answers(old))
        answers["entries"] = sorted(re.sub(r"^\(\d+", "", row) for row in answers["entries"])
        for topic in [topic for topic in answers if topic.startswith("rights on")]:
            answers[topic] = [row[:-1] for row in answers[topic]]
        return answers

    assert without_entry_ids(db) == without_entry_ids(old)


def test_pg_upgrade_and_then_the_update(old, fresh, make_cluster):
    before = Contents.of(old)
    with migration.pg_upgrade(old, make_cluster) as new:
        with refused("55000") as error, new.as_user("carol") as s:
            s.run("SELECT FROM pictures")
        assert UPDATE in error.hint
        new.run(UPDATE)
        assert differences(new, fresh) == set()
        before.assert_arrived(new)


def test_a_definition_from_a_later_version_closes_the_tables(install_present):
    db = install_present()
    db.run(UPDATE)
    before = full_database.answers(db)
    db.run("INSERT INTO rights._definition VALUES ('from the future', 'x', '{}')")
    for session in (db, db.connect()):
        for check in ("SELECT FROM pictures", "SELECT has_right('read', 'photos:3')"):
            with refused("55000"), session.as_user("carol") as s:
                s.run(check)
    db.run("DELETE FROM rights._definition WHERE kind = 'from the future'")
    assert full_database.answers(db) == before


def test_the_comparison_notices_a_forgotten_step(db, make_db):
    other = make_db()
    assert differences(db, other) == set()
    for leftover in [
        "ALTER FUNCTION rights.whoami() COST 12345",
        "ALTER EXTENSION pg_rights DROP FUNCTION rights.whoami()",
        "COMMENT ON VIEW rights.users IS 'People'",
        "ALTER VIEW rights.users RESET (security_barrier)",
        "GRANT SELECT ON rights._history TO PUBLIC",
        "GRANT SELECT (id) ON rights._history TO PUBLIC",
        "GRANT EXECUTE ON FUNCTION rights._follow_settle TO PUBLIC",
        "CREATE INDEX ON rights._history (action)",
        "ALTER TABLE rights._waiting ALTER xact DROP DEFAULT",
        "ALTER TABLE rights._followed ADD more int",
        "ALTER SEQUENCE rights._history_id CACHE 10",
        "ALTER TABLE rights._waiting DISABLE TRIGGER _waiting_ends",
        "ALTER EVENT TRIGGER pg_rights_end ENABLE",
    ]:
        with db.conn.transaction(force_rollback=True):
            db.run(leftover)
            assert differences(db, other), leftover


def test_a_release_that_cannot_be_built_is_an_error(stage):
    with pytest.raises(RuntimeError, match=r"cannot build release 0\.0\.0"):
        Release("0.0.0", "0" * 40).built(stage)
