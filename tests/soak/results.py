"""Thread-safe counters of the soak's operations and of the faults that it found."""

from collections import Counter
from threading import Lock

COUNTS = (
    *("operations", "operations refused", "operations that lost a race"),
    *("commits", "rollbacks", "prepared transactions", "retries", "kills"),
    *("snapshots compared", "answers compared", "scans and counts compared"),
    *("chores", "chores that gave way"),
)
FAULTS = (
    *("mismatches", "lost commits", "phantom commits", "changes that no trigger saw"),
    *("unfollowed rows", "inconsistencies", "crashes", "unexpected errors"),
)
EXAMPLES = 5


class Results:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._examples: dict[str, list[str]] = {fault: [] for fault in FAULTS}
        self._lock = Lock()

    def count(self, what: str, number: int = 1) -> None:
        with self._lock:
            self.counts[what] += number

    def fault(self, what: str, examples: list[str]) -> None:
        with self._lock:
            self.counts[what] += len(examples)
            self._examples[what] = list(dict.fromkeys(self._examples[what] + examples))[:EXAMPLES]

    def is_clean(self) -> bool:
        return not any(self.counts[fault] for fault in FAULTS)

    def report(self) -> str:
        with self._lock:
            chores = sorted(what for what in self.counts if what.startswith("chores: "))
        lines = []
        for what in (*COUNTS, *chores, *FAULTS):
            lines.append(f"{what:<32}{self.counts[what]:>12,}")
            lines += [f"    {example}" for example in self._examples.get(what, [])]
        return "\n".join(lines)
