"""`explain` and `trace`."""

import inspect
import sys
from collections import deque
from collections.abc import Iterator
from typing import Any

from attrium import explain, trace
from harness import Row, timed

LOG: deque[tuple[Any, ...]] = deque(maxlen=10_000)


class Base:
    size = 1


class Child(Base):
    pass


class Logged(Base):
    def __getattribute__(self, name: str) -> Any:
        frame = sys._getframe(1)
        try:
            value = object.__getattribute__(self, name)
        except Exception as error:
            LOG.append(("get", name, None, error, frame.f_code.co_filename, frame.f_lineno))
            raise
        LOG.append(("get", name, value, None, frame.f_code.co_filename, frame.f_lineno))
        return value


def rows() -> Iterator[Row]:
    child = Child()
    ours = timed("explain(child, 'size').outcome", explain=explain, child=child)
    theirs = timed("static(child, 'size')", static=inspect.getattr_static, child=child)
    yield Row("explain(...).outcome", ours, {"getattr_static": theirs}, {"getattr_static": 1.0})
    with trace(child):
        ours, theirs = (timed("it.size", it=it) for it in (child, Logged()))
        yield Row("a traced read", ours, {"__getattribute__": theirs}, {"__getattribute__": 0.5})
