"""What rights.protect and rights.doctor say about tables that point to protected rows."""

import pytest

pytestmark = pytest.mark.quick

TABLES = """
    CREATE TABLE docs (tenant int, id int PRIMARY KEY, owner text, UNIQUE (tenant, id));
    CREATE TABLE "Lines" (doc_id int REFERENCES docs ON DELETE CASCADE ON UPDATE CASCADE);
    CREATE TABLE marks (line_id int);
    CREATE TABLE pairs (
        tenant int, other int, "Doc" int NOT NULL,
        FOREIGN KEY (tenant, other) REFERENCES docs (tenant, id),
        FOREIGN KEY (tenant, "Doc") REFERENCES docs (tenant, id)) PARTITION BY LIST (tenant);
    CREATE TABLE all_pairs PARTITION OF pairs DEFAULT;
    CREATE TABLE own_policy (doc_id int REFERENCES docs);
    ALTER TABLE own_policy ENABLE ROW LEVEL SECURITY;
    CREATE INDEX ON docs (owner);
    CREATE INDEX ON "Lines" (doc_id);
    CREATE INDEX ON pairs (tenant, "Doc")"""
FIXES = [
    """SELECT rights.protect_child('public."Lines"');""",
    "SELECT rights.protect_child('public.pairs', parent => 'Doc', also_read => '{other}');",
]


@pytest.fixture
def db(db):
    db.run(TABLES)
    db.run("SELECT rights.protect('docs', owner => 'owner')")
    return db


def test_protect_and_doctor_give_the_call_for_each_open_table(db):
    assert [notice.message.split("protected: ")[1] for notice in db.notices] == FIXES
    findings = db.rows("SELECT code, fix FROM rights.doctor()")
    assert findings == [("unprotected_child", fix) for fix in FIXES]


def test_those_calls_leave_nothing_to_find(db):
    for fix in FIXES:
        db.run(fix)
    assert db.rows("SELECT * FROM rights.doctor()") == []


def test_an_action_that_moves_a_child_is_a_finding(db):
    db.run("""
        ALTER TABLE marks ADD doc_id int DEFAULT 1 REFERENCES docs ON DELETE SET DEFAULT,
                          ADD who text;
        SELECT rights.protect_child('marks', author => 'who')""")
    codes = db.col("SELECT code FROM rights.doctor() WHERE subject = 'public.marks'")
    assert codes == ["foreign_key_action", "missing_index", "missing_index"]


def test_the_call_fits_a_table_that_points_to_its_tenant_too(db):
    db.run("""
        CREATE TABLE tenants (id int PRIMARY KEY);
        CREATE SCHEMA old;
        CREATE TABLE old.docs (tenant int NOT NULL REFERENCES tenants, doc int,
                               FOREIGN KEY (tenant, doc) REFERENCES docs (tenant, id));
        SELECT rights.protect('tenants')""")
    db.run(db.one("SELECT fix FROM rights.doctor() WHERE subject = 'old.docs'"))
    binding = "SELECT parent, also_read FROM rights.tables WHERE name = 'old.docs'"
    assert db.rows(binding) == [("doc", ["tenant"])]
