"""Runs wrapt's object-proxy tests against `Proxy`. They are downloaded each time, and never kept."""

import subprocess
import sys
import tarfile
import tempfile
import types
import unittest
from pathlib import Path

from attrium import Proxy

WRAPT = "wrapt==1.17.3"

IN_PLACE = ("add", "and", "div", "floordiv", "lshift", "mod", "mul", "or", "pow", "rshift", "sub", "xor")
REASONS = {
    "A proxy of None is not callable, since None is not.": [
        f"CallableFunction.test_callable_proxy_{name}" for name in ("getattr_call", "hasattr_call", "is_callable")
    ],
    "An in-place operator on a number gives the plain result, so other names for the proxy keep their value.": [
        f"TestAsNumberObjectProxy.test_i{name}" for name in IN_PLACE
    ],
    "`repr` is the target's.": ["TestObjectRepresentationObjectProxy.test_repr"],
    "An AttributeError in a subclass's property reaches the caller, and is not hidden by the target's value.": [
        "TestAttributeAccess.test_attribute_lookup_attribute_exception"
    ],
}
DIFFERENCES = {name: reason for reason, names in REASONS.items() for name in names}


class OutOfScope(unittest.SkipTest):
    """The test needs more of wrapt than `ObjectProxy`."""


def stand_in() -> types.ModuleType:
    def missing(name: str) -> object:
        raise (AttributeError if name.startswith("__") else OutOfScope)(name)

    module = types.ModuleType("wrapt")
    vars(module).update(ObjectProxy=Proxy, CallableObjectProxy=Proxy, __getattr__=missing)
    return module


def run_tests(folder: Path) -> unittest.TestResult:
    download = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--no-binary", "wrapt", WRAPT]
    subprocess.run([*download, "--dest", folder], check=True)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    sys.path.insert(0, str(next(folder.glob("*/tests"))))
    sys.modules["wrapt"] = stand_in()
    result = unittest.TestResult()
    unittest.defaultTestLoader.loadTestsFromName("test_object_proxy").run(result)
    return result


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        result = run_tests(Path(folder))
    failed = {test.id().partition(".")[2]: trace for test, trace in result.failures + result.errors}
    for name, trace in failed.items():
        print(f"{name}: {DIFFERENCES[name]}" if name in DIFFERENCES else f"FAILED {name}\n{trace}")
    for name in DIFFERENCES.keys() - failed.keys():
        print(f"FAILED {name} is listed as a difference, but passes")
    in_scope = result.testsRun - len(result.skipped)
    print(f"{in_scope - len(failed)} of {in_scope} pass; {len(result.skipped)} more need other parts of wrapt")
    return int(failed.keys() != DIFFERENCES.keys())


if __name__ == "__main__":
    sys.exit(main())
