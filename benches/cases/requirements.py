"""Listings of the archive with a requirement on `read`, against the same without one.

Everybody meets the requirement, so both sides return the same rows, and it never spares any reading.
"""

from benches.case import OURS, Figures
from benches.cases.listings import ROUNDS, Listing, Track
from benches.lab import Lab
from benches.timing import race

WITHOUT = "no requirement"
MEMBERS = """
    SELECT rights.define_right('{"name": "member"}', '{pool}');
    SELECT rights.grant('member', 'pool:/', 'authenticated', sticky => true)"""
KINDS = {
    "wall": "SELECT rights.require('photos', 'read', 'member')",
    # One photo in twenty has that tag.
    "tagged": """SELECT rights.require('photos', 'read', 'member', '{"all": [2]}')""",
}


def against_none(kind: str, listing: Listing, lab: Lab) -> Figures:
    """Each side has a new copy of the database, as they then differ in nothing else."""
    loaded = lab.loaded(listing.workload)
    with lab.copy(loaded, "with") as required, lab.copy(loaded, "without") as plain:
        required.run(f"{MEMBERS}; {KINDS[kind]}")
        plain.run(MEMBERS)
        track = Track(listing, plain)
        contenders = {
            OURS: Track(listing, required).contender(OURS),
            WITHOUT: track.contender(OURS),
        }
        medians = race(contenders, ROUNDS, lab.seconds, warm_up=2)
        return Figures(medians, WITHOUT, share=track.rows_seen / lab.rows)
