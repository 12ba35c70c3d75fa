"""Each rule reports the marked lines of its fixtures, and nothing in their look-alikes."""

import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

from support import attrium

FIXTURES = Path(__file__).parent / "fixtures"
RULES = [line.split()[0] for line in attrium("rule").stdout.splitlines()]
# Shapes that would take more than the checker follows. docs/check.md lists them.
BEYOND_REACH = {"key in __dict__", "module-level function called from a class"}
PAGES = dict(re.findall(r"## (\S+).*?```python\n(.*?)```", attrium("rule", "--all").stdout, re.DOTALL))


def cases():
    for rule in RULES:
        for path in sorted((FIXTURES / rule).glob("*.py")):
            yield rule, path.stem, path.read_text()
        parts = re.split(r"^# --- (.*)\n", (FIXTURES / rule / "shapes.txt").read_text(), flags=re.MULTILINE)
        yield from ((rule, title, source) for title, source in zip(parts[1::2], parts[2::2], strict=True))


CASES = list(cases())


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    sources = {str(index): source for index, (*_, source) in enumerate(CASES)} | PAGES
    for name, source in sources.items():
        (folder / f"{name}.py").write_text(source)
    result = attrium("check", "--output-format", "json", cwd=folder)
    assert result.returncode == 1, result.stderr
    by_file = defaultdict(list)
    for finding in json.loads(result.stdout):
        by_file[Path(finding["path"]).stem].append((finding["rule"], finding["line"]))
    return by_file


@pytest.mark.parametrize("index", range(len(CASES)), ids=[f"{rule}: {title}" for rule, title, _ in CASES])
def test_the_marked_lines_are_reported(index, findings):
    rule, title, source = CASES[index]
    marked = [(rule, number) for number, line in enumerate(source.splitlines(), 1) if line.endswith("# <- here")]
    reported = [it for it in dict.fromkeys(findings[str(index)]) if it[0] == rule or title in ("bad", "good")]
    assert reported == ([] if title in BEYOND_REACH else marked)


@pytest.mark.parametrize("rule", RULES)
def test_the_example_on_a_rules_page_breaks_it(rule, findings):
    assert rule in dict(findings[rule])


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/bad.py")), ids=lambda path: path.parent.name)
def test_the_labels_are_true_of_this_interpreter(path):
    fails = {
        "classmethod-property-chain": sys.version_info >= (3, 13),
        "slots-dataclass-bare-super": sys.version_info < (3, 14),
    }.get(path.parent.name, True)
    bad, good = (
        subprocess.run([sys.executable, it], capture_output=True, check=False) for it in (path, path.with_stem("good"))
    )
    assert (bad.returncode != 0, good.returncode) == (fails, 0)
