"""The namespace that a model's class body runs in."""

from __future__ import annotations

import sys

from attrium._annotations.scope import declares, global_value, local_value

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any

    _Names = dict[str, Any]
else:
    _Names = dict


class Body(_Names):
    """Lets a field share its name with its type.

    In `date: date | None = None` Python binds the default first, so the
    annotation would see `None` where its author means the class.
    """

    __slots__ = ()

    def __getitem__(self, name: str) -> Any:
        value = dict.__getitem__(self, name)
        if name == "__annotations__" or callable(value):
            return value
        frame = sys._getframe(1)
        outer = frame.f_back
        try:
            meant = local_value(outer, name) if outer and declares(outer, name) else global_value(frame.f_globals, name)
        except NameError:
            return value
        target = _annotated_name(frame)
        is_field = target == name or (target is not None and name in self.get("__annotations__", ()))
        return meant if is_field else value


def _annotated_name(frame: FrameType) -> str | None:
    """The name whose annotation the frame is evaluating, if that is what it is doing.

    Before 3.14 an annotation is ordinary code of the class body, and only the bytecode tells it from a default.
    """
    import dis

    ahead = (step for step in dis.get_instructions(frame.f_code) if step.offset > frame.f_lasti)
    for step in ahead:
        if step.opname == "STORE_NAME":
            break
        if step.opname == "LOAD_NAME" and step.argval == "__annotations__":
            return next(str(step.argval) for step in ahead if step.opname == "LOAD_CONST")
    return None
