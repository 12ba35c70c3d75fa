"""The layout of the source, and what reflection finds on the public names."""

import inspect
import os
import re
import typing

import pytest

import attrium
from attrium import Model, _core, batch, observe
from support import ROOT

SOURCE = ROOT / "crates" / "attrium-py" / "src"
# Each may use only those before it.
LAYERS = [
    *("ffi", "support", "validate", "containers", "schema", "state", "graph", "store", "transaction", "write"),
    *("api", "class", "proxy", "inspect", "cli"),
]


def layers_used(code):
    code = re.sub(r"//.*", "", code)
    groups = re.findall(r"\bcrate::\{(.*?)\};", code, re.DOTALL)
    return {*re.findall(r"\bcrate::(\w+)", code), *(it for group in groups for it in re.findall(r"\w+", group))}


def test_each_folder_is_a_layer():
    assert {path.name for path in SOURCE.iterdir()} == {*LAYERS, "lib.rs"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_uses_only_those_below_it(layer):
    above = set(LAYERS[LAYERS.index(layer) + 1 :])
    for path in (SOURCE / layer).rglob("*.rs"):
        code = path.read_text()
        assert not layers_used(code) & above, path
        assert "super::" * len(path.relative_to(SOURCE).parts) not in code, path
        assert layer == "ffi" or not re.search(r"\bunsafe\b", re.sub(r"//.*", "", code)), path


def test_a_use_of_a_layer_is_found_however_it_is_written():
    assert layers_used("use crate::{api, cli};\nlet x = crate::write::f(); // crate::proxy") == {"api", "cli", "write"}


@pytest.mark.parametrize("name", [name for name in attrium.__all__ if callable(getattr(attrium, name))])
def test_the_hints_of_a_public_name_can_be_read(name):
    public = getattr(attrium, name)
    methods = filter(inspect.isfunction, vars(public).values()) if isinstance(public, type) else ()
    for it in (public, *methods):
        assert not any(isinstance(hint, str) for hint in typing.get_type_hints(it).values())


def test_model_is_marked_as_a_dataclass_transform():
    assert Model.__dataclass_transform__["field_specifiers"] == (attrium.field, attrium.delegate)


def test_a_name_that_only_contains_self_is_not_self():
    class SelfTest(Model):
        pass

    class Suite(Model):
        tests: "list[SelfTest]" = []
        parent: "typing.Self | None" = None

    class Sub(Suite):
        pass

    assert attrium.fields(Sub)["tests"] is attrium.fields(Suite)["tests"]
    with pytest.raises(attrium.TypeMismatch):
        Sub(parent=Suite())


class Plain(Model):
    number: int = 0
    items: list[int] = []


class Point(Model):
    x: int


class OwnInit(Model):
    number: int

    def __init__(self):
        self.number = 1


def write_often():
    plain = Plain()
    for number in range(5):
        plain.number = number


def write_observed():
    plain = Plain()
    observe(plain, "number", repr)
    plain.number = 1


def write_in_batch():
    plain = Plain()
    with batch(plain):
        plain.number = 1


def write_guarded():
    class Guarded(Plain):
        @attrium.invariant
        def holds(self):
            return True

    guarded = Guarded()
    for number in range(5):
        guarded.number = number


def write_managed():
    @attrium.managed
    class Gauge:
        level: int = 0

    gauge = Gauge()
    for level in range(5):
        gauge.level = level


def append_and_pop():
    plain = Plain()
    for number in range(5):
        plain.items.append(number)
    plain.items.pop()


@pytest.mark.parametrize(
    ("route", "work"),
    [
        ("Slot", write_often),
        ("OneObserver", write_observed),
        ("Journal", write_in_batch),
        ("Tentative", write_guarded),
        ("InlineCache", write_managed),
        ("Construction", lambda: Point(1)),
        ("OwnInit", OwnInit),
        ("Append", append_and_pop),
        ("Pop", append_and_pop),
    ],
)
def test_the_switch_decides_whether_a_fast_path_is_taken(route, work):
    work()
    if _core.fast_paths_taken() is None:
        pytest.skip("an optimised build has no switch")
    work()
    taken = _core.fast_paths_taken()
    assert taken == [] if os.environ.get("ATTRIUM_NO_FAST_PATHS") else route in taken
