"""`@checked` and `@managed` on a dataclass of three fields."""

import gc
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import beartype
import pydantic
import typeguard

from attrium import checked, managed
from harness import Probe, Row, timed


def reading(decorate: Callable[[type], Any]) -> Any:
    @decorate
    class Reading:
        sensor: str
        count: int
        level: float

    return Reading


@typeguard.typechecked
class Guarded:
    """typeguard reads source, so it sees no generated constructor. Neither it nor beartype checks a write."""

    def __init__(self, sensor: str, count: int, level: float) -> None:
        self.sensor, self.count, self.level = sensor, count, level


PLAIN = reading(dataclass)
CHECKED = reading(lambda cls: checked(dataclass(cls)))
MANAGED = reading(lambda cls: managed(dataclass(cls)))
PYDANTIC = reading(pydantic.dataclasses.dataclass(config={"validate_assignment": True}))
BEARTYPE = reading(lambda cls: beartype.beartype(dataclass(cls)))


def construct(cls: type) -> Probe:
    return timed("cls('a', 1, 2.5)", cls=cls)


def on_instance(statement: str, cls: type) -> Probe:
    return timed(statement, it=cls("a", 1, 2.5))


def size(cls: type) -> Probe:
    def probe() -> float:
        made = [cls("a", 1, 2.5) for _ in range(5000)]
        gc.collect()
        tracemalloc.start()
        for index in range(5000):
            made[index] = cls("a", 1, 2.5)
        used = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return round(used / 5000)

    return probe


def rows() -> Iterator[Row]:
    peers = {"pydantic": PYDANTIC, "beartype": BEARTYPE, "typeguard": Guarded, "dataclass": PLAIN}
    yield Row(
        "@checked: read",
        on_instance("it.count", CHECKED),
        {"dataclass": on_instance("it.count", PLAIN)},
        {"dataclass": 1.05},
    )
    yield Row(
        "@checked: bytes per instance", size(CHECKED), {"dataclass": size(PLAIN)}, {"dataclass": 1}, rounds=1, unit="B"
    )
    yield Row(
        "@checked: construct",
        construct(CHECKED),
        {name: construct(it) for name, it in peers.items()},
        {"pydantic": 0.5},
    )
    ours, theirs = (on_instance("it.count = 7", cls) for cls in (CHECKED, PYDANTIC))
    yield Row("@checked: write", ours, {"pydantic": theirs}, {"pydantic": 0.15})
    others = {"pydantic": construct(PYDANTIC), "dataclass": construct(PLAIN)}
    yield Row("@managed: construct", construct(MANAGED), others, {"pydantic": 0.6})
    yield Row(
        "@managed: bytes per idle instance",
        size(MANAGED),
        {"dataclass": size(PLAIN)},
        {"dataclass": 2},
        rounds=1,
        unit="B",
    )
