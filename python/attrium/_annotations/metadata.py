"""Turns what follows the type in `Annotated[...]` into constraints."""

from collections.abc import Callable, Iterable
from typing import Any, get_args, get_origin

from attrium._core import Constraint, Field, Validator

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
        elif "Timezone" in kinds:
            validator = validator.constrain(Constraint("check", _in_timezone(item.tz)))
        else:
            for option, attribute in filter(None, map(_ANNOTATED_TYPES.get, kinds)):
                validator = validator.constrain(Constraint(option, getattr(item, attribute)))
    return validator


def _in_timezone(wanted: Any) -> Callable[[Any], bool]:
    def check(moment: Any) -> bool:
        zone = moment.tzinfo
        if wanted is None or wanted is ... or zone is None:
            return (zone is None) == (wanted is None)
        return wanted in (str(zone), moment.tzname()) if isinstance(wanted, str) else bool(zone == wanted)

    check.__name__ = f"Timezone({'...' if wanted is ... else wanted})"
    return check
