"""`@on_change`."""

from __future__ import annotations

from attrium import _typing as t
from attrium._core import mark_handler
from attrium._errors import DefinitionError


def on_change(path: str, /, *paths: str) -> t.Callable[[t.Method], t.Method]:
    """Make a method observe paths of its own object, from the end of construction on.

    >>> class Lamp(Model):
    ...     on: bool = False
    ...     @on_change("on")
    ...     def report(self, change: Change) -> None:
    ...         print(change.old, "->", change.new)
    >>> Lamp().on = True
    False -> True
    """
    if type(path).__name__ == "function":
        raise DefinitionError('@on_change needs the paths to observe, as in @on_change("qty") or @on_change("*")')
    return lambda method: mark_handler((path, *paths), method)
