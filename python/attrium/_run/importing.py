"""Applies `@checked` to the classes of some packages as they are imported."""

from __future__ import annotations

import importlib.util
import os
import sys
from importlib.machinery import EXTENSION_SUFFIXES, SourceFileLoader

from attrium import _checked, _core
from attrium._annotations import own_annotations
from attrium._run.report import Report, full_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from importlib.machinery import ModuleSpec
    from types import CodeType, ModuleType
    from typing import Any

    from attrium._run.workers import Mailbox

# It leaves no name behind in the module.
_DECORATOR = f"__import__({__name__!r}, fromlist=['take']).take"
_SPAWN = "multiprocessing.spawn"
_finders: list[Finder] = []


def take(cls: Any) -> Any:
    """The outermost decorator of each class statement. Other decorators may have made anything of the class."""
    if _finders and issubclass(type(cls), type):
        _finders[-1].take(cls)
    return cls


def compile_source(source: Any, path: str) -> CodeType:
    import ast

    tree = ast.parse(source, path)
    blocks: list[Any] = [tree]
    while blocks:
        node = blocks.pop()
        blocks += [
            it for part in ("body", "orelse", "finalbody", "handlers", "cases") for it in getattr(node, part, ())
        ]
        if isinstance(node, ast.ClassDef):
            decorator = ast.parse(_DECORATOR, mode="eval").body
            for part in ast.walk(decorator):
                ast.copy_location(part, (*node.decorator_list, node)[0])
            node.decorator_list.insert(0, decorator)
    return compile(tree, path, "exec", dont_inherit=True)


class _Loader(SourceFileLoader):
    """Keeps its bytecode under a name of its own, so that a run without attrium never meets it."""

    def _own(self, path: str) -> str:
        is_bytecode = path == importlib.util.cache_from_source(self.path)
        return f"{path.removesuffix('.pyc')}.attrium-{_core.__version__}.pyc" if is_bytecode else path

    def get_data(self, path: str) -> bytes:
        return super().get_data(self._own(path))

    def set_data(self, path: str, data: Any, *, _mode: int = 0o666) -> None:
        super().set_data(self._own(path), data, _mode=_mode)

    def source_to_code(self, data: Any, path: Any, *_args: Any, **_options: Any) -> CodeType:  # type: ignore[override]
        return compile_source(data, path)

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for finder in _finders[-1:]:
            finder.sweep(module)


class _Followed:
    """Stands for another loader until the module runs, and then calls `after` with the module."""

    def __init__(self, loader: Any, after: Callable[[Any], None]) -> None:
        self._loader, self._after = loader, after

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._after(module)


def _needs_checks(cls: type) -> bool:
    """Whether there is anything to check that its bases' checks do not cover."""
    # A frozen subclass has a constructor of its own, though it may add no field.
    if own_annotations(cls) or {"__dataclass_fields__", "__attrs_attrs__"} & vars(cls).keys():
        return True
    # `class IntBox(Box[int])` gives inherited annotations a new meaning.
    generics = [getattr(base, "__origin__", None) for base in vars(cls).get("__orig_bases__", ())]
    return any(own_annotations(it) for base in generics if isinstance(base, type) for it in base.__mro__)


class Finder:
    def __init__(self, packages: Iterable[str], raises: bool) -> None:
        self.packages = tuple(packages)
        self.raises = raises
        self.report = Report()
        self.covers_script = False

    def install(self) -> None:
        _finders.append(self)
        sys.meta_path.insert(0, self)
        for name, module in list(sys.modules.items()):
            if name != "__main__" and self.covers(name):
                self.sweep(module)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(before=lambda: self.report.mailbox.open() if self in _finders else None)
        if _SPAWN in sys.modules:
            self.follow_spawns(sys.modules[_SPAWN])

    def follow_spawns(self, spawn: Any) -> None:
        """Adds the finder to what `multiprocessing` pickles for a new interpreter, which loads that first of all."""
        original = spawn.get_preparation_data

        def get_preparation_data(name: str) -> Any:
            if self not in _finders:
                return original(name)
            self.report.mailbox.open()
            return original(name) | {"attrium": self}

        spawn.get_preparation_data = get_preparation_data

    def __reduce__(self) -> tuple[Any, ...]:
        return _start_in_worker, (self.packages, self.raises, self.report.mailbox, self.covers_script)

    def uninstall(self) -> None:
        self.report.gather()
        for holder in (_finders, sys.meta_path):
            if self in holder:
                holder.remove(self)

    def covers(self, module: str) -> bool:
        found = [package for package in self.packages if f"{module}.".startswith(f"{package}.")]
        return bool(found) and module.partition(".")[0] != "attrium"

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        # A hook that has pushed in front, as pytest's does, would keep its modules from us.
        if sys.meta_path[0] is not self and self in sys.meta_path and not isinstance(sys.meta_path[0], Finder):
            sys.meta_path[:] = [self, *(finder for finder in sys.meta_path if finder is not self)]
        if not self.covers(name) and name != _SPAWN:
            return None
        others = (it for it in list(sys.meta_path) if not isinstance(it, Finder) and hasattr(it, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None:
            return None
        self.report.add_module(name)
        loader: Any = spec.loader
        if type(loader) is SourceFileLoader and name != _SPAWN:
            spec.loader = _Loader(loader.name, loader.path)
        elif hasattr(loader, "exec_module"):
            followed: Any = _Followed(loader, self.follow_spawns if name == _SPAWN else self.sweep)
            spec.loader = followed
        return spec

    def sweep(self, module: Any) -> None:
        """Takes the classes that no class statement of ours has made."""
        names = getattr(module, "__dict__", {})
        self.report.add_module(names.get("__name__", ""))
        if str(names.get("__file__")).endswith(tuple(EXTENSION_SUFFIXES)):
            self.report.add_passed_over(names["__name__"], "a compiled module, whose code goes round any check")
        waiting, done = list(names.values()), set()
        while waiting:
            cls = waiting.pop()
            if (
                issubclass(type(cls), type)
                and id(cls) not in done
                and vars(cls).get("__module__") == names.get("__name__")
            ):
                done.add(id(cls))
                waiting += vars(cls).values()
                if full_name(cls) not in self.report.checked:
                    self.take(cls)

    def take(self, cls: type) -> None:
        name = full_name(cls)
        try:
            if not _needs_checks(cls):
                return
            obstacle = _checked.obstacle(cls)
            if obstacle is None:
                _checked.check(cls, None if self.raises else self.report)
        except Exception as error:
            obstacle = f"a class that raised {type(error).__name__} when it was looked at"
        if obstacle is None or hasattr(cls, "__attrium_schema__"):
            self.report.add_checked(name)
        else:
            self.report.add_passed_over(name, obstacle)

    def lines(self) -> list[str]:
        """What there is to say at the end."""
        self.report.gather()
        unseen = [it for it in self.packages if not any(f"{name}.".startswith(f"{it}.") for name in self.report.seen)]
        is_silent = self.raises and self.report.checked and not self.report.passed_over
        lines = [] if is_silent else self.report.lines(lists_mismatches=not self.raises)
        return lines + [f"attrium: {package} was never imported" for package in unseen]


def _start_in_worker(packages: Iterable[str], raises: bool, mailbox: Mailbox, covers_script: bool) -> None:
    finder = Finder(packages, raises)
    finder.report.mailbox, finder.covers_script = mailbox, covers_script
    finder.install()
    spawn: Any = sys.modules[_SPAWN]
    original = spawn.prepare

    def prepare(data: Any) -> None:
        """It runs the script again, and not through an import."""
        original(data)
        finder.sweep(sys.modules["__main__"])

    if covers_script:
        spawn.prepare = prepare
