"""Random writes, mutations, nested batches and failures, against plain Python."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

import attrium
from attrium import Model, ValidationError, batch, computed, field, observe

MAX_LINES = 4


class Line(Model, eq=False):
    qty: int = field(default=1, ge=0)

    @computed
    def double(self):
        return self.qty * 2


class Order(Model):
    lines: list[Line] = []
    extras: dict[str, list[int]] = {}
    fee: int = 0

    @computed(depends_on=("lines.double", "extras", "fee"))
    def total(self):
        return sum(line.double for line in self.lines) + sum(map(sum, self.extras.values())) + self.fee

    @computed(depends_on="lines.qty")
    def unobserved(self):
        return [line.qty for line in self.lines]

    @attrium.invariant
    def is_small(self):
        return len(self.lines) <= MAX_LINES and self.total != 13


class Plain:
    def __init__(self, lines=(), extras=None, fee=0):
        self.lines, self.fee = list(lines), fee
        self.extras = {key: list(values) for key, values in (extras or {}).items()}

    def copy(self):
        return Plain(self.lines, self.extras, self.fee)


EDITS = st.sampled_from(
    [
        *("o.lines.append(line)", "o.lines.insert(n, line)", "o.lines[n:] = [line, line]", "del o.lines[n : n + 1]"),
        *("o.lines.reverse()", "o.lines = o.lines[:n] + [line]", "o.lines.clear()", "o.lines[::2] = o.lines[::-2]"),
        *("o.extras[key] = [n]", "o.extras.pop(key, None)", "o.extras.clear()", "o.fee = n", "o.fee += 1"),
        *("key in o.extras and o.extras[key].append(n)", "o.extras and o.extras.popitem()"),
    ]
)


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.pool = [Line() for _ in range(3)]
        self.order, self.plain, self.open, self.heard = Order(), Plain(), [], 0
        observe(self.order, "total", self.hear)

    def hear(self, change):
        assert not self.open and change.old == self.heard != change.new
        self.heard = change.new

    def total(self):
        plain = self.plain
        return sum(line.qty * 2 for line in plain.lines) + sum(map(sum, plain.extras.values())) + plain.fee

    def expect(self, action, is_checked, before):
        is_refused = is_checked and (len(self.plain.lines) > MAX_LINES or self.total() == 13)
        try:
            action()
        except ValidationError:
            assert is_refused
            self.plain = before
        else:
            # Nothing runs the invariant when nothing changed, though a line may have made it false.
            assert not is_refused or vars(before) == vars(self.plain)

    @rule(code=EDITS, n=st.integers(0, 4), key=st.sampled_from("abc"), line=st.integers(0, 2))
    def edit(self, code, n, key, line):
        names, before = {"n": n, "key": key, "line": self.pool[line]}, self.plain.copy()
        exec(code, names | {"o": self.plain})
        self.expect(lambda: exec(code, names | {"o": self.order}), not self.open, before)

    @rule(line=st.integers(0, 2), qty=st.integers(0, 4))
    def change_line(self, line, qty):
        self.pool[line].qty = qty

    @rule()
    def begin(self):
        self.open.append((manager := batch(self.order), self.plain.copy()))
        manager.__enter__()

    @precondition(lambda self: self.open)
    @rule(fails=st.booleans())
    def end(self, fails):
        manager, before = self.open.pop()
        if fails:
            self.plain = before
            manager.__exit__(KeyError, KeyError(), None)
        else:
            self.expect(lambda: manager.__exit__(None, None, None), not self.open, before)

    @rule()
    def read(self):
        assert self.order.total == self.total()
        assert self.order.unobserved == [line.qty for line in self.plain.lines]

    @invariant()
    def agrees(self):
        order, plain = self.order, self.plain
        assert (order.lines, list(order.extras.items()), order.fee) == (
            plain.lines,
            list(plain.extras.items()),
            plain.fee,
        )
        assert self.open or self.heard == self.total()

    def teardown(self):
        while self.open:
            self.end(fails=True)


TestMachine = Machine.TestCase
TestMachine.settings = settings(max_examples=200, stateful_step_count=50, derandomize=True, deadline=None)
