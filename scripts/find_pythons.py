"""Prints one interpreter for each supported version of CPython on the PATH or under pyenv, oldest first.

With `--others`, it leaves out the version that runs it.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

PROBE = """
import ensurepip, sys, sysconfig
if sys.implementation.name == "cpython" and not sysconfig.get_config_var("Py_GIL_DISABLED"):
    print(sys.version_info[1])
"""
OLDEST_MINOR = 11


def candidates() -> list[Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*sorted(pyenv.glob("versions/*/bin")), *map(Path, os.get_exec_path())]
    return [
        path for folder in folders for path in folder.glob("python3.*") if re.fullmatch(r"python3\.\d\d", path.name)
    ]


def main() -> None:
    found: dict[int, Path] = {}
    for path in candidates():
        minor = subprocess.run([path, "-c", PROBE], capture_output=True, text=True, check=False).stdout.strip()
        if minor and int(minor) >= OLDEST_MINOR:
            found.setdefault(int(minor), path)
    if not found:
        raise SystemExit("no supported CPython was found")
    if "--others" in sys.argv:
        found.pop(sys.version_info.minor, None)
    for minor in sorted(found):
        print(found[minor])


if __name__ == "__main__":
    main()
