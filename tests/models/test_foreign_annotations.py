"""Annotations as other libraries write them."""

import uuid
from datetime import date, datetime
from typing import Annotated

import pytest

from attrium import Model, ValidationError, checked, dump, load
from support import make_module, require


def test_typed_dicts_that_all_name_each_other_compile_once_each(monkeypatch):
    names = [f"Kind{number}" for number in range(14)]
    classes = "".join(
        f"class {name}(TypedDict):\n    tag: Literal['{name}']\n    inner: 'Any | None'\n" for name in names
    )
    source = f"from typing import Literal, TypedDict\n{classes}Any = {' | '.join(names)}"
    hint = make_module("kinds", source, monkeypatch).Any
    assert load(hint, {"tag": "Kind3", "inner": {"tag": "Kind9", "inner": None}})["inner"]["tag"] == "Kind9"
    with pytest.raises(ValidationError):
        load(hint, {"tag": "Kind3", "inner": {"tag": "other", "inner": None}})


def test_pydantics_uuids_and_paths_are_enforced(tmp_path):
    pydantic = require("pydantic")

    class Job(Model):
        id: pydantic.UUID4
        folder: pydantic.DirectoryPath

    job = Job(uuid.uuid4(), tmp_path)
    for name, value in (("id", uuid.UUID(int=0)), ("folder", tmp_path / "missing")):
        with pytest.raises(ValidationError):
            setattr(job, name, value)


def test_a_pattern_means_what_it_does_to_its_own_library():
    pydantic, msgspec = require("pydantic"), require("msgspec")
    assert load(Annotated[str, msgspec.Meta(pattern="^[0-9]+$")], "12\n") == "12\n"
    assert load(Annotated[str, pydantic.Field(pattern="^(?!0)[0-9]+$")], "12") == "12"
    with pytest.raises(ValidationError):
        load(Annotated[str, pydantic.Field(pattern="^[0-9]+$")], "12\n")


def test_checked_takes_what_a_type_checker_takes():
    class Reference:
        def __set__(self, obj, value): ...

    @checked
    class Column:
        kind: type[float]
        target: Reference

    column = Column()
    column.kind, column.target = int, 5
    with pytest.raises(ValidationError):
        column.kind = str


@pytest.mark.parametrize("value", [date(2024, 1, 2), datetime(2024, 1, 2)])
def test_a_day_and_a_moment_come_back_as_they_went(value):
    assert [load(hint, dump(value)) for hint in (datetime | date, date | datetime)] == [value, value]
