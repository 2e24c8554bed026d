"""The application's AFTER triggers can use what a new row brings, whatever they are called."""

import pytest

from tests.support.harness import refused

NAMES = ["A", "0_x", "!x", "on_signup", "zz"]
any_name = pytest.mark.parametrize("name", ["!x", "zz"])
any_level = pytest.mark.parametrize("level", ["ROW", "STATEMENT"])


@pytest.fixture
def app(db):
    db.run("""
        CREATE TABLE accounts (login text PRIMARY KEY, label text);
        CREATE TABLE teams (name text PRIMARY KEY);
        CREATE TABLE seats (team text, login text);
        CREATE TABLE nesting (outer_team text, inner_team text);
        CREATE TABLE folders (name text PRIMARY KEY, parent text);
        CREATE TABLE albums (name text PRIMARY KEY, owner text);
        CREATE TABLE album_docs (album text, doc int);
        CREATE TABLE shares (doc int, login text);
        CREATE TABLE docs (id int PRIMARY KEY, owner text);
        CREATE TABLE nodes (id int PRIMARY KEY, parent int REFERENCES nodes);
        CREATE TABLE seen (answer boolean);
        INSERT INTO accounts VALUES ('ann'), ('ben'), ('cy');
        INSERT INTO teams VALUES ('staff'), ('interns');
        INSERT INTO seats VALUES ('interns', 'cy');
        INSERT INTO albums VALUES ('summer', 'ann');
        INSERT INTO docs VALUES (1, 'ann');
        SELECT rights.follow_users('accounts', 'login', 'label');
        SELECT rights.follow_groups('teams', 'name');
        SELECT rights.follow_members('seats', 'team', 'login');
        SELECT rights.follow_members('nesting', 'outer_team', 'inner_team', member_kind => 'group');
        SELECT rights.follow_pools('folders', 'name', 'parent');
        SELECT rights.protect('docs', owner => 'owner');
        SELECT rights.protect('nodes', model => 'levels', parent => 'parent');
        SELECT rights.follow_collections('albums', 'name', 'owner');
        SELECT rights.follow_links('album_docs', 'album', 'doc', 'docs');
        SELECT rights.follow_grants('shares', target => 'doc', target_kind => 'docs',
                                    who => 'login', right_names => 'read');
        SELECT rights.grant('create', 'objecttype:nodes', 'authenticated'),
               rights.grant('system.own_collections', 'system', 'authenticated'),
               rights.grant('read', 'docs:1', 'group:staff'),
               rights.grant('read', 'collection:summer', 'user:ben')""")
    return db


def add_trigger(db, name, table, body, level="ROW", event="INSERT", security="DEFINER"):
    db.run(f"""
        CREATE FUNCTION react() RETURNS trigger LANGUAGE plpgsql SECURITY {security}
        AS $$ BEGIN {body}; RETURN NULL; END $$;
        CREATE TRIGGER "{name}" AFTER {event} ON {table} FOR EACH {level}
        EXECUTE FUNCTION react()""")


def run_in_new_connection(db, statement):
    """As Ann, in a connection that has not loaded the library."""
    with db.connect() as s:
        s.run(f"SET ROLE app; SET pg_rights.username = 'ann'; {statement}")


@pytest.mark.quick
@pytest.mark.parametrize("name", NAMES)
def test_a_new_user_is_welcomed(app, name):
    add_trigger(app, name, "accounts", "PERFORM rights.link('group:staff', 'user:' || NEW.login)")
    run_in_new_connection(app, "INSERT INTO accounts VALUES ('dora'), ('emil')")
    assert app.one(
        "SELECT has_right('dora', 'read', 'docs:1'), has_right('emil', 'read', 'docs:1')"
    ) == (
        True,
        True,
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_creator_shares_the_new_row_and_puts_a_child_under_it(app, name):
    body = """
        IF NEW.parent IS NULL THEN
            PERFORM rights.grant('viewer', 'nodes:' || id, 'user:ben') FROM nodes WHERE id = NEW.id;
            INSERT INTO nodes VALUES (NEW.id + 10, NEW.id);
        END IF"""
    add_trigger(app, name, "nodes", body, security="INVOKER")
    run_in_new_connection(app, "INSERT INTO nodes VALUES (1), (2)")
    with app.as_user("ben") as s:
        assert s.col("SELECT id FROM nodes ORDER BY id") == [1, 2, 11, 12]


@any_level
@pytest.mark.parametrize(
    ("table", "values", "question"),
    [
        ("nodes", "(1), (2)", "has_right('ann', 'owner', 'nodes:2')"),
        (
            "accounts",
            "('dora'), ('emil')",
            "EXISTS (SELECT FROM rights._node WHERE ref = 'user:emil')",
        ),
        ("teams", "('new')", "EXISTS (SELECT FROM rights._node WHERE ref = 'group:new')"),
        ("seats", "('staff', 'ben')", "has_right('ben', 'read', 'docs:1')"),
        ("nesting", "('staff', 'interns')", "has_right('cy', 'read', 'docs:1')"),
        (
            "folders",
            "('low', 'top'), ('top', NULL)",
            "(SELECT parent = 'pool:top' FROM rights._node WHERE ref = 'pool:low')",
        ),
        ("albums", "('winter', 'ann')", "has_right('ann', 'bag_read', 'collection:winter')"),
        ("album_docs", "('summer', 1)", "has_right('ben', 'read', 'docs:1')"),
        ("shares", "(1, 'ben'), (1, 'cy')", "has_right('cy', 'read', 'docs:1')"),
    ],
    ids=lambda value: value if value.isidentifier() else "",
)
def test_all_rows_of_the_statement_count_for_the_first_trigger(app, table, values, question, level):
    add_trigger(app, "!x", table, f"INSERT INTO seen SELECT {question}", level)
    run_in_new_connection(app, f"INSERT INTO {table} VALUES {values}")
    assert app.col("SELECT DISTINCT answer FROM seen") == [True]


def test_copied_rows_count_too(app):
    add_trigger(app, "A", "accounts", "PERFORM rights.link('group:staff', 'user:' || NEW.login)")
    with app.conn.cursor().copy("COPY accounts (login) FROM STDIN") as copy:
        copy.write("dora\nemil\n")
    assert app.one("SELECT has_right('emil', 'read', 'docs:1')")


def test_an_upsert_that_changes_a_label_does_not_hold_up_a_new_user(app):
    add_trigger(app, "A", "accounts", "PERFORM rights.link('group:staff', 'user:' || NEW.login)")
    app.run("""INSERT INTO accounts VALUES ('ben', 'Ben'), ('dora', 'Dora')
               ON CONFLICT (login) DO UPDATE SET label = excluded.label""")
    assert app.one("SELECT has_right('dora', 'read', 'docs:1')")
    assert not app.one("SELECT has_right('ben', 'read', 'docs:1')")


def test_a_checked_table_judges_a_row_before_any_trigger_sees_it(app):
    add_trigger(app, "A", "shares", "RAISE 'the trigger has run'")
    with refused("42501"), app.as_user("ben") as s:
        s.run("INSERT INTO shares VALUES (1, 'ben')")


@pytest.mark.parametrize(
    "freeing",
    [
        "DELETE FROM accounts WHERE login = 'ben'",
        "UPDATE accounts SET login = 'benny' WHERE login = 'ben'",
    ],
)
def test_an_insert_does_not_overtake_the_row_that_frees_its_key(app, freeing):
    app.run("SELECT rights.grant('read', 'docs:1', 'user:ben')")
    app.run(f"WITH freed AS ({freeing} RETURNING 1) INSERT INTO accounts SELECT 'ben' FROM freed")
    assert not app.one("SELECT has_right('ben', 'read', 'docs:1')")


def test_a_later_row_may_still_break_a_cycle_of_groups(app):
    app.run("INSERT INTO nesting VALUES ('interns', 'staff')")
    app.run("""WITH turned AS (INSERT INTO nesting VALUES ('staff', 'interns') RETURNING 1)
               DELETE FROM nesting USING turned WHERE outer_team = 'interns'""")
    assert app.one("SELECT has_right('cy', 'read', 'docs:1')")


@any_name
def test_a_deleted_row_gives_nothing_in_a_trigger(app, name):
    run_in_new_connection(app, "INSERT INTO nodes VALUES (1)")
    body = "INSERT INTO seen SELECT has_right('ann', 'viewer', 'nodes:' || OLD.id)"
    add_trigger(app, name, "nodes", body, event="DELETE")
    run_in_new_connection(app, "DELETE FROM nodes")
    assert app.col("SELECT answer FROM seen") == [False]


@any_name
@pytest.mark.parametrize(
    "statement",
    [
        "WITH gone AS (DELETE FROM nodes WHERE id = 2 RETURNING id) INSERT INTO nodes TABLE gone",
        """WITH away AS (UPDATE nodes SET id = 3 WHERE id = 2 RETURNING 1)
           UPDATE nodes SET id = 2 FROM away WHERE id = 1""",
    ],
    ids=["delete", "new key"],
)
def test_a_row_never_shows_the_rights_of_the_one_whose_key_it_takes(app, name, statement):
    app.run(
        "INSERT INTO nodes VALUES (1), (2); SELECT rights.grant('owner', 'nodes:2', 'user:ben')"
    )
    body = """INSERT INTO seen SELECT has_right('ben', 'viewer', 'nodes:2')
              UNION ALL SELECT has_right('ben', 'viewer', nodes) FROM nodes WHERE id = 2"""
    add_trigger(app, name, "nodes", body, event="INSERT OR UPDATE OR DELETE")
    app.run(statement)
    assert app.col("SELECT DISTINCT answer FROM seen") == [False]
    assert not app.one("SELECT has_right('ben', 'viewer', 'nodes:2')")


def test_the_rights_of_both_rows_count_again_after_such_a_statement(app):
    app.run("""
        INSERT INTO nodes VALUES (1), (2);
        SELECT rights.grant('owner', 'nodes:1', 'user:ann'),
               rights.grant('owner', 'nodes:2', 'user:ben')""")
    shift = """WITH away AS (UPDATE nodes SET id = 3 WHERE id = 2 RETURNING 1)
               UPDATE nodes SET id = 2 FROM away WHERE id = 1
               RETURNING has_right('ben', 'viewer', nodes), 1 / {}"""
    owners = """SELECT array_agg(name ORDER BY id) FROM nodes, unnest('{ann,ben}'::text[]) name
                WHERE has_right(name, 'owner', nodes)"""
    with app.conn.transaction():
        with refused("22012"), app.conn.transaction():
            app.run(shift.format("(id - 2)"))
        assert app.one(owners) == ["ann", "ben"]
        assert app.one(shift.format(1)) == (False, 1)
        assert app.one(owners) == ["ann", "ben"]
