"""has_right and the other checks: their forms, NULL arguments, and who may ask about whom."""

import pytest

from tests.support.harness import refused
from tests.support.model_examples import archive

pytestmark = pytest.mark.quick

ABOUT_ALICE = [
    "SELECT has_right('alice', 'read', 'photos:2')",
    "SELECT has_right('alice', 'read', p) FROM photos p",
    """SELECT rights.allows('alice', '{"read": {}}', 'photos:2')""",
    """SELECT rights.allows('alice', '{"read": {}}', p) FROM photos p""",
    "SELECT rights.effective('alice', 'photos:2')",
    "SELECT rights.effective('alice', p) FROM photos p",
    "SELECT * FROM rights.explain('alice', 'read', 'photos:2')",
]


@pytest.fixture
def w(db):
    world = archive(db)
    world.grant("write", "pool:press", "group:staff", tagfilter={"not": ["embargo"]})
    return world


def test_from_an_empty_database_to_a_protected_table(bare_db):
    roles = bare_db.col("SELECT rolname FROM pg_roles")
    output = bare_db.psql("""
        CREATE EXTENSION pg_rights;
        CREATE TABLE photos (id bigint PRIMARY KEY, pool text, owner text, tags text[], title text);
        INSERT INTO photos VALUES
            (1, 'press', NULL, '{}', 'Opening'), (2, 'press', NULL, '{embargo}', 'Merger'),
            (3, 'legal', NULL, '{}', 'Contract'), (4, 'legal', 'bob', '{}', 'Scan');
        SELECT rights.protect('photos', pool => 'pool', owner => 'owner', tags => 'tags');
        SELECT rights.create(r)
        FROM unnest('{user:alice,user:bob,group:staff,tag:embargo,pool:archive}'::text[]) r;
        SELECT rights.create('pool:press', parent => 'pool:archive');
        SELECT rights.create('pool:legal', parent => 'pool:archive', private => true);
        SELECT rights.link('group:staff', 'user:alice');
        SELECT rights.grant('write', 'pool:archive', 'group:staff',
                            tagfilter => '{"not": ["embargo"]}') AS entry \\gset
        SELECT id FROM photos p WHERE has_right('alice', 'read', p);
        CREATE ROLE app;
        GRANT SELECT, INSERT, UPDATE, DELETE ON photos TO app;
        GRANT EXECUTE ON FUNCTION rights.act_as TO app;
        BEGIN;
        SET LOCAL ROLE app;
        SELECT rights.act_as('bob') AS named \\gset
        SELECT id FROM photos;
        COMMIT;""")
    assert output.split() == ["1", "4"]
    assert set(bare_db.col("SELECT rolname FROM pg_roles")) == {*roles, "app"}


def test_has_right_lives_in_the_extensions_schema(bare_db):
    bare_db.run("CREATE SCHEMA ext; CREATE EXTENSION pg_rights SCHEMA ext")
    schemas = "SELECT DISTINCT pronamespace::regnamespace::text FROM pg_proc WHERE proname = %s"
    assert bare_db.col(schemas, ["has_right"]) == ["ext"]
    assert bare_db.col(schemas, ["act_as"]) == ["rights"]
    bare_db.run(f"""
        CREATE TABLE notes (id int PRIMARY KEY, owner text);
        INSERT INTO notes VALUES (1, 'bob'), (2, NULL);
        SELECT rights.create('user:bob'), rights.protect('notes', owner => 'owner');
        GRANT SELECT ON notes TO {bare_db.role("bob")}""")
    assert bare_db.connect("bob").col("SELECT id FROM notes") == [1]


def test_the_four_forms_agree(w):
    assert w.alice.rows("""
        SELECT id, has_right('write', p), has_right('write', 'photos:' || id),
               has_right('bob', 'write', p), has_right('bob', 'write', 'photos:' || id)
        FROM photos p ORDER BY id""") == [
        (2, True, True, False, False),
        (4, True, True, False, False),
    ]


def test_the_user_and_the_right_may_change_from_row_to_row(w):
    w.grant("read", "photos:1", "user:bob")
    assert w.rows("""
        SELECT u, r, id FROM photos p, unnest('{alice,bob}'::text[]) u,
                             unnest('{read,write,delete}'::text[]) r
        WHERE id < 4 AND has_right(u, r, p) ORDER BY 1, 2""") == [
        ("alice", "read", 2),
        ("alice", "write", 2),
        ("bob", "read", 1),
    ]


def test_a_row_is_judged_by_the_values_passed(w):
    ask = "SELECT has_right('write', jsonb_populate_record(NULL::photos, %s))"
    assert w.alice.one(ask, ['{"id": 99, "pool": "sport"}'])
    assert w.alice.one(ask, ['{"id": 5, "owner": "alice"}'])
    assert not w.alice.one(ask, ['{"id": 2, "pool": "legal"}'])


def test_new_and_old_in_a_trigger(w):
    w.run("""
        CREATE FUNCTION judge() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            NEW.title := has_right('alice', 'write', OLD) || ' '
                      || has_right('alice', 'write', NEW);
            RETURN NEW;
        END $$;
        CREATE TRIGGER judge BEFORE UPDATE ON photos FOR EACH ROW EXECUTE FUNCTION judge()""")
    moved = "UPDATE photos SET pool = %s WHERE id = 2 RETURNING title"
    assert w.one(moved, ["legal"]) == "true false"
    assert w.one(moved, ["sport"]) == "false true"


def test_what_does_not_exist_is_false(w):
    w.grant("read, bag_read", "pool:/", "everyone")
    for target in ("photos:99", "pool:x", "collection:x", "tag:x", "user:x", "group:x"):
        assert not w.alice.holds("read", target)


def test_a_right_that_does_not_apply_is_false(w):
    w.grant("bag_write", "pool:press", "user:alice")
    assert not w.alice.holds("bag_write", "photos:2")
    assert not w.alice.holds("viewer", "photos:2")
    assert not w.alice.holds("read", "system")


def test_a_null_username_is_anonymous(w):
    w.grant("read", "photos:1", "anonymous")
    for question in (
        "has_right(NULL, 'read', p)",
        "has_right(NULL, 'read', 'photos:' || id)",
        """rights.allows(NULL, '{"read": {}}', p)""",
    ):
        assert w.col(f"SELECT id FROM photos p WHERE {question}") == [1]
    assert w.alice.one("SELECT has_right(NULL, 'read', 'photos:2')") is False


def test_any_other_null_is_false(w):
    keyless = """jsonb_populate_record(NULL::photos, '{"pool": "press", "owner": "alice"}')"""
    questions = ["has_right({}NULL, p)", "has_right({}NULL, 'photos:2')"]
    questions += ["rights.allows({}NULL::jsonb, p)", "rights.allows({}NULL::jsonb, 'photos:2')"]
    for nothing in ("NULL", "NULL::text", "NULL::photos", keyless):
        questions += [f"has_right({{}}'read', {nothing})"]
        questions += [f"""rights.allows({{}}'{{"read": {{ }}}}'::jsonb, {nothing})"""]
    for question in questions:
        for username in ("", "'alice', "):
            asked = question.replace("{}", username, 1)
            assert w.alice.one(f"SELECT {asked} FROM photos p WHERE id = 2") is False, asked


def test_not_and_outer_joins_keep_two_valued_logic(w):
    hidden = "SELECT id FROM photos p WHERE NOT has_right('alice', 'read', p) ORDER BY id"
    assert w.col(hidden) == [1, 3, 5, 6]
    joined = "FROM unnest('{2,3,99}'::int[]) n LEFT JOIN photos p ON id = n"
    answers = w.col(f"SELECT has_right('alice', 'read', p) {joined} ORDER BY n")
    assert answers == [True, False, False]
    assert w.col(f"SELECT n {joined} WHERE NOT has_right('alice', 'read', p) ORDER BY n") == [3, 99]


@pytest.mark.parametrize("source", ["recent", "(SELECT id, pool FROM photos)", "plain"])
def test_a_row_of_anything_but_a_protected_table_is_an_error(w, source):
    w.run("CREATE VIEW recent AS SELECT * FROM photos; CREATE TABLE plain AS SELECT 1 AS id")
    error = w.fails("42704", f"SELECT has_right('alice', 'read', r) FROM {source} r")
    assert ":" in error.hint or "reference" in error.hint


@pytest.mark.parametrize(("type_", "value"), [("text", "'note:1'"), ("int", "7")])
def test_a_column_named_like_its_table_is_refused(w, type_, value):
    w.run(f"""
        CREATE TABLE note (id int PRIMARY KEY, owner text, note {type_});
        INSERT INTO note VALUES (1, 'alice', {value});
        SELECT rights.protect('note', owner => 'owner')""")
    error = w.alice.fails("22023 42704", "SELECT has_right('read', note) FROM note")
    assert "note.*" in error.hint
    for call in ("allows('{\"read\": {}}', note)", "effective(note)"):
        w.alice.fails("22023 42704", f"SELECT rights.{call} FROM note")
    assert w.alice.col("SELECT has_right('read', note.*) FROM note") == [True]


def test_asking_only_reads(w, db):
    with db.conn.transaction():
        db.run("SET TRANSACTION READ ONLY")
        for question in ABOUT_ALICE:
            assert db.rows(question)
        for function in ("who_can('read', 'photos:2')", "access('photos:2')", "tree('pool:/')"):
            assert db.rows(f"SELECT * FROM rights.{function}")
        db.run("SELECT rights.catalog(), rights.get_acl('pool:press'), rights.doctor()")
        assert db.one("SELECT pg_current_xact_id_if_assigned()") is None


@pytest.mark.parametrize("right", ["system.root", "system.rightsmanagement"])
def test_asking_about_another_user_takes_a_system_right(w, db, right):
    w.run("UPDATE photos SET owner = 'bob' WHERE id = 2")
    db.run(f"GRANT SELECT ON photos TO {db.role('bob')}")
    bob = db.connect("bob")
    assert bob.one("SELECT has_right('bob', 'read', 'photos:2')")
    for question in ABOUT_ALICE:
        with refused("42501"):
            bob.run(question)
    w.grant(right, "system", "user:bob")
    for question in ABOUT_ALICE:
        assert bob.rows(question), question


def test_an_ordinary_role_cannot_probe_for_usernames(w, db):
    with refused("42501"):
        db.connect(db.role("bob")).run("SELECT has_right('nobody', 'read', 'photos:2')")


def test_asking_about_an_unknown_user_is_an_error(w):
    w.bob.fails("42704", "SELECT has_right('nobody', 'read', 'photos:2')")


def test_users_write_their_own_policies(w):
    w.run("""
        CREATE TABLE comments (photo bigint);
        INSERT INTO comments VALUES (1), (2), (3), (NULL);
        ALTER TABLE comments ENABLE ROW LEVEL SECURITY;
        CREATE POLICY by_photo ON comments USING (has_right('read', 'photos:' || photo));
        CREATE POLICY editors ON photos AS RESTRICTIVE USING (has_right('write', photos))""")
    w.grant("read", "photos:1", "user:alice")
    assert w.alice.col("SELECT photo FROM comments ORDER BY 1") == [1, 2]
    assert w.alice.col("SELECT id FROM photos ORDER BY 1") == [2, 4]
