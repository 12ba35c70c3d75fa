"""`@checked`: finds a class's annotated attributes, and puts the extension's checks in front of its methods."""

from __future__ import annotations

from attrium import _class_kinds as kinds
from attrium import _core
from attrium import _typing as t
from attrium._annotations.annotation import Annotation, detached_annotation, own_annotations
from attrium._annotations.scope import Scope
from attrium._errors import DefinitionError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from attrium._run.report import Report

_STORAGE = ("member_descriptor", "_tuplegetter", "InstrumentedAttribute", "MappedColumn")


class Attribute:
    """One annotated attribute, as `owner` has it from `declarer`."""

    __slots__ = ("annotation", "declarer", "is_secret", "name", "owner", "report")

    def __init__(self, owner: type, declarer: type, name: str, annotation: Annotation) -> None:
        self.owner, self.declarer, self.name, self.annotation = owner, declarer, name, annotation
        self.is_secret = False
        # Where mismatches go, if they are not to be raised.
        self.report: Report | None = None

    def compile(self, may_import: bool) -> tuple[_core.Validator, bool]:
        from attrium._annotations.lenient import LenientCompiler

        compiler = LenientCompiler(self.annotation, self.owner, self.name)
        compiler.may_import = may_import
        validator = compiler.compile(self.annotation.hint)
        self.is_secret |= compiler.has_secret
        return validator, compiler.is_final

    def applies_to(self, cls: type) -> bool:
        """Whether the annotation still describes the attribute in a subclass."""
        nearer = cls.__mro__[: cls.__mro__.index(self.declarer)] if self.declarer in cls.__mro__ else ()
        return _is_stored(cls, self.name) and not any(self.name in own_annotations(base) for base in nearer)


def _is_stored(cls: type, name: str) -> bool:
    """A descriptor that takes assignments has rules of its own."""
    kind = next((type(vars(base)[name]) for base in cls.__mro__ if name in vars(base)), object)
    return not hasattr(kind, "__set__") or kind.__name__ in _STORAGE


def _attributes(cls: type) -> list[Attribute]:
    found = {}
    for base in reversed(cls.__mro__):
        written = own_annotations(base)
        if not written:
            continue
        scope = Scope(base.__qualname__, base.__module__, vars(base), written)
        known = {it.name: it.annotation for it in _inherited(base) if it.declarer is base}
        for name, hint in written.items():
            if isinstance(name, str) and not (name.startswith("__") and name.endswith("__")):
                found[name] = Attribute(cls, base, name, known.get(name) or detached_annotation(base, hint, scope))
        scope.release_frame()
    return [attribute for name, attribute in found.items() if _is_stored(cls, name)]


def _inherited(cls: type) -> list[Attribute]:
    """The attributes that `@checked` has found on this very class."""
    for name in ("__setattr__", "__init__", "__new__"):
        method = vars(cls).get(name)
        hook = method.__func__ if type(method) is staticmethod else method
        if type(hook) is _core.Hook and type(checks := hook.__reduce__()[1][-1]) is _core.Checks:
            return [source for _, source, _ in checks.__reduce__()[1][0]]
    return []


def obstacle(cls: type) -> str | None:
    """What the class is, if `@checked` cannot take it."""
    if hasattr(cls, "__attrium_schema__"):
        return "a Model or a @managed class, which is checked already"
    return kinds.closed_kind(cls)


def check(cls: t.Any, report: Report | None = None) -> None:
    if _inherited(cls) or not (attributes := _attributes(cls)):
        return
    declared = {it.name: it for it in getattr(cls, "__attrs_attrs__", ())} | getattr(cls, "__dataclass_fields__", {})
    sources = []
    for attribute in attributes:
        field = declared.get(attribute.name)
        attribute.report, attribute.is_secret = report, getattr(field, "repr", True) is False
        sources.append((attribute.name, attribute, getattr(field, "converter", None) is not None))
    checks = _core.Checks(sources)

    def hook(name: str) -> None:
        type.__setattr__(cls, name, _core.Hook(name, vars(cls).get(name), getattr(cls, name), checks))

    if kinds.is_named_tuple(cls):
        type.__setattr__(cls, "__new__", staticmethod(_core.Hook("__new__", None, cls.__new__, checks)))
        type.__setattr__(cls, "_make", classmethod(_core.Hook("_make", None, cls._make.__func__, checks)))
    if not kinds.is_frozen(cls) and (cls.__dictoffset__ or not kinds.is_named_tuple(cls)):
        hook("__setattr__")
    if kinds.is_frozen(cls) or kinds.skips_setattr(cls):
        hook("__init__")


def checked(cls: type[t.T], /) -> type[t.T]:
    """Check the class's annotations on construction and on each assignment, and change nothing else.

    It goes above `@dataclass` and its like.

    >>> @checked
    ... class Job:
    ...     retries: int = 0
    >>> Job().retries = "3"
    Traceback (most recent call last):
    attrium.TypeMismatch: Job.retries must be int, got str '3'
    """
    if not isinstance(cls, type):
        raise DefinitionError(f"@checked needs a class, got {type(cls).__name__}")
    if kind := obstacle(cls):
        raise DefinitionError(f"@checked cannot take {cls.__name__}: it is {kind}")
    check(cls)
    return cls
