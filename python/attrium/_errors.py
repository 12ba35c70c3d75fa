"""The exceptions that attrium raises."""

from __future__ import annotations

from attrium import _typing as t


class ValidationError(ValueError):
    """A value was refused. `owner` is the class, and `path` leads from `field` to the `value` at fault.

    >>> class Box(Model):
    ...     sizes: list[int]
    >>> try:
    ...     Box([1, "two"])
    ... except ValidationError as error:
    ...     error.field, error.path, error.value, error.expected
    ('sizes', (1,), 'two', 'int')
    """

    __module__ = "attrium"

    def __init__(
        self,
        message: str,
        owner: t.Any = None,
        field: str | None = None,
        path: tuple[t.Any, ...] = (),
        value: t.Any = None,
        expected: str = "",
    ) -> None:
        super().__init__(message)
        self.owner = owner
        self.field = field
        self.path = path
        self.value = value
        self.expected = expected

    @property
    def errors(self) -> list[ValidationError]:
        """Every error that a load has found, beginning with this one."""
        return [self, *vars(self).get("_others", ())]

    def __reduce__(self) -> tuple[t.Any, ...]:
        # An error must reach the parent process even if the bad value cannot.
        state = {name: _portable(value) for name, value in vars(self).items()}
        state["path"] = tuple(map(_portable, self.path))
        if other := vars(type(self)).get("_other_base"):
            return _make_derived, (other, *self.args), state
        return type(self), self.args, state


class TypeMismatch(ValidationError, TypeError):
    """A value has the wrong type.

    >>> class Tag(Model):
    ...     text: str
    >>> Tag(5)
    Traceback (most recent call last):
    attrium.TypeMismatch: Tag.text must be str, got int 5
    """

    __module__ = "attrium"


class ReadOnlyError(AttributeError):
    """Something read-only, frozen or constant was written to.

    >>> class Tag(Model, frozen=True):
    ...     text: str
    >>> Tag("a").text = "b"
    Traceback (most recent call last):
    attrium.ReadOnlyError: Tag.text cannot be changed: the object is frozen
    """

    __module__ = "attrium"


class DefinitionError(TypeError):
    """A class, field or path is declared wrongly.

    >>> field(min_len=-1)
    Traceback (most recent call last):
    attrium.DefinitionError: min_len must be an int >= 0, got -1
    """

    __module__ = "attrium"


class UnresolvedName(DefinitionError):
    """An annotation uses a name that is not defined, or not yet."""


class NoTarget(AttributeError, ValueError):
    """A proxy was used before its `__init__` ran."""


class ReentryError(RuntimeError):
    """A cycle, or a write at a moment that forbids it.

    >>> class Loop(Model):
    ...     @computed
    ...     def value(self) -> int:
    ...         return self.value
    >>> Loop().value
    Traceback (most recent call last):
    attrium.ReentryError: Loop.value depends on itself
    """

    __module__ = "attrium"


class RecordExists(ValueError):
    """The store already has a record with this key.

    >>> class Film(Model, store=MappingStore({"alien": {"year": 1979}})):
    ...     title: str = field(key=True)
    ...     year: int
    >>> Film("alien", 1986)
    Traceback (most recent call last):
    attrium.RecordExists: the mapping already has a record of Film 'alien': attach() binds to it
    """

    __module__ = "attrium"


class RecordMissing(LookupError):
    """The store has no record with this key.

    >>> class Film(Model, store=MappingStore({})):
    ...     title: str = field(key=True)
    ...     year: int
    >>> attach(Film, title="alien")
    Traceback (most recent call last):
    attrium.RecordMissing: the mapping has no record of Film 'alien'
    """

    __module__ = "attrium"


def also_derived_from(other: type) -> type[ValidationError]:
    """A `ValidationError` that `except other` catches too, where Python allows such a class."""
    for known in ValidationError.__subclasses__():
        if vars(known).get("_other_base") is other:
            return known
    body = {"__module__": "attrium", "_other_base": other, "__str__": BaseException.__str__}
    try:
        made = type("ValidationError", (ValidationError, other), body)
        made("", None, None, (), None, "")
    except Exception:
        return also_derived_from(ArithmeticError)
    return made


def _make_derived(other: type, message: str) -> ValidationError:
    return also_derived_from(other)(message)


def _portable(value: object) -> object:
    import pickle

    try:
        pickle.dumps(value)
    except Exception:
        return value.__qualname__ if isinstance(value, type) else brief(value)
    return value


def brief(value: object) -> str:
    """A short `repr` on one line, with nothing in it that a terminal would obey."""
    from attrium._brief import brief

    return brief(value)
