"""Random changes to a tree with shared parts and cycles, undone and redone, beside a mirror that only hears changes."""

import contextlib
import operator
import os

from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from attrium import History, Model, observe, transaction

FIELDS = ("number", "children", "table", "tags")


class Node(Model, eq=False):
    number: int = 0
    children: "list[Node]" = []
    table: dict[int, list[int]] = {}
    tags: set[int] = set()


def row(node, key):
    return node.table.get(key, [])


# Each takes the node to change, another node, and two small numbers.
CHANGES = [
    lambda it, other, a, b: setattr(it, "number", a),
    lambda it, other, a, b: setattr(it, "children", [other] * a),
    lambda it, other, a, b: setattr(it, "table", {a: [b], b: []}),
    lambda it, other, a, b: it.children.append(other),
    lambda it, other, a, b: it.children.insert(a - b, other),
    lambda it, other, a, b: it.children.extend([other, it]),
    lambda it, other, a, b: it.children.pop(a - b),
    lambda it, other, a, b: it.children.remove(other),
    lambda it, other, a, b: it.children.reverse(),
    lambda it, other, a, b: it.children.clear(),
    lambda it, other, a, b: it.children.sort(key=lambda child: child.number),
    lambda it, other, a, b: operator.iadd(it.children, [other]),
    lambda it, other, a, b: operator.imul(it.children, a % 3),
    lambda it, other, a, b: operator.setitem(it.children, a, other),
    lambda it, other, a, b: operator.setitem(it.children, slice(a, b), [other]),
    lambda it, other, a, b: operator.setitem(it.children, slice(None, None, -2), [other] * a),
    lambda it, other, a, b: operator.delitem(it.children, slice(a, None, b + 1)),
    lambda it, other, a, b: operator.setitem(it.table, a, [b]),
    lambda it, other, a, b: operator.delitem(it.table, a),
    lambda it, other, a, b: operator.ior(it.table, {a: [], b: [a]}),
    lambda it, other, a, b: it.table.update({b: [1], a: [2]}),
    lambda it, other, a, b: it.table.setdefault(a, []),
    lambda it, other, a, b: it.table.pop(a),
    lambda it, other, a, b: it.table.popitem(),
    lambda it, other, a, b: it.table.clear(),
    lambda it, other, a, b: row(it, a).append(b),
    lambda it, other, a, b: it.tags.pop(),
    lambda it, other, a, b: it.tags.clear(),
    *(lambda it, other, a, b, name=name: getattr(it.tags, name)(a) for name in ("add", "discard", "remove")),
    *(
        lambda it, other, a, b, name=name: getattr(it.tags, name)({a, b})
        for name in (
            *("update", "difference_update", "intersection_update", "symmetric_difference_update"),
            *("__ior__", "__iand__", "__isub__", "__ixor__"),
        )
    ),
]
small = st.integers(0, 3)
changes = st.tuples(st.sampled_from(CHANGES), small, small, small, small)


def reachable(root):
    found = [root]
    for node in found:
        found += dict.fromkeys(child for child in node.children if child not in found)
    return found


def plain(value):
    if isinstance(value, dict):
        return {key: list(items) for key, items in value.items()}
    return value if isinstance(value, int) else set(value) if isinstance(value, set) else list(value)


class Editing(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.nodes = [Node(table={0: [], 1: [], 2: []}) for _ in range(4)]
        self.root = self.nodes[0]
        self.root.children = self.nodes[1:3]
        self.history = History(self.root)
        self.heard, self.kept = [], []
        observe(self.root, "**", self.heard.append)
        self.states, self.position = [self.state()], 0

    def state(self):
        """Values, the order of keys, and the identity of each node and container."""
        state = []
        for node in reachable(self.root):
            containers = [node.children, node.table, node.tags, *node.table.values()]
            self.kept += containers
            state.append(
                (node, [plain(getattr(node, name)) for name in FIELDS], list(node.table), [*map(id, containers)])
            )
        return state

    @contextlib.contextmanager
    def mirrored(self):
        """What is heard inside the block has to bring a copy of each container up to date."""
        nodes = reachable(self.root)
        values = {(node, name): getattr(node, name) for node in nodes for name in FIELDS}
        containers = [it for it in values.values() if not isinstance(it, int)]
        containers += [items for node in nodes for items in node.table.values()]
        mirrors = {id(it): it.copy() for it in containers}
        self.heard.clear()
        yield
        for change in self.heard:
            values[change.obj, change.name] = change.new
            for edit in change.edits:
                mirror = mirrors.get(id(edit.container))
                if isinstance(mirror, list):
                    assert mirror[edit.at : edit.at + len(edit.removed)] == edit.removed
                    mirror[edit.at : edit.at + len(edit.removed)] = edit.added
                elif mirror is not None:
                    for key in edit.removed:
                        mirror.remove(key) if isinstance(mirror, set) else mirror.pop(key)
                    mirror.update(edit.added)
        assigned = {(change.obj, change.name) for change in self.heard if change.kind == "set"}
        for node in set(nodes) & set(reachable(self.root)):
            for name in FIELDS:
                now = getattr(node, name)
                expected = values[node, name]
                if (node, name) not in assigned and name != "number":
                    expected = mirrors[id(expected)]
                assert expected == now

    def change(self, function, target, other, a, b):
        # A change to a node outside the tree is nobody's to undo.
        inside = reachable(self.root)
        with contextlib.suppress(LookupError, ValueError):
            function(inside[target % len(inside)], self.nodes[other], a, b)

    @rule(steps=st.lists(changes, min_size=1, max_size=4), fails=st.booleans())
    def edit(self, steps, fails):
        block = transaction() if len(steps) > 1 else contextlib.nullcontext()
        with self.mirrored(), contextlib.suppress(OSError), block:
            for step in steps:
                self.change(*step)
            if fails and len(steps) > 1:
                raise OSError
        if self.heard or self.state() != self.states[self.position]:
            self.position += 1
            self.states[self.position :] = [self.state()]

    @rule(times=st.integers(1, 9))
    def undo(self, times):
        for _ in range(times):
            with self.mirrored():
                assert self.history.undo() == (self.position > 0)
            self.position = max(self.position - 1, 0)
            self.is_as_recorded()

    @rule(times=st.integers(1, 9))
    def redo(self, times):
        for _ in range(times):
            with self.mirrored():
                assert self.history.redo() == (self.position < len(self.states) - 1)
            self.position = min(self.position + 1, len(self.states) - 1)
            self.is_as_recorded()

    @invariant()
    def is_as_recorded(self):
        assert self.state() == self.states[self.position]


TestEditing = seed(14)(Editing).TestCase
TestEditing.settings = settings(max_examples=int(os.environ.get("ATTRIUM_CASES", "200")), deadline=None, database=None)
