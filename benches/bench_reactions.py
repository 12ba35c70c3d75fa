"""Computed values, observers and checked containers."""

import functools
from collections.abc import Iterator

import traitlets
from atom import api as atom

from attrium import Model, computed, observe
from harness import Probe, Row, timed


class Cell(Model):
    value: int = 0
    items: list[int] = []


class DerivedCell(Cell):
    @computed
    def doubled(self) -> int:
        return self.value * 2


class PlainCell:
    @functools.cached_property
    def doubled(self) -> int:
        return 0


class AtomCell(atom.Atom):
    value = atom.Int()
    items = atom.List(int)


class TraitCell(traitlets.HasTraits):
    value = traitlets.Int()


class Line(Model):
    qty: int


class Order(Model):
    lines: list[Line]

    @computed(depends_on="lines.qty")
    def total(self) -> int:
        return sum(line.qty for line in self.lines)


def ignore(change: object) -> None:
    pass


def observed_write(library: str) -> Probe:
    cell = {"attrium": Cell, "atom": AtomCell, "traitlets": TraitCell}[library]()
    if library == "attrium":
        observe(cell, "value", ignore)
    else:
        cell.observe(*(("value", ignore) if library == "atom" else (ignore, "value")))
    return timed("cell.value = 1001; cell.value = 1002", per=2, cell=cell)


def on_order(statement: str, length: int) -> Probe:
    order = Order([Line(1) for _ in range(length)])
    return timed(statement, "order.total", order=order, line=order.lines[length // 2], extra=Line(1))


def rows() -> Iterator[Row]:
    ours, theirs = (timed("cell.doubled", "cell.doubled", cell=cell) for cell in (DerivedCell(), PlainCell()))
    yield Row("read a cached computed value", ours, {"cached_property": theirs}, {"cached_property": 1.0})
    targets = {"atom": 0.7, "traitlets": 0.1}
    yield Row("write with one observer", observed_write("attrium"), {it: observed_write(it) for it in targets}, targets)
    push = "cell.items.append(1000); cell.items.pop()"
    peers = {"atom": timed(push, cell=AtomCell())}
    yield Row("append and pop", timed(push, cell=Cell()), peers, {"atom": 1.1})
    yield Row(
        "append and pop, with a computed value", timed(push, "cell.doubled", cell=DerivedCell()), peers, {"atom": 1.1}
    )
    for work, statement in (
        ("change one of 100,000 lines", "line.qty = 1001; line.qty = 1002"),
        ("append to 100,000 lines, and pop", "order.lines.append(extra); order.lines.pop()"),
    ):
        yield Row(work, on_order(statement, 100_000), {"100 lines": on_order(statement, 100)}, {"100 lines": 2}, 11)
