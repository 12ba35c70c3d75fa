"""`"**"`, `Change.path`, `Change.edits` and `History`."""

import contextlib
import dataclasses
import pickle
import weakref
from typing import Any

import pytest

from attrium import (
    CallStore,
    Change,
    DefinitionError,
    History,
    Model,
    ValidationError,
    batch,
    effect,
    field,
    invariant,
    managed,
    observe,
    transaction,
)
from support import is_collected


class Node(Model, eq=False):
    name: str = ""
    tags: list[str] = []
    children: "list[Node]" = []
    named: "dict[str, Node]" = {}
    other: Any = None
    secret: str = field(default="", repr=False)


def listen(obj, path="**"):
    heard = []
    observe(obj, path, heard.append)
    return heard


def test_a_path_leads_from_the_observed_object():
    root = Node(children=[Node(), Node(named={"a": Node()})])
    everything, lower = listen(root), listen(root, "children.**")
    root.children[1].named["a"].name = "x"
    root.name = "y"
    assert [change.path for change in everything] == [("children", 1, "named", "a", "name"), ("name",)]
    assert [change.path for change in lower] == [everything[0].path]


def test_a_path_stays_what_it_was_at_the_write():
    root = Node(children=[Node(), leaf := Node()])
    heard = listen(root)
    leaf.name = "x"
    del root.children[0]
    leaf.name = "y"
    assert [change.path for change in heard] == [("children", 1, "name"), ("children",), ("children", 0, "name")]


def test_shared_and_cyclic_parts_are_heard_once_while_they_can_be_reached():
    shared = Node()
    root = Node(children=[shared, shared])
    shared.children.append(Node(other=shared))
    heard = listen(root)
    shared.name = "both"
    root.children.pop()
    shared.name = "one"
    root.children.pop()
    shared.name = "none"
    assert [change.new for change in heard if change.name == "name"] == ["both", "one"]


def test_managed_objects_are_part_of_a_tree():
    @managed
    class Leaf:
        size: int = 0

    root = Node(other=Leaf())
    history, heard = History(root), listen(root)
    root.other.size = 3
    assert (history.undo(), root.other.size, heard[0].path) == (True, 0, ("other", "size"))


def test_edits_say_what_happened_in_order():
    node = Node(tags=["a", "b"])
    heard = listen(node, "tags")
    with batch(node):
        node.tags.append("c")
        node.tags[0] = "z"
    node.tags = []
    assert [(it.at, it.removed, it.added) for it in heard[0].edits] == [(2, [], ["c"]), (0, ["a"], ["z"])]
    assert heard[1].edits == ()


def test_old_is_the_value_from_before_the_batch():
    node = Node(tags=["b"])
    heard = listen(node, "tags")
    with batch(node):
        node.tags.append("a")
        node.tags = sorted(node.tags)
    assert [(change.old, change.new) for change in heard] == [(["b"], ["a", "b"])]


@pytest.mark.parametrize("depth", [0, 1], ids=["the-root", "a-part"])
@pytest.mark.parametrize("fails", [False, True])
def test_a_write_to_an_item_that_a_batch_took_out_is_heard_if_it_comes_back(depth, fails):
    root = Node(children=[Node(children=[Node()])])
    parent, heard = root.children[0] if depth else root, listen(root)
    with contextlib.suppress(KeyError), batch(parent):
        item = parent.children.pop()
        item.name = "outside the batch"
        assert heard == []
        if fails:
            raise KeyError
    assert [change.path for change in heard] == [("children", 0) * (depth + fails) + ("name" if fails else "children",)]
    item.name = "later"
    assert len(heard) == 1 + fails


def test_a_write_to_an_item_between_two_places_is_heard_only_if_it_gets_to_the_second():
    root = Node(children=[Node(), Node()])
    heard = listen(root)
    with transaction():
        gone, moved = root.children.pop(), root.children.pop()
        gone.name = moved.name = "x"
        root.named["a"] = moved
    assert [change.path for change in heard] == [("children",), ("named", "a", "name"), ("named",)]


@pytest.mark.parametrize("block", [transaction, batch])
def test_the_edits_of_a_new_item_are_part_of_its_arrival(block):
    root = Node(children=[Node()])
    heard = listen(root)
    with block(*[root] * (block is batch)):
        root.children.append(Node(children=[Node()]))
        for node in (*root.children, root.children[1].children[0]):
            node.tags.append("a")
    assert [change.path for change in heard] == [("children",), ("children", 0, "tags")]


@pytest.mark.parametrize("watch", [listen, History])
@pytest.mark.parametrize("block", [contextlib.nullcontext, transaction])
def test_an_item_that_cannot_be_followed_is_refused_and_changes_nothing(watch, block):
    @managed
    @dataclasses.dataclass(slots=True)
    class Point:
        x: int

    class Bag(Model):
        items: list[Any]

    kept, new = Node(), Node()
    bag = Bag([kept])
    _watcher, heard = watch(bag), listen(bag)
    with block():
        with pytest.raises(DefinitionError, match="to follow changes to Point"):
            bag.items[:] = [new, Point(1), kept]
        with pytest.raises(DefinitionError, match="to follow changes to Point"):
            bag.items = [Point(1)]
    kept.name = new.name = "x"
    assert (bag.items, [change.path for change in heard]) == ([kept], [("items", 0, "name")])


def test_a_change_keeps_its_constructor_and_pickles():
    change = pickle.loads(pickle.dumps(Change(None, "a", 1, 2, "set")))
    assert (change.old, change.new, change.path, change.edits) == (1, 2, ("a",), ())
    node = Node()
    heard = listen(node)
    node.tags.append("a")
    assert pickle.loads(pickle.dumps(heard[0])).edits[0].added == ["a"]


def test_a_step_includes_what_observers_wrote():
    node = Node()
    history = History(node)
    observe(node, "name", lambda change: node.tags.append(change.new) if change.new else None)
    node.name = "a"
    assert (history.undo(), node.name, node.tags, history.can_undo, history.undo()) == (True, "", [], False, False)


@pytest.mark.parametrize("span", [slice(None), slice(0, 0)], ids=["replaces", "inserts"])
def test_undo_and_redo_go_on_when_an_observer_edits_a_list_in_reply(span):
    root = Node()
    history = History(root)
    observe(root, "name", lambda change: root.tags.__setitem__(span, [f"now {change.new}"]))
    for name in "abc":
        root.name = name
    assert [history.undo() and root.name for _ in range(4)] == ["b", "a", "", False]
    assert root.tags == ["now "]
    assert [history.redo() and root.name for _ in range(2)] == ["a", "b"]
    root.name = "d"
    assert [history.undo() and root.name for _ in range(4)] == ["b", "a", "", False]
    assert root.tags == ["now "]


def test_a_write_to_an_item_that_a_failed_batch_had_added_is_no_step():
    root = Node()
    history = History(root)
    root.name = "a"
    history.undo()
    with pytest.raises(KeyError), batch(root):
        root.children.append(Node())
        root.children[0].name = "b"
        raise KeyError
    assert (history.can_undo, history.can_redo) == (False, True)


def test_writes_to_a_new_item_inside_and_outside_a_batch_are_undone_in_order():
    root, item = Node(), Node()
    history = History(root)
    with batch(root):
        root.children.append(item)
        item.tags.append("a")
        with batch(root, item):
            item.tags.insert(0, "b")
    assert (history.undo(), history.can_undo, root.children, item.tags) == (True, False, [], [])
    assert (history.redo(), root.children, item.tags) == (True, [item], ["b", "a"])


def test_a_group_is_one_step_and_defers_nothing():
    node = Node()
    history, heard = History(node), listen(node)
    with history.group():
        node.name = "a"
        assert len(heard) == 1
        node.tags.append("b")
    history.undo()
    assert (node.name, node.tags, history.can_undo) == ("", [], False)


def test_a_limit_drops_the_oldest_and_a_new_step_ends_redo():
    node = Node()
    history = History(node, limit=2)
    for node.name in "abc":
        pass
    while history.undo():
        pass
    assert (node.name, history.can_redo) == ("a", True)
    node.name = "d"
    assert not history.redo()


def test_what_can_be_undone_is_tracked():
    node, seen = Node(), []
    history = History(node)
    with effect(lambda: seen.append((history.can_undo, history.can_redo))):
        node.name = "a"
        node.name = "b"
        history.undo()
        history.clear()
    assert seen == [(False, False), (True, False), (True, True), (False, False)]


def test_a_failed_transaction_and_a_closed_history_record_nothing():
    node = Node()
    history = History(node)
    with pytest.raises(KeyError), transaction():
        node.name = "a"
        raise KeyError
    assert not history.can_undo
    history.close()
    node.name = "b"
    assert not history.can_undo


def test_an_undo_that_an_invariant_refuses_stays_in_place():
    required = []

    class Named(Node):
        @invariant
        def has_name(self):
            return bool(self.name or not required)

    node = Named()
    history = History(node)
    with batch(node):
        node.name = "a"
        node.tags.append("b")
    required.append(True)
    with pytest.raises(ValidationError):
        history.undo()
    assert (node.name, node.tags, history.can_undo, history.can_redo) == ("a", ["b"], True, False)
    required.clear()
    assert (history.undo(), node.tags) == (True, [])


def test_an_undo_that_a_store_refuses_stays_in_place():
    values, is_down = {"level": 0}, []

    def put(key, name, value):
        if is_down:
            raise OSError
        values[name] = value

    class Device(Model, store=CallStore(lambda key, name: values[name], put)):
        level: int = 0

    device = Device()
    history = History(device)
    device.level = 1
    is_down.append(True)
    with pytest.raises(OSError):
        history.undo()
    assert (device.level, history.can_undo) == (1, True)
    is_down.clear()
    assert (history.undo(), values) == (True, {"level": 0})


def test_a_history_is_collected_and_shows_no_secret():
    def make():
        node = Node(secret="hunter2")
        history = History(node)
        node.secret = ""
        node.other = history
        node.other = None
        assert "hunter2" not in repr(history)
        return node

    assert is_collected(make)


def test_a_dropped_step_lets_go_of_its_values():
    node = Node(children=[Node()])
    reference, history = weakref.ref(node.children[0]), History(node, limit=1)
    node.children.clear()
    assert reference() is not None
    node.name = "a"
    assert (reference(), history.can_undo) == (None, True)


@pytest.mark.parametrize("is_grouped", [False, True])
def test_undo_takes_back_what_was_done_to_an_item_while_it_was_moved(is_grouped):
    root = Node(children=[Node("a"), Node("b")])
    history = History(root)
    with history.group() if is_grouped else transaction():
        moved = root.children.pop(0)
        moved.name = "moved"
        root.children.append(moved)
        gone = root.children.pop(0)
    gone.name = "no part of the tree"
    assert (history.undo(), history.can_undo) == (True, False)
    assert [child.name for child in root.children] == ["a", "no part of the tree"]


def test_a_recorded_object_keeps_its_class():
    root = Node(children=[Node()])
    history = History(root)
    with pytest.raises(AttributeError, match="History"):
        root.children[0].__class__ = type("Leaf", (Node,), {})
    assert not history.can_undo
