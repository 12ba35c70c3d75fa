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


def command(tool: str, folder: Path) -> list[str | Path]:
    program, *options = COMMANDS[tool]
    return [Path(sys.executable).with_name(program), *options, "--output-format", "concise", folder]


def probe(tool: str, folder: Path) -> Probe:
    def seconds() -> float:
        start = time.perf_counter()
        subprocess.run(command(tool, folder), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=False)
        return time.perf_counter() - start

    return seconds


def peak(folder: Path) -> Probe:
    """In MB. A child's peak starts at its parent's size, so a small process goes between."""
    between = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return lambda: int(subprocess.check_output([sys.executable, "-c", between, *command("attrium", folder)])) / 1024


def not_source(folder: str, names: list[str]) -> list[str]:
    is_kept = {name: name.endswith(".py") or Path(folder, name).is_dir() for name in names}
    return [name for name in names if not is_kept[name] or name in ("site-packages", "__pycache__")]


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        ten, one = Path(scratch), Path(scratch, "0")
        shutil.copytree(sysconfig.get_path("stdlib"), one, ignore=not_source, ignore_dangling_symlinks=True)
        yield Row("check the standard library", probe("attrium", one), {"ruff": probe("ruff", one)}, {"ruff": 1.0}, 7)
        limit = {"the limit": lambda: 300.0}
        yield Row("its peak memory", peak(one), limit, {"the limit": 1.0}, 1, "MB")
        for index in range(1, 10):
            shutil.copytree(one, ten / str(index), copy_function=os.link)
        yield Row("check ten copies", probe("attrium", ten), {"one copy": probe("attrium", one)}, {"one copy": 12}, 3)
