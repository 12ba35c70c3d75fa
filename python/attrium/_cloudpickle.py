"""Carries a model's slots through cloudpickle.

cloudpickle rebuilds a class from its name and bases, and sets the rest afterwards, when it is too late to add slots.
So the bases bring the names of the slots along. `class/guard.rs` then lets the attributes be set again.
"""

from __future__ import annotations

from attrium import _core
from attrium import _typing as t

TYPE_CHECKING = False
if TYPE_CHECKING:
    _Tuple = tuple[t.Any, ...]
else:
    _Tuple = tuple


@t.final
class Bases(_Tuple):
    """A model's bases, with its slots."""

    slots: list[str]
    is_unpickled = False

    def __reduce__(self) -> tuple[t.Any, ...]:
        return Bases, (tuple(self),), {"slots": self.slots, "is_unpickled": True}


def with_slots(bases: tuple[t.Any, ...], cls: type) -> Bases:
    carrier = Bases(bases)
    carrier.slots = _core.layout_of(cls)
    return carrier


def take_slots(bases: tuple[t.Any, ...]) -> list[str] | None:
    """The slots of the class that cloudpickle is rebuilding, or `None` for any other class."""
    if type(bases) is not Bases or not bases.is_unpickled:
        return None
    bases.is_unpickled = False
    return bases.slots
