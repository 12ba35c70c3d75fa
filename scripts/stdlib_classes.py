"""Writes the checker's table of the standard library's classes, from each interpreter that is named.

Usage, oldest first: python scripts/stdlib_classes.py python3.11 python3.12 ...

A line is `name=class` for another spelling, or `class|ancestors|traits|members`. The traits are `d` for a `__dict__`,
`w` for weak references and `a` for `ABCMeta`. A member ends in `!` if it is a property with no setter, `=` if it is
another data descriptor, `-` if it is `None`, and `?` if the interpreters differ. A private base is folded into the
class.
"""

import abc
import importlib
import inspect
import json
import subprocess
import sys
import types
import typing
from pathlib import Path
from typing import Any

TABLE = Path(__file__).parent.parent / "crates/attrium-check/src/project/stdlib.txt"
# A class is known by the first of these that has it.
MODULES = """
    builtins abc collections.abc collections types typing numbers threading queue io contextlib functools weakref
    argparse array asyncio cmd codecs concurrent.futures configparser csv datetime decimal email.message fractions
    html.parser http.client http.server ipaddress json logging logging.handlers multiprocessing optparse os pathlib
    pickle random shelve socket socketserver sqlite3 string subprocess textwrap unittest urllib.error urllib.request
    uuid xml.etree.ElementTree xml.sax zipfile _collections_abc
"""
# They make the class that is written into another, or look attributes up in their own way.
LEFT_OUT = ("super", "Any", "Annotated", "ProxyType", "CallableProxyType", "GenericAlias", "MethodType")
HOOKS = ("__getattribute__", "__setattr__", "__delattr__")
NOISE = """
    __doc__ __module__ __dict__ __weakref__ __firstlineno__ __static_attributes__ __slots__ __abstractmethods__
    __annotate_func__ __annotations_cache__
""".split()  # noqa: SIM905


def public_classes() -> dict[str, type]:
    found = {}
    for module in MODULES.split():
        namespace = vars(importlib.import_module(module))
        for name in sorted(namespace.keys() & namespace.get("__all__", namespace)):
            cls = typing.get_origin(namespace[name]) or namespace[name]
            if not name.startswith("_") and name not in LEFT_OUT and isinstance(cls, type):
                is_plain = type(cls) in (type, abc.ABCMeta, type(typing.Protocol))
                if is_plain and cls.__flags__ & (1 << 10):  # It can be subclassed.
                    found[name if module == "builtins" else f"{module}.{name}"] = cls
    return found


def mark(value: object) -> str:
    if isinstance(value, property) and not value.fset:
        return "!"
    return "-" if value is None else "=" if inspect.isdatadescriptor(value) else ""


def describe() -> dict[str, Any]:
    classes = public_classes()
    # Where it is defined comes before where it is only imported.
    ranked = sorted(
        classes, key=lambda it: it != f"{classes[it].__module__}.{classes[it].__name__}".removeprefix("builtins.")
    )
    names = {classes[name]: name for name in reversed(ranked)}
    table: dict[str, Any] = {name: names[cls] for name, cls in classes.items() if names.get(cls, name) != name}
    for cls, name in names.items():
        inherited = {base for parent in cls.__mro__[1:] if parent in names for base in parent.__mro__}
        members = {}
        for base in reversed([it for it in cls.__mro__ if it not in inherited]):
            for key, value in vars(base).items():
                is_stock = key in HOOKS and isinstance(value, types.WrapperDescriptorType)
                if cls is object or (key not in NOISE and not key.startswith("_abc") and not is_stock):
                    members[key] = mark(value)
        traits = "d" * bool(cls.__dictoffset__) + "w" * bool(cls.__weakrefoffset__) + "a" * (type(cls) is not type)
        if name == "threading.local":  # It keeps a `__dict__` for each thread.
            traits += "d"
        table[name] = [[names[base] for base in cls.__mro__[1:] if base in names], traits, members]
    return table


def merge(name: str, versions: list[Any]) -> str | None:
    if all(isinstance(it, str) for it in versions):
        return f"{name}={versions[-1]}"
    if any(isinstance(it, str) or it[0] != versions[0][0] for it in versions):
        return None
    # Code has to run on the newest, where some classes have gained `__slots__`.
    traits = versions[-1][1]
    marks = {key: {it[2].get(key, "?") for it in versions} for version in versions for key in version[2]}
    members = " ".join(key + (kinds.pop() if len(kinds) == 1 else "?") for key, kinds in sorted(marks.items()))
    return f"{name}|{' '.join(versions[0][0])}|{traits}|{members}"


def main() -> None:
    tables = [json.loads(subprocess.check_output([python, __file__, "--describe"])) for python in sys.argv[1:]]
    names = sorted({name for table in tables for name in table})
    lines = {name: merge(name, [table[name] for table in tables if name in table]) for name in names}
    unsure = {name for name, line in lines.items() if line is None}
    kept = [line for line in lines.values() if line and unsure.isdisjoint(_mentioned(line))]
    TABLE.write_text("\n".join(["# Written by scripts/stdlib_classes.py, which describes the format.", *kept, ""]))


def _mentioned(line: str) -> list[str]:
    return line.split("|")[1].split() if "|" in line else line.split("=")[1:]


if __name__ == "__main__":
    if sys.argv[1:] == ["--describe"]:
        print(json.dumps(describe()))
    else:
        main()
