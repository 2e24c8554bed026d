"""Each error and warning in the SQL scripts has a hint. In Rust, the compiler asks for one."""

import re

import pytest

from tests.support.harness import ROOT

pytestmark = pytest.mark.quick

# A bare RAISE passes on an error that has its hint.
RAISE = re.compile(r"\bRAISE\s+(?!NOTICE\b)(?:'[^']*'|[^';])+;")


def without_hint(script):
    code = re.sub(r"(?m)^\s*--.*", "", script)
    return [it for it in RAISE.findall(code) if not re.search(r"\bHINT\s*=", it)]


def test_each_raise_has_a_hint():
    scripts = sorted((ROOT / "sql").rglob("*.sql"))
    assert scripts
    assert [(path.name, it) for path in scripts for it in without_hint(path.read_text())] == []


def test_a_missing_hint_is_noticed():
    assert without_hint("RAISE undefined_object USING MESSAGE = 'a; b', HINT = 'c'; RAISE;") == []
    assert len(without_hint("RAISE WARNING 'a'; RAISE NOTICE 'b'; RAISE 'c' USING HINT = '';")) == 1
