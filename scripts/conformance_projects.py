"""Runs real projects' own tests with and without `attrium run --report`. They are downloaded each time, and never kept.

Name projects to run only those. It needs the package to be importable, since each project's environment borrows it.
"""

import os
import re
import resource
import subprocess
import sys
import tarfile
import tempfile
import venv
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import attrium


class Project(NamedTuple):
    requirement: str
    package: str
    needs: str = ""
    arguments: str = "tests"


PYTEST = "pytest==8.3.5"
PROJECTS = {
    "pytest": Project(
        PYTEST,
        "_pytest",
        "argcomplete attrs hypothesis==6.131.0 mock pygments requests setuptools xmlschema",
        "testing/python testing/test_assertion.py testing/test_mark.py testing/test_runner.py"
        " testing/logging testing/code",
    ),
    "griffe": Project(
        "griffe==1.7.3", "_griffe", "jsonschema mkdocstrings==0.29.1", "tests --ignore=tests/test_git.py"
    ),
    "h11": Project("h11==0.16.0", "h11", "", "h11/tests"),
    "pyproject-metadata": Project("pyproject-metadata==0.9.1", "pyproject_metadata"),
    "pint": Project(
        "pint==0.24.4", "pint", "pytest-subtests==0.14.1", "pint/testsuite --ignore=pint/testsuite/benchmarks"
    ),
    "referencing": Project("referencing==0.36.2", "referencing", "pytest-subtests==0.14.1", "referencing/tests"),
    "packaging": Project("packaging==25.0", "packaging", "pretend tomli_w", "tests --ignore=tests/test_version.py"),
    "werkzeug": Project(
        "werkzeug==3.1.3",
        "werkzeug",
        "cryptography ephemeral-port-reserve pytest-timeout watchdog",
        "tests --ignore=tests/test_serving.py --ignore=tests/middleware/test_http_proxy.py"
        " --deselect=tests/test_debug.py",
    ),
}


def prepare(project: Project, folder: Path) -> tuple[Path, Path]:
    """The interpreter of a new environment that has the project, and the project's source."""
    venv.create(folder / "env")
    python = folder / "env" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", python, "--quiet"]
    name = project.requirement.partition("==")[0]
    subprocess.run(
        [*pip, "download", "--no-deps", "--no-binary", name, "--dest", folder, project.requirement], check=True
    )
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder / "source", filter="data")
    source = next((folder / "source").iterdir())
    subprocess.run([*pip, "install", PYTEST, project.requirement, *project.needs.split()], check=True)
    (next(folder.glob("env/lib/*/site-packages")) / "attrium").symlink_to(Path(attrium.__file__).parent)
    return python, source


def run_tests(command: list[str | Path], project: Project, source: Path) -> tuple[set[str], float, str]:
    """The tests that pass, the processor time, and what was said on stderr."""
    results = source / "results.xml"
    results.unlink(missing_ok=True)
    options = [
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        f"--junitxml={results}",
        "--continue-on-collection-errors",
    ]
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    environment = os.environ | {"PYTHONHASHSEED": "0", "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(
        [*command, *options, *project.arguments.split()],
        cwd=source,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
    cases = ElementTree.parse(results).iter("testcase") if results.exists() else ()
    passed = {
        f"{it.get('classname')}::{it.get('name')}"
        for it in cases
        if not {"failure", "error", "skipped"} & {part.tag for part in it}
    }
    return {re.sub(r"0x\w+", "", name) for name in passed}, seconds, done.stderr


def compare(name: str, project: Project) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        python, source = prepare(project, Path(folder))
        checking = [python, "-m", "attrium", "run", "--package", project.package, "--report"]
        # Collecting fills both caches of bytecode.
        for command in ([python], checking):
            run_tests(command, project._replace(arguments=project.arguments + " --collect-only"), source)
        without, plain_seconds, _ = run_tests([python], project, source)
        under, seconds, report = run_tests(checking, project, source)
    print(
        f"{name}: {len(without)} tests pass, {len(without - under)} newly fail, {seconds / plain_seconds:.2f}x the time"
    )
    print(*(f"  NEWLY FAILS {test}\n" for test in sorted(without - under)[:20]), report, sep="", flush=True)
    return bool(without) and without <= under


if __name__ == "__main__":
    outcomes = [compare(name, PROJECTS[name]) for name in sys.argv[1:] or PROJECTS]
    sys.exit(not all(outcomes))
