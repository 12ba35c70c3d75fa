"""What has to be known of an annotation when its class is made, even if it names a class that comes later."""

from __future__ import annotations

import sys
import typing
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from attrium._annotations.evaluation import Find, code_of, evaluate
from attrium._core import Field

if TYPE_CHECKING:
    from attrium._annotations.annotation import Annotation

# The options of `field()` that judge a value, and so make sense at any depth of an annotation.
CONSTRAINTS = frozenset({"gt", "ge", "lt", "le", "multiple_of", "min_len", "max_len", "pattern", "check"})
_FINAL_OPTION = "Final[...]"


class _Unknown:
    """Stands for a name that is not defined yet, and survives whatever an annotation does with it."""

    def _same(self, *_args: object, **_kwargs: object) -> _Unknown:
        return self

    __call__ = __getitem__ = __or__ = __ror__ = _same
    __iter__ = None

    def __getattr__(self, name: str) -> _Unknown:
        if name.startswith("_"):
            raise AttributeError(name)
        return self


def special_name(hint: Any) -> str | None:
    """The name of a special form such as `Final`, from `typing` or `typing_extensions`."""
    if type(hint).__module__ in ("typing", "typing_extensions") and not hasattr(hint, "__origin__"):
        return getattr(hint, "_name", None)
    return None


def is_alias(hint: Any) -> bool:
    return type(hint).__name__ == "TypeAliasType"


def forward_text(hint: Any) -> str | None:
    if isinstance(hint, str):
        return hint
    return hint.__forward_arg__ if isinstance(hint, typing.ForwardRef) else None


def _sketch(annotation: Annotation, text: str) -> Any:
    def find(name: str) -> Any:
        try:
            return annotation.find(name, None)
        except NameError:
            # `typing` may have been imported for type checkers only.
            return getattr(typing, name) if name in ("ClassVar", "Final", "Annotated") else _Unknown()

    try:
        return evaluate(text, find)
    except Exception:
        # The error is reported when the validator is compiled.
        return getattr(typing, text.partition("[")[0].rpartition(".")[2].strip() or "Any", None)


def classify(annotation: Annotation) -> None:
    """Sets the annotation's role and options from its outer layers."""
    dataclasses = sys.modules.get("dataclasses")
    hint = annotation.hint
    seen: list[Any] = []
    while not any(hint is earlier or (type(hint) is str and hint == earlier) for earlier in seen):
        seen.append(hint)
        qualifier = special_name(typing.get_origin(hint) or hint)
        if (text := forward_text(hint)) is not None:
            hint = _sketch(annotation, text)
        elif typing.get_origin(hint) is typing.Annotated:
            annotation.role = "Annotated"
            annotation.options = _options(hint.__metadata__) | annotation.options
            hint = hint.__origin__
        elif qualifier == "Final":
            annotation.options[_FINAL_OPTION] = True
            hint = (*typing.get_args(hint), object)[0]
        elif qualifier == "ClassVar":
            annotation.role = qualifier
        elif is_alias(hint):
            try:
                hint = hint.__value__
            except NameError:
                break
        elif dataclasses and hint is dataclasses.KW_ONLY:
            annotation.role = "KW_ONLY"
        elif dataclasses and (hint is dataclasses.InitVar or type(hint) is dataclasses.InitVar):
            annotation.role = "InitVar"
    annotation.mentions_self = any(map(_mentions_self, seen))
    if _holds_secret(hint, []):
        annotation.options["repr"] = False


def marks_secret(metadata: tuple[Any, ...]) -> bool:
    return any(type(item) is Field and not item.given.get("repr", True) for item in metadata)


def _holds_secret(hint: Any, aliases: list[Any]) -> bool:
    """Whether a part is `repr=False`, as in `Password | None`. `aliases` are those that have been opened."""
    origin, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin is typing.Annotated and parts:
        return marks_secret(parts[1:]) or _holds_secret(parts[0], aliases)
    if is_alias(origin) and origin not in aliases:
        aliases.append(origin)
        # The error is reported when the validator is compiled.
        with suppress(Exception):
            parts = (*parts, origin.__value__)
    return any(_holds_secret(part, aliases) for part in parts)


def _options(metadata: tuple[Any, ...]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for item in metadata:
        if type(item) is Field:
            options |= {name: value for name, value in item.given.items() if name not in CONSTRAINTS}
        elif type(item).__name__ in ("Doc", "DocInfo") and hasattr(item, "documentation"):
            options["doc"] = item.documentation
    return options


def _mentions_self(hint: Any) -> bool:
    if (text := forward_text(hint)) is not None:
        # Evaluating would lose `Self` beside a name that is not defined yet.
        with suppress(SyntaxError, ValueError):
            code = code_of(text)
            return "Self" in code.co_names or any(_mentions_self(it) for it in code.co_consts if it != text)
        return False
    if special_name(typing.get_origin(hint)) == "Literal":
        return False
    return special_name(hint) == "Self" or any(map(_mentions_self, typing.get_args(hint)))


def mentions_type_variable(hint: Any, find: Find) -> bool:
    if (text := forward_text(hint)) is None:
        parts = () if special_name(typing.get_origin(hint)) == "Literal" else typing.get_args(hint)
        return isinstance(hint, typing.TypeVar | typing.TypeVarTuple) or any(
            mentions_type_variable(part, find) for part in parts
        )
    with suppress(SyntaxError, ValueError):
        code = code_of(text)
        for name in code.co_names:
            with suppress(NameError):
                if isinstance(find(name), typing.TypeVar | typing.TypeVarTuple):
                    return True
        return any(mentions_type_variable(it, find) for it in code.co_consts if type(it) is str and it != text)
    return False
