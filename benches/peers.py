"""One class in each library: a non-empty str, an int >= 0 and a float > 0, repeated to any width."""

from typing import Any

SOURCES = {
    "attrium": (
        "class Item(attrium.Model):",
        "name{0}: str = attrium.field(min_len=1)",
        "qty{0}: int = attrium.field(ge=0)",
        "price{0}: float = attrium.field(gt=0)",
    ),
    "attrs": (
        "@attrs.define\nclass Item:",
        "name{0}: str = attrs.field(validator=[v.instance_of(str), v.min_len(1)])",
        "qty{0}: int = attrs.field(validator=[v.instance_of(int), v.ge(0)])",
        "price{0}: float = attrs.field(validator=[v.instance_of(float), v.gt(0)])",
    ),
    "pydantic": (
        "class Item(pydantic.BaseModel, validate_assignment=True):",
        "name{0}: str = pydantic.Field(min_length=1)",
        "qty{0}: int = pydantic.Field(ge=0)",
        "price{0}: float = pydantic.Field(gt=0)",
    ),
    # atom has no check of a string's length.
    "atom": (
        "class Item(atom.Atom):",
        "name{0} = atom.Str()",
        "qty{0} = atom.Range(low=0)",
        "price{0} = atom.FloatRange(low=5e-324)",
    ),
    "msgspec": ("class Item(msgspec.Struct):", "name{0}: str", "qty{0}: int", "price{0}: float"),
    "dataclass": ("@dataclasses.dataclass\nclass Item:", "name{0}: str", "qty{0}: int", "price{0}: float"),
}


def libraries() -> dict[str, Any]:
    import dataclasses

    import atom.api
    import attrs
    import msgspec
    import pydantic

    import attrium

    modules = {module.__name__: module for module in (attrium, attrs, dataclasses, msgspec, pydantic)}
    return modules | {"atom": atom.api, "v": attrs.validators}


def values(width: int) -> dict[str, Any]:
    sample = {"name": "pear", "qty": 1000, "price": 2.5}
    return {f"{name}{index}": value for index in range(width // 3) for name, value in sample.items()}


def source(library: str, width: int) -> str:
    if library == "slots":
        names = list(values(width))
        body = "".join(f"        self.{name} = {name}\n" for name in names)
        return f"class Item:\n    __slots__ = {names}\n    def __init__(self, {', '.join(names)}):\n{body}"
    head, *lines = SOURCES[library]
    return head + "".join(f"\n    {line.format(index)}" for index in range(width // 3) for line in lines)


def item_class(library: str, width: int = 3) -> Any:
    names = libraries() | {"__name__": __name__}
    exec(source(library, width), names)
    return names["Item"]
