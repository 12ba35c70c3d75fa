"""Prints docs/reference.md, from the signatures in the stub and the source, and from the docstrings."""

import ast
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import attrium
from attrium.sql import SqlStore

PACKAGE = Path(attrium.__file__).parent
HEAD = """\
# Reference

These names and their behaviour are stable. The wording of messages, an explanation's `.steps`, and the Rust crates' API
are not. `make docs` writes this page from the stubs and docstrings. Its examples begin with:

```python
from attrium import *
from attrium.sql import SqlStore
```
"""
# By the guide that explains them.
GROUPS = {
    "models": "Model ModelMeta field const fields asdict replace MISSING",
    "reacting": "computed effect untracked touch",
    "transactions": "invariant transaction batch update",
    "observers": "observe on_change",
    "changes": "Change History",
    "any-class": "checked managed",
    "loading": "load load_json dump dump_json",
    "stores": "Store MappingStore CallStore SqlStore Namespace attach ensure attach_all remove use_store",
    "proxies": "Proxy proxy lazy_proxy is_resolved readonly unwrap delegate",
    "explaining": "explain explain_mro trace",
}
# The classes that a name takes or returns, and that users never make themselves.
RESULTS = {"field": "_Options", "fields": "Field", "Change": "Edit", "explain": "Explanation", "trace": "Trace"}
Definition = ast.FunctionDef | ast.ClassDef


def definitions() -> dict[str, list[Definition]]:
    found: dict[str, list[Definition]] = {}
    modules = ("_model", "_managed", "_checked", "_store_protocol", "_use_store", "_errors", "sql/_store")
    for path in [PACKAGE / "_core.pyi", *(PACKAGE / f"{name}.py" for name in modules)]:
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, Definition):
                found.setdefault(node.name, []).append(node)
    return found


def signature(node: ast.FunctionDef) -> str:
    returns = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    if any(ast.unparse(it) == "property" for it in node.decorator_list):
        return node.name + returns.replace(" ->", ":")
    parameters = ast.unparse(node.args)
    if node.col_offset:
        parameters = re.sub(r"^(self|cls)(, (/, )?|$)", "", parameters)
    return f"{node.name}({parameters}){returns}"


def outline(nodes: list[Definition], owner: object) -> Iterator[str]:
    overloads = [node for node in nodes if any("overload" in ast.unparse(it) for it in node.decorator_list)]
    for node in overloads or nodes:
        if isinstance(node, ast.FunctionDef):
            yield signature(node)
            continue
        bases = ", ".join(text for text in map(ast.unparse, node.bases) if not text.startswith(("_", "Generic")))
        yield f"class {node.name}({bases})".removesuffix("()")
        for member in node.body:
            if isinstance(member, ast.AnnAssign) and not ast.unparse(member).startswith("_"):
                yield f"    {ast.unparse(member)}"
            elif isinstance(member, ast.FunctionDef) and member.name[0] != "_":
                summary = (inspect.getdoc(getattr(owner, member.name, None)) or "").partition("\n")[0]
                yield f"    {signature(member)}" + (f"  # {summary}" if summary else "")
            elif (
                isinstance(member, ast.FunctionDef)
                and member.name in ("__init__", "__new__")
                and "Meta" not in node.name
            ):
                yield f"    {node.name}{signature(member).removeprefix(member.name).rpartition(' ->')[0]}"


def entry(name: str, known: dict[str, list[Definition]]) -> str:
    obj = SqlStore if name == "SqlStore" else getattr(attrium, name)
    lines = list(outline(known.get(name, []), obj))
    if result := RESULTS.get(name):
        lines += ["", *outline(known[result], getattr(importlib.import_module("attrium._core"), result, None))]
    code = re.sub(r"\b(t|_core|sa)\.|\b_(?=[A-Z])", "", "\n".join(lines))
    prose, prompt, example = inspect.cleandoc(obj.__doc__).partition(">>> ")
    parts = [
        f"### `{name}`",
        f"```text\n{code}\n```" if code else "",
        prose.strip(),
        f"```pycon\n{prompt}{example}\n```",
    ]
    return "\n\n".join(filter(None, parts))


def main() -> None:
    known, groups = definitions(), {guide: names.split() for guide, names in GROUPS.items()}
    listed = {name for names in groups.values() for name in names}
    groups["errors"] = [name for name in attrium.__all__ if name not in listed and not name.startswith("_")]
    print(HEAD, "| Guide | Names |", "|---|---|", sep="\n")
    for guide, names in groups.items():
        title = "errors, all of which pickle" if guide == "errors" else f"[{guide.replace('-', ' ')}]({guide}.md)"
        print(f"| {title} | {', '.join(f'[`{name}`](#{name.lower()})' for name in names)} |")
    for guide, names in groups.items():
        print(f"\n## {guide.replace('-', ' ').capitalize()}", *(entry(name, known) for name in names), sep="\n\n")


if __name__ == "__main__":
    main()
