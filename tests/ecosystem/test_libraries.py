"""Serialisers, printers and testing tools."""

import json
from typing import Annotated
from unittest import mock

import pytest
from annotated_types import Ge, MinLen
from hypothesis import given, settings
from hypothesis import strategies as st

from attrium import Model, ValidationError, asdict, computed, field, managed
from support import require, run_python


class Line(Model):
    sku: Annotated[str, MinLen(1)]
    qty: Annotated[int, Ge(0)] = 1

    def describe(self, prefix):
        return prefix + self.sku

    @computed
    def doubled(self) -> int:
        return self.qty * 2


class Order(Model):
    lines: list[Line]
    token: str = field(default="sesame", repr=False)


@managed
class Gauge:
    level: int = field(default=1, ge=0)


PLAIN = {"lines": [{"sku": "a", "qty": 1}], "token": "sesame"}


@pytest.mark.parametrize(
    "dump",
    [
        lambda it: json.dumps(it, default=asdict),
        lambda it: require("orjson").dumps(it, default=asdict),
        lambda it: require("msgspec.json").encode(it, enc_hook=asdict),
    ],
    ids=["json", "orjson", "msgspec"],
)
def test_asdict_is_a_hook(dump):
    order = Order([Line("a")])
    assert json.loads(dump([order, order.lines])) == [PLAIN, PLAIN["lines"]]
    with pytest.raises(TypeError):
        dump(object())


def test_asdict_feeds_a_data_frame():
    frame = require("pandas").DataFrame(map(asdict, [Line("a", 2), Line("b", 3)]))
    assert (list(frame.columns), frame.qty.sum()) == (["sku", "qty"], 5)


@pytest.mark.parametrize(
    "pretty",
    [
        lambda it: require("rich.pretty").pretty_repr(it, max_width=40),
        lambda it: require("IPython.lib.pretty").pretty(it, max_width=40),
    ],
    ids=["rich", "IPython"],
)
def test_pretty_printers(pretty):
    class Terse(Line):
        def __repr__(self):
            return "<terse>"

    class Node(Model):
        next: "Node | None" = None

    text = pretty(Order([Line("a"), Line("b"), Terse("c")]))
    assert text.count("\n") >= 2
    assert "Line(sku='b', qty=1)" in text
    assert "<terse>" in text
    assert "sesame" not in text
    node = Node()
    node.next = node
    assert "..." in pretty(node)


@pytest.mark.parametrize(("obj", "name"), [(Line("a"), "qty"), (Gauge(), "level")])
def test_patching_a_field(obj, name):
    with mock.patch.object(obj, name, 5):
        assert getattr(obj, name) == 5
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(obj, name, 6)
        assert getattr(obj, name) == 6
    with pytest.raises(ValidationError), mock.patch.object(obj, name, -1):
        pass
    assert getattr(obj, name) == 1


def test_patching_a_method_and_a_computed_value_on_the_class():
    with mock.patch.object(Line, "describe", return_value="x"), mock.patch.object(Line, "doubled", 9):
        assert (Line("a").describe(""), Line("a").doubled) == ("x", 9)
    line = Line("a")
    line.qty = line.doubled
    assert (line.describe(">"), line.doubled) == (">a", 4)


def test_autospec():
    fake = mock.create_autospec(Line)
    assert isinstance(fake("a"), Line)
    assert hasattr(fake("a"), "qty")
    assert not hasattr(fake("a"), "quantity")
    with pytest.raises(TypeError):
        fake("a").describe()


@settings(derandomize=True, max_examples=20)
@given(st.builds(Order), st.builds(Line, qty=...))
def test_hypothesis_builds(order, line):
    assert all(it.sku for it in order.lines)
    assert line.qty >= 0


def test_importing_attrium_imports_no_tool():
    loaded = run_python("import sys; before = set(sys.modules); import attrium; print(*set(sys.modules) - before)")
    # A debug CPython loads a codec to check its name.
    assert {name.partition(".")[0] for name in loaded.split()} <= {"attrium", "__future__", "encodings"}
