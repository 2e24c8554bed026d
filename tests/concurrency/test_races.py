"""Concurrent writers of rights.

Unrelated writers neither wait nor fail. Conflicting writers leave a consistent state, or one of
them gets an error that can be retried.
"""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.any_model import (
    ISOLATION_LEVELS,
    MODELS,
    MODELS_WITH_ROW_ACLS,
    A,
    C,
    World,
    world_fixture,
)
from tests.support.harness.cluster import wait_until
from tests.support.model_examples import library
from tests.support.races import outcome

world = world_fixture()
row_world = world_fixture(MODELS_WITH_ROW_ACLS)
realms = world_fixture(("realms",))
levels = world_fixture(("levels",))

RETRY = {"40001", "40P01"}


@pytest.fixture(params=ISOLATION_LEVELS)
def begin(request, db):
    """Opens a transaction of admin's, with its snapshot taken."""

    def begin():
        session = db.connect("app")
        session.run(f"BEGIN ISOLATION LEVEL {request.param}; SELECT rights.act_as('admin')")
        return session

    return begin


@pytest.fixture
def race(db, begin):
    """Runs two statements in overlapping transactions, and returns the errors that they met.

    The second starts before the first commits or, if it is `late`, only has its snapshot by then.
    """

    def race(first, second, late):
        one, two = begin(), begin()
        one.run(first)
        if late:
            one.run("COMMIT")
            return {outcome(two, second) or outcome(two, "COMMIT")} - {None}
        blocked = f"SELECT pg_blocking_pids({two.conn.info.backend_pid}) <> '{{}}'"
        with ThreadPoolExecutor() as pool:
            running = pool.submit(outcome, two, second)
            try:
                wait_until(lambda: running.done() or db.one(blocked), "the second statement")
            finally:
                errors = {outcome(one, "COMMIT")}
        return (errors | {running.result() or outcome(two, "COMMIT")}) - {None}

    return race


def each_order(first, second):
    """Yields a number and the arguments of `race` for each order of two statements.

    The number replaces `#` in the statements, so that each race has its own keys.
    """
    orders = [
        (*pair, late) for pair in ((first, second), (second, first)) for late in (False, True)
    ]
    for number, (one, two, late) in enumerate(orders, start=1):
        yield number, (one.replace("#", str(number)), two.replace("#", str(number)), late)


def entries(world, condition):
    with world.db.as_user("admin") as s:
        return s.rows(f"SELECT target, who, rights FROM rights.entries WHERE {condition}")


def assert_all_commit(begin, calls):
    """Each writer makes its calls in turn with the others, and only then do they commit."""
    writers = [begin() for _ in calls]
    for turn in zip(*calls, strict=True):
        for writer, call in zip(writers, turn, strict=True):
            # With one thread, a wait would never end. This turns it into a failure.
            writer.run(f"SET LOCAL lock_timeout = '5s'; SELECT {call}")
    for writer in writers:
        writer.run("COMMIT")


def test_writers_of_unrelated_acls_neither_wait_nor_fail(world, begin):
    shelves = [f"s{n}" for n in range(12)]
    world.add_shelves(*shelves)
    calls = [
        [world.granting("bob", s), world.granting("carol", s), world.revoking("bob", s)]
        for s in shelves
    ]
    assert_all_commit(begin, calls)
    assert len(entries(world, "who = 'group:carol'")) == len(shelves)
    assert len(entries(world, "who = 'group:bob'")) == 1


def test_writers_of_unrelated_rows_acls_neither_wait_nor_fail(row_world, begin):
    assert_all_commit(begin, [[row_world.granting_row("carol", key)] for key in A + C])
    assert row_world.seen("carol") == A + C


def test_writers_of_unrelated_groups_neither_wait_nor_fail(realms, begin):
    calls = [
        [f"rights.create('user:{name}2')", f"rights.link('group:{name}', 'user:{name}2')"]
        for name in ("alice", "bob", "carol")
    ]
    assert_all_commit(begin, calls)
    assert realms.seen("alice2") == A


def test_an_unrelated_commit_since_the_snapshot_fails_no_writer(world, begin):
    old = begin()
    assert world.seen("carol", old) == []
    for _ in range(20):
        world.grant("alice", "b")
        world.revoke("alice", "b")
    world.grant("carol", "c", old)
    old.run("COMMIT")
    assert world.seen("carol") == C


def test_a_reader_never_waits_for_a_writer(world, begin):
    writer, reader = begin(), begin()
    writer.run(f"SELECT {world.revoking('alice', 'a')}, rights.drop('user:alice')")
    reader.run("SET LOCAL lock_timeout = '5s'")
    assert world.seen("alice", reader) == A


@pytest.mark.parametrize("kind", ["pool", "collection", "group"])
def test_two_moves_that_would_make_a_cycle(realms, race, kind):
    put = "rights.link('{1}', '{0}')" if kind == "group" else "rights.move('{0}', '{1}')"
    # Each goes under the other's child, so the two calls name nothing in common.
    a, a_child, b, b_child = (f"{kind}:{name}#" for name in ("x", "xx", "y", "yy"))
    moves = f"SELECT {put.format(a, b_child)}", f"SELECT {put.format(b, a_child)}"
    for number, order in each_order(*moves):
        setup = [f"rights.create('{node}')" for node in (a, a_child, b, b_child)]
        setup += [put.format(a_child, a), put.format(b_child, b)]
        realms.change(", ".join(setup).replace("#", str(number)))
        errors = race(*order)
        assert len(errors) == 1
        assert errors <= RETRY | {"23514"}
        with realms.db.as_user("alice") as s:
            assert not s.one(f"SELECT has_right('bag_read', '{kind}:xx{number}')")


def test_a_grant_on_a_row_that_is_being_deleted(row_world, race):
    world = row_world
    grant = "SELECT " + world.granting_row("carol", 0).replace(":0", ":#")
    for key, order in each_order(grant, "DELETE FROM items WHERE id = #"):
        assert race(*order) <= RETRY | {"42704"}
        if world.db.run("INSERT INTO items VALUES (%s, 'c') ON CONFLICT DO NOTHING", [key]):
            assert key not in world.seen("carol"), order


def test_a_grant_on_a_row_whose_key_is_changing(row_world, race):
    world = row_world
    grant = "SELECT " + world.granting_row("carol", 0).replace(":0", ":#")
    for key, order in each_order(grant, "UPDATE items SET id = 100 + id WHERE id = #"):
        assert race(*order) <= RETRY | {"42704"}
        if world.db.run("INSERT INTO items VALUES (%s, 'c') ON CONFLICT DO NOTHING", [key]):
            assert key not in world.seen("carol"), order


def test_a_grant_to_a_group_that_is_being_dropped(world, race):
    grant = "SELECT " + world.granting("g#", "c")
    for number, order in each_order(grant, "SELECT rights.drop('group:g#')"):
        world.change(f"rights.create('group:g{number}')")
        assert race(*order) <= RETRY | {"42704"}
        if not world.db.rows(f"SELECT FROM rights.groups WHERE name = 'g{number}'"):
            assert entries(world, f"who = 'group:g{number}'") == [], order


def test_a_membership_of_a_user_that_is_being_dropped(realms, race):
    link = "SELECT rights.link('group:alice', 'user:u#')"
    for number, order in each_order(link, "SELECT rights.drop('user:u#')"):
        realms.change(f"rights.create('user:u{number}')")
        assert race(*order) <= RETRY | {"42704"}
        if not realms.db.rows(f"SELECT FROM rights.users WHERE name = 'u{number}'"):
            realms.change(f"rights.create('user:u{number}')")
            assert realms.seen(f"u{number}") == [], order


def test_a_child_for_a_pool_that_is_being_dropped(realms, race):
    create = "SELECT rights.create('pool:child#', parent => 'pool:p#')"
    for number, order in each_order(create, "SELECT rights.drop('pool:p#')"):
        realms.add_shelves(f"p{number}")
        errors = race(*order)
        assert len(errors) == 1, order
        assert errors <= RETRY | {"42704", "2BP01"}


@pytest.mark.parametrize(
    "use",
    [
        "rights.grant(NULL, 'pool:c', 'user:carol', preset => 'p#')",
        """rights.set_acl('pool:c', '[{"who": "user:carol", "_right_preset": "p#"}]')""",
    ],
    ids=["grant", "set_acl"],
)
def test_an_entry_with_a_preset_that_is_being_dropped(realms, race, use):
    for number, order in each_order(f"SELECT {use}", "SELECT rights.drop_preset('p#')"):
        realms.change(f"""rights.define_preset('p{number}', '{{"rights": {{"read": {{}}}}}}')""")
        errors = race(*order)
        assert len(errors) == 1, order
        assert errors <= RETRY | {"42704", "2BP01"}


def test_an_entry_with_a_preset_that_comes_to_be_unfit_for_it(realms, race):
    grant = "SELECT rights.grant(NULL, 'items:7', 'user:carol', preset => 'p#')"
    define = """SELECT rights.define_preset('p#', '{"rights": {"%s": {}}}')"""
    for number, order in each_order(grant, define % "bag_read"):
        realms.db.run((define % "read").replace("#", str(number)))
        errors = race(*order)
        assert len(errors) == 1, order
        assert errors <= RETRY | {"22023"}


def test_a_revoke_copies_a_filter_whose_tag_is_being_dropped(realms, race):
    define = """rights.define_preset('p#', '{"rights": {"read": {}, "write": {}}%s}')"""
    revoke = "SELECT rights.revoke('write', 'pool:p#', 'user:carol')"
    setup = f"""
        SELECT rights.create('tag:t#'), rights.create('pool:p#'),
               {define % ', "tagfilter": {"not": ["t#"]}'},
               rights.grant(NULL, 'pool:p#', 'user:carol', preset => 'p#')"""
    for number, order in each_order(revoke, f"SELECT {define % ''}, rights.drop('tag:t#')"):
        realms.db.run(setup.replace("#", str(number)))
        assert race(*order) <= RETRY | {"2BP01"}
        if not realms.db.rows(f"SELECT FROM rights.tags WHERE name = 't{number}'"):
            assert entries(realms, f"target = 'pool:p{number}' AND tagfilter IS NOT NULL") == []


@pytest.mark.parametrize(
    "leave", ["DROP TABLE t#", "SELECT rights.unprotect('t#', keep_entries => false)"]
)
@pytest.mark.parametrize(
    "change",
    [
        "rights.grant('read', 'objecttype:t#', 'user:carol')",
        "rights.grant('read', 'objecttype:kind#', 'user:carol')",
        "rights.grant('read', 't#:1', 'user:carol')",
        "rights.create('objecttype:new#', parent => 'objecttype:t#')",
    ],
)
def test_a_change_for_a_table_that_is_going(realms, race, leave, change):
    setup = """
        CREATE TABLE t# (id int PRIMARY KEY, kind text);
        INSERT INTO t# VALUES (1, 'kind#');
        SELECT rights.protect('t#', type => 'kind');
        SELECT rights.create('objecttype:kind#', parent => 'objecttype:t#');
        ALTER TABLE t# OWNER TO app"""
    for number, order in each_order(f"SELECT {change}", leave):
        realms.db.run(setup.replace("#", str(number)))
        errors = race(*order)
        assert errors <= RETRY | {"42704"}, order
        if not realms.db.rows(f"SELECT FROM rights.tables WHERE name = 't{number}'"):
            its = f"~ '(t|kind|new){number}'"
            assert entries(realms, f"target {its}") == [], order
            assert realms.db.rows(f"SELECT name FROM rights.objecttypes WHERE name {its}") == [], (
                order
            )


def test_a_change_never_relies_on_what_it_could_not_lock(realms, begin):
    """The group is created while the link waits for a lock on the user.

    The link holds no lock on the group, so it could not keep the group from being dropped.
    """
    db, holder, linker = realms.db, begin(), begin()
    blocked = f"SELECT pg_blocking_pids({linker.conn.info.backend_pid}) <> '{{}}'"
    holder.run("SELECT rights.drop('user:carol')")
    with ThreadPoolExecutor() as pool:
        running = pool.submit(outcome, linker, "SELECT rights.link('group:late', 'user:carol')")
        try:
            wait_until(lambda: db.one(blocked), "the link to wait")
            db.run("SELECT rights.create('group:late')")
        finally:
            holder.run("ROLLBACK")
    assert running.result() == "40001"


def test_the_same_name_twice(realms, race):
    create = "SELECT rights.create('user:u#')"
    for _, order in each_order(create, create):
        errors = race(*order)
        assert len(errors) == 1
        assert errors <= RETRY | {"42710"}


def test_the_same_grant_twice(world, race):
    grant = "SELECT " + world.granting("g#", "c")
    for number, order in each_order(grant, grant):
        world.change(f"rights.create('group:g{number}')")
        assert race(*order) <= RETRY
        assert len(entries(world, f"who = 'group:g{number}'")) == 1, order


def test_two_whole_acls_are_never_mixed(realms, race):
    call = """SELECT rights.set_acl('pool:p#', '[{"who": "user:%s", "rights": {"read": {}}}]')"""
    for number, order in each_order(call % "alice", call % "bob"):
        realms.add_shelves(f"p{number}")
        assert race(*order) <= RETRY
        assert len(entries(realms, f"target = 'pool:p{number}'")) == 1, order


def test_two_revokes_from_one_entry_both_count(realms, race):
    call = "SELECT rights.revoke('%s', 'pool:p#', 'user:carol')"
    for number, order in each_order(call % "create", call % "link"):
        realms.add_shelves(f"p{number}")
        realms.change(f"rights.grant('read, create, link', 'pool:p{number}', 'user:carol')")
        errors = race(*order)
        assert errors <= RETRY
        [(_, _, left)] = entries(realms, f"target = 'pool:p{number}'")
        assert len(left) == 1 + len(errors), order


@pytest.mark.parametrize(
    "leave", ["DELETE FROM items WHERE id = 10#", "UPDATE items SET id = 20# WHERE id = 10#"]
)
def test_a_setting_changed_while_its_default_parent_goes(levels, race, leave):
    db, configure = levels.db, "SELECT rights.configure('objecttype:items', '%s')"
    for number, order in each_order(leave, configure % '{"label": "Items #"}'):
        db.run(configure % '{"default_parents": []}')
        db.run(f"INSERT INTO items (id) VALUES (10{number})")
        db.run(configure % f'{{"default_parents": ["items:10{number}"]}}')
        assert race(*order) <= RETRY
        parents = db.one("SELECT rights.settings('objecttype:items')").get("default_parents")
        rows = db.col(f"SELECT 'items:' || id FROM items WHERE id IN (10{number}, 20{number})")
        assert (parents or []) == rows, order


@pytest.mark.parametrize("model", MODELS)
def test_the_same_key_in_two_partitions(db, model, race):
    table = """
        CREATE TABLE items (id bigint, shelf text, title text, PRIMARY KEY (id, shelf))
            PARTITION BY LIST (shelf);
        CREATE TABLE first PARTITION OF items FOR VALUES IN ('a');
        CREATE TABLE rest PARTITION OF items DEFAULT"""
    World.create(db, model, table=table)
    insert = "INSERT INTO items VALUES (10#, '%s')"
    for _, order in each_order(insert % "a", insert % "b"):
        errors = race(*order)
        assert len(errors) == 1, order
        assert errors <= RETRY | {"23505"}


def race_and_retry(race, begin, order):
    """Races two statements, and runs the second once more if it lost."""
    errors = race(*order)
    assert errors <= RETRY, order
    if errors:
        begin().run(f"{order[1]}; COMMIT")


@pytest.mark.parametrize(
    "restrict",
    [
        "SELECT rights.link('folders:1#', 'folders:2#')",
        "UPDATE folders SET parent = 1# WHERE id = 2#",
        "INSERT INTO folders VALUES (9#, NULL, 'private')",
        """UPDATE folders SET visibility = 'private' WHERE id IN (2#, 3#);
           SELECT rights.link('folders:1#', 'folders:2#')""",
    ],
    ids=["link", "column", "missing parent", "by hand"],
)
@pytest.mark.parametrize("under", ["2#", "3#"], ids=["child", "grandchild"])
@pytest.mark.parametrize(
    "put",
    [
        "INSERT INTO folders VALUES (6#, {}, 'public')",
        "UPDATE folders SET parent = {} WHERE id = 4#",
        "SELECT rights.link('folders:{}', 'folders:4#')",
        """UPDATE folders SET parent = 5# WHERE id = 7#;
           UPDATE folders SET parent = {} WHERE id = 4#""",
    ],
    ids=["insert", "column", "link", "twice"],
)
def test_a_row_put_under_one_that_is_being_made_private(db, race, begin, restrict, put, under):
    library(db).add_user("admin", "system.root")
    setup = """
        INSERT INTO folders VALUES (1#, NULL, 'private'), (2#, 9#, 'public'), (3#, 2#, 'public'),
                                   (4#, NULL, 'public'), (5#, 4#, 'public'), (7#, NULL, 'public')"""
    for number, order in each_order(restrict, put.format(under)):
        db.run(setup.replace("#", str(number)))
        race_and_retry(race, begin, order)
        public = db.col(f"""
            SELECT id / 10 FROM folders
            WHERE id % 10 = {number} AND id > 9 AND visibility = 'public'""")
        assert sorted(public) == ([4, 5, 7] if "INSERT" in put else [] if "7#" in put else [7]), (
            order
        )


def test_a_row_and_its_private_parent_inserted_at_once(db, race, begin):
    library(db).add_user("admin", "system.root")
    parent = "INSERT INTO folders VALUES (1#, NULL, 'private')"
    for number, order in each_order(parent, "INSERT INTO docs VALUES (1#, 1#, 'public')"):
        race_and_retry(race, begin, order)
        assert db.one(f"SELECT visibility FROM docs WHERE id = 1{number}") == "private", order


def test_rows_put_under_one_parent_keep_nobody_waiting(db, begin):
    library(db).add_user("admin", "system.root")
    writers = [begin() for _ in range(3)]
    writes = [f"INSERT INTO docs VALUES ({key}, 2, 'public')" for key in (8, 9)]
    writes += ["UPDATE folders SET title = 'new' WHERE id = 2"]
    for writer, write in zip(writers, writes, strict=True):
        writer.run(f"SET LOCAL lock_timeout = '5s'; {write}")
    assert [outcome(writer, "COMMIT") for writer in writers] == [None] * 3


@pytest.mark.parametrize("order", ["id", "id DESC"])
def test_a_grandchild_cannot_slip_past_a_move_that_also_restricts_its_parent(db, race, order):
    db.run("""
        CREATE TABLE pages (id int PRIMARY KEY, parent int, shown text);
        SELECT rights.protect('pages', model => 'levels', parent => 'parent',
                              visibility => 'shown');
        SELECT rights.create('user:admin'), rights.grant('system.root', 'system', 'user:admin');
        INSERT INTO pages VALUES (1, NULL, 'private')""")
    # The statement's triggers fire in the order in which the rows are stored.
    db.run(f"""INSERT INTO pages SELECT * FROM (VALUES (2, NULL, 'public'), (3, 2, 'public')) v (id)
               ORDER BY {order}""")
    errors = race(
        "INSERT INTO pages VALUES (4, 3, 'public')",
        """UPDATE pages SET parent = CASE id WHEN 2 THEN 1 ELSE parent END,
                            shown = CASE id WHEN 3 THEN 'private' ELSE shown END
           WHERE id IN (2, 3)""",
        late=False,
    )
    moved, grandchild = db.one("""SELECT (SELECT parent = 1 FROM pages WHERE id = 2),
                                         (SELECT shown FROM pages WHERE id = 4)""")
    assert (errors, moved, grandchild) in [(set(), True, "private"), ({"40001"}, None, "public")]
