"""References and keys: how they are spelt, which column types hold them, and unusual text."""

import pytest
from psycopg.sql import SQL, Identifier

from tests.support.model_examples import User, World, archive

UUIDS = [f"0a1b2c3d-0000-4000-8000-00000000000{digit}" for digit in "abcdef"]
NUMBERS = ["-7", "0", "1", "12", "300", "32767"]
WORDS = ["012", "12", "a", "b", "c", "é"]
KEYS = {
    "smallint": NUMBERS,
    "integer": NUMBERS,
    "bigint": ["-9223372036854775808", *NUMBERS[1:-1], "9223372036854775807"],
    "uuid": UUIDS,
    "text": WORDS,
    "varchar(20)": WORDS,
    "number": NUMBERS,
    "word": WORDS,
}
AWKWARD = [
    "O'Brien",
    'say "hi"',
    "a:b:c",
    "back\\slash\\",
    "two\nlines",
    " padded ",
    "{x,y}",
    "NULL",
    "100% $1 %s",
    "'); DROP TABLE photos; --",
    "Ünï 写真 صورة 📷",
]


@pytest.fixture
def w(db):
    return World(db)


@pytest.mark.parametrize(("type_", "keys"), KEYS.items(), ids=list(KEYS))
def test_every_bound_column_may_have_any_key_type(w, type_, keys):
    a, b, c, d, e, f = keys
    w.run(f"""
        CREATE DOMAIN number AS integer CHECK (VALUE > -100);
        CREATE DOMAIN word AS text;
        CREATE TABLE t (id {type_} PRIMARY KEY, pool {type_}, owner {type_}, team {type_},
                        tags {type_}[], parent {type_});
        INSERT INTO t (id, pool) VALUES ('{a}', '{a}');
        INSERT INTO t (id, owner) VALUES ('{b}', '{b}');
        INSERT INTO t (id, team) VALUES ('{c}', '{c}');
        INSERT INTO t (id, tags) VALUES ('{d}', '{{{e},NULL,{d}}}');
        INSERT INTO t (id, parent) VALUES ('{e}', NULL), ('{f}', '{e}');
        SELECT rights.protect('t', pool => 'pool', owner => 'owner', owner_group => 'team',
                              tags => 'tags', parent => 'parent')""")
    user = w.add_user(b)
    w.create(f"pool:{a}", f"group:{c}", f"tag:{d}")

    def seen():
        return [str(key) for key in user.sees("t")]

    assert seen() == [b]
    w.grant("read, create", f"pool:{a}", f"user:{b}")
    assert seen() == [a, b]
    w.link(f"group:{c}", f"user:{b}")
    assert seen() == [a, b, c]
    w.grant("read", f"tag:{d}", f"user:{b}")
    assert seen() == [a, b, c, d]
    w.grant("read", f"t:{e}", f"user:{b}")
    assert seen() == keys
    w.run(f"DELETE FROM t WHERE id = '{a}'")
    assert user.one(f"INSERT INTO t VALUES ('{a}', '{a}') RETURNING owner::text") == b


@pytest.mark.parametrize("type_", ["numeric", "date", "float8", "bytea", "int[]"])
def test_other_key_types_are_refused(w, type_):
    w.run(f"CREATE TABLE t (id {type_} PRIMARY KEY)")
    w.fails("22023", "SELECT rights.protect('t')")


def test_a_rows_key_is_read_by_its_columns_type(db):
    w = archive(db)
    w.run(f"""
        CREATE TABLE files (id uuid PRIMARY KEY); INSERT INTO files VALUES ('{UUIDS[0]}');
        CREATE TABLE words (id text PRIMARY KEY); INSERT INTO words VALUES ('12'), ('012');
        SELECT rights.protect('files'), rights.protect('words')""")
    for target in ("photos:002", f"files:{UUIDS[0].upper()}", "words:012"):
        w.grant("read", target, "user:bob")
        assert w.bob.holds("read", target)
    assert (w.bob.sees(), w.bob.sees("words")) == ([2], ["012"])
    targets = w.col("SELECT target FROM rights.entries ORDER BY id")
    assert targets == ["photos:2", f"files:{UUIDS[0]}", "words:012"]


def test_any_other_key_matches_only_the_text_form(w):
    w.run("""
        CREATE TABLE t (id int PRIMARY KEY, pool int); INSERT INTO t VALUES (1, 12);
        SELECT rights.protect('t', pool => 'pool')""")
    w.create("pool:012", "pool:12")
    w.grant("read", "pool:012", "user:alice")
    w.grant("read", "pool:12", "user:bob")
    assert (w.alice.sees("t"), w.bob.sees("t")) == ([], [1])


def test_case_counts_in_keys(db):
    w = archive(db)
    other = w.add_user("Alice")
    w.create("pool:Press")
    w.grant("read", "pool:Press", "user:alice")
    w.run("UPDATE photos SET owner = 'Alice' WHERE id = 1")
    assert (w.alice.sees(), other.sees()) == ([], [1])


def test_kinds_and_right_names_ignore_case_and_spaces(db):
    w = archive(db)
    w.grant(" READ , Create", " Pool :sport", "USER:bob")
    w.grant("Write", " PHOTOS :1", " Everyone ")
    assert w.bob.holds(" Read ", "Photos:4")
    assert w.bob.may("WRITE ") == [1]
    assert w.rows("SELECT target, who, rights FROM rights.entries ORDER BY id") == [
        ("pool:sport", "user:bob", {"create": {}, "read": {}}),
        ("photos:1", "everyone", {"write": {}}),
    ]


def test_awkward_keys_and_labels_stay_text(w):
    w.run("""
        CREATE TABLE t (id text PRIMARY KEY, pool text, tags text[], owner text);
        SELECT rights.protect('t', pool => 'pool', tags => 'tags', owner => 'owner')""")
    for key in AWKWARD:
        w.create(*(f"{kind}:{key}" for kind in ("user", "group", "pool", "tag")), label=key)
        w.link(f"group:{key}", f"user:{key}")
        w.grant("create", f"pool:{key}", f"group:{key}", tagfilter={"all": [key]})
        user = User(w.db, key)
        insert = "INSERT INTO t VALUES (%(key)s, %(key)s, ARRAY[%(key)s]) RETURNING owner"
        assert user.one(insert, {"key": key}) == user.one("SELECT rights.whoami()") == key
        assert user.sees("t") == [key]
        user.grant("read", f"t:{key}", "user:bob")
        assert User(w.db, "carol", [key]).holds("create", f"pool:{key}")
        w.set_acl(f"pool:{key}", w.call("get_acl", f"pool:{key}"))
        assert user.holds("create", f"pool:{key}")
    assert sorted(w.bob.sees("t")) == sorted(AWKWARD)
    assert sorted(w.rows("SELECT name, label FROM rights.pools")) == sorted(
        (key, key) for key in AWKWARD
    )


@pytest.mark.parametrize("model", ["realms", "levels"])
@pytest.mark.parametrize("name", ['O\'Brien "x"', "back\\slash", "two\nlines", "写真 Ü; --"])
def test_awkward_table_and_column_names_stay_text(w, name, model):
    table, key, parent = Identifier(name), Identifier(f"{name} key"), Identifier(f"{name} up")
    w.run(SQL("CREATE TABLE {} ({} int PRIMARY KEY, {} int)").format(table, key, parent))
    w.run(SQL("INSERT INTO {} VALUES (1, NULL), (2, 1), (3, NULL)").format(table))
    protect = "SELECT rights.protect(quote_ident(%s)::regclass, parent => %s, model => %s)"
    w.run(protect, [name, f"{name} up", model])
    w.grant("editor" if model == "levels" else "delete", f"{name}:1", "user:bob")
    assert w.bob.col(SQL("SELECT {} FROM {} ORDER BY 1").format(key, table)) == [1, 2]
    assert w.bob.holds("read", f"{name}:2")
    assert w.bob.run(SQL("DELETE FROM {}").format(table)) == 2
    assert w.col("SELECT target FROM rights.entries") == []


@pytest.mark.parametrize("table", ["pool", "system", '"User"', '"a:b"', '"Photos"', "old.photos"])
def test_a_table_whose_name_will_not_do_is_given_another(db, table):
    w = archive(db)
    w.run(f"""
        CREATE SCHEMA old; GRANT USAGE ON SCHEMA old TO app;
        CREATE TABLE {table} (id int PRIMARY KEY); GRANT SELECT ON {table} TO app;
        INSERT INTO {table} VALUES (1), (2)""")
    error = w.fails("22023 42710", "SELECT rights.protect(%s)", [table])
    assert "name =>" in error.hint
    w.call("protect", table, name="things")
    w.grant("read", "things:2", "user:bob")
    assert w.bob.col(f"SELECT id FROM {table}") == [2]
    assert w.bob.sees("photos") == []
