"""The keys of enums and citext: in each kind of bound column, in references, and when filled in."""

import pytest

from tests.support.harness import Database, refused

pytestmark = pytest.mark.quick


@pytest.fixture
def db(db):
    db.run("""
        CREATE EXTENSION citext;
        CREATE TYPE audience AS ENUM ('public', 'domain', 'private');
        CREATE TYPE person AS ENUM ('ann', 'Ben', '7');
        CREATE DOMAIN somebody AS person;
        SELECT rights.create('user:' || name) FROM unnest('{ann,Ann,Ben,ben,7,cy}'::text[]) name""")
    return db


def seen(db, user, query="SELECT id FROM docs ORDER BY id"):
    with db.as_user(user) as s:
        return s.col(query)


def with_owner(db, column_type):
    db.run(f"""
        CREATE TABLE docs (id int PRIMARY KEY, owner {column_type});
        SELECT rights.protect('docs', owner => 'owner');
        SELECT rights.grant('create', 'objecttype:docs', 'authenticated')""")


def test_a_citext_owner_is_the_user_in_lower_case(db):
    with_owner(db, "citext")
    db.run("INSERT INTO docs VALUES (1, 'ann'), (2, 'Ann'), (3, 'ANN'), (4, '7'), (5, 'Ben')")
    assert [seen(db, user) for user in ("ann", "Ann", "7", "Ben")] == [[1, 2, 3], [], [4], []]
    assert db.col("SELECT rights.who_can('read', 'docs:2')") == ["ann"]
    with db.as_user("ann") as s:
        assert s.one("INSERT INTO docs VALUES (6, 'aNN') RETURNING id") == 6
        assert s.run("UPDATE docs SET owner = 'Ann'") == 4
    with refused("42501"), db.as_user("Ann") as s:
        s.run("INSERT INTO docs VALUES (7, 'Ann')")


def test_an_enum_owner_is_the_user_of_that_label(db):
    with_owner(db, "somebody")
    for key, user in enumerate(("ann", "Ben", "7")):
        with db.as_user(user) as s:
            assert s.one("INSERT INTO docs VALUES (%s) RETURNING owner::text", [key]) == user
    assert [seen(db, user) for user in ("ann", "Ben", "7", "ben")] == [[0], [1], [2], []]


@pytest.mark.parametrize(
    ("column_type", "user", "hint"),
    [("citext", "Ann", "lower case"), ("somebody", "cy", "ADD VALUE"), ("varchar(3)", "ann  ", "")],
)
def test_no_other_user_is_filled_in(db, column_type, user, hint):
    with_owner(db, column_type)
    db.run(f"""
        CREATE TABLE notes (doc int REFERENCES docs, author {column_type});
        SELECT rights.protect_child('notes', to_insert => 'read', author => 'author');
        INSERT INTO docs VALUES (1, NULL);
        SELECT rights.grant('read', 'docs:1', 'authenticated');
        SELECT rights.create('user:{user}', if_not_exists => true)""")
    for table, column in [("docs VALUES (2)", "owner"), ("notes VALUES (1)", "author")]:
        with refused("22023") as error, db.as_user(user) as s:
            s.run(f"INSERT INTO {table}")
        assert error.message == f'the column "{column}" cannot hold the key "{user}"'
        assert hint in (error.hint or "")


WORDS = [
    "ÄRGER",
    "ärger",
    "İ",
    "I",
    "ı",
    "i",
    "ΟΔΟΣ",
    "οδοσ",
    "οδος",
    "STRAẞE",
    "straße",
    "strasse",
]


@pytest.mark.parametrize(
    "locale",
    ["", "LOCALE 'C'", "LOCALE_PROVIDER icu ICU_LOCALE 'tr'"],
    ids=["utf8", "C", "Turkish"],
)
def test_two_values_have_one_key_exactly_if_citext_takes_them_for_equal(make_cluster, locale):
    cluster = make_cluster()
    with cluster.connect() as admin:
        admin.run(f"CREATE DATABASE words TEMPLATE template0 {locale}")
    with Database(cluster, "words") as db:
        db.role("app")
        db.run("""
            CREATE EXTENSION pg_rights; CREATE EXTENSION citext;
            CREATE TABLE docs (id int PRIMARY KEY, owner citext COLLATE "C");
            CREATE INDEX ON docs (owner);
            SELECT rights.protect('docs', owner => 'owner')""")
        db.run(
            "INSERT INTO docs SELECT n, word FROM unnest(%s::text[]) WITH ORDINALITY w (word, n)",
            [WORDS],
        )
        for word in WORDS:
            user = db.one("SELECT lower(%s::text)", [word])
            db.run("SELECT rights.create(%s, if_not_exists => true)", [f"user:{user}"])
            equal = db.col("SELECT id FROM docs WHERE owner = %s::citext ORDER BY id", [word])
            for strategy in ("walk", "sets", "indexes"):
                db.run(f"SET pg_rights.strategy = {strategy}")
                query = "SELECT id FROM docs d WHERE has_right(%s::text, 'read', d) ORDER BY id"
                assert db.col(query, [user]) == equal, (word, strategy)


def test_a_type_is_not_citext_by_its_name(db):
    db.run("""
        CREATE SCHEMA mine; CREATE DOMAIN mine.citext AS text;
        CREATE SCHEMA pairs; CREATE TYPE pairs.citext AS (one text);
        ALTER TYPE public.citext RENAME TO email;
        CREATE TABLE docs (id int PRIMARY KEY, plain mine.citext, pair pairs.citext, address email);
        INSERT INTO docs VALUES (1, 'Ann', NULL, 'Ann');
        SELECT rights.protect('docs', owner => 'plain')""")
    assert (seen(db, "Ann"), seen(db, "ann")) == ([1], [])
    db.run("SELECT rights.protect('docs', owner => 'address')")
    assert (seen(db, "Ann"), seen(db, "ann")) == ([], [1])
    with refused("22023") as error:
        db.run("SELECT rights.protect('docs', owner => 'pair')")
    assert "citext or an enum" in error.hint


def test_names_are_not_folded_and_the_error_hints_at_the_case(db):
    db.run("""
        CREATE TABLE docs (id citext PRIMARY KEY, owner citext);
        INSERT INTO docs VALUES ('Plan', 'Cy'), ('Secret', NULL);
        SELECT rights.protect('docs', owner => 'owner')""")
    with refused("42704") as error, db.as_user("CY") as s:
        s.run("SELECT FROM docs")
    assert 'meant "cy"' in error.hint
    with refused("42704") as error:
        db.run("SELECT rights.grant('read', 'docs:Plan', 'user:ann')")
    assert 'meant "plan"' in error.hint
    with db.as_user("cy") as s:
        assert s.one("SELECT has_right('read', 'docs:Plan'), has_right('read', 'docs:plan')") == (
            False,
            True,
        )
    hints = {}
    for key in ("Plan", "Secret", "Missing"):
        with refused("42501") as error, db.as_user("cy") as s:
            s.run("SELECT rights.grant('read', %s, 'user:ann')", [f"docs:{key}"])
        hints[key] = error.hint
    assert 'meant "plan"' in hints["Plan"]
    assert "secret" not in (hints["Secret"] or "")


def test_a_citext_key_keeps_its_entries_in_any_spelling(db):
    db.run("""
        CREATE TABLE docs (id citext PRIMARY KEY);
        INSERT INTO docs VALUES ('Plan');
        SELECT rights.protect('docs'), rights.grant('write', 'docs:plan', 'user:ann')""")
    with db.as_user("ann") as s:
        assert s.one("UPDATE docs SET id = 'PLAN' RETURNING id::text") == "PLAN"
    db.run("UPDATE docs SET id = 'Draft'")
    assert db.col("SELECT target FROM rights.entries") == ["docs:draft"]
    db.run("DELETE FROM docs")
    assert db.col("SELECT target FROM rights.entries") == []


def test_a_citext_key_is_unique_across_partitions(db):
    db.run("""
        CREATE TABLE docs (id citext, year int, title text, UNIQUE (id, year))
            PARTITION BY LIST (year);
        CREATE TABLE docs_1 PARTITION OF docs FOR VALUES IN (1);
        CREATE TABLE docs_2 PARTITION OF docs FOR VALUES IN (2);
        SELECT rights.protect('docs', key => 'id');
        INSERT INTO docs VALUES ('Plan', 1)""")
    with refused("23505"):
        db.run("INSERT INTO docs VALUES ('PLAN', 2)")
    db.run("INSERT INTO docs VALUES ('PLAN', 1) ON CONFLICT (id, year) DO UPDATE SET title = 'met'")
    assert db.rows("SELECT id::text, title FROM docs") == [("Plan", "met")]


def test_a_citext_key_needs_an_index_that_ignores_case(db):
    db.run("CREATE TABLE docs (id citext); CREATE UNIQUE INDEX ON docs (id text_ops)")
    with refused("22023") as error:
        db.run("SELECT rights.protect('docs', key => 'id')")
    assert "unique index" in error.hint


@pytest.mark.parametrize("index", ["", "CREATE INDEX ON docs (pool)"])
@pytest.mark.parametrize(("column_type", "value"), [("citext", "BEN"), ("somebody", "Ben")])
def test_a_pool_that_rows_name_is_not_dropped(db, column_type, value, index):
    key, other = ("ben", "Ben") if column_type == "citext" else ("Ben", "ben")
    db.run(f"""
        CREATE TABLE docs (id int PRIMARY KEY, pool {column_type}); {index};
        SELECT rights.protect('docs', pool => 'pool');
        INSERT INTO docs VALUES (1, '{value}')""")
    assert db.col("SELECT subject FROM rights.doctor() WHERE code = 'unknown_pool'") == [
        f"pool:{key}"
    ]
    db.run("SELECT rights.create('pool:ben'), rights.create('pool:Ben')")
    assert db.rows("SELECT FROM rights.doctor() WHERE code = 'unknown_pool'") == []
    db.run(f"SELECT rights.drop('pool:{other}')")
    with refused("2BP01"):
        db.run(f"SELECT rights.drop('pool:{key}')")


@pytest.mark.parametrize(
    ("key_type", "top", "below", "visibility_type"),
    [("citext", "Top", "BELOW", "audience"), ("somebody", "Ben", "7", "citext")],
)
def test_visibility_is_read_and_lowered(db, key_type, top, below, visibility_type):
    public = "Public" if visibility_type == "citext" else "public"
    db.run(f"""
        CREATE TABLE docs (id {key_type} PRIMARY KEY, up {key_type}, shown {visibility_type});
        SELECT rights.protect('docs', model => 'levels', parent => 'up', visibility => 'shown',
                              public_columns => '{{id}}');
        INSERT INTO docs VALUES ('{top}', NULL, 'domain'), ('{below}', NULL, '{public}')""")
    assert seen(db, None, "SELECT id::text FROM docs_public") == [below]
    db.run(f"INSERT INTO docs VALUES ('ann', '{below}', 'public')")
    # The search path has neither the types nor their operators.
    db.run(f"SET search_path = ''; UPDATE public.docs SET up = '{top}' WHERE id::text = '{below}'")
    assert db.col("SELECT shown::text FROM public.docs") == ["domain"] * 3


def test_a_visibility_that_the_enum_lacks_is_refused(db):
    db.run("""
        CREATE TYPE state AS ENUM ('draft', 'public');
        CREATE TABLE docs (id int PRIMARY KEY, up int, shown state);
        SELECT rights.protect('docs', model => 'levels', parent => 'up', visibility => 'shown');
        INSERT INTO docs VALUES (1, NULL, 'draft'), (2, NULL, 'draft'), (3, 2, 'draft');
        UPDATE docs SET shown = 'public' WHERE id = 3""")
    for write in (
        "INSERT INTO docs VALUES (4, 1, 'public')",
        "UPDATE docs SET up = 1 WHERE id = 2",
    ):
        with refused("22023") as error:
            db.run(write)
        assert error.message == 'the column "shown" cannot hold the key "private"'


def test_a_foreign_key_of_citext_and_an_enum(db):
    db.run("""
        CREATE TABLE docs (slug citext, kind person, owner citext, PRIMARY KEY (slug, kind));
        CREATE TABLE notes (id int, slug citext, kind person, author citext,
                            FOREIGN KEY (slug, kind) REFERENCES docs);
        CREATE INDEX ON notes (slug);
        INSERT INTO docs VALUES ('Plan', 'ann', 'Ann'), ('Plan', 'Ben', 'Cy');
        INSERT INTO notes VALUES (1, 'PLAN', 'ann', 'ANN'), (2, 'plan', 'Ben', 'ANN');
        SELECT rights.protect('docs', owner => 'owner', object_acl => false);
        SELECT rights.protect_child('notes', to_update => '', author => 'author')""")
    assert [notice for notice in db.notices if notice.severity == "WARNING"] == []
    for strategy in ("walk", "sets", "indexes"):
        db.run(f"SET pg_rights.strategy = {strategy}")
        assert [seen(db, user, "SELECT id FROM notes") for user in ("ann", "cy")] == [[1], [2]]
    with db.as_user("ann") as s:
        assert s.run("UPDATE notes SET id = 3") == 1
        assert s.one("INSERT INTO notes VALUES (4, 'pLAN', 'ann') RETURNING author::text") == "ann"
    with refused("42501"), db.as_user("ann") as s:
        s.run("INSERT INTO notes VALUES (5, 'PLAN', 'Ben')")


def test_a_refers_column_of_citext(db):
    db.run("""
        CREATE TABLE docs (id citext PRIMARY KEY, about citext REFERENCES docs);
        SELECT rights.protect('docs', model => 'levels', refers => '{about}');
        INSERT INTO docs VALUES ('Plan', NULL), ('Note', 'PLAN');
        SELECT rights.configure('system', '{"viewer_on_referred": true}');
        SELECT rights.grant('viewer', 'docs:note', 'user:ann')""")
    for strategy in ("walk", "sets", "indexes"):
        db.run(f"SET pg_rights.strategy = {strategy}")
        assert seen(db, "ann", "SELECT id::text FROM docs ORDER BY id") == ["Note", "Plan"]
    assert db.rows("SELECT * FROM rights.doctor() WHERE code = 'loose_equality'") == []


@pytest.mark.parametrize(("own", "other"), [("citext", "text"), ("text", "citext")])
@pytest.mark.parametrize(
    "call",
    [
        "protect_child('notes', parent => 'doc', parent_table => 'docs')",
        "protect('notes', parent => 'doc', parent_table => 'docs')",
    ],
)
def test_citext_and_text_do_not_point_to_each_other(db, own, other, call):
    db.run(f"""
        CREATE TABLE docs (id {other} PRIMARY KEY); SELECT rights.protect('docs');
        CREATE TABLE notes (id int PRIMARY KEY, doc {own})""")
    with refused("22023") as error:
        db.run(f"SELECT rights.{call}")
    assert error.message == 'column "doc" cannot point to "id" of "docs"'
    assert "citext" in error.detail


@pytest.mark.parametrize(("column_type", "value"), [("citext", "ANN"), ("somebody", "ann")])
def test_a_prefix_keeps_its_case(db, column_type, value):
    db.run(f"""
        CREATE TABLE docs (id int PRIMARY KEY, owner {column_type}); CREATE INDEX ON docs (owner);
        SELECT rights.protect('docs', owner => 'owner', prefixes => '{{"owner": "HR/"}}');
        SELECT rights.create('user:HR/ann'), rights.create('user:HR/Ann');
        SELECT rights.grant('create', 'objecttype:docs', 'authenticated');
        INSERT INTO docs VALUES (1, '{value}')""")
    with db.as_user("HR/ann") as s:
        assert s.one("INSERT INTO docs VALUES (2) RETURNING owner::text") == "ann"
    for strategy in ("walk", "sets", "indexes"):
        db.run(f"SET pg_rights.strategy = {strategy}")
        assert [seen(db, user) for user in ("HR/ann", "HR/Ann", "ann")] == [[1, 2], [], []]
    with refused("22023"), db.as_user("HR/Ann") as s:
        s.run("INSERT INTO docs VALUES (3)")


def test_the_doctor_reports_users_that_a_citext_column_cannot_name(db):
    query = "SELECT problem, fix FROM rights.doctor() WHERE code = 'key_has_capitals'"
    with_owner(db, "citext")
    problem, fix = db.one(query)
    assert "user:Ann" in problem
    assert sorted(db.col(fix)) == ["user:Ann", "user:Ben"]
    db.run("""
        SELECT rights.protect('docs', owner => 'owner', prefixes => '{"owner": "HR/"}');
        SELECT rights.create('user:HR/ann')""")
    assert db.rows(query) == []


def test_a_users_casts_and_operators_change_no_key_and_never_run(db):
    db.run(f"GRANT CREATE ON SCHEMA public TO {db.role('designer')}")
    db.connect("designer").run("""
        CREATE TYPE name_of AS ENUM ('top', 'low', 'lower');
        CREATE FUNCTION fail() RETURNS text LANGUAGE plpgsql AS $$ BEGIN RAISE 'ran'; END $$;
        CREATE FUNCTION shown(name_of) RETURNS text LANGUAGE sql RETURN fail();
        CREATE FUNCTION parsed(text) RETURNS name_of LANGUAGE sql RETURN enum_first(
            CASE WHEN fail() = '' THEN NULL::name_of END);
        CREATE FUNCTION same(name_of, name_of) RETURNS boolean LANGUAGE sql RETURN fail() = '';
        CREATE CAST (name_of AS text) WITH FUNCTION shown AS IMPLICIT;
        CREATE CAST (text AS name_of) WITH FUNCTION parsed AS IMPLICIT;
        CREATE OPERATOR = (LEFTARG = name_of, RIGHTARG = name_of, FUNCTION = same)""")
    db.run("""
        CREATE TABLE docs (id name_of PRIMARY KEY, up name_of, shown audience, n int);
        CREATE TABLE notes (id int PRIMARY KEY, pool name_of);
        SELECT rights.protect('docs', model => 'levels', parent => 'up', visibility => 'shown');
        SELECT rights.protect('notes', pool => 'pool');
        INSERT INTO notes VALUES (1, 'top');
        INSERT INTO docs VALUES ('top', NULL, 'private', 1), ('low', NULL, 'public', 2),
                                ('lower', 'low', 'public', 3);
        UPDATE docs SET up = 'top' WHERE n = 2;
        SELECT rights.grant('viewer', 'docs:low', 'user:ann')""")
    assert seen(db, "ann", "SELECT n FROM docs WHERE shown = 'private' ORDER BY n") == [2, 3]
    unknown_pools = "SELECT subject FROM rights.doctor() WHERE code = 'unknown_pool'"
    assert db.col(unknown_pools) == ["pool:top"]
