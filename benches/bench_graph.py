"""Tracked computed values and effects. signified needs CPython 3.12, so 3.11 has only the other peers."""

import importlib.util
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from attrium import Model, ModelMeta, computed, effect, observe
from harness import Probe, Row, timed
from peers import item_class, values
from shapes import Shape, build, shapes

HAS_SIGNIFIED = sys.version_info >= (3, 12) and importlib.util.find_spec("signified") is not None


class Line(Model):
    qty: int = 1


class Order(Model):
    lines: list[Line]

    @computed
    def total(self) -> int:
        return sum(line.qty for line in self.lines)


class Link(Model, eq=False):
    previous: "Link | Line"

    @computed
    def qty(self) -> int:
        return self.previous.qty + 1


def ignore(change: object) -> None:
    pass


def rounds_of(shape: Shape, library: str) -> Probe:
    return timed("one_round()", unroll=1, per=2 * len(shape.writes), one_round=build(shape, library)[0])


def recomputations(shape: Shape, library: str) -> Probe:
    def probe() -> float:
        one_round, runs = build(shape, library, is_counted=True)
        one_round()
        return len(runs)

    return probe


def shape_rows() -> Iterator[Row]:
    for name, shape in shapes():
        # Both recurse from layer to layer, and observ runs a node once for each path to it.
        others = () if "cellx" in name else ("observ", "reaktiv")
        peers = {it: rounds_of(shape, it) for it in ("signified",) * HAS_SIGNIFIED + others}
        for layout in ("one model", "a model each"):
            shown = {it: probe for it, probe in peers.items() if layout == "one model" or it == "signified"}
            yield Row(f"{name}, {layout}", rounds_of(shape, layout), shown, {"signified": 0.8}, 15)
        if HAS_SIGNIFIED:
            ours = [recomputations(shape, layout) for layout in ("one model", "a model each")]
            theirs = {"signified": recomputations(shape, "signified")}
            yield Row(
                f"{name}, recomputations",
                lambda ours=ours: max(it() for it in ours),
                theirs,
                {"signified": 1},
                1,
                "runs",
            )


def watched_sum() -> Row:
    from signified import Computed, Effect, Signal

    order, signals = Order([Line() for _ in range(1000)]), [Signal(1) for _ in range(1000)]
    total = Computed(lambda: sum(signal.value for signal in signals))
    kept = effect(lambda: order.total), Effect(lambda: total.value)
    ours = timed("line.qty = 1001; line.qty = 1002", per=2, unroll=1, line=order.lines[500])
    theirs = timed("line.value = 1001; line.value = 1002", per=2, unroll=1, line=signals[500], kept=kept)
    return Row("one of 1,000 lines under a watched sum", ours, {"signified": theirs}, {"signified": 0.5})


def beside_watched(count: int) -> Probe:
    body = {f"value{index}": computed(lambda self: self.read, exact=True) for index in range(count)}
    model = ModelMeta("Wide", (Model,), {"__annotations__": {"read": int, "unread": int}, **body})(0, 0)
    for name in body:
        observe(model, name, ignore)
    return timed("model.unread = 1001; model.unread = 1002", per=2, model=model)


def through_chain(length: int) -> Probe:
    head = last = Line()
    for _ in range(length):
        last = Link(last)
        last.qty  # noqa: B018
    return timed("head.qty += 1; last.qty", unroll=1, per=length, head=head, last=last)


def plain_read(library: str, setup: str = "") -> Probe:
    return timed("item.qty0", setup, item=item_class(library)(**values(3)), link=Link(Line()))


def after_many_rounds() -> Probe:
    item, link = item_class("attrium")(**values(3)), Link(Line())
    for _ in range(10_000):
        link.previous.qty += 1
        link.qty  # noqa: B018
        for _ in range(10_000):
            item.qty0  # noqa: B018
    return timed("item.qty0", "for _ in range(20_000): item.qty0", item=item)


def between_runs(library: str) -> Probe:
    """A tracked run after each 1,000 reads. Both sides make it, and it is about a hundredth of the time."""
    statement = "line.qty = -line.qty; link.qty\nfor _ in fifty: " + "; ".join(["item.qty0"] * 20)
    link, item = Link(Line()), item_class(library)(**values(3))
    return timed(statement, unroll=1, per=1000, item=item, link=link, line=link.previous, fifty=range(50))


def recomputation_among(classes: int) -> Probe:
    """In a process of its own, since a class cannot be undefined."""
    program = f"""
from bench_graph import *
others = [item_class("attrium") for _ in range({classes})]
link = Link(Line())
probe = timed("line.qty = -line.qty; link.qty", link=link, line=link.previous)
print(min(probe() for _ in range(20)))"""
    return lambda: float(subprocess.check_output([sys.executable, "-c", program], cwd=Path(__file__).parent))


def rows() -> Iterator[Row]:
    yield from shape_rows()
    if HAS_SIGNIFIED:
        yield watched_sum()
    yield Row("write beside 1,000 watched values", beside_watched(1000), {"one": beside_watched(1)}, {"one": 1.2})
    peers = {"a chain of 1,000": through_chain(1000)}
    yield Row("update a chain of 100,000, per value", through_chain(100_000), peers, {}, 7)
    yield Row(
        "read after 10,000 rounds of tracking", after_many_rounds(), {"slots": plain_read("slots")}, {"slots": 1.05}
    )
    yield Row(
        "read between frequent tracked runs", between_runs("attrium"), {"atom": between_runs("atom")}, {"atom": 1}
    )
    peers = {"no others": recomputation_among(0)}
    yield Row("recompute among 1,000 other classes", recomputation_among(1000), peers, {"no others": 1.2}, 5)
