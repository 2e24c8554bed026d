"""A run of the benchmark: its results and what they were measured on, as stored in JSON."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path

from benches.case import Figures, Result
from tests.support.harness import Stage


@dataclass(frozen=True)
class Run:
    day: str
    machine: str
    postgres: str
    rows: int
    settings: dict[str, str]
    results: list[Result]

    @classmethod
    def begin(cls, stage: Stage, rows: int, settings: Mapping[str, str]) -> "Run":
        postgres = " ".join(stage.pg_config("--version").split()[:2])
        return cls(date.today().isoformat(), _machine(), postgres, rows, dict(settings), [])

    def write(self, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(asdict(self), indent=1) + "\n")

    @classmethod
    def read(cls, file: Path) -> "Run":
        fields = json.loads(file.read_text())
        results = [
            Result(**result | {"figures": result["figures"] and Figures(**result["figures"])})
            for result in fields["results"]
        ]
        return cls(**fields | {"results": results})

    @classmethod
    def joined(cls, runs: Sequence["Run"], order: Sequence[str]) -> "Run":
        """Runs of different rows as one. Where two have a row, the later one's counts."""
        if len({(run.machine, run.postgres, run.rows, str(run.settings)) for run in runs}) > 1:
            raise ValueError("the runs differ in machine, PostgreSQL, rows or settings")
        results = {result.name: result for run in runs for result in run.results}
        return replace(runs[-1], results=[results[name] for name in order if name in results])


def _machine() -> str:
    models = re.findall(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    model = models[0] if models else os.uname().machine
    return f"{model}, {len(os.sched_getaffinity(0))} cores, {memory:.0f} GB"
