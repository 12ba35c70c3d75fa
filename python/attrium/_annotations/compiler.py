"""Compiles a type hint into the extension's validators."""

from __future__ import annotations

import builtins
import collections
import io
import types
import typing
from collections import abc
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, get_args, get_origin

from attrium._annotations import structure
from attrium._annotations.annotation import own_annotations
from attrium._annotations.evaluation import evaluate_as_type
from attrium._annotations.factories import classes_made_by
from attrium._annotations.metadata import constrain
from attrium._annotations.qualifiers import forward_text, is_alias, marks_secret, mentions_type_variable, special_name
from attrium._class_kinds import is_named_tuple
from attrium._core import Field, Validator

if TYPE_CHECKING:
    from attrium._annotations.annotation import Annotation

_WRAPPERS = ("Final", "Required", "NotRequired", "ReadOnly")
_OF_ONE = {list: Validator.list_of, set: Validator.set_of, frozenset: Validator.frozenset_of, type: Validator.subclass}
_MAPPINGS: tuple[Any, ...] = (
    *(abc.Mapping, abc.MutableMapping, types.MappingProxyType, getattr(builtins, "frozendict", None)),
    *(collections.OrderedDict, collections.defaultdict, collections.ChainMap, collections.UserDict),
)
_COLLECTIONS = (
    *(abc.Iterable, abc.Collection, abc.Reversible, abc.Sequence, abc.MutableSequence),
    *(abc.Set, abc.MutableSet, abc.KeysView, abc.ValuesView, collections.deque, collections.UserList),
)
# No real file derives from the classes in `typing`.
FILES = {typing.IO: io.IOBase, typing.TextIO: io.TextIOBase, typing.BinaryIO: io.IOBase}
# One place in a tuple or among type arguments: its validator, and whether there may be any number of it.
_Item = tuple[Validator, bool]
_Arguments = dict[Any, list[_Item]]


class Compiler:
    """Compiles the annotation of `owner`'s attribute `name`. While `is_early`, names for type checkers stay unknown."""

    def __init__(self, annotation: Annotation, owner: type, name: str, is_early: bool = False) -> None:
        self.annotation = annotation
        self.owner = owner
        self.name = name
        self.is_early = is_early
        # The `TypedDict`, alias or other class whose hints are being compiled, and the module that it was written in.
        self.within: Any = None
        self.module: str | None = None
        # What the type variables stand for. `None` is for the owner's bases to say.
        self.arguments: _Arguments | None = None
        # Each hint that is being compiled, with the validator that stands for it if it refers to itself.
        self.open: dict[Any, Validator | None] = {}
        # The aliases and classes without type arguments that are done. Those that name each other would multiply.
        self.done: dict[Any, Validator] = {}
        self.classes: list[type] = []
        self.outer_metadata: list[Any] = []
        self.has_metadata = False
        self.has_secret = False
        self.depth = 0

    def field(self) -> Validator:
        """The validator of the annotation itself, under the constraints of a field that it repeats."""
        annotation = self.annotation
        validator = self.compile(annotation.hint)
        while (text := forward_text(annotation.hint)) is not None and not annotation.mentions_self:
            annotation.hint = self.evaluate(text)
        if annotation.base is None or self.has_metadata:
            return validator
        base = Compiler(annotation.base, self.owner, self.name, self.is_early)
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
        return evaluate_as_type(text, self.find, self.unknown)

    def find(self, name: str) -> Any:
        for parameter in getattr(self.within, "__type_params__", ()):
            if parameter.__name__ == name:
                return parameter
        names = structure.module_names(self.module)
        if name == getattr(self.within, "__name__", None) and isinstance(self.within, type):
            return self.within
        try:
            return names[name] if name in names else self.annotation.find(name, self.owner)
        except NameError:
            if self.is_early:
                raise
        return self.find_hidden(names or self.annotation.module_names(self.owner), name)

    def find_hidden(self, names: abc.Mapping[str, Any], name: str) -> Any:
        from attrium._annotations.type_checking import find_hidden

        found = find_hidden(names, name, may_import=True)
        return found if self.module else self.annotation.names.setdefault(name, found)

    def unknown(self, error: Exception) -> Any:
        """The hint for a part of an annotation that cannot be evaluated."""
        raise error

    def compile(self, hint: Any) -> Validator:
        origin, arguments = get_origin(hint) or hint, get_args(hint)
        special = special_name(origin)
        if (text := forward_text(hint)) is not None:
            module = getattr(hint, "__forward_module__", None) or self.module
            with self.inside(self.within, module, self.arguments):
                key = (text, module, id(self.within), repr(self.arguments))
                return self.recursive(key, text, lambda: self.compile(self.evaluate(text)))
        if origin is typing.Annotated and arguments:
            return self.annotated(arguments[0], arguments[1:])
        if special in _WRAPPERS:
            return self.compile(arguments[0]) if arguments else Validator.any()
        if is_alias(origin):
            return self.generic(origin, arguments, lambda: self.compile(origin.__value__))
        if isinstance(hint, typing.NewType):
            with self.inside(None, hint.__module__, self.arguments):
                return self.compile(hint.__supertype__)
        self.depth += 1
        try:
            return self.of_class(origin, hint) if isinstance(origin, type) else self.of_form(special, hint)
        finally:
            self.depth -= 1

    def annotated(self, inner: Any, metadata: tuple[Any, ...]) -> Validator:
        self.has_metadata = True
        self.has_secret |= marks_secret(metadata)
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
            return Validator.literal(list(_literal_values(hint)))
        if special == "Self":
            return Validator.instance(self.within if isinstance(self.within, type) else self.owner)
        if special == "LiteralString":
            return Validator.instance(str)
        if special in ("Never", "NoReturn"):
            return Validator.union(())
        if isinstance(hint, typing.TypeVar):
            if bound := self.type_arguments().get(hint):
                return bound[0][0]
            allowed = hint.__constraints__ or (hint.__bound__ or object,)
            with self.inside(None, hint.__module__, {}):
                return self.recursive(hint, hint.__name__, lambda: self.union(allowed))
        if classes := classes_made_by(hint):
            return self.union(classes)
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
            return _tuple_of(self.items(arguments))
        # A counter's values may be any numbers, whatever its stub says.
        if origin in _MAPPINGS or origin is collections.Counter:
            return Validator.collection(origin, argument(0), argument(1))
        if origin in _COLLECTIONS:
            return Validator.collection(origin, argument(0))
        if origin == abc.Callable:
            return Validator.callable()
        if structure.is_typed_dict(origin):
            return self.generic(origin, arguments, lambda: Validator.typed_dict(origin.__name__, *self.keys(origin)))
        if vars(origin).get("_is_protocol"):
            return Validator.protocol(origin, structure.protocol_members(origin))
        if is_named_tuple(origin) or (arguments and structure.is_record(origin)):
            return self.generic(origin, arguments, lambda: self.record(origin))
        return Validator.instance(FILES.get(origin, origin))

    def items(self, arguments: abc.Sequence[Any]) -> list[_Item]:
        """The places that a tuple's or a generic's arguments describe, with whatever is starred spelled out."""
        if len(arguments) == 2 and arguments[1] is ...:
            return [(self.compile(arguments[0]), True)]
        items: list[_Item] = []
        for argument in arguments:
            inner = structure.unpacked(
                self.evaluate(text) if (text := forward_text(argument) or "")[:1] == "*" else argument
            )
            if inner is None:
                # The parameters of a callable are not checked.
                is_signature = argument is ... or type(argument) in (list, tuple, typing.ParamSpec)
                items.append((Validator.any() if is_signature else self.compile(argument), False))
            elif get_origin(inner) is tuple:
                items += self.items(get_args(inner))
            else:
                items += self.type_arguments().get(inner, [(Validator.any(), True)])
        return items

    def keys(self, origin: Any) -> tuple[list[tuple[str, Validator, bool]], Validator | None]:
        """Those of a `TypedDict`, and the validator of its extra items. A base's type variables are its own."""
        inherited: dict[str, tuple[Any, Validator]] = {}
        extra = None
        for base, arguments in structure.written_bases(origin):
            if structure.is_typed_dict(base):
                with self.inside(base, base.__module__, self.bind(base, arguments)):
                    keys, base_extra = self.keys(base)
                inherited |= {name: (base.__annotations__[name], validator) for name, validator, _ in keys}
                extra = extra or base_extra
        keys = []
        for name, hint in origin.__annotations__.items():
            # Written as text, `Required` and `NotRequired` are hidden from the class itself.
            is_inherited = name in inherited and inherited[name][0] == hint
            text = forward_text(hint) or ""
            required = name in origin.__required_keys__
            layer = self.evaluate(text) if "Required" in text or (text and not is_inherited) else hint
            while (wrapper := special_name(get_origin(layer))) in _WRAPPERS or get_origin(layer) is typing.Annotated:
                required = {"Required": True, "NotRequired": False}.get(wrapper or "", required)
                layer = get_args(layer)[0]
            keys.append((name, inherited[name][1] if is_inherited else self.compile(hint), required))
        own = getattr(origin, "__extra_items__", None)
        if own is not None and "NoExtraItems" not in repr(own):
            extra = self.compile(own)
        return keys, None if getattr(origin, "__closed__", None) else extra

    def record(self, origin: type) -> Validator:
        """Checks a named tuple's items, and those attributes of another class that its type arguments decide."""
        named: Any = getattr(origin, "_fields", ()) if is_named_tuple(origin) else None
        attributes = []
        for name, (declarer, hint) in structure.declared_attributes(origin).items():
            if named is not None and name not in named:
                continue
            with self.inside(declarer, declarer.__module__, self.arguments_of(declarer, origin, self.type_arguments())):
                try:
                    if named is not None or mentions_type_variable(hint, self.find):
                        attributes.append((name, self.compile(hint)))
                except (NameError, TypeError) as error:
                    # The class is not ours to refuse: it may name something that only its own scope knew.
                    if self.is_early and isinstance(error, NameError):
                        raise
        return Validator.record(origin, attributes)

    def type_arguments(self) -> _Arguments:
        if self.arguments is not None:
            return self.arguments
        declarers = (base for base in self.owner.__mro__ if self.name in own_annotations(base))
        return self.arguments_of(next(declarers, self.owner), self.owner, {})

    def arguments_of(self, declarer: type, cls: type, arguments: _Arguments) -> _Arguments:
        """What the type variables of `declarer` stand for in its subclass `cls`, whose own are `arguments`."""
        bases = [it for it in structure.written_bases(cls) if declarer in it[0].__mro__ and cls is not declarer]
        if not bases:
            return arguments
        base, given = max(bases, key=lambda it: bool(it[1]))
        with self.inside(cls, cls.__module__, arguments):
            return self.arguments_of(declarer, base, self.bind(base, given))

    def bind(self, origin: Any, arguments: abc.Sequence[Any]) -> _Arguments:
        parameters = list(getattr(origin, "__type_params__", ()) or getattr(origin, "__parameters__", ()))
        items = self.items(arguments)
        bound: _Arguments = {}
        for index, parameter in enumerate(parameters):
            is_variadic = isinstance(parameter, typing.TypeVarTuple)
            count = max(len(items) - len(parameters[index + 1 :]), 0) if is_variadic else 1
            taken, items = items[:count], items[count:]
            if not taken and (default := structure.default_of(parameter)):
                with self.inside(origin, origin.__module__, bound):
                    taken = self.items(default)
            if taken or (is_variadic and arguments):
                bound[parameter] = taken
        return bound

    def generic(self, origin: Any, arguments: Any, build: abc.Callable[[], Validator]) -> Validator:
        """Compiles the body of an alias or a class with its type variables filled in."""
        bound = self.bind(origin, arguments)
        if not bound and origin in self.done:
            return self.done[origin]
        with self.inside(origin, origin.__module__, bound):
            validator = self.recursive((origin, repr(bound)), origin.__name__, build)
        if not bound:
            self.done[origin] = validator
        return validator

    @contextmanager
    def inside(self, within: Any, module: str | None, arguments: _Arguments | None) -> abc.Iterator[None]:
        outer = self.within, self.module, self.arguments
        # The class's own scope knows its module, and its local names too.
        self.within, self.module, self.arguments = (
            within,
            None if module == self.owner.__module__ else module,
            arguments,
        )
        try:
            yield
        finally:
            self.within, self.module, self.arguments = outer

    def recursive(self, key: Any, name: str, build: abc.Callable[[], Validator]) -> Validator:
        if key in self.open:
            stand_in = self.open[key] = self.open[key] or Validator.named(name)
            return stand_in
        self.open[key] = None
        try:
            validator = build()
        except BaseException:
            # They may refer to the stand-in, which now stays undefined.
            self.done.clear()
            raise
        finally:
            named = self.open.pop(key)
        if named:
            named.define(validator)
        return validator


def _tuple_of(items: list[_Item]) -> Validator:
    validators = [validator for validator, _ in items]
    for index, (validator, repeats) in enumerate(items):
        if repeats:
            return Validator.tuple_of(validators[:index], validator, validators[index + 1 :])
    return Validator.tuple_of(validators, None, [])


def _literal_values(hint: Any) -> abc.Iterator[Any]:
    for value in get_args(hint):
        inner = value
        while is_alias(inner):
            inner = inner.__value__
        if inner is value and get_origin(value) is None:
            yield None if value is type(None) else value
        else:
            yield from _literal_values(inner) if get_args(inner) else (inner,)
