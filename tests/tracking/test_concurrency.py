"""Each thread, task and greenlet has its own recording and its own transactions."""

import asyncio
import contextlib
import sys
import threading
from typing import Any

import pytest

from attrium import Model, ReentryError, ValidationError, computed, field, invariant, observe, on_change, transaction
from support import require, run_threads


class Cell(Model):
    value: int = field(default=0, ge=0)


class Formula(Model):
    read: Any

    @computed(exact=True)
    def value(self):
        return self.read()


def in_thread(function):
    assert run_threads(function) == [None]


def in_greenlet(function):
    require("greenlet").greenlet(function).switch()


@pytest.mark.parametrize("elsewhere", [in_thread, in_greenlet])
def test_a_read_elsewhere_is_not_recorded(elsewhere):
    own, other, runs = Cell(), Cell(), []
    formula = Formula(lambda: (runs.append(1), elsewhere(lambda: other.value or None), own.value)[2])
    formula.value
    other.value = 1
    assert (formula.value, len(runs)) == (0, 1)
    other.value = 0
    own.value = 1
    assert formula.value == 1


@pytest.mark.parametrize("elsewhere", [in_thread, in_greenlet])
def test_a_write_elsewhere_is_not_rolled_back(elsewhere):
    own, other = Cell(), Cell()
    with pytest.raises(KeyError), transaction():
        own.value = 1
        elsewhere(lambda: setattr(other, "value", 1))
        raise KeyError
    assert (own.value, other.value) == (0, 1)


def test_a_write_from_another_thread_in_mid_run_leaves_the_result_stale():
    cell = Cell()
    formula = Formula(lambda: (cell.value, in_thread(lambda: setattr(cell, "value", 1)))[0])
    formula.value
    assert formula.value == 1


def test_tasks_have_their_own_transactions():
    first, second = Cell(), Cell()

    async def write(cell, fails):
        with contextlib.suppress(KeyError), transaction():
            cell.value = 1
            await asyncio.sleep(0)
            with pytest.raises(ReentryError, match="another asyncio task") if fails else contextlib.nullcontext():
                second.value = 2
            if fails:
                raise KeyError

    async def main():
        await asyncio.gather(write(first, True), write(second, False))

    asyncio.run(main())
    assert (first.value, second.value) == (0, 2)


def test_threads_never_break_a_deep_invariant():
    class Bank(Model):
        accounts: list[Cell]

        @invariant(deep=True)
        def balances(self):
            return sum(account.value for account in self.accounts) == 40

    bank, done = Bank([Cell(10) for _ in range(4)]), []

    def transfer(start):
        for step in range(500):
            with contextlib.suppress(ValidationError, ReentryError), transaction():
                bank.accounts[(start + step) % 4].value += 3
                bank.accounts[step * start % 4].value -= 3 + (step % 7 == 0)
                done.append(step)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        assert run_threads(*(lambda start=start: transfer(start) for start in range(4))) == [None] * 4
    finally:
        sys.setswitchinterval(interval)
    assert done
    assert sum(account.value for account in bank.accounts) == 40


def test_an_async_observer_runs_on_the_loop_of_its_subscription():
    async def main():
        cell, heard = Cell(), asyncio.Queue()

        async def report(change):
            await heard.put((change.new, threading.current_thread()))

        observe(cell, "value", report)
        await asyncio.to_thread(setattr, cell, "value", 1)
        return await asyncio.wait_for(heard.get(), 30)

    assert asyncio.run(main()) == (1, threading.current_thread())


def test_an_async_handler_needs_a_loop_at_the_write():
    heard = []

    class Lamp(Model):
        on: bool = False

        @on_change("on")
        async def report(self, change):
            heard.append(change.new)

    async def main():
        lamp.on = True
        await asyncio.sleep(0)

    lamp = Lamp()
    asyncio.run(main())
    assert heard == [True]
    with pytest.raises(RuntimeError, match="no event loop"):
        lamp.on = False
