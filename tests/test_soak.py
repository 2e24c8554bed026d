"""Short runs of the soak; `make soak` is the long one. The kills are scenario 20."""

from tests.soak import Options, Tally, run
from tests.soak.ledger import Ledger


def test_a_short_soak_is_clean(stage):
    tally = run(stage, Options(seconds=15, seed=1, kill_every=4))

    assert tally.is_clean(), tally.report()
    for what in "commits", "rollbacks", "answers compared", "kills":
        assert tally.counts[what] > 0, tally.report()


def test_a_broken_cache_is_caught(stage):
    tally = run(stage, Options(seconds=10, seed=1, writers=2, readers=1, break_cache=True))

    assert tally.counts["mismatches"] > 0, tally.report()


def test_lost_and_phantom_commits_are_caught(db):
    ledger, tally = Ledger(writer=0), Tally()
    ledger.open(db)
    for in_acl in False, True:
        db.run("BEGIN")
        ledger.write(db, in_acl)
        ledger.commit(db)
    ledger.audit(db, tally)
    assert tally.is_clean()

    db.run("DELETE FROM ledger WHERE number = 1")
    db.run("SELECT rights.set_acl(%s, '[]')", [ledger.tag])
    ledger.write(db, in_acl=False)
    ledger.audit(db, tally)

    assert (tally.counts["lost commits"], tally.counts["phantom commits"]) == (2, 1)
