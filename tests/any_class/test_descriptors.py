"""`field`, `const` and `computed` on classes that are neither models nor managed."""

import pytest

from attrium import DefinitionError, ReadOnlyError, TypeMismatch, ValidationError, computed, const, field


class Widget:
    LIMIT = const(5)
    width: int = field(ge=0, doc="In pixels")
    tags: list[str] = field(default=[])
    serial: int = field(readonly=True)

    @computed(depends_on=())
    def token(self):
        """Made once."""
        return object()


def test_values_are_checked_and_per_instance():
    first, second = Widget(), Widget()
    first.width = 3
    first.tags.append("a")
    with pytest.raises(ValidationError, match="Widget.width must be >= 0, got -1"):
        first.width = -1
    with pytest.raises(TypeMismatch):
        first.tags.append(1)
    assert (vars(first), second.tags, hasattr(second, "width")) == ({"width": 3, "tags": ["a"]}, [], False)


def test_the_class_gives_the_descriptor_with_its_doc():
    assert (Widget.width.__doc__, Widget.token.__doc__, Widget.LIMIT) == ("In pixels", "Made once.", 5)


def test_read_only_means_set_once():
    widget = Widget()
    widget.serial = 1
    for name in ("serial", "LIMIT", "token"):
        with pytest.raises(ReadOnlyError):
            setattr(widget, name, 2)
    assert widget.token is widget.token


def test_a_property_extends_a_field():
    class Doubling(Widget):
        @property
        def width(self):
            return super().width * 2

        @width.setter
        def width(self, value):
            super(Doubling, type(self)).width.__set__(self, value)

    widget = Doubling()
    widget.width = 2
    with pytest.raises(ValidationError):
        widget.width = -1
    assert widget.width == 4


def test_misuse_gets_a_clear_error():
    class Slotted:
        __slots__ = ()
        x: int = field()

    class Late:
        @computed
        def total(self): ...

    Late.x = field()
    with pytest.raises(DefinitionError, match="no __dict__"):
        Slotted().x = 1
    with pytest.raises(DefinitionError, match="__set_name__"):
        Late().x = 1
    with pytest.raises(DefinitionError, match="@managed"):
        Late().total
