"""Bound columns whose values get a prefix to make the keys."""

import json

import pytest

from tests.support.harness import refused
from tests.support.import_export import changes, export, load, skipped
from tests.support.measure import plan_nodes
from tests.support.reference.agreement import MODES, mode

pytestmark = pytest.mark.quick

PREFIXES = {"org": "org/", "clerk": "staff/", "team": "team/", "labels": "label/", "kind": "kind/"}
TABLES = """
    CREATE TABLE bills (
        id int PRIMARY KEY, org int, clerk bigint, team smallint, labels int[], kind int, note text)
        PARTITION BY RANGE (id);
    CREATE TABLE early PARTITION OF bills FOR VALUES FROM (0) TO (2);
    CREATE TABLE late PARTITION OF bills DEFAULT;
    CREATE INDEX ON bills (org);
    CREATE INDEX ON bills (clerk);
    CREATE INDEX ON bills (team);
    CREATE INDEX ON bills USING gin (labels);
    CREATE INDEX ON bills (kind);
    CREATE TABLE remarks (id int PRIMARY KEY, bill int REFERENCES bills, client int);
    CREATE INDEX ON remarks (bill);
    CREATE INDEX ON remarks (client);
    INSERT INTO bills VALUES (1, 7, 7, 7, '{7}', 7), (2, 8, 8, 8, '{8}', 8);
    INSERT INTO remarks VALUES (1, 1, 7), (2, 1, 8)"""
# Each key that the value 7 could be taken for exists.
NODES = """
    SELECT rights.create(it) FROM unnest('{
        user:ann, user:staff/7, user:staff/007, user:staff/+7, user:client/7, user:7,
        user:staff/x, user:staff/99999999999999999999,
        group:team/7, group:7, tag:label/7, tag:7,
        pool:org/7, pool:org/8, pool:org/007, pool:org/+7, pool:7}'::text[]) it;
    SELECT rights.create(it, parent => 'objecttype:bills')
    FROM unnest('{objecttype:kind/7, objecttype:7}'::text[]) it"""


def protect(db, prefixes=PREFIXES):
    call = """
        SELECT rights.protect('bills', pool => 'org', owner => 'clerk', owner_group => 'team',
                              tags => 'labels', type => 'kind', prefixes => %s)"""
    db.run(call, [json.dumps(prefixes)])


@pytest.fixture
def db(db):
    db.run(TABLES)
    protect(db)
    db.run("""SELECT rights.protect_child('remarks', to_insert => 'read', author => 'client',
                                          prefixes => '{"client": "client/"}')""")
    db.run(NODES)
    return db


def held(db, user, right="read", table="bills"):
    """The rows that the user holds the right on. Every way of asking must agree."""
    query = f"FROM {table} t WHERE has_right('{right}', t)"
    found = []
    for name in ("auto", *MODES):
        with mode(db, name), db.as_user(user) as s:
            found.append(s.col(f"SELECT id {query} ORDER BY 1"))
            if right == "read":
                assert s.one(f"SELECT count(*) FROM {table}") == len(found[0]), name
        assert found[-1] == found[0], name
    for answer in (
        "has_right(%(user)s, %(right)s, it)",
        "%(user)s IN (SELECT rights.who_can(%(right)s, it))",
        "EXISTS (SELECT FROM rights.explain(%(user)s, %(right)s, it) WHERE granted)",
    ):
        query = f"SELECT id FROM {table}, concat('{table}:', id) it WHERE {answer} ORDER BY 1"
        assert db.col(query, {"user": user, "right": right}) == found[0], answer
    return found[0]


def run_as(db, user, statement):
    with db.as_user(user) as s:
        return s.run(statement)


def prefixes_of(db, table="bills"):
    return db.one("SELECT prefixes FROM rights.tables WHERE name = %s", [table])


def test_a_value_names_the_pool_or_tag_with_the_prefix_and_no_other(db):
    for other in ("pool:7", "pool:org/007", "pool:org/+7", "tag:7"):
        db.run("SELECT rights.grant('read', %s, 'user:ann')", [other])
    assert held(db, "ann") == []
    db.run("SELECT rights.grant('read', 'pool:org/8', 'user:ann')")
    assert (held(db, "ann"), held(db, "ann", table="remarks")) == ([2], [])
    db.run("SELECT rights.grant('read', 'tag:label/7', 'user:ann')")
    assert (held(db, "ann"), held(db, "ann", table="remarks")) == ([1, 2], [1, 2])


def test_a_value_names_the_owner_with_the_prefix_and_no_other(db):
    db.run("SELECT rights.link('group:7', 'user:7'), rights.link('group:team/7', 'user:ann')")
    assert [held(db, user) for user in ("staff/7", "ann")] == [[1], [1]]
    assert [held(db, user) for user in ("7", "client/7", "staff/007", "staff/+7")] == [[]] * 4


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("""tagfilter => '{"all": ["label/7"]}'""", [1]),
        ("""tagfilter => '{"any": ["7"]}'""", []),
        ("""tagfilter => '{"not": ["label/7"]}'""", [2]),
        ("""tagfilter => '{"not": ["7"]}'""", [1, 2]),
        ("objecttypes => '{kind/7}'", [1]),
        ("objecttypes => '{7}'", []),
    ],
)
def test_conditions_name_whole_keys(db, condition, expected):
    db.run(f"SELECT rights.grant('read', 'pool:/', 'user:ann', {condition})")
    assert held(db, "ann") == expected


def test_a_share_is_backed_by_the_owner_with_the_prefix(db):
    db.run("SELECT rights.create('collection:mine', owner => 'user:staff/7')")
    db.run("SELECT rights.grant('read', 'collection:mine', 'user:ann')")
    db.run("SELECT rights.link('collection:mine', 'bills:1')")
    assert held(db, "ann") == [1]
    with refused("23514"):
        db.run("SELECT rights.set_owner('collection:mine', 'user:7')")


def test_an_insert_fills_in_the_value_without_the_prefix(db):
    db.run("SELECT rights.grant('create', 'pool:org/8', 'authenticated')")
    with db.as_user("staff/7") as s:
        assert s.one("INSERT INTO bills (id, org) VALUES (3, 8) RETURNING clerk") == 7
        s.run("INSERT INTO bills (id, org, clerk) VALUES (4, 8, 7)")
    with refused("42501"):
        run_as(db, "staff/7", "INSERT INTO bills (id, org) VALUES (5, 7)")
    with refused("42501"):
        run_as(db, "7", "INSERT INTO bills (id, org, clerk) VALUES (5, 8, 7)")


def test_an_insert_whose_owner_the_column_cannot_hold_is_refused(db):
    db.run("SELECT rights.grant('create', 'pool:org/8', 'authenticated')")
    for user in ("7", "client/7", "staff/007", "staff/+7", "staff/x", "staff/" + "9" * 20):
        with refused("22023") as error:
            run_as(db, user, "INSERT INTO bills (id, org) VALUES (3, 8)")
        assert error.message == f'the column "clerk" cannot hold the key "{user}"'
        assert '"staff/"' in error.detail


def test_a_row_made_in_a_collection_gets_its_pool_and_owner(db):
    db.run("""
        SELECT rights.create('collection:inbox', owner => 'user:staff/7');
        SELECT rights.grant('create', 'pool:org/8', 'user:staff/7');
        SELECT rights.configure('collection:inbox',
                                '{"create_object": {"objecttype": "kind/7", "pool_id": "org/8"}}');
        SELECT rights.grant('create_in_collection', 'collection:inbox', 'user:ann')""")
    with db.as_user("ann") as s:
        s.run("SELECT rights.create_in('collection:inbox')")
        s.run("INSERT INTO bills (id, kind) VALUES (3, 7)")
    assert db.one("SELECT org, clerk FROM bills WHERE id = 3") == (8, 7)


def test_an_author_has_a_prefix_too(db):
    db.run("SELECT rights.grant('read', 'pool:org/7', 'authenticated')")
    assert [held(db, user, "delete", "remarks") for user in ("client/7", "7")] == [[1], []]
    with db.as_user("client/7") as s:
        assert s.one("INSERT INTO remarks VALUES (3, 1) RETURNING client") == 7
        assert s.run("DELETE FROM remarks") == 2
    with refused("22023"):
        run_as(db, "7", "INSERT INTO remarks VALUES (4, 1)")
    with refused("42501"):
        run_as(db, "7", "INSERT INTO remarks VALUES (4, 1, 7)")


@pytest.mark.parametrize("model", ["levels", "gated"])
def test_the_type_column_of_the_other_models_takes_a_prefix(db, model):
    db.run(f"""
        CREATE TABLE items (id int PRIMARY KEY, kind int);
        SELECT rights.protect('items', model => '{model}', type => 'kind',
                              prefixes => '{{"kind": "item/"}}');
        SELECT rights.create('objecttype:item/1', parent => 'objecttype:items');
        SELECT rights.create('objecttype:2', parent => 'objecttype:items')""")
    if model == "levels":
        db.run("SELECT rights.grant('create', 'objecttype:item/1', 'user:ann')")
        db.run("SELECT rights.grant('create', 'objecttype:2', 'user:ann')")
    else:
        db.run("SELECT rights.grant('base.framework.object.*', 'system', 'user:ann')")
    run_as(db, "ann", "INSERT INTO items VALUES (1, 1)")
    with refused("42501"):
        run_as(db, "ann", "INSERT INTO items VALUES (2, 2)")
    db.run("INSERT INTO items VALUES (2, 2)")
    assert held(db, "ann", table="items") == [1]


@pytest.mark.parametrize(
    ("column_type", "value", "prefix"),
    [
        ("text", "007", "org/"),
        ("uuid", "0a1b2c3d-0000-4000-8000-00000000000f", "it's: é\\"),
        ("int", "7", "1"),
    ],
)
def test_the_key_column_can_be_the_pool_too(db, column_type, value, prefix):
    db.run(f"CREATE TABLE orgs (id {column_type} PRIMARY KEY)")
    db.run("INSERT INTO orgs VALUES (%s)", [value])
    call = "SELECT rights.protect('orgs', pool => 'id', prefixes => %s)"
    db.run(call, [json.dumps({"id": prefix})])
    pool = f"pool:{prefix}{value}"
    db.run("SELECT rights.create(%s, if_not_exists => true)", [pool])
    db.run("SELECT rights.grant('read', %s, 'user:ann')", [pool])
    db.run("SELECT rights.grant('read', %s, 'user:7')", [f"orgs:{value}"])
    assert [len(held(db, user, table="orgs")) for user in ("ann", "7", "staff/7")] == [1, 1, 0]


def test_the_empty_text_names_nothing(db):
    db.run("""
        CREATE TABLE notes (id int PRIMARY KEY, org text);
        INSERT INTO notes VALUES (1, ''), (2, '7');
        SELECT rights.protect('notes', pool => 'org', prefixes => '{"org": "org/"}');
        SELECT rights.create('pool:org/'), rights.move('pool:org/7', 'pool:org/');
        SELECT rights.grant('read', 'pool:org/', 'user:ann')""")
    assert held(db, "ann", table="notes") == [2]


def test_the_index_of_an_integer_column_is_used_and_estimated(db):
    db.run("INSERT INTO bills (id, org) SELECT n, 100 + n / 200 FROM generate_series(3, 19999) n")
    db.run("SELECT rights.create('pool:org/150'), rights.grant('read', 'pool:org/150', 'user:ann')")
    db.run("ANALYZE bills")
    with db.as_user("ann") as s:
        nodes = plan_nodes(s, "SELECT * FROM late")
    assert "late_org_idx" in {node.get("Index Name") for node in nodes}
    assert (nodes[0]["Plan Rows"], nodes[0]["Actual Rows"]) == (200, 200)


@pytest.mark.parametrize("indexed", [True, False])
def test_keys_that_rows_name_are_neither_dropped_nor_taken(db, indexed):
    if not indexed:
        db.run("DROP INDEX bills_org_idx")
    for named in (
        "pool:org/7",
        "user:staff/7",
        "user:client/7",
        "group:team/7",
        "objecttype:kind/7",
    ):
        with refused("2BP01"):
            db.run("SELECT rights.drop(%s)", [named])
    for other in ("pool:org/007", "user:staff/+7", "user:7", "group:7", "objecttype:7"):
        db.run("SELECT rights.drop(%s)", [other])

    # One statement looks for each pool of a subtree, and without an index reads the column once.
    db.run("SELECT rights.move('pool:7', 'pool:org/+7'), rights.move('pool:org/8', 'pool:7')")
    with refused("2BP01") as error:
        db.run("SELECT rights.drop('pool:org/+7', cascade => true)")
    assert "pool:org/8" in error.message

    db.run("UPDATE bills SET org = 9 WHERE id = 2")
    db.run("SELECT rights.grant('bag_create', 'pool:org/7', 'user:ann')")
    run_as(db, "ann", "SELECT rights.create('pool:9', parent => 'pool:org/7')")
    with refused("42501"):
        run_as(db, "ann", "SELECT rights.create('pool:org/9', parent => 'pool:org/7')")


@pytest.mark.parametrize(
    ("prefixes", "sqlstate", "words"),
    [
        ({"orgs": "org/"}, "42704", 'no column "orgs"'),
        ({"id": "bill/"}, "22023", 'column "id" takes no prefix'),
        ({"note": "n/"}, "22023", "It is not bound"),
        ({"org": 1}, "22023", "org"),
        (["org/"], "22023", "JSON object"),
        ({"org": "x" * 512}, "54000", '"org"'),
    ],
)
def test_a_bad_prefix_is_refused(db, prefixes, sqlstate, words):
    with refused(sqlstate) as error:
        protect(db, prefixes)
    assert words in f"{error.message} {error.detail}"
    assert prefixes_of(db) == PREFIXES


def test_a_foreign_key_of_a_child_table_takes_no_prefix(db):
    with refused("22023") as error:
        db.run("""SELECT rights.protect_child('remarks', prefixes => '{"bill": "b/"}')""")
    assert error.detail == 'It is bound as "foreign key".'


def test_another_prefix_takes_effect_at_once_and_with_a_warning(db):
    db.run("SELECT rights.grant('read', 'pool:7', 'user:ann')")
    assert held(db, "ann") == []
    protect(db)
    assert [it for it in db.notices if it.severity == "WARNING"] == []
    protect(db, PREFIXES | {"org": None})
    assert db.notices[-1].message == 'the prefix of column "org" changes from "org/" to ""'
    assert held(db, "ann") == [1]


def test_a_prefix_that_tag_filters_or_objecttypes_rely_on_stays(db):
    with refused("2BP01") as error:
        protect(db, PREFIXES | {"kind": "sort/"})
    assert "prefix of the type column" in error.message
    db.run(
        """SELECT rights.grant('read', 'pool:/', 'user:ann', tagfilter => '{"not": ["label/7"]}')"""
    )
    with refused("2BP01"):
        protect(db, PREFIXES | {"labels": ""})
    db.run("SELECT rights.unprotect('remarks'), rights.unprotect('bills')")
    with refused("2BP01"):
        protect(db, PREFIXES | {"labels": ""})
    protect(db)
    assert held(db, "ann") == [2]


def test_a_prefix_stays_with_its_column(db, make_db):
    db.run("SELECT rights.grant('read', 'pool:org/8', 'user:staff/7')")
    imported, restored = make_db(), make_db(extension=False)
    imported.run(TABLES)
    for it in (db, imported):
        it.run("ALTER TABLE bills RENAME org TO company; ALTER TABLE bills RENAME note TO org")
    assert "protect bills" in changes(load(imported, export(db)))
    assert skipped(load(imported, export(db))) == []
    restored.psql(db.cluster.run("pg_dump", dbname=db.name).stdout)
    expected = {"company" if name == "org" else name: it for name, it in PREFIXES.items()}
    for it in (db, imported, restored):
        assert (prefixes_of(it), prefixes_of(it, "remarks")) == (expected, {"client": "client/"})
        assert held(it, "staff/7") == [1, 2]


def test_an_import_reports_another_prefix(db):
    document = export(db)
    protect(db, PREFIXES | {"team": "crew/"})
    assert skipped(load(db, document)) == [
        "bills: its prefixes: only rights.protect changes a binding"
    ]


def test_doctor_sees_through_prefixes_and_its_repair_keeps_them(db):
    db.run("INSERT INTO bills (id, org) VALUES (3, 9), (4, NULL)")
    db.run("DROP POLICY pg_rights_select ON late; DROP POLICY pg_rights_select ON remarks")
    findings = db.rows("SELECT code, subject, fix FROM rights.doctor()")
    assert [(code, subject) for code, subject, _ in findings] == [
        ("policy_missing", "public.late"),
        ("policy_missing", "public.remarks"),
        ("unknown_pool", "pool:org/9"),
    ]
    for _, _, fix in findings:
        db.run(fix)
    assert db.rows("SELECT * FROM rights.doctor()") == []
    assert (prefixes_of(db), prefixes_of(db, "remarks")) == (PREFIXES, {"client": "client/"})
