"""Writes that may have to be undone, and constructors that are not generated."""

from collections.abc import Iterator

from attrium import Model, batch, field, invariant, transaction, update
from harness import Probe, Row, timed


class Span(Model):
    lo: int = 0
    hi: int = 5000
    table: dict[int, int] = {}

    def ordered(self) -> bool:
        return self.lo <= self.hi


class GuardedSpan(Span):
    @invariant
    def ordered(self) -> bool:
        return self.lo <= self.hi


class OwnInit(Model):
    name: str = field(min_len=1)
    qty: int = field(ge=0)
    price: float = field(gt=0)

    def __init__(self, name: str, qty: int, price: float) -> None:
        self.name = name
        self.qty = qty
        self.price = price


class SlotsInit:
    __slots__ = ("name", "price", "qty")

    def __init__(self, name: str, qty: int, price: float) -> None:
        self.name = name
        self.qty = qty
        self.price = price


def deletion(keys: int) -> Probe:
    """Each key goes back in at the end, so that the dict keeps its size and the next deletion is from its middle."""
    span = GuardedSpan(table=dict.fromkeys(range(keys), 0))
    del span.table[0]
    return timed("del table[50]; table[50] = 0; del table[51]; table[51] = 0", per=2, table=span.table, span=span)


def rows() -> Iterator[Row]:
    plain = timed("span.lo = 1001; span.ordered(); span.lo = 1002; span.ordered()", per=2, span=Span())
    guarded = timed("span.lo = 1001; span.lo = 1002", per=2, span=GuardedSpan())
    yield Row("write under an invariant", guarded, {"write and call": plain}, {"write and call": 2.5})
    two = {"two writes": timed("span.lo = 1001; span.hi = 1002", span=Span())}
    for work, statement, target in (
        ("update of two fields", "update(span, lo=1001, hi=1002)", 6),
        ("batch of two fields", "with batch(span): span.lo = 1001; span.hi = 1002", 6),
        ("transaction of two fields", "with transaction(): span.lo = 1001; span.hi = 1002", None),
    ):
        ours = timed(statement, span=Span(), update=update, batch=batch, transaction=transaction)
        yield Row(work, ours, two, {"two writes": target})
    # What `with` itself costs, on the cheapest native context manager that is made by a call.
    floor = timed("with view(b''): span.lo = 1001; span.hi = 1002", span=Span(), view=memoryview)
    ours = timed("with batch(span): span.lo = 1001; span.hi = 1002", span=Span(), batch=batch)
    yield Row("batch of two fields", ours, {"an empty native block": floor}, {})
    peers = {"100 keys": deletion(100)}
    yield Row("delete and add one of 100,000 keys, guarded", deletion(100_000), peers, {"100 keys": 2})
    ours, theirs = (timed("Item('pear', 1000, 2.5)", Item=it) for it in (OwnInit, SlotsInit))
    yield Row("construct with an own __init__", ours, {"slots": theirs}, {"slots": 1.8})
