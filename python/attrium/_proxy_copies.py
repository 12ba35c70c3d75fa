"""Copying and pickling a proxy: the same class round the copied target, with the proxy's own state."""

import copy
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import attrgetter
from types import FunctionType, MemberDescriptorType
from typing import Any

from attrium._core import Field, declared_class, lazy_proxy, proxy_parts, restore_proxy, unwrap


def _recipe(proxy: Any, copier: Callable[[Any], Any]) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    source = proxy_parts(proxy)[1]
    target = source.factory() if source and not source.once else proxy.__wrapped__
    return restore_proxy, (declared_class(type(proxy)), copier(target))


def _slots(proxy: Any) -> Iterator[tuple[str, MemberDescriptorType]]:
    for base in type(proxy).__mro__:
        if "__slots__" in vars(base):
            yield from ((name, it) for name, it in vars(base).items() if type(it) is MemberDescriptorType)


def _overrides(proxy: Any, name: str) -> bool:
    return isinstance(getattr(type(proxy), name, None), FunctionType)


def _get_state(proxy: Any) -> Any:
    if _overrides(proxy, "__getstate__"):
        return proxy.__getstate__()
    state = {name: value for name, value in proxy_parts(proxy)[0].items() if name != "__attrium__"}
    for name, slot in _slots(proxy):
        with suppress(AttributeError):
            state[name] = slot.__get__(proxy)
    return state or None


def set_state(proxy: Any, state: Any) -> Any:
    """Pickles name this function."""
    if state is not None and _overrides(proxy, "__setstate__"):
        proxy.__setstate__(state)
        return proxy
    slots = dict(_slots(proxy))
    for name, value in (state or {}).items():
        if name in slots:
            slots[name].__set__(proxy, value)
        elif type(field := getattr(type(proxy), name, None)) is Field:
            field._load(proxy, value)
        else:
            proxy_parts(proxy)[0][name] = value
    return proxy


def _global_name(proxy: Any) -> str | None:
    """The name under which its module has the proxy, if it decorates a function, a class or another callable."""
    target: Any = unwrap(proxy) if proxy_parts(proxy)[1] is None else None
    if callable(target):
        with suppress(AttributeError, KeyError, TypeError):
            return (
                target.__qualname__
                if attrgetter(target.__qualname__)(sys.modules[target.__module__]) is proxy
                else None
            )
    return None


def reduce(proxy: Any) -> tuple[Any, ...] | str:
    if name := _global_name(proxy):
        return name
    # Another process has a context of its own.
    if (source := proxy_parts(proxy)[1]) and not source.once:
        return lazy_proxy, (source.factory, source.declared, False), _get_state(proxy), None, None, set_state
    return *_recipe(proxy, lambda target: target), _get_state(proxy), None, None, set_state


def shallow_copy(proxy: Any) -> Any:
    make, arguments = _recipe(proxy, copy.copy)
    return set_state(make(*arguments), _get_state(proxy))


def deep_copy(proxy: Any, memo: dict[int, Any]) -> Any:
    make, arguments = _recipe(proxy, lambda target: copy.deepcopy(target, memo))
    # The target may lead back to the proxy, which has then been copied already.
    if id(proxy) not in memo:
        memo[id(proxy)] = make(*arguments)
        set_state(memo[id(proxy)], copy.deepcopy(_get_state(proxy), memo))
    return memo[id(proxy)]
