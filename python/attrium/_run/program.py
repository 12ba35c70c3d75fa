"""Starts a program as `python` would."""

from __future__ import annotations

import atexit
import builtins
import os
import runpy
import sys
import types
from importlib.machinery import SourceFileLoader

from attrium._run.importing import Finder, compile_source

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _say(finder: Finder) -> None:
    # A forked child would say it all again.
    lines = [] if finder.report.mailbox.is_in_worker() else finder.lines()
    if lines and sys.__stderr__ and not sys.__stderr__.closed:
        print(*lines, sep="\n", file=sys.__stderr__)


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return 2


def run(packages: list[str], report: bool, program: list[str]) -> int:
    target, *arguments = program
    is_module = target.startswith("-m")
    if target == "-m" and not arguments:
        return _fail("-m needs the name of a module")
    if is_module:
        target = target[2:] or arguments.pop(0)
    elif not os.path.exists(target):
        return _fail(f"there is no script {target!r}")
    is_file = not is_module and os.path.isfile(target) and not target.endswith((".zip", ".pyz"))
    sys.argv[:] = ["-m" if is_module else target, *arguments]
    folder = os.getcwd() if is_module else os.path.dirname(os.path.realpath(target)) if is_file else target
    if not sys.flags.safe_path:
        sys.path[0] = folder
    elif not (is_module or is_file):
        sys.path.insert(0, folder)

    finder = Finder(packages, raises=not report)
    finder.install()
    atexit.register(_say, finder)
    main: Any = types.ModuleType("__main__")
    main.__builtins__ = builtins
    sys.modules["__main__"] = main
    try:
        if is_file:
            _run_file(target, main, finder)
        else:
            # `python -m` calls this. The public `run_module` puts the old `__main__` back before exit handlers run.
            runpy._run_module_as_main(target if is_module else "__main__", is_module)  # type: ignore[attr-defined]
    except Exception as error:
        traceback = error.__traceback__
        while traceback and traceback.tb_frame.f_globals is globals():
            traceback = traceback.tb_next
        sys.excepthook(type(error), error.with_traceback(traceback), traceback)
        return 1
    return 0


def _run_file(script: str, main: Any, finder: Finder) -> None:
    path = main.__file__ = os.path.abspath(script)
    main.__loader__, main.__cached__ = SourceFileLoader("__main__", path), None
    source = main.__loader__.get_data(path)
    names = [name for name in (os.path.splitext(os.path.basename(path))[0], "__main__") if finder.covers(name)]
    names += [
        name for name in finder.packages if f"{os.sep}{name.replace('.', os.sep)}{os.sep}" in path and _is_package(path)
    ]
    finder.report.seen.update(names)
    finder.covers_script = bool(names)
    exec(compile_source(source, path) if names else compile(source, path, "exec", dont_inherit=True), vars(main))


def _is_package(path: str) -> bool:
    return os.path.exists(os.path.join(os.path.dirname(path), "__init__.py"))
