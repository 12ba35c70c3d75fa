"""NumPy's hooks, for a proxy: the function is called again on the targets, which then answer for themselves."""

from importlib import import_module
from typing import Any

from attrium._core import Proxy, is_readonly, unwrap
from attrium._errors import ReadOnlyError


def _bare(value: Any) -> Any:
    if not issubclass(type(value), Proxy):
        items = [_bare(item) for item in value] if type(value) in (list, tuple) else ()
        return (
            type(value)(items)
            if any(new is not old for new, old in zip(items, value if items else (), strict=True))
            else value
        )
    target = unwrap(value)
    if is_readonly(value) and hasattr(target, "setflags"):
        target = target.view()
        target.setflags(write=False)
    return target


def array(target: Any, /, *arguments: Any, **options: Any) -> Any:
    if not hasattr(target, "__array__"):
        target = import_module("numpy").asarray(target)
    return target.__array__(*arguments, **options)


def array_ufunc(ufunc: Any, method: str, /, *inputs: Any, **options: Any) -> Any:
    outputs = (*options.get("out", ()), *(inputs[:1] if method == "at" else ()))
    if any(map(is_readonly, outputs)):
        raise ReadOnlyError(f"a read-only proxy refuses to be the output of {ufunc.__name__}")
    return getattr(ufunc, method)(*_bare(inputs), **{name: _bare(value) for name, value in options.items()})


def array_function(function: Any, _types: Any, arguments: Any, options: dict[str, Any], /) -> Any:
    bare, bare_options = _bare(tuple(arguments)), {name: _bare(value) for name, value in options.items()}
    # A proxy in some other container would bring the call back here for ever.
    if bare is arguments and all(bare_options[name] is value for name, value in options.items()):
        function = getattr(function, "_implementation", function)
    return function(*bare, **bare_options)
