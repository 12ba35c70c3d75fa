"""Finds the names that a module binds only under `if TYPE_CHECKING:`, by reading its source."""

import ast
import importlib
import importlib.util
import linecache
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from attrium._annotations.evaluation import evaluate_as_type
from attrium._annotations.scope import global_value, undefined
from attrium._caching import cached

_FLAGS = ("TYPE_CHECKING", "MYPY", "MYPY_CHECK_RUNNING")


class NotImported(NameError):
    """The name comes from a module that nothing has imported so far."""


def _is_hidden(test: ast.expr) -> bool:
    match test:
        case ast.Name(name) | ast.Attribute(_, name):
            return name.lstrip("_") in _FLAGS
        case ast.Constant(value):
            return value is False
        case ast.BoolOp(_, operands):
            return any(map(_is_hidden, operands))
    return False


def _hidden_statements(block: list[Any], is_hidden: bool = False) -> Iterator[ast.stmt]:
    for statement in block:
        match statement:
            case ast.If(ast.UnaryOp(ast.Not(), test), _, others) if _is_hidden(test):
                yield from _hidden_statements(others, True)
            case ast.If(test, body, others):
                yield from _hidden_statements(body, is_hidden or _is_hidden(test))
                yield from _hidden_statements(others, is_hidden)
            case ast.Try(body, handlers):
                yield from _hidden_statements(body + [it for handler in handlers for it in handler.body], is_hidden)
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef() if not is_hidden:
                yield from _hidden_statements(statement.body)
            case _ if is_hidden:
                yield statement


@cached(256)
def _bindings(source: str) -> dict[str, list[tuple[str, str, str]]]:
    """For each name, each way that it is bound: what to import, what to take from it, and the text of an alias."""
    found: dict[str, list[tuple[str, str, str]]] = {}
    for statement in _hidden_statements(ast.parse(source).body):
        match statement:
            case ast.Import(names):
                for it in names:
                    top = "" if it.asname else it.name.partition(".")[0]
                    found.setdefault(it.asname or top, []).append((it.name, "." if top else "", ""))
            case ast.ImportFrom(module, names, level):
                for it in names:
                    found.setdefault(it.asname or it.name, []).append(("." * level + (module or ""), it.name, ""))
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                found.setdefault(name, []).append(("", "", ast.unparse(value)))
            case _ if sys.version_info >= (3, 12) and type(statement).__name__ == "TypeAlias":
                alias: Any = statement
                found.setdefault(alias.name.id, []).append(("", "", ast.unparse(alias.value)))
    return found


def _bindings_of(names: Mapping[str, Any]) -> dict[str, list[tuple[str, str, str]]]:
    try:
        source = "".join(linecache.getlines(names.get("__file__") or "", dict(names)))
        return _bindings(source) if any(flag in source for flag in (*_FLAGS, "if False")) else {}
    except (SyntaxError, ValueError):
        return {}


def find_hidden(names: Mapping[str, Any], name: str, may_import: bool, seen: frozenset[Any] = frozenset()) -> Any:
    """What `name` means to a type checker in the module whose globals are `names`. Raises `NameError` if unknown."""
    failure, key = undefined(name), (names.get("__name__"), name)
    bindings = {} if key in seen else _bindings_of(names)
    ways = bindings.get(name) or [(module, name, "") for module, *_ in bindings.get("*", ())]

    def load(module: str) -> Any:
        module = importlib.util.resolve_name(module, names.get("__package__"))
        if module not in sys.modules and not may_import:
            raise NotImported(f"{module} is not imported", name=name)
        return sys.modules.get(module) or importlib.import_module(module)

    def find(other: str) -> Any:
        try:
            return global_value(names, other)
        except NameError:
            return find_hidden(names, other, may_import, seen | {key})

    def unknown(error: Exception) -> Any:
        raise error

    found = []
    for module, attribute, alias in ways:
        try:
            if alias:
                return evaluate_as_type(alias, find, unknown)
            loaded = load(module)
            if attribute == ".":
                # `import a.b` and `import a.c` both bind `a`.
                found.append(load(module.partition(".")[0]))
            elif not attribute or hasattr(loaded, attribute):
                return getattr(loaded, attribute) if attribute else loaded
            elif hasattr(loaded, "__path__") and importlib.util.find_spec(f"{loaded.__name__}.{attribute}"):
                return load(f"{loaded.__name__}.{attribute}")
            else:
                return find_hidden(vars(loaded), attribute, may_import, seen | {key})
        except NotImported as error:
            failure = error
        except Exception as error:
            failure = NameError(f"{name!r} is only there for type checkers: {error}", name=name)
    if found:
        return found[0]
    raise failure
