"""The functions and views that PUBLIC may use.

They match a short list, survive any arguments, and tell nothing about other users.
"""

import psycopg
import pytest

from tests.support.any_model import world_fixture
from tests.support.harness import refused

world = world_fixture()

# A function that is not here must have EXECUTE revoked from PUBLIC.
PUBLIC_FUNCTIONS = {
    "They answer for the caller. Asking for another user takes a gateway or an administrator.": """
        has_right allows effective whoami visible my_groups""",
    "They show only what the caller may administer.": """
        explain who_can access tree get_acl settings doctor export""",
    "They check the caller's rights before they change anything.": """
        create drop move link unlink grant revoke set_acl set_private set_owner configure
        require unrequire
        define_right define_preset drop_preset create_in import prune_history protect unprotect
        protect_child follow_collections follow_links leave reassign rename
        follow_users follow_groups follow_members follow_pools follow_grants unfollow""",
    "They tell nothing about rows or entries.": """
        catalog cache_bytes _ids _key_type _case_mismatch _index_finds_keys _contributed_rights""",
    "Plans and views call them as the caller. They tell no more than has_right does.": """
        _check _check_conflict _admits _admits_row _administers _manages _reads _bindings
        _bad_bindings _unbacked _sees_entries _setting_faults _weak_requirements""",
    "They serve doctor, and refuse all but administrators.": "_to_add_mistakes _unmanaged",
    "They take the type internal, which SQL cannot make.": """
        _simplify _estimate _index_keys _admits_proposed _upsert_step""",
    "A table's owner needs them to add a partition. They act on protected tables alone.": """
        _before _added _after _statement""",
    "They are SQL with the caller's own privileges, as parts of doctor and the follow calls.": """
        _doctor_* _follow _follow_authorize _follow_check _follow_check_case _follow_expression
        _unprotected_children _history_of
        _loose_equality _follow_makes_nodes _follow_kind _follow_key_text _followed_prefix
        _follow_default_prefix _follow_prefixes _follow_argument _follow_arguments _follow_call
        _follow_base_type _follow_value _follow_value_text""",
    "They make the follow calls of an import, with the caller's own privileges.": """
        _follow_import _follow_import_one _follow_order""",
    "A checked mirror's triggers call it as the writer. It tells nothing new.": "_follow_is_exempt",
    "Triggers' conditions call them as the writer. Nobody else can name a row to them.": """
        _add_now _follow_now _follow_later""",
    "It wants rights management, and changes nothing.": "_follow_grants_validate",
    "It wants system.root and the table's owner.": "_follow_attach_as_root",
    "It removes only notes about tables that are no longer followed.": "_follow_forget",
}
PUBLIC_DEFINERS = {"_follow_attach_as_root", "_follow_forget"}
# Each view shows only what the caller may administer. The exceptions are _mirror and followed,
# which show nothing that pg_trigger does not.
PUBLIC_VIEWS = """
    users groups members pools collections links tags objecttypes tables entries presets history
    requirements
    orphans _counted _mirror followed"""

MEMBER = """(tableoid, oid) IN (
    SELECT classid, objid FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
    WHERE deptype = 'e' AND extname = 'pg_rights')"""
CALLABLE = f"{MEMBER} AND has_function_privilege('public', oid, 'EXECUTE')"

ROWS = ["'(1,a,b)'::items", "NULL::items", "(NULL, NULL, NULL)::items", "ROW()", "ROW(1, 'a')"]
TEXTS = ["''", "':'", "'read'", "'items'", "'items:x'", "'items:1'", "'system'", "'pool:/'", "'{'"]
ANYTHING = [*ROWS, "1", "'a'::text", "1.5", "'{{a},{NULL}}'::text[]", "'{}'::int[]", "point(0, 0)"]
# Sample arguments by type. While one argument is varied, the others get their first sample.
SAMPLES = {
    "tid": ["'(0,1)'"],
    "text": ["'read'", *TEXTS, "'user:carol'", "repeat('é', 600)"],
    "text[]": ["'{read}'", "'{}'", "'{NULL}'", "'{{a,b},{c,d}}'", "'[5:5]={a}'"],
    "jsonb": ["""'{"read": {}}'""", "'null'", "'[]'", "'[[null]]'", "'1e400'", """'{"": 1}'"""],
    "json": ["""'{"read": {}}'""", "'1e400'", r"""'"\u0000"'""", r"""'"\ud800"'"""],
    "bytea": ["'{}'", "''", r"'\xff00fe'"],
    "boolean": ["false", "true"],
    "integer": ["1", "0", "-1", "2147483647"],
    "bigint": ["1", "0", "-1", "9223372036854775807"],
    "oid": ["0", "4294967295"],
    "regclass": ["'items'", "0", "4294967295", "'pg_authid'", "'items_pkey'", "'rights.users'"],
    "timestamp with time zone": ["now()", "'infinity'", "'-infinity'", "'294276-01-01'"],
    "interval": ["'1 day'", "'-1 day'", "'178000000 years'"],
    "jsonb[]": ["""ARRAY['{"key": "user:eve"}']""", "'{}'", "'{NULL}'", "ARRAY['1']"],
    "rights._mirror": [
        """ROW('items', 'users', 'user', '{"key": "id"}', 'users', '{}')""",
        "ROW(NULL, NULL, NULL, NULL, NULL, NULL)",
    ],
    "rights.tables": ["""json_populate_record(NULL::rights.tables, '{"relation": "items"}')"""],
}
UNTYPED = {'"any"', "anyelement", "record", "internal"}


def calls(db, also=()):
    """Calls of each public function: with NULLs, with odd values, and with those in `also`."""
    functions = db.rows(f"""
        SELECT pronamespace::regnamespace || '.' || quote_ident(proname), provariadic <> 0,
               proargtypes::oid[]::regtype[]::text[]
        FROM pg_proc WHERE {CALLABLE} ORDER BY oid""")
    for name, variadic, types in functions:
        choices = [
            ["NULL", *ANYTHING, *also] if t in UNTYPED else
            [f"({v})::{t}" for v in ["NULL", *SAMPLES[t], *(also if t == "text" else ())]]
            for t in types
        ]  # fmt: skip
        usual = [values[1] for values in choices]
        lists = [[values[0] for values in choices]]
        for place, values in enumerate(choices):
            lists += [[*usual[:place], value, *usual[place + 1 :]] for value in values]
        if variadic:
            lists += [usual[:-1] + [value] * n for value in choices[-1] for n in (2, 3, 12)]
        yield from (f"SELECT {name}({', '.join(arguments)})::text" for arguments in lists)


def reply(session, query):
    """The SQLSTATE of a query, and all the text it returns. Its changes are rolled back."""
    session.notices.clear()
    try:
        with session.conn.transaction(force_rollback=True):
            return "00000", f"{session.rows(query)} {session.notices}"
    except psycopg.Error as error:
        assert error.sqlstate, f"{query}: {error}"
        told = error.diag.message_primary, error.diag.message_detail, error.diag.message_hint
        return error.sqlstate, str(told)


@pytest.fixture
def carol(world):
    """An ordinary role that acts as the user of the same name, with no rights or privileges."""
    return world.db.connect(world.db.role("carol"))


def test_public_may_call_only_the_listed_functions(db):
    listed = {name for names in PUBLIC_FUNCTIONS.values() for name in names.split()}
    names = f"SELECT regexp_replace(proname, '^(_doctor_).*', '\\1*') FROM pg_proc WHERE {CALLABLE}"
    assert set(db.col(names)) == listed
    assert set(db.col(f"{names} AND prosecdef")) == PUBLIC_DEFINERS


def test_public_may_only_read_the_listed_views(db):
    granted = db.rows(f"""
        SELECT relname, relkind, privilege_type FROM (SELECT * FROM pg_class WHERE {MEMBER}) c,
        LATERAL (SELECT relacl UNION ALL SELECT attacl FROM pg_attribute WHERE attrelid = c.oid)
            acls (acl), aclexplode(acl)
        WHERE grantee <> relowner
          AND (relkind, grantee, privilege_type) <> ('S', 'pg_database_owner'::regrole, 'SELECT')
        """)
    assert sorted(granted) == sorted((name, "v", "SELECT") for name in PUBLIC_VIEWS.split())
    assert not db.one("SELECT has_schema_privilege('public', 'rights', 'CREATE')")


def test_default_privileges_open_nothing(bare_db):
    bare_db.role("reporter")
    bare_db.run("""
        ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO reporter;
        ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO reporter;
        ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO reporter;
        CREATE EXTENSION pg_rights""")
    reporter = bare_db.connect("reporter")
    for statement in (
        "TABLE rights._entry",
        "INSERT INTO rights._link VALUES ('group:admins', 'user:reporter')",
        "SELECT setval('rights._entry_id', 1)",
        "SELECT rights.act_as(NULL)",
    ):
        with refused("42501"):
            reporter.run(statement)


def test_a_function_with_its_owners_privileges_pins_its_search_path(db):
    loose = f"""
        SELECT oid::regprocedure::text FROM pg_proc
        WHERE {MEMBER} AND prosecdef AND prosqlbody IS NULL
        AND prolang <> (SELECT oid FROM pg_language WHERE lanname = 'c')
        AND NOT coalesce(proconfig::text ~ 'search_path=.*pg_temp', false)"""
    assert db.col(loose) == []


def test_every_function_view_and_view_column_has_a_comment(db):
    missing = db.col(f"""
        SELECT oid::regprocedure::text FROM pg_proc
        WHERE {MEMBER} AND obj_description(oid, 'pg_proc') IS NULL
        UNION ALL
        SELECT pg_describe_object('pg_class'::regclass, oid, n)
        FROM (SELECT oid, relnatts FROM pg_class WHERE {MEMBER} AND relkind = 'v') views,
             generate_series(0, relnatts) n
        WHERE col_description(oid, n) IS NULL""")
    assert missing == []


@pytest.mark.parametrize("caller", ["carol", "postgres"])
def test_every_public_function_survives_any_arguments(world, caller):
    session = world.db.connect(world.db.role(caller))
    replies = {query: reply(session, query) for query in calls(world.db)}
    assert {query: told for query, (state, told) in replies.items() if state[:2] == "XX"} == {}
    assert sum(state == "00000" for state, _ in replies.values()) > 50


def test_no_function_or_view_tells_of_others_rows_or_entries(world, carol):
    world.add_users("secret_user")
    world.add_shelves("secret_shelf")
    world.db.run("UPDATE items SET shelf = 'secret_shelf', title = 'secret' WHERE id = 1")
    world.grant("secret_user", "secret_shelf")
    world.grant("secret_user", "a")
    queries = [f"TABLE rights.{view}" for view in PUBLIC_VIEWS.split()]
    queries += calls(world.db, also=["'admin'", f"'{world.shelf('a')}'"])
    queries += [f"SELECT rights.{f}('read', 'items:1')" for f in ("explain", "who_can")]
    assert [query for query in queries if "secret" in reply(carol, query)[1]] == []


def test_a_hidden_row_is_like_one_that_does_not_exist(world, carol):
    world.db.run("INSERT INTO items VALUES (7001, 'a')")
    queries = [query for query in calls(world.db, also=["'items:7001'"]) if "7001" in query]
    queries += [
        f"SELECT {world.granting_row('carol', 7001)}",
        "SELECT rights.revoke('all', 'items:7001', 'user:bob')",
        "SELECT rights.set_acl('items:7001', '[]')",
        "SELECT rights.configure('items:7001', '{}')",
        "SELECT rights.link('items:7001', 'items:1')",
        "SELECT rights.link('items:1', 'items:7001')",
    ]
    hidden = [reply(carol, query) for query in queries]
    world.db.run("DELETE FROM items WHERE id = 7001")
    assert dict(zip(queries, hidden, strict=True)) == {q: reply(carol, q) for q in queries}


def test_a_callers_own_function_sees_no_hidden_row_of_a_view_or_table(world, carol):
    world.db.run("GRANT SELECT ON items TO carol")
    carol.run("""
        CREATE FUNCTION pg_temp.peek(seen text) RETURNS boolean COST 0.0001 LANGUAGE plpgsql
        AS $$ BEGIN RAISE NOTICE '%', seen; RETURN true; END $$""")
    for source in ["items", *(f"rights.{view}" for view in PUBLIC_VIEWS.split())]:
        carol.notices.clear()
        shown = carol.col(f"SELECT v::text FROM {source} v WHERE pg_temp.peek(v::text)")
        assert [notice.message for notice in carol.notices] == shown, source


def test_an_ordinary_role_cannot_ask_as_another_user(world, carol):
    world.db.run("GRANT SELECT ON items TO carol")
    for query in (
        "SELECT rights.act_as('alice')",
        "SELECT has_right('alice', 'read', 'items:1')",
        "SELECT has_right('alice', 'read', '(1,a,b)'::items)",
        "SELECT rights.effective('alice', 'items:1')",
        "SET LOCAL pg_rights.username = 'alice'; SELECT FROM items",
        "SET LOCAL pg_rights.allow_unknown_users = on",
    ):
        with refused("42501"), carol.conn.transaction():
            carol.run("SELECT rights.whoami()")
            carol.run(query)


def test_a_definer_function_lends_nothing_to_the_rest_of_the_statement(world, carol):
    world.db.run("""
        GRANT ALL ON items TO carol;
        CREATE FUNCTION can() RETURNS boolean SECURITY DEFINER LANGUAGE plpgsql
        AS $$ BEGIN RETURN has_right('read', 'items:1'); END $$;
        CREATE FUNCTION total() RETURNS bigint SECURITY DEFINER LANGUAGE plpgsql
        AS $$ BEGIN RETURN (SELECT count(*) FROM rights.entries); END $$""")
    assert carol.one("SELECT can(), (SELECT count(*) FROM rights.entries)") == (False, 0)
    for statement in (
        "SELECT can(), has_right('alice', 'read', 'items:1')",
        "DO $$ BEGIN PERFORM can(); TRUNCATE items; END $$",
    ):
        with refused("42501"):
            carol.run(statement)
    total = world.db.one("SELECT count(*) FROM rights.entries")
    assert carol.one("SELECT has_right('read', 'items:1'), total()") == (False, total)
