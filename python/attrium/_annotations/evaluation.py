"""Evaluates an annotation that is written as text."""

from __future__ import annotations

import typing
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import ast

Find = Callable[[str], Any]


class _Names(dict[str, Any]):
    def __init__(self, find: Find) -> None:
        self.find = find

    def __missing__(self, name: str) -> Any:
        if name.startswith("__"):
            raise KeyError(name)
        return self.find(name)


def _expression(text: str) -> str:
    return f"({text}\n)" if not text.startswith("*") else f"({text},)[0]"


def code_of(text: str) -> CodeType:
    return compile(_expression(text), "<annotation>", "eval")


def evaluate(text: str, find: Find) -> Any:
    code = code_of(text)
    # A lambda inside `Annotated` sees only globals, and may use a name that is defined later.
    names = _Names(find)
    for name in _names_in_lambdas(code):
        with suppress(NameError):
            names[name] = find(name)
    return eval(code, names, _Names(find))


def _names_in_lambdas(code: Any) -> Iterator[str]:
    for constant in code.co_consts:
        if isinstance(constant, type(code)):
            yield from constant.co_names
            yield from _names_in_lambdas(constant)


def evaluate_as_type(text: str, find: Find, unknown: Callable[[Exception], Any]) -> Any:
    """Also takes what only type checkers do, such as `RLock | None`. `unknown` answers for each part that fails."""
    try:
        return evaluate(text, find)
    except Exception:
        import ast

    def part(node: ast.expr) -> Any:
        try:
            return evaluate(ast.unparse(node), find)
        except Exception as error:
            try:
                return assemble(node, error)
            except Exception as inner:
                return unknown(inner)

    def assemble(node: ast.expr, error: Exception) -> Any:
        forms: Any = typing
        match node:
            case ast.BinOp(left, ast.BitOr(), right):
                return forms.Union[part(left), part(right)]
            case ast.List(items):
                return [part(item) for item in items]
            case ast.Subscript(value, ast.Tuple([first, *metadata])) if part(value) is typing.Annotated:
                return forms.Annotated[part(first), *map(part, metadata)]
            case ast.Subscript(value, inside) if (base := part(value)) not in (typing.Literal, Any):
                arguments = tuple(map(part, inside.elts)) if isinstance(inside, ast.Tuple) else part(inside)
                try:
                    return base[arguments]
                except TypeError:
                    # Some classes, and functions that stand for classes, are generic only in their stubs.
                    if callable(base) and getattr(base, "__module__", "") not in ("builtins", "typing"):
                        return base
                    raise
        raise error

    try:
        return part(ast.parse(_expression(text), mode="eval").body)
    except SyntaxError as error:
        return unknown(error)
