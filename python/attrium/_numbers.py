"""Exact arithmetic across `int`, `float`, `Decimal` and `Fraction`, for constraints."""

from decimal import Decimal
from typing import Any


def as_written(number: Any) -> Any:
    """A float as the digits that name it: whoever writes 0.01 means a hundredth."""
    return Decimal(float.__repr__(number)) if isinstance(number, float) else number


def _parts(number: Any) -> tuple[int, int, int]:
    """A numerator, a denominator, and a power of ten that is kept apart because it may be vast."""
    number = as_written(number)
    if not isinstance(number, Decimal):
        return number.numerator, number.denominator, 0
    _, digits, exponent = number.as_tuple()
    if not isinstance(exponent, int):
        raise ArithmeticError("the number is not finite")
    return int(Decimal((0, digits, 0))), 1, exponent


def is_multiple(value: Any, divisor: Any) -> bool:
    (top, bottom, power), (step_top, step_bottom, step_power) = _parts(value), _parts(divisor)
    above, below, shift = top * step_bottom, abs(bottom * step_top), power - step_power
    if shift >= 0:
        return above * pow(10, shift, below) % below == 0
    return above == 0 or (-shift <= above.bit_length() and above % (below * 10**-shift) == 0)
