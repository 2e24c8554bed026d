"""Predicts a change's outcome: who is refused, with which error, and the world afterwards."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import psycopg
from psycopg.sql import Composed

from tests.support.harness import Session
from tests.support.reference import catalog
from tests.support.reference.evaluator import Evaluator, User
from tests.support.reference.parameters import Case
from tests.support.reference.tables import Row
from tests.support.reference.world import World

DONE = "done"
PASSED_OVER = "passed over"
"""An UPDATE or DELETE that raises no error, and finds no row."""
DENIED = "42501"
AGAINST_A_RULE = "23514"
IN_USE = "2BP01"
NO_SUCH_ROW = "23503"

SUPERUSER = "superuser"
"""Used in place of a user, for a superuser that has not called `act_as`."""


_latest: list[Evaluator] = []


class Step(Protocol):
    """A change, or a part of one."""

    def judge(self, verdict: "Verdict") -> None: ...


class Change(ABC):
    """A change that one SQL statement makes."""

    @abstractmethod
    def sql(self, world: World) -> Composed: ...

    @abstractmethod
    def judge(self, verdict: "Verdict") -> None:
        """Applies the change to `verdict.world`, and records its requirements on `verdict`."""

    def attempt(self, db: Session, world: World) -> tuple[str, str]:
        """Runs it in a savepoint. Returns the outcome, and the message of the error if any."""
        try:
            with db.conn.transaction():
                count = db.run(self.sql(world))
                if world.followed:
                    # Takes the steps that would otherwise wait for the commit.
                    db.run("SET CONSTRAINTS ALL IMMEDIATE; SET CONSTRAINTS ALL DEFERRED")
        except psycopg.Error as error:
            if error.sqlstate is None or db.conn.broken:
                raise
            return error.sqlstate, str(error)
        return DONE if count else PASSED_OVER, ""


class Share(NamedTuple):
    """A right with the grantable flag that a collection's entry offers on one of its rows."""

    collection: str
    row: str
    right: str
    entry: int


class Backing(NamedTuple):
    """The cases of a share that the collection's owner backs, and the others."""

    backed: set[Case]
    unbacked: set[Case]


class Verdict:
    """The outcomes that the rules permit when one user makes one change.

    The change may fail with any error in `possible` or `certain`. It must fail if `certain` is not
    empty.
    """

    def __init__(self, before: Evaluator, user: User, change: Step, policy: str) -> None:
        self.before = before
        self.asker = user
        self.superuser = user == SUPERUSER
        self.user = None if self.superuser else user
        self.administrator = self.superuser or before.is_root(user)
        self.policy = policy
        self.world = before.world.copy()
        self.certain: set[str] = set()
        self.possible: set[str] = set()
        self.prunes = False
        """Whether the policy may have removed entries or rows from collections as well."""
        self.prunes_all = False
        """Whether it must then have removed all that lost its backing."""
        self._passed: set[str] = set()
        self._failed: set[str] = set()
        change.judge(self)

    def accepts(self, outcome: str) -> bool:
        return not self.certain if outcome == DONE else outcome in self.certain | self.possible

    @cached_property
    def after(self) -> Evaluator:
        """The evaluator for the changed world. It is cached, so change `world` before using it."""
        # Most changes lead to the same world whoever makes them, so it is evaluated once.
        if not _latest or _latest[0].world != self.world:
            _latest[:] = [Evaluator(self.world)]
        return _latest[0]

    def has(self, right: str, target: str | None) -> bool:
        return self.superuser or self.before.has(self.user, right, target)

    def manages(self) -> bool:
        return self.has("system.rightsmanagement", "system")

    def need(self, condition: object, *errors: str, rule: str = "") -> None:
        """`rule` names the condition for `exercised`."""
        if condition and not self.administrator:
            self._passed.add(rule)
        if not condition:
            self._failed.add(rule)
            self.certain.update(errors or [DENIED])

    def need_on_row(self, rights: Iterable[str], row: Row, error: str) -> bool:
        """Requires these rights, and returns whether they are held."""
        rules, it = self.before, row.reference
        is_held = all(self.has(right, it) for right in rights)
        is_bound = any(rules.needed(right, row) for right in rights)
        decides = is_bound and all(rules.unbound.has(self.user, right, it) for right in rights)
        self.need(is_held, error, rule="requirement" if decides else "")
        return is_held

    def name_it(self, rule: str) -> None:
        """Names all the conditions so far as one rule."""
        self.need(True, rule=rule)
        self._failed = {rule} if self._failed else set()

    def need_an_administrator(self, rule: str) -> None:
        self._passed.add(rule)
        self.need(self.administrator, rule=rule)

    def take_over(self, other: "Verdict") -> None:
        """Adds the conditions of a further step, and takes the world that it leaves."""
        self.certain |= other.certain
        self.possible |= other.possible
        self._failed |= other._failed
        self._passed |= other._passed
        self.world, self.prunes, self.prunes_all = other.world, other.prunes, other.prunes_all

    def exercised(self, is_done: bool) -> set[tuple[str, bool]]:
        """The named rules that let the change pass, or the one that alone refused it."""
        rules = self._passed if is_done else self._failed if len(self._failed) == 1 else set()
        return {(rule, is_done) for rule in rules if rule}

    def may_need(self, condition: object, *errors: str) -> None:
        """Where the rules do not decide: if `condition` is false, success or these errors pass."""
        if not condition:
            self.possible.update(errors or [DENIED])

    def gains(self, target: str) -> bool:
        return not self.administrator and gains(self.before, self.after, self.user, target)

    def shares(self, collections: Iterable[str], by_acl: bool = False) -> None:
        """Requires that the change adds no unbacked share to these collections.

        With `by_acl`, an existing share that loses its backing is left to the collection policy.
        """
        changed, before, after = set(collections), self.before, self.after
        was = {each[:3] for each, state in backing(before).items() if state.unbacked}
        for share in _newly_unbacked(before, after):
            self.possible.add(AGAINST_A_RULE)
            is_old = share in backing(before)
            if share.collection in changed and not (by_acl and is_old):
                rules = after.unbound if is_old else after
                self.need(backing(rules)[share].backed or share[:3] in was, AGAINST_A_RULE)
        self.follows_policy()

    def follows_policy(self, certainly: bool = True) -> None:
        """Applies `pg_rights.collection_policy` to any backing that the change takes away. What
        only a requirement takes away counts as `keep`."""
        if self.policy == "keep":
            return
        before, after = self.before.unbound, self.after.unbound
        unbacked = _newly_unbacked(before, after)
        if self.policy == "refuse":
            self.may_need(not unbacked & backing(before).keys(), AGAINST_A_RULE)
            self.need(not (certainly and lost_backing(self.before, self.after)), AGAINST_A_RULE)
        else:
            self.prunes = bool(unbacked)
            self.prunes_all = certainly


def gains(before: Evaluator, after: Evaluator, user: User, target: str) -> bool:
    """Whether the user holds more on the target: now or from a later date, and with requirements
    or without them."""

    def holdings(rules: Evaluator) -> set[object]:
        return {
            (each.right, case, grantably)
            for each in rules.held(user, target)
            for case in (None, *each.cases)
            for grantably in (False, each.grantable)
        }

    if before.unbound is not before and gains(before.unbound, after.unbound, user, target):
        return True
    now, entries = datetime.now(timezone.utc), after.world.entries
    turns = {each.valid_from for each in entries if each.valid_from}
    turns |= {each.valid_to + timedelta(microseconds=1) for each in entries if each.valid_to}
    later = [(Evaluator(before.world, at), Evaluator(after.world, at)) for at in turns if at > now]
    return any(
        new.is_root(user) or holdings(new) - holdings(old) - holdings(before)
        for old, new in ((before, after), *later)
        if not old.is_root(user)
    )


def _newly_unbacked(before: Evaluator, after: Evaluator) -> set[Share]:
    was = {share: state.unbacked for share, state in backing(before).items()}
    return {share for share, now in backing(after).items() if now.unbacked - was.get(share, set())}


def lost_backing(before: Evaluator, after: Evaluator) -> list[Share]:
    """The shares that were backed in full, and now are not at all, even without requirements."""
    whole = {share for share, state in backing(before).items() if not state.unbacked}
    now = backing(after.unbound).items()
    return [share for share, state in now if share in whole and not state.backed]


@lru_cache(maxsize=8)
def backing(rules: Evaluator) -> dict[Share, Backing]:
    found: dict[Share, Backing] = {}
    for row in map(rules.world.rows.__getitem__, rules.world.rows_in("realms")):
        for collection, entry, offer in rules.offers(row):
            if offer.right in catalog.GRANTABLE:
                paths = rules.backing(collection, offer.right, row, rules.on_realms_row(row))
                cases = {case for path in paths for case in path}
                share = Share(collection, row.reference, offer.right, entry.id)
                state = found.setdefault(share, Backing(set(), set()))
                state.backed.update(offer.cases & cases)
                state.unbacked.update(offer.cases - cases)
    return found
