"""No legal program crashes or hangs the interpreter, or makes the extension panic."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parent / "fixtures"
pytestmark = pytest.mark.timeout(3000)


def ending_of(script, argument):
    # Development mode checks the heap, and fills freed memory with junk.
    command = [sys.executable, "-X", "dev", "-W", "ignore", FIXTURES / script, argument]
    is_slow = hasattr(sys, "gettotalrefcount") or "ATTRIUM_CASES" in os.environ
    result = subprocess.run(
        command, input="", capture_output=True, text=True, timeout=2900 if is_slow else 200, check=False
    )
    return result.returncode, result.stderr[-3000:]


@pytest.mark.parametrize("name", re.findall(r"^@program\ndef (\w+)", (FIXTURES / "awkward.py").read_text(), re.M))
def test_a_program_ends_cleanly(name):
    if sys.platform == "win32" and re.match("interrupts|fork|a_buffer", name):
        pytest.skip("it needs POSIX calls")
    assert ending_of("awkward.py", name) == (0, "")


def test_generated_programs_end_cleanly():
    assert ending_of("generator.py", os.environ.get("ATTRIUM_CASES", "2000")) == (0, "")
