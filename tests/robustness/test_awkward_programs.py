"""No legal program crashes or hangs the interpreter, or makes the extension panic."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parent / "fixtures" / "awkward.py"


@pytest.mark.timeout(3000)
@pytest.mark.parametrize("name", re.findall(r"^@program\ndef (\w+)", SCRIPT.read_text(), re.MULTILINE))
def test_a_program_ends_cleanly(name):
    # Development mode checks the heap, and fills freed memory with junk.
    command = [sys.executable, "-X", "dev", "-W", "ignore", SCRIPT, name]
    is_slow = hasattr(sys, "gettotalrefcount") or "ATTRIUM_CASES" in os.environ
    result = subprocess.run(
        command, input="", capture_output=True, text=True, timeout=2900 if is_slow else 200, check=False
    )
    assert (result.returncode, result.stderr[-3000:]) == (0, "")
