"""Counts the classes that were checked or passed over, and the mismatches that were met."""

from __future__ import annotations

import os
import sys
from collections import Counter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from attrium._checked import Attribute

_OWN_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


def _key(attribute: Attribute, summary: tuple[str, type] | None) -> str:
    expected, found = summary or ("", type(None))
    declarer = attribute.declarer
    return f"{declarer.__module__}.{declarer.__qualname__}.{attribute.name} {expected} {found.__qualname__}"


def _place() -> str:
    """The innermost line that someone wrote: generated code and the standard library only pass values on."""
    frame = sys._getframe()
    while frame.f_back:
        file, module = frame.f_code.co_filename, str(frame.f_globals.get("__name__")).partition(".")[0]
        if not file.startswith(("<", _OWN_FOLDER)) and module not in ("dataclasses", "collections", "copy", "typing"):
            break
        frame = frame.f_back
    return f"{frame.f_code.co_filename.removeprefix(os.getcwd() + os.sep)}:{frame.f_lineno}"


def _count(number: int, one: str, many: str) -> str:
    return f"{number} {one if number == 1 else many}"


class Report:
    def __init__(self) -> None:
        # By their full names: the classes that are checked, and why each of the others is not.
        self.checked: set[str] = set()
        self.passed_over: dict[str, str] = {}
        # For each distinct mismatch: its message, its first place, and how often it was met.
        self.mismatches: dict[str, list[Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A class that is sent to another process leaves the counts behind."""
        return Report, ()

    def count(self, attribute: Attribute, summary: tuple[str, type]) -> bool:
        """Whether the mismatch has been met before."""
        if known := self.mismatches.get(_key(attribute, summary)):
            known[2] += 1
        return known is not None

    def add(self, attribute: Attribute, summary: tuple[str, type] | None, error: Exception) -> None:
        message = str(error) if summary else f"{attribute.owner.__name__}.{attribute.name}: the check raised {error!r}"
        self.mismatches.setdefault(_key(attribute, summary), [message, _place(), 0])[2] += 1

    def export(self) -> list[Any]:
        return [sorted(self.checked), self.passed_over, self.mismatches]

    def merge(self, exported: list[Any]) -> None:
        checked, passed_over, mismatches = exported
        self.checked.update(checked)
        self.passed_over |= passed_over
        for key, (message, place, count) in mismatches.items():
            self.mismatches.setdefault(key, [message, place, 0])[2] += count

    def lines(self, lists_mismatches: bool) -> list[str]:
        lines = [
            f"{place}: {text} ({_count(count, 'time', 'times')})" for text, place, count in self.mismatches.values()
        ]
        summary = (
            f"attrium: {_count(len(self.checked), 'class', 'classes')} checked, {len(self.passed_over)} passed over"
        )
        lines.append(
            summary + (f", {_count(len(self.mismatches), 'mismatch', 'mismatches')}" if lists_mismatches else "")
        )
        lines += [f"  passed over {count}: {kind}" for kind, count in Counter(self.passed_over.values()).most_common()]
        return ["".join(char if char.isprintable() else repr(char)[1:-1] for char in line) for line in lines]
