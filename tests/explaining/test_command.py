"""`attrium explain` and `attrium mro`."""

import contextlib
import json
import os
import pty
import subprocess
import sys

import pytest

from attrium import __version__
from support import attrium


@pytest.fixture(autouse=True)
def shapes(tmp_path, monkeypatch):
    (tmp_path / "shapes.py").write_text(
        "print('loading')\nclass Shape:\n    sides = 0\nclass Square(Shape):\n    sides = 4\nunit = Square()\n"
        "Odd = type('a\"]<b>', (), {})\n"
    )
    (tmp_path / "broken.py").write_text("raise SystemExit('no')")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("target", ["shapes:unit", "shapes.py:unit", "./shapes.py:Square"])
def test_explain_as_json(target):
    result = json.loads(attrium("explain", target, "sides", "--json").stdout)
    assert (result["outcome"], result["owner"], result["location"]) == ("class-attribute", "Square", "shapes.py:5")
    assert result["shadowed"] == [{"owner": "Shape", "location": "shapes.py:3"}]


def test_mro_in_each_format():
    assert json.loads(attrium("mro", "shapes:Square", "--json").stdout)["order"] == ["Square", "Shape", "object"]
    assert "Square, Shape, object" in attrium("mro", "shapes:Square").stdout
    assert 'c0["1 a#34;#93;#60;b#62;"]' in attrium("mro", "shapes:Odd", "--format", "mermaid").stdout
    assert 'c0 [label="1. a\\"]<b>"]' in attrium("mro", "shapes:Odd", "--format", "dot").stdout
    assert attrium("mro", "shapes:Shape", "shapes:Square").returncode == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("explain", "nowhere:x", "a"), "No module named 'nowhere'"),
        (("explain", "nowhere.py:x", "a"), "no file nowhere.py"),
        (("explain", "shapes:absent", "a"), "no attribute 'absent'"),
        (("explain", "broken:x", "a"), "SystemExit"),
        (("explain", "shapes:unit", "a", "--op", "read"), "possible values"),
        (("mro", "shapes:unit"), "is not a class"),
        ((), "Usage"),
    ],
)
def test_errors_have_no_traceback(arguments, cause):
    result = attrium(*arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


def test_version_and_help():
    assert attrium("--version").stdout == f"attrium {__version__}\n"
    assert "path/file.py" in attrium("explain", "--help").stdout


@pytest.mark.parametrize(("no_color", "is_coloured"), [("", True), ("1", False)])
def test_colour_on_terminals_only(no_color, is_coloured):
    arguments = ("explain", "shapes:unit", "sides")
    assert "\x1b" not in attrium(*arguments).stdout
    reader, writer = pty.openpty()
    environment = os.environ | {"NO_COLOR": no_color, "TERM": "xterm"}
    with contextlib.closing(os.fdopen(reader, "rb", 0)) as screen, os.fdopen(writer, "wb"):
        subprocess.run([sys.executable, "-m", "attrium", *arguments], stdout=writer, env=environment, check=True)
        assert (b"\x1b[" in screen.read(4096)) == is_coloured
