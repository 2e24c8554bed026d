"""A tag's setting to_add: the right that it takes to give a row that tag."""

import json
import re

import pytest

from tests.support.harness import refused

PUBLISHED = "tag:docs.status=published"
PROTECT = """SELECT rights.protect('docs', key => 'id', pool => 'pool', owner => 'owner',
                                   user_columns => '{"editor": "publish"}', %s)"""
COLUMNS = "id int, pool text, owner text, editor text, tags text[], status text"
PLAIN = f"CREATE TABLE docs ({COLUMNS}, PRIMARY KEY (id))"
PARTITIONED = f"""
    CREATE TABLE docs ({COLUMNS}) PARTITION BY LIST (status);
    CREATE TABLE drafts PARTITION OF docs FOR VALUES IN ('draft');
    CREATE TABLE others PARTITION OF docs DEFAULT"""
PUBLISH = "UPDATE docs SET status = 'published' WHERE id = 1"


def make_docs(db, table=PLAIN):
    """Ann and Ben write, and only Ben may publish or feature."""
    db.run(f"""
        SELECT count(rights.create(it)) FROM unnest(
            '{{user:ann,user:ben,pool:news,tag:featured,{PUBLISHED}}}'::text[]) it;
        SELECT rights.define_right('{{"name": "publish"}}', realms => '{{pool,tag}}');
        {table}; INSERT INTO docs VALUES (1, 'news', 'ann', NULL, '{{}}', 'draft');
        {PROTECT % "tags => 'tags', tag_columns => '{status}'"};
        SELECT rights.grant('create, write', 'pool:news', 'authenticated'),
               rights.grant('publish', 'pool:news', 'user:ben'),
               rights.configure('{PUBLISHED}', '{{"to_add": "publish"}}'),
               rights.configure('tag:featured', '{{"to_add": "Publish"}}')""")
    return db


@pytest.fixture
def docs(db):
    return make_docs(db)


def to_add(db, tag):
    return db.one("SELECT rights.settings(%s) ->> 'to_add'", [tag])


def check_takes_publish(db, statement):
    with refused("42501") as error, db.as_user("ann") as s:
        s.run(statement)
    assert '"publish"' in error.detail and "tag:" in error.detail and error.hint
    with db.as_user("ben") as s:
        assert s.run(statement) == 1


@pytest.mark.quick
@pytest.mark.parametrize(
    "statement",
    [
        PUBLISH,
        "UPDATE docs SET tags = '{featured}'",
        "INSERT INTO docs (id, pool, status) VALUES (2, 'news', 'published')",
        "INSERT INTO docs (id, pool, tags, editor) VALUES (2, 'news', '{featured}', 'ann')",
        """INSERT INTO docs (id, pool) VALUES (1, 'news')
           ON CONFLICT (id) DO UPDATE SET status = 'published'""",
        """INSERT INTO docs (id, pool, status) VALUES (2, 'news', 'published')
           ON CONFLICT (id) DO UPDATE SET status = 'draft'""",
        """MERGE INTO docs USING (VALUES (1)) v (id) ON docs.id = v.id
           WHEN MATCHED THEN UPDATE SET status = 'published'""",
    ],
)
def test_each_way_of_adding_the_tag_takes_the_right_even_for_the_owner(docs, statement):
    docs.run("SELECT rights.grant('publish', %s, 'user:ann')", [PUBLISHED])
    check_takes_publish(docs, statement)


def test_across_partitions(db):
    check_takes_publish(make_docs(db, PARTITIONED), PUBLISH)


def test_a_trigger_cannot_add_it_for_the_writer(docs):
    docs.run("""
        CREATE FUNCTION publish() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN new.status := ''published''; RETURN new; END';
        CREATE TRIGGER zz BEFORE UPDATE ON docs FOR EACH ROW EXECUTE FUNCTION publish()""")
    check_takes_publish(docs, "UPDATE docs SET tags = '{}'")


def test_a_row_that_has_the_tag_may_be_changed_and_lose_it(docs):
    docs.run(PUBLISH)
    with docs.as_user("ann") as s:
        assert s.run("UPDATE docs SET tags = '{other}'") == 1
        upsert = """INSERT INTO docs (id, pool, status) VALUES (1, 'news', 'published')
                    ON CONFLICT (id) DO UPDATE SET status = excluded.status"""
        assert s.run(upsert) == 1
        assert s.run("UPDATE docs SET status = 'draft'") == 1


def test_a_user_column_of_the_old_row_counts(docs):
    docs.run("UPDATE docs SET editor = 'ann'")
    with docs.as_user("ann") as s:
        assert s.run(PUBLISH) == 1
    [fix] = {fix for code, _, fix in findings(docs) if code == "to_add_given_by_column"}
    assert docs.rows(fix) == [("docs", {"editor": "publish"})]


def test_another_connection_follows_the_setting(docs):
    other = docs.connect()
    with refused("42501"), other.as_user("ann") as s:
        s.run(PUBLISH)
    docs.run("SELECT rights.configure(%s, '{\"to_add\": null}')", [PUBLISHED])
    with other.as_user("ann") as s:
        assert s.run(PUBLISH) == 1


@pytest.mark.parametrize(
    "value, sqlstate",
    [("pubish", "42704"), ("", "42704"), ("bag_acl", "22023"), ("owner", "22023"), (7, "22023")],
)
def test_the_value_is_checked(docs, value, sqlstate):
    with refused(sqlstate):
        docs.run("SELECT rights.configure('tag:featured', %s)", [json.dumps({"to_add": value})])
    assert to_add(docs, "tag:featured") == "publish"


def test_changing_it_takes_rights_management(docs):
    clear = "SELECT rights.configure('tag:featured', '{\"to_add\": null}')"
    with refused("42501"), docs.as_user("ben") as s:
        s.run(clear)
    docs.run("SELECT rights.grant('system.rightsmanagement', 'system', 'user:ben')")
    with docs.as_user("ben") as s:
        s.run(clear)
    assert to_add(docs, "tag:featured") is None


def test_the_tag_is_dropped_only_once_the_setting_is_gone(docs):
    with refused("2BP01") as error:
        docs.run("SELECT rights.drop('tag:featured')")
    docs.run(re.findall(r"SELECT .*;", error.hint)[0])
    docs.run("SELECT rights.drop('tag:featured')")


@pytest.mark.parametrize(
    "binding",
    [
        "tags => 'tags'",
        "tag_columns => '{status}'",
        """tags => 'tags', tag_columns => '{status}', prefixes => '{"tags": "x/"}'""",
    ],
)
@pytest.mark.parametrize("first", ["SELECT", "SELECT rights.unprotect('docs')"])
def test_the_columns_that_give_such_a_tag_must_stay(docs, first, binding):
    docs.run(first)
    with refused("2BP01") as error:
        docs.run(PROTECT % binding)
    assert "to_add" in error.detail


def test_it_survives_a_rename_a_dump_and_an_export(docs, make_db):
    docs.run("ALTER TABLE docs RENAME status TO stage")
    restored, imported = make_db(extension=False), make_db()
    restored.psql(docs.cluster.run("pg_dump", dbname=docs.name).stdout)
    imported.run(f"{PLAIN}; ALTER TABLE docs RENAME status TO stage")
    imported.run("INSERT INTO docs VALUES (1, 'news', 'ann')")
    imported.run("SELECT rights.import(%s::text)", [docs.one("SELECT rights.export()::text")])
    for db in docs, restored, imported:
        check_takes_publish(db, "UPDATE docs SET stage = 'published'")


def prune_to(db, edit):
    document = json.loads(db.one("SELECT rights.export()::text"))
    edit(document)
    db.run("SELECT rights.import(%s::text, prune => true)", [json.dumps(document)])


def test_pruning_lifts_it_only_for_a_document_that_has_such_a_setting(docs):
    def without_settings(document):
        for node in document["nodes"]:
            node.pop("settings", None)

    def without_featured(document):
        document["nodes"] = [it for it in document["nodes"] if "tag:featured" not in it.values()]

    prune_to(docs, without_settings)
    assert to_add(docs, "tag:featured") == "publish"
    with refused("2BP01"):
        prune_to(docs, lambda document: (without_settings(document), without_featured(document)))
    prune_to(docs, without_featured)
    assert docs.col("SELECT reference FROM rights.tags") == [PUBLISHED]


def test_pruning_does_not_drop_its_right(docs):
    docs.run("""
        SELECT rights.define_right('{"name": "feature"}', realms => '{pool}'),
               rights.configure('tag:featured', '{"to_add": "feature"}')""")

    def without_feature(document):
        document["rights"] = [it for it in document["rights"] if "feature" not in json.dumps(it)]

    with refused("2BP01") as error:
        prune_to(docs, without_feature)
    assert "to_add of tag:featured" in error.detail


def findings(db):
    return db.rows("SELECT code, subject, fix FROM rights.doctor() WHERE code LIKE 'to_add%%'")


def test_the_doctor_finds_a_right_that_nobody_holds_there(docs):
    docs.run("""SELECT rights.protect('docs', pool => 'pool', tags => 'tags',
                                      tag_columns => '{status}')""")
    assert findings(docs) == []
    docs.run("""
        SELECT rights.define_right('{"name": "feature"}', realms => '{pool,tag}'),
               rights.configure('tag:featured', '{"to_add": "feature"}'),
               rights.grant('feature', 'tag:featured', 'user:ben'),
               rights.grant('feature', 'pool:news', 'user:ben',
                            tagfilter => '{"all": ["featured"]}')""")
    [(code, subject, fix)] = findings(docs)
    assert (code, subject, len(docs.rows(fix))) == ("to_add_not_held", "tag:featured", 2)
    docs.run("SELECT rights.grant('feature', 'pool:news', 'user:ben')")
    assert findings(docs) == []


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT rights.grant('feature', 'docs:1', 'user:ann')",
        """SELECT rights.set_acl('docs:1', '[{"who": "everyone", "rights": {"feature": {}}}]')""",
        "SELECT rights.grant(NULL, 'docs:1', 'user:ann', preset => 'star')",
        "INSERT INTO stars VALUES (1, 'ann')",
    ],
)
def test_an_owner_cannot_grant_herself_the_right(docs, statement):
    docs.run("""
        SELECT rights.define_right('{"name": "feature"}', realms => '{pool,object}'),
               rights.define_preset('star', '{"rights": {"feature": {}}}'),
               rights.configure('tag:featured', '{"to_add": "feature"}'),
               rights.grant('feature, acl', 'pool:news', 'user:ben');
        CREATE TABLE stars (doc int, who text);
        SELECT rights.follow_grants('stars', 'doc', 'docs', 'who', right_names => 'feature')""")
    with refused("42501") as error, docs.as_user("ann") as s:
        s.run(statement)
    assert "tag:featured" in error.hint
    with docs.as_user("ben") as s:
        s.run(statement)
    with docs.as_user("ann") as s:
        assert s.run("UPDATE docs SET tags = '{featured}'") == 1


def test_the_doctor_finds_a_tag_that_no_row_can_have(db):
    db.run("SELECT rights.create('tag:x'), rights.configure('tag:x', '{\"to_add\": \"acl\"}')")
    [(code, subject, fix)] = findings(db)
    assert (code, subject, db.rows(fix)) == ("to_add_unused", "tag:x", [])
