"""What rights.protect and rights.unprotect do to a table, and which bindings are refused."""

import pytest

from tests.support.harness import refused
from tests.support.model_examples import World

pytestmark = pytest.mark.quick


@pytest.fixture
def w(db):
    world = World(db)
    world.run("""
        CREATE TABLE t (id int PRIMARY KEY, code text NOT NULL UNIQUE, pool text, owner text,
                        tags text[], up int, state text, price numeric);
        INSERT INTO t VALUES (1, 'a', 'press', 'alice'), (2, 'b', 'press', 'bob')""")
    world.create("pool:press", "tag:draft")
    return world


def give_table_to_a_role(db, role):
    db.run(f"ALTER TABLE t OWNER TO {db.role(role)}")
    return db.connect(role)


def test_protect_adds_no_column_and_rewrites_no_row(w):
    state = "SELECT pg_relation_filenode('t'), ctid, xmin::text, t::text FROM t ORDER BY id"
    before = w.rows(state)
    w.call("protect", "t", pool="pool", owner="owner", tags="tags", parent="up")
    assert w.rows(state) == before
    assert w.alice.sees("t") == [1]


def test_a_notice_gives_each_missing_index(w, db):
    w.run("CREATE INDEX ON t (owner)")
    columns = {"pool": "pool", "owner": "owner", "tags": "tags", "parent": "up"}
    w.call("protect", "t", **columns)
    said = "\n".join(f"{it.message}\n{it.detail}\n{it.hint}" for it in db.notices)
    statements = [line[line.index("CREATE") :] for line in said.splitlines() if "CREATE" in line]
    assert len(statements) == 3
    for statement in statements:
        w.run(statement)
    db.notices.clear()
    w.call("protect", "t", **columns)
    assert db.notices == []


def test_it_takes_an_administrator_who_owns_the_table(w, db):
    w.add_user("root", "system.root").fails("42501", "SELECT rights.protect('t')")
    bob = give_table_to_a_role(db, "bob")
    with refused("42501"):
        bob.run("SELECT rights.protect('t')")
    w.grant("system.root", "system", "user:bob")
    bob.run("SELECT rights.protect('t', owner => 'owner')")
    assert w.alice.sees("t") == [1]
    w.revoke("system.root", "system", "user:bob")
    with refused("42501"):
        bob.run("SELECT rights.unprotect('t')")


def test_another_unique_column_may_be_the_key(w):
    w.call("protect", "t", key="code")
    w.grant("read", "t:b", "user:carol")
    assert w.carol.col("SELECT id FROM t") == [2]


@pytest.mark.parametrize(
    ("definition", "key"),
    [
        ("(a int)", None),
        ("(a int, b int, PRIMARY KEY (a, b))", None),
        ("(a int, b int, PRIMARY KEY (a, b))", "a"),
        ("(a int PRIMARY KEY DEFERRABLE)", None),
        ("(a int PRIMARY KEY, b int)", "b"),
        ("(a int PRIMARY KEY, b int); CREATE UNIQUE INDEX ON u (b) WHERE b > 0", "b"),
    ],
)
def test_the_key_is_one_unique_column_that_is_not_deferrable(w, definition, key):
    w.run(f"CREATE TABLE u {definition}")
    w.fails("22023", "SELECT rights.protect('u', key => %s)", [key])


def test_a_table_partitioned_by_another_column_refuses_duplicate_keys(w):
    w.run("""
        CREATE TABLE u (id int, year int, PRIMARY KEY (id, year)) PARTITION BY LIST (year);
        CREATE TABLE u1 PARTITION OF u FOR VALUES IN (1);
        CREATE TABLE u2 PARTITION OF u FOR VALUES IN (2);
        SELECT rights.protect('u', key => 'id');
        INSERT INTO u VALUES (1, 1), (2, 2)""")
    w.fails("23505", "INSERT INTO u VALUES (1, 2)")
    w.fails("23505", "UPDATE u SET id = 1 WHERE id = 2")


def test_a_binding_that_does_not_fit_is_refused(w):
    w.run("CREATE VIEW v AS SELECT * FROM t; CREATE TABLE loose (id int PRIMARY KEY)")
    for arguments in [
        "'v'",
        "'t', model => 'unix'",
        "'t', tags => 'pool'",
        "'t', pool => 'tags'",
        "'t', owner => 'price'",
        "'t', visibility => 'state'",
        "'t', public_columns => '{code}'",
        "'t', refers => '{up}'",
        "'t', model => 'levels', refers => '{up}'",
        "'t', model => 'gated', parent => 'up'",
        "'t', model => 'gated', visibility => 'state'",
        *(
            f"'t', model => '{model}', {column}"
            for model in ("levels", "gated")
            for column in ("pool => 'pool'", "tags => 'tags'", "owner => 'owner'")
        ),
        "'t', model => 'levels', owner_group => 'owner'",
    ]:
        w.fails("22023", f"SELECT rights.protect({arguments})")
    assert "pol" in w.fails("42704 22023", "SELECT rights.protect('t', pool => 'pol')").message
    w.fails("42704", "SELECT rights.protect('t', parent => 'up', parent_table => 'loose')")
    assert w.rows("SELECT name FROM rights.tables") == []


def test_a_permissive_policy_is_refused_and_a_restrictive_one_kept(w):
    w.run("CREATE POLICY everything ON t USING (true)")
    error = w.fails("22023 23514", "SELECT rights.protect('t')")
    assert "everything" in error.message + error.detail
    w.run("DROP POLICY everything ON t; CREATE POLICY odd ON t AS RESTRICTIVE USING (id = 1)")
    w.call("protect", "t")
    w.grant("read", "objecttype:t", "everyone")
    assert w.bob.col("SELECT id FROM t") == [1]


def test_protecting_again_changes_the_binding_and_keeps_the_entries(w, db):
    w.call("protect", "t", owner="owner")
    w.grant("read", "t:2", "user:alice")
    app = db.connect("app")
    app.run("SET pg_rights.username = 'alice'; PREPARE mine AS SELECT id FROM t ORDER BY id")
    assert app.col("EXECUTE mine") == [1, 2]
    w.call("protect", "t", pool="pool")
    assert app.col("EXECUTE mine") == [2]


def test_a_tag_column_that_filters_rely_on_cannot_be_unbound(w):
    w.call("protect", "t", pool="pool", tags="tags")
    w.grant("read", "pool:press", "user:bob", tagfilter={"not": ["draft"]})
    w.fails("2BP01", "SELECT rights.protect('t', pool => 'pool')")
    w.revoke("all", "pool:press", "user:bob")
    w.call("protect", "t", pool="pool")
    assert w.one("SELECT tags FROM rights.tables") is None


def test_rows_may_be_denied_an_acl_of_their_own(w):
    w.call("protect", "t", owner="owner", object_acl=False)
    w.fails("22023", "SELECT rights.grant('read', 't:1', 'user:bob')")
    w.fails("22023", """SELECT rights.set_acl('t:1', '[{"who": "everyone", "rights": {}}]')""")
    assert w.alice.sees("t") == [1]


def test_without_enforce_there_is_only_has_right(w):
    w.call("protect", "t", owner="owner", enforce=False)
    assert w.alice.col("SELECT id FROM t ORDER BY id") == [1, 2]
    assert w.alice.col("SELECT id FROM t WHERE has_right('read', t)") == [1]
    w.grant("read", "t:2", "user:carol")
    assert w.alice.run("DELETE FROM t WHERE id = 2") == 1
    assert w.alice.run("INSERT INTO t VALUES (2, 'b', NULL, 'bob')") == 1
    assert w.carol.may("read", "t") == []


@pytest.mark.parametrize(("force", "seen"), [(True, [2]), (False, [1, 2])])
def test_force_binds_the_tables_owner(w, db, force, seen):
    bob = give_table_to_a_role(db, "bob")
    w.call("protect", "t", owner="owner", force=force)
    assert bob.col("SELECT id FROM t ORDER BY id") == seen
    if force:
        with refused("42501"):
            bob.run("INSERT INTO t VALUES (3, 'c')")
    else:
        assert bob.run("INSERT INTO t VALUES (3, 'c')") == 1


def test_unprotect_opens_the_table_and_keeps_its_entries(w):
    w.call("protect", "t")
    w.grant("read", "t:1", "user:carol")
    w.grant("read", "t:2", "user:carol")
    w.call("unprotect", "t")
    assert w.bob.col("SELECT id FROM t ORDER BY id") == [1, 2]
    assert w.rows("SELECT FROM pg_policies WHERE tablename = 't'") == []
    w.fails("42704", "SELECT has_right('read', t) FROM t")
    w.bob.run("DELETE FROM t WHERE id = 2; INSERT INTO t VALUES (2, 'new')")
    w.call("protect", "t")
    assert w.carol.sees("t") == [1]


def test_unprotect_can_take_everything_away(w):
    w.call("protect", "t")
    w.grant("read", "t:1", "user:carol")
    w.grant("read", "objecttype:t", "user:carol")
    w.call("unprotect", "t", keep_entries=False)
    assert w.rows("SELECT FROM pg_trigger WHERE tgrelid = 't'::regclass") == []
    w.call("protect", "t")
    assert w.carol.sees("t") == w.rows("SELECT * FROM rights.entries") == []


def test_only_a_protected_table_can_be_unprotected(w):
    w.fails("42704", "SELECT rights.unprotect('t')")


def test_protect_rolls_back(w, db):
    with db.conn.transaction(force_rollback=True):
        w.call("protect", "t", owner="owner")
        assert w.one("SELECT has_right('alice', 'read', 't:1')")
    w.fails("42704", "SELECT has_right('alice', 'read', 't:1')")
