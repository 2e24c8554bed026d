"""Followed columns that are enums or citext give the keys that bound columns of those types do."""

import pytest

from tests.support.harness import Database, refused

pytestmark = pytest.mark.quick


@pytest.fixture
def db(db):
    db.run("""
        CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext;
        CREATE DOMAIN email AS ext.citext;
        CREATE TYPE job AS ENUM ('admin', 'Moderator'); CREATE DOMAIN some_job AS job;
        CREATE TABLE people (email email PRIMARY KEY, name ext.citext);
        CREATE TABLE jobs (job some_job PRIMARY KEY);
        CREATE TABLE posts (who email REFERENCES people ON UPDATE CASCADE, job job);
        INSERT INTO people VALUES ('Ann@X.org', 'Ann Smith');
        INSERT INTO jobs VALUES ('admin'), ('Moderator');
        INSERT INTO posts VALUES ('ANN@x.org', 'Moderator');
        SELECT rights.follow_users('people', 'email', 'name'), rights.follow_groups('jobs', 'job');
        SELECT rights.follow_members('posts', container => 'job', member => 'who')""")
    return db


def links(db):
    return db.rows("SELECT container, member FROM rights.members ORDER BY 1, 2")


def test_keys_are_labels_and_lower_case_forms(db):
    db.run("INSERT INTO people VALUES ('BEN'); INSERT INTO posts VALUES ('Ben', 'admin')")
    assert db.rows("SELECT reference, label FROM rights.users ORDER BY 1") == [
        ("user:ann@x.org", "Ann Smith"),
        ("user:ben", None),
    ]
    assert set(links(db)) == {("group:Moderator", "user:ann@x.org"), ("group:admin", "user:ben")}
    assert set(db.col("SELECT code FROM rights.doctor()")) == {"mirror_unchecked"}


def test_two_spellings_are_one_membership(db):
    db.run("INSERT INTO posts VALUES ('ann@X.ORG', 'Moderator')")
    db.run("DELETE FROM posts WHERE who::text = 'ANN@x.org'")
    assert links(db) == [("group:Moderator", "user:ann@x.org")]
    db.run("DELETE FROM posts")
    assert links(db) == []


def test_another_spelling_is_no_new_key(db):
    db.run("""
        CREATE TABLE docs (id int PRIMARY KEY, owner email REFERENCES people ON UPDATE CASCADE);
        SELECT rights.protect('docs', owner => 'owner');
        INSERT INTO docs VALUES (1, 'ann@x.ORG')""")
    changes = db.one("SELECT count(*) FROM rights.history")
    db.run("UPDATE people SET email = 'ANN@X.ORG'")
    assert db.one("SELECT count(*) FROM rights.history") == changes
    with db.as_user("ann@x.org") as s:
        assert s.col("SELECT id FROM docs") == [1]
    db.run("UPDATE people SET email = 'Ann@Y.org'")
    assert links(db) == [("group:Moderator", "user:ann@y.org")]
    with db.as_user("ann@y.org") as s:
        assert s.col("SELECT id FROM docs") == [1]


@pytest.mark.parametrize("tree", ["parent => 'up'", "path => 'path', separator => '/'"])
def test_a_tree_of_pools_with_a_prefix(db, tree):
    db.run(f"""
        CREATE TABLE folders (id email PRIMARY KEY, up email REFERENCES folders, path email);
        INSERT INTO folders VALUES ('Top', NULL, 'A'), ('Low', 'TOP', 'a/B');
        SELECT rights.follow_pools('folders', 'id', {tree}, prefixes => '{{"id": "F/"}}');
        INSERT INTO folders VALUES ('Lower', 'lOW', 'A/b/c')""")
    parents = "SELECT reference, parent FROM rights.pools WHERE reference LIKE 'pool:F/l%%'"
    assert dict(db.rows(parents)) == {"pool:F/low": "pool:F/top", "pool:F/lower": "pool:F/low"}


@pytest.mark.parametrize("locale", ["LOCALE 'C'", "LOCALE_PROVIDER icu ICU_LOCALE 'tr'"])
def test_the_triggers_fold_as_the_checks_do(make_cluster, locale):
    cluster = make_cluster()
    with cluster.connect() as admin:
        admin.run(f"CREATE DATABASE words TEMPLATE template0 {locale}")
    with Database(cluster, "words") as db:
        db.run("""
            CREATE EXTENSION pg_rights; CREATE EXTENSION citext;
            CREATE TABLE people (login citext COLLATE "en-x-icu" PRIMARY KEY);
            INSERT INTO people VALUES ('ÄRGER'), ('IŞIK');
            SELECT rights.follow_users('people', 'login');
            SELECT rights.protect('people', owner => 'login');
            INSERT INTO people VALUES ('İNCİ'), ('ΟΔΟΣ')""")
        owners = "SELECT (SELECT count(*) FROM rights.users u WHERE has_right(u.name, 'read', p))"
        assert db.col(f"{owners} FROM people p") == [1] * 4


def test_a_value_of_a_followed_enum_may_be_added_but_not_renamed(db):
    db.run("ALTER TYPE job ADD VALUE 'guest'")
    db.run("INSERT INTO jobs VALUES ('guest'); UPDATE posts SET job = 'guest'")
    assert links(db) == [("group:guest", "user:ann@x.org")]
    rename = "ALTER TYPE job RENAME VALUE 'guest' TO 'visitor'"
    for table in ("jobs", "posts"):
        with refused("2BP01") as error:
            db.run(rename)
        assert f'column "job" of public.{table} is followed' in error.message
        db.run(f"SELECT rights.unfollow('{table}')")
    db.run(rename)


def test_a_type_that_is_only_named_citext_is_not_folded(db):
    db.run("""
        CREATE DOMAIN citext AS text; CREATE TABLE guests (name citext PRIMARY KEY);
        INSERT INTO guests VALUES ('Cy'); SELECT rights.follow_users('guests', 'name')""")
    assert "Cy" in db.col("SELECT name FROM rights.users")


def test_a_citext_key_needs_an_index_that_ignores_case(db):
    db.run("CREATE TABLE guests (name ext.citext); CREATE UNIQUE INDEX ON guests (name text_ops)")
    with refused("22023") as error:
        db.run("SELECT rights.follow_users('guests', 'name')")
    assert "is not a key" in error.message


@pytest.mark.parametrize(
    "call", ["follow_members('seats', 'job', 'who')", "protect('seats', owner => 'who')"]
)
def test_a_foreign_key_from_citext_to_text_is_warned_of_and_reported(db, call):
    db.run(f"""
        CREATE TABLE guests (name text PRIMARY KEY); INSERT INTO guests VALUES ('Cy'), ('dan');
        CREATE TABLE seats (id int PRIMARY KEY, job job, who ext.citext REFERENCES guests);
        SELECT rights.{call}""")
    (warning,) = (notice for notice in db.notices if notice.severity == "WARNING")
    problem, fix = db.one("SELECT problem, fix FROM rights.doctor() WHERE code = 'case_mismatch'")
    assert problem.startswith(warning.message)
    assert db.col(fix) == ["Cy"]


@pytest.fixture
def docs(db):
    db.run("""
        CREATE TABLE docs (slug email PRIMARY KEY, owner email);
        INSERT INTO docs VALUES ('Plan', 'ANN@X.ORG'), ('Note', NULL);
        INSERT INTO people VALUES ('Ben');
        SELECT rights.protect('docs', owner => 'owner')""")
    return db


def held(db, right="read"):
    return db.col("SELECT slug::text FROM docs d WHERE has_right('ben', %s, d) ORDER BY 1", [right])


@pytest.mark.parametrize(("sql_type", "admin"), [("some_job", "admin"), ("email", "ADMIN")])
def test_each_column_of_a_table_of_grants(docs, sql_type, admin):
    docs.run(f"""
        CREATE TABLE shares (doc email, who email, role {sql_type}, issuer {sql_type});
        INSERT INTO shares VALUES ('NOTE', 'BEN', 'admin', 'Moderator');
        SELECT rights.follow_grants('shares', 'doc', 'docs', 'who', rights_column => 'role',
                                    rights_map => '{{"admin": "write", "Moderator": "read"}}',
                                    matching => '{{"issuer": "admin"}}')""")
    assert held(docs) == []
    with docs.as_user("ann@x.org") as s:
        s.run(f"INSERT INTO shares VALUES ('pLAN', 'bEN', 'Moderator', '{admin}')")
    assert (held(docs), held(docs, "write")) == (["Plan"], [])
    with refused("42501"), docs.as_user("ben") as s:
        s.run(f"INSERT INTO shares VALUES ('PLAN', 'Ben', '{admin}', '{admin}')")
    docs.run(f"UPDATE shares SET role = '{admin}', issuer = '{admin}'")
    assert held(docs, "write") == ["Note", "Plan"]
    with docs.as_user("ben") as s:
        assert s.run("DELETE FROM shares") == 2
    assert held(docs) == []


@pytest.mark.parametrize("argument", ["rights_column => 'job'", 'matching => \'{"job": "admin"}\''])
def test_an_enum_that_chooses_the_rights_keeps_its_labels(docs, argument):
    rights = "rights_map => '{}'" if "column" in argument else "right_names => 'read'"
    docs.run(f"""
        SELECT rights.unfollow('jobs'), rights.unfollow('posts');
        CREATE TABLE shares (doc email, who email, job job);
        SELECT rights.follow_grants('shares', 'doc', 'docs', 'who', {argument}, {rights})""")
    with refused("2BP01"):
        docs.run("ALTER TYPE job RENAME VALUE 'Moderator' TO 'guest'")


def test_grants_that_would_fold_ambiguously_are_refused(docs):
    docs.run("CREATE TABLE shares (doc email, slug text, who email, role email)")
    with refused("22023") as error:
        docs.run("SELECT rights.follow_grants('shares', 'slug', 'docs', 'who', 'user', 'read')")
    assert error.message == 'column "slug" cannot point to "slug" of "docs"'
    with refused("22023") as error:
        docs.run("""SELECT rights.follow_grants('shares', 'doc', 'docs', 'who',
                    rights_column => 'role', rights_map => '{"A": "read", "a": "write"}')""")
    assert '"role"' in error.message


@pytest.mark.parametrize(
    ("sql_type", "value", "key"), [("email", "Trip", "trip"), ("job", "Moderator", "Moderator")]
)
def test_collections_and_their_links(docs, sql_type, value, key):
    docs.run(f"""
        CREATE TABLE albums (id {sql_type} PRIMARY KEY, owner email);
        CREATE TABLE contents (album {sql_type}, doc email);
        SELECT rights.follow_collections('albums', 'id', 'owner');
        SELECT rights.follow_links('contents', 'album', 'doc', 'docs');
        INSERT INTO albums VALUES ('{value}', 'ANN@x.org');
        SELECT rights.grant('read', 'collection:{key}', 'user:ben')""")
    with docs.as_user("ann@x.org") as s:
        s.run(f"INSERT INTO contents VALUES ('{value}', 'PLAN')")
    assert docs.rows("SELECT container, member FROM rights.links") == [
        (f"collection:{key}", "docs:plan")
    ]
    assert held(docs) == ["Plan"]
    docs.run("UPDATE albums SET owner = 'ann@X.ORG'; UPDATE contents SET doc = 'plan'")
    assert held(docs) == ["Plan"]
    docs.run("DELETE FROM contents")
    assert held(docs) == []


@pytest.mark.parametrize("tree", ["parent => 'up'", "path => 'path', separator => '/'"])
def test_a_citext_key_that_is_its_own_pool(docs, tree):
    docs.run(f"""
        CREATE TABLE folders (id email PRIMARY KEY, up email, path email);
        INSERT INTO folders VALUES ('Top', NULL, 'A'), ('Shut', 'top', 'a/S');
        SELECT rights.follow_pools('folders', 'id', {tree});
        SELECT rights.protect('folders', pool => 'id'), rights.set_private('pool:shut', true);
        SELECT rights.grant('read, create', 'pool:top', 'user:ben')""")
    with docs.as_user("ben") as s:
        assert s.one("INSERT INTO folders VALUES ('Low', 'TOP', 'A/B') RETURNING id::text") == "Low"
    assert docs.one("SELECT parent FROM rights.pools WHERE reference = 'pool:low'") == "pool:top"
    with refused("42501"), docs.as_user("ben") as s:
        s.run("INSERT INTO folders VALUES ('In', 'SHUT', 'A/S/I')")
