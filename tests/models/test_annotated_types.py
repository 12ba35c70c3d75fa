"""The cases that annotated-types publishes for libraries that consume it."""

from datetime import date, datetime
from decimal import Decimal
from typing import get_args

import pytest
from annotated_types import test_cases

from attrium import Model, ValidationError


def deliberate_difference(annotation, value, is_valid):
    kind = get_args(annotation)[0]
    if is_valid and kind is datetime and isinstance(value, Decimal):
        return "checks are strict: a Decimal is no datetime"
    if is_valid and kind is int and isinstance(value, float):
        return "checks are strict: a float is no int"
    if is_valid and kind is datetime and type(value) is date:
        return "checks are strict: a date is no datetime"
    return None


CASES = [
    (case.annotation, value, is_valid)
    for case in test_cases.cases()
    for values, is_valid in ((case.valid_cases, True), (case.invalid_cases, False))
    for value in values
]


@pytest.mark.parametrize(("annotation", "value", "is_valid"), CASES)
def test_case(annotation, value, is_valid):
    class Holder(Model):
        x: annotation

    try:
        Holder(value)
    except ValidationError:
        accepted = False
    else:
        accepted = True
    assert accepted == (is_valid != bool(deliberate_difference(annotation, value, is_valid)))
