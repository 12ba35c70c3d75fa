"""Replacing a class's store after the class is defined."""

from __future__ import annotations

from attrium import _typing as t
from attrium._core import declared_stores, require_store
from attrium._errors import DefinitionError

# Maps a field's name to its declared store and the one in use. The extension reads it.
_REPLACEMENTS = "__attrium_stores__"


class use_store:
    """Keep the stored fields of a class, or the named ones, in another store.

    It takes effect at once, for existing objects too. In a `with` statement it lasts for the block.

    >>> class Editor(Model, store=MappingStore({})):
    ...     tab_width: int = 4
    >>> scratch = {}
    >>> with use_store(Editor, MappingStore(scratch)):
    ...     editor = Editor()
    >>> scratch
    {'tab_width': 4}
    """

    __module__ = "attrium"

    def __init__(self, cls: type, store: t.Store, /, *names: str) -> None:
        require_store(store)
        declared = declared_stores(cls)
        unknown = [name for name in names if name not in declared]
        if unknown or not declared:
            raise DefinitionError(f"{cls.__name__} has no stored field" + (f" {unknown[0]!r}" if unknown else ""))
        self._cls = cls
        self._earlier = vars(cls).get(_REPLACEMENTS)
        replacements = {name: (declared[name], store) for name in names or declared}
        setattr(cls, _REPLACEMENTS, getattr(cls, _REPLACEMENTS, {}) | replacements)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_details: object) -> None:
        if self._earlier is None:
            delattr(self._cls, _REPLACEMENTS)
        else:
            setattr(self._cls, _REPLACEMENTS, self._earlier)
