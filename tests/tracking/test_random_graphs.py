"""Random graphs and programs, against plain recomputation."""

import collections
import contextlib
import os
from typing import Any

from hypothesis import given, seed, settings
from hypothesis import strategies as st

from attrium import Model, ValidationError, batch, computed, effect, invariant, managed, transaction

SOURCES = 4
LIMIT = 9


class Source(Model):
    number: int = 0
    items: list[int] = []


@managed
class ManagedSource:
    number: int = 0
    items: list[int] = []


class Derived(Model):
    read: Any

    @computed(exact=True)
    def value(self):
        return self.read()


class Guard(Model):
    read: Any

    @invariant(deep=True)
    def holds(self):
        return attempt(self.read) != LIMIT


def attempt(read):
    try:
        return read()
    except ZeroDivisionError:
        return "failed"


def apply(formula, get):
    kind, a, b, c = formula
    match kind:
        case "sum":
            return get(a) + get(b)
        case "branch":
            return get(b) if get(a) % 2 else get(c)
        case "parity":
            return get(a) % 2
        case "divide":
            return 12 // (get(a) - 2)
        case "catch":
            return get(b) if attempt(lambda: get(a)) == "failed" else 1


class Graph:
    """The same formulas twice: on attrium, and on plain data."""

    def __init__(self, formulas):
        self.formulas = formulas
        self.sources = [(Source, ManagedSource)[index % 2]() for index in range(SOURCES)]
        self.plain = [(0, ())] * SOURCES
        self.runs = collections.Counter()
        self.derived = [Derived(lambda index=index: self.run(index)) for index in range(len(formulas))]

    def run(self, index):
        self.runs[index] += 1
        return apply(self.formulas[index], lambda other: self.actual(other % (SOURCES + index)))

    def actual(self, node):
        if node >= SOURCES:
            return self.derived[node - SOURCES].value
        return self.sources[node].number + sum(self.sources[node].items)

    def expected(self, node):
        if node >= SOURCES:
            return apply(self.formulas[node - SOURCES], lambda other: self.expected(other % node))
        return self.plain[node][0] + sum(self.plain[node][1])

    def step(self, step):
        kind, index, value = step
        if kind in ("transaction", "batch"):
            with transaction() if kind == "transaction" else batch(*self.sources):
                for inner in value:
                    self.try_step(inner)
                if index:
                    raise KeyError
        elif kind == "read":
            node = index % (SOURCES + len(self.formulas))
            assert attempt(lambda: self.actual(node)) == attempt(lambda: self.expected(node))
        else:
            source, (number, items) = self.sources[index % SOURCES], self.plain[index % SOURCES]
            if kind == "set":
                self.plain[index % SOURCES] = value, items
                source.number = value
            elif kind == "append":
                self.plain[index % SOURCES] = number, (*items, value)
                source.items.append(value)
            else:
                self.plain[index % SOURCES] = number, ()
                source.items.clear()

    def try_step(self, step):
        """Returns whether it stood."""
        before = list(self.plain)
        try:
            self.step(step)
        except (KeyError, ValidationError):
            self.plain = before
            return False
        return True


indexes = st.integers(0, 30)
formulas = st.tuples(st.sampled_from(["sum", "branch", "parity", "divide", "catch"]), indexes, indexes, indexes)
simple = st.tuples(st.sampled_from(["set", "set", "append", "clear", "read"]), indexes, st.integers(0, 5))
steps = st.recursive(
    simple,
    lambda inner: st.tuples(st.sampled_from(["transaction", "batch"]), st.booleans(), st.lists(inner, max_size=4)),
    max_leaves=8,
)


@seed(13)
@settings(max_examples=int(os.environ.get("ATTRIUM_CASES", "600")), deadline=None, database=None)
@given(st.lists(formulas, min_size=1, max_size=10), st.lists(indexes, max_size=3), indexes, st.lists(steps, min_size=8))
def test_random_graphs(formulas, watched, guarded, program):
    graph, size = Graph(formulas), SOURCES + len(formulas)
    watched, seen = [index % size for index in watched], []

    def look(read):
        return [attempt(lambda node=node: read(node)) for node in watched]

    def guarded_value():
        return attempt(lambda: graph.expected(guarded % size))

    with contextlib.ExitStack() as stack:
        guard = Guard(lambda: graph.actual(guarded % size)) if guarded_value() != LIMIT else None
        stack.enter_context(effect(lambda: seen.append(look(graph.actual))))
        for step in program:
            graph.runs.clear()
            del seen[:-1]
            stood = graph.try_step(step)
            assert [(it.number, tuple(it.items)) for it in graph.sources] == graph.plain
            assert guard is None or guarded_value() != LIMIT
            # The effect has run at most once, on the finished state.
            assert len(seen) <= 2
            assert seen[-1] == look(graph.expected)
            if stood and step[0] not in ("transaction", "batch"):
                # An error is not cached, so a function that raises may run for each reader.
                for index, count in graph.runs.items():
                    assert count == 1 or attempt(lambda index=index: graph.expected(SOURCES + index)) == "failed"
        for node in range(size):
            graph.step(("read", node, None))
