"""`attrium check` as a command: files, settings, formats and limits."""

import json
import os

import pytest

from support import attrium

BAD = "class Größe:\n    def __setattr__(self, name, value):\n        self.maß = value\n"
CHILD = "class Child({}):\n    __slots__ = ()\n    def f(self):\n        self.other = 1\n"
BASE = "class Base:\n    __slots__ = ('a',)\n"


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)

    return write


def found(*arguments, key="path"):
    return [it[key] for it in json.loads(attrium("check", "--output-format", "json", *arguments).stdout)]


def test_exit_status(write):
    write({"good.py": "x = 1", "bad.py": BAD})
    assert [attrium("check", it).returncode for it in ("good.py", "bad.py", "absent.py")] == [0, 1, 2]


def test_each_format(write):
    write({"a,b.py": BAD})
    text, concise, data, github, sarif = (
        attrium("check", "--output-format", it).stdout for it in ("text", "concise", "json", "github", "sarif")
    )
    assert "self.maß = value" in text
    assert concise.startswith("a,b.py:3:9: error[setattr-recursion] ")
    assert list(json.loads(data)[0]) == ["rule", "severity", "path", "line", "column", "message", "help"]
    assert github.startswith("::error file=a%2Cb.py,line=3,col=9,")
    place = json.loads(sarif)["runs"][0]["results"][0]["locations"][0]["physicalLocation"]
    assert place == {"artifactLocation": {"uri": "a%2Cb.py"}, "region": {"startLine": 3, "startColumn": 9}}


@pytest.mark.parametrize("form", ["text", "concise", "github"])
def test_source_and_paths_stay_text(form, write):
    write({"\x1b[2J.py": BAD.replace("= value", "= '\x1b[2J'"), "\x1b[1m.py": "("})
    result = attrium("check", "--output-format", form)
    assert "setattr-recursion" in result.stdout
    assert "\x1b" not in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("encoding", "name", "newline"),
    [
        ("utf-8-sig", "maß", "\n"),
        ("latin-1", "maß", "\r\n"),
        ("gbk", "名字", "\r"),
        ("shift_jis", "表示", "\n"),
        ("cp437", "größe", "\n"),
    ],
)
def test_a_file_saved_another_way_gives_the_same_findings(encoding, name, newline, write):
    body = f"class A:\n\tdef __setattr__(self, n, v):\n\t\t{name} = 1; self.{name} = v\n"
    coding = "" if encoding == "utf-8-sig" else f"# -*- coding: {encoding} -*-"
    write({"a.py": f"\n{body}", "b.py": f"{coding}\n{body}".replace("\n", newline).encode(encoding)})
    assert found(key="line") == [4, 4]
    assert found(key="column") == [len(name) + 9] * 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("def (", "syntax error at 1:5"),
        (BAD.encode("utf-16"), "UTF-16"),
        (b"x = '\xff'", "not valid UTF-8"),
        ("# coding: klingon", "unknown encoding"),
        ("#" * (11 << 20), "size limit"),
        ("x = " + "(" * 3_000_000, "nested past the limit"),
        ("x = " + "[" * 20_000 + "]" * 20_000, "nested past the limit"),
        ("x = " + "-" * 3_000_000 + "1", "nested past the limit"),
        ("x = a" + ".b" * 3_000_000, "nested past the limit"),
    ],
    ids=lambda it: str(it[:12]),
)
def test_a_file_that_cannot_be_checked_is_named_and_the_rest_goes_on(content, cause, write):
    write({"broken.py": content, "bad.py": BAD})
    result = attrium("check")
    assert (result.returncode, "setattr-recursion" in result.stdout) == (2, True)
    assert "broken.py" in result.stderr
    assert cause in result.stderr


def test_long_but_legal_code(write):
    chain = "".join(f"class C{n + 1}(C{n}): pass\n" for n in range(6_000))
    guards = "class G:\n  def __getattr__(self, n):\n" + "".join(
        f"    if n == 'a{n}': return self._x\n" for n in range(3_000)
    )
    doubling = "def f(x):\n" + "  x = x + x\n" * 1_000
    write({"a.py": f"x = 1{' + 1' * 9_000}\nclass C0: pass\n{chain}{guards}{doubling}{BAD}"})
    assert found(key="rule") == ["setattr-recursion"]


def test_what_is_skipped(write, tmp_path):
    names = ("a.py", "ignored/a.py", "env/lib/a.py", ".hidden/a.py")
    write(dict.fromkeys(names, BAD) | {".gitignore": "ignored/", "env/pyvenv.cfg": "", "env/.gitignore": "*"})
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "link.py").symlink_to("a.py")
    assert found() == ["a.py"]
    assert found("env", "ignored/a.py") == ["env/lib/a.py", "ignored/a.py"]


def test_a_pipe_is_not_read():
    os.mkfifo("pipe.py")
    assert "not a regular file" in attrium("check").stderr


def test_settings(write, tmp_path):
    write({"a.py": BAD, "old/b.py": BAD, "pyproject.toml": "[tool.attrium]\nexclude = ['old']"})
    assert found() == found(".", "old/b.py") == ["a.py"]
    assert found("--exclude", "a.py") == found("--exclude", tmp_path / "a.py") == []
    assert found("--ignore", "setattr-recursion") == found("--select", "inconsistent-mro") == []
    write({"pyproject.toml": "[tool.attrium]\nignore = ['setattr-recursion']"})
    assert (found(), found("--select", "inconsistent-mro,setattr-recursion")) == ([], ["a.py", "old/b.py"])


@pytest.mark.parametrize(
    ("table", "cause"),
    [("select = ['setatr-recursion']", "did you mean setattr-recursion"), ("ignor = []", ":2: unknown field")],
)
def test_bad_settings(table, cause, write):
    write({"pyproject.toml": f"[tool.attrium]\n{table}"})
    result = attrium("check")
    assert (result.returncode, "pyproject.toml" in result.stderr, cause in result.stderr) == (2, True, True)


@pytest.mark.parametrize(
    ("tail", "count"),
    [
        ("  # attrium: ignore[setattr-recursion]", 0),
        ("  # noqa  # attrium: ignore[inconsistent-mro, setattr-recursion]", 0),
        ("  # attrium: ignore", 0),
        ("  # attrium: ignore[inconsistent-mro]", 1),
        (", '# attrium: ignore'", 1),
    ],
)
def test_comments_silence_a_rule(tail, count, write):
    write({"a.py": BAD.rstrip() + tail})
    assert len(found()) == count


@pytest.mark.parametrize(
    ("statement", "base"),
    [
        ("from pkg import Root", "Root"),
        ("import pkg.inner.base", "pkg.inner.base.Base"),
        ("import pkg.inner.base as b", "b.Base"),
        ("from .inner import base", "base.Base"),
        ("from . import Root as R", "R"),
        ("from pkg import *", "Root"),
    ],
)
def test_imports_are_followed(statement, base, write):
    write(
        {
            "src/pkg/__init__.py": "from .inner.base import Base as Root",
            "src/pkg/inner/__init__.py": "from . import base",
        }
    )
    write({"src/pkg/inner/base.py": BASE, "src/pkg/child.py": f"{statement}\n{CHILD.format(base)}"})
    assert found() == ["src/pkg/child.py"]
    assert found("src/pkg/child.py") == []


def test_cycles_end(write):
    write(
        {
            "a.py": "from b import *\nfrom b import B, X\nclass A(B, X): pass",
            "b.py": "from a import *\nfrom a import A, X\nclass B(A): pass",
        }
    )
    assert attrium("check").returncode == 0


def test_a_notebook(write):
    cells = [
        ("markdown", "# Title"),
        ("code", "%%bash\nls -l $HOME"),
        ("code", "pip install x"),
        ("code", f"!ls\n%time 1\n{BASE}"),
    ]
    cells += [("code", CHILD.format("Base").splitlines(keepends=True))]
    write({"a.ipynb": json.dumps({"cells": [{"cell_type": kind, "source": source} for kind, source in cells]})})
    assert (found(key="cell"), found(key="line")) == ([5], [4])
    assert "cell 5, line 4" in attrium("check", "--output-format", "github").stdout
