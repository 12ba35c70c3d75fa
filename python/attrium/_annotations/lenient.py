"""Compiles an annotation for `@checked`, where a part that cannot be known at run time accepts anything."""

from __future__ import annotations

import sys
import typing
from collections.abc import Mapping
from typing import Any, get_args, get_origin

from attrium._annotations.compiler import FILES, Compiler
from attrium._core import Validator


class _Absent(type):
    """Stands for a name from a module that is not imported. No value can be of a class that does not exist yet."""

    def __getitem__(cls, _arguments: object) -> _Absent:
        return cls

    def __getattr__(cls, name: str) -> _Absent:
        if name.startswith("_"):
            raise AttributeError(name)
        return cls


_ABSENT = _Absent("absent", (), {})
_PROMOTED: dict[Any, tuple[type, ...]] = {float: (float, int), complex: (complex, float, int)}


class LenientCompiler(Compiler):
    may_import = False
    # Whether compiling again could give no other result.
    is_final = True

    def find_hidden(self, names: Mapping[str, Any], name: str) -> Any:
        from attrium._annotations.type_checking import NotImported, find_hidden

        try:
            return find_hidden(names, name, self.may_import)
        except NotImported:
            self.is_final = False
            return _ABSENT

    def unknown(self, error: Exception) -> Any:
        self.is_final &= self.may_import or not isinstance(error, NameError | AttributeError)
        return Any

    def compile(self, hint: Any) -> Validator:
        try:
            return super().compile(hint)
        except Exception as error:
            self.unknown(error)
            return Validator.any()

    def of_class(self, origin: Any, hint: Any) -> Validator:
        # Stubs make files of much that is none at run time.
        if origin in FILES:
            return Validator.any()
        if origin.__name__ == "Mapped" and origin.__module__ == "sqlalchemy.orm.base" and get_args(hint):
            return self.union([*get_args(hint), sys.modules["sqlalchemy.sql.elements"].SQLCoreOperations])
        # What can be assigned to a descriptor is not the descriptor.
        if origin.__module__ == "dataclasses" or (self.depth == 1 and hasattr(origin, "__set__")):
            return Validator.any()
        if origin is type and (promoted := _PROMOTED.get(next(iter(get_args(hint)), None))):
            return Validator.subclass(self.union(promoted))
        return super().of_class(origin, hint)

    def of_form(self, special: str | None, hint: Any) -> Validator:
        # Assigning to a class variable through an instance is a mistake, but not one of type.
        if get_origin(hint) is typing.ClassVar:
            return Validator.any()
        return super().of_form(special, hint)
