"""Says where two models differ, for pytest."""

from collections.abc import Iterator
from typing import Any

from attrium._core import MISSING, fields
from attrium._errors import brief

_DEEPEST = 10


def differences(left: Any, right: Any, path: str = "", depth: int = 0) -> Iterator[str]:
    if depth < _DEEPEST and type(left) is type(right):
        if hasattr(type(left), "__attrium_schema__"):
            for name, field in fields(left).items():
                compare = field.given.get("compare", True)
                mine, theirs = getattr(left, name, MISSING), getattr(right, name, MISSING)
                if not compare or name.startswith("_") or field.given.get("weak") or _agree(mine, theirs, compare):
                    continue
                where = f"{path}.{name}".removeprefix(".")
                yield from differences(mine, theirs, where, depth + 1) if field.repr else [f"{where}: <hidden>"]
            return
        if isinstance(left, dict) or (isinstance(left, list | tuple) and len(left) == len(right)):
            ours, others = (it if isinstance(it, dict) else dict(enumerate(it)) for it in (left, right))
            for key in {**ours, **others}:
                mine, theirs = ours.get(key, MISSING), others.get(key, MISSING)
                if not _agree(mine, theirs, True):
                    yield from differences(mine, theirs, f"{path}[{brief(key)}]", depth + 1)
            return
    yield f"{path}: {brief(left)} != {brief(right)}"


def _agree(mine: Any, theirs: Any, compare: Any) -> bool:
    if mine is theirs or MISSING is mine or MISSING is theirs:
        return mine is theirs
    return bool(compare(mine, theirs) if callable(compare) else mine == theirs)
