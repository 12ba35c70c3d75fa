"""Results that are equal and still differ, functions that would never run, and other event loops."""

from datetime import datetime
from decimal import Decimal
from pathlib import PureWindowsPath

import pytest

from attrium import DefinitionError, Model, computed, effect, observe, transaction
from support import require


class Cell(Model):
    value: object = 0

    @computed
    def bare(self):
        return self.value

    @computed
    def nested(self):
        return (self.value,)

    @computed
    def text(self):
        return repr(self.bare)

    @computed
    def nested_text(self):
        return repr(self.nested)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (Decimal("5.0"), Decimal("5.00")),
        (0.0, -0.0),
        (1, 1.0),
        (0j, -0j),
        ({1}, {1.0}),
        (frozenset({0.0}), frozenset({-0.0})),
        (datetime.fromisoformat("2020-01-01T12:00Z"), datetime.fromisoformat("2020-01-01T14:00+02:00")),
        (PureWindowsPath("a"), PureWindowsPath("A")),
    ],
)
def test_an_equal_result_that_looks_different_reaches_its_readers(old, new):
    cell = Cell(old)
    assert (cell.text, cell.nested_text) == (repr(old), repr((old,)))
    cell.value = new
    assert (cell.text, cell.nested_text) == (repr(new), repr((new,)))


def test_a_callback_whose_body_would_never_run_is_refused():
    async def later():
        pass

    def generator(change):
        yield change

    with pytest.raises(DefinitionError, match="coroutine"):
        effect(lambda: later())
    with pytest.raises(DefinitionError, match="generator"):
        observe(Cell(), "value", generator)


def test_trio_tasks_do_not_share_a_transaction():
    trio, mine, theirs = require("trio"), Cell(), Cell()

    async def fail():
        with pytest.raises(KeyError), transaction():
            mine.value = 1
            await trio.sleep(0.02)
            raise KeyError

    async def main():
        async with trio.open_nursery() as nursery:
            nursery.start_soon(fail)
            await trio.sleep(0.01)
            theirs.value = 2

    trio.run(main)
    assert (mine.value, theirs.value) == (0, 2)
