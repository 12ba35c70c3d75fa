"""Compiles a type hint into the extension's validators."""

from __future__ import annotations

import io
import sys
import types
import typing
from collections import abc
from typing import TYPE_CHECKING, Any, get_args, get_origin

from attrium._annotations.metadata import constrain
from attrium._annotations.qualifiers import evaluate, forward_text, is_alias, special_name
from attrium._core import Field, Validator

if TYPE_CHECKING:
    from attrium._annotations.annotation import Annotation

_WRAPPERS = ("Final", "Required", "NotRequired", "ReadOnly")
_OF_ONE = {list: Validator.list_of, set: Validator.set_of, frozenset: Validator.frozenset_of, type: Validator.subclass}
_MAPPINGS = (abc.Mapping, abc.MutableMapping)
_COLLECTIONS = (
    *(abc.Iterable, abc.Collection, abc.Reversible, abc.Sequence, abc.MutableSequence),
    *(abc.Set, abc.MutableSet, abc.KeysView, abc.ValuesView),
)
# No real file derives from the classes in `typing`.
_FILES = {typing.IO: io.IOBase, typing.TextIO: io.TextIOBase, typing.BinaryIO: io.IOBase}
_NOT_MEMBERS = {
    *vars(types.new_class("Empty", (typing.Protocol,))),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__class_getitem__", "__slots__"),
    *("__non_callable_proto_members__", "_is_runtime_protocol", "__orig_bases__", "__type_params__"),
    *("__firstlineno__", "__static_attributes__", "__protocol_attrs__", "__callable_proto_members_only__"),
}


class Compiler:
    def __init__(self, annotation: Annotation, owner: type) -> None:
        self.annotation = annotation
        self.owner = owner
        # Inside a `TypedDict` or an alias, the module that it was written in.
        self.module: str | None = None
        self.arguments: dict[Any, Validator] = {}
        # Each hint that is being compiled, with the validator that stands for it if it refers to itself.
        self.open: dict[Any, Validator | None] = {}
        self.classes: list[type] = []
        self.outer_metadata: list[Any] = []
        self.has_metadata = False
        self.depth = 0

    def field(self) -> Validator:
        """The validator of the annotation itself, under the constraints of a field that it repeats."""
        annotation = self.annotation
        validator = self.compile(annotation.hint)
        while (text := forward_text(annotation.hint)) is not None and not annotation.mentions_self:
            annotation.hint = self.evaluate(text)
        if annotation.base is None or self.has_metadata:
            return validator
        base = Compiler(annotation.base, self.owner)
        try:
            inherited = base.field()
        except NameError:
            if annotation.base.scope is None:
                return validator
            raise
        self.outer_metadata = base.outer_metadata
        if base.classes == self.classes and repr(inherited) == repr(validator):
            return inherited
        return constrain(validator, base.outer_metadata)

    def evaluate(self, text: str) -> Any:
        names = getattr(sys.modules.get(self.module or ""), "__dict__", {})
        return evaluate(text, lambda name: names[name] if name in names else self.annotation.find(name, self.owner))

    def compile(self, hint: Any) -> Validator:
        origin, arguments = get_origin(hint) or hint, get_args(hint)
        special = special_name(origin)
        if (text := forward_text(hint)) is not None:
            module = getattr(hint, "__forward_module__", None) or self.module
            return self.recursive((text, module), text, module, lambda: self.compile(self.evaluate(text)))
        if origin is typing.Annotated and arguments:
            return self.annotated(arguments[0], arguments[1:])
        if special in _WRAPPERS:
            return self.compile(arguments[0]) if arguments else Validator.any()
        if is_alias(origin):
            return self.generic(origin, origin.__type_params__, arguments, lambda: self.compile(origin.__value__))
        if isinstance(hint, typing.NewType):
            return self.compile(hint.__supertype__)
        self.depth += 1
        try:
            return self.of_class(origin, hint) if isinstance(origin, type) else self.of_form(special, hint)
        finally:
            self.depth -= 1

    def annotated(self, inner: Any, metadata: tuple[Any, ...]) -> Validator:
        self.has_metadata = True
        if self.depth == 0:
            self.outer_metadata.extend(metadata)
        elif any(type(item) is Field and item.given.get("converter") for item in metadata):
            raise TypeError("a converter applies to a whole field, so it cannot be inside a union or a container")
        return constrain(self.compile(inner), metadata)

    def of_form(self, special: str | None, hint: Any) -> Validator:
        if hint is None:
            return Validator.instance(type(None))
        if special == "Union" or type(hint) is tuple:
            return self.union(get_args(hint) or hint)
        if special == "Literal":
            return Validator.literal(get_args(hint))
        if special == "Self":
            return Validator.instance(self.owner)
        if special == "LiteralString":
            return Validator.instance(str)
        if special in ("Never", "NoReturn"):
            return Validator.union(())
        if isinstance(hint, typing.TypeVar):
            if hint in self.arguments:
                return self.arguments[hint]
            allowed = hint.__constraints__ or (hint.__bound__ or object,)
            return self.recursive(hint, hint.__name__, hint.__module__, lambda: self.union(allowed))
        raise TypeError(f"{hint!r} is not a type")

    def union(self, members: abc.Sequence[Any]) -> Validator:
        validators = [self.compile(member) for member in members]
        return validators[0] if len(validators) == 1 else Validator.union(validators)

    def of_class(self, origin: Any, hint: Any) -> Validator:
        arguments = get_args(hint)
        if arguments and origin in (types.UnionType, typing.Union):
            return self.union(arguments)
        self.classes.append(origin)

        def argument(index: int) -> Validator:
            return self.compile(arguments[index]) if index < len(arguments) else Validator.any()

        if origin is Any:
            return Validator.any()
        if origin in _OF_ONE:
            return _OF_ONE[origin](argument(0))
        if origin is dict:
            return Validator.dict_of(argument(0), argument(1))
        if origin is tuple and hint not in (tuple, typing.Tuple):  # noqa: UP006
            return self.tuple_of(arguments)
        if origin in _MAPPINGS:
            return Validator.collection(origin, argument(0), argument(1))
        if origin in _COLLECTIONS:
            return Validator.collection(origin, argument(0))
        if origin == abc.Callable:
            return Validator.callable()
        if issubclass(origin, dict) and hasattr(origin, "__required_keys__"):
            parameters = getattr(origin, "__parameters__", ())
            return self.generic(origin, parameters, arguments, lambda: self.typed_dict(origin))
        if vars(origin).get("_is_protocol"):
            return Validator.protocol(origin, _members(origin))
        return Validator.instance(_FILES.get(origin, origin))

    def tuple_of(self, arguments: tuple[Any, ...]) -> Validator:
        leading: list[Validator] = []
        trailing: list[Validator] = []
        repeated = None
        for item, repeats in _tuple_items(arguments):
            if repeats:
                repeated = self.compile(item)
            else:
                (leading if repeated is None else trailing).append(self.compile(item))
        return Validator.tuple_of(leading, repeated, trailing)

    def typed_dict(self, origin: Any) -> Validator:
        keys = []
        for name, hint in origin.__annotations__.items():
            # Written as text, `Required` and `NotRequired` are hidden from the class itself.
            layer = self.evaluate(text) if (text := forward_text(hint)) is not None else hint
            required = name in origin.__required_keys__
            while (wrapper := special_name(get_origin(layer))) in _WRAPPERS or get_origin(layer) is typing.Annotated:
                required = {"Required": True, "NotRequired": False}.get(wrapper or "", required)
                layer = get_args(layer)[0]
            keys.append((name, self.compile(hint), required))
        extra = getattr(origin, "__extra_items__", None)
        has_extra = extra is not None and "NoExtraItems" not in repr(extra)
        return Validator.typed_dict(origin.__name__, keys, self.compile(extra) if has_extra else None)

    def generic(self, origin: Any, parameters: Any, arguments: Any, build: abc.Callable[[], Validator]) -> Validator:
        """Compiles the body of an alias or `TypedDict` with its type variables filled in."""
        pairs = zip(parameters, arguments, strict=False)
        bound = {name: self.compile(value) for name, value in pairs if isinstance(name, typing.TypeVar)}
        outer, self.arguments = self.arguments, bound
        try:
            return self.recursive((origin, *map(repr, bound.values())), origin.__name__, origin.__module__, build)
        finally:
            self.arguments = outer

    def recursive(self, key: Any, name: str, module: str | None, build: abc.Callable[[], Validator]) -> Validator:
        if key in self.open:
            stand_in = self.open[key] = self.open[key] or Validator.named(name)
            return stand_in
        self.open[key] = None
        # The class's own scope knows its module, and its local names too.
        outer, self.module = self.module, None if module == self.owner.__module__ else module
        try:
            validator = build()
        finally:
            self.module = outer
        if named := self.open.pop(key):
            named.define(validator)
        return validator


def _tuple_items(arguments: tuple[Any, ...]) -> abc.Iterator[tuple[Any, bool]]:
    """Each item's hint, and whether there may be any number of it."""
    if len(arguments) == 2 and arguments[1] is ...:
        yield arguments[0], True
        return
    for item in arguments:
        if special_name(get_origin(item)) == "Unpack":
            inner = get_args(item)[0]
            yield from _tuple_items(get_args(inner) if get_origin(inner) is tuple else (object, ...))
        elif getattr(item, "__unpacked__", False) is True:
            yield from _tuple_items(get_args(item))
        else:
            yield item, False


def _members(protocol: type) -> list[str]:
    names: set[str] = set()
    for base in protocol.__mro__[:-1]:
        if base.__name__ not in ("Protocol", "Generic"):
            names.update(vars(base), getattr(base, "__annotations__", ()))
    return sorted(name for name in names - _NOT_MEMBERS if getattr(protocol, name, ...) is not None or name[:2] != "__")
