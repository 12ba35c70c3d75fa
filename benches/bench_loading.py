"""1,000 orders of three constrained lines, in and out, with the same checks in each library."""

import enum
import gc
import json
import tracemalloc
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

import msgspec
import pydantic

from attrium import Model, dump, dump_json, field, load, load_json
from harness import Probe, Row, timed


class Status(enum.Enum):
    OPEN = "open"
    PAID = "paid"


def order_class(base: Any, constrain: Any, shortest: str, **keywords: Any) -> Any:
    class Line(base, **keywords):
        sku: Annotated[str, constrain(**{shortest: 1})]
        qty: Annotated[int, constrain(ge=1)]
        price: Annotated[float, constrain(ge=0)]

    class Order(base, **keywords):
        id: Annotated[int, constrain(ge=0)]
        customer: str
        placed: datetime
        status: Status
        lines: list[Line]

    return list[Order]


OURS = order_class(Model, field, "min_len")
STRUCTS = order_class(msgspec.Struct, msgspec.Meta, "min_length", forbid_unknown_fields=True)
ADAPTER = pydantic.TypeAdapter(order_class(pydantic.BaseModel, pydantic.Field, "min_length", extra="forbid"))


def document(count: int) -> bytes:
    orders = [
        {
            "id": index,
            "customer": f"Customer {index}",
            "placed": f"2024-03-{index % 28 + 1:02}T12:30:15Z",
            "status": ("open", "paid")[index % 2],
            "lines": [{"sku": f"A-{index}-{line}", "qty": line + 1, "price": index / 4} for line in range(3)],
        }
        for index in range(count)
    ]
    return json.dumps(orders, separators=(",", ":")).encode()


def call(function: Any, *arguments: Any) -> Probe:
    return timed("function(*arguments)", unroll=1, function=function, arguments=arguments)


def peak(source: bytes) -> Probe:
    """What Python's allocator holds at the worst moment, over what the result keeps."""

    def probe() -> float:
        gc.collect()
        tracemalloc.start()
        result = load_json(OURS, source)
        kept, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return max(most - kept, 1) if result else 0

    return probe


def rows() -> Iterator[Row]:
    source, larger = document(1000), document(10_000)
    data, decoder = json.loads(source), msgspec.json.Decoder(STRUCTS)
    orders, structs, models = load(OURS, data), decoder.decode(source), ADAPTER.validate_python(data)
    jobs = {
        "load": ((load, OURS, data), (msgspec.convert, data, STRUCTS), (ADAPTER.validate_python, data)),
        "load_json": ((load_json, OURS, source), (decoder.decode, source), (ADAPTER.validate_json, source)),
        "dump_json": ((dump_json, orders), (msgspec.json.Encoder().encode, structs), (ADAPTER.dump_json, models)),
        "dump": ((dump, orders), (msgspec.to_builtins, structs), (lambda: ADAPTER.dump_python(models, mode="json"),)),
    }
    for name, (ours, struct, model) in jobs.items():
        peers = {"msgspec": call(*struct), "pydantic": call(*model)}
        yield Row(f"{name}, 1,000 orders", call(*ours), peers, {} if name == "dump" else {"msgspec": 1.25})
    peer = "1,000 orders"
    yield Row(
        "load_json, 10,000 orders", call(load_json, OURS, larger), {peer: call(load_json, OURS, source)}, {peer: 11}
    )
    yield Row("its peak beyond the result", peak(larger), {peer: peak(source)}, {peer: 11}, rounds=1, unit="B")
