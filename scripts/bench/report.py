"""Results as Markdown and as a chart."""

import re
import statistics
from collections.abc import Sequence

from common import Row
from wire import ROOT

PAGE, CHART = ROOT / "docs/performance.md", ROOT / "docs/performance.svg"


def heading(title: str, servers: Sequence[str]) -> str:
    return f"| {title} | {' | '.join(servers)} | Lead | Target |\n|---|{'--:|' * (len(servers) + 2)}"


def verdict(lead: float, target: float | None) -> str:
    return "" if target is None else f"{target:.3g}x{'' if lead >= target else ', missed'}"


def line(row: Row) -> str:
    values = " | ".join(
        f"{value:,.0f}" if value >= 1000 else f"{value:#.3g}".rstrip(".") for value in row.values
    )
    return f"| {row.name} ({row.unit}) | {values} | {row.lead:.2f}x | {verdict(row.lead, row.target)} |"


def mean_line(rows: Sequence[Row], target: float) -> str:
    mean = statistics.geometric_mean(row.lead for row in rows)
    return f"| **Geometric mean** |{' |' * len(rows[0].values)} **{mean:.2f}x** | {verdict(mean, target)} |"


def record(section: str, table: str) -> None:
    """Replaces what stands between the section's markers in the page."""
    start, end = f"<!-- {section} -->\n", "<!-- end -->"
    PAGE.write_text(
        re.sub(f"{start}.*?{end}", lambda _: f"{start}{table}\n{end}", PAGE.read_text(), count=1, flags=re.S)
    )


def draw(rows: Sequence[Row]) -> None:
    left, top, step, width = 120, 44, 20, 480
    unit, bottom = width / max(row.lead for row in rows), top + step * len(rows)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{left + width + 60}" height="{bottom + 28}"'
        ' font-family="sans-serif" font-size="12" fill="#24292f">',
        '<rect width="100%" height="100%" fill="#fff"/>',
        '<text x="12" y="24" font-size="14">Work per core, over the faster of Redis and Valkey</text>',
    ]
    for index, row in enumerate(rows):
        y, length = top + index * step, row.lead * unit
        parts += [
            f'<text x="{left - 8}" y="{y + 12}" text-anchor="end">{row.name}</text>',
            f'<rect x="{left}" y="{y}" width="{length:.0f}" height="{step - 5}" fill="#2f6fb0"/>',
            f'<text x="{left + length + 6:.0f}" y="{y + 12}">{row.lead:.1f}x</text>',
        ]
    parts += [
        f'<path d="M{left + unit:.0f} {top - 4}V{bottom + 2}" stroke="#24292f" stroke-dasharray="3"/>',
        f'<text x="{left + unit:.0f}" y="{bottom + 16}" text-anchor="middle">the faster peer</text>',
    ]
    CHART.write_text("\n".join([*parts, "</svg>\n"]))
