"""Helpers that several test files share."""

import copy
import gc
import importlib
import os
import pickle
import subprocess
import sys
import textwrap
import threading
import types
import weakref
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

COPIERS = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    **{
        f"pickle{protocol}": lambda obj, protocol=protocol: pickle.loads(pickle.dumps(obj, protocol))
        for protocol in range(pickle.HIGHEST_PROTOCOL + 1)
    },
}
each_copier = pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)


def unavailable(reason):
    """Skips, except in CI, where everything has to be there."""
    if os.environ.get("ATTRIUM_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def require(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        unavailable(f"{module} is not installed")


def run_python(source, *arguments, timeout=120):
    """The output of a program that has to end cleanly."""
    command = [sys.executable, "-X", "faulthandler", "-c", textwrap.dedent(source), *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def make_module(name, source, monkeypatch):
    module = types.ModuleType(name)
    monkeypatch.setitem(sys.modules, name, module)
    exec(compile(textwrap.dedent(source), name, "exec", dont_inherit=True), vars(module))
    return module


def is_collected(make):
    reference = weakref.ref(make())
    gc.collect()
    return reference() is None


def run_threads(*jobs):
    """What each job returned or raised."""
    outcomes = [None] * len(jobs)

    def run(index):
        try:
            outcomes[index] = jobs[index]()
        except Exception as error:
            outcomes[index] = error

    threads = [threading.Thread(target=run, args=(index,), daemon=True) for index in range(len(jobs))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(60)
    assert not any(thread.is_alive() for thread in threads)
    return outcomes


def attrium(*arguments, cwd=None):
    """The finished `attrium` command."""
    command = [sys.executable, "-m", "attrium", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False, cwd=cwd)
