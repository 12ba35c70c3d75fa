"""Random changes to a tree in nested batches that name only a part of it, many of which fail."""

import contextlib
import itertools
import random

import pytest

from attrium import History, Model, batch, observe, transaction


class Node(Model, eq=False):
    value: int = 0
    tags: list[int] = []
    children: "list[Node]" = []
    log: list[str] = []


class Editor:
    def __init__(self, seed, writes_outside):
        self.random, self.numbers, self.writes_outside = random.Random(seed), itertools.count(1), writes_outside
        self.root = Node()
        self.made = [self.root]

    def reached(self):
        found = [self.root]
        for node in found:
            found += dict.fromkeys(child for child in node.children if child not in found)
        return found

    def contents(self):
        return {node: (node.value, list(node.tags), list(node.children)) for node in self.reached()}

    def change(self, depth=0):
        node, other = self.random.choices(self.reached(), k=2)
        match self.random.randrange(8):
            case 0:
                node.value = next(self.numbers)
            case 1:
                node.tags.insert(0, next(self.numbers))
            case 2:
                self.made.append(Node())
                node.children.append(self.made[-1])
            case 3 if node.children:
                child = node.children.pop()
                if self.writes_outside:
                    child.value = next(self.numbers)
                if self.random.random() < 0.4:
                    self.random.choice(self.reached()).children.insert(0, child)
            case 4:
                node.children.append(other)
            case _ if depth < 3:
                with (
                    contextlib.suppress(KeyError),
                    self.random.choice([transaction(), batch(node), batch(self.root, node)]),
                ):
                    for _ in range(self.random.randrange(5)):
                        self.change(depth + 1)
                    if self.random.random() < 0.4:
                        raise KeyError


@pytest.mark.parametrize("first", range(0, 600, 200))
def test_an_observer_hears_exactly_the_tree(first):
    for seed in range(first, first + 200):
        editor, heard = Editor(seed, writes_outside=True), []
        observe(editor.root, "**", heard.append)
        for _ in range(15):
            before = editor.contents()
            heard.clear()
            editor.change()
            assert heard or editor.contents() == before, seed
            heard.clear()
            for node in editor.made:
                node.value = next(editor.numbers)
            assert sorted(id(change.obj) for change in heard) == sorted(map(id, editor.reached())), seed


@pytest.mark.parametrize("first", range(0, 600, 200))
def test_a_history_leads_back_to_the_start_and_forward_to_the_end(first):
    for seed in range(first, first + 200):
        editor = Editor(seed, writes_outside=False)
        start, history = editor.contents(), History(editor.root)
        observe(editor.root, "value", lambda change: change.obj.log.insert(0, f"now {change.new}"))
        for _ in range(15):
            editor.change()
        end, steps = editor.contents(), sum(iter(history.undo, False))
        assert editor.contents() == start, seed
        assert (sum(iter(history.redo, False)), editor.contents()) == (steps, end), seed
