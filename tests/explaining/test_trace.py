"""`trace`."""

import logging
import sys

import pytest

from attrium import MISSING, Model, Proxy, ValidationError, delegate, explain, field, lazy_proxy, managed, trace
from support import is_collected


class Plain:
    def bump(self):
        self.count += 1


class Slotted:
    __slots__ = ("count",)
    bump = Plain.bump


class Modelled(Model):
    count: int = field(default=0, ge=0)
    secret: str = field(default="sesame", repr=False)
    bump = Plain.bump


@managed(sealed=True)
class Managed:
    count: int = 0
    bump = Plain.bump


class Hooked(Plain):
    def __getattribute__(self, name):
        return super().__getattribute__(name)

    def __setattr__(self, name, value):
        object.__setattr__(self, name, value)

    def __getattr__(self, name):
        if name == "magic":
            return 42
        raise AttributeError(name)


def facts(log):
    return [(event.op, event.name, event.value) for event in log if event.name != "bump"]


@pytest.mark.parametrize("cls", [Plain, Slotted, Modelled, Managed, Hooked])
def test_each_access_is_logged_and_the_class_restored(cls):
    obj, other = cls(), cls()
    other.count = 0
    before = list(vars(cls).items())
    with trace(obj) as log:
        obj.count = 1
        obj.bump()
        other.bump()
        del obj.count
        assert type(obj) is cls
    obj.count = 9
    assert facts(log) == [("set", "count", 1), ("get", "count", 1), ("set", "count", 2), ("delete", "count", MISSING)]
    assert list(vars(cls).items()) == before


def test_events_name_the_caller():
    obj = Plain()
    with trace(obj) as log:
        obj.count = sys._getframe().f_lineno
    assert (log[0].filename, log[-1].lineno, log[0].error) == (__file__, obj.count, None)
    assert str(log) == f"set Plain.count = {obj.count}  [{__file__}:{obj.count}]"


def test_errors_are_logged_and_raised():
    obj = Modelled()
    with trace(obj) as log, pytest.raises(ValidationError) as raised:
        obj.count = -1
    assert (log[0].value, log[0].error) == (-1, raised.value)


def test_a_read_that_getattr_answers_is_one_event():
    obj = Hooked()
    with trace(obj) as log:
        assert obj.magic == 42
        assert not hasattr(obj, "absent")
    assert [(event.value, type(event.error)) for event in log] == [(42, type(None)), (MISSING, AttributeError)]


def test_a_class_covers_its_subclasses_once():
    with trace(Plain, "count") as log:
        later = type("Later", (Plain,), {})
        for index, cls in enumerate((Plain, Hooked, later)):
            cls().count = index
    assert [event.value for event in log] == [0, 1, 2]


def test_traces_nest_and_end_in_any_order():
    obj = Hooked()
    first, second = trace(Plain).__enter__(), trace(obj).__enter__()
    obj.count = 1
    first.__exit__(None, None, None)
    obj.count = 2
    second.__exit__(None, None, None)
    assert ([it.value for it in first], [it.value for it in second]) == ([1], [1, 2])
    assert "__setattr__" not in vars(Plain)


def test_a_callback_may_use_the_object(caplog):
    obj, seen = Plain(), []
    caplog.set_level(logging.DEBUG)
    with trace(obj, callback=lambda event: seen.append(obj.count), logger=logging.getLogger("watch")) as log:
        obj.count = 4
    assert (seen, len(log)) == ([4], 1)
    assert "set Plain.count = 4" in caplog.text


def test_the_log_is_bounded():
    obj = Plain()
    with trace(obj, limit=3) as log:
        for index in range(10):
            obj.count = index
    assert ([event.value for event in log], log.dropped) == ([7, 8, 9], 7)


def test_a_hidden_value_is_not_logged():
    obj = Modelled()
    wrapped = Proxy(obj)
    with trace(obj) as log, trace(wrapped) as outer:
        wrapped.secret = wrapped.secret
    assert [event.value for event in (*log, *outer)] == [MISSING] * 4
    assert "sesame" not in str(log)


def test_a_builtin_is_traced_through_a_proxy():
    with pytest.raises(TypeError, match="trace a Proxy"):
        trace([])
    items = Proxy([])
    with trace(items) as log:
        items.append(1)
        Proxy([]).append(2)
    assert [event.name for event in log] == ["append"]
    assert items.pop() == 1


def test_explain_sees_past_a_trace():
    obj = Plain()
    with trace(obj) as log:
        assert explain(obj, "bump").outcome == "non-data-descriptor"
    assert len(log) == 0


def test_a_finished_trace_keeps_no_class_alive():
    def make():
        cls = type("Passing", (), {})
        with trace(cls) as cls.log:
            cls().x = cls
        return cls

    assert is_collected(make)


def test_a_hidden_value_is_not_logged_through_a_delegate():
    class Outer(Model):
        inner: Modelled
        password = delegate("inner", name="secret")
        __getattr__ = delegate("inner")

    outer = Outer(Modelled())
    with trace(outer) as log:
        assert outer.password == outer.secret == "sesame"
    assert "sesame" not in [event.value for event in log]


def test_a_proxy_is_followed_when_its_abilities_change():
    lazy = lazy_proxy(Modelled)
    with trace(lazy, "count") as log:
        lazy.count += 1
        lazy.count
    assert [event.op for event in log] == ["get", "set", "get"]
    assert "__setattr__" not in vars(type(lazy))
