"""Finds the file and line of a definition, without touching the hooks of the class or the value."""

import ast
import linecache
import os
import sys
from collections.abc import Iterator
from functools import cached_property, lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple


class Shadowed(NamedTuple):
    """A definition that loses. `owner` is `None` for the object's own `__dict__`."""

    owner: type | None
    found: Any


def _own(obj: object, base: type, name: str) -> Any:
    return vars(base)[name].__get__(obj)


def _code(value: object) -> CodeType | None:
    kind = type(value)
    for wrapper, inside in ((property, "fget"), (classmethod, "__func__"), (staticmethod, "__func__")):
        if type.__subclasscheck__(wrapper, kind):
            value = _own(value, wrapper, inside)
    if kind is cached_property:
        value = vars(value).get("func")
    return value.__code__ if type(value) is FunctionType else None


def _find_classes(source: str) -> list[tuple[str, ast.ClassDef]]:
    def walk(node: ast.AST, prefix: str) -> Iterator[tuple[str, ast.ClassDef]]:
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.ClassDef):
                yield prefix + child.name, child
                yield from walk(child, f"{prefix}{child.name}.")
            elif isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef):
                yield from walk(child, f"{prefix}{child.name}.<locals>.")
            elif not isinstance(child, ast.expr):
                yield from walk(child, prefix)

    return list(walk(ast.parse(source), ""))


_classes = lru_cache(maxsize=8)(_find_classes)


def _class_statement(owner: type) -> tuple[str, ast.ClassDef] | None:
    namespace, qualname = _own(owner, type, "__dict__"), _own(owner, type, "__qualname__")
    codes = [code for code in map(_code, namespace.values()) if code and code.co_qualname.startswith(f"{qualname}.")]
    module_name = namespace.get("__module__")
    module = sys.modules.get(module_name) if type(module_name) is str else None
    is_module = issubclass(type(module), ModuleType)
    filename = codes[0].co_filename if codes else is_module and _own(module, ModuleType, "__dict__").get("__file__")
    if type(filename) is not str or filename.endswith((".so", ".pyd")):
        return None
    nodes = [node for name, node in _classes("".join(linecache.getlines(filename))) if name == qualname]
    # One name can be defined twice, as in the branches of an `if`.
    line = codes[0].co_firstlineno if codes else namespace.get("__firstlineno__")
    around = [node for node in nodes if type(line) is int and line <= (node.end_lineno or 0)]
    return (filename, (around or nodes[-1:])[0]) if nodes else None


def _bindings(node: ast.AST) -> Iterator[tuple[str, int]]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield child.name, child.lineno
        elif isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store):
            yield child.id, child.lineno
        elif isinstance(child, ast.Assign) and ast.unparse(child.targets[0]) == "__slots__":
            yield from ((str(it.value), it.lineno) for it in ast.walk(child.value) if isinstance(it, ast.Constant))
        else:
            yield from _bindings(child)


def locate(owner: type | None, name: str | None, value: object) -> str | None:
    """`file:line` of what `owner` holds under `name`, or of the class itself."""
    code = _code(value)
    place = (code.co_filename, code.co_firstlineno) if code else None
    if owner is not None and not (code and code.co_name == name) and (statement := _class_statement(owner)):
        filename, node = statement
        private = f"_{node.name.lstrip('_')}"
        lines = [line for bound, line in _bindings(node) if name in (bound, private + bound)]
        if name is None or lines:
            place = filename, lines[-1] if lines else node.lineno
    if place is None:
        return None
    return f"{place[0].removeprefix(os.getcwd() + os.sep)}:{place[1]}"
