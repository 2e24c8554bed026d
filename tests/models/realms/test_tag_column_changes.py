"""No migration or import changes which rows have a column's tag, while anything relies on it."""

import json

import pytest

from tests.support.answers import seen
from tests.support.harness import refused
from tests.support.import_export import changes, export, load, skipped

pytestmark = pytest.mark.quick

# Document 2 is hidden, and secret.
TABLE = """
    CREATE TABLE docs (id int PRIMARY KEY, pool text DEFAULT 'p', hidden boolean, status text,
                       owner text, tags text[]);
    INSERT INTO docs (id, hidden, status) VALUES (1, false, 'open'), (2, true, 'Secret')"""
UNPROTECT = "SELECT rights.unprotect('docs')"
FORGET = "SELECT rights.unprotect('docs', keep_entries => false)"
DROP = f"DROP TABLE docs; {TABLE}"


@pytest.fixture
def db(db):
    db.run(f"{TABLE}; SELECT rights.create('user:ann'), rights.create('pool:p')")
    protect(db, "hidden", "status")
    return db


def protect(db, *tag_columns, more="force => true"):
    call = f"SELECT rights.protect('docs', pool => 'pool', tag_columns => %s::text[], {more})"
    db.run(call, [list(tag_columns)])


def let_read(db, part, tag):
    """Lets Ann read by a filter on the pool or, with the part "on", by an entry on the tag."""
    db.run("SELECT rights.create(%s, if_not_exists => true)", [f"tag:{tag}"])
    target, tagfilter = (
        (f"tag:{tag}", None) if part == "on" else ("pool:p", json.dumps({part: [tag]}))
    )
    db.run("SELECT rights.grant('read', %s, 'user:ann', tagfilter => %s)", [target, tagfilter])


@pytest.mark.parametrize(
    ("unbind", "part"),
    [(UNPROTECT, "all"), (FORGET, "all"), (DROP, "all"), (UNPROTECT, "on"), (None, "on")],
)
def test_a_flag_cannot_come_back_as_a_number(db, unbind, part):
    let_read(db, part, "docs.hidden")
    if unbind:
        db.run(unbind)
    else:
        protect(db)
    db.run("ALTER TABLE docs ALTER hidden TYPE smallint USING hidden::int")
    with refused("2BP01") as error:
        protect(db, "hidden")
    assert "'column AS docs.hidden'" in error.hint
    db.run("ALTER TABLE docs ADD flag boolean GENERATED ALWAYS AS (hidden <> 0) STORED")
    protect(db, "flag AS docs.hidden")
    assert seen(db, "ann", "docs") == [2]
    assert "former_columns" not in export(db)


@pytest.mark.parametrize(
    ("part", "value", "new_type"),
    [
        ("not", "Secret", "citext"),
        ("all", "secret", "citext"),
        ("not", "Secret", "int USING length(status)"),
        ("not", "Secret", "stage USING lower(status)::stage"),
    ],
)
def test_a_value_must_mean_the_same_in_the_new_type(db, part, value, new_type):
    let_read(db, part, f"docs.status={value}")
    db.run(f"CREATE EXTENSION citext; CREATE TYPE stage AS ENUM ('open', 'secret'); {UNPROTECT}")
    db.run(f"ALTER TABLE docs ALTER status TYPE {new_type}")
    with refused("2BP01") as error:
        protect(db, "status")
    assert f"tag:docs.status={value}" in error.detail


def test_text_can_become_an_enum_whose_labels_then_stay(db):
    let_read(db, "not", "docs.status=Secret")
    db.run(f"CREATE TYPE stage AS ENUM ('open', 'Secret'); {UNPROTECT}")
    db.run("ALTER TABLE docs ALTER status TYPE stage USING status::stage")
    protect(db, "status")
    assert seen(db, "ann", "docs") == [1]
    rename = "ALTER TYPE stage RENAME VALUE 'Secret' TO 'Closed'"
    db.run(UNPROTECT)
    with refused("2BP01"):
        db.run(rename)
    db.run(f"{FORGET}; {rename}")
    with refused("2BP01"):
        protect(db, "status")


def test_an_array_of_an_enum_does_not_hold_its_labels(db):
    db.run("CREATE TYPE stage AS ENUM ('a'); ALTER TABLE docs ADD stages stage[]")
    db.run("UPDATE docs SET stages = '{a}' WHERE id = 2")
    protect(db, "stages")
    let_read(db, "not", "docs.stages")
    db.run("ALTER TYPE stage RENAME VALUE 'a' TO 'b'")
    assert seen(db, "ann", "docs") == [1]


@pytest.mark.parametrize("unbind", ["SELECT", UNPROTECT])
def test_a_new_column_does_not_get_the_tag_of_a_renamed_one(db, unbind):
    let_read(db, "not", "docs.hidden")
    db.run(f"{unbind}; ALTER TABLE docs RENAME hidden TO secret; ALTER TABLE docs ADD hidden bool")
    with refused("42710"):
        protect(db, "hidden")
    protect(db, "secret AS docs.hidden")
    assert seen(db, "ann", "docs") == [1]


@pytest.mark.parametrize("unbind", [FORGET, DROP])
@pytest.mark.parametrize("name", ["docs.hidden", "all.gone"])
def test_a_filter_that_outlives_the_binding_still_needs_its_column(db, unbind, name):
    protect(db, f"hidden AS {name}")
    let_read(db, "not", name)
    db.run(unbind)
    with refused("2BP01") as error:
        protect(db, more="tags => 'tags'")
    assert "pool:p" in error.detail
    protect(db, f"hidden AS {name}")
    assert seen(db, "ann", "docs") == [1]


def test_an_administrator_can_say_that_a_tag_is_not_meant_for_a_table(db):
    let_read(db, "not", "docs.hidden")
    db.run(f"""{DROP}; SELECT rights.configure('tag:docs.hidden', '{{"former_columns": null}}')""")
    protect(db)
    assert seen(db, "ann", "docs") == [1, 2]


def test_a_tag_of_the_array_may_be_named_like_a_column(db):
    protect(db, more="tags => 'tags'")
    db.run("UPDATE docs SET tags = '{docs.hidden}' WHERE id = 1")
    let_read(db, "not", "docs.hidden")
    with refused("2BP01") as error:
        protect(db, "hidden", more="tags => 'tags'")
    assert "array" in error.message
    db.run(FORGET)
    protect(db, more="tags => 'tags'")
    assert seen(db, "ann", "docs") == [2]
    db.run("UPDATE docs SET hidden = id = 1, tags = NULL")
    protect(db, "hidden", more="tags => 'tags'")
    assert seen(db, "ann", "docs") == [2]


@pytest.mark.parametrize("unbind", [FORGET, DROP])
def test_entries_on_its_tags_go_with_a_table_unless_another_gives_them(db, unbind):
    db.run("""
        CREATE TABLE notes (id int PRIMARY KEY, status text); INSERT INTO notes VALUES (7, 'x');
        SELECT rights.protect('notes', tag_columns => '{status AS docs.status}')""")
    let_read(db, "on", "docs.hidden")
    let_read(db, "on", "docs.status=x")
    db.run(unbind)
    protect(db, "hidden")
    assert [seen(db, "ann", table) for table in ("docs", "notes")] == [[], [7]]


def test_an_export_of_an_unprotected_table_keeps_its_filters_whole(db, make_db):
    let_read(db, "not", "docs.hidden")
    db.run(UNPROTECT)
    assert changes(load(db, export(db), prune=True)) == []
    bare, bound = make_db(), make_db()
    for it in (bare, bound):
        it.run(TABLE)
    load(bare, export(db))
    with refused("2BP01"):
        protect(bare)
    protect(bound)
    with refused("2BP01"):
        load(bound, export(db))
    for it in (bare, bound):
        protect(it, "hidden")
        load(it, export(db))
        assert seen(it, "ann", "docs") == [1]


AS_EXPORTED = "tags => 'tags', owner => 'owner', owner_rights => 'read'"


@pytest.mark.parametrize(
    ("tag_columns", "more", "words"),
    [
        ([], AS_EXPORTED, '"hidden"'),
        (["status AS docs.hidden"], AS_EXPORTED, '"hidden"'),
        (["hidden"], "tags => 'tags', owner => 'owner'", "acl, delete, write"),
        (["hidden"], "owner => 'owner', owner_rights => 'read'", "no tags"),
        (["hidden"], AS_EXPORTED + """, prefixes => '{"pool": "x/"}'""", "prefixes"),
    ],
)
def test_an_import_is_refused_where_another_binding_would_open_rows(
    db, make_db, tag_columns, more, words
):
    protect(db, "hidden", more=AS_EXPORTED)
    let_read(db, "not", "docs.hidden")
    db.run("""
        SELECT rights.create('tag:red'), rights.create('user:bob');
        SELECT rights.grant('read', 'pool:p', 'user:bob', tagfilter => '{"not": ["red"]}')""")
    other = make_db()
    other.run(TABLE)
    protect(other, *tag_columns, more=more)
    before = export(other)
    with refused("2BP01") as error:
        load(other, export(db))
    assert words in error.detail
    assert export(other) == before

    # A binding that gives less, or has renamed the column, is only reported.
    other.run("ALTER TABLE docs RENAME hidden TO secret")
    protect(other, "secret AS docs.hidden", more="tags => 'tags'")
    assert len(skipped(load(other, export(db)))) == 1
    assert seen(other, "ann", "docs") == [1]


def test_a_followed_key_stays_while_its_tag_is_in_use(db):
    db.run("""
        CREATE TABLE people (name text PRIMARY KEY); INSERT INTO people VALUES ('eve'), ('max');
        SELECT rights.follow_users('people', 'name', prefixes => '{"name": "p/"}');
        ALTER TABLE docs ADD FOREIGN KEY (owner) REFERENCES people ON UPDATE CASCADE;
        UPDATE docs SET owner = CASE id WHEN 1 THEN 'max' ELSE 'eve' END""")
    protect(db, "owner", more="owner => 'owner'")
    let_read(db, "not", "docs.owner=eve")
    db.run("UPDATE people SET name = 'moritz' WHERE name = 'max'")
    with refused("2BP01") as error:
        db.run("UPDATE people SET name = 'eva' WHERE name = 'eve'")
    assert "tag:docs.owner=eve" in error.detail
    assert seen(db, "ann", "docs") == [1]


def test_doctor_says_that_a_filter_on_an_impossible_tag_opens_rows(db):
    let_read(db, "not", "docs.hidden=true")
    protect(db, "hidden")
    problem, fix = db.one(
        "SELECT problem, fix FROM rights.doctor() WHERE code = 'tag_without_column'"
    )
    assert "are open" in problem
    assert db.rows(fix) == [("pool:p", "user:ann", None, {"not": ["docs.hidden=true"]})]


@pytest.mark.parametrize("index", ["(owner text_ops)", "USING brin (pool)"])
def test_doctor_counts_only_indexes_that_checks_can_use(db, index):
    db.run("CREATE EXTENSION citext; ALTER TABLE docs ALTER owner TYPE citext")
    db.run(f"CREATE INDEX ON docs {index}")
    protect(db, more="owner => 'owner'")
    assert any('"owner" has no index' in it.message for it in db.notices)
    fixes = "SELECT fix FROM rights.doctor() WHERE code = 'missing_index'"
    assert len(db.col(fixes)) == 2
    for fix in db.col(fixes):
        db.run(fix)
    assert db.col(fixes) == []
