"""`lru_cache` that keeps a function's signature for type checkers."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def cached(size: int) -> Callable[[F], F]:
    return cast("Callable[[F], F]", lru_cache(maxsize=size))
