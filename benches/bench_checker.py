"""`attrium check` on a copy of the standard library, as whole processes."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from harness import Probe, Row

COMMANDS = {"attrium": ["attrium", "check"], "ruff": ["ruff", "check", "--no-cache", "--isolated"]}


def run(tool: str, folder: Path) -> tuple[float, float]:
    """Seconds, and the peak memory in MB."""
    program, *options = COMMANDS[tool]
    command = [Path(sys.executable).with_name(program), *options, "--output-format", "concise", folder]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def probe(tool: str, folder: Path, index: int = 0) -> Probe:
    return lambda: run(tool, folder)[index]


def not_source(folder: str, names: list[str]) -> list[str]:
    is_kept = {name: name.endswith(".py") or Path(folder, name).is_dir() for name in names}
    return [name for name in names if not is_kept[name] or name in ("site-packages", "__pycache__")]


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        ten, one = Path(scratch), Path(scratch, "0")
        shutil.copytree(sysconfig.get_path("stdlib"), one, ignore=not_source, ignore_dangling_symlinks=True)
        yield Row("check the standard library", probe("attrium", one), {"ruff": probe("ruff", one)}, {"ruff": 1.0}, 7)
        limit = {"the limit": lambda: 300.0}
        yield Row("its peak memory", probe("attrium", one, 1), limit, {"the limit": 1.0}, 1, "MB")
        for index in range(1, 10):
            shutil.copytree(one, ten / str(index), copy_function=os.link)
        yield Row("check ten copies", probe("attrium", ten), {"one copy": probe("attrium", one)}, {"one copy": 12}, 3)
