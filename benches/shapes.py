"""The graph shapes of the js-reactivity-benchmark, written once and built in each library.

A formula names other nodes in braces. Each shape ends as a function that makes one round of writes.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

REFERENCE = re.compile(r"\{(\w+)\}")


@dataclass
class Shape:
    sources: list[str]
    formulas: dict[str, str]
    watched: list[str]
    # Each inner list is written as one batch.
    writes: list[list[str]] = field(default_factory=lambda: [["head"]])


def chain(length: int) -> dict[str, str]:
    return {f"n{index}": f"{{n{index - 1}}} + 1" if index else "{head} + 1" for index in range(length)}


def cellx(layers: int) -> Shape:
    formulas, names = {}, ["a", "b", "c", "d"]
    for layer in range(layers):
        a, b, c, d = (f"{{{name}}}" for name in names)
        names = [f"{letter}{layer}" for letter in "abcd"]
        formulas |= zip(names, (b, f"{a} - {c}", f"{b} + {d}", c), strict=True)
    return Shape(list("abcd"), formulas, list(formulas), [list("abcd")])


def shapes() -> Iterator[tuple[str, Shape]]:
    def total(names: Any) -> str:
        return " + ".join(f"{{{name}}}" for name in names)

    sides = {f"n{index}": "{head} + 1" for index in range(5)}
    yield "diamond", Shape(["head"], sides | {"top": total(sides)}, ["top"])
    yield "deep", Shape(["head"], chain(50), ["n49"])
    firsts = {f"a{index}": f"{{head}} + {index}" for index in range(50)}
    seconds = {f"b{index}": f"{{a{index}}} + 1" for index in range(50)}
    yield "broad", Shape(["head"], firsts | seconds, list(seconds))
    yield "triangle", Shape(["head"], chain(9) | {"top": total(["head", *chain(9)])}, ["top"])
    stopped = {"a": "{head}", "b": "{a} * 0", "c": "{b} + 1", "d": "{c} + 2", "e": "{d} + 3"}
    yield "avoidable", Shape(["head"], stopped, ["e"])
    yield "repeated", Shape(["head"], {"top": total(["head"] * 30)}, ["top"])
    either = " + ".join(["({double} if {head} % 2 else {inverse})"] * 20)
    yield "unstable", Shape(["head"], {"double": "{head} * 2", "inverse": "-{head}", "top": either}, ["top"])
    heads = [f"h{index}" for index in range(100)]
    splits = {f"s{index}": f"{{mux}}[{index}]" for index in range(100)}
    ends = {f"e{index}": f"{{s{index}}} + 1" for index in range(100)}
    mux = {"mux": "[" + ", ".join(f"{{{name}}}" for name in heads) + "]"}
    yield "mux", Shape(heads, mux | splits | ends, list(ends), [[name] for name in heads[:4]])
    yield "cellx of 1,000 layers", cellx(1000)


@dataclass
class Dialect:
    """How one library spells each thing."""

    prelude: str
    read: str
    source: str
    derived: str
    effect: str
    batch: str
    write: str = ""


PEERS = {
    "signified": Dialect(
        "from signified import Computed, Effect, Signal, batch",
        *("{}.value", "{} = Signal(0)", "{} = Computed(lambda: {})", "Effect(lambda: {})", "batch()"),
    ),
    "reaktiv": Dialect(
        "from reaktiv import Computed, Effect, Signal, batch",
        *("{}()", "{} = Signal(0)", "{} = Computed(lambda: {})", "Effect(lambda: {})", "batch()", "{}.set({})"),
    ),
    # It has no batch, so its watchers run after each write.
    "observ": Dialect(
        "from contextlib import nullcontext\nfrom observ import computed, reactive, watch_effect",
        "{}()",
        "{0}_cell = reactive({{'value': 0}}); {0} = lambda: {0}_cell['value']",
        "{} = computed(lambda: {}, deep=False)",
        "watch_effect(lambda: {}, sync=True, deep=False)",
        "nullcontext()",
        "{}_cell['value'] = {}",
    ),
}
OURS = "from attrium import Model, computed, effect, transaction"


def spell(formula: str, read: str, is_counted: bool) -> str:
    text = REFERENCE.sub(lambda match: read.format(match[1]), formula)
    return f"(runs.append(0), {text})[1]" if is_counted else text


def on_one_model(shape: Shape, is_counted: bool) -> tuple[list[str], Dialect]:
    lines = ["class All(Model):", *(f"    {name}: int = 0" for name in shape.sources)]
    for name, formula in shape.formulas.items():
        lines += ["    @computed(exact=True)", f"    def {name}(self): return {spell(formula, 'self.{}', is_counted)}"]
    return [*lines, "model = All()"], Dialect(OURS, "model.{}", "", "", "effect(lambda: {})", "transaction()")


def on_a_model_each(shape: Shape, is_counted: bool) -> tuple[list[str], Dialect]:
    """Each node holds the nodes that it reads in fields, and nodes with one formula share a class."""
    lines = ["class Source(Model):", "    value: int = 0", *(f"{name} = Source()" for name in shape.sources)]
    classes: dict[str, str] = {}
    for name, formula in shape.formulas.items():
        inputs = list(dict.fromkeys(REFERENCE.findall(formula)))
        body = REFERENCE.sub(lambda match, inputs=inputs: f"{{input{inputs.index(match[1])}}}", formula)
        if body not in classes:
            classes[body] = f"Node{len(classes)}"
            lines += [f"class {classes[body]}(Model):", *(f"    input{at}: object" for at in range(len(inputs)))]
            lines += ["    @computed", f"    def value(self): return {spell(body, 'self.{}.value', is_counted)}"]
        lines.append(f"{name} = {classes[body]}({', '.join(inputs)})")
    return lines, Dialect(OURS, "{}.value", "", "", "effect(lambda: {})", "transaction()")


def in_a_peer(shape: Shape, dialect: Dialect, is_counted: bool) -> tuple[list[str], Dialect]:
    derived = (dialect.derived.format(name, spell(it, dialect.read, is_counted)) for name, it in shape.formulas.items())
    return [*map(dialect.source.format, shape.sources), *derived], dialect


def build(shape: Shape, library: str, *, is_counted: bool = False) -> tuple[Callable[[], None], list[int]]:
    """One round of writes, and a list that grows with each recomputation if they are counted."""
    ours = {"one model": on_one_model, "a model each": on_a_model_each}.get(library)
    lines, dialect = ours(shape, is_counted) if ours else in_a_peer(shape, PEERS[library], is_counted)
    lines = [dialect.prelude, *lines, "effects = []"]
    lines += (f"effects.append({dialect.effect.format(dialect.read.format(name))})" for name in shape.watched)
    lines.append("def one_round():")
    for value in (1001, 2002):
        for names in shape.writes:
            form = dialect.write or dialect.read + " = {}"
            statement = "; ".join(form.format(name, value * (at + 1)) for at, name in enumerate(names))
            lines.append(f"    with {dialect.batch}: {statement}" if len(names) > 1 else f"    {statement}")
    names: dict[str, Any] = {"__name__": __name__, "runs": []}
    exec("\n".join(lines), names)
    names["runs"].clear()
    return names["one_round"], names["runs"]
