"""ALTER EXTENSION UPDATE brings each release to the answers and the schema of a fresh install.

A release is a git tag `v<version>`, and is built by its own scripts/build. A made-up release, which
has today's library and an older schema, takes the same way, so that the test is known to work.
"""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests import estate
from tests.harness import ROOT, Cluster, Database, Stage

# Everything about the extension's objects that an upgrade script could get wrong.
SCHEMA = """
WITH member AS (
    SELECT classid, objid FROM pg_depend d JOIN pg_extension e ON e.oid = refobjid
    WHERE deptype = 'e' AND extname = 'pg_rights'
), relation AS (SELECT * FROM pg_class WHERE (tableoid, oid) IN (TABLE member))
SELECT concat_ws(' ', pg_describe_object(classid, objid, 0),
                 obj_description(objid, classid::regclass::name)) FROM member
UNION ALL SELECT concat_ws(' ', pg_get_functiondef(oid), proacl)
    FROM pg_proc WHERE (tableoid, oid) IN (TABLE member)
UNION ALL SELECT concat_ws(' ', relname, coalesce(relacl, acldefault('r', relowner)), reloptions,
                           relreplident, relpersistence, relrowsecurity, pg_get_viewdef(oid))
    FROM relation
UNION ALL SELECT concat_ws(' ', relname, attnum, attname, format_type(atttypid, atttypmod), attacl,
                           attnotnull, attcollation::regcollation, col_description(r.oid, attnum))
    FROM relation r JOIN pg_attribute ON attrelid = r.oid AND attnum > 0
UNION ALL SELECT pg_get_indexdef(indexrelid) FROM pg_index JOIN relation r ON indrelid = r.oid
UNION ALL SELECT concat_ws(' ', relname, pg_get_constraintdef(c.oid))
    FROM pg_constraint c JOIN relation r ON conrelid = r.oid
UNION ALL SELECT concat_ws(' ', pg_get_triggerdef(oid), tgenabled) FROM pg_trigger
    WHERE NOT tgisinternal
UNION ALL SELECT p::text FROM pg_policies p
UNION ALL SELECT v::text FROM pg_views v WHERE schemaname = 'public'
UNION ALL SELECT concat_ws(' ', evtname, evtevent, evtfoid::regproc, evtenabled, evttags)
    FROM pg_event_trigger
UNION ALL SELECT concat_ws(' ', nspname, nspacl) FROM pg_namespace WHERE nspname = 'rights'
UNION ALL SELECT 'dumps ' || unnest(extconfig)::regclass FROM pg_extension
UNION ALL SELECT 'version ' || extversion FROM pg_extension WHERE extname = 'pg_rights'
"""

# What the made-up release does differently, and the steps of its upgrade script.
OLDER = """
ALTER FUNCTION rights.whoami() COST 12345;
COMMENT ON VIEW rights.users IS 'People';
GRANT SELECT ON rights._history TO PUBLIC;
CREATE INDEX _history_by_action ON rights._history (action);
"""
STEPS = [
    "ALTER FUNCTION rights.whoami() COST {cost};",
    "COMMENT ON VIEW rights.users IS {comment};",
    "REVOKE SELECT ON rights._history FROM PUBLIC;",
    "DROP INDEX rights._history_by_action;",
]


def git(*arguments, repository=ROOT):
    return subprocess.run(["git", "-C", repository, *arguments], capture_output=True)


def releases():
    """The tags whose extension differs from the checkout's."""
    tags = git("tag", "--list", "v[0-9]*").stdout.decode().split()
    return [tag for tag in tags if git("diff", "--quiet", tag, "--", "sql", "src").returncode]


class Installation:
    """A second stage of the same PostgreSQL, whose extension files can be replaced."""

    def __init__(self, stage, directory):
        self.present = stage
        top = next(
            path
            for path in stage.bindir.parents
            if (path / "root").is_dir() and (path / "bin").is_symlink()
        )
        self.pg_config = Path("/", stage.bindir.relative_to(top / "root"), "pg_config")
        subprocess.run(
            [ROOT / "scripts/stage", "--bare", directory / "stage"],
            env=os.environ | {"PG_CONFIG": str(self.pg_config)},
            check=True,
        )
        self.stage = Stage(directory / "stage")
        self.directory = directory

    def install(self, libraries, scripts):
        for source, target in zip((libraries, scripts), places(self.stage), strict=True):
            for file in target.glob("pg_rights*"):
                file.unlink()
            for file in source.glob("pg_rights*"):
                shutil.copy(file, target)

    def install_commit(self, repository, commit):
        checkout, built = self.directory / "checkout", self.directory / "built"
        git(
            "clone", "--quiet", "--no-checkout", ".", checkout, repository=repository
        ).check_returncode()
        git("checkout", "--quiet", commit, repository=checkout).check_returncode()
        cargo = {
            "PG_CONFIG": str(self.pg_config),
            "CARGO_TARGET_DIR": str(ROOT / "target/releases"),
        }
        subprocess.run([checkout / "scripts/build", built], env=os.environ | cargo, check=True)
        self.install(built / "lib", built / "extension")

    def install_present(self):
        self.install(*places(self.present))


def places(stage):
    """Where a stage has the library, and where the scripts."""
    return Path(stage.pg_config("--pkglibdir")), Path(stage.pg_config("--sharedir"), "extension")


@pytest.fixture
def installation(stage):
    # Not pytest's own directory, which the server's account cannot enter.
    with tempfile.TemporaryDirectory(prefix="pg_rights.") as directory:
        os.chmod(directory, 0o755)
        yield Installation(stage, Path(directory))


@pytest.fixture
def fresh(db):
    estate.furnish(db)
    return db


@contextmanager
def awaiting_update(installation, repository, commit):
    """A database that the release furnished, on a server that has the present files now."""
    installation.install_commit(repository, commit)
    with Cluster(installation.stage) as cluster:
        with Database.create(cluster, "estate") as db:
            estate.furnish(db)
        installation.install_present()
        cluster.restart()
        with Database(cluster, "estate") as db:
            yield db


def differences(db, fresh):
    return set(db.col(SCHEMA)) ^ set(fresh.col(SCHEMA))


def assert_updates(db, fresh):
    db.run("ALTER EXTENSION pg_rights UPDATE")
    assert differences(db, fresh) == set()
    assert estate.answers(db) == estate.answers(fresh)
    estate.assert_works_on(db)


def make_up_release(stage, repository):
    """Tags v0.0.0 in a new repository, whose scripts/build only copies what is built already."""
    libraries, scripts = places(stage)
    control = (scripts / "pg_rights.control").read_text()
    version = re.search(r"default_version = '(.*)'", control)[1]
    for name, text in {
        "extension/pg_rights.control": control.replace(version, "0.0.0"),
        "extension/pg_rights--0.0.0.sql": (scripts / f"pg_rights--{version}.sql").read_text()
        + OLDER,
        "scripts/build": f"""#!/bin/sh -e
            test -x "$PG_CONFIG"
            mkdir -p "$1/lib"
            cp '{libraries}/pg_rights.so' "$1/lib"
            cp -r "$(dirname "$0")/../extension" "$1"\n""",
    }.items():
        (repository / name).parent.mkdir(exist_ok=True)
        (repository / name).write_text(text)
    (repository / "scripts/build").chmod(0o755)
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
    for command in ("init", "add .", "commit --no-gpg-sign -m Release", "tag --no-sign v0.0.0"):
        git(*author, *command.split(), repository=repository).check_returncode()
    return version


def test_a_made_up_release_updates_and_a_forgotten_step_shows(installation, fresh, stage, tmp_path):
    version = make_up_release(stage, tmp_path)
    cost, comment = fresh.one("""
        SELECT procost, quote_literal(obj_description('rights.users'::regclass))
        FROM pg_proc WHERE oid = 'rights.whoami'::regproc""")
    steps = [step.format(cost=cost, comment=comment) for step in STEPS]
    with awaiting_update(installation, tmp_path, "v0.0.0") as db:
        script = places(installation.stage)[1] / f"pg_rights--0.0.0--{version}.sql"
        for forgotten in steps:
            script.write_text("\n".join(step for step in steps if step != forgotten))
            db.run("BEGIN; ALTER EXTENSION pg_rights UPDATE")
            assert differences(db, fresh), forgotten
            db.run("ROLLBACK")
        script.write_text("\n".join(steps))
        assert_updates(db, fresh)


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("tag", releases())
def test_a_release_updates(installation, fresh, tag):
    with awaiting_update(installation, ROOT, tag) as db:
        assert_updates(db, fresh)
