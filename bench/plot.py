"""Draws ratios as bars, each with its spread, against a line at 1."""

import math
import statistics
from collections.abc import Mapping, Sequence
from html import escape

LABELS_WIDTH, BARS_WIDTH, ROW_HEIGHT, TOP = 200, 520, 26, 40
LEAST, GREATEST = 0.5, 16.0


def place(ratio: float) -> float:
    """The scale is logarithmic, so that half as fast lies as far from 1 as twice as fast."""
    share = math.log(min(max(ratio, LEAST), GREATEST) / LEAST, GREATEST / LEAST)
    return round(LABELS_WIDTH + BARS_WIDTH * share, 1)


def bar(name: str, ratios: Sequence[float], middle: int) -> str:
    ratio = statistics.median(ratios)
    left, right = sorted((place(1), place(ratio)))
    colour = "#2b6cb0" if ratio >= 1 else "#c05621"
    return (
        f'<text x="{LABELS_WIDTH - 10}" y="{middle + 4}" text-anchor="end">{escape(name)}</text>'
        f'<rect x="{left}" y="{middle - 8}" width="{right - left:.1f}" height="16" fill="{colour}"/>'
        f'<path d="M{place(min(ratios))} {middle}H{place(max(ratios))}" stroke="#111" stroke-width="2"/>'
        f'<text x="{place(max(*ratios, 1)) + 6}" y="{middle + 4}">{ratio:.2f}</text>'
    )


def svg(title: str, rows: Mapping[str, Sequence[float]]) -> str:
    bottom = TOP + ROW_HEIGHT * len(rows)
    width, height = LABELS_WIDTH + BARS_WIDTH + 60, bottom + 30
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif"'
        ' font-size="12"><rect width="100%" height="100%" fill="#fff"/>',
        f'<text x="{LABELS_WIDTH}" y="24" font-size="14">{escape(title)}</text>',
    ]
    for tick in (0.5, 1, 2, 4, 8, 16):
        parts.append(f'<path d="M{place(tick)} {TOP}V{bottom}" stroke="{"#111" if tick == 1 else "#ddd"}"/>')
        parts.append(f'<text x="{place(tick)}" y="{bottom + 16}" text-anchor="middle">{tick}</text>')
    for number, (name, ratios) in enumerate(rows.items()):
        parts.append(bar(name, ratios, TOP + ROW_HEIGHT * number + ROW_HEIGHT // 2))
    return "\n".join([*parts, "</svg>\n"])
