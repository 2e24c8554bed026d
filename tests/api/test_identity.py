"""How the current user is determined: gateways, roles as users, groups and administrators."""

import pytest

from tests.support.harness import refused
from tests.support.model_examples import User, archive

pytestmark = pytest.mark.quick


@pytest.fixture
def w(db):
    world = archive(db)
    world.grant("read", "photos:1", "user:alice")
    world.grant("read", "photos:2", "user:bob")
    return world


@pytest.fixture
def app(w, db):
    return db.connect("app")


def photos(session):
    return session.col("SELECT id FROM photos ORDER BY id")


def login(db, role):
    db.role(role)
    db.run(f"GRANT SELECT ON photos TO {role}")
    return db.connect(role)


def test_act_as_lasts_until_the_transaction_ends(app):
    for end in ("COMMIT", "ROLLBACK"):
        app.run("BEGIN; SELECT rights.act_as('alice')")
        assert (app.one("SELECT rights.whoami()"), photos(app)) == ("alice", [1])
        app.run(end)
        assert (app.one("SELECT rights.whoami()"), photos(app)) == (None, [])


def test_act_as_can_be_repeated_and_follows_savepoints(app):
    app.run("BEGIN; SELECT rights.act_as('alice'); SAVEPOINT s; SELECT rights.act_as('bob')")
    assert photos(app) == [2]
    app.run("ROLLBACK TO s")
    assert photos(app) == [1]


def test_the_setting_names_the_user_for_the_connection(app):
    app.run("SET pg_rights.username = 'bob'")
    assert (app.one("SELECT rights.whoami()"), photos(app)) == ("bob", [2])
    with app.as_user("alice"):
        assert photos(app) == [1]
    with app.as_user(None):
        assert photos(app) == []
    assert photos(app) == [2]
    app.run("RESET pg_rights.username")
    assert photos(app) == []


@pytest.mark.parametrize("nobody", [None, ""])
def test_naming_nobody_is_anonymous(w, nobody):
    w.grant("read", "photos:3", "anonymous")
    assert User(w.db, nobody).one("SELECT rights.whoami()") is None
    assert User(w.db, nobody).sees() == [3]


def test_a_gateway_is_not_the_user_of_its_own_name(w, app):
    w.create("user:app")
    w.grant("read", "photos:3", "user:app")
    assert (app.one("SELECT rights.whoami()"), photos(app)) == (None, [])


@pytest.mark.parametrize("name", ["mallory", "Alice", " alice", "user:alice"])
def test_an_unknown_name_is_an_error(app, name):
    with refused("42704") as error:
        app.run("SELECT rights.act_as(%s)", [name])
    assert name in error.message
    with refused("42704"):
        app.run("SELECT set_config('pg_rights.username', %s, false)", [name])
        photos(app)


def test_a_member_of_a_gateway_role_is_a_gateway(w, db):
    web = login(db, "web")
    db.run("GRANT app TO web")
    with web.as_user("alice", role="web"):
        assert photos(web) == [1]


def test_a_gateway_that_loses_execute_is_one_no_more(db, app):
    app.run("SET pg_rights.username = 'alice'")
    assert photos(app) == [1]
    db.run("REVOKE EXECUTE ON FUNCTION rights.act_as FROM app")
    with refused("42501"):
        photos(app)


def test_another_role_is_the_user_of_its_name(w, db):
    bob = login(db, "bob")
    assert (bob.one("SELECT rights.whoami()"), photos(bob)) == ("bob", [2])


def test_a_role_without_a_user_is_anonymous(w, db):
    w.grant("read", "photos:3", "anonymous")
    w.grant("read", "photos:4", "authenticated")
    guest = login(db, "guest")
    assert (guest.one("SELECT rights.whoami()"), photos(guest)) == (None, [3])


def test_another_role_cannot_name_a_user(w, db):
    bob = login(db, "bob")
    with refused("42501"):
        bob.run("SELECT rights.act_as('alice')")
    bob.run("SET pg_rights.username = 'alice'")
    for check in ("SELECT * FROM photos", "SELECT has_right('read', 'photos:1')"):
        with refused("42501"):
            bob.run(check)


def test_the_role_is_the_one_after_set_role(w, db):
    login(db, "alice")
    bob = login(db, "bob")
    db.run("GRANT alice TO bob")
    assert photos(bob) == [2]
    bob.run("SET ROLE alice")
    assert (bob.one("SELECT rights.whoami()"), photos(bob)) == ("alice", [1])


@pytest.mark.parametrize("definer", ["alice", "app", "postgres"])
def test_security_definer_does_not_change_the_user(w, db, definer):
    db.role("alice")
    db.run(f"""
        CREATE FUNCTION ask(OUT text, OUT boolean, OUT boolean) SECURITY DEFINER LANGUAGE sql
        AS $$SELECT rights.whoami(), has_right('read', 'photos:1'), has_right('read', 'photos:2')$$;
        ALTER FUNCTION ask OWNER TO {definer}""")
    assert login(db, "bob").one("SELECT * FROM ask()") == ("bob", False, True)


def test_the_built_in_principals(w):
    for key, who in [(4, "everyone"), (5, "authenticated"), (6, "anonymous")]:
        w.grant("read", f"photos:{key}", who)
    assert w.carol.sees() == [4, 5]
    assert w.visitor.sees() == [4, 6]


def test_a_user_counts_as_its_groups_and_theirs(w):
    w.create("group:museum", "group:city", "group:interns")
    w.link("group:museum", "group:staff")
    w.link("group:city", "group:museum")
    w.link("group:staff", "group:interns")
    w.grant("read", "photos:5", "group:city")
    w.grant("read", "photos:6", "group:interns")
    assert (w.alice.sees(), w.bob.sees()) == ([1, 5], [2])
    w.call("unlink", "group:city", "group:museum")
    assert w.alice.sees() == [1]


def test_groups_form_no_cycles(w):
    w.create("group:museum", "group:city")
    w.link("group:museum", "group:staff")
    w.link("group:city", "group:museum")
    w.fails("23514", "SELECT rights.link('group:staff', 'group:city')")
    w.fails("23514", "SELECT rights.link('group:staff', 'group:staff')")


def test_act_as_adds_groups_for_one_transaction(w, app):
    w.create("group:intranet")
    w.link("group:staff", "group:intranet")
    w.grant("read", "photos:4", "group:intranet")
    w.grant("read", "photos:5", "group:staff")
    with app.as_user("bob", groups=["intranet"]):
        assert photos(app) == [2, 4, 5]
        assert not app.one("SELECT has_right('carol', 'read', 'photos:4')")
        app.run("SELECT rights.act_as('carol')")
        assert photos(app) == []
    with app.as_user("bob"):
        assert photos(app) == [2]


def test_an_added_group_must_exist(w):
    User(w.db, "bob", ["nobodies"]).fails("42704", "SELECT * FROM photos")


def test_root_holds_every_right_on_all_that_exists(w):
    root = w.add_user("root", "system.root")
    assert root.sees() == root.may("delete") == root.may("change_owner") == [1, 2, 3, 4, 5, 6]
    assert root.holds("bag_acl", "pool:legal")
    assert root.holds("system.rightsmanagement", "system")
    assert root.call("allows", {"delete": {"_grantable": True}}, "photos:5")
    assert not root.holds("read", "photos:99")
    assert not root.holds("bag_read", "pool:nowhere")
    root.grant("read", "pool:/", "user:carol")
    assert w.carol.sees() == [1, 2, 3, 4]


def test_a_superuser_who_names_a_user_has_only_that_users_rights(w, db):
    db.run("SET pg_rights.username = 'alice'")
    w.fails("42501", "SELECT rights.create('tag:new')")
    db.run("RESET pg_rights.username")
    w.create("tag:new")


@pytest.mark.parametrize("named", ["'alice'", "NULL", "''"])
def test_any_act_as_ends_a_superusers_administration_for_the_transaction(w, db, named):
    with refused("42501"), db.conn.transaction():
        db.run(f"SELECT rights.act_as({named})")
        db.run("SELECT rights.create('tag:new')")
    w.create("tag:new")


def test_a_gateway_is_no_administrator(app):
    with refused("42501"):
        app.run("SELECT rights.create('user:eve')")


def test_a_superusers_definer_function_signs_users_up(w):
    w.run("""
        CREATE FUNCTION sign_up(name text) RETURNS void SECURITY DEFINER LANGUAGE sql
        AS $$ SELECT rights.create('user:' || name) $$""")
    w.visitor.run("SELECT sign_up('dora')")
    w.alice.run("SELECT sign_up('emil')")
    assert User(w.db, "dora").one("SELECT rights.whoami()") == "dora"
    w.run("ALTER FUNCTION sign_up OWNER TO app")
    w.visitor.fails("42501", "SELECT sign_up('fred')")


def test_an_ordinary_roles_definer_function_gains_nothing_from_a_superuser(w, db):
    db.role("bob")
    w.run("""
        CREATE FUNCTION helpful() RETURNS bigint SECURITY DEFINER LANGUAGE sql
        AS $$ SELECT rights.grant('system.root', 'system', 'user:bob') $$;
        ALTER FUNCTION helpful OWNER TO bob""")
    w.fails("42501", "SELECT helpful()")


@pytest.mark.parametrize("username", ["", "root"])
def test_refreshing_a_materialized_view_changes_no_rights(w, db, username):
    w.add_user("root", "system.root")
    db.run("GRANT CREATE ON SCHEMA public TO PUBLIC")
    login(db, "bob").run("""
        CREATE MATERIALIZED VIEW report AS
        SELECT rights.grant('system.root', 'system', 'user:bob') WITH NO DATA""")
    db.run(f"SET pg_rights.username = '{username}'")
    w.fails("42501", "REFRESH MATERIALIZED VIEW report")
    assert not w.bob.holds("system.root", "system")


def test_to_has_right_a_superuser_is_anonymous(w):
    w.grant("read", "photos:3", "anonymous")
    assert w.one("SELECT rights.whoami()") is None
    assert w.col("SELECT id FROM photos WHERE has_right('read', photos)") == [3]


def test_a_superuser_bypasses_row_security_whoever_it_names(w, db):
    db.run("SET pg_rights.username = 'alice'")
    assert photos(db) == [1, 2, 3, 4, 5, 6]
    assert db.col("SELECT id FROM photos WHERE has_right('read', photos)") == [1]
