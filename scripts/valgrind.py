"""Runs the awkward programs and each leak-tested operation under valgrind, and fails on any error in our code."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

TESTS = Path(__file__).parent.parent / "tests" / "robustness"
AWKWARD = TESTS / "fixtures" / "awkward.py"
# They depend on timing, leave memory behind on purpose, or would take hours.
LEFT_OUT = re.compile("interrupts|fork|shutdown|chains")
# The module's start-up, and the tables of a class that PyO3 creates on first use.
ALLOCATED_ONCE = re.compile("PyInit__core|PyModule_ExecDef|create_type_object")
EACH_OPERATION = f"""
import sys; sys.path.insert(0, {str(TESTS)!r})
import contextlib, test_leaks
test_leaks.REPEATS = 3
def run():
    with contextlib.suppress(*test_leaks.ERRORS):
        operation()
for operation in test_leaks.OPERATIONS.values():
    test_leaks.levels_after(run)
"""


def is_ours(error: ElementTree.Element) -> bool:
    """A bad access under our code or to memory that it freed, or a lost block that it allocated."""
    kind = error.findtext("kind", "")
    functions = " ".join(frame.findtext("fn", "") for frame in error.iter("frame"))
    if kind.startswith("Leak") and ALLOCATED_ONCE.search(functions):
        return False
    # CPython 3.11 multiplies an unset digit by zero to make the int 0, which taints that object wherever it goes.
    if kind.startswith("Uninit") and "_PyLong_New" in (it.text for it in error.findall("stack[last()]/frame/fn")):
        return False
    return any("attrium/_core" in frame.findtext("obj", "") for frame in error.iter("frame"))


def faults(title: str, *arguments: str) -> int:
    with tempfile.NamedTemporaryFile() as report:
        options = ["--xml=yes", f"--xml-file={report.name}", "--show-leak-kinds=definite", "--num-callers=16"]
        options.append("--track-origins=yes")
        environment = os.environ | {"PYTHONMALLOC": "malloc"}
        subprocess.run(["valgrind", *options, sys.executable, *arguments], env=environment, check=True)
        errors = [error for error in ElementTree.parse(report.name).iter("error") if is_ours(error)]
    print(f"{title}: {len(errors)} errors in attrium", flush=True)
    for error in errors:
        print(" ", error.findtext("kind"), *(frame.findtext("fn") for frame in error.iter("frame")), sep="\n    ")
    return len(errors)


def main() -> int:
    names = re.findall(r"^@program\ndef (\w+)", AWKWARD.read_text(), re.MULTILINE)
    count = faults("each operation", "-c", EACH_OPERATION)
    count += faults("generated programs", str(AWKWARD.with_name("generator.py")), "80", "1")
    count += sum(faults(name, str(AWKWARD), name) for name in names if not LEFT_OUT.search(name))
    return int(count > 0)


if __name__ == "__main__":
    sys.exit(main())
