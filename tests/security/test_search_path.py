"""A caller's tables, functions and operators never replace the extension's through search_path."""

import pytest

from tests.support.any_model import STRATEGIES, A, C, world_fixture
from tests.support.harness import refused

world = world_fixture()

# Empty namesakes of the tables, and namesakes of functions and operators that raise an error.
DECOYS = """
DO $do$
DECLARE
    it record;
    trap constant text := $$ LANGUAGE plpgsql AS 'BEGIN RAISE ''a decoy ran''; END' $$;
BEGIN
    FOR it IN SELECT relname FROM pg_class WHERE relkind IN ('r', 'v')
              AND (relnamespace = 'rights'::regnamespace OR relname IN
                   ('items', 'shelves', 'pg_class', 'pg_attribute', 'pg_trigger', 'pg_policy',
                    'pg_index', 'pg_inherits', 'pg_roles', 'pg_depend', 'pg_subscription_rel')) LOOP
        EXECUTE format('CREATE TEMP TABLE %I ()', it.relname);
    END LOOP;
    FOR it IN SELECT proname, oidvectortypes(proargtypes) AS arguments FROM pg_proc
              WHERE (pronamespace = 'rights'::regnamespace OR proname IN
                     ('has_right', 'format', 'unnest', 'lower', 'current_setting', 'set_config',
                      'quote_ident', 'nextval', 'split_part', 'starts_with', 'statement_timestamp'))
              AND oidvectortypes(proargtypes) !~ 'internal|"any"' LOOP
        EXECUTE format('CREATE FUNCTION decoys.%I(%s) RETURNS boolean %s',
                       it.proname, it.arguments, trap);
    END LOOP;
    FOR it IN SELECT oid, oprname, oprleft::regtype AS l, oprright::regtype AS r FROM pg_operator
              WHERE oprname IN ('=', '<>', '<', '>', '||', '&&', '->', '->>', '~~')
              AND oprleft = ANY ('{text,name,oid,int2,int4,int8,json,jsonb,anyarray}'::regtype[])
    LOOP
        EXECUTE format('CREATE FUNCTION decoys.op%s(%s, %s) RETURNS boolean %s',
                       it.oid, it.l, it.r, trap);
        EXECUTE format('CREATE OPERATOR decoys.%s (FUNCTION = decoys.op%s, LEFTARG = %s,
                                                   RIGHTARG = %s)', it.oprname, it.oid, it.l, it.r);
    END LOOP;
    CREATE TEMP TABLE text ();
    CREATE TEMP TABLE jsonb ();
END $do$"""

PATHS = pytest.mark.parametrize(
    "path", ["pg_temp, decoys, pg_catalog", "''"], ids=["decoys", "empty"]
)


def misled(world, role, path):
    world.db.run("CREATE SCHEMA decoys; GRANT ALL ON SCHEMA decoys TO app")
    session = world.db.connect(role)
    session.run(DECOYS)
    session.run(f"SET search_path = {path}")
    return session


@PATHS
def test_the_same_answers(world, path):
    s = misled(world, "app", path)
    for strategy in STRATEGIES:
        s.run(f"SET pg_rights.strategy = {strategy}")
        with s.as_user("alice"):
            assert sorted(s.col("SELECT id FROM public.items")) == A
            assert s.one("SELECT public.has_right('read', 'items:1')")
            assert not s.one("SELECT public.has_right('read', 'items:4')")
    with refused("42501"), s.as_user("alice"):
        s.run("INSERT INTO public.items VALUES (10, 'a')")


@PATHS
def test_the_same_changes_and_reports(world, path):
    s = misled(world, "app", path)
    world.grant("carol", "c", s)
    with s.as_user("admin"):
        s.run("INSERT INTO public.items VALUES (10, 'c'), (11, 'c')")
        s.run("UPDATE public.items SET shelf = 'a' WHERE id OPERATOR(pg_catalog.=) 10")
        s.run("DELETE FROM public.items WHERE id OPERATOR(pg_catalog.=) 11")
    assert (world.seen("alice"), world.seen("carol")) == ([*A, 10], C)

    views = world.db.col("SELECT viewname FROM pg_views WHERE schemaname = 'rights'")
    calls = ["doctor()", "export()", "who_can('read', 'items:7')", "access('items:7')"]
    calls += ["explain('carol', 'read', 'items:7')", f"tree('{world.shelf('c')}')"]
    for source in views + calls:
        with s.as_user("admin"), world.db.as_user("admin") as plain:
            plain.run("SET LOCAL search_path = ''")
            query = f"SELECT * FROM rights.{source}"
            assert s.rows(query) == plain.rows(query), source


@PATHS
def test_a_superuser_protects_and_drops_with_no_decoy_run(world, path):
    s = misled(world, "postgres", path)
    binding = world.dialect.binding.replace("'shelves'", "'public.shelves'")
    s.run("SELECT rights.unprotect('public.items')")
    s.run(f"SELECT rights.protect('public.items', {binding})")
    s.run("ALTER TABLE public.items RENAME shelf TO place")
    assert world.seen("alice") == A
    s.run("SELECT rights.drop('group:alice')")
    assert world.seen("alice") == []
    s.run("DROP TABLE public.items")
    assert "items" not in world.db.col("SELECT name FROM rights.tables")
