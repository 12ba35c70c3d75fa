"""`--fix` and `--diff`."""

import ast
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from attrium import _core
from support import attrium

FIXTURES = Path(__file__).parent / "fixtures"
PAGES = attrium("rule", "--all").stdout.split("## ")[1:]
MENDABLE = [page.split()[0] for page in PAGES if "`--fix`" in page]
WRAPPER = '''\
class Größe:
\tdef __getattr__(self, name):  # trailing
\t\t"""Doc."""
\t\t# Why.
\t\treturn getattr(self.inner, name)
'''
MENDED = WRAPPER.replace("\t\t# Why", '\t\tif name == "inner":\n\t\t\traise AttributeError(name)\n\t\t# Why')


@pytest.fixture(autouse=True)
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "a.py"


@pytest.mark.parametrize("rule", MENDABLE)
def test_a_mended_program_runs(rule, path):
    shutil.copy(FIXTURES / rule / "bad.py", path)
    result = attrium("check", "--fix")
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    subprocess.run([sys.executable, path], check=True)


def test_each_fix_of_each_shape_holds_and_keeps_comments(tmp_path):
    for index, source in enumerate(it for path in FIXTURES.glob("*/*.txt") for it in path.read_text().split("# --- ")):
        (tmp_path / f"m{index}.py").write_text(f"# {source}")
    before = {it: re.findall("#.*", it.read_text()) for it in tmp_path.iterdir()}
    result = attrium("check", "--fix")
    assert (result.stderr, "`--fix`" in result.stdout, " 0 mended" in result.stdout) == ("", False, False)
    assert {it: re.findall("#.*", it.read_text()) for it in tmp_path.iterdir() if ast.parse(it.read_text())} == before


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("latin-1", "\r"), ("cp850", "\r\n")]
)
def test_a_fix_keeps_encoding_line_ends_and_mode(encoding, newline, path):
    def saved(text):
        return (("" if "utf" in encoding else f"# coding: {encoding}\n") + text).replace("\n", newline).encode(encoding)

    path.write_bytes(saved(WRAPPER))
    path.chmod(0o750)
    path.with_name("link.py").symlink_to(path)
    assert attrium("check", "--fix", "link.py").stdout == "0 findings in 1 file, after 1 mended\n"
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (saved(MENDED), 0o750)
    assert sorted(it.name for it in path.parent.iterdir()) == ["a.py", "link.py"]


def test_a_read_only_file_is_left(path):
    path.write_text(WRAPPER)
    path.chmod(0o444)
    result = attrium("check", "--fix")
    assert (result.returncode, "read-only" in result.stderr, path.read_text()) == (2, True, WRAPPER)


def test_diff_and_sarif_show_the_fix_and_change_nothing(path):
    path.write_text(WRAPPER)
    diff = attrium("check", "--diff")
    assert (diff.returncode, re.findall(r"(?m)^\+\t*(.*)", diff.stdout)) == (
        1,
        ["++ a.py", 'if name == "inner":', "raise AttributeError(name)"],
    )
    [result] = json.loads(attrium("check", "--output-format", "sarif").stdout)["runs"][0]["results"]
    [change] = result["fixes"][0]["artifactChanges"][0]["replacements"]
    lines, place = WRAPPER.split("\n"), change["deletedRegion"]
    assert place["startColumn"] == place["endColumn"] == len(lines[place["startLine"] - 1]) + 1
    lines[place["startLine"] - 1] += change["insertedContent"]["text"]
    assert ("\n".join(lines), path.read_text()) == (MENDED, WRAPPER)


def test_standard_input():
    def run(*options):
        command = [sys.executable, "-m", "attrium", "check", "-", *options]
        return subprocess.run(command, input=WRAPPER, capture_output=True, encoding="utf-8", check=False).stdout

    assert (run("--output-format", "concise")[:12], run("--fix")) == ("<stdin>:5:18", MENDED)


@pytest.mark.parametrize("is_ascii", [False, True])
def test_a_notebook_keeps_its_other_bytes(path, is_ascii):
    def notebook(code):
        cells = [{"cell_type": "code", "source": it.splitlines(True), "n": 1.0} for it in ("cd ..", code)]
        return json.dumps({"cells": cells}, indent=1, ensure_ascii=is_ascii)

    path.with_suffix(".ipynb").write_text(notebook(WRAPPER))
    attrium("check", "--fix")
    assert path.with_suffix(".ipynb").read_text() == notebook(MENDED)


SOURCES = [path.read_text() for rule in MENDABLE for path in sorted((FIXTURES / rule).glob("bad.py"))]
NOISE = [*"\n\r\t\f\\#;:,()'\"?%!é ", "\r\n", ">>> ", "... ", "raise;", "cd ", "\\\n", '"""', "\n    ", "  # c\n"]


@given(
    st.sampled_from(SOURCES), st.lists(st.tuples(st.floats(0, 1), st.sampled_from(NOISE)), max_size=4), st.booleans()
)
@settings(derandomize=True, deadline=None, max_examples=300)
def test_damaged_code_is_mended_or_left(tmp_path_factory, source, damage, is_notebook):
    for place, noise in damage:
        source = source[: int(place * len(source))] + noise + source[int(place * len(source)) :]
    path = tmp_path_factory.getbasetemp() / ("fuzz.ipynb" if is_notebook else "fuzz.py")
    before = (json.dumps({"cells": [{"cell_type": "code", "source": source}]}) if is_notebook else source).encode()
    path.write_bytes(before)
    status = _core.run_command(["check", "--fix", str(path)])
    assert path.read_bytes() == before if status == 2 else _core.run_command(["check", str(path)]) == status
    if not is_notebook and path.read_bytes() != before and parses(before):
        assert parses(path.read_bytes())


def parses(code):
    try:
        return bool(ast.parse(code))
    except SyntaxError:
        return False


def test_no_hash_is_added_to_an_equality_that_is_wider_than_the_bases(path):
    source = "class Word(str):\n    def __eq__(self, other):\n        return super().__eq__(other.lower())\n"
    path.write_text(source)
    assert (attrium("check", "--fix").returncode, path.read_text()) == (1, source)


def test_standard_input_under_an_excluded_name_comes_back_as_it_was():
    command = [sys.executable, "-m", "attrium", "check", "-", "--fix", "--exclude", "b/", "--stdin-filename", "b/x.py"]
    assert subprocess.check_output(command, input=WRAPPER.encode()).decode() == WRAPPER


NOT_SAFE = {
    "__nonzero__ tests the object": """
class Row(list):
    def __nonzero__(self): return bool(self) and self[0] > 0
""",
    "a helper of __nonzero__ tests the object": """
class Row(list):
    def is_blank(self): return not self or self[0] == ""
    def __nonzero__(self): return not self.is_blank()
""",
    "a subclass's __nonzero__ tests the object": """
class Row(list):
    def __nonzero__(self): return self[0] > 0
class Wide(Row):
    def __nonzero__(self): return self[1] > 0 if self else False
""",
    "the slots are gone through": """
import weakref
class Point:
    __slots__ = ("x", "y")
    def __repr__(self): return repr([getattr(self, name) for name in self.__slots__])
    def cache(self): self.norm = weakref.ref(self)
""",
    "a subclass repeats the slots": """
import weakref
class Point:
    __slots__ = ("x",)
    def ref(self): return weakref.ref(self)
class Pixel(Point):
    __slots__ = Point.__slots__ + ("colour",)
Point()
""",
    "a stored function may take None": """
class hybrid:
    def __init__(self, function): self.function = function
    def __get__(self, obj, owner=None): return self.function(obj)
""",
    "__getitem__ is __getattr__": """
class Options:
    data = {}
    def __getattr__(self, name):
        return self.data[name]
    __getitem__ = __getattr__
""",
    "__getitem__ calls __getattr__": """
class Options:
    data = {}
    def __getattr__(self, name):
        return self.data[name]
    def __getitem__(self, key): return getattr(self, key)
""",
    "a subclass catches the KeyError": """
class Note:
    def __get__(self, obj, owner=None):
        return self if obj is None else obj.__dict__["note"]
class Optional(Note):
    def __get__(self, obj, owner=None):
        try: return super().__get__(obj, owner)
        except KeyError: return None
""",
    "another class borrows the method": """
class Loud:
    def greet(self): return super(type(self), self).greet() + "!"
class Host:
    greet = Loud.greet
""",
    "AttributeError refuses the keyword": """
class Plugins:
    def __getattr__(self, name):
        if name == "csv": return 1
        raise ImportError("no such plugin", name=name, path="plugins")
""",
}


@pytest.mark.parametrize("case", NOT_SAFE)
def test_a_finding_stays_where_its_fix_could_break_the_program(case, path):
    path.write_text(NOT_SAFE[case])
    result = attrium("check", "--fix")
    assert (result.returncode, result.stderr, path.read_text()) == (1, "", NOT_SAFE[case])


def test_of_a_base_and_a_subclass_only_the_base_gets_the_weakref_slot(path):
    source = "import weakref\n{}class {}:\n    __slots__ = ()\n    def ref(self): return weakref.ref(self)\n{}\n"
    path.write_text(source.format("from base import Node\n", "Leaf(Node)", "Leaf().ref()"))
    path.with_stem("base").write_text(source.format("", "Node", "Node().ref()"))
    assert attrium("check", "--fix").returncode == 0
    subprocess.run([sys.executable, path], check=True)


def test_each_of_two_delegates_gets_its_guard(path):
    path.write_text("""
import copy
class Pair:
    def __init__(self, first, second):
        self.first, self.second = first, second
    def __getattr__(self, name):
        try:
            return getattr(self.first, name)
        except AttributeError:
            return getattr(self.second, name)
assert copy.copy(Pair([], "a")).upper() == "A"
""")
    assert attrium("check", "--fix").returncode == 0
    subprocess.run([sys.executable, path], check=True)
