"""rights.visible for users and groups, and rights.my_groups."""

import pytest

from tests.support.harness import refused
from tests.support.measure import pages_touched

pytestmark = pytest.mark.quick

# Ben is in the club, which is in the league. Ann owns Dee and the club, and Cy is an administrator.
SETUP = """
    SELECT rights.create(it)
    FROM unnest('{user:ann,user:cy,user:eve,group:league,group:board}'::text[]) it;
    SELECT rights.create('user:ben', label => 'Ben B.');
    SELECT rights.create('user:dee', owner => 'user:ann');
    SELECT rights.create('group:club', owner => 'user:ann');
    SELECT rights.link('group:league', 'group:club'), rights.link('group:club', 'user:ben');
    SELECT rights.grant('system.root', 'system', 'user:cy')"""


@pytest.fixture
def db(db):
    db.run(SETUP)
    return db


def visible(db, user, arguments):
    with db.as_user(user) as s:
        return s.col(f"SELECT split_part(reference, ':', 2) FROM rights.visible({arguments})")


def test_users_are_those_that_the_asker_reads(db):
    assert visible(db, "ann", "'user'") == ["dee"]
    assert visible(db, "ben", "'user'") == visible(db, None, "'user'") == []
    assert visible(db, "cy", "'user'") == ["ann", "ben", "cy", "dee", "eve"]
    db.run("""
        SELECT rights.grant('read', 'group:league', 'authenticated');
        SELECT rights.grant('write', 'user:eve', 'group:league');
        SELECT rights.grant('read', 'user:ann', 'user:ben', valid_to => '2020-01-01')""")
    assert visible(db, "ben", "'user'") == ["ben", "eve"]
    assert visible(db, "ben", "'user', 'write'") == ["eve"]
    with db.as_user("eve") as s:
        rows = s.rows("SELECT * FROM rights.visible('user')")
    assert rows == [("user:ben", "Ben B.", None, ["user:ben"])]


def test_groups_are_those_on_which_the_asker_has_bag_read(db):
    assert visible(db, "ann", "'group'") == ["club"]
    assert visible(db, "ben", "'group'") == []
    db.run("SELECT rights.grant('bag_write', 'group:board', 'group:league')")
    db.run("SELECT rights.grant('link', 'group:league', 'user:ben')")
    assert visible(db, "ben", "'group'") == ["board"]
    assert visible(db, "ben", "'group', 'link'") == ["league"]


def test_another_kind_is_refused(db):
    with refused("22023") as error:
        visible(db, "ann", "'tag'")
    assert "user and group" in error.hint


def test_my_groups_has_nested_groups_and_those_that_a_gateway_names(db):
    for user, named, groups in [
        ("ben", None, ["group:club", "group:league"]),
        ("ann", None, []),
        ("ann", ["board"], ["group:board"]),
        (None, None, []),
    ]:
        with db.as_user(user, named) as s:
            assert s.col("SELECT rights.my_groups()") == groups


def test_the_work_does_not_follow_the_number_of_users_and_groups(db):
    db.run("SELECT rights.grant('read, bag_read', 'group:league', 'user:ben')")
    db.run("SET pg_rights.cache_size = 0")

    def pages():
        query = "SELECT rights.visible('user'), rights.visible('group'), rights.my_groups()"
        with db.as_user("ben") as s:
            s.run(query)
            return pages_touched(s, query)

    few = pages()
    db.run("""SELECT rights.create('user:u' || n), rights.create('group:g' || n)
              FROM generate_series(1, 2000) n""")
    # Each index has grown by a level.
    assert pages() <= 2 * few
