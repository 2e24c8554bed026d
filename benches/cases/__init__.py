"""Every row of the benchmark, with its bound."""

from collections.abc import Iterator
from functools import partial

from benches.case import Case
from benches.cases import (
    administration,
    after_change,
    changes,
    growth,
    growth_follow,
    memory,
    reads,
    requirements,
    scale,
    search,
    tenants,
)
from benches.cases.listings import Listing, Mode
from benches.workload import ARCHIVE, FOLDERS, GATED, LEVELS, ORDERS, Workload

AGAINST_RIVAL = {"most": 0.4, "typical": 0.4, "little": 1.0, "nothing": 1.0}
LARGE = "large/"
"""Starts the names of the cases that need ten times the rows."""


def _unchecked(listing: Listing, bound: float | None) -> Case:
    return Case(f"{listing.name}/no-check", bound, listing.against_no_check)


def _rival(listing: Listing, bound: float | None) -> Case:
    return Case(listing.name, bound, listing.against_rival)


def _listings(workload: Workload, users: list[str], bounded: bool) -> Iterator[Case]:
    for mode in Mode:
        if mode is not Mode.FIRST:
            yield _unchecked(Listing(workload, "count", "most", mode), 1.25 if bounded else None)
        for query in ("count", "newest"):
            for user in users:
                bound = 1.0 if mode is Mode.FIRST else AGAINST_RIVAL.get(user)
                yield _rival(Listing(workload, query, user, mode), bound if bounded else None)


def _children() -> Iterator[Case]:
    for query in ("count", "one-parent", "join", "titles", "newest", "page"):
        for user in ("most", "typical", "little"):
            listing = Listing(ORDERS, query, user)
            if query == "one-parent" and user == "typical":
                continue  # That user does not see the parent.
            if query in ("count", "one-parent", "join"):
                bound = 1.1 if query == "count" else None
                yield Case(f"{listing.name}/exists", bound, listing.against_exists)
            yield _rival(listing, None)


def _requirements() -> Iterator[Case]:
    for kind in requirements.KINDS:
        for query in ("count", "titles", "newest"):
            for user in ("most", "typical", "little"):
                measure = partial(requirements.against_none, kind, Listing(ARCHIVE, query, user))
                yield Case(f"require/{kind}/{query}/{user}", 1.2, measure)
    for query in ("count", "newest"):
        for user in ("most", "little"):
            listing = Listing(ARCHIVE, query, user, Mode.FIRST)
            measure = partial(requirements.against_none, "wall", listing)
            yield Case(f"require/wall/{query}/{user}/first", None, measure)


def _tenants() -> Iterator[Case]:
    for ending, protocol in tenants.PROTOCOLS.items():
        for requests, bound in ((tenants.READS, 1.1), (tenants.WRITES, 1.3)):
            for name, statements in requests.items():
                measure = partial(tenants.against_rival, statements, protocol)
                yield Case(f"tenants/{name}{ending}", bound, measure)
    yield Case("tenants/memory", 1.0, tenants.memory)


def _search() -> Iterator[Case]:
    for kind in search.CONDITIONS:
        yield Case(f"search/{kind}/most", 2.0, partial(search.by_condition, kind))
    for user in search.SEES:
        yield Case(f"search/nearest/{user}", None, partial(search.nearest, user))
        yield Case(f"search/nearest/{user}/recall", 1.0, partial(search.recall, user))


CASES = [
    *_tenants(),
    _unchecked(Listing(ARCHIVE, "titles", "most"), 1.25),
    *(_rival(Listing(ARCHIVE, "titles", user), bound) for user, bound in AGAINST_RIVAL.items()),
    *_listings(ARCHIVE, [*AGAINST_RIVAL], bounded=True),
    Case("archive/read", 1.25, partial(reads.by_key, ARCHIVE)),
    Case("archive/read/granting", 1.5, reads.by_key_while_granting),
    Case("archive/insert", 2.0, changes.insert),
    Case("archive/grant", 2.0, changes.grant_on_top_pool),
    Case("archive/move", 2.0, changes.move_subtree),
    Case("archive/who_can", 1.0, administration.who_can),
    Case("archive/memory", 1.0, memory.after_many_users),
    Case("archive/load", 12.0, scale.load),
    _unchecked(Listing(FOLDERS, "titles", "most"), 1.6),
    *_listings(FOLDERS, [*AGAINST_RIVAL, "direct"], bounded=False),
    Case("folders/read", None, partial(reads.by_key, FOLDERS)),
    _unchecked(Listing(LEVELS, "count", "most"), 1.5),
    _unchecked(Listing(LEVELS, "titles", "most"), 1.25),
    _rival(Listing(LEVELS, "newest", "little"), 1.0),
    _unchecked(Listing(GATED, "count", "most"), 1.25),
    _unchecked(Listing(GATED, "titles", "most"), 1.25),
    *_children(),
    *_requirements(),
    *_search(),
    *(case for workload in after_change.CHANGES for case in after_change.cases(workload)),
    *(
        Case(f"growth/{name}", 7.5, work.against_a_fifth)
        for name, work in (growth.WORK | growth_follow.WORK).items()
    ),
    Case("growth/unrelated-ddl", 1.5, growth.unrelated_ddl),
    Case(f"{LARGE}load", 12.0, scale.load_large),
    Case(f"{LARGE}count/most", 12.0, partial(scale.count_large, "most")),
    Case(f"{LARGE}count/little", 12.0, partial(scale.count_large, "little")),
]
