"""Updates after which the writer cannot read the row: a move to the trash, and handing over."""

import re

import pytest

from tests.support.harness import refused

USERS = "SELECT count(rights.create('user:' || u)) FROM unnest('{ann,ben,cy}'::text[]) u"
COLUMNS = "id int, pool text, tags text[], deleted_at date, title text"
PLAIN = f"CREATE TABLE docs ({COLUMNS}, PRIMARY KEY (id))"
KEYLESS = f"CREATE TABLE docs ({COLUMNS})"
# A row that goes to the trash changes its partition, whose columns are in another order.
PARTITIONED = f"""
    CREATE TABLE docs ({COLUMNS}) PARTITION BY LIST (deleted_at);
    CREATE TABLE live PARTITION OF docs FOR VALUES IN (NULL);
    CREATE TABLE gone (title text, deleted_at date, tags text[], pool text, id int);
    ALTER TABLE docs ATTACH PARTITION gone DEFAULT"""
TRASH = "UPDATE docs SET deleted_at = '2024-01-01'"


def make_docs(db, table=PLAIN):
    """Ann may delete the live rows of the team, and Ben may write them."""
    binding = "key => '', object_acl => false" if table == KEYLESS else "key => 'id'"
    db.run(f"""
        {USERS}; {table};
        INSERT INTO docs VALUES (1, 'team', '{{}}', NULL, 'a'), (2, 'team', '{{}}', NULL, 'b'),
                                (3, 'team', '{{}}', '2024-01-01', 'secret');
        SELECT rights.protect('docs', {binding}, pool => 'pool', tags => 'tags',
                              tag_columns => '{{deleted_at}}');
        SELECT count(rights.create(it))
        FROM unnest('{{pool:team,pool:trash,tag:gone,tag:docs.deleted_at}}'::text[]) it;
        SELECT rights.grant(held || ', unlink, create', 'pool:team', who,
                            tagfilter => '{{"not": ["gone", "docs.deleted_at"]}}'),
               rights.grant('link', 'pool:trash', who)
        FROM (VALUES ('delete', 'user:ann'), ('write', 'user:ben')) v (held, who)""")
    return db


@pytest.fixture
def docs(db):
    return make_docs(db)


def check_takes_delete(db, statement):
    with refused("42501") as error, db.as_user("ben") as s:
        s.run(statement)
    assert '"delete"' in error.detail and error.hint
    with db.as_user("ann") as s:
        assert s.run(statement) == 1
        assert s.col("SELECT id FROM docs") == [2]
    assert db.one("SELECT count(*) FROM docs") == 3


@pytest.mark.quick
@pytest.mark.parametrize("change", ["tags = '{gone}'", "pool = 'trash'", "deleted_at = now()"])
def test_each_route_to_the_trash_takes_delete(docs, change):
    check_takes_delete(docs, f"UPDATE docs SET {change} WHERE id = 1")


@pytest.mark.parametrize("table", [PLAIN, KEYLESS, PARTITIONED], ids=["plain", "keyless", "parts"])
@pytest.mark.parametrize(
    "statement",
    [
        f"{TRASH} WHERE id = 1 RETURNING *",
        f"WITH moved AS ({TRASH} WHERE id = 1 RETURNING id) SELECT * FROM moved",
        """MERGE INTO docs USING (VALUES (1)) v (id) ON docs.id = v.id
           WHEN MATCHED THEN UPDATE SET deleted_at = '2024-01-01'""",
    ],
    ids=["update", "with", "merge"],
)
def test_in_each_kind_of_table_and_statement(db, table, statement):
    check_takes_delete(make_docs(db, table), statement)


def test_in_an_upsert(docs):
    check_takes_delete(
        docs,
        """INSERT INTO docs (id, pool) VALUES (1, 'team')
           ON CONFLICT (id) DO UPDATE SET deleted_at = now() RETURNING title""",
    )


def test_in_a_partition_by_its_own_name(db):
    make_docs(db, PARTITIONED)
    check_takes_delete(db, "UPDATE live SET tags = '{gone}' WHERE id = 1 RETURNING title")


def test_an_update_that_reads_no_column_takes_delete_too(docs):
    with refused("42501"), docs.as_user("ben") as s:
        s.run(TRASH)
    with docs.as_user("ann") as s:
        assert s.run(TRASH) == 2


@pytest.mark.parametrize("strategy", ["auto", "walk", "sets", "indexes"])
def test_returning_shows_the_rows_as_written_and_nothing_else_does(docs, strategy):
    docs.run(f"""
        SET pg_rights.strategy = {strategy};
        CREATE FUNCTION peek() RETURNS int[] LANGUAGE sql VOLATILE
            AS 'SELECT ARRAY(SELECT id FROM docs WHERE deleted_at IS NOT NULL)'""")
    with docs.as_user("ann") as s:
        rows = s.rows(f"""
            {TRASH}, title = upper(title)
            RETURNING id, title, has_right('read', docs.*), peek(),
                      (SELECT count(*) FROM docs d WHERE d.deleted_at = docs.deleted_at)""")
        assert sorted(rows) == [(1, "A", False, [], 0), (2, "B", False, [], 0)]
        assert s.col("SELECT id FROM docs") == []
        assert s.run("UPDATE docs SET deleted_at = NULL") == 0


def test_a_kept_plan_judges_each_user_anew(docs):
    docs.run(f"""
        SET plan_cache_mode = force_generic_plan;
        PREPARE trash (int) AS {TRASH} WHERE id = $1 RETURNING id""")
    with docs.as_user("ann") as s:
        assert s.col("EXECUTE trash (1)") == [1]
    with refused("42501"), docs.as_user("ben") as s:
        s.run("EXECUTE trash (2)")


def test_the_tables_restrictive_policies_still_apply(docs):
    docs.run("CREATE POLICY live ON docs AS RESTRICTIVE FOR SELECT USING (title <> 'gone')")
    with refused("42501") as error, docs.as_user("ann") as s:
        s.run(f"{TRASH}, title = 'gone' WHERE id = 1")
    assert '"live"' in error.message
    with docs.as_user("ann") as s:
        assert s.run(f"{TRASH} WHERE id = 1") == 1


def test_a_permissive_policy_that_skips_the_write_check_leaves_the_read_check(docs):
    docs.run("CREATE POLICY open ON docs FOR UPDATE USING (true)")
    with refused("42501"), docs.as_user("ben") as s:
        s.run(f"{TRASH} WHERE id = 1 RETURNING id")


def test_an_insert_still_needs_read_for_returning(docs):
    docs.run("SELECT rights.grant('create', 'pool:trash', 'user:ann')")
    with refused("42501"), docs.as_user("ann") as s:
        s.run("INSERT INTO docs VALUES (4, 'trash') RETURNING id")


def test_an_owner_with_change_owner_gives_a_row_away(db):
    db.run(f"""
        {USERS}; CREATE TABLE docs (id int PRIMARY KEY, owner text);
        INSERT INTO docs VALUES (1, 'ann'); SELECT rights.protect('docs', owner => 'owner')""")
    hand_over = "UPDATE docs SET owner = 'ben' WHERE id = 1 RETURNING owner"
    with refused("42501") as error, db.as_user("ann") as s:
        s.run(hand_over)
    assert '"change_owner"' in error.detail
    db.run("SELECT rights.grant('change_owner', 'objecttype:docs', 'user:ann')")
    with db.as_user("ann") as s:
        assert s.one(hand_over) == "ben"
    assert db.col("SELECT rights.who_can('read', 'docs:1')") == ["ben"]


def test_a_collections_owner_is_told_how_to_share_its_management(db):
    db.run(f"{USERS}; SELECT rights.create('collection:ann''s', owner => 'user:ann')")
    with refused("42501") as error, db.as_user("ann") as s:
        s.run("SELECT rights.set_owner('collection:ann''s', 'user:ben')")
    assert "would back" in error.hint
    with db.as_user("ann") as s:
        s.run(re.findall(r"SELECT .*?\);", error.hint)[0])
    with db.as_user("ben") as s:
        s.run("SELECT rights.grant('bag_read', 'collection:ann''s', 'user:cy')")


def test_a_levels_row_moves_out_of_its_writers_sight(db):
    db.run(f"""
        {USERS}; CREATE TABLE nodes (id int PRIMARY KEY, parent int);
        INSERT INTO nodes VALUES (1, NULL), (2, 1), (3, 1);
        SELECT rights.protect('nodes', model => 'levels', parent => 'parent');
        SELECT rights.grant('owner', 'nodes:1', 'user:ann')""")
    with db.as_user("ann") as s:
        assert s.col("UPDATE nodes SET parent = NULL WHERE id = 2 RETURNING id") == [2]
        assert s.col("SELECT id FROM nodes ORDER BY id") == [1, 3]


def test_a_gated_row_is_still_updated_unseen_only_without_returning(db):
    db.run(f"""
        {USERS}; CREATE TABLE items (id int PRIMARY KEY, title text); INSERT INTO items VALUES (1);
        SELECT rights.protect('items', model => 'gated');
        SELECT rights.grant('base.framework.object.edit', 'system', 'user:ann')""")
    with db.as_user("ann") as s:
        assert s.run("UPDATE items SET title = 'x'") == 1
        assert s.col("UPDATE items SET title = 'y' RETURNING id") == []


def test_a_child_moves_to_a_parent_that_its_writer_cannot_read(db):
    db.run(f"""
        {USERS}; CREATE TABLE boxes (id int PRIMARY KEY, pool text);
        CREATE TABLE letters (box int REFERENCES boxes, body text);
        INSERT INTO boxes VALUES (1, 'desk'), (2, 'post'); INSERT INTO letters VALUES (1, 'hi');
        SELECT rights.protect('boxes', pool => 'pool');
        SELECT rights.protect_child('letters', to_insert => 'create', to_delete => 'delete');
        SELECT rights.create('pool:desk'), rights.create('pool:post');
        SELECT rights.grant('create', 'pool:post', 'authenticated'),
               rights.grant('delete', 'pool:desk', 'user:ann'),
               rights.grant('write', 'pool:desk', 'user:ben')""")
    send = "UPDATE letters SET box = 2 WHERE box = 1 RETURNING body"
    with refused("42501") as error, db.as_user("ben") as s:
        s.run(send)
    assert '"delete"' in error.detail
    with db.as_user("ann") as s:
        assert s.col(send) == ["hi"]
        assert s.col("SELECT body FROM letters") == []


@pytest.mark.parametrize("also", ["", ", id = 9"], ids=["same key", "new key"])
def test_a_row_that_is_its_own_pool_goes_to_the_trash(db, also):
    db.run(f"""
        {USERS}; CREATE TABLE docs (id int PRIMARY KEY, up int, deleted_at date);
        INSERT INTO docs VALUES (2, NULL), (1, 2), (3, 2);
        SELECT rights.follow_pools('docs', 'id', 'up');
        SELECT rights.protect('docs', pool => 'id', tag_columns => '{{deleted_at}}');
        SELECT rights.create('tag:docs.deleted_at');
        SELECT rights.grant(held || ', acl, create', 'pool:2', who,
                            tagfilter => '{{"not": ["docs.deleted_at"]}}'),
               rights.grant('create', 'pool:2', who)
        FROM (VALUES ('delete', 'user:ann'), ('write', 'user:ben')) v (held, who);
        {TRASH} WHERE id = 3""")
    check_takes_delete(db, f"{TRASH}{also} WHERE id = 1 RETURNING id")
