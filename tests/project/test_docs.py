"""Runs the SQL of README.md and docs/, and compares the results that they show.

A page is one psql session of a superuser, in an empty database without the extension. It starts in
a scratch directory in which `examples/` is the repository's.

- Every `sql` block runs, in order, and must not fail. psql's own commands work.
- A `text` block straight after it is how its output ends, errors and notices included, without row
  counts. Widths do not matter. `…` stands for any text, and alone on a line for any lines.
- `<!-- sql … -->` runs too, for set-up that the reader need not see.
- `<!-- tested in tests/a/test_b.py -->` before a block leaves it to that file: for SQL that needs a
  second server, or changes the first.
"""

import re
import subprocess
from dataclasses import dataclass

import pytest

from tests.support.harness import ROOT

pytestmark = pytest.mark.quick

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(
    r"^<!-- sql\s(?P<hidden>.*?)-->"
    r"|(?:^<!-- tested in (?P<elsewhere>\S+) -->\s*)?"
    r"^ *```sql\n(?P<sql>.*?)^ *```\n(?:\s*^ *```text\n(?P<shown>.*?)^ *```$)?",
    re.MULTILINE | re.DOTALL,
)
FAILURE = re.compile(r"^(?:psql:\S* )?(?:ERROR|FATAL|error):|^invalid command", re.MULTILINE)
END = "-- end of the example --"

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@dataclass
class Example:
    line: int
    sql: str
    shown: str


def examples(text):
    for found in EXAMPLE.finditer(text):
        if found["elsewhere"]:
            assert (ROOT / found["elsewhere"]).is_file(), f"{found['elsewhere']} does not exist"
        else:
            line = text.count("\n", 0, found.start()) + 1
            yield Example(line, found["hidden"] or found["sql"], found["shown"] or "")


def without_widths(output):
    lines = (re.sub(r"-{2,}", "--", " ".join(line.split())) for line in output.splitlines())
    return "".join(f"{line}\n" for line in lines if line)


def is_as_shown(output, shown):
    """Whether the output ends as shown, and has no error before that."""
    pattern = "".join(
        r"(?:.*\n)*?" if line == "…\n" else ".*".join(map(re.escape, line.split("…")))
        for line in without_widths(shown).splitlines(keepends=True)
    )
    output = without_widths(output)
    found = re.search(rf"^{pattern}\Z", output, re.MULTILINE)
    return bool(found) and len(FAILURE.findall(output)) == len(FAILURE.findall(shown))


def run_in_psql(db, scripts, directory):
    """The output of each script, all run in one session."""
    (directory / "examples").symlink_to(ROOT / "examples")
    done = subprocess.run(
        [db.cluster.stage.bindir / "psql", "-Xq", "--pset=footer=off"],
        input="".join(f"{script}\n\\echo '{END}'\n" for script in scripts),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        env=db.cluster.environment(db.name),
        cwd=directory,
    )
    *outputs, rest = done.stdout.split(f"{END}\n")
    assert (len(outputs), rest) == (len(scripts), ""), "a statement is left open, or psql ended"
    return outputs


@each_page
def test_examples_give_what_the_page_shows(page, bare_db, tmp_path):
    found = list(examples(page.read_text(encoding="utf-8")))
    outputs = run_in_psql(bare_db, [example.sql for example in found], tmp_path)
    faults = [
        f"{page.name}:{example.line}\n{example.sql}\nshows\n{example.shown}\nbut gives\n{output}"
        for example, output in zip(found, outputs, strict=True)
        if not is_as_shown(output, example.shown)
    ]
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)


@pytest.mark.parametrize(
    ("output", "shown", "same"),
    [
        (" id \n----\n  1\n", "id\n--\n1\n", True),
        (" id \n----\n  1\n", "id\n--\n2\n", False),
        (" id \n----\n  1\n  2\n", "id\n--\n1\n", False),
        (" id \n----\n  1\n  2\n  3\n", "id\n…\n3\n", True),
        (" at 12:00 | alice\n", "at … | alice\n", True),
        ("NOTICE:  fine\n", "", True),
        ("ERROR:  no\n", "", False),
        ("ERROR:  no\n", "ERROR:  no\n", True),
        ("ERROR:  first\nERROR:  no\n", "ERROR:  no\n", False),
    ],
)
def test_comparison(output, shown, same):
    assert is_as_shown(output, shown) == same


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", page.read_text("utf-8"))
    targets = [(page.parent / path if path else page, anchor) for path, anchor in links]
    broken = [
        (target, anchor)
        for target, anchor in targets
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = [str(page.relative_to(ROOT)) for page in (ROOT / "docs").glob("*.md")]
    assert [page for page in pages if f"({page})" not in readme] == []


def test_reference_names_every_function_view_setting_and_right(db):
    pages = sorted((ROOT / "docs").glob("reference*.md"))
    reference = "".join(page.read_text(encoding="utf-8") for page in pages)
    db.run("SELECT rights.whoami()")  # Loads the library, and so its settings.
    names = db.col(r"""
        SELECT 'rights.' || proname FROM pg_proc
        WHERE pronamespace = 'rights'::regnamespace AND proname NOT LIKE '\_%'
        UNION SELECT 'rights.' || viewname FROM pg_views
        WHERE schemaname = 'rights' AND viewname NOT LIKE '\_%'
        UNION SELECT name FROM pg_settings WHERE name LIKE 'pg\_rights.%'
        UNION SELECT jsonb_path_query(
            rights.catalog(), 'strict $.** ? (@.type == "right").name') #>> '{}'""")
    assert {"rights.grant", "rights.entries", "pg_rights.username", "bag_read"} <= set(names)
    assert [name for name in names if not re.search(rf"`{re.escape(name)}\b", reference)] == []
