"""The chart of docs/performance.md: pg_rights beside the rival, on a logarithmic time axis."""

import math
import re
from collections.abc import Iterator

from benches.case import OURS, Figures
from benches.run import Run
from benches.table import percent, quantity

QUERIES = {"titles": "Scan", "newest": "Newest 50"}
WIDTH, LEFT, RIGHT, TOP, STEP = 760, 240, 670, 84, 32
INK, GRID, BLUE, ORANGE = "#24292f", "#d8dee4", "#0b62c4", "#c4620b"


def draw(run: Run) -> str | None:
    """An SVG of the archive's listings, if the run has any."""
    rows = [
        (QUERIES[match[1]], result.figures)
        for result in run.results
        if (match := re.fullmatch(r"archive/(titles|newest)/\w+", result.name)) and result.figures
    ]
    if not rows:
        return None
    powers = [math.log10(f.medians[name]) for _, f in rows for name in (OURS, f.against)]
    axis = range(math.floor(min(powers)), math.floor(max(powers)) + 2)
    bottom = TOP + STEP * len(rows) - STEP // 2
    title = f"Time for a query on {run.rows:,} photos (further left is faster)"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + 36}"'
        f' width="{WIDTH}" role="img" font-family="sans-serif" font-size="13">',
        f"<title>{title}</title>",
        '<rect width="100%" height="100%" fill="white"/>',
        _text(16, 22, title, extra=' font-size="15" font-weight="bold"'),
        _mark(22, 48, ours=True),
        _text(34, 48, "pg_rights, under row-level security"),
        _mark(292, 48, ours=False),
        _text(304, 48, "the fastest hand-written view for that user and query"),
    ]
    for power in axis:
        x = _x(10**power, axis)
        parts.append(f'<path d="M{x:.0f} {TOP - STEP // 2}V{bottom}" stroke="{GRID}"/>')
        parts.append(_text(x, bottom + 14, f"{10 ** (power + 3):,g} ms", "middle"))
    for index, (query, figures) in enumerate(rows):
        parts += _row(TOP + STEP * index, query, figures, axis)
    return "\n".join([*parts, "</svg>\n"])


def _row(y: int, query: str, figures: Figures, axis: range) -> Iterator[str]:
    seen = percent(figures.share) if figures.share else "nothing"
    yield _text(16, y, f"{query}, sees {seen}")
    times = {True: figures.medians[OURS], False: figures.medians[figures.against]}
    faster, slower = sorted(times, key=lambda ours: times[ours])
    left, right = _x(times[faster], axis), _x(times[slower], axis)
    yield f'<path d="M{left:.0f} {y}H{right:.0f}" stroke="#8c959f" stroke-width="2"/>'
    for ours, x, shift, anchor in ((slower, right, 11, "start"), (faster, left, -11, "end")):
        yield _mark(x, y, ours)
        yield _text(x + shift, y, quantity(times[ours]), anchor, BLUE if ours else ORANGE)


def _x(seconds: float, axis: range) -> float:
    return LEFT + (RIGHT - LEFT) * (math.log10(seconds) - axis[0]) / (len(axis) - 1)


def _mark(x: float, y: int, ours: bool) -> str:
    if ours:
        return f'<circle cx="{x:.0f}" cy="{y}" r="6" fill="{BLUE}"/>'
    return f'<rect x="{x - 5:.0f}" y="{y - 5}" width="10" height="10" fill="{ORANGE}"/>'


def _text(
    x: float, y: int, text: str, anchor: str = "start", colour: str = INK, extra: str = ""
) -> str:
    return (
        f'<text x="{x:.0f}" y="{y + 4}" text-anchor="{anchor}" fill="{colour}"{extra}>{text}</text>'
    )
