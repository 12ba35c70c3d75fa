"""`attrium run` and the pytest plugin."""

import multiprocessing
import subprocess
import sys

import pytest

from support import attrium

SHOP = """
import dataclasses, typing

@dataclasses.dataclass(frozen=True)
class Item:
    price: int

class Priced(typing.Protocol):
    price: int

def local():
    class Note:
        text: str
    return Note()

Made = dataclasses.make_dataclass("Made", [("size", int)], namespace={"__module__": __name__})
Made.__module__ = __name__
"""
MAIN = """
import sys, shop
print(__name__, sys.argv[1:])
for _ in range(3):
    shop.Item("free")
shop.local().text = 1
shop.Made(None)
sys.exit(7)
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop" / "__init__.py").write_text(SHOP)
    (tmp_path / "main.py").write_text(MAIN)
    return tmp_path


@pytest.mark.parametrize("program", [["main.py"], ["-m", "main"]])
def test_a_report_lists_each_mismatch_once_and_keeps_the_status(project, program):
    for _cached in range(2):
        result = attrium("run", "--package", "shop", "other", "--report", *program, "--report", "-m", cwd=project)
        assert (result.returncode, result.stdout) == (7, "__main__ ['--report', '-m']\n")
        assert result.stderr.splitlines() == [
            "main.py:5: Item.price must be int, got str 'free' (3 times)",
            "main.py:6: Note.text must be str, got int 1 (1 time)",
            "main.py:7: Made.size must be int, got None (1 time)",
            "attrium: 3 classes checked, 1 passed over, 3 mismatches",
            "  passed over 1: a protocol, which has no instances of its own",
            "attrium: other was never imported",
        ]
    plain = subprocess.run([sys.executable, "main.py"], cwd=project, capture_output=True, text=True, check=False)
    assert (plain.returncode, plain.stderr) == (7, "")


def test_without_a_report_the_first_mismatch_is_raised(project):
    result = attrium("run", "--package", "shop", "main.py", cwd=project)
    assert (result.returncode, "attrium.TypeMismatch: Item.price must be int" in result.stderr) == (1, True)


WORKERS = """
import dataclasses, multiprocessing, sys

@dataclasses.dataclass
class Task:
    size: int

def work(size):
    import shop
    shop.Item("free")
    Task(size)

if __name__ == "__main__":
    Task("a")
    with multiprocessing.get_context(sys.argv[1]).Pool(2) as pool:
        pool.map(work, "bcd", chunksize=1)
"""


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_workers_are_checked_and_report_with_their_parent(project, method, monkeypatch):
    (project / "pool.py").write_text(WORKERS)
    monkeypatch.setenv("TMPDIR", str(project))
    result = attrium("run", "--package", "shop", "pool", "--report", "pool.py", method, cwd=project)
    assert result.stderr.splitlines() == [
        "pool.py:14: Task.size must be int, got str 'a' (4 times)",
        "pool.py:10: Item.price must be int, got str 'free' (3 times)",
        "attrium: 3 classes checked, 1 passed over, 2 mismatches",
        "  passed over 1: a protocol, which has no instances of its own",
    ]
    assert "TypeMismatch: Item.price" in attrium("run", "--package", "shop", "pool.py", method, cwd=project).stderr
    assert not list(project.glob("attrium-*"))


def test_a_child_that_outlives_the_report_prints_its_own_mismatches(project):
    (project / "daemon.py").write_text(
        "import os, shop\nwaiting, alive = os.pipe()\n"
        "if not os.fork():\n    os.close(alive)\n    os.read(waiting, 1)\n    shop.Item('free')\n"
    )
    result = attrium("run", "--package", "shop", "--report", "daemon.py", cwd=project)
    assert result.stderr.splitlines()[-1] == "daemon.py:6: Item.price must be int, got str 'free'"


def test_a_subclass_that_only_gives_a_type_argument_is_checked(tmp_path):
    (tmp_path / "tool.py").write_text(
        "import typing\nT = typing.TypeVar('T')\nclass Box(typing.Generic[T]):\n    item: T\n"
        "class IntBox(Box[int]): pass\nIntBox().item = 'a'\n"
    )
    assert "IntBox.item must be int" in attrium("run", "--package", "tool", "tool.py", cwd=tmp_path).stderr


def test_a_script_can_be_named_as_the_package(tmp_path):
    (tmp_path / "tool.py").write_text("class Job:\n    size: int\nJob().size = 'a'\n")
    assert "TypeMismatch" in attrium("run", "--package", "tool", "tool.py", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["main.py"], "--package"), (["--package", "a/b", "x.py"], "import"), (["--package", "a", "x.py"], "no script")],
)
def test_bad_arguments(arguments, cause):
    result = attrium("run", *arguments)
    assert (result.returncode, cause in result.stderr) == (2, True)


def run_pytest(folder, *options):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_the_pytest_options(project):
    (project / "conftest.py").write_text("import shop\n")
    (project / "test_shop.py").write_text(
        "import shop, sys\ndef test_item(): shop.Item('free')\ndef test_idle(): assert 'attrium' not in sys.modules\n"
    )
    assert "2 passed" in run_pytest(project).stdout
    assert "TypeMismatch" in run_pytest(project, "--attrium-packages=shop", "-k", "item").stdout
    for workers in ("0", "1"):
        result = run_pytest(project, "--attrium-packages=shop", "--attrium-report", "-k", "item", "-n", workers)
        assert (result.returncode, "test_shop.py:2: Item.price must be int" in result.stdout) == (0, True)


def test_pytest_shows_which_fields_differ(tmp_path):
    (tmp_path / "test_order.py").write_text(
        "from attrium import Model, field\n"
        "class Line(Model):\n    qty: int\n"
        "class Order(Model):\n    name: str\n    lines: list[Line]\n    pin: str = field(repr=False)\n"
        "def make(qty): return Order('a', [Line(qty)], str(qty * 1111))\n"
        "def test_order(): assert make(1) == make(2)\n"
    )
    output = run_pytest(tmp_path).stdout
    assert ("lines[0].qty: 1 != 2" in output, "pin: <hidden>" in output, "2222" in output) == (True, True, False)
