"""The convention of PostgREST and Supabase: the user comes from claims in request.jwt.claims."""

import json
from contextlib import contextmanager

import pytest
from psycopg.sql import SQL, Identifier

from tests.support.harness import ROOT, refused

pytestmark = pytest.mark.quick

PUBLISHED = [1, 4]
STRANGER = "5f0c1c0e-8a53-4b6e-9d57-0b0f6c1d2e3a"


@pytest.fixture
def archive(bare_db):
    bare_db.psql(ROOT / "examples" / "archive" / "archive.sql")
    bare_db.psql(ROOT / "examples" / "postgrest" / "setup.sql")
    return bare_db


@pytest.fixture
def api(archive):
    return archive.connect("authenticator")


@contextmanager
def request(session, claims, role="authenticated"):
    """A transaction that starts as PostgREST starts one. Text is passed on as it is."""
    text = claims if isinstance(claims, str) else json.dumps({"role": role, **claims})
    with session.conn.transaction():
        session.run(
            "SELECT set_config('role', %s, true), set_config('request.jwt.claims', %s, true)",
            [role, text],
        )
        yield session


def sees(session, claims, role="authenticated"):
    with request(session, claims, role):
        return session.col("SELECT id FROM photos ORDER BY id")


def member_of(*groups, sub=STRANGER):
    return {"sub": sub, "app_metadata": {"groups": list(groups)}}


def reset(db, setting):
    db.run(SQL("ALTER DATABASE {} RESET {}").format(Identifier(db.name), SQL(setting)))


def test_each_request_on_a_connection_has_its_own_user(api):
    for _ in range(4):
        assert sees(api, {"sub": "alice"}) == [1, 2, 3, 4, 5, 6, 8]
        assert sees(api, {}, role="anon") == PUBLISHED
        assert sees(api, {"sub": "dev"}) == [1, 2, 4]
    with request(api, {"sub": "dev"}):
        assert api.one("SELECT rights.whoami()") == "dev"


def test_claims_end_with_their_transaction(api):
    assert sees(api, {"sub": "erin"}) == [1, 4, 5, 6]
    api.run("SET ROLE authenticated")
    assert api.one("SELECT rights.whoami(), array_agg(id ORDER BY id) FROM photos") == (
        None,
        PUBLISHED,
    )


@pytest.mark.parametrize("claims", ["", {}, {"sub": None}, {"sub": ""}, {"name": "alice"}])
def test_without_a_user_claim_the_request_is_anonymous(api, claims):
    with request(api, claims):
        assert api.one("SELECT rights.whoami()") is None
    assert sees(api, claims) == PUBLISHED


def test_a_number_names_the_user_with_that_key(archive, api):
    archive.run("SELECT rights.create('user:42'), rights.grant('read', 'photos:7', 'user:42')")
    assert sees(api, {"sub": 42}) == [1, 4, 7]


def test_claims_that_are_not_json_are_refused(api):
    with refused("22023", "22P02"):
        sees(api, '{"sub": "alice"')


def test_the_groups_claim_adds_memberships_for_the_request(api):
    assert sees(api, member_of("newspapers", sub="erin")) == [1, 2, 4, 5, 6]
    assert sees(api, member_of("curators", sub="erin")) == [1, 2, 3, 4, 5, 6]
    assert sees(api, member_of(sub="erin")) == [1, 4, 5, 6]
    assert sees(api, {"sub": "erin", "groups": ["staff"]}) == [1, 4, 5, 6]


def test_an_unknown_user_is_authenticated(archive, api):
    archive.run("SELECT rights.grant('read', 'photos:7', 'authenticated')")
    assert sees(api, {"sub": STRANGER}) == [1, 4, 7]
    assert sees(api, {}, role="anon") == PUBLISHED


def test_an_unknown_user_owns_what_it_inserts(archive, api):
    insert = "INSERT INTO photos (title, pool) VALUES ('New', 'press') RETURNING id, owner"
    with refused("42501"), request(api, {"sub": STRANGER}):
        api.run(insert)
    with request(api, member_of("press-office")):
        photo, owner = api.one(insert)
    assert owner == STRANGER
    assert sees(api, {"sub": STRANGER}) == [*PUBLISHED, photo]
    assert sees(api, {"sub": "another stranger"}) == PUBLISHED
    assert archive.rows("SELECT FROM rights.users WHERE name = %s", [STRANGER]) == []


def test_an_unknown_user_is_refused_by_default(archive):
    reset(archive, "pg_rights.allow_unknown_users")
    with refused("42704"):
        sees(archive.connect("authenticator"), {"sub": STRANGER})


def test_claims_are_ignored_by_default(archive):
    reset(archive, "pg_rights.jwt_user_claim")
    reset(archive, "pg_rights.jwt_groups_claim")
    assert sees(archive.connect("authenticator"), member_of("staff", sub="alice")) == PUBLISHED


def test_a_role_that_is_no_gateway_cannot_claim_to_be_a_user(archive):
    archive.run("CREATE ROLE reporter LOGIN; GRANT SELECT ON photos TO reporter")
    assert sees(archive.connect("reporter"), {"sub": "alice"}, role="reporter") == PUBLISHED


@pytest.mark.parametrize(
    "setting", ["jwt_user_claim = 'name'", "jwt_groups_claim = 'teams'", "allow_unknown_users = on"]
)
def test_only_a_superuser_changes_the_settings(api, setting):
    assert sees(api, {"sub": "dev"}) == [1, 2, 4]
    with refused("42501"):
        api.run(f"SET pg_rights.{setting}")


def test_a_setting_made_before_the_library_loads_does_not_count(archive):
    reset(archive, "pg_rights.jwt_user_claim")
    api = archive.connect("authenticator")
    api.run("SET pg_rights.jwt_user_claim = 'name'")
    assert sees(api, {"name": "alice"}) == PUBLISHED
