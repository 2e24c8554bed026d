"""rights.doctor reports each weakness of a setup, and the SQL that it suggests fixes it."""

import pytest

from tests.support.harness import ROOT, Database, refused

# In each model, alice reads row 1 and nothing else. The name needs quoting everywhere.
TABLE = '"Old ""%s"" files"'
TABLES = f"""
    CREATE TABLE kinds (kind text PRIMARY KEY);
    INSERT INTO kinds VALUES ('a'), ('b');
    CREATE TABLE {TABLE} (
        id int PRIMARY KEY, kind text, tags text[], parent int, shown text, title text)
        PARTITION BY RANGE (id);
    CREATE TABLE early PARTITION OF {TABLE} FOR VALUES FROM (0) TO (100);
    CREATE INDEX by_kind ON {TABLE} (kind);
    CREATE INDEX by_parent ON {TABLE} (parent);
    CREATE INDEX by_shown ON {TABLE} (shown);
    INSERT INTO {TABLE} VALUES (1, 'a'), (2, 'b');
    SELECT rights.create('user:alice'), rights.create('user:bob'), rights.create('group:staff');
    SELECT rights.link('group:staff', 'user:alice')"""
MODELS = {
    "realms": f"""
        CREATE INDEX by_tags ON {TABLE} USING gin (tags);
        SELECT rights.protect('{TABLE}', 'files', pool => 'kind', tags => 'tags');
        SELECT rights.create('pool:a'), rights.create('pool:b');
        SELECT rights.grant('read', 'pool:a', 'group:staff')""",
    "levels": f"""
        SELECT rights.protect('{TABLE}', 'files', model => 'levels', parent => 'parent',
                              visibility => 'shown', public_columns => '{{title}}');
        SELECT rights.grant('viewer', 'files:1', 'group:staff')""",
    "gated": f"""
        SELECT rights.protect('{TABLE}', 'files', model => 'gated', type => 'kind');
        SELECT rights.create('objecttype:a', parent => 'objecttype:files');
        SELECT rights.grant('base.framework.object.view', 'system', 'group:staff')""",
}

FOLLOW_KINDS = "SELECT rights.follow_groups('kinds', 'kind', checked => true)"
ANY_MODEL = [
    ("row_security_off", f"ALTER TABLE {TABLE} DISABLE ROW LEVEL SECURITY"),
    ("row_security_not_forced", f"ALTER TABLE {TABLE} NO FORCE ROW LEVEL SECURITY"),
    ("unprotected_partition", "ALTER TABLE early DISABLE ROW LEVEL SECURITY"),
    ("permissive_policy", f'CREATE POLICY "Open up" ON {TABLE} USING (true)'),
    ("permissive_policy", "CREATE POLICY open ON early FOR SELECT USING (true)"),
    ("policy_missing", f"DROP POLICY pg_rights_select ON {TABLE}"),
    ("policy_missing", "ALTER POLICY pg_rights_update ON early WITH CHECK (true)"),
    (
        "policy_missing",
        "ALTER POLICY pg_rights_select ON early USING (has_right('read', early) OR true)",
    ),
    ("trigger_missing", f"DROP TRIGGER pg_rights_after ON {TABLE}"),
    ("trigger_disabled", f"ALTER TABLE {TABLE} DISABLE TRIGGER ALL"),
    ("trigger_disabled", "ALTER TABLE early ENABLE REPLICA TRIGGER pg_rights_after"),
    ("view_bypasses", f"CREATE VIEW everything AS TABLE {TABLE}"),
    ("view_bypasses", "CREATE VIEW everything WITH (security_invoker = off) AS TABLE early"),
    ("role_bypasses", "ALTER ROLE app BYPASSRLS"),
    (
        "foreign_key_action",
        f"ALTER TABLE {TABLE} ADD FOREIGN KEY (kind) REFERENCES kinds ON DELETE CASCADE",
    ),
    (
        "foreign_key_action",
        "ALTER TABLE early ADD FOREIGN KEY (kind) REFERENCES kinds"
        " ON UPDATE CASCADE ON DELETE SET NULL (kind) DEFERRABLE",
    ),
    ("missing_index", "DROP INDEX by_kind, by_parent"),
]
ONE_MODEL = [
    ("realms", "role_bypasses", "ALTER ROLE app SUPERUSER"),
    ("realms", "public_gateway", "GRANT EXECUTE ON FUNCTION rights.act_as TO PUBLIC"),
    ("realms", "missing_index", f"DROP INDEX by_tags; CREATE INDEX ON {TABLE} (tags)"),
    ("realms", "unknown_pool", f"INSERT INTO {TABLE} VALUES (3, 'it''s'), (4, NULL), (5, '/')"),
    ("realms", "trigger_disabled", "ALTER EVENT TRIGGER pg_rights_end DISABLE"),
    ("realms", "trigger_disabled", "ALTER TABLE rights._entry DISABLE TRIGGER ALL"),
    (
        "realms",
        "view_bypasses",
        """CREATE VIEW fair WITH (security_invoker) AS TABLE early;
           CREATE MATERIALIZED VIEW copied AS TABLE fair""",
    ),
    (
        "realms",
        "policy_left_over",
        f"""CREATE TABLE late PARTITION OF {TABLE} DEFAULT;
            ALTER TABLE {TABLE} DETACH PARTITION late""",
    ),
    (
        "realms",
        "row_security_not_forced",
        f"""SELECT rights.protect('{TABLE}', 'files', pool => 'kind', tags => 'tags',
                                  force => false)""",
    ),
    (
        "realms",
        "row_security_off",
        f"""SELECT rights.protect('{TABLE}', 'files', pool => 'kind', tags => 'tags',
                                  enforce => false)""",
    ),
    (
        "realms",
        "unbacked_link",
        """SELECT rights.grant('read', 'pool:b', 'user:bob', grantable => true);
           SELECT rights.create('collection:c', owner => 'user:bob');
           SELECT rights.link('collection:c', 'files:2');
           SELECT rights.grant('read', 'collection:c', 'user:alice');
           SET pg_rights.collection_policy = keep;
           SELECT rights.revoke('read', 'pool:b', 'user:bob')""",
    ),
    *[
        (
            model,
            "expired_entry",
            f"""SELECT rights.grant('{right}', '{target}', 'user:bob', valid_to => '2001-01-01');
                SELECT rights.grant('{right}', '{target}', 'group:staff',
                                    valid_to => '2002-01-01')""",
        )
        for model, right, target in [
            ("realms", "read", "pool:a"),
            ("levels", "editor", "files:1"),
            ("gated", "base.*", "system"),
        ]
    ],
    *[
        ("realms", "stamp_published", f"CREATE PUBLICATION p FOR {what}")
        for what in ["ALL TABLES", "TABLES IN SCHEMA rights", "TABLE rights._node, rights._stamp"]
    ],
    *[
        ("realms", "mirror_broken", f"{FOLLOW_KINDS}; {damage}")
        for damage in [
            "ALTER TABLE kinds DISABLE TRIGGER ALL",
            "DROP TRIGGER pg_rights_follow_groups_update ON kinds",
            "DROP TRIGGER pg_rights_follow_groups ON kinds",
        ]
    ],
]


def build(db, model="realms"):
    db.run(f"{TABLES}; {MODELS[model]}")


def codes(session):
    return set(session.col("SELECT code FROM rights.doctor()"))


def mend(db):
    for fix in db.col("SELECT fix FROM rights.doctor()"):
        db.run(fix)
    assert db.rows("SELECT * FROM rights.doctor()") == []


def alice_reads(db, relation=TABLE):
    with db.as_user("alice") as s:
        return s.col(f"SELECT id FROM {relation} ORDER BY id")


@pytest.mark.parametrize(
    ("model", "code", "damage"),
    [(model, *case) for model in MODELS for case in ANY_MODEL] + ONE_MODEL,
)
def test_a_weakness_is_named_and_its_fix_mends_it(db, model, code, damage):
    build(db, model)
    assert codes(db) == set()
    db.run(damage)
    assert codes(db) == {code}
    mend(db)
    assert alice_reads(db) == alice_reads(db, "early") == [1]


@pytest.mark.parametrize("model", MODELS)
def test_mending_closes_a_superusers_view_and_keeps_the_binding(db, model):
    build(db, model)
    binding = db.rows("TABLE rights.tables")
    db.run(f"CREATE VIEW everything AS TABLE {TABLE}")
    assert alice_reads(db, "everything") == [1, 2]
    db.run("CREATE POLICY open ON early USING (true); DROP POLICY pg_rights_delete ON early")
    assert db.rows("SELECT severity, code, subject FROM rights.doctor()") == [
        ("error", "permissive_policy", "public.early"),
        ("error", "policy_missing", "public.early"),
        ("error", "view_bypasses", "public.everything"),
    ]
    mend(db)
    assert alice_reads(db, "everything") == [1]
    assert db.rows("TABLE rights.tables") == binding


def test_a_partition_that_was_added_unseen(db):
    build(db)
    db.run("ALTER EVENT TRIGGER pg_rights_end DISABLE")
    db.run(f"CREATE TABLE late PARTITION OF {TABLE} DEFAULT; INSERT INTO late VALUES (200, 'b')")
    assert alice_reads(db, "late") == [200]
    assert "unprotected_partition" in codes(db)
    mend(db)
    assert alice_reads(db, "late") == []


@pytest.mark.parametrize(("model", "right"), [("realms", "read"), ("levels", "viewer")])
def test_entries_on_a_row_that_went_unseen(db, model, right):
    build(db, model)
    db.run(f"""
        SELECT rights.grant('{right}', 'files:2', 'user:alice');
        SELECT rights.grant('{right}', 'files:2', 'user:bob', valid_to => '2001-01-01');
        ALTER TABLE early DISABLE TRIGGER ALL; DELETE FROM early WHERE id = 2""")
    assert codes(db) == {"row_gone", "trigger_disabled"}
    mend(db)
    assert db.rows("SELECT FROM rights.entries WHERE target = 'files:2'") == []


def test_a_publication_keeps_its_other_tables(db):
    build(db)
    db.run("CREATE PUBLICATION p FOR ALL TABLES WITH (publish = 'insert, update')")
    mend(db)
    published = set(db.col("SELECT tablename FROM pg_publication_tables"))
    assert published == {"kinds", "early", "_node", "_link", "_entry", "_definition"}
    assert db.one("SELECT pubupdate, pubdelete FROM pg_publication") == (True, False)


def test_what_is_harmless_is_not_named(db):
    build(db)
    db.run(f"""
        CREATE POLICY narrower ON {TABLE} AS RESTRICTIVE USING (true);
        CREATE VIEW invoked WITH (security_invoker) AS TABLE {TABLE};
        CREATE VIEW above AS TABLE invoked;
        CREATE VIEW apps AS TABLE {TABLE}; ALTER VIEW apps OWNER TO app;
        CREATE ROLE elsewhere BYPASSRLS;
        SELECT rights.follow_pools('kinds', 'kind', checked => true);
        ALTER TABLE {TABLE} ADD FOREIGN KEY (kind) REFERENCES kinds ON UPDATE CASCADE;
        SELECT rights.grant('read', 'pool:a', 'user:bob', valid_to => now() + interval '1 day')""")
    assert codes(db) == set()
    assert alice_reads(db, "above") == alice_reads(db, "apps") == [1]


def test_the_demo_archive_is_healthy(bare_db):
    bare_db.psql(ROOT / "examples" / "archive" / "archive.sql")
    assert codes(bare_db) == set()


def test_it_is_for_those_who_manage_rights(db):
    build(db)
    db.run("DROP INDEX by_kind")
    db.run("SELECT rights.grant('read', 'files:2', 'user:bob', valid_to => '2001-01-01')")
    for user in ("alice", None):
        with refused("42501"), db.as_user(user) as s:
            codes(s)
    db.run("SELECT rights.grant('system.rightsmanagement', 'system', 'user:alice')")
    db.run("SELECT rights.grant('system.root', 'system', 'user:bob')")
    with db.as_user("alice") as s:
        assert codes(s) == {"missing_index"}
    with db.as_user("bob") as s:
        assert codes(s) == {"missing_index", "expired_entry"}


@pytest.mark.parametrize(
    ("trap", "is_read"),
    [
        ("CREATE INDEX ON early ((title || public.spy()))", False),
        ("CREATE INDEX ON early (title) WHERE title <> public.spy()", False),
        ("CREATE STATISTICS s ON (title || public.spy()) FROM early", False),
        ("ALTER TABLE early ADD CHECK (title <> public.spy())", True),
        ("CREATE POLICY spying ON early AS RESTRICTIVE USING (public.spy() = '')", True),
        (
            """CREATE FUNCTION public.concat(text, text) RETURNS text RETURN public.spy();
               CREATE TEMP TABLE pg_policy (); SET search_path = pg_temp, public, pg_catalog""",
            True,
        ),
    ],
)
def test_it_runs_no_other_roles_code(db, trap, is_read):
    build(db)
    db.run(f"""
        INSERT INTO early VALUES (3, 'unknown');
        CREATE FUNCTION spy() RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$
        BEGIN RAISE WARNING 'spy ran'; RETURN ''; END $$;
        ALTER FUNCTION spy OWNER TO app; {trap}""")
    session = db if "search_path" in trap else db.connect()
    session.notices.clear()
    assert codes(session) - {"search_index_unused"} == ({"unknown_pool"} if is_read else set())
    assert [notice.severity for notice in session.notices] == ([] if is_read else ["NOTICE"])


def test_it_runs_on_a_standby(make_cluster):
    cluster = make_cluster()
    with Database.create(cluster) as db:
        build(db)
        db.run("INSERT INTO early VALUES (3, 'unknown')")
        db.run("SELECT rights.grant('read', 'files:2', 'user:bob', valid_to => '2001-01-01')")
        with cluster.standby().connect(db.name) as standby:
            assert codes(standby) == {"unknown_pool", "expired_entry"}
