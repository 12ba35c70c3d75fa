"""`Model` and its metaclass: the reflection round the extension's class builder."""

from __future__ import annotations

import sys
from abc import ABCMeta

from attrium import _core
from attrium import _typing as t
from attrium._annotations import read_fields, written_annotations
from attrium._annotations.body import Body

# Pickles name `Bases` in this module.
from attrium._cloudpickle import Bases, take_slots, with_slots
from attrium._errors import DefinitionError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from inspect import Signature
    from typing import ClassVar


class _LazySignature:
    def __get__(self, cls: type | None, _meta: type) -> Signature | None:
        if cls is None or cls.__init__ is not _core.ModelBase.__init__:  # type: ignore[misc]
            return None
        from attrium._signature import signature_of

        return signature_of(cls)


class ModelMeta(_core.NativeMeta, ABCMeta):
    """The metaclass of models. A metaclass of your own derives from it.

    >>> class Counting(ModelMeta):
    ...     def __len__(cls):
    ...         return len(fields(cls))
    >>> class Point(Model, metaclass=Counting):
    ...     x: int
    >>> len(Point)
    1
    """

    __module__ = "attrium"

    @classmethod
    def __prepare__(mcs, name: str, bases: tuple[type, ...], /, **keywords: t.Any) -> dict[str, t.Any]:
        return Body()

    def __new__(mcs, name: str, bases: tuple[type, ...], namespace: dict[str, t.Any], /, **keywords: t.Any) -> t.Any:
        # The builder goes first, so that its `__set_name__` completes the class before any of the user's runs.
        body: dict[str, t.Any] = {"__attrium_schema__": None}
        body.update(dict.items(namespace))
        if "__module__" not in body:
            body["__module__"] = _calling_module()
        annotations = read_fields(body.get("__qualname__", name), body["__module__"], body, written_annotations(body))
        for field_name, annotation in annotations.items():
            if annotation.role == "InitVar":
                raise DefinitionError(f"{name}.{field_name} is an InitVar: write an __init__ that takes the argument")
        written_bases = body.get("__orig_bases__", bases)
        slots = take_slots(written_bases)
        builder = body["__attrium_schema__"] = _core.ClassBuilder(name, bases, body, annotations, keywords, slots)
        try:
            cls = super().__new__(mcs, name, tuple(bases), body, **keywords)
        except Exception as error:
            builder.explain(name, bases, error)
            raise
        if "__orig_bases__" in body:
            type.__setattr__(cls, "__orig_bases__", with_slots(written_bases, cls))
        builder.finish(cls)
        return cls

    def register(cls, subclass: type[t.T]) -> type[t.T]:
        """Register a virtual subclass, as `ABCMeta` does."""
        _core.allow_virtual_subclasses(cls)
        return super().register(subclass)

    if TYPE_CHECKING:
        __signature__: t.Any
    else:
        __signature__ = _LazySignature()

        @property
        def __bases__(cls) -> Bases:
            return with_slots(type.__dict__["__bases__"].__get__(cls), cls)

        def __setattr__(cls, name: str, value: object) -> None:
            if _core.allows_class_write(cls, name, value):
                super().__setattr__(name, value)
                _core.after_class_write(cls, name)

        def __delattr__(cls, name: str) -> None:
            if _core.allows_class_write(cls, name):
                super().__delattr__(name)
                _core.after_class_write(cls, name)


def _calling_module() -> str:
    """For a class made by a call: the module of the first caller that is not itself a class factory's plumbing."""
    frame = sys._getframe(2)
    while frame.f_back and (frame.f_code.co_name == "__new__" or frame.f_globals.get("__name__") == "types"):
        frame = frame.f_back
    return str(frame.f_globals.get("__name__", "__main__"))


@t.dataclass_transform(field_specifiers=(_core.field, _core.delegate))
class Model(_core.ModelBase, metaclass=ModelMeta):
    """A class whose annotations are fields, checked on construction and on each write.

    Class keywords: `frozen`, `eq`, `order`, `kw_only`, `dict`, `mixin` and `store`.

    >>> class Point(Model, frozen=True):
    ...     x: float
    ...     y: float = 0.0
    >>> Point(1)
    Point(x=1.0, y=0.0)
    """

    __module__ = "attrium"

    if TYPE_CHECKING:
        __attrium_schema__: ClassVar[object]
        __dataclass_transform__: ClassVar[dict[str, t.Any]]
        __match_args__: ClassVar[tuple[t.Any, ...]]

    @classmethod
    def __get_pydantic_core_schema__(cls, _source: object, handler: t.Any) -> t.Any:
        from attrium._pydantic import schema_of

        return schema_of(cls, handler)

    def _repr_pretty_(self, printer: t.Any, is_cycle: bool) -> None:
        """For IPython."""
        pairs = self.__rich_repr__()
        if pairs is None:
            printer.text(repr(self))
            return
        with printer.group(len(type(self).__name__) + 1, f"{type(self).__name__}(", "...)" if is_cycle else ")"):
            for index, (name, value) in enumerate(() if is_cycle else pairs):
                if index:
                    printer.text(",")
                    printer.breakable()
                with printer.group(len(name) + 1, f"{name}="):
                    printer.pretty(value)
