"""What the views in the schema `rights`, rights.tree and rights.visible show."""

from datetime import datetime, timezone

import pytest

from tests.support.model_examples import FUTURE, archive, library


@pytest.fixture
def w(db):
    return archive(db)


def tree(caller, target):
    return [line for (line,) in caller.select("tree", target)]


def column_of(lines, name):
    [column] = [line.index(name) for line in lines if name in line]
    return column


def visible(user, *args, **named):
    rows = user.select("visible", *args, **named)
    return {reference: (parent, path) for reference, _, parent, path in rows}


def test_the_views_of_nodes(w):
    w.create("user:dora", "group:club", owner="user:bob", label="New")
    w.create("collection:fair", owner="user:bob", private=True, label="Fair")
    w.run(
        "CREATE TABLE t (id int PRIMARY KEY, type text); SELECT rights.protect('t', type => 'type')"
    )
    w.create("objecttype:map", parent="objecttype:t", label="Map")
    for view, name, row in [
        ("users", "dora", ("user:dora", "dora", "user:bob", "New")),
        ("groups", "club", ("group:club", "club", "user:bob", "New")),
        ("tags", "draft", ("tag:draft", "draft", None)),
        ("pools", "archive", ("pool:archive", "archive", "pool:/", False, None)),
        ("pools", "legal", ("pool:legal", "legal", "pool:archive", True, None)),
        (
            "collections",
            "fair",
            ("collection:fair", "fair", "collection:/", True, "user:bob", "Fair"),
        ),
        ("objecttypes", "map", ("objecttype:map", "map", "objecttype:t", "Map")),
        ("objecttypes", "notes", ("objecttype:notes", "notes", None, None)),
    ]:
        assert w.one(f"SELECT * FROM rights.{view} WHERE name = %s", [name]) == row


def test_roots_and_rows_are_not_listed_as_nodes(w):
    w.configure("pool:/", standard_masks={"photos": 1})
    w.configure("objecttype:notes", standard_masks={"notes": 1})
    w.call("set_private", "photos:1", True)
    assert w.one("SELECT count(*) FROM rights.pools") == 5
    assert w.col("SELECT name FROM rights.objecttypes ORDER BY 1") == ["notes", "photos"]


def test_members_and_links(w):
    w.create("collection:fair")
    w.link("collection:fair", "photos:1")
    assert w.rows("SELECT * FROM rights.members") == [("group:staff", "user:alice")]
    assert w.rows("SELECT * FROM rights.links") == [("collection:fair", "photos:1")]


def test_tables(w):
    binding = w.one("SELECT jsonb_strip_nulls(to_jsonb(t)) FROM rights.tables t WHERE pool > ''")
    assert {name: value for name, value in binding.items() if value != []} == {
        "name": "photos",
        "relation": "photos",
        "model": "realms",
        "key": "id",
        "pool": "pool",
        "owner": "owner",
        "owner_group": "team",
        "tags": "tags",
        "parent": "parent",
        "parent_table": "photos",
        "object_acl": True,
        "enforce": True,
        "force": True,
        "search_indexes": False,
    }


def test_entries_and_presets(w):
    rights, tagfilter = {"read": {"_grantable": True}}, {"not": ["draft"]}
    w.grant("bag_acl", "pool:press", "user:alice")
    options = {"sticky": True, "grantable": True, "valid_to": FUTURE, "tagfilter": tagfilter}
    entry = w.alice.grant("read", "pool:press", "everyone", **options)
    assert w.one("SELECT * FROM rights.entries WHERE id = %s", [entry]) == (
        *(entry, "pool:press", "everyone", rights, True, True),
        *(None, datetime(2999, 1, 1, tzinfo=timezone.utc), tagfilter, None, "user:alice"),
        None,
    )
    w.call("define_preset", "final", {"rights": rights, "tagfilter": tagfilter})
    w.grant(None, "photos:1", "user:bob", preset="final")
    assert w.rows("SELECT * FROM rights.presets") == [("final", rights, tagfilter)]
    shown = "SELECT rights, tagfilter FROM rights.entries WHERE preset = 'final'"
    assert w.one(shown) == (rights, tagfilter)


def test_every_function_view_and_column_has_a_comment(db):
    uncommented = db.col(r"""
        SELECT oid::regprocedure::text FROM pg_proc
        WHERE (pronamespace = 'rights'::regnamespace OR proname = 'has_right')
          AND proname NOT LIKE '\_%' AND obj_description(oid, 'pg_proc') IS NULL
        UNION ALL
        SELECT relname || '.' || n FROM pg_class, generate_series(0, relnatts) n
        WHERE relnamespace = 'rights'::regnamespace AND relkind = 'v' AND relname NOT LIKE '\_%'
          AND col_description(oid, n) IS NULL""")
    assert uncommented == []


def test_tree_draws_the_hierarchy_with_its_entries(w):
    w.grant("write", "pool:sport", "group:staff", sticky=True)
    lines = tree(w, "pool:archive")
    archive_, press, sport, legal, cases = (
        column_of(lines, f"pool:{name}") for name in ("archive", "press", "sport", "legal", "cases")
    )
    assert archive_ < press == legal < sport == cases
    assert ["pool:legal" in line for line in lines if "private" in line] == [True]
    [entry] = [line for line in lines if "group:staff" in line]
    assert "write" in entry
    assert "sticky" in entry
    assert not any("archive" in line for line in tree(w, "pool:press"))


def test_tree_fits_a_terminal(w):
    w.run("""
        SELECT rights.create('pool:p' || n, parent => 'pool:p' || nullif(n - 1, 0))
        FROM generate_series(1, 60) n""")
    rights = "delete, create, acl, link, unlink, change_owner, bag_delete, bag_acl, bag_create"
    w.grant(rights, "pool:p3", "group:staff", valid_to=FUTURE, tagfilter={"not": ["embargo"]})
    w.configure("pool:p2", label="two\nlines " * 30)
    lines = tree(w, "pool:/")
    assert any("pool:p60" in line for line in lines)
    assert [line for line in lines if len(line) > 98 or "\n" in line] == []


def test_tree_of_groups_and_collections(w):
    w.create("collection:fair")
    w.create("collection:stand", parent="collection:fair")
    assert any("user:alice" in line for line in tree(w, "group:staff"))
    assert any("collection:stand" in line for line in tree(w, "collection:/"))


def test_tree_of_rows_ends_in_a_cycle(db):
    w = library(db)
    w.link("folders:3", "folders:1")
    drawn = "\n".join(tree(w, "folders:1"))
    assert all(row in drawn for row in ("folders:2", "folders:3", "docs:1", "docs:2"))
    assert "docs:3" not in drawn


def test_visible_lists_pools_with_paths_that_skip_hidden_ones(w):
    w.grant("bag_read", "pool:archive", "user:bob")
    w.grant("bag_write", "pool:cases", "user:bob")
    assert visible(w.bob, "pool") == {
        "pool:archive": (None, ["pool:archive"]),
        "pool:press": ("pool:archive", ["pool:archive", "pool:press"]),
        "pool:sport": ("pool:press", ["pool:archive", "pool:press", "pool:sport"]),
        "pool:cases": ("pool:archive", ["pool:archive", "pool:cases"]),
    }
    assert visible(w.carol, "pool") == visible(w.visitor, "pool") == {}


def test_visible_takes_any_right_and_collections(w):
    w.grant("create", "pool:sport", "user:bob")
    w.create("collection:mine", owner="user:bob", label="Mine")
    w.create("collection:hers", owner="user:alice")
    assert list(visible(w.bob, "pool", right_name="create")) == ["pool:sport"]
    assert w.bob.select("visible", "collection") == [
        ("collection:mine", "Mine", None, ["collection:mine"])
    ]
    w.bob.fails("22023", "SELECT * FROM rights.visible('tag')")
