"""Requirements: a right that counts only together with another, in every model."""

import pytest

from tests.support.answers import held, run_as, seen
from tests.support.any_model import A, B, world_fixture
from tests.support.harness import refused
from tests.support.measure import force_workers, plan_nodes, workers_launched

pytestmark = pytest.mark.quick
world = world_fixture()

WALL = "SELECT rights.require('docs', 'read', 'member')"
LOCK = """SELECT rights.require('docs', 'write', 'unlock', tagfilter => '{"all": ["locked"]}')"""


@pytest.fixture
def firm(db):
    """Ann and Ben may write in both pools. Ann is a member in one. Ben owns the locked row."""
    db.run("""
        CREATE TABLE docs (id int PRIMARY KEY, pool text, owner text, tags text[], assignee text);
        CREATE INDEX ON docs (pool); CREATE INDEX ON docs (owner); CREATE INDEX ON docs (assignee);
        INSERT INTO docs VALUES (1, 'one', NULL, '{}'), (2, 'one', 'ben', '{locked}'),
                                (3, 'two', NULL, '{}');
        SELECT rights.define_right('{"name": "member"}', '{pool}');
        SELECT rights.define_right('{"name": "unlock"}', '{pool,object}');
        SELECT rights.protect('docs', pool => 'pool', owner => 'owner', tags => 'tags',
                              user_columns => '{"assignee": "member"}');
        SELECT rights.create(it)
        FROM unnest('{user:ann,user:ben,user:cy,pool:one,pool:two,tag:locked}'::text[]) it;
        SELECT rights.grant('write, create', 'pool:/', it)
        FROM unnest('{user:ann,user:ben}'::text[]) it;
        SELECT rights.grant('member', 'pool:one', 'user:ann')""")
    return db


def test_a_system_right_can_be_required_in_every_model(world):
    db = world.db
    db.run("""SELECT rights.define_right('{"name": "system.verified"}', '{system}')""")
    assert seen(db, "alice", "items") == A
    db.run("SELECT rights.require('items', 'read', 'system.verified')")
    db.run("SELECT rights.grant('system.verified', 'system', 'user:bob')")
    assert [seen(db, user, "items") for user in ("alice", "bob")] == [[], B]
    assert len(seen(db, "admin", "items")) == 9
    assert held(db, "alice", "items:1") == ""
    world.change(world.granting("alice", "a", everything=True))
    with refused("42501") as error:
        run_as(db, "alice", "INSERT INTO items VALUES (99, 'a')")
    assert "system.verified" in error.detail
    db.run("SELECT rights.unrequire('items', 'read', 'system.verified')")
    assert seen(db, "alice", "items") == A


def test_a_wall_binds_owners_and_every_other_right(firm):
    firm.run(WALL)
    assert [seen(firm, user, "docs") for user in ("ann", "ben")] == [[1, 2], []]
    assert held(firm, "ben", "docs:2") == ""
    assert run_as(firm, "ben", "DELETE FROM docs") == 0
    errors = []
    for row in ("docs:2", "docs:404"):
        with refused("42501") as error:
            run_as(firm, "ben", f"SELECT rights.grant('read', '{row}', 'user:cy')")
        errors.append((error.detail, (error.hint or "").replace(row, "")))
    assert errors[0] == errors[1]


def test_explain_names_it_to_those_who_may_know_the_row(firm):
    firm.run(WALL)
    explain = "SELECT granted, reason FROM rights.explain('ben', 'read', 'docs:2')"
    reasons = firm.rows(explain)
    assert len(reasons) == 2
    assert all(not granted and '"read" on "docs" needs "member"' in it for granted, it in reasons)
    with firm.as_user("ben") as s:
        assert s.rows("SELECT * FROM rights.explain('read', 'docs:2')") == []


def test_a_user_column_meets_it_but_not_for_an_insert(firm):
    firm.run(f"{WALL}; UPDATE docs SET assignee = 'ben' WHERE id = 3")
    assert seen(firm, "ben", "docs") == [3]
    with refused("42501") as error:
        run_as(firm, "ben", "INSERT INTO docs (id, pool, assignee) VALUES (4, 'one', 'ben')")
    assert 'lacks the right "member"' in error.detail
    assert run_as(firm, "ann", "INSERT INTO docs (id, pool) VALUES (4, 'one') RETURNING id") == 1


def test_a_lock_leaves_read_and_acl_and_its_owner_cannot_lift_it(firm):
    firm.run(LOCK)
    assert held(firm, "ben", "docs:2") == "acl create read*"
    assert run_as(firm, "ben", "UPDATE docs SET tags = '{}' WHERE id = 2") == 0
    with refused("42501") as error:
        run_as(firm, "ben", "SELECT rights.grant('unlock', 'docs:2', 'user:ben')")
    assert "requirement" in error.hint
    firm.run("SELECT rights.grant('unlock', 'pool:one', 'user:ann')")
    assert run_as(firm, "ann", "UPDATE docs SET tags = '{}' WHERE id = 2") == 1


def test_leaving_a_filter_takes_what_is_needed(firm):
    firm.run(LOCK.replace("'write'", "'delete'"))
    assert run_as(firm, "ben", "UPDATE docs SET assignee = 'cy' WHERE id = 2") == 1
    with refused("42501") as error:
        run_as(firm, "ben", "UPDATE docs SET tags = '{}' WHERE id = 2")
    assert 'lacks the right "unlock"' in error.detail


def test_a_share_neither_stops_a_lock_nor_passes_it(firm):
    firm.run(f"""
        UPDATE docs SET tags = '{{}}'; {LOCK};
        SELECT rights.create('collection:his', owner => 'user:ben');
        SELECT rights.link('collection:his', 'docs:2');
        SELECT rights.grant('write', 'collection:his', 'user:cy');
        SELECT rights.grant('unlock', 'pool:one', 'user:cy')""")
    assert held(firm, "cy", "docs:2") == "read unlock write"
    assert run_as(firm, "ann", "UPDATE docs SET tags = '{locked}' WHERE id = 2") == 1
    assert held(firm, "cy", "docs:2") == "read unlock"
    with refused("23514"):
        firm.run("SELECT rights.grant('write', 'collection:his', 'user:ann')")


def test_child_rows_are_bound_by_their_parents_requirements_and_their_own(firm):
    firm.run(f"""
        CREATE TABLE notes (id int PRIMARY KEY, doc int REFERENCES docs);
        CREATE INDEX ON notes (doc);
        INSERT INTO notes VALUES (1, 1), (2, 2), (3, 3);
        SELECT rights.protect_child('notes', 'doc'); {WALL}""")
    assert seen(firm, "ann", "notes") == [1, 2]
    firm.run("SELECT rights.require('notes', 'read', 'unlock')")
    firm.run(
        "SELECT rights.grant('unlock', 'docs:' || it, 'user:ann') FROM generate_series(2, 3) it"
    )
    assert seen(firm, "ann", "notes") == [2]
    assert [held(firm, "ann", f"notes:{key}") != "" for key in (1, 2, 3)] == [False, True, False]
    with refused("22023") as error:
        firm.run(LOCK.replace("docs", "notes"))
    assert "parent table" in error.hint


def test_it_follows_the_transaction(firm):
    other = firm.connect()
    with firm.conn.transaction(force_rollback=True):
        firm.run(WALL)
        assert seen(firm, "ben", "docs") == []
        assert seen(other, "ben", "docs") == [1, 2, 3]
    assert seen(firm, "ben", "docs") == [1, 2, 3]
    firm.run(WALL)
    assert seen(other, "ben", "docs") == []


def test_it_keeps_the_strategy_of_a_scan_and_holds_in_workers(firm):
    firm.run("""
        SELECT count(rights.create('pool:' || it)) FROM generate_series(0, 199) it;
        INSERT INTO docs (id, pool) SELECT it, it % 200 FROM generate_series(1000, 40999) it;
        SELECT rights.grant('read', 'pool:7', 'user:cy');
        SELECT rights.grant('member', 'pool:/', 'user:cy');
        SELECT rights.grant('member', 'pool:8', 'user:ann')""")
    firm.run("VACUUM ANALYZE docs")

    def strategies(user):
        with firm.as_user(user) as s:
            plans = [plan_nodes(s, f"SELECT count({it}) FROM docs") for it in ("*", "tags")]
        return [
            node["Strategy"] for plan in plans for node in plan if "Custom" in node["Node Type"]
        ]

    before = strategies("cy")
    assert all("index" in it for it in before)
    firm.run(WALL)
    assert strategies("cy") == before
    # Ann reads every pool, and the wall leaves her few.
    assert strategies("ann") == before
    with firm.as_user("ann") as s:
        force_workers(s)
        s.run("SET pg_rights.strategy = sets")
        assert workers_launched(s, "SELECT count(id) FROM docs") > 0
        assert s.one("SELECT count(id) FROM docs") == 202


def refusal(db, user, statement):
    with refused("42501") as error:
        run_as(db, user, statement)
    return f"{error.message} {error.detail} {error.hint}"


@pytest.mark.parametrize(
    ("protect", "statement"),
    [
        ("protect_child('notes', 'doc')", "INSERT INTO notes VALUES (2, 'one', %s)"),
        ("protect('notes', pool => 'pool', parent => 'doc')", "UPDATE notes SET doc = %s"),
        (
            "protect('notes', pool => 'pool', parent => 'doc')",
            "INSERT INTO notes VALUES (2, 'one', %s)",
        ),
    ],
)
def test_a_hidden_parent_that_gives_the_needed_right_reads_as_a_missing_one(
    firm, protect, statement
):
    firm.run(f"""
        CREATE TABLE notes (id int PRIMARY KEY, pool text, doc int REFERENCES docs);
        INSERT INTO notes VALUES (1, 'one'); SELECT rights.{protect};
        SELECT rights.grant('write, create, acl', 'pool:one', 'user:cy');
        SELECT rights.grant('unlock', 'docs:3', 'user:cy');
        SELECT rights.require('notes', 'create', 'unlock')""")
    hidden, missing = (refusal(firm, "cy", statement % key) for key in (3, 404))
    assert hidden == missing.replace("404", "3")
    assert "requirement" in refusal(firm, "cy", statement % 1)


def test_so_does_a_hidden_levels_parent(db):
    db.run("""
        CREATE TABLE nodes (id int PRIMARY KEY, parent int); INSERT INTO nodes VALUES (1), (3);
        SELECT rights.protect('nodes', model => 'levels', parent => 'parent');
        SELECT rights.define_right('{"name": "member"}', '{levels}'), rights.create('user:cy');
        SELECT rights.grant('member', 'nodes:3', 'user:cy');
        SELECT rights.grant('expander', 'nodes:1', 'user:cy');
        SELECT rights.require('nodes', 'create', 'member')""")
    insert = "INSERT INTO nodes VALUES (2, %s)"
    assert refusal(db, "cy", insert % 3) == refusal(db, "cy", insert % 404).replace("404", "3")
    assert "requirement" in refusal(db, "cy", insert % 1)


@pytest.mark.parametrize(
    ("requirement", "statement"),
    [
        ("'docs', 'read', 'member'", "UPDATE docs SET pool = 'two' WHERE id = 1"),
        ("'docs', 'create', 'unlock'", "UPDATE docs SET id = 9 WHERE id = 1"),
        ("'notes', 'read', 'member'", "UPDATE notes SET doc = 3"),
        ("'projects', 'create', 'member'", "INSERT INTO projects VALUES ('new', 'two')"),
        (
            """'docs', 'read', 'unlock', '{"all": ["locked"]}'""",
            "UPDATE docs SET tags = '{locked}' WHERE id = 1",
        ),
    ],
)
def test_a_refusal_names_the_requirement_and_not_a_right_that_is_granted(
    firm, requirement, statement
):
    firm.run(f"""
        CREATE TABLE notes (id int PRIMARY KEY, doc int REFERENCES docs ON UPDATE CASCADE);
        INSERT INTO notes VALUES (1, 1); SELECT rights.protect_child('notes', 'doc');
        CREATE TABLE projects (id text PRIMARY KEY, parent text);
        SELECT rights.follow_pools('projects', 'id', parent => 'parent');
        SELECT rights.protect('projects', pool => 'id');
        SELECT rights.grant('link, unlink, acl, bag_create', 'pool:one', 'user:ann');
        SELECT rights.grant('link, bag_create', 'pool:two', 'user:ann');
        SELECT rights.require({requirement})""")
    assert "the requirement that" in refusal(firm, "ann", statement)
    firm.run("SELECT rights.grant('member, unlock', 'pool:/', 'user:ann')")
    assert run_as(firm, "ann", statement) == 1


@pytest.mark.parametrize(("wide", "narrow"), [("member", "read"), ("read", "member")])
def test_a_page_is_the_same_before_and_after_the_wider_right_is_compiled(firm, wide, narrow):
    firm.run(f"""
        SELECT count(rights.create('pool:' || it)) FROM generate_series(0, 1999) it;
        INSERT INTO docs (id, pool) SELECT it, it % 2000 FROM generate_series(2000, 21999) it;
        SELECT rights.grant('{wide}', 'pool:/', 'user:cy'), rights.set_private('pool:7', true);
        SELECT rights.grant('{narrow}', 'pool:' || it, 'user:cy') FROM generate_series(1, 20) it;
        ANALYZE docs; {WALL}""")
    expected = [key for key in range(2000, 22000) if 1 <= key % 2000 <= 20 and key % 2000 != 7]
    with firm.as_user("cy") as s:
        for _ in range(30):
            assert s.col("SELECT id FROM docs ORDER BY id LIMIT 50") == expected[:50]
