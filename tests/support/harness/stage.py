"""A private PostgreSQL installation with the extension in it, as scripts/stage makes one."""

import os
import re
import subprocess
from functools import cached_property
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
"""The top of the checkout."""


class Stage:
    def __init__(self, directory: str | Path) -> None:
        self.bindir = (Path(directory) / "bin").resolve()
        if not (self.bindir / "postgres").exists():
            raise RuntimeError(f"{directory} is not a stage; make it with scripts/stage")

    @classmethod
    def from_environment(cls, variable: str = "PG_RIGHTS_STAGE") -> "Stage":
        if not os.environ.get(variable):
            raise RuntimeError(f"{variable} is not set; use make, or see tests/README.md")
        return cls(os.environ[variable])

    def pg_config(self, option: str) -> str:
        """Asks the stage's own pg_config, as in `pg_config("--sharedir")`."""
        return subprocess.check_output([self.bindir / "pg_config", option], text=True).strip()

    @cached_property
    def major(self) -> int:
        return int(re.findall(r"\d+", self.pg_config("--version"))[0])
