"""Turns what follows the type in `Annotated[...]` into constraints."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, get_args, get_origin

from attrium._core import Constraint, Field, Validator
from attrium._errors import DefinitionError

# A class of annotated-types: the option of `field()` that means the same, and the attribute with its operand.
_ANNOTATED_TYPES = {
    "Gt": ("gt", "gt"),
    "Ge": ("ge", "ge"),
    "Lt": ("lt", "lt"),
    "Le": ("le", "le"),
    "MultipleOf": ("multiple_of", "multiple_of"),
    "MinLen": ("min_len", "min_length"),
    "MaxLen": ("max_len", "max_length"),
    "Predicate": ("check", "func"),
}


# The classes in which pydantic and msgspec keep the constraints that annotated-types has none for.
_FOREIGN = ("_PydanticGeneralMetadata", "AllowInfNan", "Meta")
_SAME = {"min_length": "min_len", "max_length": "max_len"} | {it: it for it in ("gt", "ge", "lt", "le", "multiple_of")}
# These say how to parse or describe a value, and not which values are good.
_NO_CONSTRAINTS = (
    "title",
    "description",
    "examples",
    "extra_json_schema",
    "extra",
    "union_mode",
    "coerce_numbers_to_str",
)


def _foreign_constraints(item: Any) -> Iterator[tuple[str, Any]]:
    given = {name: getattr(item, name) for name in dir(item) if not name.startswith("_")}
    for name, operand in given.items():
        if operand is None or name in _NO_CONSTRAINTS:
            continue
        if name in _SAME:
            yield _SAME[name], operand
        elif name == "pattern":
            yield (
                name,
                _pydantic_pattern(operand) if type(item).__module__.startswith("pydantic") else re.compile(operand),
            )
        elif name == "tz":
            yield "check", _in_timezone(... if operand else None)
        elif name == "allow_inf_nan":
            yield from () if operand else [("check", math.isfinite)]
        elif name in ("max_digits", "decimal_places"):
            yield "check", _with_digits(given.get("max_digits"), given.get("decimal_places"))
        else:
            raise TypeError(f"attrium cannot enforce {name}={operand!r}: use field(converter=..., check=...)")


def _pydantic_pattern(pattern: Any) -> Any:
    """pydantic gives a string to Rust's `regex`, whose `$` takes no newline. What that refuses was meant for `re`."""
    try:
        Constraint("pattern", pattern)
    except DefinitionError:
        return re.compile(pattern)
    return pattern


def _with_digits(most: int | None, places: int | None) -> Callable[[Any], bool]:
    def check(number: Any) -> bool:
        from decimal import Decimal

        _, digits, exponent = Decimal(str(number)).as_tuple()
        if not isinstance(exponent, int):
            return False
        significant = "".join(map(str, digits)).rstrip("0")
        exponent = exponent + len(digits) - len(significant) if significant else 0
        before, after = max(len(significant) + exponent, 0), max(-exponent, 0)
        return (places is None or after <= places) and (
            most is None or before + (after if places is None else places) <= most
        )

    check.__name__ = f"Field(max_digits={most}, decimal_places={places})"
    return check


def constrain(validator: Validator, metadata: Iterable[Any]) -> Validator:
    """Metadata meant for other libraries is ignored."""
    for item in metadata:
        kinds = [kind.__name__ for kind in type(item).__mro__ if kind.__module__ == "annotated_types"]
        if type(item) is Field:
            validator = item._constrain(validator)
        elif getattr(item, "__is_annotated_types_grouped_metadata__", False) is True:
            validator = constrain(validator, item)
        elif getattr(get_origin(item), "_name", None) == "Unpack":
            validator = constrain(validator, get_args(item))
        elif type(item).__module__ == "pydantic.fields":
            validator = constrain(validator, getattr(item, "metadata", ()))
        elif type(item).__name__ in _FOREIGN and type(item).__module__.startswith(("pydantic", "msgspec")):
            for option, operand in _foreign_constraints(item):
                validator = validator.constrain(Constraint(option, operand))
        elif type(item).__module__ == "pydantic.functional_validators":
            raise TypeError(f"attrium cannot run pydantic's {type(item).__name__}: use field(converter=..., check=...)")
        elif type(item).__module__ == "pydantic.types" and type(item).__name__ in ("UuidVersion", "PathType"):
            validator = validator.constrain(Constraint("check", _of_pydantic_type(item)))
        elif "Timezone" in kinds:
            validator = validator.constrain(Constraint("check", _in_timezone(item.tz)))
        else:
            for option, attribute in filter(None, map(_ANNOTATED_TYPES.get, kinds)):
                validator = validator.constrain(Constraint(option, getattr(item, attribute)))
    return validator


def _of_pydantic_type(item: Any) -> Callable[[Any], bool]:
    def check(value: Any) -> bool:
        if hasattr(item, "uuid_version"):
            return bool(value.version == item.uuid_version)
        if item.path_type == "new":
            return bool(not value.exists() and value.parent.exists())
        return bool(getattr(value, f"is_{item.path_type}")())

    check.__name__ = repr(item)
    return check


def _in_timezone(wanted: Any) -> Callable[[Any], bool]:
    def check(moment: Any) -> bool:
        zone = moment.tzinfo
        if wanted is None or wanted is ... or zone is None:
            return (zone is None) == (wanted is None)
        return wanted in (str(zone), moment.tzname()) if isinstance(wanted, str) else bool(zone == wanted)

    check.__name__ = f"Timezone({'...' if wanted is ... else wanted})"
    return check
