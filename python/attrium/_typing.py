"""The names that public signatures use, each imported when `typing.get_type_hints` asks for it.

`typing` takes longer to import than all of attrium.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable as Callable
    from typing import Any as Any
    from typing import TypeVar
    from typing import dataclass_transform as dataclass_transform
    from typing import final as final
    from typing import overload as overload

    from attrium._store_protocol import Store as Store

    T = TypeVar("T")
    Method = TypeVar("Method", bound=Callable[[Any, Any], object])
else:

    def __getattr__(name: str) -> object:
        sources = {"Any": "typing", "Callable": "collections.abc", "Store": "attrium._store_protocol"}
        if name in sources:
            return getattr(__import__(sources[name], fromlist=[name]), name)
        if name in ("T", "Method"):
            return globals().setdefault(name, __import__("typing").TypeVar(name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def overload(function: object) -> object:
        return function

    final = overload

    def dataclass_transform(**options: object) -> object:
        def mark(cls: type) -> type:
            defaults = {"eq_default": True, "order_default": False, "kw_only_default": False, "frozen_default": False}
            cls.__dataclass_transform__ = defaults | options | {"kwargs": {}}
            return cls

        return mark
