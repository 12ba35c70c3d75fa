"""Loads what `pkg.mod:name` or `path/file.py:name` stands for."""

import contextlib
import importlib
import importlib.util
import os
import sys
from operator import attrgetter
from pathlib import Path
from types import ModuleType


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    root, parts = path.resolve().parent, [] if path.stem == "__init__" else [path.stem]
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root, parts = root.parent, [root.name, *parts]
    if str(root) not in sys.path:
        sys.path.insert(0, str(root))
    name = ".".join(parts) or path.stem
    if getattr(sys.modules.get(name), "__file__", None) == str(path.resolve()):
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path.resolve())
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a Python file")
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(name, module)
    spec.loader.exec_module(module)
    return module


def load(target: str) -> object:
    """With no colon, the module itself. What the module prints goes to stderr, clear of our output."""
    source, colon, name = target.rpartition(":")
    if not colon or name.endswith(".py"):
        source, name = target, ""
    with contextlib.redirect_stdout(sys.stderr):
        if source.endswith(".py") or os.sep in source:
            module = _run_file(Path(source))
        else:
            sys.path.insert(0, os.getcwd())
            module = importlib.import_module(source)
        return attrgetter(name)(module) if name else module
