"""`rights.follow_grants`: who may write a row."""

import pytest

from tests.support.harness import refused
from tests.support.shares import CASCADE, build, docs_of, entries, follow, orphans, share

pytestmark = pytest.mark.quick


def test_writing_a_row_takes_acl_on_its_target(db):
    build(db)
    share(db, 1, "bob", "editor")
    share(db, 1, "cy")
    before = entries(db)
    for statement in [
        "INSERT INTO shares (doc, who, role) VALUES (2, 'bob', 'viewer')",
        "INSERT INTO shares (doc, who, role) VALUES (1, 'bob', 'admin')",
        "INSERT INTO shares (doc, who, role) VALUES (2, 'bob', 'a role of the future')",
        "INSERT INTO shares (doc, who, role) VALUES (2, 'nobody yet', 'viewer')",
        "UPDATE shares SET role = 'admin' WHERE who = 'bob'",
        "UPDATE shares SET doc = 2 WHERE who = 'bob'",
        "UPDATE shares SET role = NULL WHERE who = 'cy'",
        "UPDATE shares SET who = NULL WHERE who = 'cy'",
        "DELETE FROM shares WHERE who = 'cy'",
        "TRUNCATE shares",
    ]:
        db.run("GRANT TRUNCATE ON shares TO app")
        with refused("42501") as error, db.as_user("bob") as s:
            s.run(statement)
        assert '"acl"' in error.detail
    with db.as_user("bob") as s:
        s.run("UPDATE shares SET doc = doc, who = who, role = role, id = id + 10")
    assert entries(db) == before


def test_a_row_cannot_be_taken_from_another_target(db):
    build(db)
    share(db, 1, "bob")
    with refused("42501"), db.as_user("cy") as s:
        s.run("UPDATE shares SET doc = 3")


def test_a_missing_target_is_refused_as_a_hidden_one_is(db):
    build(db)
    errors = []
    for doc in [1, 9]:
        with refused("42501") as error, db.as_user("bob") as s:
            share(s, doc, "bob")
        errors.append((error.message.replace(str(doc), ""), error.detail, error.hint))
    assert errors[0] == errors[1]


def test_the_named_user_and_whoever_may_delete_the_target_may_delete_a_row(db):
    build(db)
    share(db, 1, "bob")
    share(db, 2, "bob")
    db.run("SELECT rights.grant('delete', 'docs:2', 'user:cy')")
    with db.as_user("bob") as s:
        s.run("DELETE FROM shares WHERE doc = 1")
    with db.as_user("cy") as s:
        s.run("DELETE FROM shares WHERE doc = 2; DELETE FROM docs WHERE id = 2")
    share(db, 3, "bob")
    with db.as_user("cy") as s:
        s.run("WITH d AS (DELETE FROM docs WHERE id = 3) DELETE FROM shares WHERE doc = 3")
    assert (entries(db), orphans(db)) == ([], [])


def test_whoever_may_delete_a_user_may_delete_their_rows_first(db):
    build(db, "")
    share(db, 1, "bob")
    db.run("SELECT rights.grant('delete', 'user:bob', 'user:cy')")
    with refused("42501"), db.as_user("cy") as s:
        s.run("UPDATE shares SET who = 'cy'")
    with db.as_user("cy") as s:
        s.run("DELETE FROM shares WHERE who = 'bob'; DELETE FROM people WHERE login = 'bob'")
    assert (entries(db), orphans(db)) == ([], [])


@pytest.mark.parametrize("isolation", ["read committed", "repeatable read"])
@pytest.mark.parametrize("more", ["", "to_manage => 'write'"])
def test_one_statement_may_delete_its_writers_own_row_first(db, more, isolation):
    build(db, more=more)
    db.run(f"SET default_transaction_isolation = '{isolation}'")
    for doc in [1, 2]:
        share(db, doc, "bob", "admin")
        share(db, doc, "cy")
    with db.as_user("bob") as s:
        assert s.run("DELETE FROM shares WHERE doc = 1") == 2
    with refused("42501"), db.as_user("bob") as s:
        s.run("DELETE FROM shares WHERE who = 'bob'")
        s.run("DELETE FROM shares WHERE who = 'cy'")


def test_one_update_may_hand_its_writers_role_on(db):
    build(db, more="to_manage => 'delete'")
    share(db, 1, "bob", "admin")
    share(db, 1, "cy")
    swap = "UPDATE shares SET role = CASE role WHEN 'admin' THEN 'viewer' ELSE 'admin' END"
    with refused("42501"), db.as_user("bob") as s:
        s.run(f"{swap}; {swap}")
    with db.as_user("bob") as s:
        s.run(swap)
    assert (docs_of(db, "bob", "delete"), docs_of(db, "cy", "delete")) == ([], [1, 3])


def test_a_right_that_another_transaction_has_revoked_does_not_count_for_the_statement(db):
    build(db)
    share(db, 1, "cy")
    db.run("SELECT rights.grant('read, acl', 'objecttype:docs', 'user:bob')")
    bob = db.connect()
    bob.run("SET default_transaction_isolation = 'repeatable read'")
    with refused("42501"), bob.as_user("bob") as s:
        db.run("SELECT rights.revoke('acl', 'objecttype:docs', 'user:bob')")
        s.run("DELETE FROM shares")


def test_to_manage_takes_the_place_of_acl(db):
    build(db, more="to_manage => 'write'")
    share(db, 1, "bob", "editor")
    db.run("SELECT rights.grant('read, acl', 'objecttype:docs', 'user:bob')")
    with db.as_user("bob") as s:
        share(s, 1, "cy")
    with refused("42501") as error, db.as_user("bob") as s:
        share(s, 2, "cy")
    assert '"write"' in error.detail


def test_pools_take_bag_acl_and_the_system_takes_management(db):
    build(db)
    db.run("""
        CREATE TABLE roles (pool text, who text); CREATE TABLE staff (who text);
        SELECT rights.create('pool:p'), rights.grant('bag_acl', 'pool:p', 'user:ann');
        SELECT rights.follow_grants('roles', 'pool', 'pool', 'who', right_names => 'read');
        SELECT rights.follow_grants('staff', NULL, 'system', 'who', 'user', 'system.user')""")
    with db.as_user("ann") as s:
        s.run("INSERT INTO roles VALUES ('p', 'bob')")
    for user, row in [
        ("bob", "roles VALUES ('p', 'cy')"),
        ("ann", "roles VALUES ('/', 'ann')"),
        ("ann", "roles VALUES ('later', 'ann')"),
        ("ann", "staff VALUES ('ann')"),
    ]:
        with refused("42501"), db.as_user(user) as s:
            s.run(f"INSERT INTO {row}")


def test_unchecked_rows_and_administrators_pass_and_the_writer_is_the_grantor(db):
    build(db, more="checked => false")
    with db.as_user("bob") as s:
        share(s, 1, "bob")
    with db.as_user(None) as s:
        share(s, 2, "bob")
    follow(db)
    db.run("SELECT rights.grant('system.root', 'system', 'user:cy')")
    with db.as_user("cy") as s:
        share(s, 1, "cy")
    grantors = "SELECT grantor FROM rights.entries WHERE source IS NOT NULL ORDER BY id"
    assert db.col(grantors) == ["user:bob", "anonymous", "user:cy"]


def test_a_foreign_key_action_passes(db):
    build(db)
    db.run(f"""CREATE TABLE campaigns (id int PRIMARY KEY); INSERT INTO campaigns VALUES (1);
               ALTER TABLE shares ADD campaign int DEFAULT 1 REFERENCES campaigns {CASCADE}""")
    share(db, 1, "bob")
    with db.as_user("cy") as s:
        s.run("DELETE FROM campaigns")
    assert entries(db) == []


def test_a_foreign_key_action_that_makes_a_row_match_is_judged(db):
    build(db)
    db.run("""CREATE TABLE invites (id int PRIMARY KEY); INSERT INTO invites VALUES (1), (2), (3);
              ALTER TABLE shares ADD invite int REFERENCES invites ON DELETE SET NULL""")
    follow(db, """matching => '{"invite": null}'""")
    with db.as_user("bob") as s:
        s.run("""INSERT INTO shares (doc, who, role, invite)
                 SELECT n, 'bob', 'admin', n FROM generate_series(1, 3) n""")
    with refused("42501"), db.as_user("bob") as s:
        s.run("DELETE FROM invites WHERE id = 3")
    with db.as_user("ann") as s:
        s.run("DELETE FROM invites WHERE id = 1")
    db.run("DELETE FROM invites WHERE id = 2")
    assert docs_of(db, "bob") == [1, 2]


def test_a_cascade_from_the_empty_key_is_judged(db):
    build(db, CASCADE)
    with refused("42501"), db.as_user("bob") as s:
        s.run("INSERT INTO people VALUES ('')")
        share(s, 1, "", "admin")
        s.run("UPDATE people SET login = 'rob' WHERE login = ''")


def test_a_superusers_function_may_make_a_row_match(db):
    build(db)
    db.run("""ALTER TABLE shares ADD accepted boolean;
              CREATE FUNCTION accept() RETURNS void SECURITY DEFINER LANGUAGE sql
              AS 'UPDATE shares SET accepted = true'""")
    follow(db, """matching => '{"accepted": true}'""")
    share(db, 1, "bob")
    with refused("42501"), db.as_user("bob") as s:
        s.run("UPDATE shares SET accepted = true")
    with db.as_user("bob") as s:
        s.run("SELECT accept()")
    assert docs_of(db, "bob") == [1]


def test_a_waiting_row_is_judged_as_its_writers(db):
    build(db)
    db.run(f"ALTER TABLE shares ADD FOREIGN KEY (who) REFERENCES people {CASCADE}")
    for meanwhile in ["SELECT", "UPDATE people SET login = 'rob' WHERE login = 'bob'"]:
        with refused("42501"), db.as_user("cy") as s:
            share(s, 9, "bob")
            s.run("RESET ROLE; SELECT rights.act_as(NULL); RESET pg_rights.username")
            s.run(meanwhile)
            s.run("INSERT INTO docs VALUES (9, 'ann')")


def test_a_share_table_that_is_a_child_of_its_target(db):
    build(db, CASCADE)
    db.run("""SELECT rights.protect_child('shares', parent => 'doc', to_insert => 'acl',
                                          to_update => 'acl', to_delete => 'read'),
                     rights.grant('create', 'objecttype:docs', 'authenticated')""")
    with db.as_user("ann") as s:
        s.run("INSERT INTO docs VALUES (4)")
        assert s.one("INSERT INTO shares (doc, who, role) VALUES (4, 'bob', 'viewer') RETURNING id")
        share(s, 4, "cy")
        share(s, 1, "bob")
    with refused("42501"), db.as_user("bob") as s:
        s.run("DELETE FROM shares WHERE who = 'cy'")
    with db.as_user("bob") as s:
        s.run("DELETE FROM shares WHERE doc = 1")
        assert s.col("SELECT who FROM shares ORDER BY 1") == ["bob", "cy"]
    with db.as_user("ann") as s:
        s.run("DELETE FROM docs WHERE id = 4")
    assert (docs_of(db, "bob"), orphans(db)) == ([], [])
