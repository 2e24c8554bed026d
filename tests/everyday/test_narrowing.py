"""A grant that leaves a wider entry in force says so, with a statement that narrows it."""

import pytest

from tests.support.harness import refused

WHO = "user:o'neil\\é"
LATER = "valid_to => '2099-01-01 12:00:00.000001+02'"


@pytest.fixture
def db(db):
    """Dan runs pool:press, and is no administrator."""
    db.run("""
        CREATE TABLE photos (id int PRIMARY KEY, pool text, owner text, tags text[]);
        INSERT INTO photos VALUES (1, 'press', NULL, '{}'), (2, 'press', NULL, '{it''s}');
        SELECT rights.protect('photos', pool => 'pool', owner => 'owner', tags => 'tags');
        SELECT rights.create(it)
        FROM unnest('{user:dan,user:eve,pool:press,tag:it''s}'::text[]) it;
        SELECT rights.grant('bag_acl', 'pool:press', 'user:dan');
        SELECT rights.grant('write', 'pool:press', 'user:eve');
        SELECT rights.define_preset('editor', '{"rights": {"write": {}, "create": {}}}');
        SELECT rights.define_preset('guest',
            '{"rights": {"write": {}}, "tagfilter": {"all": ["it''s"]}}')""")
    db.run("SELECT rights.create(%s)", [WHO])
    return db


def grant(db, rights, options="", who=WHO, target="pool:press", user="dan"):
    """The notices of a grant."""
    db.notices.clear()
    with db.as_user(user) as s:
        s.run(f"SELECT rights.grant(%s, %s, %s{options and ', '}{options})", [rights, target, who])
    return list(db.notices)


def follow(db, notice, user="dan"):
    """Runs the statement in the hint, and returns it."""
    statement = notice.hint.partition("run: ")[2]
    with db.as_user(user) as s:
        s.run(statement)
    return statement


def entries(db, who=WHO):
    """The entries for `who`, in their order, without their ids."""
    query = "SELECT to_jsonb(e) - 'id' FROM rights.entries e WHERE who = %s ORDER BY id"
    return db.col(query, [who])


def others(db):
    return db.rows("SELECT * FROM rights.entries WHERE who <> %s ORDER BY id", [WHO])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("read", ""), ("read", LATER)),
        (("read", ""), ("read", "valid_from => '2099-01-01', sticky => true")),
        (("read", ""), ("read", """tagfilter => '{"not": ["it''s"]}'""")),
        (("read", ""), ("read", "active => false")),
        (("read", ""), ("read, bag_read", "objecttypes => '{photos}'")),
        (("read", "grantable => true"), ("read", "")),
        (("read", "grantable => true"), ("read", f"grantable => true, {LATER}")),
        (("read", "sticky => true"), ("read", "")),
        (("delete", ""), ("read", "")),
        (("write", ""), (None, "preset => 'guest'")),
        (
            ("upload_limit", """params => '{"max_bytes": 9}'"""),
            ("upload_limit, read", """params => '{"max_bytes": 5}'"""),
        ),
    ],
)
def test_the_statement_leaves_only_the_narrower_entry(db, first, second):
    assert grant(db, *first) == []
    (notice,) = grant(db, *second)
    assert notice.severity == "NOTICE"
    assert notice.message.startswith(f"{WHO} keeps a wider entry on pool:press")
    (_, narrower), before = entries(db), others(db)
    follow(db, notice)
    assert (entries(db), others(db)) == ([narrower], before)
    assert grant(db, *second) == []


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("read", ""), ("read", "")),
        (("read", ""), ("write", LATER)),
        (("read", LATER), ("read", "")),
        (("read", "active => false"), ("read", LATER)),
        (("read", LATER), ("read", "valid_from => '2099-06-01'")),
        (("read, create", ""), ("read", "")),
    ],
)
def test_a_grant_that_adds_or_repeats_is_silent(db, first, second):
    assert grant(db, *first) + grant(db, *second) == []


def test_the_row_closes_and_the_other_rights_stay(db):
    grant(db, "read, create")
    grant(db, "read", "active => false")
    (notice,) = grant(db, "read", "active => false")
    assert db.one("SELECT has_right(%s, 'read', 'photos:1')", [WHO[5:]])
    assert "rights.revoke" in follow(db, notice)
    assert not db.one("SELECT has_right(%s, 'read', 'photos:1')", [WHO[5:]])
    assert [it["rights"] for it in entries(db)] == [{"create": {}}, {"read": {}}]


def test_a_limit_that_the_second_grant_drops_is_pointed_out(db):
    tags = """tagfilter => '{"not": ["it''s"]}'"""
    grant(db, "read", tags)
    (notice,) = grant(db, "read", LATER)
    assert "lacks a limit" in notice.hint
    (notice,) = grant(db, "read", f"{tags}, {LATER}")
    assert "lacks a limit" not in notice.hint
    *_, with_both = entries(db)
    follow(db, notice)
    assert entries(db) == [with_both]


def test_other_narrow_entries_stay(db):
    grant(db, "read, create")
    grant(db, "write")
    grant(db, "read", "valid_from => '2099-06-01'")
    (notice,) = grant(db, "read", LATER)
    assert notice.message.endswith("and 1 more")
    (first, _, later, narrower), before = entries(db), others(db)
    follow(db, notice)
    assert entries(db) == [first | {"rights": {"create": {}}}, later, narrower]
    assert others(db) == before


def test_a_delegate_narrows_their_own_right_to_grant(db):
    (notice,) = grant(db, "bag_acl", LATER, who="user:dan")
    follow(db, notice)
    assert [it["valid_to"] is None for it in entries(db, "user:dan")] == [False]


@pytest.mark.parametrize("policy", ["refuse", "remove_acl"])
def test_a_share_that_the_narrower_entry_backs_stays(db, policy):
    grant(db, "read", "grantable => true")
    db.run("SELECT rights.create('collection:album', owner => %s)", [WHO])
    db.run(f"""
        SELECT rights.link('collection:album', 'photos:1');
        SELECT rights.grant('read', 'collection:album', 'everyone');
        SET pg_rights.collection_policy = {policy}""")
    (notice,) = grant(db, "read", f"grantable => true, {LATER}")
    assert "backing" in notice.hint
    follow(db, notice)
    assert len(entries(db)) == 1
    assert db.one("SELECT has_right('dan', 'read', 'photos:1')")


def test_a_share_that_would_lose_its_backing_stops_the_statement(db):
    grant(db, "read", "grantable => true")
    db.run("SELECT rights.create('collection:album', owner => %s)", [WHO])
    db.run("""SELECT rights.link('collection:album', 'photos:1');
              SELECT rights.grant('read', 'collection:album', 'everyone')""")
    (notice,) = grant(db, "read")
    with refused("23514"):
        follow(db, notice)
    assert len(entries(db)) == 2


@pytest.mark.parametrize("options", [LATER, f"grantable => true, {LATER}"])
def test_an_entry_with_a_preset_keeps_its_other_rights_and_the_preset_stays(db, options):
    grant(db, None, "preset => 'editor'")
    grant(db, None, "preset => 'editor'", who="user:eve")
    (notice,) = grant(db, "write", options)
    assert 'no longer follows the preset "editor"' in notice.hint
    (first, narrower), before = entries(db), others(db)
    follow(db, notice)
    assert entries(db) == [first | {"rights": {"create": {}}, "preset": None}, narrower]
    assert others(db) == before


def test_an_entry_of_a_followed_table_is_narrowed_there(db):
    db.run("""
        CREATE TABLE shares (pool text, who text);
        INSERT INTO shares VALUES ('press', 'dan');
        SELECT rights.follow_grants('shares', 'pool', 'pool', 'who', right_names => 'read')""")
    (notice,) = grant(db, "read", LATER, who="user:dan")
    assert "row of table public.shares" in notice.hint
    db.run("DELETE FROM shares")
    assert grant(db, "read", LATER, who="user:dan") == []


@pytest.mark.parametrize(("level", "options"), [("viewer", ""), ("editor", LATER)])
def test_a_level_is_lowered(db, level, options):
    db.run("""
        CREATE TABLE folders (id int PRIMARY KEY);
        INSERT INTO folders VALUES (1);
        SELECT rights.protect('folders', model => 'levels');
        SELECT rights.grant('owner', 'folders:1', 'user:dan')""")
    grant(db, "owner", target="folders:1")
    (notice,) = grant(db, level, options, target="folders:1")
    _, narrower = entries(db)
    follow(db, notice)
    assert entries(db) == [narrower]


def test_a_statement_too_long_for_a_hint_is_left_out(db):
    grant(db, "asset_upload")
    extensions = "to_jsonb(ARRAY(SELECT 'x' || n FROM generate_series(1, 2000) n))"
    (notice,) = grant(
        db, "asset_upload", f"params => jsonb_build_object('extensions', {extensions})"
    )
    assert "run:" not in notice.hint and "rights.set_acl" in notice.hint
