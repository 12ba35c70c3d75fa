"""Reads a class's annotations: which are fields, what options they carry, and later their validators."""

from __future__ import annotations

import sys

from attrium._annotations.scope import Scope, global_value
from attrium._core import Field, Validator
from attrium._errors import DefinitionError, UnresolvedName

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Mapping
    from typing import Any

# Most annotations are one of these, and need none of the machinery in `compiler`.
_PLAIN_VALIDATORS: dict[Any, Validator] = {
    kind: Validator.instance(kind) for kind in (int, float, str, bytes, bool, object)
}
_ANNOTATED = object()


class Annotation:
    """One field's annotation, with the names that it has been found to use."""

    __slots__ = ("base", "hint", "mentions_self", "names", "options", "role", "scope")

    def __init__(self, hint: Any, scope: Scope) -> None:
        self.hint = hint
        self.scope: Scope | None = scope
        self.names: dict[str, Any] = {}
        self.options: dict[str, Any] = {}
        self.base: Annotation | None = None
        self.mentions_self = False
        # "field", "Annotated" (a field too), "ClassVar", "InitVar" or "KW_ONLY".
        self.role = "field"
        if type(hint) is str and hint.isidentifier():
            try:  # noqa: SIM105 - `contextlib` is slow to import
                self.hint = self.find(hint, None)
            except NameError:
                pass
        if type(self.hint) is not type or self.hint not in _PLAIN_VALIDATORS:
            from attrium._annotations.qualifiers import classify

            classify(self)

    def find(self, name: str, owner: type | None) -> Any:
        if name not in self.names:
            if self.scope is None:
                return global_value(self.module_names(owner), name)
            self.names[name] = self.scope.find(name, owner)
        return self.names[name]

    def module_names(self, owner: type | None) -> Mapping[str, Any]:
        if self.scope is not None:
            return self.scope.module_names()
        return {} if owner is None else getattr(sys.modules.get(owner.__module__), "__dict__", {})

    def differs_in(self, subclass: type) -> bool:
        """Whether `Self`, or a type argument that the subclass gives, makes it mean something else there."""
        if self.mentions_self or not any(getattr(base, "__parameters__", ()) for base in subclass.__mro__[1:]):
            return self.mentions_self
        from attrium._annotations.qualifiers import mentions_type_variable

        return mentions_type_variable(self.hint, lambda name: self.find(name, subclass))

    def inherit(self, base: Annotation) -> bool:
        """Whether this annotation only repeats the base's field, and so keeps its constraints."""
        if self.role == "field":
            self.base = base
        return self.base is not None

    def make_keyword_only(self) -> None:
        self.options.setdefault("kw_only", True)

    def validator(self, owner: type, name: str, is_early: bool = False, given: Any = _ANNOTATED) -> Validator:
        validator = None
        if type(self.hint) is type and given is _ANNOTATED and self.base is None:
            validator = _PLAIN_VALIDATORS.get(self.hint)
        if validator is None:
            from attrium._annotations.compiler import Compiler

            try:
                compiler = Compiler(self, owner, name, is_early)
                validator = compiler.field() if given is _ANNOTATED else compiler.compile(given)
            except Exception as error:
                kind = UnresolvedName if isinstance(error, NameError) else DefinitionError
                raise kind(
                    f"{owner.__name__}.{name}: cannot use the annotation ({error}); "
                    f"mend it, or give the type to check: `{name}: ... = field(type=object)`"
                ) from error
        self.scope = None
        return validator

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        return None, {name: getattr(self, name) for name in self.__slots__} | {"scope": None}


def written_annotations(body: Mapping[str, Any], cls: type | None = None) -> dict[str, Any]:
    """The annotations of a class body, or of the finished class."""
    if sys.version_info >= (3, 14) and "__annotations__" not in body:
        from attrium._annotations.deferred import evaluate

        return evaluate(body, cls)
    annotations = body.get("__annotations__")
    return annotations if isinstance(annotations, dict) else {}


def own_annotations(cls: type) -> dict[str, Any]:
    """Those that the finished class adds to its bases', with each `attrs.field(type=...)`."""
    if cls.__module__ == "builtins":
        return {}
    written = written_annotations(vars(cls), cls)
    attributes = vars(cls).get("__attrs_attrs__", ())
    typed = {it.name: it.type for it in attributes if it.type is not None and not getattr(it, "inherited", False)}
    return typed | written if typed.keys() - written.keys() else written


def forget_annotation(cls: type, name: str) -> None:
    """For a delegate, which `@dataclass` would otherwise make a parameter of."""
    if sys.version_info >= (3, 14) and "__annotations__" not in vars(cls):
        from attrium._annotations.deferred import forget

        forget(cls, name)
    else:
        written_annotations(vars(cls)).pop(name, None)


def read_fields(qualname: str, module: str, body: Mapping[str, Any], written: dict[str, Any]) -> dict[str, Annotation]:
    """The annotations that declare fields, and the dataclass `InitVar`s."""
    scope = Scope(qualname, module, body, written)
    found = {}
    keyword_only = False
    for name, hint in written.items():
        if name.startswith("__") and name.endswith("__"):
            continue
        annotation = Annotation(hint, scope)
        if annotation.role == "KW_ONLY":
            keyword_only = True
        elif annotation.role != "ClassVar":
            found[name] = annotation
            if keyword_only:
                annotation.make_keyword_only()
    for name, value in body.items():
        if type(value) is Field and name not in written and "type" in value.given:
            found[name] = Annotation(object, scope)
    return found


def detached_annotation(owner: type, hint: Any, scope: Scope) -> Annotation:
    """One that keeps no frame alive. The local names that it uses are looked up now, and the others when needed."""
    annotation = Annotation(hint if "<locals>" in owner.__qualname__ else object, scope)
    annotation.hint = hint
    return annotation


def annotation_of(owner: type, name: str) -> Annotation:
    """For a field in an ordinary class. With no annotation it takes any type."""
    written = written_annotations(vars(owner), owner)
    scope = Scope(owner.__qualname__, owner.__module__, vars(owner), written)
    return Annotation(written.get(name, object), scope)
