"""A wheel, an sdist and a git URL each give a working package outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from support import ROOT

pytestmark = pytest.mark.timeout(900)

# The builds share their dependencies with the development build, and do not optimise the rest.
QUICKLY = ["--profile=dev"] + [
    f"--config=profile.dev.package.{crate.name}.{setting}=0"
    for crate in (ROOT / "crates").iterdir()
    for setting in ("opt-level", "debug")
]
TRIAL = """
import doctest, pathlib, sys, attrium
folder = pathlib.Path(attrium.__file__).parent
assert folder.is_relative_to(sys.prefix) and (folder / "py.typed").exists() and (folder / "_core.pyi").exists()
assert doctest.testfile(sys.argv[1], module_relative=False)[0] == 0
"""


def run(*command, **options):
    environment = os.environ | {"MATURIN_PEP517_ARGS": " ".join(QUICKLY), "PYO3_PYTHON": sys.executable}
    environment["PATH"] = sysconfig.get_path("scripts") + os.pathsep + environment["PATH"]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A repository with the files that git would keep, as they are now."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (("init", "-q"), ("add", "."), (*identity, "commit", "-qm", "Copy")):
        run("git", *command, cwd=folder)
    return folder


@pytest.mark.parametrize("form", ["build", "sdist", "git"])
def test_installing(form, checkout, tmp_path):
    if form == "git":
        source = f"git+{checkout.as_uri()}"
    else:
        options = QUICKLY if form == "build" else []
        run(sys.executable, "-m", "maturin", form, *options, "--out", tmp_path / "dist", cwd=checkout)
        (source,) = (tmp_path / "dist").iterdir()
    run(sys.executable, "-m", "venv", tmp_path / "env")
    scripts = tmp_path / "env" / "bin"
    run(scripts / "pip", "install", "--quiet", "--no-cache-dir", source, cwd=tmp_path)
    run(scripts / "python", "-c", TRIAL, ROOT / "README.md", cwd=tmp_path)
    assert "data-descriptor" in run(scripts / "attrium", "explain", "fractions:Fraction", "numerator", cwd=tmp_path)
