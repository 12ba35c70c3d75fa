"""Times attrium and its peers in turn within one run, and prints the ratios."""

import statistics
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

ROUNDS = 31
SAMPLE_SECONDS = 0.004

# Takes one sample: seconds for one operation, or bytes.
Probe = Callable[[], float]


@dataclass
class Row:
    """`targets` holds the highest ratio of ours to each peer that is acceptable."""

    work: str
    ours: Probe
    peers: dict[str, Probe]
    targets: dict[str, float]
    rounds: int = ROUNDS
    unit: str = "s"


def timed(statement: str, setup: str = "", *, unroll: int = 20, per: int = 1, **names: Any) -> Probe:
    """`names` become local variables. `per` is how many operations the statement holds."""
    prelude = "".join(f"{name} = names[{name!r}]\n" for name in names) + setup
    timer = timeit.Timer("\n".join([statement] * unroll), prelude, globals={"names": names})
    number = 0

    def probe() -> float:
        nonlocal number
        if not number:
            number = 1
            while timer.timeit(number) < SAMPLE_SECONDS:
                number *= 2
        return timer.timeit(number) / number / unroll / per

    return probe


def measure(row: Row) -> list[dict[str, Any]]:
    """Each ratio is the median over rounds of samples taken side by side, which cancels drift."""
    probes = {"": row.ours, **row.peers}
    samples: dict[str, list[float]] = {name: [] for name in probes}
    for index in range(row.rounds):
        for name in list(probes)[:: -1 if index % 2 else 1]:
            samples[name].append(probes[name]())
    return [
        {
            "work": row.work,
            "peer": peer,
            "ours": statistics.median(samples[""]),
            "theirs": statistics.median(samples[peer]),
            "ratio": statistics.median(a / b for a, b in zip(samples[""], samples[peer], strict=True)),
            "target": row.targets.get(peer),
            "unit": row.unit,
        }
        for peer in row.peers
    ]


def amount(value: float, unit: str) -> str:
    if unit != "s":
        return f"{value:.0f} {unit}"
    scale, name = next(
        it for it in ((1, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns")) if value >= it[0] or it[1] == "ns"
    )
    return f"{value / scale:.3g} {name}"


def describe(result: dict[str, Any]) -> str:
    target, unit = result["target"], result["unit"]
    verdict = "" if target is None else f"<= {target:.3g} {'ok' if result['ratio'] <= target else 'MISSED'}"
    return (
        f"{result['work']:<44} {amount(result['ours'], unit):>9}  {result['peer']:<24}"
        f" {amount(result['theirs'], unit):>9} {result['ratio']:7.3f}x  {verdict}"
    )
