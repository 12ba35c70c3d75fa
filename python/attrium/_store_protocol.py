"""What a store of the user's own has to offer."""

from typing import Any, Protocol, runtime_checkable


@runtime_checkable
class Store(Protocol):
    """Keeps field values outside their objects.

    `key` is the key field's value, a tuple for several, or `None`. A store may
    also have `transaction()`, a context manager that each batch enters once, and
    `keys(cls)`, which lists the keys of its records for `attach_all`.

    >>> isinstance(MappingStore({}), Store)
    True
    """

    def create(self, cls: type, key: Any, values: dict[str, Any], /) -> Any:
        """Add a record, or raise `RecordExists`. Given a key of `None`, it may make one and return it."""

    def read(self, cls: type, key: Any, name: str, /) -> Any:
        """Return one value, or `MISSING` if the record lacks it, or raise `RecordMissing`."""

    def write(self, cls: type, key: Any, changes: dict[str, Any], /) -> None:
        """Change some values, or raise `RecordMissing`."""

    def delete(self, cls: type, key: Any, /) -> None:
        """Delete the record, or raise `RecordMissing`."""
