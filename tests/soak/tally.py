"""What the soak has done and found, added up across threads."""

from collections import Counter
from threading import Lock

COUNTS = (
    *("operations", "operations refused", "operations that lost a race"),
    *("commits", "rollbacks", "snapshots compared", "answers compared", "kills"),
)
FAULTS = ("mismatches", "lost commits", "phantom commits", "inconsistencies", "unexpected errors")
EXAMPLES = 5


class Tally:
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
        lines = []
        for what in (*COUNTS, *FAULTS):
            lines.append(f"{what:<28}{self.counts[what]:>12,}")
            lines += [f"    {example}" for example in self._examples.get(what, [])]
        return "\n".join(lines)
