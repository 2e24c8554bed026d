"""A short run of the generated queries, and a check that it detects wrong results.

`make queries` is the long run.
"""

import pytest

from tests.queries import Options, database, run
from tests.queries.cases import generate
from tests.queries.contents import Contents
from tests.queries.run import CONFIG, compare
from tests.support.harness import Database


def test_generated_queries_match_plain_copies(stage):
    result = run(stage, Options(count=2500, seed=1))

    assert not result.mismatches, result.report()
    assert result.kinds.total() == 2500
    assert result.rows > 0


def test_wrong_rows_and_errors_are_caught(make_cluster):
    with Database.create(make_cluster(CONFIG)) as db:
        database.load(db, Contents(seed=1))
        db.run("ALTER TABLE photos DISABLE ROW LEVEL SECURITY; REVOKE SELECT ON books FROM app")
        result = compare(db, Options(count=150, seed=1))

    assert any(what.startswith("wrong rows") for what in result.mismatches)
    assert any(what.startswith("42501") for what in result.mismatches)
    assert "--seed 1 --first" in result.report()


@pytest.mark.quick
def test_a_case_depends_only_on_its_seed_and_number():
    assert generate(1, 7) == generate(1, 7)
    assert generate(1, 7) not in (generate(1, 8), generate(2, 7))
