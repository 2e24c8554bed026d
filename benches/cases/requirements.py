"""Listings of the archive with a requirement on `read`, against the same without one.

No requirement here hides a row. So both sides return the same rows, and it spares no reading.
"""

from benches.case import OURS, Figures
from benches.cases.listings import ROUNDS, Listing, Track
from benches.lab import Lab
from benches.timing import race

WITHOUT = "no requirement"
RIGHTS = """
    SELECT rights.define_right('{"name": "member"}', '{pool}');
    SELECT rights.define_right('{"name": "cleared"}', '{pool}');
    SELECT rights.create('tag:99');
    SELECT rights.grant('member', 'pool:/', 'authenticated', sticky => true)"""
KINDS = {
    "wall": "SELECT rights.require('photos', 'read', 'member')",
    # Nobody is cleared, so the tags of each row must be read. None has this one.
    "tagged": """SELECT rights.require('photos', 'read', 'cleared', '{"all": [99]}')""",
}


def against_none(kind: str, listing: Listing, lab: Lab) -> Figures:
    """Each side has a new copy of the database, as they then differ in nothing else."""
    loaded = lab.loaded(listing.workload)
    with lab.copy(loaded, "with") as required, lab.copy(loaded, "without") as plain:
        required.run(f"{RIGHTS}; {KINDS[kind]}")
        plain.run(RIGHTS)
        track = Track(listing, plain)
        contenders = {
            OURS: Track(listing, required).contender(OURS),
            WITHOUT: track.contender(OURS),
        }
        medians = race(contenders, ROUNDS, lab.seconds, warm_up=2)
        return Figures(medians, WITHOUT, share=track.rows_seen / lab.rows)
