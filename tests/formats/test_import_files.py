"""Importing files as editors and tools save them, for example in other encodings.

They import like clean files. An ambiguous file is refused, and the error says where.
"""

import codecs
import json
import re

import pytest

from tests.support.harness import refused
from tests.support.import_export import (
    OBJECTS,
    PHOTOS,
    PROTECT_PHOTOS,
    SAMPLES,
    document,
    export,
    load,
    sample,
)


def with_string_ids(text):
    def quoted(value, name=""):
        if isinstance(value, dict):
            return {key: quoted(field, key) for key, field in value.items()}
        if isinstance(value, list):
            return [quoted(item, name) for item in value]
        return str(value) if type(value) is int and name != "copies" else value

    return json.dumps(quoted(json.loads(text)))


def with_other_case(text):
    return re.sub(
        r'"(READ|UPDATE|read|write)"|(?<="model": )"(realms)"',
        lambda found: found[0].swapcase(),
        text,
    )


SAVED = {
    "bytes": lambda text: text.encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "mark in text": lambda text: "\ufeff" + text,
    "utf-16": lambda text: codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le"),
    "utf-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16, no mark": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "ids as strings": with_string_ids,
    "other case": with_other_case,
}


@pytest.mark.parametrize("format", ["pg_rights", "easydb", "datagerry"])
def test_it_imports_like_a_clean_one(db, format):
    db.run(f"{PHOTOS}; {PROTECT_PHOTOS}; {OBJECTS}")

    def imported(content):
        with db.conn.transaction(force_rollback=True):
            load(db, content, format)
            return export(db)

    clean = imported(sample(format))
    for name, save in SAVED.items():
        assert imported(save(sample(format))) == clean, name


def test_a_guessed_encoding_is_named(db):
    load(db, '{"version": 1,\n"nodes": [{"reference": "user:€"}]}'.encode("cp1252"))
    assert db.one("SELECT name FROM rights.users") == "€"
    assert "Windows-1252" in db.notices[-1].message
    assert "line 2" in db.notices[-1].message


def entries(fields):
    entry = '{"target": "pool:/", "who": "everyone", "rights": {"read": {}}' + fields + "}"
    return '{"version": 1, "entries": [\n\n' + entry + "]}"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (entries(', "who": "anonymous"'), ['"who" is repeated', "line 3", "$.entries[0].who"]),
        (entries(', "valid_to": "03/04/2027"'), ["ambiguous", "line 3", "$.entries[0].valid_to"]),
        (entries(', "tagfiltre": {"not": [1]}'), ["line 3", 'meant "tagfilter"']),
        (entries(', "preset": "reader"'), ["either rights", "$.entries[0]"]),
        (entries(","), ["trailing comma", "line 3"]),
        (entries("")[:-2], ["EOF"]),
        (entries(', "grantor": "user:\\u0000"'), ["NUL", "$.entries[0].grantor"]),
        (document(nodes=[{"reference": "user:a"}, {"reference": "USER:a"}]), ["twice", "[1]"]),
        (document(entrys=[]), ['meant "entries"']),
        (document(nodes={}), ["array", "$.nodes"]),
        ('{"version": 2}', ["version 2"]),
        ('{"pools": []}', ["format => 'easydb'"]),
        (" \r\n", ["empty"]),
        ('["ü",\n'.encode() + '"ü"]'.encode("cp1252"), ["line 2", "UTF-8"]),
        (document().encode("utf-16")[:-1], ["UTF-16"]),
        (document().encode("utf-32"), ["UTF-32"]),
    ],
)
def test_a_fault_is_refused_with_its_place_and_cause(db, content, words):
    with refused("22023") as error:
        load(db, content)
    told = f"{error.message} {error.detail} {error.hint}"
    assert [word for word in words if word not in told] == [], told


def test_a_file_of_another_format_is_refused(db):
    for content, format in [(document(), "easydb"), (document(), "datagerry"), ("[]", "easy")]:
        with refused("22023"):
            load(db, content, format, prune=True)


def test_one_huge_item_is_refused(db):
    with refused("54000"):
        load(db, '{"version": 1, "nodes": [[' + "0," * 4_000_000 + "0]]}")


@pytest.mark.parametrize(
    "script",
    [
        "\\set doc `base64 < :'file'`\n"
        "SELECT count(*) FROM rights.import(decode(:'doc', 'base64'));",
        "\\lo_import :file\n\\set doc :LASTOID\n"
        "SELECT count(*) FROM rights.import(lo_get(:doc));\n\\lo_unlink :doc\n",
    ],
)
def test_psql_loads_a_file_from_the_client(db, script):
    db.run(PHOTOS)
    db.psql(script, file=str(SAMPLES / "pg_rights.json"))
    assert export(db) == sample("pg_rights").rstrip("\n")
