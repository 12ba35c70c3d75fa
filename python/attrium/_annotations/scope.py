"""Finds the names that an annotation uses, where its class was written."""

from __future__ import annotations

import builtins
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Container, Iterator, Mapping
    from types import FrameType
    from typing import Any

_FUNCTION_FRAME = 0x1  # CO_OPTIMIZED


class Scope:
    """The surroundings of one class statement. It holds a frame, so it is dropped once its names are resolved."""

    __slots__ = ("annotated", "body", "frame", "globals", "module", "qualname")

    def __init__(self, qualname: str, module: str, body: Mapping[str, Any], annotated: Container[str]) -> None:
        self.qualname = qualname
        self.module = module
        self.body = body
        self.annotated = annotated
        self.frame: FrameType | None = sys._getframe(2)
        self.globals: Mapping[str, Any] | None = None

    def module_names(self) -> Mapping[str, Any]:
        for frame in self._enclosing_frames():
            return frame.f_globals
        return self.globals or getattr(sys.modules.get(self.module), "__dict__", {})

    def release_frame(self) -> None:
        self.globals, self.frame = self.module_names(), None

    def find(self, name: str, owner: type | None) -> Any:
        """Raises `NameError` for a name that is not defined yet."""
        if name == self.qualname.rpartition(".")[2]:
            for base in () if owner is None else owner.__mro__:
                if base.__qualname__ == self.qualname:
                    return base
            raise undefined(name)
        # A field or method may share its name with a type.
        if name in self.body and name not in self.annotated and not hasattr(type(self.body.get(name)), "__get__"):
            return self.body.get(name)
        for parameter in self.body.get("__type_params__", ()):
            if parameter.__name__ == name:
                return parameter
        for frame in self._enclosing_frames():
            if declares(frame, name):
                return local_value(frame, name)
        return global_value(self.module_names(), name)

    def _enclosing_frames(self) -> Iterator[FrameType]:
        """The innermost running call of each function or class body that the class is written in."""
        inner = self.qualname
        frame: FrameType | None = self.frame
        while frame is not None:
            if frame.f_globals.get("__name__", "builtins") == self.module:
                code = frame.f_code
                if code.co_name == "<module>":
                    yield frame
                    return
                if inner.startswith(code.co_qualname + "."):
                    inner = code.co_qualname
                    yield frame
            frame = frame.f_back


def undefined(name: str) -> NameError:
    return NameError(f"name {name!r} is not defined", name=name)


def declares(frame: FrameType, name: str) -> bool:
    code = frame.f_code
    if code.co_flags & _FUNCTION_FRAME:
        return name in code.co_varnames or name in code.co_cellvars or name in code.co_freevars
    return name in frame.f_locals


def local_value(frame: FrameType, name: str) -> Any:
    variables = frame.f_locals
    try:
        return variables[name]
    except KeyError:
        raise undefined(name) from None
    finally:
        # Before 3.13 the frame keeps this snapshot, and with it objects that the function goes on to delete.
        # `locals()` gives the same dict, and only the reference count tells whether someone else is using it.
        if type(variables) is dict and frame.f_code.co_flags & _FUNCTION_FRAME and sys.getrefcount(variables) <= 3:
            for variable in [variable for variable in variables if declares(frame, variable)]:
                del variables[variable]


def global_value(module_names: Mapping[str, Any], name: str) -> Any:
    for names in (module_names, vars(builtins)):
        if name in names:
            return names[name]
    raise undefined(name)
