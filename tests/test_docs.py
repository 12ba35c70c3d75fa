"""The examples in the docs, the docstrings and examples/ all run."""

import doctest
import re
import subprocess
import sys
import types

import pytest

import attrium as package
from support import ROOT, attrium, require

PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs" / "rules.md"})]
PUBLIC = [name for name in package.__all__ if name != "__version__"]


@pytest.fixture
def names(monkeypatch):
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    return vars(module)


class IgnoringPlaces(doctest.OutputChecker):
    """Whether an explanation can find the line of an example depends on the interpreter."""

    def check_output(self, want, got, optionflags):
        return super().check_output(*(re.sub(r"(?m)  \[\S.*\]$", "", it) for it in (want, got)), optionflags)


def run_session(text, names, title):
    test = doctest.DocTestParser().get_doctest(text, {}, title, title, 0)
    test.globs = names
    result = doctest.DocTestRunner(IgnoringPlaces(), optionflags=doctest.ELLIPSIS).run(test, clear_globs=False)
    assert (result.failed, result.attempted > 0) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, names):
    text = page.read_text()
    if page.name == "ecosystem.md":
        require("fastapi")
    for language, code in re.findall(r"^```(python|pycon)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        else:
            run_session(code, names, page.name)
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", re.sub(r"(?s)```.*?```", "", text)):
        headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(errors="replace"), re.MULTILINE)
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings]


@pytest.mark.parametrize("name", [*PUBLIC, "SqlStore"])
def test_each_public_name_has_an_example_and_is_in_the_reference(name, names):
    names |= {it: getattr(package, it) for it in PUBLIC} | {"SqlStore": require("attrium.sql").SqlStore}
    run_session(names[name].__doc__, names, name)
    assert re.search(rf"[`.]{name}\b", (ROOT / "docs" / "reference.md").read_text())


def test_the_rules_page_is_what_the_command_prints():
    page = (ROOT / "docs" / "rules.md").read_text()
    assert page[page.index("## ") :] == attrium("rule", "--all").stdout, "run `make docs`"


def test_the_reference_is_what_the_script_prints():
    require("sqlalchemy")
    printed = subprocess.check_output([sys.executable, ROOT / "scripts" / "reference.py"], text=True)
    assert (ROOT / "docs" / "reference.md").read_text() == printed, "run `make docs`"


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("orders", "total: 9.0 -> 24.0"),
        ("settings", "Database(host='db.example.org', pool=10)"),
        ("range_slider", "the box shows 33"),
        ("scene_node", "Node(name='cube', translate_x=5.0, scale=1.0, visible=False)"),
        ("film_catalogue", "refused: Film.restored_after_release does not hold"),
    ],
)
def test_an_example(name, line):
    output = subprocess.check_output([sys.executable, "-W", "error", ROOT / "examples" / f"{name}.py"], text=True)
    assert line in output.splitlines()


def test_the_checker_finds_nothing_in_the_project():
    result = attrium("check", "python", "examples", "scripts", cwd=ROOT)
    assert result.returncode == 0, result.stdout
