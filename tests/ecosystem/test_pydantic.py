"""Models inside pydantic and FastAPI."""

import dataclasses
import datetime
import enum
from typing import Annotated, Literal, TypedDict

import pytest

from attrium import Model, field, invariant, managed
from support import require

pydantic = require("pydantic")


class Size(enum.Enum):
    SMALL = "s"


class Extras(TypedDict):
    gift: bool


class Line(Model):
    sku: str = field(min_len=1, pattern="^[a-z]", doc="The article")
    price: float = field(gt=0)
    qty: int = field(default=1, ge=0, multiple_of=1)


class Order(Model):
    lines: list[Line] = field(max_len=2)
    day: datetime.date = datetime.date(2020, 1, 1)
    state: Literal["open", "paid"] = "open"
    size: Size | None = None
    extras: Extras | None = None
    spot: tuple[int, int] = (0, 0)
    code: int = field(default=0, converter=lambda it: int(it, 16) if isinstance(it, str) else it)
    serial: int = field(default=7, init=False)
    parent: "Order | None" = None

    @invariant
    def is_not_empty(self) -> bool:
        return bool(self.lines)


BODY = {"lines": [{"sku": "a", "price": 2}], "day": "2021-02-03", "size": "s", "code": "ff", "extras": {"gift": True}}
ORDER = Order([Line("a", 2)], datetime.date(2021, 2, 3), size=Size.SMALL, code=255, extras={"gift": True})


def test_a_type_adapter_parses_and_dumps():
    adapter = pydantic.TypeAdapter(Order)
    assert adapter.validate_python(BODY) == ORDER
    assert adapter.validate_python(ORDER) is ORDER
    nested = adapter.validate_python(BODY | {"parent": BODY})
    assert adapter.validate_json(adapter.dump_json(nested)) == nested
    assert adapter.dump_python(ORDER, include={"lines"}) == {"lines": [{"sku": "a", "price": 2.0, "qty": 1}]}


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ({"lines": [{"sku": "a", "price": 0}]}, ("lines", 0, "price")),
        ({"lines": []}, ()),
        ({"stat": "open"}, ("stat",)),
    ],
)
def test_errors_are_pydantics_and_say_where(change, place):
    with pytest.raises(pydantic.ValidationError) as raised:
        pydantic.TypeAdapter(Order).validate_python(BODY | change)
    assert raised.value.errors()[0]["loc"] == place


def test_a_field_of_a_base_model():
    class Message(pydantic.BaseModel):
        payload: Order | Line | int
        spare: Line | None = None

    message = Message(payload={"sku": "a", "price": 1})
    assert message.payload == Line("a", 1)
    assert Message.model_validate_json(message.model_dump_json()) == message
    assert Message(payload=5).model_dump() == {"payload": 5, "spare": None}


@pytest.mark.parametrize("mode", ["validation", "serialization"])
def test_the_schema_has_the_constraints(mode):
    schemas = pydantic.TypeAdapter(Order).json_schema(mode=mode)["$defs"]
    line = schemas["Line"]["properties"]
    assert line["sku"].items() >= {"minLength": 1, "pattern": "^[a-z]", "description": "The article"}.items()
    assert line["qty"].items() >= {"minimum": 0, "default": 1, "multipleOf": 1}.items()
    assert (line["price"]["exclusiveMinimum"], schemas["Line"]["required"]) == (0, ["sku", "price"])
    assert schemas["Order"]["properties"]["lines"]["maxItems"] == 2


def test_a_class_that_pydantic_does_not_know():
    class Socket:
        pass

    class Link(Model):
        socket: Socket

    assert isinstance(pydantic.TypeAdapter(Link).validate_python({"socket": Socket()}), Link)


@pytest.mark.filterwarnings("ignore::Warning:(fastapi|starlette).*")
def test_fastapi():
    fastapi = require("fastapi")
    app = fastapi.FastAPI()

    @app.post("/orders")
    def pay(order: Annotated[Order, fastapi.Body()]) -> Order:
        order.state = "paid"
        return order

    with require("fastapi.testclient").TestClient(app) as client:
        assert client.post("/orders", json=BODY).json().items() >= {"state": "paid", "day": "2021-02-03"}.items()
        for lines in ([], [{"sku": "", "price": 1}], "none"):
            assert client.post("/orders", json={"lines": lines}).status_code == 422
        assert '"minLength":1' in client.get("/openapi.json").text


def test_a_managed_dataclass_is_checked():
    @managed
    @dataclasses.dataclass
    class Gauge:
        level: int = field(default=1, ge=0)
        marks: list[int] = dataclasses.field(default_factory=list)

    adapter = pydantic.TypeAdapter(Gauge)
    assert adapter.validate_python({}) == Gauge(1, [])
    with pytest.raises(pydantic.ValidationError):
        adapter.validate_python({"level": -1})


def test_a_discriminated_union():
    class Cat(Model):
        kind: Literal["cat"]

    class Dog(Model):
        kind: Literal["dog"]

    adapter = pydantic.TypeAdapter(Annotated[Cat | Dog, pydantic.Field(discriminator="kind")])
    assert adapter.validate_json('{"kind": "dog"}') == Dog("dog")
