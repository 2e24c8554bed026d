"""rights.import of pg_rights' own format: it is atomic, repeatable, and obeys the rules."""

import json

import pytest

from tests.support.harness import refused
from tests.support.import_export import (
    NOTES,
    OBJECTS,
    PHOTOS,
    PROTECT_PHOTOS,
    changes,
    document,
    entry,
    export,
    holders,
    link,
    load,
    nodes,
    sample,
    skipped,
)
from tests.support.measure import pages_touched


@pytest.fixture
def archive(db):
    db.run(PHOTOS)
    load(db, sample("pg_rights"))
    return db


def test_it_protects_the_table_and_gives_the_rights(archive):
    with archive.as_user("jürgen") as s:
        assert s.col("SELECT id FROM photos ORDER BY id") == [1, 3]
    assert holders(archive, "write", "photos:4") == ["alice"]


def test_a_second_time_changes_nothing(archive):
    history = archive.one("SELECT count(*) FROM rights.history")
    assert load(archive, sample("pg_rights")) == []
    assert load(archive, sample("pg_rights"), prune=True) == []
    assert archive.one("SELECT count(*) FROM rights.history") == history > 0


def test_any_order(archive, make_db):
    fields = reversed(json.loads(sample("pg_rights")).items())
    backward = {name: value[::-1] if isinstance(value, list) else value for name, value in fields}
    other = make_db()
    other.run(PHOTOS)
    load(other, json.dumps(backward))
    assert export(other) == export(archive)


def test_a_dry_run_lists_the_same_and_changes_nothing(db):
    db.run(PHOTOS)
    before = export(db)
    listed = load(db, sample("pg_rights"), dry_run=True)
    assert export(db) == before
    assert db.one("SELECT count(*) FROM rights.history") == 0
    assert not db.one("SELECT relrowsecurity FROM pg_class WHERE relname = 'photos'")
    assert listed == load(db, sample("pg_rights"))
    assert ("link", "group:7", "user:jürgen") in listed


def test_a_failed_dry_run_can_be_caught(db):
    faulty = document(nodes=nodes("user:a"), members=[link("group:none", "user:a")])
    db.run(f"""
        DO $$ BEGIN
            PERFORM rights.create('user:before');
            BEGIN
                PERFORM rights.import('{faulty}', dry_run => true);
            EXCEPTION WHEN undefined_object THEN
                PERFORM rights.create('user:after');
            END;
        END $$""")
    assert db.col("SELECT name FROM rights.users ORDER BY 1") == ["after", "before"]


def test_null_options_are_their_defaults(db):
    given = document(nodes=nodes("user:a"))
    assert db.col("SELECT action FROM rights.import(%s, NULL, NULL, NULL)", [given]) == ["create"]
    with refused("22023"):
        db.run("SELECT rights.import(NULL::text)")


def test_without_prune_nothing_goes(archive):
    before = export(archive)
    assert load(archive, document(nodes=nodes("pool:legal", "group:7", "system"))) == []
    assert export(archive) == before


def test_prune_undoes_every_kind_of_change(archive):
    before = export(archive)
    archive.run("""
        SET pg_rights.collection_policy = keep;
        SELECT rights.create(r) FROM unnest('{user:eve,group:new,tag:new,pool:top}'::text[]) r;
        SELECT rights.create('pool:sub', parent => 'pool:top');
        SELECT rights.create('collection:eve', owner => 'user:eve');
        SELECT rights.move('pool:press', 'pool:sub'), rights.set_private('pool:legal', false);
        SELECT rights.set_private('photos:1', true), rights.set_owner('user:alice', 'user:eve');
        SELECT rights.unlink('group:7', 'user:jürgen'), rights.link('group:new', 'group:7');
        SELECT rights.define_right('{"name": "scan"}', '{pool}', '{print}');
        SELECT rights.define_preset('reader', '{"rights": {"scan": {}}}');
        SELECT rights.define_preset('n', '{"rights": {"read": {}}, "tagfilter": {"all": ["new"]}}');
        SELECT rights.grant('scan', 'pool:top', 'user:eve', tagfilter => '{"any": ["new"]}');
        SELECT rights.configure('system', '{"asset_versions": null, "viewer_on_referred": true}');
        SELECT rights.configure('tag:4', '{"label": "Secret"}');
        SELECT rights.revoke('all', 'pool:archive', 'user:alice');
        RESET pg_rights.collection_policy""")
    load(archive, before, prune=True)
    assert export(archive) == before


def test_entries_that_stay_keep_their_ids(archive):
    ids = archive.col("SELECT id FROM rights.entries ORDER BY id")
    given = json.loads(sample("pg_rights"))
    given["entries"][-1]["active"] = True
    rows = load(archive, json.dumps(given), prune=True)
    assert changes(rows) == ["revoke photos:4", "grant photos:4"]
    assert archive.col("SELECT id FROM rights.entries ORDER BY id")[:-1] == ids[:-1]


def test_prune_drops_nothing_that_rows_or_the_document_name(archive):
    for lacking in ("pool:legal", "user:jürgen"):
        given = json.loads(sample("pg_rights"))
        given["nodes"] = [node for node in given["nodes"] if node["reference"] != lacking]
        with refused("2BP01") as error:
            load(archive, json.dumps(given), prune=True)
        assert lacking in error.message


@pytest.mark.parametrize(
    "naming",
    [
        "rights.grant('read', 'pool:/', 'everyone', objecttypes => '{x}')",
        """rights.define_preset('p', '{"rights": {"read": {"objecttype_ids": ["x"]}}}')""",
        """rights.configure('objecttype:y', '{"allowed_children": ["x"]}')""",
    ],
)
def test_prune_takes_no_objecttype_out_of_a_list_that_the_document_gives(db, naming):
    db.run("""
        CREATE TABLE things (id int PRIMARY KEY, type text);
        SELECT rights.protect('things', model => 'levels', type => 'type');
        SELECT rights.create(it, parent => 'objecttype:things')
        FROM unnest('{objecttype:x,objecttype:y}'::text[]) it""")
    empty = export(db)
    db.run(f"SELECT {naming}")
    given = json.loads(export(db))
    given["nodes"] = [node for node in given["nodes"] if node["reference"] != "objecttype:x"]
    with refused("2BP01") as error:
        load(db, json.dumps(given), prune=True)
    assert "objecttype:x" in error.message
    # If the import also removes the list that names the objecttype, it can be pruned.
    load(db, json.dumps(json.loads(empty) | {"nodes": []}), prune=True)
    assert "x" not in db.col("SELECT name FROM rights.objecttypes")


def test_a_right_is_defined_anew_only_if_what_stays_fits(archive):
    right = json.loads(sample("pg_rights"))["rights"][0]
    right["description"]["comment"] = "Print it"
    assert changes(load(archive, document(rights=[right]))) == ["define right print"]
    assert "Print it" in archive.one("SELECT rights.catalog('pool')::text")
    right["description"]["parameters"] = []
    with refused("2BP01"):
        load(archive, document(rights=[right]))


def under(child, parent):
    return {"reference": child, "parent": parent}


@pytest.mark.parametrize("dry_run", [False, True])
def test_the_rules_hold_and_a_failure_leaves_nothing(archive, dry_run):
    before = export(archive)
    faults = [
        ("23514", {"nodes": [under("pool:archive", "pool:press")]}),
        ("23514", {"nodes": [under("pool:x", "pool:y"), under("pool:y", "pool:x")]}),
        ("23514", {"members": [link("group:7", "group:new"), link("group:new", "group:7")]}),
        ("42704", {"nodes": [under("pool:x", "pool:nowhere")]}),
        ("42704", {"nodes": [{"reference": "photos:99", "private": True}]}),
        ("42704", {"entries": [entry("photos:99", "everyone", "read")]}),
        ("42704", {"entries": [entry("films:1", "everyone", "read")]}),
        ("42704", {"entries": [entry("photos:1", "user:nobody", "read")]}),
        ("42704", {"entries": [entry("photos:1", "everyone", "raed")]}),
        ("42704", {"entries": [entry("photos:1", "everyone", "read", grantor="user:nobody")]}),
        ("42704", {"entries": [entry("pool:/", "everyone", "read", tagfilter={"not": [5]})]}),
        ("42704", {"entries": [{"target": "pool:/", "who": "everyone", "preset": "none"}]}),
        ("42704", {"links": [link("collection:fair", "photos:99")]}),
        ("22023", {"nodes": [under("pool:x", "collection:fair")]}),
        ("22023", {"nodes": [{"reference": "pool:x", "owner": "user:alice"}]}),
        ("22023", {"nodes": [{"reference": "user:x", "private": True}]}),
        ("22023", {"nodes": [{"reference": "tag:4", "settings": {"activated": True}}]}),
        ("22023", {"entries": [entry("tag:4", "everyone", "bag_read")]}),
        ("22023", {"entries": [entry("objecttype:photos", "everyone", "read")]}),
        ("22023", {"links": [link("pool:press", "photos:1")]}),
    ]
    for sqlstate, sections in faults:
        sections["nodes"] = [*nodes("group:new"), *sections.get("nodes", [])]
        with refused(sqlstate):
            load(archive, document(**sections), dry_run=dry_run)
        assert export(archive) == before


def test_a_row_is_named_as_its_column_reads_it(archive):
    given = document(entries=[entry("Photos:001", "everyone", "READ")])
    assert changes(load(archive, given)) == ["grant photos:1"]
    assert load(archive, given) == []


def test_an_unbacked_share_is_taken_over_and_gives_nothing(archive):
    load(archive, document(nodes=nodes("user:eve")))
    load(archive, document(nodes=[{"reference": "collection:fair", "owner": "user:eve"}]))
    assert holders(archive, "read", "photos:3") == ["alice"]


def test_a_link_must_be_allowed_before_or_after(db):
    db.run(NOTES)
    db.run("""SELECT rights.configure('objecttype:notes', '{"allowed_children": []}')""")
    links = [link("notes:1", "notes:3")]
    with refused("23514"):
        load(db, document(links=links))
    opened = {"reference": "notes:1", "settings": {"allowed_children": ["notes"]}}
    assert len(load(db, document(nodes=[opened], links=links))) == 2


def test_a_list_of_ids_may_name_what_is_not_there(db):
    films = {**entry("pool:/", "everyone"), "rights": {"read": {"objecttype_ids": ["films"]}}}
    assert changes(load(db, document(entries=[films]))) == ["grant pool:/"]


def test_a_gated_acl_keeps_one_entry_for_a_group(db):
    db.run(OBJECTS)
    both = [under("objecttype:10", "objecttype:objects"), *nodes("group:g")]

    def giving(*rights, prune=False):
        entries = [entry("objecttype:10", "group:g", right) for right in rights]
        rows = load(db, document(nodes=both, entries=entries), prune=prune)
        return bool(rows), sorted(db.one("SELECT rights FROM rights.entries"))

    assert giving("read", "write") == (True, ["read", "update"])
    assert giving("read") == (False, ["read", "update"])
    assert giving("delete") == (True, ["delete", "read", "update"])
    assert giving("read", prune=True) == (True, ["read"])


def test_a_table_that_is_missing_or_bound_otherwise_is_listed(db):
    tables = json.loads(sample("pg_rights"))["tables"]
    assert "does not exist" in skipped(load(db, document(tables=tables)))[0]
    db.run(f"{PHOTOS}; SELECT rights.protect('photos', pool => 'pool')")
    rows = load(db, document(tables=tables), prune=True)
    assert changes(rows) == []
    assert "owner, tags" in skipped(rows)[0]


def test_tables_are_protected_after_those_that_they_refer_to(make_db):
    source, copy = make_db(), make_db()
    for db in (source, copy):
        db.run("CREATE TABLE z (id int PRIMARY KEY)")
        db.run("CREATE TABLE a (id int PRIMARY KEY, z int REFERENCES z)")
    source.run("SELECT rights.protect('z', model => 'levels')")
    source.run("SELECT rights.protect('a', model => 'levels', refers => '{z}')")
    assert changes(load(copy, export(source))) == ["protect z", "protect a"]
    assert export(copy) == export(source)


def test_tables_are_protected_after_those_of_their_parents(make_db):
    source, copy = make_db(), make_db()
    for db in (source, copy):
        db.run('CREATE SCHEMA "Odd one"; CREATE TABLE "Odd one"."Z" (id int PRIMARY KEY)')
        db.run("CREATE TABLE a (id int PRIMARY KEY, z int)")
    source.run("""SELECT rights.protect('"Odd one"."Z"')""")
    source.run("""SELECT rights.protect('a', parent => 'z', parent_table => '"Odd one"."Z"')""")
    assert changes(load(copy, export(source))) == ["protect Z", "protect a"]
    assert export(copy) == export(source)


@pytest.fixture
def managed(db):
    db.run(f"{PHOTOS}; {PROTECT_PHOTOS}; {NOTES}")
    system = [
        entry("system", "user:manager", "system.rightsmanagement"),
        entry("system", "group:roots", "system.root"),
        {"target": "system", "who": "user:plain", "preset": "basic"},
    ]
    given = document(
        nodes=nodes("user:manager", "user:root", "user:plain", "group:roots", "group:inner"),
        presets=[{"name": "basic", "rights": {"system.own_collections": {}}}],
        members=[link("group:roots", "group:inner"), link("group:inner", "user:root")],
        entries=[*system, entry("notes:3", "user:manager", "owner")],
    )
    load(db, given)
    return db


def test_it_takes_an_administrator_even_to_look(managed):
    for name in ("manager", "plain", None):
        with refused("42501"), managed.as_user(name) as s:
            load(s, document(), dry_run=True)


ROOT = {"system.root": {}}


@pytest.mark.parametrize(
    "sections",
    [
        {"entries": [entry("system", "user:manager", " System.Root")]},
        {"entries": [entry("system", "user:plain", "system.root", active=False)]},
        {"members": [link("group:inner", "user:manager")]},
        {"presets": [{"name": "basic", "rights": ROOT}]},
        {
            "presets": [{"name": "all", "rights": ROOT}],
            "entries": [{"target": "system", "who": "user:manager", "preset": "all"}],
        },
        {"entries": [entry("notes:1", "user:manager", "viewer")]},
        {"nodes": [{"reference": "photos:1", "private": True}]},
        {"links": [link("notes:3", "notes:1")]},
    ],
)
def test_root_and_rows_take_more_than_management(managed, sections):
    with refused("42501"), managed.as_user("manager") as s:
        load(s, document(**sections))
    with managed.as_user("root") as s:
        assert load(s, document(**sections)) != []


def test_root_may_hand_over_in_one_import(managed):
    given = document(
        nodes=nodes("user:heir"), entries=[entry("system", "user:heir", "system.root")]
    )
    with managed.as_user("root") as s:
        load(s, given, prune=True)
    assert holders(managed, "system.root", "system") == ["heir"]


def test_limits(db):
    chain = [under(f"pool:{n}", f"pool:{n - 1 or '/'}") for n in range(1, 1002)]
    for sections in (
        {"nodes": chain},
        {"nodes": nodes("user:" + "x" * 513)},
        {"entries": [entry("pool:/", "everyone", "read")] * 100_001},
    ):
        with refused("54000"):
            load(db, document(**sections))
    assert len(load(db, document(nodes=chain[:1000]))) == 1000


def crowd(count):
    users = [f"user:{n}" for n in range(count)]
    return document(
        nodes=[*nodes("group:all", *users), *nodes(*(f"pool:{n}" for n in range(count)))],
        members=[link("group:all", user) for user in users],
        entries=[entry(on, user, "read") for user in users for on in ("pool:/", "pool" + user[4:])],
    )


def pages_for_import(db, given, prune=False):
    db.run("SELECT set_config('test.document', %s, false)", [given])
    query = f"SELECT * FROM rights.import(current_setting('test.document'), prune => {prune})"
    return pages_touched(db, query)


def test_a_long_import_reports_progress_and_its_work_grows_in_line(make_db):
    small, large = make_db(), make_db()
    assert pages_for_import(large, crowd(4_000)) < 1.5 * 4 * pages_for_import(small, crowd(1_000))
    assert "10000 of 20001 changes" in large.notices[0].message


@pytest.mark.parametrize("kind", ["pool", "tag"])
def test_the_work_of_pruning_grows_in_line(make_db, kind):
    pages = {}
    for count in (200, 800):
        db = make_db()
        load(db, crowd(count))
        kept = export(db)
        db.run(f"SELECT rights.create('{kind}:old' || n) FROM generate_series(1, {count}) n")
        pages[count] = pages_for_import(db, kept, prune=True)
        assert export(db) == kept
    assert pages[800] < 1.5 * 4 * pages[200]


@pytest.mark.parametrize("dry_run", [False, True])
def test_it_can_be_cancelled(db, dry_run):
    given = crowd(20_000)
    with refused("57014"), db.conn.transaction():
        db.run("SET LOCAL statement_timeout = '200ms'")
        load(db, given, dry_run=dry_run)
    assert db.one("SELECT count(*) FROM rights.users") == 0
