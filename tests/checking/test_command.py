"""`attrium check` as a command: files, settings, formats and limits."""

import json
import os
import sys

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


def test_a_cell_that_cannot_be_parsed_is_named_and_the_rest_goes_on(write):
    session = "".join(f"{'...' if line[0] == ' ' else '>>>'} {line}\n" for line in BAD.splitlines()) + "<an output>"
    cells = ["x = (", "x = 1\ncd ../data\nif x:\n    pip install a==1", "len(x)?\n??x", "  y = 1\n  z = 2", session]
    write({"a.IPYNB": json.dumps({"cells": [{"cell_type": "code", "source": source} for source in cells]})})
    assert (found(key="cell"), found(key="line")) == ([5], [3])
    [complaint] = attrium("check").stderr.splitlines()
    assert "cell 1 is passed over: syntax error" in complaint


def test_extensions_and_stubs(write):
    write(dict.fromkeys(["a.pyw", "b.PY", "c.pyi", "d.txt"], BAD) | {"e.py": "try: pass\nexcept OSError: raise ; 1"})
    assert (found(), found("c.pyi"), attrium("check", "c.pyi", "e.py").returncode) == (["a.pyw", "b.PY"], [], 0)


@pytest.mark.parametrize("code", ["print 'a'", "exec code", "x = `1`", "x = 0777", "x = 1L", "1 <> 2", "raise E, 'a'"])
def test_python_2_is_named(code, write):
    write({"a.py": code})
    assert "Python 2" in attrium("check").stderr


def test_settings_in_utf_16_and_an_unknown_rule_in_a_comment_are_named(write):
    write({"a.py": "x = 1  # attrium: ignore[setatr-recursion]"})
    result = attrium("check")
    assert (result.returncode, "a.py:1:8" in result.stderr, "did you mean setattr" in result.stderr) == (0, True, True)
    write({"pyproject.toml": "[tool.attrium]\nignore = []".encode("utf-16")})
    assert "UTF-16" in attrium("check").stderr


def test_errors_come_first_and_warnings_may_pass(write):
    write({"a.py": "class A:\n    def __get__(self, obj, cls): return obj.x", "b.py": BAD})
    assert found(key="severity") == ["error", "warning"]
    assert [attrium("check", it, "--fail-on", "error").returncode for it in ("a.py", "b.py")] == [0, 1]
    write({"pyproject.toml": "[tool.attrium]\nfail-on = 'error'"})
    assert [attrium("check", "a.py", *it).returncode for it in ((), ("--fail-on", "warning"))] == [0, 1]


@pytest.mark.parametrize(("versions", "count"), [(">=3.11", 1), (">=3.14", 0), ("~=3.14.2", 0), ("nonsense", 1)])
def test_requires_python(versions, count, write):
    code = "import dataclasses\n@dataclasses.dataclass(slots=True)\nclass A:\n    def f(self): super()"
    write({"p/src/a.py": code, "p/pyproject.toml": f"[project]\nrequires-python = '{versions}'"})
    write({"script.py": f"# /// script\n# requires-python = '{versions}'\n# ///\n{code}"})
    assert len(found()) == 2 * count


@pytest.mark.parametrize(("folder", "options"), [(".venv", ()), ("other", ("--python", "other"))])
def test_dependencies_are_read_and_not_judged(folder, options, write):
    packages = f"{folder}/lib/python3.12/site-packages"
    write({f"{folder}/pyvenv.cfg": "", f"{packages}/lib/__init__.py": "from .inner.base import *"})
    write({f"{packages}/lib/inner/base.py": f"from .. import root\nclass Base(root.Base): __slots__ = ()\n{BAD}"})
    write({f"{packages}/lib/root.py": BASE, "a.py": f"import lib\n{CHILD.format('lib.Base')}"})
    assert found(*options) == ["a.py"]


def test_python_may_be_an_interpreter_but_not_in_the_settings(write):
    write({"a.py": "import pytest\nclass A(pytest.ExceptionInfo):\n    def f(self): self.typename = 1"})
    assert found("--python", sys.executable, key="rule") == ["property-without-setter"]
    assert "cannot run" in attrium("check", "--python", "absent").stderr
    write({"pyproject.toml": f"[tool.attrium]\npython = '{sys.executable}'"})
    assert "must be the folder" in attrium("check").stderr
