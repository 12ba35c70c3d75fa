"""Exact arithmetic across `int`, `float`, `Decimal` and `Fraction`, for constraints."""

from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal
from typing import Any

_EXACT = Context(prec=MAX_PREC, Emin=MIN_EMIN, Emax=MAX_EMAX, clamp=0, traps=[])


def as_written(number: Any) -> Any:
    """A float as the digits that name it: whoever writes 0.01 means a hundredth."""
    return Decimal(float.__repr__(number)) if isinstance(number, float) else number


def _parts(number: Any) -> tuple[Any, int, int]:
    """A numerator, a denominator, and a power of ten that is kept apart because it may be vast.

    A decimal's digits stay a `Decimal`, with no zeros at the end: making an `int` of them takes quadratic time.
    """
    number = as_written(number)
    if not isinstance(number, Decimal):
        return number.numerator, number.denominator, 0
    _, digits, exponent = _EXACT.normalize(number).as_tuple()
    if not isinstance(exponent, int):
        raise ArithmeticError("the number is not finite")
    return Decimal((0, digits, 0)), 1, exponent


def is_multiple(value: Any, divisor: Any) -> bool:
    (top, bottom, power), (step_top, step_bottom, step_power) = _parts(value), _parts(divisor)
    is_decimal, shift = isinstance(top, Decimal), power - step_power
    # Each ten that the value lacks needs a 2 and a 5 from above the line, and a decimal's digits do not have both.
    if -shift > step_bottom.bit_length() + (0 if is_decimal else top.bit_length()):
        return not top
    below = abs(bottom * int(step_top)) * 10 ** max(-shift, 0)
    rest = int(_EXACT.remainder(top, below)) if is_decimal else top % below
    return bool(rest * step_bottom * pow(10, max(shift, 0), below) % below == 0)
