"""Reads annotations from Python 3.14 on, where a class has a function that evaluates them."""

import builtins
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from types import CellType, FunctionType
from typing import Any

if sys.version_info >= (3, 14):
    from annotationlib import Format, call_annotate_function, get_annotate_from_class_namespace

    def _past_members(annotate: FunctionType, body: Mapping[str, Any]) -> FunctionType:
        """A copy that does not see defaults and methods, which may share a name with a type.

        `annotationlib` takes no other namespace, so the function is rebuilt round another cell.
        """
        code = annotate.__code__
        if "__classdict__" not in code.co_freevars or annotate.__closure__ is None:
            return annotate
        visible = {
            name: value
            for name, value in body.items()
            if issubclass(type(value), type) or not (name in code.co_consts or hasattr(type(value), "__get__"))
        }
        cells = zip(code.co_freevars, annotate.__closure__, strict=True)
        closure = tuple(CellType(visible) if name == "__classdict__" else cell for name, cell in cells)
        return FunctionType(code, annotate.__globals__, closure=closure)

    def evaluate(body: Mapping[str, Any], cls: type | None) -> dict[str, Any]:
        """Values, or text where an annotation may name a class that does not exist yet."""
        # A static type, written in C, has no such attribute.
        annotate: Any = get_annotate_from_class_namespace(body) if cls is None else getattr(cls, "__annotate__", None)
        if annotate is None:
            return {}
        annotate = _past_members(getattr(annotate, "__attrium_whole__", annotate), body)
        own_name = body.get("__qualname__", "").rpartition(".")[2] if cls is None else cls.__name__
        used = annotate.__code__.co_names + annotate.__code__.co_freevars
        # The class's own name may still mean an earlier class.
        if own_name not in used:
            with suppress(Exception):
                return dict(annotate(Format.VALUE))
        known = {name: it for name, it in annotate.__globals__.items() if name != own_name}
        partial = FunctionType(annotate.__code__, known, closure=annotate.__closure__)
        values = call_annotate_function(partial, Format.FORWARDREF)
        doubtful = {name for name in used if not (name in known or name in body or hasattr(builtins, name))} | {
            own_name
        }
        # Text loses a lambda, and one side of an `or`, so it is used only where a name calls for it.
        return {
            name: text if doubtful.intersection(re.findall(r"\w+", text)) and " at 0x" not in text else values[name]
            for name, text in call_annotate_function(annotate, Format.STRING).items()
        }

    def forget(cls: type, name: str) -> None:
        """Takes one annotation off the class without evaluating the others."""
        earlier: Any = cls.__annotate__
        if earlier is None:
            return

        def annotate(form: int) -> dict[str, Any]:
            if form == Format.VALUE_WITH_FAKE_GLOBALS:
                raise NotImplementedError
            return {other: it for other, it in call_annotate_function(earlier, Format(form)).items() if other != name}

        vars(annotate)["__attrium_whole__"] = getattr(earlier, "__attrium_whole__", earlier)
        type.__setattr__(cls, "__annotate__", annotate)
