"""pg_dump and pg_restore: a dump restores without errors, and gives the same answers."""

import pytest

from tests.support import full_database
from tests.support.any_model import A, B, World, world_fixture
from tests.support.harness import Database, refused

pytestmark = pytest.mark.quick

world = world_fixture()


@pytest.fixture
def source(db):
    full_database.furnish(db)
    db.role("second_gateway", gateway=True)
    db.role("bystander")
    # After this, no entry has the highest id so far. A restore must still not reuse that id.
    db.run("SELECT rights.grant('read', 'pool:legal', 'user:bob')")
    db.run("SELECT rights.revoke('read', 'pool:legal', 'user:bob')")
    return db


@pytest.fixture
def target(source, make_cluster):
    """An empty database in a new cluster that has the source's roles."""
    with Database.create(make_cluster(), extension=False) as db:
        roles = source.cluster.run("pg_dumpall", "--roles-only").stdout
        db.psql(roles.replace("CREATE ROLE postgres;", ""))
        yield db


def dump(db, *options, **arguments):
    return db.cluster.run("pg_dump", *options, dbname=db.name, **arguments)


def restore(db, *options):
    assert db.cluster.run("pg_restore", "--dbname", db.name, *options).stderr == ""


def assert_restored(source, target):
    assert full_database.answers(target) == full_database.answers(source)
    assert full_database.history(target) == full_database.history(source)
    gateways = """
        SELECT rolname FROM pg_roles
        WHERE NOT rolsuper AND has_function_privilege(oid, 'rights.act_as'::regproc, 'EXECUTE')"""
    assert sorted(target.col(gateways)) == ["app", "second_gateway"]
    grant = "SELECT rights.grant('read', 'pool:press', 'user:dave')"
    assert target.one(grant) == source.one(grant)
    full_database.assert_works_on(target)


def test_a_plain_dump(source, target):
    dumped = dump(source)
    assert dumped.stderr == ""
    target.psql(dumped.stdout, "--single-transaction")
    assert_restored(source, target)


def test_a_parallel_restore(source, target, tmp_path):
    dump(source, "--format=custom", "--file", tmp_path / "dump")
    restore(target, "--jobs=4", tmp_path / "dump")
    assert_restored(source, target)


def test_a_restore_with_the_tables_in_reverse_order(source, target, tmp_path):
    dump(source, "--format=directory", "--jobs=2", "--file", tmp_path / "dump")
    listed = source.cluster.run("pg_restore", "--list", tmp_path / "dump").stdout.splitlines()
    data = [line for line in listed if " TABLE DATA " in line]
    lines = [data.pop() if " TABLE DATA " in line else line for line in listed]
    (tmp_path / "list").write_text("\n".join(lines))
    restore(target, "--use-list", tmp_path / "list", tmp_path / "dump")
    assert_restored(source, target)


def test_a_restore_over_the_database_itself(source, tmp_path):
    before, reader = full_database.answers(source), source.connect("app")
    dump(source, "--format=custom", "--file", tmp_path / "dump")
    source.run("SELECT rights.drop('group:staff')")
    assert full_database.answers(reader) != before
    # With partitions, --clean fails on PostgreSQL's own inherited constraints.
    source.run("DROP TABLE events")
    restore(source, "--clean", "--if-exists", tmp_path / "dump")
    assert full_database.answers(reader) == before


def test_data_restored_under_a_connection_that_has_been_asking(world, make_db):
    copy = make_db(extension=False)
    copy.psql(dump(world.db, "--schema-only").stdout)
    reader = copy.connect("app")
    assert reader.col("SELECT id FROM items") == []
    with refused("42704"), reader.as_user("alice"):
        reader.run("SELECT FROM items")
    copy.psql(dump(world.db, "--data-only", "--disable-triggers").stdout)
    assert World(copy, world.model).seen("alice", reader) == A
    # The restore disabled and enabled the triggers. They must still fire in the replica role.
    copy.run("SET session_replication_role = replica; DELETE FROM rights._link")
    assert World(copy, world.model).seen("alice", reader) == []


def test_a_copy_by_template_goes_its_own_way(world, cluster):
    world.db.close()
    with cluster.connect() as admin:
        admin.run(f"CREATE DATABASE copied TEMPLATE {world.db.name}")
    copy = World(Database(cluster, "copied"), world.model)
    try:
        copy.grant("alice", "b")
        assert copy.seen("alice") == A + B
    finally:
        copy.db.drop()
    assert world.seen("alice", world.connect()) == A


def test_a_dump_by_an_ordinary_role_fails_and_is_never_partial(source):
    source.run("GRANT pg_read_all_data TO bystander")
    failed = dump(source, role="bystander", check=False)
    assert failed.returncode != 0
    assert "row-level security" in failed.stderr


def test_a_backup_role_needs_no_superuser(source, target):
    source.run("ALTER ROLE bystander BYPASSRLS; GRANT pg_read_all_data TO bystander")
    target.psql(dump(source, role="bystander").stdout)
    assert full_database.answers(target) == full_database.answers(source)
