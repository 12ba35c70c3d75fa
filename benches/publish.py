"""Writes the table and the chart of docs/performance.md from the results of `make bench ARGS="--json FILE"`.

Usage: python benches/publish.py 3.11=first.json 3.13=second.json ...
"""

import html
import json
import math
import re
import sys
from pathlib import Path
from typing import Any

from harness import amount

DOCS = Path(__file__).parent.parent / "docs"
COLOURS = ("#1f6fb2", "#d9730d", "#2a9d4f")
# For each work and peer, the result on each version.
Results = dict[tuple[str, str], dict[str, dict[str, Any]]]


def table(results: Results, versions: list[str]) -> str:
    lines = [
        f"| Work | attrium on {versions[0]} | Peer | Target | {' | '.join(versions)} |",
        "|---" * (len(versions) + 4) + "|",
    ]
    previous = None
    for (work, peer), by_version in results.items():
        first = by_version[versions[0]]
        target = first["target"]
        ratios = [by_version[version]["ratio"] for version in versions]
        cells = [
            f"**{ratio:.3f}**" if target and ratio > target else f"{ratio:.2g}" if ratio < 0.1 else f"{ratio:.2f}"
            for ratio in ratios
        ]
        head = ("", "") if work == previous else (work, amount(first["ours"], first["unit"]))
        lines.append(
            "| " + " | ".join([*head, peer.replace("_", r"\_"), f"{target:.3g}" if target else "", *cells]) + " |"
        )
        previous = work
    return "\n".join(lines)


def chart(results: Results, versions: list[str]) -> str:
    """Each work against the peer that does it best, on a logarithmic scale."""
    hardest: dict[str, tuple[str, list[float]]] = {}
    for (work, peer), by_version in results.items():
        ratios = [by_version[version]["ratio"] for version in versions]
        is_against_others = peer not in ("the first", "100 lines", "one copy", "the limit") and "30 fields" not in work
        if is_against_others and ratios[0] > hardest.get(work, ("", [0]))[1][0]:
            hardest[work] = peer, ratios

    def x(ratio: float) -> float:
        return round(720 + 75 * math.log2(ratio), 1)

    bottom = 50 + 20 * len(hardest)
    parts = ['<rect width="100%" height="100%" fill="white"/>']
    parts += [
        f'<text x="{620 + 50 * index}" y="18" fill="{COLOURS[index]}">● {it}</text>'
        for index, it in enumerate(versions)
    ]
    parts.append('<text x="10" y="18" font-weight="bold">attrium over the best peer: further left is better</text>')
    for tick in (0.0625, 0.125, 0.25, 0.5, 1, 2):
        parts.append(f'<path d="M{x(tick)} 30V{bottom - 8}" stroke="{"#333" if tick == 1 else "#ddd"}"/>')
        parts.append(f'<text x="{x(tick)}" y="{bottom + 8}" text-anchor="middle">{tick:g}x</text>')
    for row, (work, (peer, ratios)) in enumerate(hardest.items()):
        y = 44 + 20 * row
        parts.append(
            f'<text x="10" y="{y + 4}">{html.escape(work)} <tspan fill="#777">({html.escape(peer)})</tspan></text>'
        )
        parts += [
            f'<circle cx="{x(ratio)}" cy="{y}" r="4" fill="{COLOURS[index]}" opacity=".8"/>'
            for index, ratio in enumerate(ratios)
        ]
    size = f'width="820" height="{bottom + 20}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    return "\n".join([head, *parts, "</svg>\n"])


def main() -> None:
    files = dict(argument.split("=", 1) for argument in sys.argv[1:])
    results: Results = {}
    for version, path in files.items():
        for result in json.loads(Path(path).read_text()):
            results.setdefault((result["work"], result["peer"]), {})[version] = result
    page = DOCS / "performance.md"
    page.write_text(
        re.sub(r"(?m)^\| Work.*\n(\|.*\n)*", lambda _: table(results, list(files)) + "\n", page.read_text())
    )
    (DOCS / "performance.svg").write_text(chart(results, list(files)))


if __name__ == "__main__":
    main()
