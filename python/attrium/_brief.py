"""Values as error messages show them."""

import reprlib
from typing import Any

_LONGEST = 120


class _Brief(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxlevel = 3
        self.maxstring = 60
        self.maxother = _LONGEST

    # `Repr` picks a method by the name of the value's class.
    repr_CheckedList = reprlib.Repr.repr_list
    repr_CheckedDict = reprlib.Repr.repr_dict
    repr_CheckedSet = reprlib.Repr.repr_set

    def repr_int(self, x: int, level: int) -> str:
        return f"<int of {x.bit_length()} bits>" if x.bit_length() > 1000 else super().repr_int(x, level)

    def repr_bytes(self, x: Any, level: int) -> str:
        return repr(x[: self.maxstring]) + ("..." if len(x) > self.maxstring else "")


_repr = _Brief().repr


def brief(value: object) -> str:
    text = "".join(char if char.isprintable() else repr(char)[1:-1] for char in _repr(value)[: _LONGEST + 1])
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."
