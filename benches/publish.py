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
# The other peers are baselines, or attrium at another size.
LIBRARIES = (
    *("slots", "dataclass", "cached_property", "getattr_static", "__getattr__", "__getattribute__"),
    *("atom", "attrs", "beartype", "msgspec", "pydantic", "signified", "SQLAlchemy Core", "ruff"),
    *("lazy-object-proxy", "wrapt", "wrapt.decorator", "zope.proxy", "a Python descriptor"),
)
NOT_CHARTED = ("30 fields", "a model each", "recomputations")
# For each work and peer, the result on each version.
Results = dict[tuple[str, str], dict[str, dict[str, Any]]]


def table(results: Results, versions: list[str]) -> str:
    lines = [
        f"| Work | attrium on {versions[0]} | Peer | {' | '.join(versions)} |",
        "|---" * (len(versions) + 3) + "|",
    ]
    previous = None
    for (work, peer), by_version in results.items():
        first = by_version.get(versions[0])
        ratios = [by_version.get(version, {}).get("ratio") for version in versions]
        cells = ["" if ratio is None else f"{ratio:.2g}" if ratio < 0.1 else f"{ratio:.2f}" for ratio in ratios]
        head = ("", "") if work == previous else (work, amount(first["ours"], first["unit"]) if first else "")
        lines.append("| " + " | ".join(re.sub(r"([_*])", r"\\\1", it) for it in (*head, peer, *cells)) + " |")
        previous = work
    return "\n".join(lines)


def chart(results: Results, versions: list[str]) -> str:
    """Each work against the peer that does it best, on a logarithmic scale."""
    hardest: dict[str, tuple[str, dict[str, float]]] = {}
    for (work, peer), by_version in results.items():
        ratios = {version: result["ratio"] for version, result in by_version.items()}
        is_shown = peer in LIBRARIES and not any(word in work for word in NOT_CHARTED)
        if is_shown and ratios[versions[-1]] > hardest.get(work, ("", {}))[1].get(versions[-1], 0):
            hardest[work] = peer, ratios

    def x(ratio: float) -> float:
        return round(700 + 60 * math.log2(ratio), 1)

    bottom = 50 + 20 * len(hardest)
    parts = ['<rect width="100%" height="100%" fill="white"/>']
    parts += [
        f'<text x="{620 + 50 * index}" y="18" fill="{COLOURS[index]}">● {it}</text>'
        for index, it in enumerate(versions)
    ]
    parts.append('<text x="10" y="18" font-weight="bold">attrium over the best peer: further left is better</text>')
    for tick in (0.0625, 0.125, 0.25, 0.5, 1, 2, 4):
        parts.append(f'<path d="M{x(tick)} 30V{bottom - 8}" stroke="{"#333" if tick == 1 else "#ddd"}"/>')
        parts.append(f'<text x="{x(tick)}" y="{bottom + 8}" text-anchor="middle">{tick:g}x</text>')
    for row, (work, (peer, ratios)) in enumerate(hardest.items()):
        y = 44 + 20 * row
        parts.append(
            f'<text x="10" y="{y + 4}">{html.escape(work)} <tspan fill="#777">({html.escape(peer)})</tspan></text>'
        )
        parts += [
            f'<circle cx="{x(ratio)}" cy="{y}" r="4" fill="{COLOURS[versions.index(version)]}" opacity=".8"/>'
            for version, ratio in ratios.items()
        ]
    size = f'width="860" height="{bottom + 20}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    return "\n".join([head, *parts, "</svg>\n"])


def main() -> None:
    files = dict(argument.split("=", 1) for argument in sys.argv[1:])
    results: Results = {}
    for version, path in files.items():
        for result in json.loads(Path(path).read_text()):
            results.setdefault((result["work"], result["peer"]), {})[version] = result
    # A peer that only later versions have goes beside the others of its work.
    order = list(dict.fromkeys(result["work"] for result in json.loads(Path(path).read_text())))
    results = dict(sorted(results.items(), key=lambda it: order.index(it[0][0])))
    page = DOCS / "performance.md"
    page.write_text(
        re.sub(r"(?m)^\| Work.*\n(\|.*\n)*", lambda _: table(results, list(files)) + "\n", page.read_text())
    )
    (DOCS / "performance.svg").write_text(chart(results, list(files)))


if __name__ == "__main__":
    main()
