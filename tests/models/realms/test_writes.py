"""Which INSERT, UPDATE, DELETE, MERGE and TRUNCATE a user may run on a `realms` table."""

import pytest

from tests.support.harness import refused
from tests.support.model_examples import archive

pytestmark = pytest.mark.quick

UPSERT = """
    INSERT INTO photos (id, pool) VALUES (%s, 'press')
    ON CONFLICT (id) DO UPDATE SET title = 'again' RETURNING id, owner, title"""


@pytest.fixture
def w(db):
    return archive(db)


def merge(key, action):
    return f"MERGE INTO photos USING (VALUES ({key})) s (n) ON id = n WHEN {action}"


def test_the_creator_owns_the_new_row_and_gets_it_back(w):
    w.grant("create", "pool:press", "user:bob")
    insert = "INSERT INTO photos (id, pool) VALUES (7, 'sport'), (8, 'press') RETURNING id, owner"
    assert w.bob.rows(insert) == [(7, "bob"), (8, "bob")]
    assert w.bob.sees() == [7, 8]


def test_the_owner_is_the_creator_or_one_of_the_creators_groups(w):
    w.grant("create", "pool:press", "everyone")
    insert = "INSERT INTO photos (id, pool, owner, team) VALUES (%s, 'press', %s, %s)"
    assert w.alice.run(insert, [7, "alice", None]) == w.alice.run(insert, [8, None, "staff"]) == 1
    w.alice.fails("42501", insert, [9, "bob", None])
    w.bob.fails("42501", insert, [9, None, "staff"])
    w.bob.fails("42501", insert, [9, "bob", "staff"])
    w.visitor.fails("42501", insert, [9, "bob", None])
    assert w.visitor.run(insert, [9, None, None]) == 1
    assert w.one("SELECT owner FROM photos WHERE id = 9") is None


def test_create_is_bound_by_the_tag_filter_and_the_objecttypes(w):
    w.grant("create", "pool:press", "user:alice", tagfilter={"all": ["draft"]})
    w.grant("create", "pool:press", "user:bob", objecttypes=["notes"])
    insert = "INSERT INTO photos (id, pool, tags) VALUES (7, 'press', %s)"
    w.bob.fails("42501", insert, ["{draft}"])
    w.alice.fails("42501", insert, ["{}"])
    assert w.alice.run(insert, ["{draft}"]) == 1


@pytest.mark.parametrize("pool", [None, "/", "unmade"])
def test_a_row_goes_into_a_real_pool_only(w, pool):
    w.grant("create, write, link, unlink", "pool:/", "user:bob", sticky=True)
    w.run("UPDATE photos SET owner = 'bob'")
    w.bob.fails("42501 23514", "INSERT INTO photos (id, pool) VALUES (7, %s)", [pool])
    w.bob.fails("42501 23514", "UPDATE photos SET pool = %s WHERE id = 1", [pool])
    assert w.bob.run("UPDATE photos SET pool = 'cases' WHERE id = 1") == 1


def test_one_refused_row_fails_the_whole_insert(w):
    w.grant("create", "pool:press", "user:bob")
    error = w.bob.fails("42501", "INSERT INTO photos (id, pool) VALUES (7, 'press'), (8, 'legal')")
    assert "create" in error.message + error.detail
    assert w.bob.sees() == []


def test_returning_needs_read(w):
    w.run("CREATE TABLE inbox (id int PRIMARY KEY); SELECT rights.protect('inbox')")
    w.grant("create", "objecttype:inbox", "user:bob")
    assert w.bob.run("INSERT INTO inbox VALUES (1)") == 1
    w.bob.fails("42501", "INSERT INTO inbox VALUES (2) RETURNING id")


def test_update_and_delete_pass_over_other_rows(w):
    w.grant("read", "pool:archive", "user:bob")
    w.grant("write", "pool:press", "user:bob")
    w.grant("delete", "pool:sport", "user:bob")
    assert w.bob.run("UPDATE photos SET title = 'mine'") == 3
    assert w.bob.run("DELETE FROM photos") == 1
    assert w.col("SELECT id FROM photos WHERE title IS NULL ORDER BY id") == [1, 5, 6]
    assert w.bob.col("SELECT id FROM photos ORDER BY id FOR UPDATE") == [2, 3]


@pytest.mark.parametrize("where", ["WHERE id = 4", ""])
def test_an_updated_row_stays_readable_to_its_writer(w, where):
    w.grant("write", "pool:sport", "user:bob", tagfilter={"not": ["embargo"]})
    w.bob.fails("42501", f"UPDATE photos SET tags = '{{embargo}}' {where}")
    w.grant("read", "pool:sport", "user:bob")
    assert w.bob.run(f"UPDATE photos SET tags = '{{embargo}}' {where}") == 1
    assert w.bob.may("write") == []


def test_write_alone_moves_nothing_and_makes_no_owner(w):
    w.grant("write", "pool:archive", "user:alice")
    for change in ("pool = 'sport'", "parent = 1", "owner = 'alice'", "team = 'staff'", "id = 9"):
        w.alice.fails("42501", f"UPDATE photos SET {change} WHERE id = 2")
    unchanged = "SET id = id, pool = pool, parent = parent, owner = owner, tags = tags"
    assert w.alice.run(f"UPDATE photos {unchanged}") == 4


def test_rights_are_judged_on_the_old_values(w):
    w.grant("write, unlink", "pool:sport", "user:bob")
    w.grant("read, link, change_owner, acl", "pool:legal", "user:bob")
    w.bob.fails("42501", "UPDATE photos SET pool = 'legal', owner = 'bob' WHERE id = 4")
    assert w.bob.run("UPDATE photos SET pool = 'legal' WHERE id = 4") == 1


def test_link_and_unlink_are_bound_by_the_tag_filter(w):
    w.grant("write", "pool:archive", "everyone")
    unembargoed = {"not": ["embargo"]}
    w.grant("link", "pool:archive", "user:alice")
    w.grant("unlink", "pool:archive", "user:alice", tagfilter=unembargoed)
    w.grant("link", "pool:archive", "user:bob", tagfilter=unembargoed)
    w.grant("unlink", "pool:archive", "user:bob")
    for user, pool in [(w.alice, "sport"), (w.bob, "archive")]:
        user.fails("42501", "UPDATE photos SET pool = %s WHERE id = 3", [pool])
        user.fails("42501", "UPDATE photos SET pool = %s, tags = '{}' WHERE id = 3", [pool])
        assert user.run("UPDATE photos SET pool = %s WHERE id = 2", [pool]) == 1


def test_a_writer_may_publish_by_a_tag_but_not_gain_by_one(w):
    w.grant("write", "pool:press", "user:bob")
    w.grant("read", "tag:public", "everyone")
    w.grant("delete", "pool:press", "user:bob", tagfilter={"not": ["embargo"]})
    assert w.bob.run("UPDATE photos SET tags = tags || '{public}' WHERE id = 3") == 1
    assert w.visitor.sees() == [3]
    w.bob.fails("42501", "UPDATE photos SET tags = '{public}' WHERE id = 3")


def test_a_wider_parameter_or_the_grantable_flag_is_a_gain(w):
    w.grant("write, asset_show", "pool:press", "user:bob", params={"versions": ["small"]})
    w.grant("asset_show", "tag:public", "user:bob", params={"versions": ["original"]})
    w.grant("read", "tag:draft", "user:bob", grantable=True)
    for tags in ("{public}", "{draft}"):
        w.bob.fails("42501", "UPDATE photos SET tags = %s WHERE id = 2", [tags])


def test_an_owner_needs_change_owner_to_give_a_row_away(w):
    w.run("UPDATE photos SET owner = 'bob' WHERE id = 2")
    w.grant("read", "pool:press", "user:bob")
    for owner in ("carol", None):
        w.bob.fails("42501", "UPDATE photos SET owner = %s WHERE id = 2", [owner])


def test_a_type_changes_with_acl_and_create_on_the_new_type(w):
    w.run("""
        CREATE TABLE things (id int PRIMARY KEY, type text); INSERT INTO things VALUES (1, 'map');
        SELECT rights.protect('things', type => 'type')""")
    w.create("objecttype:map", "objecttype:coin", parent="objecttype:things")
    w.grant("write", "things:1", "everyone")
    w.grant("acl, create", "objecttype:map", "user:alice")
    w.grant("acl, create", "objecttype:coin", "user:bob")
    w.grant("acl", "objecttype:map", "user:carol")
    w.grant("create", "objecttype:coin", "user:carol")
    w.alice.fails("42501", "UPDATE things SET type = 'coin'")
    w.bob.fails("42501", "UPDATE things SET type = 'coin'")
    assert w.carol.run("UPDATE things SET type = 'coin'") == 1


def test_an_upsert_needs_the_rights_of_what_it_does(w):
    w.bob.fails("42501", UPSERT, [7])
    w.grant("create, read", "pool:press", "user:bob")
    assert w.bob.one(UPSERT, [7]) == (7, "bob", None)
    assert w.bob.one(UPSERT, [7]) == (7, "bob", "again")
    w.bob.fails("42501", UPSERT, [2])
    w.bob.fails("42501", UPSERT, [5])
    w.grant("write", "photos:2", "user:bob")
    assert w.bob.one(UPSERT, [2]) == (2, None, "again")
    w.bob.fails("42501", UPSERT.replace("title = 'again'", "owner = excluded.owner"), [2])


def test_a_discarded_insert_changes_nothing(w):
    w.grant("create", "pool:press", "user:bob")
    w.grant("read", "photos:5", "user:carol")
    assert (
        w.bob.run("INSERT INTO photos (id, pool) VALUES (5, 'press') ON CONFLICT DO NOTHING") == 0
    )
    assert (w.bob.sees(), w.carol.sees()) == ([], [5])


def test_merge_needs_the_rights_of_what_it_does(w):
    w.grant("read", "pool:press", "user:bob")
    for right, key, action in [
        ("create", 7, "NOT MATCHED THEN INSERT (id, pool) VALUES (n, 'press')"),
        ("write", 2, "MATCHED THEN UPDATE SET title = 'merged'"),
        ("change_owner", 2, "MATCHED THEN UPDATE SET owner = 'carol'"),
        ("delete", 3, "MATCHED THEN DELETE"),
    ]:
        w.bob.fails("42501", merge(key, action))
        w.grant(right, "pool:press", "user:bob")
        assert w.bob.run(merge(key, action)) == 1
    assert w.rows("SELECT id, owner, title FROM photos WHERE pool = 'press' ORDER BY id") == [
        (2, "carol", "merged"),
        (7, "bob", None),
    ]


def test_a_trigger_of_the_applications_does_not_get_round_the_checks(w):
    w.grant("create, write", "pool:press", "user:bob")
    w.run("""
        CREATE FUNCTION file_away() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN NEW.pool := NEW.title; RETURN NEW; END $$;
        CREATE TRIGGER zz_last BEFORE INSERT OR UPDATE ON photos
        FOR EACH ROW EXECUTE FUNCTION file_away()""")
    w.bob.fails("42501", "INSERT INTO photos (id, pool, title) VALUES (7, 'press', 'legal')")
    w.bob.fails("42501", "UPDATE photos SET title = 'sport' WHERE id = 2")


@pytest.mark.parametrize("role", ["postgres", "loader"])
def test_a_role_that_bypasses_row_security_is_not_checked(w, db, role):
    db.run("CREATE ROLE loader LOGIN BYPASSRLS; GRANT ALL ON photos TO loader")
    loader = db.connect(role)
    w.grant("read", "photos:1", "user:bob")
    with loader.conn.cursor().copy("COPY photos (id, pool, owner) FROM STDIN") as copy:
        copy.write_row((7, "legal", "carol"))
    loader.run("UPDATE photos SET pool = NULL, owner = 'carol' WHERE id = 2")
    loader.run("DELETE FROM photos WHERE id = 1")
    assert w.carol.sees() == [2, 7]
    assert w.rows("SELECT * FROM rights.entries") == []


def test_copy_from_is_closed_to_ordinary_roles_and_copy_to_is_filtered(w, db):
    w.grant("create, read", "pool:sport", "user:bob")
    with db.as_user("bob"), db.conn.cursor().copy("COPY photos (id) TO STDOUT") as copy:
        assert list(copy.rows()) == [("4",)]
    with refused("0A000"), db.as_user("bob"), db.conn.cursor().copy("COPY photos FROM STDIN"):
        pass


def test_foreign_key_actions_are_not_checked_but_clean_up(w):
    w.run("""
        ALTER TABLE photos ADD FOREIGN KEY (parent) REFERENCES photos ON DELETE CASCADE;
        UPDATE photos SET owner = 'bob' WHERE id = 1;
        UPDATE photos SET parent = 1 WHERE id = 5""")
    w.grant("read", "photos:5", "user:carol")
    assert w.bob.run("DELETE FROM photos") == 1
    assert w.col("SELECT id FROM photos ORDER BY id") == [2, 3, 4, 6]
    assert w.rows("SELECT * FROM rights.entries") == []


def test_a_foreign_key_may_set_a_bound_column_to_null(w):
    w.run("""
        ALTER TABLE photos ADD FOREIGN KEY (parent) REFERENCES photos ON DELETE SET NULL;
        UPDATE photos SET owner = 'bob' WHERE id = 1;
        UPDATE photos SET parent = 1 WHERE id = 5""")
    assert w.bob.run("DELETE FROM photos") == 1
    assert w.one("SELECT parent FROM photos WHERE id = 5") is None


@pytest.mark.parametrize("removal", ["DELETE FROM photos", "TRUNCATE photos"])
def test_a_new_row_gets_nothing_of_an_old_one_with_its_key(w, removal):
    w.create("collection:fair")
    w.link("collection:fair", "photos:2", "notes:2")
    w.grant("read", "collection:fair", "user:bob")
    w.grant("read", "photos:2", "user:bob")
    w.call("set_private", "photos:2", True)
    w.run(removal)
    w.run("INSERT INTO photos (id, parent) VALUES (1, NULL), (2, 1)")
    w.grant("read", "photos:1", "user:carol")
    assert (w.bob.sees(), w.bob.sees("notes"), w.carol.sees()) == ([], [2], [1, 2])


def test_entries_links_and_flags_follow_a_changed_key(w):
    w.create("collection:fair")
    w.link("collection:fair", "photos:2")
    w.grant("read", "collection:fair", "user:alice")
    w.grant("read", "photos:2", "user:bob")
    w.grant("read", "photos:1", "user:carol")
    w.call("set_private", "photos:2", True)
    w.run("UPDATE photos SET id = 20, parent = 1 WHERE id = 2")
    w.run("INSERT INTO photos (id) VALUES (2)")
    assert (w.alice.sees(), w.bob.sees(), w.carol.sees()) == ([20], [20], [1])


def test_entries_follow_keys_that_shift_in_one_statement(w):
    w.grant("read", "photos:1", "user:alice")
    w.grant("read", "photos:2", "user:bob")
    w.run("UPDATE photos SET id = id - 1")
    assert (w.alice.sees(), w.bob.sees()) == ([0], [1])


def test_a_key_that_is_deleted_and_inserted_in_one_statement_starts_afresh(w):
    w.grant("read", "photos:1", "user:alice")
    w.run("""
        WITH gone AS (DELETE FROM photos WHERE id = 1 RETURNING id)
        INSERT INTO photos (id) SELECT id FROM gone""")
    assert w.alice.sees() == []


def test_parent_rows_in_a_circle_do_not_hang_a_check(w):
    w.run("""
        CREATE TABLE ring (id int PRIMARY KEY, up int);
        INSERT INTO ring VALUES (1, 2), (2, 1), (3, 3);
        SELECT rights.protect('ring', parent => 'up')""")
    w.grant("read", "ring:1", "user:bob")
    assert (w.bob.sees("ring"), w.carol.sees("ring")) == ([1, 2], [])
