"""A statement nested in another gains no rights from the outer one's unfinished cleanup."""

from contextlib import suppress

import psycopg
import pytest

from tests.support.harness import refused
from tests.support.model_examples import archive, library

pytestmark = pytest.mark.quick


@pytest.fixture
def folders(db):
    """Bob edits folder 2, with all below it, and owns folder 4."""
    world = library(db)
    world.grant("editor", "folders:2", "user:bob")
    world.grant("owner", "folders:4", "user:bob")
    return world


def nested(w, body):
    """Defines nested(), for a RETURNING clause."""
    w.run(f"""
        CREATE FUNCTION nested() RETURNS int LANGUAGE plpgsql
        AS $$ BEGIN {body}; RETURN 1; END $$""")


def test_a_row_deleted_as_it_is_inserted_leaves_no_owner(folders):
    nested(folders, "DELETE FROM docs WHERE id = 9")
    folders.bob.run("INSERT INTO docs (id, folder) VALUES (9, 4) RETURNING nested()")
    folders.run("INSERT INTO docs (id) VALUES (9)")
    assert not folders.bob.holds("read", "docs:9")


def test_a_row_deleted_as_its_key_changes_leaves_no_entries(db):
    w = archive(db)
    w.grant("create", "objecttype:notes", "user:bob")
    w.bob.run("INSERT INTO notes (id) VALUES (8)")
    w.bob.grant("delete", "notes:8", "user:bob")
    nested(w, "DELETE FROM notes WHERE id = 9")
    w.bob.run("UPDATE notes SET id = 9 WHERE id = 8 RETURNING nested()")
    w.run("INSERT INTO notes (id) VALUES (9)")
    assert w.bob.sees("notes") == []


def test_an_editor_does_not_become_owner_by_deleting_and_inserting(folders):
    replace = """
        WITH gone AS (DELETE FROM folders WHERE id = 3 RETURNING id)
        INSERT INTO folders SELECT id, 4 FROM gone"""
    folders.bob.fails("42501", replace)


def test_an_editor_does_not_become_owner_of_the_rows_linked_below(folders):
    folders.link("docs:1", "folders:1")
    nested(folders, "INSERT INTO docs (id, folder) VALUES (1, 4)")
    folders.bob.fails("42501", "DELETE FROM docs WHERE id = 1 RETURNING nested()")


def test_an_old_snapshot_does_not_hide_that_orphans_name_a_key(folders, db):
    bob = db.connect("app")
    bob.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT rights.act_as('bob')")
    folders.run("DELETE FROM folders WHERE id = 1")
    with refused("42501", "40001"):
        bob.run("INSERT INTO folders VALUES (1, 4)")


def test_the_collection_cannot_be_chosen_after_the_check(db):
    w = archive(db)
    w.create("collection:board")
    w.grant("create", "objecttype:notes", "user:bob")
    nested(w, "PERFORM set_config('pg_rights.create_in', 'collection:board', true)")
    with suppress(psycopg.errors.InsufficientPrivilege):
        w.bob.run("INSERT INTO notes (id) VALUES (9) RETURNING nested()")
    assert w.rows("SELECT * FROM rights.links") == []


def test_a_key_is_not_repeated_across_partitions_even_for_a_moment(db):
    w = archive(db)
    w.run("""
        CREATE TABLE t (id int, year int, owner text, PRIMARY KEY (id, year))
        PARTITION BY LIST (year);
        CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
        CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2);
        INSERT INTO t VALUES (1, 1, 'alice'), (7, 2, 'bob');
        SELECT rights.protect('t', key => 'id', owner => 'owner')""")
    w.grant("create", "objecttype:t", "user:bob")
    nested(w, "DELETE FROM t WHERE id = 1 AND year = 2")
    for write in ("INSERT INTO t VALUES (1, 2)", "UPDATE t SET id = 1 WHERE id = 7"):
        w.bob.fails("23505", f"{write} RETURNING nested()")


def test_a_check_in_the_middle_of_a_move_is_not_remembered(folders):
    folders.run("""
        INSERT INTO folders VALUES (8, 2);
        INSERT INTO docs (id, folder) VALUES (8, 8);
        CREATE TABLE answers (held boolean);
        CREATE FUNCTION ask() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO answers SELECT has_right('bob', 'read', 'docs:8');
            RETURN NEW;
        END $$;
        CREATE TRIGGER zz_before BEFORE UPDATE ON folders FOR EACH ROW EXECUTE FUNCTION ask();
        CREATE TRIGGER aa_after AFTER UPDATE ON folders FOR EACH ROW EXECUTE FUNCTION ask()""")
    folders.run("UPDATE folders SET parent = NULL WHERE id = 8")
    assert folders.rows("SELECT held FROM answers") == [(True,), (False,)]
