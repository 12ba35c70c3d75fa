"""Works out the form in which a table's other users keep a value. The rows decide, and else the column's type."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from attrium.sql._columns import Column
from attrium.sql._documents import from_document, to_document


def has_several_forms(column: Column) -> bool:
    is_uuid_as_text = column.kind is UUID and (column.is_sqlite or isinstance(column.type, sa.String))
    return is_uuid_as_text or column.is_time_as_text() or column.has_two_forms() or column.has_enums_in_json()


def settle(column: Column, target: sa.Column[Any], connection: sa.Connection) -> bool:
    """Gives the column its form. Returns `False` if that is a guess, which a later row may correct."""
    text = sa.cast(target, sa.Text)
    if column.has_two_forms():
        return _settle_enum(column, text, connection)
    samples = _samples(connection, text, text.not_in(["[]", "{}", "null"]))
    if column.kind is None:
        _settle_json(column, samples)
    elif column.kind is UUID:
        _settle_uuid(column, samples)
    else:
        _settle_time(column, samples)
    return bool(samples)


def _samples(connection: sa.Connection, text: Any, condition: Any) -> list[str]:
    samples: list[str] = []
    rows = connection.scalars(sa.select(text).where(condition).limit(100))
    # A row that cannot be decoded ends the sample.
    with suppress(sa.exc.OperationalError):
        samples.extend(rows)
    return samples


def _is_by_value(column: Column, names: int, values: int) -> bool:
    """Takes how many rows hold each. One stray row does not turn a column that `create_table` made."""
    return values > names and not (column.is_ours and names)


def _has_plain_values(kind: type[Enum]) -> bool:
    return all(isinstance(member.value, str | int) for member in kind)


def _settle_enum(column: Column, text: Any, connection: sa.Connection) -> bool:
    """Django keeps an enum's values. We and SQLAlchemy keep its names."""
    kind, actual = column.kind, column.type
    all_names, all_values = set(kind.__members__), {str(member.value) for member in kind}
    names, values = all_names - all_values, all_values - all_names
    if not _has_plain_values(kind):
        return True
    if isinstance(actual, sa.Enum):
        column.is_by_value = len(values.intersection(actual.enums)) > len(names.intersection(actual.enums))
        return True
    if samples := _samples(connection, text, text.in_(sorted(names | values))) if names else []:
        named = sum(sample in names for sample in samples)
        column.is_by_value = _is_by_value(column, named, len(samples) - named)
    elif not isinstance(actual, sa.String) and all(isinstance(it.value, int) for it in kind):
        column.is_by_value = True
    else:
        length, longest = getattr(actual, "length", None), max(map(len, all_names), default=0)
        fits = all(isinstance(it.value, str) and len(it.value) <= (length or 1 << 30) for it in kind)
        # SQLAlchemy makes the column just wide enough for the names.
        column.is_by_value = fits and length != longest and not column.is_ours
    return bool(samples) or not names


def _settle_json(column: Column, samples: list[str]) -> None:
    names = values = 0
    for sample in samples:
        with suppress(ValueError):
            document = json.loads(sample)
            held, value = Counter(_leaves(document)), from_document(column.validator, document)
            by_name, by_value = ((held & Counter(_leaves(to_document(value, it)))).total() for it in (False, True))
            names, values = names + (by_name > by_value), values + (by_value > by_name)
    is_guess = not names and not values
    is_by_value = not column.is_ours if is_guess else _is_by_value(column, names, values)
    column.is_by_value = is_by_value and all(map(_has_plain_values, column.enums))


def _leaves(document: Any) -> Iterator[Any]:
    if isinstance(document, dict | list):
        for part in [*document, *document.values()] if isinstance(document, dict) else document:
            yield from _leaves(part)
    else:
        yield document


def _settle_uuid(column: Column, samples: list[str]) -> None:
    if samples and not (column.is_ours and any(re.fullmatch("[0-9a-f]{32}", text) for text in samples)):
        column.has_hyphens = 2 * sum("-" in text for text in samples) > len(samples)
        column.is_upper_case = sum(map(str.isupper, samples)) > sum(map(str.islower, samples))


def _settle_time(column: Column, samples: list[str]) -> None:
    """SQLAlchemy writes a fraction of zero, and Django none."""
    has_t, has_zeros = [text[10:11] == "T" for text in samples], [text.endswith(".000000") for text in samples]
    is_ours = column.is_ours and not (samples and all(map(max, has_t, has_zeros)))
    has_zones = isinstance(column.type, sa.String) and any(text.endswith("]") for text in samples)
    column.keeps_zone = is_ours or has_zones or column.is_key
    column.holds_numbers = bool(samples) and all(re.fullmatch(r"-?[\d.]+", text) for text in samples)
    if not is_ours:
        column.separator = "T" if any(has_t) else " "
        column.timespec = "microseconds" if any(has_zeros) else "auto"
