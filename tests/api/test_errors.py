"""The SQLSTATE, message, detail and hint of common errors."""

import pytest

from tests.support.model_examples import archive

pytestmark = pytest.mark.quick


@pytest.fixture
def w(db):
    return archive(db)


def test_a_misspelt_right_is_an_error_with_the_nearest_spelling(w):
    for call in [
        "has_right('raed', 'photos:1')",
        "has_right('raed', 'photos:99')",
        "has_right('raed', p) FROM photos p",
        "rights.explain('raed', 'photos:1')",
        "rights.who_can('raed', 'photos:1')",
        "rights.grant('create, raed', 'pool:press', 'user:bob')",
        "rights.revoke('raed', 'pool:press', 'user:bob')",
    ]:
        error = w.fails("42704", f"SELECT {call}")
        assert '"raed"' in error.message
        assert '"read"' in error.hint


def test_an_unknown_table_is_an_error_with_a_hint(w):
    w.run("CREATE TABLE plain (id int PRIMARY KEY)")
    assert "photos" in w.bob.fails("42704", "SELECT has_right('read', 'photo:1')").hint
    assert "protect" in w.bob.fails("42704", "SELECT has_right('read', 'plain:1')").hint


def test_what_is_missing_is_named_with_the_nearest_spelling(w):
    w.create("collection:fair")
    for target, who, missing, nearest in [
        ("pool:pres", "user:bob", "pres", "press"),
        ("collection:fiar", "user:bob", "fiar", "fair"),
        ("tag:drafts", "user:bob", "drafts", "draft"),
        ("objecttype:note", "user:bob", "note", "notes"),
        ("photos:99", "user:bob", "99", ""),
        ("pool:press", "user:alise", "alise", "alice"),
        ("pool:press", "group:staf", "staf", "staff"),
    ]:
        error = w.fails("42704", "SELECT rights.grant('read', %s, %s)", [target, who])
        assert missing in error.message
        assert nearest in error.hint


def test_a_malformed_reference_is_an_error(w):
    for reference in ("", "press", "pool", "pool:", ":1", "system:x"):
        w.bob.fails("22023", "SELECT has_right('read', %s)", [reference])
        w.fails("22023", "SELECT rights.create(%s)", [reference])
    w.fails("22023", "SELECT rights.grant('read', 'pool:press', 'bob')")
    w.fails("22023", "SELECT rights.grant('read', 'pool:press', 'tag:draft')")
    w.fails("22023", "SELECT rights.grant('read', 'everyone', 'user:bob')")


def test_a_key_that_its_column_cannot_hold_names_no_row(w):
    for reference in ("photos:abc", "photos:1.5", "photos:99999999999999999999"):
        assert not w.bob.holds("read", reference)
        w.fails("42704 22023", "SELECT rights.grant('read', %s, 'user:bob')", [reference])


def test_a_required_argument_cannot_be_null(w):
    for call in [
        "create(NULL)",
        "drop(NULL)",
        "link('group:staff', NULL)",
        "grant(NULL, 'pool:press', 'user:bob')",
        "grant('read', NULL, 'user:bob')",
        "grant('read', 'pool:press', NULL)",
        "revoke(NULL, 'pool:press', 'user:bob')",
        "set_acl('pool:press', NULL)",
        "set_private('pool:legal', NULL)",
        "configure('system', NULL)",
        "protect(NULL)",
    ]:
        w.fails("22023", f"SELECT rights.{call}")


def test_a_refusal_names_the_missing_right(w):
    w.grant("write", "pool:archive", "user:bob")
    for sql, right in [
        ("SELECT rights.grant('read', 'pool:press', 'user:bob')", "bag_acl"),
        ("SELECT rights.create('user:dora')", "system.user"),
        ("UPDATE photos SET owner = 'bob'", "change_owner"),
        ("UPDATE photos SET pool = 'sport' WHERE id = 1", "link"),
    ]:
        assert right in w.bob.fails("42501", sql).detail


def test_messages_follow_postgresqls_style(w):
    for sqlstate, call in [
        ("42501", "create('tag:new')"),
        ("42704", "explain('raed', 'photos:1')"),
        ("22023", "create('alice')"),
        ("22023", "allows('[]', 'photos:1')"),
    ]:
        error = w.bob.fails(sqlstate, f"SELECT rights.{call}")
        assert error.message[0].islower()
        assert not error.message.endswith(".")
        assert all(text[0].isupper() for text in (error.detail, error.hint) if text)


def test_nothing_changes_in_a_read_only_transaction(w):
    w.fails("25006", "SET TRANSACTION READ ONLY; SELECT rights.create('tag:new')")
