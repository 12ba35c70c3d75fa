"""Reading, writing, constructing and defining models."""

import subprocess
import sys
from collections.abc import Iterator

from harness import Probe, Row, timed
from peers import item_class, libraries, source, values


def on_instance(library: str, width: int, statement: str, per: int = 1) -> Probe:
    return timed(statement, per=per, item=item_class(library, width)(**values(width)))


def write(library: str, width: int, name: str = "qty0") -> Probe:
    return on_instance(library, width, f"item.{name} = 1001; item.{name} = 1002", per=2)


def construct(library: str, width: int) -> Probe:
    # Python turns a call with more than 15 keywords into a dict, for every library alike.
    arguments = ", ".join(f"{name}={value!r}" for name, value in values(width).items())
    return timed(f"Item({arguments})", Item=item_class(library, width))


def size(library: str, width: int) -> Probe:
    return lambda: sys.getsizeof(item_class(library, width)(**values(width)))


def define(library: str, width: int) -> Probe:
    code = compile(source(library, width), "<bench>", "exec")
    return timed("exec(code, scope)", unroll=1, code=code, scope=libraries() | {"__name__": __name__})


def importing(module: str) -> Probe:
    program = f"import time; start = time.perf_counter(); import {module}; print(time.perf_counter() - start)"
    return lambda: float(subprocess.check_output([sys.executable, "-c", program]))


def rows() -> Iterator[Row]:
    for width in (3, 30):
        label = f", {width} fields"

        def row(work: str, probe, targets: dict[str, float | None], width=width, label=label, **options) -> Row:
            peers = {peer: probe(peer, width) for peer in targets}
            return Row(work + label, probe("attrium", width), peers, targets if width == 3 else {}, **options)

        yield row("read", lambda it, width: on_instance(it, width, "item.qty0"), {"slots": 1.05, "atom": None})
        yield row("checked write", write, {"atom": 0.6, "attrs": 1 / 30, "pydantic": 1 / 30})
        yield row("construct", construct, {"msgspec": 1.0, "atom": None, "attrs": None, "pydantic": None})
        slots = size("slots", width)()
        yield row("bytes per instance", size, {"slots": (slots + 16) / slots}, rounds=1, unit="B")
        yield row("define the class", define, {"dataclass": 0.25})
    first, last = (on_instance("attrium", 30, f"item.{name}") for name in ("qty0", "qty9"))
    yield Row("read the last of 30 fields", last, {"the first": first}, {"the first": 1.3})
    first, last = (write("attrium", 30, name) for name in ("qty0", "qty9"))
    yield Row("write the last of 30 fields", last, {"the first": first}, {"the first": 1.3})
    yield Row("import", importing("attrium"), {"attrs": importing("attrs")}, {"attrs": 0.6}, rounds=15)
