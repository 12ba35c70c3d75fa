"""Objects still check on the far side."""

import subprocess
import sys
from pathlib import Path

import pytest

from support import require


@pytest.mark.parametrize("way", ["multiprocessing", "joblib", "distributed"])
def test_objects_travel(way, tmp_path):
    require(way)
    command = [sys.executable, Path(__file__).parent / "fixtures" / "travellers.py", way, tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)
    assert result.stdout.strip() == "done", result.stderr
