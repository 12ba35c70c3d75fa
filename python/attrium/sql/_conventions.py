"""Works out the form in which a table's other users keep a value."""

from enum import Enum
from typing import Any

import sqlalchemy as sa
from sqlalchemy.types import TypeEngine


def enum_spellings(kind: type[Enum]) -> tuple[set[str], set[str]]:
    """The names that are no value, and the values that are no name."""
    names, values = set(kind.__members__), {str(member.value) for member in kind}
    return names - values, values - names


def is_by_value(kind: type[Enum], actual: TypeEngine[Any], sample: Any, is_our_table: bool) -> bool:
    """Whether a column of text holds an enum's values, as Django's do, or its names, as ours and SQLAlchemy's do."""
    names, values = enum_spellings(kind)
    if is_our_table or not all(isinstance(member.value, str | int) for member in kind):
        return False
    if isinstance(actual, sa.Enum):
        return len(values.intersection(actual.enums)) > len(names.intersection(actual.enums))
    if sample is not None:
        return sample in values
    length, longest = getattr(actual, "length", None), max(map(len, kind.__members__), default=0)
    # SQLAlchemy makes the column just wide enough for the names.
    return length != longest and all(isinstance(it.value, str) and len(it.value) <= (length or 1 << 30) for it in kind)


def time_format(samples: list[str]) -> tuple[str, str]:
    """The arguments of `isoformat` that give these texts. SQLAlchemy writes a fraction of zero, and Django none."""
    separator = "T" if any(text[10:11] == "T" for text in samples) else " "
    return separator, "microseconds" if any(text.endswith(".000000") for text in samples) else "auto"


def may_match_loosely(connection: sa.Connection, table: str, schema: str | None, actual: TypeEngine[Any]) -> bool:
    """Whether a column of text may equal a string that is spelled otherwise."""
    if connection.dialect.name == "postgresql":
        return type(actual).__name__ not in ("TEXT", "VARCHAR") or getattr(actual, "collation", None) is not None
    if connection.dialect.name != "sqlite":
        return True
    tables = sa.table("sqlite_master", sa.column("name"), sa.column("sql"), schema=schema)
    definition = connection.scalar(sa.select(tables.c.sql).where(sa.func.lower(tables.c.name) == table.lower()))
    return "collate" in (definition or "").lower()
