import pickle
import traceback

import pytest

import attrium
from attrium import MISSING, Model, TypeMismatch, ValidationError, field


class Line(Model):
    qty: int = field(default=1, ge=0)


class Order(Model):
    lines: list[Line] = []
    notes: dict[str, list[str]] = {}
    pin: str = field(default="0000", repr=False, converter=lambda text: f"{int(text):04}", max_len=4)


def caught(action, *args, **kwargs):
    with pytest.raises(ValidationError) as info:
        action(*args, **kwargs)
    return info.value


def test_a_constraint_error_says_what_was_wanted():
    error = caught(Line, -5)
    assert str(error) == "Line.qty must be >= 0, got -5"
    assert (error.owner, error.field, error.path, error.value, error.expected) == (Line, "qty", (), -5, ">= 0")
    assert not isinstance(error, TypeError)


def test_an_item_error_has_its_path():
    error = caught(Order, [Line(), Line(), "x"])
    assert str(error) == "Order.lines[2] must be Line, got str 'x'"
    assert isinstance(error, TypeMismatch) and isinstance(error, TypeError)
    assert caught(Order, notes={"a": ["b", 1]}).path == ("a", 1)


class Rude:
    def __repr__(self):
        return "\x1b[2J\n" * 1000


class Broken:
    def __repr__(self):
        raise RuntimeError


@pytest.mark.parametrize("make", [lambda: "x" * 10**6, lambda: -(10**10_000), lambda: [0] * 10**6, Rude, Broken])
def test_any_value_gives_a_short_printable_message(make):
    message = str(caught(Line, make()))
    assert len(message) < 200 and message.isprintable()


@pytest.mark.parametrize("secret", ["123456", "hunter2"])
def test_a_secret_is_in_no_error(secret):
    error = caught(Order, pin=secret)
    assert secret not in "".join(traceback.format_exception(error))
    assert error.value is MISSING
    assert "pin" not in repr(Order())


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(TypeError, match=r"Line\(\).*'qyt'; did you mean 'qty'"):
        Line(qyt=1)
    with pytest.raises(AttributeError, match="Line has no field 'qyt'; did you mean 'qty'"):
        Line().qyt = 1
    with pytest.raises(TypeError, match="did you mean 'default'"):
        field(defualt=1)


@pytest.mark.parametrize("option", ["converter", "check"])
def test_only_value_and_type_errors_mean_refusal(option):
    def fail(error):
        raise error

    class Thing(Model):
        x: object = field(**{option: fail})

    for cause in (ValueError("no"), TypeError("no")):
        assert caught(Thing, cause).__cause__ is cause
    with pytest.raises(KeyError):
        Thing(KeyError())


def test_errors_pickle_even_if_the_value_does_not():
    error = pickle.loads(pickle.dumps(caught(Order, [lambda: 0])))
    assert (type(error), error.owner, error.path) == (TypeMismatch, Order, (0,))
    for name in ("ReadOnlyError", "DefinitionError", "ReentryError", "RecordExists", "RecordMissing"):
        copy = pickle.loads(pickle.dumps(getattr(attrium, name)("why")))
        assert (type(copy).__name__, copy.args) == (name, ("why",))
