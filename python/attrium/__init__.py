"""Declare, forward, explain and check attributes, at the speed of `__slots__`.

>>> class Line(Model):
...     sku: str = field(min_len=1)
...     qty: int = field(default=1, ge=0)
>>> Line("A-1").qty = -5
Traceback (most recent call last):
attrium.ValidationError: Line.qty must be >= 0, got -5

PYTEST_DONT_REWRITE
"""

import os as _os
import sys as _sys

from attrium import _core
from attrium._checked import checked
from attrium._core import (
    MISSING,
    CallStore,
    Change,
    History,
    MappingStore,
    Namespace,
    Proxy,
    __version__,
    asdict,
    attach,
    attach_all,
    batch,
    computed,
    const,
    delegate,
    dump,
    dump_json,
    effect,
    ensure,
    explain,
    explain_mro,
    field,
    fields,
    invariant,
    is_resolved,
    lazy_proxy,
    load,
    load_json,
    observe,
    proxy,
    readonly,
    remove,
    replace,
    touch,
    trace,
    transaction,
    untracked,
    unwrap,
    update,
)
from attrium._errors import (
    DefinitionError,
    ReadOnlyError,
    RecordExists,
    RecordMissing,
    ReentryError,
    TypeMismatch,
    ValidationError,
)
from attrium._handlers import on_change
from attrium._managed import managed
from attrium._model import Model, ModelMeta
from attrium._use_store import use_store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from attrium._store_protocol import Store
else:

    def __getattr__(name: str) -> object:
        # A protocol needs `typing`, which takes longer to import than all of attrium.
        if name == "Store":
            from attrium._store_protocol import Store

            return Store
        raise AttributeError(f"module 'attrium' has no attribute {name!r}")


__all__ = [
    "MISSING",
    "CallStore",
    "Change",
    "DefinitionError",
    "History",
    "MappingStore",
    "Model",
    "ModelMeta",
    "Namespace",
    "Proxy",
    "ReadOnlyError",
    "RecordExists",
    "RecordMissing",
    "ReentryError",
    "Store",
    "TypeMismatch",
    "ValidationError",
    "__version__",
    "asdict",
    "attach",
    "attach_all",
    "batch",
    "checked",
    "computed",
    "const",
    "delegate",
    "dump",
    "dump_json",
    "effect",
    "ensure",
    "explain",
    "explain_mro",
    "field",
    "fields",
    "invariant",
    "is_resolved",
    "lazy_proxy",
    "load",
    "load_json",
    "managed",
    "observe",
    "on_change",
    "proxy",
    "readonly",
    "remove",
    "replace",
    "touch",
    "trace",
    "transaction",
    "untracked",
    "unwrap",
    "update",
    "use_store",
]

_core.keep_package(_sys.modules[__name__])
if hasattr(_os, "register_at_fork"):
    _os.register_at_fork(before=_core.before_fork, after_in_child=_core.after_fork)
