"""What rights.doctor finds in followed tables, and that its fixes mend it."""

import pytest

from tests.support.harness import refused

SCHEMA = """
    CREATE TABLE people (id int PRIMARY KEY, name text);
    CREATE TABLE teams (id int PRIMARY KEY);
    CREATE TABLE seats (team int REFERENCES teams ON UPDATE CASCADE,
                        who int REFERENCES people ON UPDATE CASCADE, note text);
    INSERT INTO people VALUES (1), (2); INSERT INTO teams VALUES (1);
    INSERT INTO seats VALUES (1, 1);
    SELECT rights.follow_users('people', 'id', prefixes => '{"id": "p/"}', checked => true);
    SELECT rights.follow_groups('teams', 'id', prefixes => '{"id": "t/"}', checked => true);
    SELECT rights.follow_members('seats', 'team', 'who', checked => true)"""
UNCHECK = "SELECT rights.follow_members('seats', 'team', 'who')"
CLOSE = f"{UNCHECK}; REVOKE ALL ON seats FROM app"


def findings(db):
    return set(db.rows("SELECT code, subject FROM rights.doctor()"))


@pytest.mark.parametrize(
    ("code", "damage"),
    [
        ("mirror_unchecked", UNCHECK),
        ("mirror_unchecked", f"{CLOSE}; GRANT INSERT, UPDATE (who) ON seats TO PUBLIC"),
        ("mirror_broken", "DROP TRIGGER pg_rights_follow_members_exempt ON seats"),
        ("foreign_key_action", "SELECT rights.unfollow('teams')"),
        (
            "prefix_mismatch",
            """SELECT rights.create('user:1'), rights.create('group:1');
               SELECT rights.follow_members('seats', 'team', 'who', checked => true,
                                            prefixes => '{"who": "", "team": ""}')""",
        ),
    ],
)
def test_a_weakness_is_named_and_its_fix_mends_it(db, code, damage):
    db.run(SCHEMA)
    assert findings(db) == set()
    db.run(damage)
    assert findings(db) == {(code, "public.seats")}
    for fix in db.col("SELECT fix FROM rights.doctor()"):
        db.run(fix)
    assert findings(db) == set()
    assert db.rows("SELECT container, member FROM rights.members") == [("group:t/1", "user:p/1")]
    with refused("42501") as error, db.as_user("p/2") as s:
        s.run("INSERT INTO seats VALUES (1, 2)")
    assert "group:t/1" in error.message


@pytest.mark.parametrize(
    "guard",
    [
        CLOSE,
        f"{CLOSE}; GRANT SELECT, UPDATE (note) ON seats TO app",
        f"{UNCHECK}; ALTER TABLE seats ENABLE ROW LEVEL SECURITY",
    ],
)
def test_an_unchecked_table_that_is_guarded_is_no_finding(db, guard):
    db.run(f"{SCHEMA}; {guard}")
    assert findings(db) == set()
