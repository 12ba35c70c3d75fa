"""The things that proxies need and that only Python code can do simply."""

from __future__ import annotations

import sys
from opcode import opmap

from attrium._core import computed

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable


class LazyProxy:
    """A computed value already runs once under threads and tries again after an error. Errors quote these names."""

    def __init__(self, factory: Callable[[], object]) -> None:
        self.factory = factory

    @computed(depends_on=())
    def target(self) -> tuple[object]:
        # Bare, a generator or a coroutine would be refused.
        return (self.factory(),)

    def __call__(self) -> object:
        return self.target[0]


once = LazyProxy


class _Unbound(AttributeError):
    """A context proxy was probed while it had no target."""


def as_attribute_error(error: Exception) -> Exception:
    """An `AttributeError` that whoever catches the factory's own error catches too, where Python allows."""
    kind = type(error)
    if issubclass(kind, AttributeError):
        return error
    try:
        known = (it for it in _Unbound.__subclasses__() if it.__bases__[1] is kind)
        made: Exception = (next(known, None) or type(kind.__name__, (_Unbound, kind), {}))(*error.args)
    except Exception:
        made = _Unbound(*error.args)
    made.__cause__ = error
    return made


async def enter_async(proxy: object, target: object, enter: Callable[[], Awaitable[object]]) -> object:
    entered = await enter()
    return proxy if entered is target else entered


def running_operator() -> int | None:
    """The number of the binary operator that the calling frame is in the middle of.

    CPython calls `__radd__` alike for `items + proxy` and `items += proxy`. Only the bytecode tells them apart.
    """
    frame = sys._getframe().f_back
    if frame is None:
        return None
    operation, number = frame.f_code.co_code[frame.f_lasti : frame.f_lasti + 2]
    return number if operation == opmap["BINARY_OP"] else None
