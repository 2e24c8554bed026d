"""An upsert takes the rights of what it does with each row: those of an insert, or of an update."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from psycopg import errors

from tests.support.any_model import ISOLATION_LEVELS, STRATEGIES, world_fixture
from tests.support.harness import refused
from tests.support.harness.cluster import wait_until

world = world_fixture()

UPSERT = "INSERT INTO docs VALUES {} ON CONFLICT (id) DO UPDATE SET body = excluded.body"


@pytest.fixture
def team(db):
    """Ben writes and creates in the pool `team`. Cy only writes docs:1 and reads docs:2."""
    db.run("""
        SELECT rights.create('user:' || name) FROM unnest('{ann,ben,cy}'::text[]) name;
        CREATE TABLE docs (id int PRIMARY KEY, pool text, owner text, body text, slug text UNIQUE);
        SELECT rights.protect('docs', pool => 'pool', owner => 'owner');
        SELECT rights.create('pool:team'), rights.create('pool:board');
        INSERT INTO docs VALUES (1, 'team', 'ann', 'old', 'one'), (2, 'team', 'ann', 'old', 'two'),
                                (3, 'board', 'ann', 'secret', 'three');
        SELECT rights.grant('write, create', 'pool:team', 'user:ben');
        SELECT rights.grant('write', 'docs:1', 'user:cy');
        SELECT rights.grant('read', 'docs:2', 'user:cy')""")
    return db


def run(db, user, sql):
    with db.as_user(user) as s:
        return s.run(sql)


def refusal(db, user, sql):
    with refused("42501") as error:
        run(db, user, sql)
    return error.message, error.detail, error.hint


@pytest.mark.quick
@pytest.mark.parametrize(
    ("user", "row"),
    [
        ("ben", "(1, 'team', 'ann', 'new')"),
        ("ben", "(1, NULL, NULL, 'new')"),
        ("cy", "(1, 'team', NULL, 'new')"),
        ("cy", "(1, 'board', 'ann', 'new')"),
    ],
)
def test_a_row_that_is_met_needs_only_what_its_update_needs(team, user, row):
    with team.as_user(user) as s:
        assert s.one(UPSERT.format(row) + " RETURNING pool, owner, body") == ("team", "ann", "new")


@pytest.mark.quick
@pytest.mark.parametrize(
    ("user", "row"), [("ben", "(9, 'team', 'ann')"), ("ben", "(9, 'board')"), ("cy", "(9, 'team')")]
)
def test_a_row_that_is_inserted_is_refused_as_by_an_insert(team, user, row):
    plain = refusal(team, user, f"INSERT INTO docs VALUES {row}")
    assert refusal(team, user, UPSERT.format(row)) == plain


def test_the_update_is_judged_as_any_other(team):
    upsert = "INSERT INTO docs (id, pool) VALUES (1, 'board') ON CONFLICT (id) DO UPDATE SET {}"
    for change in ("pool = 'board'", "owner = 'cy'", "id = 9"):
        plain = refusal(team, "cy", f"UPDATE docs SET {change} WHERE id = 1")
        assert refusal(team, "cy", upsert.format(change)) == plain
    # An empty owner is filled in before it is known that the row is not new.
    assert "change_owner" in refusal(team, "cy", upsert.format("owner = excluded.owner"))[1]


def test_it_may_hide_the_row_as_an_update_may(team):
    team.run("""
        INSERT INTO docs VALUES (4, 'board', 'cy');
        SELECT rights.grant('change_owner', 'pool:board', 'user:cy')""")
    upsert = "INSERT INTO docs VALUES (4) ON CONFLICT (id) DO UPDATE SET owner = 'ann' RETURNING *"
    assert run(team, "cy", upsert) == 1
    refusal(team, "cy", upsert)


@pytest.mark.parametrize("where", ["", " WHERE false"])
def test_a_reader_can_neither_update_nor_lock_a_row(team, where):
    message, detail, _ = refusal(team, "cy", UPSERT.format("(2)") + where)
    assert message == "permission denied for docs:2"
    assert '"write"' in detail


def test_a_creator_is_told_alike_of_a_hidden_row_and_of_one_that_is_only_readable(team):
    upsert = UPSERT.format("(3, 'team')")
    hidden = refusal(team, "ben", upsert)
    team.run("SELECT rights.grant('read', 'docs:3', 'user:ben')")
    assert refusal(team, "ben", upsert) == hidden
    assert "DO NOTHING" in hidden[2]


def test_each_row_of_a_statement_is_judged_for_itself(team):
    met, new, denied = (
        "(1, 'team', 'ann', 'x')",
        "(8, 'team', NULL, 'x')",
        "(9, 'team', 'ann', 'x')",
    )
    for rows in ([met, denied], [denied, met], [new, met, denied]):
        for where in ("", " WHERE false"):
            refusal(team, "ben", UPSERT.format(", ".join(rows)) + where)
    assert run(team, "ben", UPSERT.format(f"{met}, {new}") + " WHERE false") == 1
    assert run(team, "ben", UPSERT.format(f"(7, 'team', NULL, 'x'), {met}")) == 2
    assert team.col("SELECT id FROM docs WHERE body = 'x' ORDER BY id") == [1, 7, 8]


def test_a_requirement_binds_what_is_done_to_the_row(team):
    team.run("""
        SELECT rights.define_right('{"name": "member"}', '{pool}');
        SELECT rights.require('docs', 'create', 'member')""")
    assert run(team, "ben", UPSERT.format("(1, 'team')")) == 1
    assert "member" in refusal(team, "ben", UPSERT.format("(9, 'team')"))[1]
    team.run("SELECT rights.require('docs', 'write', 'member')")
    refusal(team, "ben", UPSERT.format("(1, 'team')"))


def test_do_nothing_needs_what_an_insert_needs(team):
    for target in ("", "(id)"):
        insert = f"INSERT INTO docs VALUES (1, 'team') ON CONFLICT {target} DO NOTHING"
        assert '"create"' in refusal(team, "cy", insert)[1]
        assert run(team, "ben", insert) == 0


@pytest.mark.parametrize("action", ["NOTHING", "UPDATE SET body = 'x'"])
def test_a_new_row_needs_read_only_to_be_returned(team, action):
    team.run("""
        CREATE TABLE tips (id int PRIMARY KEY, body text);
        SELECT rights.protect('tips'), rights.grant('create', 'objecttype:tips', 'user:cy')""")
    upsert = f"INSERT INTO tips VALUES ({{}}) ON CONFLICT (id) DO {action} {{}}"
    assert run(team, "cy", upsert.format(1, "")) == 1
    assert run(team, "cy", upsert.format(2, "RETURNING 1")) == 1
    for returned in ("id", "tips", "(SELECT tips.body)"):
        refusal(team, "cy", upsert.format(3, f"RETURNING {returned}"))
    assert team.col("SELECT id FROM tips ORDER BY id") == [1, 2]


def test_a_proposed_row_that_could_not_be_read_may_meet_one_that_can(team):
    team.run("""
        CREATE TABLE tips (id int PRIMARY KEY, slug text UNIQUE);
        INSERT INTO tips VALUES (1, 'one');
        SELECT rights.protect('tips'), rights.grant('create', 'objecttype:tips', 'user:cy');
        SELECT rights.grant('write', 'tips:1', 'user:cy')""")
    upsert = (
        "INSERT INTO tips VALUES (9, '{}') ON CONFLICT (slug) DO UPDATE SET slug = 'x' RETURNING id"
    )
    assert run(team, "cy", upsert.format("one")) == 1
    assert "RETURNING" in refusal(team, "cy", upsert.format("new"))[2]


@pytest.mark.parametrize("isolation", ISOLATION_LEVELS)
def test_who_may_not_insert_learns_nothing_of_hidden_rows(team, isolation):
    team.run(f"""
        ALTER TABLE docs ADD CHECK (body <> 'bad');
        SET default_transaction_isolation = '{isolation}'""")
    rows = [f"({key}, 'team', NULL, {rest})" for key in (3, 9) for rest in ("'bad'", "'', 'three'")]
    rows += ["(3, 'team')", "(9, 'team', NULL, '', 'one')"]
    errors = {refusal(team, "cy", UPSERT.format(row) + " WHERE docs.body::int > 0") for row in rows}
    assert errors == {refusal(team, "cy", "INSERT INTO docs VALUES (9, 'team')")}


def test_excluded_does_not_show_the_owner_of_another_users_collection(team):
    team.run("SELECT rights.create('collection:inbox', owner => 'user:ann')")
    with refused("42501"), team.as_user("cy") as s:
        s.run("SET LOCAL pg_rights.create_in = 'collection:inbox'")
        s.run("INSERT INTO docs VALUES (1) ON CONFLICT (id) DO UPDATE SET body = excluded.owner")


def test_excluded_does_not_show_that_a_hidden_parent_exists(team):
    team.run("""
        CREATE TABLE pages (id int PRIMARY KEY, parent int, visibility text, body text);
        INSERT INTO pages VALUES (1, NULL, 'private'), (2, NULL, 'private');
        SELECT rights.protect('pages', model => 'levels', parent => 'parent',
                              visibility => 'visibility');
        SELECT rights.grant('editor', 'pages:1', 'user:cy')""")
    upsert = """INSERT INTO pages VALUES (1, %s, 'public')
                ON CONFLICT (id) DO UPDATE SET body = excluded.visibility RETURNING body"""
    with team.as_user("cy") as s:
        assert [s.one(upsert, [parent]) for parent in (2, 9)] == ["public", "public"]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_in_every_model(world, strategy):
    world.change(world.granting("alice", "a", everything=True))
    world.db.run(f"SET pg_rights.strategy = {strategy}")
    upsert = (
        "INSERT INTO items VALUES {} ON CONFLICT (id) DO UPDATE SET title = 'x' RETURNING shelf"
    )
    with world.db.as_user("alice") as s:
        assert s.col(upsert.format("(1, 'c'), (20, 'a'), (2, NULL)")) == ["a", "a", "a"]
    for row in ("(21, 'c')", "(7, 'c')", "(7, 'a')"):
        refusal(world.db, "alice", upsert.format(row))
    assert world.seen("alice") == [1, 2, 3, 20]


def test_on_a_child_table_without_a_key(team):
    team.run("""
        CREATE TABLE marks (doc int REFERENCES docs, name text, n int, PRIMARY KEY (doc, name));
        INSERT INTO marks VALUES (1, 'a', 0), (2, 'a', 0), (3, 'a', 0);
        SELECT rights.protect_child('marks', to_insert => 'delete')""")
    upsert = "INSERT INTO marks VALUES {} ON CONFLICT (doc, name) DO UPDATE SET n = 1 RETURNING n"
    assert run(team, "cy", upsert.format("(1, 'a')")) == 1
    for row in ("(1, 'b')", "(2, 'a')"):
        refusal(team, "cy", upsert.format(row))
    hidden, missing = (refusal(team, "cy", upsert.format(f"(3, '{name}')")) for name in "ab")
    assert hidden == missing


def test_on_a_child_table_with_an_author(team):
    team.run("""
        CREATE TABLE notes (id int PRIMARY KEY, doc int REFERENCES docs, who text, body text);
        INSERT INTO notes VALUES (1, 1, 'ann');
        SELECT rights.protect_child('notes', author => 'who')""")
    upsert = (
        "INSERT INTO notes VALUES ({}, 1, 'ann') ON CONFLICT (id) DO UPDATE SET who = excluded.who"
    )
    assert run(team, "cy", upsert.format(1)) == 1
    assert "author" in refusal(team, "cy", upsert.format(2))[1]


def test_on_rows_that_are_their_own_pools(team):
    team.run("""
        CREATE TABLE projects (id text PRIMARY KEY, name text);
        INSERT INTO projects VALUES ('mine'), ('hidden');
        SELECT rights.follow_pools('projects', 'id');
        SELECT rights.protect('projects', pool => 'id');
        SELECT rights.grant('write', 'pool:mine', 'user:cy')""")
    upsert = (
        "INSERT INTO projects VALUES ('{}') ON CONFLICT (id) DO UPDATE SET name = 'x' RETURNING *"
    )
    assert run(team, "cy", upsert.format("mine")) == 1
    assert refusal(team, "cy", upsert.format("hidden")) == refusal(team, "cy", upsert.format("new"))


@pytest.mark.parametrize(
    ("index", "target"),
    [
        ("(id, year)", "(id, year)"),
        ("(lower(slug), year)", "(lower(slug), year)"),
        ("(slug, year) WHERE pool = 'team'", "(slug, year) WHERE pool = 'team'"),
    ],
)
@pytest.mark.parametrize("table", ["logs", "logs_1"])
def test_on_partitions_with_any_arbiter(team, table, index, target):
    team.run(f"""
        CREATE TABLE logs (id int NOT NULL, year int, pool text, slug text, body text)
            PARTITION BY LIST (year);
        CREATE TABLE logs_1 (gone int, body text, slug text, pool text, year int, id int NOT NULL);
        ALTER TABLE logs_1 DROP gone;
        ALTER TABLE logs ATTACH PARTITION logs_1 FOR VALUES IN (1);
        CREATE INDEX ON logs (id);
        CREATE UNIQUE INDEX ON logs {index};
        INSERT INTO logs VALUES (1, 1, 'team', 'one'), (2, 1, 'team', 'two');
        SELECT rights.protect('logs', key => 'id', pool => 'pool');
        SELECT rights.grant('write', 'logs:1', 'user:cy')""")
    upsert = f"""INSERT INTO {table} (id, year, pool, slug) VALUES ({{}}, 1, 'team', '{{}}')
                 ON CONFLICT {target} DO UPDATE SET body = 'x' RETURNING id"""
    assert run(team, "cy", upsert.format(1, "one")) == 1
    hidden = refusal(team, "cy", upsert.format(2, "two"))
    assert hidden == refusal(team, "cy", upsert.format(9, "new"))
    assert run(team, "ben", upsert.format(9, "new")) == 1


def test_by_another_index_than_the_keys(team):
    upsert = """INSERT INTO docs (id, slug) VALUES ({}, '{}')
                ON CONFLICT ON CONSTRAINT docs_slug_key DO UPDATE SET body = 'x' RETURNING id"""
    with team.as_user("cy") as s:
        assert [s.one(upsert.format(key, "one")) for key in (9, 3)] == [1, 1]
    assert refusal(team, "cy", upsert.format(1, "three")) == refusal(
        team, "cy", upsert.format(1, "new")
    )


def test_through_a_view_with_a_check_option(team):
    team.run("""CREATE VIEW short WITH (security_invoker) AS
                SELECT body, id, pool FROM docs WHERE length(body) < 5 WITH CHECK OPTION""")
    upsert = "INSERT INTO short VALUES {} ON CONFLICT (id) DO UPDATE SET body = excluded.body"
    assert run(team, "cy", upsert.format("('new', 1)")) == 1
    refusal(team, "cy", upsert.format("('new', 9, 'team')"))
    with refused("44000"):
        run(team, "cy", upsert.format("('too long', 1)"))


def test_upserts_within_one_another_keep_their_own_verdicts(team):
    team.run(f"""CREATE FUNCTION put(key int, pool text) RETURNS text LANGUAGE sql AS
                 $$ {UPSERT.format("(key, pool, NULL, 'inner')")} RETURNING body $$""")
    outer = "INSERT INTO docs VALUES (1) ON CONFLICT (id) DO UPDATE SET body = {}"
    in_cte = "WITH put AS ({} RETURNING body) " + outer.format("(TABLE put)")
    assert run(team, "ben", outer.format("put(8, 'team')")) == 1
    assert run(team, "ben", in_cte.format(UPSERT.format("(7, 'team', NULL, 'cte')"))) == 1
    refusal(team, "ben", outer.format("put(9, 'board')"))
    refusal(team, "ben", in_cte.format(UPSERT.format("(9, 'board')")))
    assert team.col("SELECT id FROM docs WHERE id > 3 ORDER BY id") == [7, 8]


def test_one_plan_serves_all_users(team):
    team.run("SET plan_cache_mode = force_generic_plan")
    team.run("PREPARE put(int) AS " + UPSERT.format("($1, 'team')"))
    for key in (7, 8):
        assert run(team, "cy", "EXECUTE put(1)") == 1
        refusal(team, "cy", f"EXECUTE put({key})")
        assert run(team, "ben", f"EXECUTE put({key})") == 1
    assert run(team, "cy", "EXPLAIN (ANALYZE, VERBOSE) EXECUTE put(1)") != 0


@pytest.mark.parametrize(
    "policy", ["INSERT WITH CHECK", "SELECT USING", "UPDATE USING (true) WITH CHECK"]
)
def test_restrictive_policies_apply_as_postgresql_applies_them(team, policy):
    team.run(f"CREATE POLICY polite ON docs AS RESTRICTIVE FOR {policy} (body <> 'rude')")
    assert '"polite"' in refusal(team, "cy", UPSERT.format("(1, NULL, NULL, 'rude')"))[0]
    assert run(team, "cy", UPSERT.format("(1, NULL, NULL, 'kind')")) == 1


def test_another_permissive_policy_still_opens_what_it_allows(team):
    team.run("CREATE POLICY open ON docs FOR UPDATE USING (body = 'secret') WITH CHECK (true)")
    team.run("CREATE POLICY shown ON docs FOR SELECT USING (body = 'secret')")
    assert run(team, "ben", UPSERT.format("(3, 'team', NULL, 'secret')")) == 1
    team.run("CREATE POLICY tips ON docs FOR INSERT WITH CHECK (body = 'tip')")
    refusal(team, "cy", UPSERT.format("(1, 'team', NULL, 'new')"))


def test_sql_cannot_take_an_upserts_steps(team):
    # Some versions of PostgreSQL take NULL for the type `internal`.
    with pytest.raises((errors.UndefinedFunction, errors.ObjectNotInPrerequisiteState)):
        run(team, "cy", "SELECT rights._upsert_step(NULL, 1, 'docs')")


def behind(db, first, then, user, upsert):
    """Runs an upsert that waits for `first`. That transaction then runs `then`, and commits."""
    other, session = db.connect(), db.connect("app")
    other.run(f"BEGIN; {first}")
    blocked = f"SELECT pg_blocking_pids({session.conn.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run, session, user, upsert)
        wait_until(lambda: running.done() or db.one(blocked), "the upsert to wait")
        has_waited = not running.done()
        other.run(f"{then}; COMMIT")
        assert has_waited
        return running.result()


LOCK, DELETE = "SELECT FROM docs WHERE id = 1 FOR UPDATE", "DELETE FROM docs WHERE id = 1"


@pytest.mark.parametrize(("first", "then"), [(LOCK, DELETE), (DELETE, "SELECT")])
def test_a_row_that_is_deleted_meanwhile_leaves_an_insert_to_judge(team, first, then):
    with refused("42501") as error:
        behind(team, first, then, "cy", UPSERT.format("(1, 'team')"))
    assert '"create"' in error.detail
    assert team.col("SELECT id FROM docs ORDER BY id") == [2, 3]


def test_an_upsert_in_a_constraint_does_not_clear_the_verdict(team):
    team.run("""
        CREATE TABLE counts (id int PRIMARY KEY);
        SELECT rights.protect('counts');
        SELECT rights.grant('create, write', 'objecttype:counts', 'user:cy');
        CREATE FUNCTION counted() RETURNS boolean LANGUAGE sql AS
            'INSERT INTO counts VALUES (1) ON CONFLICT (id) DO UPDATE SET id = 1 RETURNING true';
        ALTER TABLE docs ADD CHECK (counted()) NOT VALID""")
    with refused("42501") as error:
        behind(team, LOCK, DELETE, "cy", UPSERT.format("(1, 'team')"))
    assert error.message == "permission denied for pool:team"


def test_who_may_insert_does_so_when_the_row_is_deleted_meanwhile(team):
    assert behind(team, LOCK, DELETE, "ben", UPSERT.format("(1, 'team')")) == 1
    assert team.one("SELECT owner FROM docs WHERE id = 1") == "ben"


def test_a_row_that_is_committed_meanwhile_is_met(team):
    insert = "INSERT INTO docs VALUES (9, 'team', 'ann')"
    assert behind(team, insert, "SELECT", "ben", UPSERT.format("(9, 'team', 'ann', 'x')")) == 1


@pytest.mark.parametrize(
    "binding",
    [
        "protect('parts', parent => 'doc', parent_table => 'docs')",
        "protect_child('parts', parent => 'doc', parent_table => 'docs')",
    ],
)
def test_the_children_of_a_row_that_is_deleted_meanwhile_are_not_adopted(team, binding):
    team.run(f"""
        CREATE TABLE parts (id int PRIMARY KEY, doc int);
        INSERT INTO parts VALUES (1, 3);
        SELECT rights.{binding}""")
    lock, delete = (sql.replace("1", "3") for sql in (LOCK, DELETE))
    with refused("40001"):
        behind(team, lock, delete, "ben", UPSERT.format("(3, 'team')"))
    refusal(team, "ben", UPSERT.format("(3, 'team')"))
