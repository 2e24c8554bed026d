"""A row of the benchmark: what is to be measured, and what came of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from benches.lab import Lab

OURS = "pg_rights"
NO_CHECK = "no check"


class SkippedError(Exception):
    """The machine lacks what a row needs. The message says what, in a few words."""


@dataclass(frozen=True)
class Figures:
    medians: dict[str, float]
    """By contender; `OURS` is one of them."""
    against: str
    """The contender that the bound is about."""
    unit: Literal["seconds", "bytes", "recall"] = "seconds"
    share: float | None = None
    """How much of the table the user sees."""

    @property
    def ratio(self) -> float:
        """Less is better, so for a recall it is the other way round."""
        ours, other = self.medians[OURS], self.medians[self.against]
        return other / ours if self.unit == "recall" else ours / other


@dataclass(frozen=True)
class Case:
    name: str
    bound: float | None
    """The largest ratio that holds. A case without one is there to explain another."""
    measure: Callable[[Lab], Figures] = field(repr=False)


@dataclass(frozen=True)
class Result:
    name: str
    bound: float | None
    figures: Figures | None
    error: str = ""
    skipped: str = ""
    """Why it could not be measured here."""

    @property
    def verdict(self) -> Literal["held", "missed", "failed", "skipped", ""]:
        if self.skipped:
            return "skipped"
        if self.figures is None:
            return "failed"
        if self.bound is None:
            return ""
        return "held" if self.figures.ratio <= self.bound else "missed"
