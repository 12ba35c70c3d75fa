"""Counts the classes that were checked or passed over, and the mismatches that were met."""

from __future__ import annotations

import os
import sys
from collections import Counter

from attrium._run.workers import Mailbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from attrium._checked import Attribute

_OWN_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep
# A worker sends each repeat of a mismatch up to this many, and then this many at a time.
_BATCH = 1000


def full_name(cls: type) -> str:
    """A spawned worker has the script under another name."""
    return f"{'__main__' if cls.__module__ == '__mp_main__' else cls.__module__}.{cls.__qualname__}"


def _key(attribute: Attribute, summary: tuple[str, type] | None) -> str:
    expected, found = summary or ("", type(None))
    return f"{full_name(attribute.declarer)}.{attribute.name} {expected} {found.__qualname__}"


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


def _printable(line: str) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in line)


class Report:
    def __init__(self) -> None:
        # By their full names: the classes that are checked, and why each of the others is not.
        self.checked: set[str] = set()
        self.passed_over: dict[str, str] = {}
        # For each distinct mismatch: its message, its first place, and how often it was met.
        self.mismatches: dict[str, list[Any]] = {}
        # The modules that have been imported.
        self.seen: set[str] = set()
        self.mailbox = Mailbox()

    def __reduce__(self) -> tuple[Any, ...]:
        """A class that is sent to another process leaves the counts behind."""
        return Report, ()

    def add_module(self, name: str) -> None:
        if name not in self.seen:
            self._note([[], {}, {}, [name]])

    def add_checked(self, name: str) -> None:
        if name not in self.checked:
            self._note([[name], {}, {}, []])

    def add_passed_over(self, name: str, reason: str) -> None:
        if name not in self.passed_over:
            self._note([[], {name: reason}, {}, []])

    def count(self, attribute: Attribute, summary: tuple[str, type] | None) -> bool:
        """Whether the mismatch has been met before."""
        key = _key(attribute, summary)
        if known := self.mismatches.get(key):
            known[2] += 1
            if (known[2] <= _BATCH or known[2] % _BATCH == 0) and self.mailbox.is_in_worker():
                self.mailbox.send([[], {}, {key: [*known[:2], 1 if known[2] <= _BATCH else _BATCH]}, []])
        return known is not None

    def add(self, attribute: Attribute, summary: tuple[str, type] | None, error: Exception) -> None:
        if self.count(attribute, summary):
            return
        message = str(error) if summary else f"{attribute.owner.__name__}.{attribute.name}: the check raised {error!r}"
        place = _place()
        if not self._note([[], {}, {_key(attribute, summary): [message, place, 1]}, []]) and sys.__stderr__:
            print(_printable(f"{place}: {message}"), file=sys.__stderr__, flush=True)

    def _note(self, found: list[Any]) -> bool:
        """Takes what `export` gives. `False` if it will not reach the process that reports."""
        self.merge(found)
        return not self.mailbox.is_in_worker() or self.mailbox.send(found)

    def gather(self) -> None:
        """Adds what the workers have found."""
        for found in self.mailbox.collect():
            self.merge(found)

    def export(self) -> list[Any]:
        self.gather()
        return [sorted(self.checked), self.passed_over, self.mismatches, sorted(self.seen)]

    def merge(self, exported: list[Any]) -> None:
        checked, passed_over, mismatches, seen = exported
        self.seen.update(seen)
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
        return [_printable(line) for line in lines]
