"""`rights.follow_grants`: rows whose target or principal comes later, goes, or gets another key."""

import pytest

from tests.support.harness import refused
from tests.support.shares import CASCADE, build, docs_of, entries, follow, orphans, share

pytestmark = pytest.mark.quick

REUSE = {
    "target": "DELETE FROM docs WHERE id = 1; INSERT INTO docs VALUES (1, 'cy')",
    "truncated": "TRUNCATE docs; INSERT INTO docs VALUES (1, 'cy')",
    "user": "DELETE FROM people WHERE login = 'bob'; INSERT INTO people VALUES ('bob')",
    "target's key": "UPDATE docs SET id = 9 WHERE id = 1; INSERT INTO docs VALUES (1, 'cy')",
    "user's key": """UPDATE people SET login = 'rob' WHERE login = 'bob';
                     INSERT INTO people VALUES ('bob')""",
}


@pytest.mark.parametrize("reuse", REUSE)
def test_an_orphan_gives_nothing_to_a_later_holder_of_its_key(db, reuse):
    build(db)
    share(db, 1, "bob")
    db.run(REUSE[reuse])
    assert (entries(db), orphans(db)) == ([], [("docs:1", "user:bob")])
    follow(db)
    db.run("UPDATE shares SET role = 'editor'")
    db.run("SELECT rights.unfollow('shares')")
    follow(db)
    assert entries(db) == []
    share(db, 1, "bob")
    follow(db)
    assert (docs_of(db, "bob"), docs_of(db, "bob", "write")) == ([1], [])
    db.run("DELETE FROM shares WHERE role = 'editor'")
    assert (docs_of(db, "bob"), orphans(db)) == ([1], [])


def test_an_orphan_comes_back_only_if_the_end_that_has_gone_is_rewritten(db):
    build(db)
    share(db, 1, "bob")
    db.run(REUSE["target"])
    db.run("UPDATE shares SET who = 'ann'")
    assert (entries(db), orphans(db)) == ([], [("docs:1", "user:ann")])
    db.run("UPDATE shares SET doc = 3")
    assert (docs_of(db, "ann"), orphans(db)) == ([2, 3], [])


def test_a_row_that_names_nothing_at_the_commit_is_an_orphan(db):
    build(db)
    with db.as_user("ann") as s:
        share(s, 1, "dee")
    assert "user:dee does not exist" in db.notices[-1].message
    db.run("SELECT rights.unfollow('shares')")
    share(db, 9, "bob")
    follow(db)
    db.run("INSERT INTO people VALUES ('dee'); INSERT INTO docs VALUES (9, 'ann')")
    follow(db)
    assert entries(db) == []
    with db.as_user("cy") as s:
        s.run("DELETE FROM shares")
    assert orphans(db) == []


def test_a_row_may_come_before_its_target_and_its_user(db):
    build(db, "DEFERRABLE INITIALLY DEFERRED")
    db.run("SELECT rights.grant('create', 'objecttype:docs', 'authenticated')")
    with db.as_user("ann") as s:
        share(s, 4, "bob")
        share(s, 5, "dee")
        share(s, 5, "cy")
        s.run("UPDATE shares SET role = 'editor' WHERE who = 'dee'")
        s.run("DELETE FROM shares WHERE who = 'cy'")
        s.run("INSERT INTO docs VALUES (4), (5)")
        assert docs_of(s, "bob") == [4]
        s.run("INSERT INTO people VALUES ('dee')")
        assert docs_of(s, "dee", "write") == [5]
    assert db.col("SELECT grantor FROM rights.entries WHERE source IS NOT NULL") == ["user:ann"] * 2


def test_a_levels_row_and_its_share_in_one_statement(db):
    build(db)
    db.run("""
        CREATE TABLE folders (id int PRIMARY KEY); CREATE TABLE members (folder int, who text);
        SELECT rights.protect('folders', model => 'levels');
        SELECT rights.grant('create', 'objecttype:folders', 'authenticated');
        SELECT rights.follow_grants('members', 'folder', 'folders', 'who', 'user', 'viewer')""")
    with db.as_user("ann") as s:
        s.run("WITH f AS (INSERT INTO folders VALUES (1)) INSERT INTO members VALUES (1, 'bob')")
        assert s.one("SELECT has_right('bob', 'read', 'folders:1')")


def test_a_rollback_takes_back_what_was_unsettled(db):
    build(db)
    db.run("BEGIN")
    share(db, 8, "bob")
    db.run("SAVEPOINT s")
    share(db, 9, "bob")
    db.run("INSERT INTO docs VALUES (8, 'ann'); ROLLBACK TO s")
    db.run("INSERT INTO docs VALUES (8, 'ann'), (9, 'ann')")
    db.run("SAVEPOINT s; UPDATE docs SET id = 7 WHERE id = 8; ROLLBACK TO s; COMMIT")
    assert (docs_of(db, "bob"), orphans(db)) == ([8], [])
    db.run("BEGIN; SAVEPOINT s")
    share(db, 20, "bob")
    db.run("ROLLBACK TO s; SET CONSTRAINTS ALL IMMEDIATE")
    share(db, 21, "bob")
    db.run("COMMIT")
    assert orphans(db) == [("docs:21", "user:bob")]


def test_an_entry_follows_a_cascade_with_its_id_and_grantor(db):
    build(db, CASCADE)
    with db.as_user("ann") as s:
        share(s, 1, "bob")
        share(s, 2, "bob", "editor")
    stored = (
        "SELECT id, target, who, grantor FROM rights.entries WHERE source = 'shares' ORDER BY id"
    )
    first, second = db.col("SELECT id FROM rights.entries ORDER BY id")
    db.run("SELECT rights.grant('create', 'objecttype:docs', 'authenticated')")
    with db.as_user("ann") as s:
        s.run("UPDATE docs SET id = 9 WHERE id = 2; UPDATE docs SET id = 2 WHERE id = 1")
    db.run("""WITH d AS (UPDATE docs SET id = 8 WHERE id = 9)
              UPDATE people SET login = 'rob' WHERE login = 'bob'""")
    assert db.rows(stored) == [
        (first, "docs:2", "user:rob", "user:ann"),
        (second, "docs:8", "user:rob", "user:ann"),
    ]
    with db.as_user("ann") as s:
        s.run("DELETE FROM docs WHERE id = 2")
    db.run("DELETE FROM people WHERE login = 'rob'")
    assert (db.rows(stored), orphans(db)) == ([], [])


def test_a_row_may_follow_its_key_later_in_the_transaction(db):
    build(db)
    share(db, 1, "bob")
    db.run("SELECT rights.grant('create', 'objecttype:docs', 'authenticated')")
    with db.as_user("ann") as s:
        s.run("UPDATE docs SET id = 8 WHERE id = 1")
        s.run("UPDATE docs SET id = 9 WHERE id = 8")
        s.run("UPDATE shares SET doc = 9")
    assert (docs_of(db, "bob"), orphans(db)) == ([9], [])


def test_one_row_is_a_pool_and_an_entry_on_it(db):
    build(db)
    db.run("""
        CREATE TABLE orgs (id int PRIMARY KEY, founder text);
        SELECT rights.follow_pools('orgs', 'id', prefixes => '{"id": "org/"}');
        SELECT rights.follow_grants('orgs', 'id', 'pool', 'founder', right_names => 'bag_acl',
                                    checked => false);
        SELECT rights.follow_grants('people', 'login', 'user', 'login', right_names => 'write')""")
    with db.as_user("ann") as s:
        s.run("INSERT INTO orgs VALUES (1, 'ann')")
        assert s.one("SELECT has_right('bag_acl', 'pool:org/1')")
        s.run("UPDATE orgs SET id = 2")
        assert s.one("SELECT has_right('bag_acl', 'pool:org/2')")
        s.run("DELETE FROM orgs")
    db.run("UPDATE people SET login = 'rob' WHERE login = 'bob'")
    assert entries(db) == [(f"user:{it}", f"user:{it}", "people") for it in ["ann", "cy", "rob"]]
    assert orphans(db) == []


def test_a_followed_collection_is_shared_in_the_transaction_that_makes_it(db):
    build(db)
    db.run(f"""
        CREATE TABLE albums (id int PRIMARY KEY, owner text);
        CREATE TABLE guests (album int REFERENCES albums {CASCADE} INITIALLY DEFERRED, who text);
        SELECT rights.follow_collections('albums', 'id', 'owner', prefixes => '{{"id": "a/"}}');
        SELECT rights.follow_grants('guests', 'album', 'collection', 'who', right_names => 'read');
        SELECT rights.grant('system.own_collections', 'system', 'authenticated')""")
    with db.as_user("ann") as s:
        s.run("INSERT INTO guests VALUES (1, 'bob'); INSERT INTO albums VALUES (1, 'ann')")
        s.run("SELECT rights.link('collection:a/1', 'docs:1')")
        assert docs_of(s, "bob") == [1]
    db.run("UPDATE albums SET id = 2")
    assert docs_of(db, "bob") == [1]
    with db.as_user("ann") as s:
        s.run("DELETE FROM albums")
    assert (docs_of(db, "bob"), orphans(db)) == ([], [])


def test_a_target_in_a_partitioned_table_keeps_its_entries_as_it_moves(db):
    build(db)
    db.run("""
        CREATE TABLE events (id int, year int, PRIMARY KEY (id, year)) PARTITION BY LIST (year);
        CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1);
        CREATE TABLE events_2 PARTITION OF events FOR VALUES IN (2);
        SELECT rights.protect('events', key => 'id');
        SELECT rights.follow_grants('shares', 'doc', 'events', 'who', right_names => 'read');
        INSERT INTO events VALUES (1, 1)""")
    share(db, 1, "bob", "none")
    db.run("UPDATE events SET year = 2")
    assert entries(db) == [("events:1", "user:bob", "shares")]
    db.run("DROP TABLE events_2")
    assert orphans(db) == [("events:1", "user:bob")]


def test_only_an_administrator_sees_orphans(db):
    build(db)
    share(db, 9, "bob")
    with db.as_user("ann") as s:
        assert orphans(s) == []
    with refused("42501"), db.as_user("ann") as s:
        s.run("SELECT rights._follow_grants_release('public.shares')")


def test_deleting_a_row_that_gives_nothing_brings_no_other_orphan_back(db):
    build(db)
    share(db, 1, "bob")
    share(db, 1, "bob", "a role of the future")
    db.run("DELETE FROM docs WHERE id = 1; DELETE FROM shares WHERE role <> 'viewer'")
    db.run("INSERT INTO docs VALUES (1, 'cy')")
    follow(db)
    db.run("UPDATE shares SET role = 'editor'")
    assert (docs_of(db, "bob"), orphans(db)) == ([], [("docs:1", "user:bob")])


def test_an_orphan_that_gives_nothing_leaves_no_record_behind(db):
    build(db)
    share(db, 9, "bob", "a role of the future")
    share(db, 9, "bob")
    follow(db)
    db.run("DELETE FROM shares WHERE role <> 'viewer'")
    assert orphans(db) == [("docs:9", "user:bob")]
    db.run("UPDATE shares SET role = NULL; DELETE FROM shares")
    assert orphans(db) == []


def test_one_statement_writes_the_orphans_of_a_late_user_anew(db):
    build(db)
    share(db, 1, "dee")
    db.run("INSERT INTO people VALUES ('dee')")
    db.run("""WITH old AS (DELETE FROM shares WHERE who = 'dee' RETURNING *)
              INSERT INTO shares TABLE old""")
    assert (docs_of(db, "dee"), orphans(db)) == ([1], [])
