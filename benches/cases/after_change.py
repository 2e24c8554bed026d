"""A listing right after other people's changes, against the same listing with none."""

import itertools
from collections.abc import Iterator
from functools import partial

from benches.case import OURS, Case, Figures
from benches.cases.listings import ROUNDS, Listing, Track
from benches.lab import APP, Lab
from benches.timing import race, timed
from benches.workload import ARCHIVE, FOLDERS, GATED, LEVELS, ORDERS, Workload

NO_CHANGE = "no change"
ADMINISTRATOR = 900_000_000
"""Makes the changes. The numbers after it are those of the newcomers."""

SETUP = f"""
    SELECT rights.create('user:{ADMINISTRATOR}'), rights.create('group:newcomers');
    SELECT rights.grant('system.root', 'system', 'user:{ADMINISTRATOR}');
    CREATE TABLE visits (n bigint);
    GRANT INSERT, DELETE ON ALL TABLES IN SCHEMA public TO {APP}"""

# In all of these, `$n` is the newcomer's number. The user `most` is in group 1, and sees pool 1,
# folder 1 and objecttype 2.
SIGN_UP = [
    "SELECT rights.create('user:$n'), rights.link('group:newcomers', 'user:$n')",
    "SELECT rights.link('group:1', 'user:$n')",
]
LEAVE = ["SELECT rights.drop('user:$n')"]


def _shared(right: str, target: str) -> list[str]:
    return [f"SELECT rights.{verb}('{right}', {target}, 'user:$n')" for verb in ("grant", "revoke")]


def _new_folder(key: str) -> list[str]:
    return [
        f"INSERT INTO folders (id) VALUES ({key})",
        f"INSERT INTO documents (id, folder_id) VALUES ({key}, {key})",
        f"DELETE FROM documents WHERE id = {key}",
        f"DELETE FROM folders WHERE id = {key}",
    ]


NEW_POOL = ["SELECT rights.create('pool:$n')", "SELECT rights.drop('pool:$n')"]
CHANGES = {
    ARCHIVE: [*_shared("read", "'pool:1'"), *_shared("read", "'photos:1'"), *NEW_POOL],
    FOLDERS: [
        *_shared("read", "'folders:' || md5('folder1')::uuid"),
        *_shared("read", "'documents:' || md5('1')::uuid"),
        *_new_folder("md5('$n')::uuid"),
    ],
    LEVELS: [
        *_shared("viewer", "'folders:1'"),
        *_shared("viewer", "'documents:1'"),
        *_new_folder("$n"),
    ],
    GATED: [
        *_shared("base.framework.object.view", "'system'"),
        *(
            f"SELECT rights.{verb}('read', 'objecttype:2', 'group:newcomers')"
            for verb in ("grant", "revoke")
        ),
    ],
    ORDERS: [*_shared("read", "'pool:1'"), *_shared("read", "'orders:1'"), *NEW_POOL],
}


def against_no_change(listing: Listing, lab: Lab) -> Figures:
    """Before each listing, another connection and then its own make all of the changes."""
    with lab.copy(lab.loaded(listing.workload)) as db:
        db.run(SETUP)
        track, newcomers = Track(listing, db), itertools.count(ADMINISTRATOR + 1)
        sessions, ask = (db.connect(APP), track.sessions[APP]), track.contender(OURS)

        def after(statements: list[str]) -> float:
            for session in sessions:
                newcomer = str(next(newcomers))
                for statement in statements:
                    naming = f"SELECT rights.act_as('{ADMINISTRATOR}')"
                    timed(session, naming, statement.replace("$n", newcomer))
            return ask()

        changes = [*SIGN_UP, *CHANGES[listing.workload], *LEAVE]
        # As many commits, so that both listings find the processor's caches alike.
        plain_writes = ["INSERT INTO visits VALUES ($n)"] * len(changes)
        contenders = {OURS: lambda: after(changes), NO_CHANGE: lambda: after(plain_writes)}
        medians = race(contenders, ROUNDS, lab.seconds, warm_up=4)
        return Figures(medians, NO_CHANGE, share=track.rows_seen / lab.rows)


def cases(workload: Workload) -> Iterator[Case]:
    for query, user in itertools.product(("count", "newest"), ("most", "little")):
        listing = Listing(workload, query, user)
        yield Case(f"{listing.name}/after-change", 1.2, partial(against_no_change, listing))
