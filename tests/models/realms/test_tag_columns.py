"""`tag_columns`: columns whose values give a row tags."""

import json

import pytest

from tests.support.answers import held, run_as, seen
from tests.support.harness import Database, refused
from tests.support.import_export import changes, export, load, skipped

pytestmark = pytest.mark.quick

TABLE = """
    CREATE TABLE docs (id int PRIMARY KEY, status varchar(20), published boolean,
                       "deletedAt" timestamptz, tags text[]);
    INSERT INTO docs VALUES
        (1, 'draft', false, NULL), (2, NULL, true, NULL), (3, 'draft', NULL, now())"""
ALL = ["status", "published", "deletedAt"]


@pytest.fixture
def db(db):
    db.run(TABLE)
    db.run("SELECT rights.create('user:' || it) FROM unnest('{ann,bob,cy}'::text[]) it")
    protect(db, ALL)
    return db


def protect(db, tag_columns, table="docs", more="tags => 'tags'"):
    db.run(f"SELECT rights.protect('{table}', tag_columns => %s, {more})", [tag_columns])


def grant(db, rights, target, user, **tagfilter):
    """Grants, after creating the tags that the target and the filter name."""
    tags = [f"tag:{tag}" for tags in tagfilter.values() for tag in tags]
    for tag in tags + [target] * target.startswith("tag:"):
        db.run("SELECT rights.create(%s, if_not_exists => true)", [tag])
    tagfilter = json.dumps({name.rstrip("_"): tags for name, tags in tagfilter.items()})
    call = "SELECT rights.grant(%s, %s, %s, tagfilter => nullif(%s::jsonb, '{}'))"
    db.run(call, [rights, target, user if user == "everyone" else f"user:{user}", tagfilter])


def test_a_flag_opens_a_row(db):
    grant(db, "read", "tag:docs.published", "everyone")
    assert seen(db, None, "docs") == [2]
    assert [held(db, "ann", f"docs:{it}") for it in (1, 2, 3)] == ["", "read", ""]
    reason = db.one("SELECT reason FROM rights.explain('ann', 'read', 'docs:2')")
    assert reason.endswith("docs:2 has tag:docs.published")
    db.run("UPDATE docs SET published = NOT published")
    assert seen(db, None, "docs") == [1]


def test_their_tags_count_in_tag_filters(db):
    grant(db, "read", "objecttype:docs", "ann", not_=["docs.deletedAt"])
    grant(db, "read", "objecttype:docs", "bob", any=["docs.published", "docs.deletedAt"])
    grant(db, "read", "tag:docs.status", "cy", all=["docs.status=draft"], not_=["docs.deletedAt"])
    assert [seen(db, user, "docs") for user in ("ann", "bob", "cy")] == [[1, 2], [2, 3], [1]]


def test_a_tag_must_be_created_before_it_is_named(db):
    with refused("42704"):
        db.run("SELECT rights.grant('read', 'tag:docs.published', 'everyone')")


UUID = "0a1b2c3d-0000-4000-8000-00000000000f"


@pytest.mark.parametrize(
    ("sql_type", "value", "gives_value"),
    [
        ("smallint", "-7", True),
        ("bigint", "0", True),
        ("uuid", UUID, True),
        ("text", "a=b c", True),
        ("text", "", True),
        ("flag", "true", False),
        ("date", "2030-01-01", False),
        ("numeric", "0", False),
        ("jsonb", "0", False),
        ("int[]", "{}", False),
        ("point", "(0,0)", False),
    ],
)
def test_a_column_of_any_type_gives_its_tags(db, sql_type, value, gives_value):
    db.run(f"""
        CREATE DOMAIN flag AS boolean; CREATE TABLE t (c {sql_type}, id int PRIMARY KEY);
        INSERT INTO t VALUES ('{value}', 1), (NULL, 2);
        SELECT rights.protect('t', tag_columns => '{{c}}')""")
    grant(db, "read", "tag:t.c", "ann")
    grant(db, "read", f"tag:t.c={value}", "bob")
    grant(db, "read", "objecttype:t", "cy", not_=["t.c"])
    assert seen(db, "ann", "t") == [1]
    assert seen(db, "bob", "t") == ([1] if gives_value else [])
    assert seen(db, "cy", "t") == [2]


def test_a_value_too_long_for_a_tag_is_still_not_null(db):
    db.run("CREATE TABLE t (id int PRIMARY KEY, note text)")
    db.run("INSERT INTO t VALUES (1, repeat('x', 100000)), (2, NULL)")
    protect(db, ["note"], "t", "force => true")
    grant(db, "read", "objecttype:t", "ann", not_=["t.note"])
    assert seen(db, "ann", "t") == [2]


def test_text_that_is_not_utf8_is_still_not_null(db):
    db.run("CREATE DATABASE bytes TEMPLATE template0 ENCODING 'SQL_ASCII' LOCALE 'C'")
    any_bytes = Database(db.cluster, "bytes")
    try:
        any_bytes.run(r"""
            SET client_encoding = UTF8; CREATE EXTENSION pg_rights;
            CREATE TABLE t (id int PRIMARY KEY, note text);
            INSERT INTO t VALUES (1, convert_from('\xff', 'SQL_ASCII')), (2, NULL);
            GRANT SELECT ON t TO app; GRANT EXECUTE ON FUNCTION rights.act_as TO app;
            SELECT rights.protect('t', tag_columns => '{note}');
            SELECT rights.create('user:ann'), rights.create('user:bob')""")
        grant(any_bytes, "read", "objecttype:t", "ann", not_=["t.note"])
        grant(any_bytes, "read", "tag:t.note", "bob")
        assert [seen(any_bytes, user, "t") for user in ("ann", "bob")] == [[2], [1]]
    finally:
        any_bytes.drop()


def test_such_a_name_in_the_array_is_ignored(db):
    db.run("UPDATE docs SET tags = '{docs.published,docs.status=final,docs.deletedAt,docs.other}'")
    grant(db, "read", "tag:docs.published", "ann")
    grant(db, "read", "tag:docs.status=final", "ann")
    grant(db, "read", "objecttype:docs", "bob", not_=["docs.deletedAt"])
    grant(db, "read", "tag:docs.other", "cy")
    assert [seen(db, user, "docs") for user in ("ann", "bob", "cy")] == [[2], [1, 2], [1, 2, 3]]


def test_a_change_is_judged_as_a_change_of_tags(db):
    grant(db, "write", "objecttype:docs", "ann")
    grant(db, "read", "tag:docs.published", "everyone")
    grant(db, "delete", "tag:docs.status=draft", "ann")
    assert run_as(db, "ann", "UPDATE docs SET published = true, status = status") == 3
    with refused("42501") as error:
        run_as(db, "ann", "UPDATE docs SET status = 'draft' WHERE id = 2")
    assert '"delete"' in error.hint
    grant(db, "acl", "objecttype:docs", "ann")
    assert run_as(db, "ann", "UPDATE docs SET status = 'draft' WHERE id = 2") == 1


def test_an_upsert_meets_only_rows_whose_tags_open_them(db):
    grant(db, "create, write", "objecttype:docs", "ann", not_=["docs.deletedAt"])
    upsert = "INSERT INTO docs (id) VALUES ({}) ON CONFLICT (id) DO UPDATE SET published = true"
    assert run_as(db, "ann", upsert.format(1)) == 1
    with refused("42501"):
        run_as(db, "ann", upsert.format(3))


def test_the_row_forms_judge_the_columns_of_the_given_row(db):
    grant(db, "read", "tag:docs.deletedAt", "ann")
    grant(db, "read", "tag:docs.published", "bob")
    readers = "SELECT array(SELECT rights.who_can('read', d)) FROM docs d ORDER BY id"
    assert db.col(readers) == [[], ["bob"], ["ann"]]
    made_up = "ROW(1, NULL, true, NULL, NULL)::docs"
    assert db.one(f"SELECT has_right('bob', 'read', {made_up})")


def test_a_standby_gives_the_same_answers(make_cluster):
    primary = make_cluster()
    with Database.create(primary) as db:
        db.run(f"{TABLE}; SELECT rights.create('user:ann')")
        protect(db, ALL, more="""user_columns => '{"tags": "read"}'""")
        db.run("UPDATE docs SET tags = '{ann}' WHERE id = 3")
        grant(db, "read", "tag:docs.published", "ann")
        with primary.standby() as standby, Database(standby, db.name) as replica:
            assert seen(replica, "ann", "docs") == [2, 3]
            db.run("UPDATE docs SET published = id = 1, tags = NULL")
            primary.wait_for_replay(standby)
            assert seen(replica, "ann", "docs") == [1]


def test_an_insert_is_judged_with_its_tags(db):
    grant(db, "create", "objecttype:docs", "ann", not_=["docs.published"])
    run_as(db, "ann", "INSERT INTO docs VALUES (4, 'draft', false)")
    with refused("42501"):
        run_as(db, "ann", "INSERT INTO docs VALUES (5, 'draft', true)")


def test_a_change_that_takes_backing_away_follows_the_collection_policy(db):
    db.run("""
        SELECT rights.create('tag:docs.published');
        SELECT rights.create('collection:c', owner => 'user:ann');
        SELECT rights.grant('read', 'tag:docs.published', 'user:ann', grantable => true);
        SELECT rights.grant('read', 'collection:c', 'user:bob');
        SELECT rights.link('collection:c', 'docs:2')
    """)
    assert seen(db, "bob", "docs") == [2]
    with refused("23514"):
        db.run("UPDATE docs SET published = false")
    db.run("SET pg_rights.collection_policy = remove_objects; UPDATE docs SET published = false")
    assert db.one("SELECT count(*) FROM rights.links") == 0


def test_a_column_may_be_bound_otherwise_too_or_be_generated(db):
    db.run("""
        CREATE TABLE files (id int PRIMARY KEY, owner text, size int,
                            big boolean GENERATED ALWAYS AS (size > 9) STORED);
        INSERT INTO files VALUES (1, NULL, 1), (2, 'ann', 1);
        SELECT rights.protect('files', owner => 'owner', tag_columns => '{owner,big,id}')""")
    grant(db, "read", "objecttype:files", "everyone", not_=["files.owner"])
    grant(db, "create, write", "objecttype:files", "bob", all=["files.owner=bob"])
    grant(db, "change_owner", "objecttype:files", "cy", all=["files.big"])
    grant(db, "write", "tag:files.id=2", "cy")
    run_as(db, "bob", "INSERT INTO files (id) VALUES (3)")
    assert [seen(db, user, "files") for user in (None, "ann", "bob")] == [[1], [1, 2], [1, 3]]
    with refused("42501"):
        run_as(db, "cy", "UPDATE files SET size = 10")


def test_they_work_in_partitions_without_a_key_and_for_children(db):
    db.run("""
        CREATE TABLE posts (id int, live boolean, gone date) PARTITION BY LIST (live);
        CREATE TABLE shown (gone date, live boolean, id int);
        ALTER TABLE posts ATTACH PARTITION shown FOR VALUES IN (true);
        CREATE TABLE hidden PARTITION OF posts DEFAULT;
        INSERT INTO posts VALUES (1, true, NULL), (2, false, NULL), (3, true, now());
        SELECT rights.protect('posts', object_acl => false, tag_columns => '{live,gone}');
        CREATE TABLE notes (id int PRIMARY KEY, doc int REFERENCES docs);
        INSERT INTO notes VALUES (1, 1), (2, 2), (3, 3); SELECT rights.protect_child('notes')""")
    grant(db, "read", "tag:posts.live", "ann", not_=["posts.gone"])
    grant(db, "write", "objecttype:posts", "bob")
    assert seen(db, "ann", "posts") == seen(db, "ann", "shown") == [1]
    run_as(db, "bob", "UPDATE posts SET live = NOT live")
    assert seen(db, "ann", "posts") == [2]

    grant(db, "read", "tag:docs.published", "ann")
    grant(db, "read", "tag:docs.deletedAt", "bob")
    assert [seen(db, user, "notes") for user in ("ann", "bob")] == [[2], [3]]
    db.run("CREATE INDEX ON docs (published); UPDATE docs SET published = id = 1")
    assert seen(db, "ann", "notes") == [1]


def test_a_column_that_a_filter_relies_on_must_stay(db):
    grant(db, "read", "objecttype:docs", "ann", not_=["docs.status=draft"])
    grant(db, "read", "tag:docs.published", "bob")
    db.run("SELECT rights.create('tag:docs.deletedAt')")
    preset = {"rights": {"read": {}}, "tagfilter": {"not": ["docs.deletedAt"]}}
    db.run("SELECT rights.define_preset('alive', %s)", [json.dumps(preset)])
    for unprotect in ("", "SELECT rights.unprotect('docs')"):
        db.run(f"SELECT; {unprotect}")
        for kept, holder in [("deletedAt", "objecttype:docs"), ("status", '"alive"')]:
            with refused("2BP01") as error:
                protect(db, [kept])
            assert holder in error.detail
    # No filter relies on the array, nor on the flag.
    protect(db, ["deletedAt", "status"], more="force => true")
    assert [seen(db, user, "docs") for user in ("ann", "bob")] == [[2], []]
    with refused("2BP01"):
        db.run("ALTER TABLE docs DROP status CASCADE")


def test_the_names_stay_through_renames_an_export_and_a_dump(db, make_db):
    def check(db):
        assert seen(db, "ann", "papers") == [2]
        tag_columns = db.one("SELECT tag_columns, tag_names FROM rights.tables")
        assert tag_columns == (["state"], ["docs.status"])

    db.run("SELECT rights.create('pool:p'); ALTER TABLE docs ADD pool text DEFAULT 'p'")
    protect(db, ["status"], more="pool => 'pool'")
    grant(db, "read", "pool:p", "ann", not_=["docs.status=draft"])
    db.run("ALTER TABLE docs RENAME status TO state; ALTER TABLE docs RENAME TO papers")
    check(db)
    for before in ("SELECT", "SELECT rights.unprotect('papers')"):
        db.run(before)
        protect(db, ["state"], "papers", "pool => 'pool', name => 'papers'")
        check(db)
    db.run(db.one("SELECT rights._doctor_protect(t) FROM rights.tables t"))
    check(db)

    restored = make_db(extension=False)
    restored.psql(db.cluster.run("pg_dump", dbname=db.name).stdout)
    check(restored)
    imported = make_db()
    imported.run("CREATE TABLE papers (id int PRIMARY KEY, state text, pool text DEFAULT 'p')")
    imported.run("INSERT INTO papers VALUES (1, 'draft'), (2, NULL)")
    load(imported, export(db))
    check(imported)
    again = load(imported, export(db))
    assert changes(again) == skipped(again) == []


def test_another_column_can_take_over_a_name(db):
    grant(db, "read", "objecttype:docs", "ann", not_=["docs.status=draft"])
    db.run("ALTER TABLE docs ADD state text, ADD done boolean")
    db.run("UPDATE docs SET state = 'draft' WHERE id = 2")
    with refused("2BP01"):
        protect(db, ["done AS docs.status"])
    protect(db, ["state AS docs.status"])
    assert seen(db, "ann", "docs") == [1, 3]


def test_a_name_is_not_taken_over_by_chance(db):
    db.run("ALTER TABLE docs RENAME status TO state; ALTER TABLE docs ADD status text")
    with refused("42710"):
        protect(db, ["state", "status"])
    db.run("ALTER TABLE docs RENAME TO papers; CREATE TABLE docs (id int PRIMARY KEY, status text)")
    protect(db, ["state"], "papers", "name => 'papers'")
    with refused("42710") as error:
        protect(db, ["status"], more="force => true")
    assert '"papers"' in error.detail
    protect(db, ["status AS docs.phase"], more="force => true")


@pytest.mark.parametrize(
    ("tag_columns", "more", "sqlstate", "words"),
    [
        (["staus"], "force => true", "42704", "staus"),
        (["status", None], "force => true", "22023", "tag_columns"),
        (["status", "status"], "force => true", "22023", '"status"'),
        (["status AS draft"], "force => true", "22023", '"status"'),
        (["status AS a." + "x" * 600], "force => true", "54000", '"status"'),
        (["status"] * 33, "force => true", "54000", "tag columns"),
        (["status"], "model => 'gated'", "22023", "tag_columns"),
        (["status"], """prefixes => '{"status": "s/"}'""", "22023", '"status"'),
    ],
)
def test_bad_arguments_change_nothing(db, tag_columns, more, sqlstate, words):
    before = export(db)
    with refused(sqlstate) as error:
        protect(db, tag_columns, more=more)
    assert words in error.message
    assert export(db) == before


def test_a_prefix_is_for_the_other_meanings_of_a_column(db):
    db.run("""
        CREATE TABLE t (id int PRIMARY KEY, org int, tags text[]);
        INSERT INTO t VALUES (1, 7, '{}'), (2, 8, '{org=7,red}');
        SELECT rights.create('pool:org/7');
        SELECT rights.protect('t', pool => 'org', tags => 'tags', tag_columns => '{org}',
                              prefixes => '{"org": "org/", "tags": "t."}')""")
    grant(db, "read", "pool:org/7", "ann", all=["t.org=7"])
    grant(db, "read", "tag:t.org=7", "bob")
    grant(db, "read", "tag:t.org", "cy", all=["t.red"])
    assert [seen(db, user, "t") for user in ("ann", "bob", "cy")] == [[1], [1], [2]]


def test_an_enum_gives_its_label_and_citext_its_lower_case_form(db):
    db.run("""
        CREATE EXTENSION citext; CREATE TYPE stage AS ENUM ('Draft', 'Final');
        CREATE TABLE t (id int PRIMARY KEY, stage stage, lang citext);
        INSERT INTO t VALUES (1, 'Draft', 'EN'), (2, 'Final', 'de'), (3, NULL, NULL);
        CREATE INDEX ON t (stage); CREATE INDEX ON t (lang);
        SELECT rights.protect('t', tag_columns => '{stage,lang}')""")
    grant(db, "read", "objecttype:t", "ann", not_=["t.stage=Draft"])
    grant(db, "read", "tag:t.stage=Final", "bob")
    grant(db, "read", "tag:t.lang=en", "cy")
    assert [seen(db, user, "t") for user in ("ann", "bob", "cy")] == [[2, 3], [2], [1]]
    with refused("2BP01"):
        db.run("ALTER TYPE stage RENAME VALUE 'Draft' TO 'Early'")


def test_doctor_finds_tags_that_no_column_gives(db):
    db.run("""
        CREATE TYPE stage AS ENUM ('draft');
        CREATE TABLE t (id int PRIMARY KEY, stage stage, live boolean, rank int, a text, b date);
        SELECT rights.protect('t', tag_columns => '{stage,live,rank}')""")
    right = ["t.stage", "t.stage=draft", "t.live", "t.rank=-1", "docs.status=x", "docs.red", "x.a"]
    wrong = ["t.a=1", "t.a=2", "t.b", "t.live=true", "t.rank=01", "t.stag", "t.stage=drat"]
    db.run("SELECT rights.create('tag:' || it) FROM unnest(%s::text[]) it", [right + wrong])
    findings = "SELECT subject, fix FROM rights.doctor() WHERE code = 'tag_without_column'"
    found = db.rows(findings)
    assert sorted(subject for subject, _ in found) == [f"tag:{it}" for it in wrong]
    for _, fix in found:
        db.run(fix)
    assert db.rows(findings) == []
    tag_columns = db.one("SELECT tag_columns FROM rights.tables WHERE name = 't'")
    assert sorted(tag_columns) == ["a", "b", "live", "rank", "stage"]
