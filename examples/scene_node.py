"""Attributes over the command-style API of a 3D application."""

from attrium import CallStore, Model, ValidationError, field

SCENE = {"cube.translate_x": 0.0, "cube.scale": 1.0, "cube.visible": True}


def get_attr(plug: str) -> object:
    return SCENE[plug]


def set_attr(plug: str, value: object) -> None:
    print(f"setAttr {plug} {value}")
    SCENE[plug] = value


COMMANDS = CallStore(
    get=lambda node, name: get_attr(f"{node}.{name}"),
    set=lambda node, name, value: set_attr(f"{node}.{name}", value),
)


class Node(Model, store=COMMANDS):
    name: str = field(key=True)
    translate_x: float
    scale: float = field(gt=0)
    visible: bool


cube = Node("cube")
cube.translate_x += 5
set_attr("cube.visible", False)
print(cube)
try:
    cube.scale = 0
except ValidationError as error:
    print("refused, and nothing sent:", error)
