"""Damaged JSON and notebooks give a result or a plain error. `ATTRIUM_CASES` sets how many are tried."""

import contextlib
import datetime
import decimal
import json
import os
import random
import re
from typing import Any, Literal

from attrium import Model, ValidationError, dump_json, field, load, load_json
from support import attrium

CASES = int(os.environ.get("ATTRIUM_CASES", "3000"))
PIECES = [
    *(bytes([byte]) for byte in b'{}[]",:\\-.e0 \n\r\0\xff\xc3%!?'),
    *(
        b"null",
        b"1e999",
        b"NaN",
        b"9" * 5000,
        b"[" * 300,
        b"\\ud800",
        b"\\n",
        b"\\r",
        b"\xef\xbb\xbf",
        b">>> ",
        b"%%time",
    ),
]


def damaged(original, count):
    chance = random.Random(0)
    for _ in range(count):
        data = bytearray(original)
        for _ in range(chance.randint(1, 3)):
            at, other = chance.randrange(len(data)), chance.randrange(len(data))
            data[at : at + chance.choice([0, 0, 1, 5])] = chance.choice(
                [chance.choice(PIECES), data[other : other + 9]]
            )
        yield bytes(data)


class Leaf(Model):
    kind: Literal["leaf"]
    price: decimal.Decimal
    at: datetime.datetime | datetime.timedelta


class Branch(Model):
    kind: Literal["branch"]
    children: "list[Leaf | Branch]"
    counts: dict[int, tuple[float, bytes]]
    name: str = field(min_len=1)
    extra: Any = None


def test_load_json_takes_only_what_load_takes():
    leaves = [Leaf("leaf", decimal.Decimal("1.5"), at) for at in (datetime.datetime(2024, 1, 2), datetime.timedelta(1))]
    original, taken = dump_json(Branch("branch", leaves, {1: (0.5, b"ab")}, "größe", [{"a": None}])), 0
    for data in damaged(original, CASES * 10):
        with contextlib.suppress(ValidationError):
            loaded = None
            loaded = load_json(Branch, data)
        if loaded:
            taken += 1
            # Quoted, since `json.loads` would round a number that a Decimal holds exactly.
            exact = re.sub(rb'("price":\s*)(-?\d[-+.\deE]*)', rb'\1"\2"', data)
            assert loaded == load(Branch, json.loads(exact)), data
    assert 0 < taken < CASES * 10


def test_the_checker_reads_and_mends_damaged_notebooks(tmp_path):
    code = "class Größe:\n    def __getattr__(self, name):\n        return getattr(self.inner, name)\n"
    sources = ["%matplotlib inline\nx = !ls\nlen?", code, ">>> 1 + 1\n2", "cd .."]
    cells = [{"cell_type": "code", "source": source.splitlines(keepends=True)} for source in sources]
    originals = list(damaged(json.dumps({"cells": cells}).encode(), CASES))
    for index, data in enumerate(originals):
        (tmp_path / f"{index}.ipynb").write_bytes(data)
    result = attrium("check", "--fix", "--output-format", "concise", cwd=tmp_path)
    assert (result.returncode, "internal error" in result.stderr, "panicked" in result.stderr) == (2, False, False)
    now = [(tmp_path / f"{index}.ipynb").read_bytes() for index in range(CASES)]
    mended = [new for old, new in zip(originals, now, strict=True) if old != new]
    assert mended
    assert all(b"raise AttributeError" in data and json.loads(data.decode("utf-8-sig", "replace")) for data in mended)
