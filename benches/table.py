"""Results as a table, for a terminal or in Markdown."""

from collections import Counter
from collections.abc import Sequence

from benches.case import OURS, Result

COLUMNS = {
    "Row": "<35",
    "Sees": ">5",
    OURS: ">9",
    "Against": "<14",
    "Its figure": ">10",
    "Ratio": ">6",
    "Bound": ">5",
    "Verdict": "<7",
}


def digits(number: float) -> str:
    """Three significant digits, or all before the point."""
    return f"{number:,.0f}" if number >= 99.95 else f"{number:#.3g}"


def quantity(value: float, unit: str = "seconds") -> str:
    if unit == "recall":
        return f"{100 * value:.1f}%"
    if unit == "bytes":
        return f"{digits(value / 2**20)} MB"
    return f"{digits(value)} s" if value >= 10 else f"{digits(value * 1000)} ms"


def percent(share: float | None) -> str:
    if share is None:
        return ""
    return f"{100 * share:.0f}%" if share >= 0.095 else f"{100 * share:.2g}%"


def _cells(result: Result) -> list[str]:
    figures, measured = result.figures, ["", "", result.skipped, "", ""]
    if figures:
        measured = [
            percent(figures.share),
            quantity(figures.medians[OURS], figures.unit),
            figures.against,
            quantity(figures.medians[figures.against], figures.unit),
            f"{figures.ratio:.2f}",
        ]
    return [result.name, *measured, f"{result.bound:g}" if result.bound else "", result.verdict]


def _aligned(cells: Sequence[str]) -> str:
    return " ".join(map(format, cells, COLUMNS.values())).rstrip()


def heading() -> str:
    return _aligned(list(COLUMNS))


def line(result: Result) -> str:
    return _aligned(_cells(result))


def summary(results: Sequence[Result]) -> str:
    verdicts: Counter[str] = Counter(result.verdict for result in results if result.verdict)
    words = ("held", "missed", "failed", "skipped")
    counts = [f"{verdicts[word]} {word}" for word in words if verdicts[word]]
    return ", ".join(counts) or "none judged"


def markdown(results: Sequence[Result]) -> str:
    rule = ["--:" if style.startswith(">") else "---" for style in COLUMNS.values()]
    body = [[f"`{name}`", *rest] for name, *rest in map(_cells, results)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [list(COLUMNS), rule, *body])
