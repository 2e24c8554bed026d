"""The policy on the benchmark's archive shows the same rows as its hand-written SQL view.

The archive has 100,000 rows, or as many as PG_RIGHTS_ARCHIVE_ROWS says.
"""

import os
import random

import pytest

from benches.workload import ARCHIVE, LITTLE, MOST, NOTHING
from tests.support.harness import Cluster, Database

ROWS = int(os.environ.get("PG_RIGHTS_ARCHIVE_ROWS", 100_000))
OTHERS = sorted(random.Random(0).sample(range(4, ROWS // 100 + 1), 20))

pytestmark = pytest.mark.timeout(300 + ROWS // 1000)


@pytest.fixture(scope="module")
def archive(stage):
    with Cluster(stage) as cluster, Database.create(cluster, extension=False) as db:
        ARCHIVE.generate(db, ROWS)
        ARCHIVE.load(db)
        db.run(f"GRANT SELECT ON photos TO {db.role('app', gateway=True)}")
        yield db


def by_hand(db, user, query):
    db.run(f"SET archive.user_id = {user}")
    return db.col(query.format("archive.by_hash"))


def by_policy(db, user, query):
    with db.as_user(str(user)) as s:
        return s.col(query.format("photos"))


@pytest.mark.parametrize("user", [MOST, LITTLE, NOTHING, *OTHERS])
def test_the_policy_shows_exactly_the_rows_of_the_handwritten_view(archive, user):
    every = "SELECT id FROM {}"
    expected, seen = by_hand(archive, user, every), by_policy(archive, user, every)
    missing, extra = set(expected) - set(seen), set(seen) - set(expected)
    assert (sorted(missing)[:10], sorted(extra)[:10], len(seen)) == ([], [], len(expected))

    page = "SELECT id FROM {} ORDER BY taken_at DESC LIMIT 50"
    assert by_policy(archive, user, page) == by_hand(archive, user, page)


def test_the_fixed_users_see_most_little_and_nothing(archive):
    def share(user):
        return by_policy(archive, user, "SELECT count(*) FROM {}")[0] / ROWS

    assert 0.75 < share(MOST) < 1
    assert 0.0005 < share(LITTLE) < 0.002
    assert share(NOTHING) == 0


@pytest.mark.parametrize("user", [MOST, *OTHERS[:3]])
def test_checks_of_single_photos_agree(archive, user):
    some = f"SELECT id FROM {{}} WHERE id % {ROWS // 500} = 0"
    by_reference = f"{some} AND has_right('{user}', 'read', 'photos:' || id) ORDER BY id"
    expected = by_hand(archive, user, f"{some} ORDER BY id")
    assert archive.col(by_reference.format("photos")) == expected
