"""mypy, basedpyright and ty, with no plugin."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import require

BASELINE = Path(__file__).parent / "fixtures" / "baseline.py"
COMMANDS = {
    "mypy": ["--strict"],
    "basedpyright": ["--pythonpath", sys.executable, "--level", "error"],
    "ty": ["check", "--python", sys.executable, "--output-format", "concise"],
}
CONVERTER = "from attrium import Model, field\ndef parse(text: str) -> int: return int(text)\n"
CONVERTER += "class Item(Model):\n    qty: int = field(converter=parse)\nItem('5')\n"


def flagged_lines(checker, path):
    require(checker)
    command = [sys.executable, "-m", checker, *COMMANDS[checker], path.name]
    result = subprocess.run(command, capture_output=True, text=True, cwd=path.parent, check=False)
    assert result.returncode in (0, 1), result.stderr
    return {int(line) for line in re.findall(rf"{path.name}:(\d+).*error", result.stdout)}, result.stdout


@pytest.mark.parametrize("checker", COMMANDS)
def test_the_baseline(checker, tmp_path):
    wrong = {number for number, line in enumerate(BASELINE.read_text().splitlines(), 1) if line.endswith("# wrong")}
    lines, output = flagged_lines(checker, Path(shutil.copy(BASELINE, tmp_path)))
    assert lines == wrong, output


@pytest.mark.parametrize(("checker", "understands"), [("mypy", False), ("basedpyright", True), ("ty", True)])
def test_which_checkers_understand_a_converter(checker, understands, tmp_path):
    (tmp_path / "item.py").write_text(CONVERTER)
    lines, output = flagged_lines(checker, tmp_path / "item.py")
    assert (not lines) == understands, output


def test_the_stubs_match_the_extension(tmp_path):
    require("mypy")
    command = [sys.executable, "-m", "mypy.stubtest", "attrium", "--concise"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=False)
    assert result.returncode == 0, result.stdout
