"""Writes a run's figures and chart into docs/performance.md."""

import itertools
import textwrap
from pathlib import Path

from benches import chart, table
from benches.cases import LARGE
from benches.run import Run
from tests.support.harness import ROOT

PAGE = ROOT / "docs" / "performance.md"
START, END = "<!-- `make bench ARGS=--publish` writes from here -->", "<!-- to here -->"


def publish(run: Run, page: Path = PAGE) -> None:
    settings = ", ".join(f"`{name}={value}`" for name, value in run.settings.items())
    has_large = any(result.name.startswith(LARGE) for result in run.results)
    large = f" (`{LARGE}…`: {10 * run.rows:,}, with `--large`)" if has_large else ""
    conditions = (
        f"Measured with `make bench` on {run.day}: {run.rows:,} rows{large}; {run.postgres};"
        f" {run.machine}. Bounds: {table.summary(run.results)}."
        f" Settings other than the defaults: {settings}."
    )
    parts = [textwrap.fill(conditions, 100)]
    for group, results in itertools.groupby(run.results, lambda result: result.name.split("/")[0]):
        if group == "archive" and (svg := chart.draw(run)):
            page.with_suffix(".svg").write_text(svg)
            parts.append(f"![Query times of pg_rights and of hand-written SQL]({page.stem}.svg)")
        parts.append(table.markdown(list(results)))
    before, rest = page.read_text().split(START)
    _, after = rest.split(END)
    page.write_text("\n\n".join([before + START, *parts, END + after]))
