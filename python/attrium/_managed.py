"""`@managed`: fields and reactions for a class that keeps its own bases."""

from __future__ import annotations

from attrium import _class_kinds as kinds
from attrium import _core
from attrium import _typing as t
from attrium._annotations import own_annotations, read_fields, written_annotations
from attrium._errors import DefinitionError

TYPE_CHECKING = False
if TYPE_CHECKING:
    # Takes the method that it stands in front of, bound, or `None`; then the object and the arguments.
    _Hook = t.Callable[..., t.Any]


@t.overload
def managed(
    cls: type[t.T], /, *, sealed: bool | None = None, frozen: bool | None = None, store: t.Store | None = None
) -> type[t.T]: ...
@t.overload
def managed(
    cls: None = None, /, *, sealed: bool | None = None, frozen: bool | None = None, store: t.Store | None = None
) -> t.Callable[[type[t.T]], type[t.T]]: ...
def managed(
    cls: t.Any = None, /, *, sealed: bool | None = None, frozen: bool | None = None, store: t.Store | None = None
) -> t.Any:
    """Turn the annotations of an ordinary class into fields, in place. Put it above `@dataclass`.

    After the outermost `__init__`, `sealed=True` refuses new attributes and `frozen=True` all writes.

    >>> @managed
    ... class Timeout(Exception):
    ...     seconds: float = field(gt=0)
    ...     def __init__(self, seconds):
    ...         self.seconds = seconds
    >>> Timeout(-1)
    Traceback (most recent call last):
    attrium.ValidationError: Timeout.seconds must be > 0, got -1.0
    """
    if cls is None:
        return lambda cls: managed(cls, sealed=sealed, frozen=frozen, store=store)
    if not isinstance(cls, type):
        raise DefinitionError(f"@managed needs a class, got {type(cls).__name__}")
    if kind := kinds.closed_kind(cls):
        raise DefinitionError(f"@managed cannot take {cls.__name__}: it is {kind}")
    if kinds.is_named_tuple(cls) or kinds.is_mapped(cls):
        raise DefinitionError(
            f"@managed cannot take {cls.__name__}, which keeps its values in its own way: use @checked"
        )
    given = {"sealed": sealed, "frozen": frozen, "store": store}
    keywords = {name: value for name, value in given.items() if value is not None}
    if getattr(vars(cls).get("__dataclass_params__"), "frozen", False):
        keywords["frozen"] = True
    is_first = not hasattr(cls, "__attrium_keywords__")
    _manage(cls, own_annotations(cls), keywords)
    if is_first:
        _watch_subclasses(cls)
    return cls


def _manage(cls: type, written: dict[str, t.Any], keywords: dict[str, t.Any] | None) -> None:
    annotations = read_fields(cls.__qualname__, cls.__module__, vars(cls), written)
    annotations = {name: annotation for name, annotation in annotations.items() if annotation.role != "InitVar"}
    values, assigned = {}, []
    for name, declared in vars(cls).get("__dataclass_fields__", {}).items():
        if name in annotations:
            options = annotations[name].options
            options |= {"repr": declared.repr and options.get("repr", True)} | (
                {} if declared.init else {"init": False}
            )
    for declared in vars(cls).get("__attrs_attrs__", ()):
        if type(declared.default) is _core.Field and not declared.inherited:
            values[declared.name] = declared.default
        if declared.name in annotations and declared.repr is False:
            annotations[declared.name].options |= {"repr": False}
    # A subclass may be about to become a dataclass.
    is_dataclass = "__dataclass_fields__" in vars(cls) or (keywords is None and hasattr(cls, "__dataclass_fields__"))
    if is_dataclass:
        from attrium import _dataclasses

        values, specifiers = _dataclasses.defaults_off_the_class(cls), _dataclasses.specifiers(cls)
    if _core.manage(cls, annotations, values, keywords):
        _hook(cls, "__setattr__", _guard)
        _hook(cls, "__delattr__", _guard)
    if is_dataclass:
        assigned = _dataclasses.adapt(cls, specifiers)
    init = cls.__init__  # type: ignore[misc]
    if getattr(init, "__attrium_hook__", None) != "__init__":
        own = vars(cls).get("__init__")
        cls.__init__ = _core.Hook("__init__", own, init, (assigned, kinds.writes_dict(cls)))  # type: ignore[misc]
    _hook(cls, "__reduce_ex__", _reduce)
    _hook(cls, "__setstate__", _set_state)


def _watch_subclasses(cls: t.Any) -> None:
    own = vars(cls).get("__init_subclass__")

    def __init_subclass__(subclass: t.Any, /, **keywords: t.Any) -> None:
        inherited = {
            name for base in subclass.__mro__[1:] for name, it in vars(base).items() if type(it) is _core.Field
        }
        written = written_annotations(vars(subclass), subclass)
        # `slots=True` makes the class a second time, and its own decorator is yet to run.
        if "__attrium_keywords__" not in vars(subclass):
            _manage(subclass, {name: hint for name, hint in written.items() if name in inherited}, None)
        (own.__get__(None, subclass) if own else super(cls, subclass).__init_subclass__)(**keywords)

    cls.__init_subclass__ = classmethod(__init_subclass__)


def _hook(cls: t.Any, name: str, hook: _Hook) -> None:
    """Puts `hook` in front of the method, unless the one that the class would use already has it."""
    from functools import update_wrapper

    current = getattr(cls, name, None)
    if getattr(current, "__attrium_hook__", None) == name:
        return
    own = vars(cls).get(name)

    def method(self: t.Any, /, *args: t.Any, **kwargs: t.Any) -> t.Any:
        inner = getattr(super(cls, self), name, None) if own is None else own.__get__(self, type(self))
        return hook(inner, self, *args, **kwargs)

    if current is not None:
        update_wrapper(method, current)
    vars(method)["__attrium_hook__"] = name
    setattr(cls, name, method)


def _guard(inner: t.Any, self: t.Any, name: str, /, *value: t.Any) -> None:
    _core.guard_attribute(self, name)
    inner(name, *value)


def _split(state: t.Any) -> tuple[dict[str, t.Any], dict[str, t.Any] | None] | None:
    """The `__dict__` and the slots in a state of Python's usual form."""
    if type(state) is dict:
        return state, None
    if type(state) is tuple and len(state) == 2 and type(state[0] or {}) is type(state[1]) is dict:
        return state[0] or {}, state[1]
    return None


def _adds_no_state(base: type) -> bool:
    """Some built-in exceptions keep what `__init__` is given outside `args` and `__dict__`."""
    return base.__module__ != "builtins" or base.__basicsize__ <= BaseException.__basicsize__


def _reduce(inner: t.Any, self: t.Any, protocol: int, /) -> t.Any:
    reduced = inner(protocol)
    parts = None if isinstance(reduced, str) or len(reduced) < 3 else _split(reduced[2])
    if parts is None:
        return reduced
    fields, slots = _core.fields(self), parts[1] or {}
    state = _core.export_state(self, parts[0] | {name: value for name, value in slots.items() if name in fields})
    slots = {name: value for name, value in slots.items() if name not in fields}
    cls: t.Any = type(self)
    if cls.__reduce__ is BaseException.__reduce__ and all(map(_adds_no_state, cls.__mro__)):
        import copyreg

        # It would call the class with the message, which the fields may refuse.
        reduced = (copyreg.__newobj__, (cls, *self.args))  # type: ignore[attr-defined]
    return (*reduced[:2], (state, slots) if slots else state, *reduced[3:])


def _set_state(inner: t.Any, self: t.Any, state: t.Any, /) -> None:
    parts = _split(state)
    # An exception's own would assign each value, and so convert it again.
    if inner is not None and not (
        isinstance(self, BaseException) and inner == BaseException.__setstate__.__get__(self)
    ):
        _core.import_state(self, None, lambda: inner(state))
        return
    if parts is None:
        raise TypeError(f"the state of {type(self).__name__} must be a dict, got {type(state).__name__}")

    def restore(others: dict[str, t.Any]) -> None:
        if others:
            vars(self).update(others)
        for name, value in (parts[1] or {}).items():
            setattr(self, name, value)

    _core.import_state(self, parts[0], restore)
