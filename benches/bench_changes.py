"""Observers of a whole tree, and histories."""

import tracemalloc
from collections.abc import Callable, Iterator

from attrium import History, Model, observe
from bench_reactions import ignore, observed_write
from harness import Probe, Row, timed


class Leaf(Model):
    value: int = 0


class Tree(Model):
    leaves: list[Leaf] = []
    numbers: list[int] = []


def observed(tree: Tree) -> object:
    return observe(tree, "**", ignore)


def write_to_leaf(leaves: int, watch: Callable[[Tree], object]) -> Probe:
    """An unlimited history is emptied before each sample."""
    tree = Tree([Leaf() for _ in range(leaves)])
    watcher = watch(tree)
    setup = "watcher.clear()" if isinstance(watcher, History) else ""
    return timed(
        "leaf.value = 1001; leaf.value = 1002", setup, per=2, leaf=tree.leaves[leaves // 2], watcher=watcher, tree=tree
    )


def append_step(length: int) -> Probe:
    tree = Tree(numbers=list(range(length)))
    return timed("numbers.append(7); history.undo()", numbers=tree.numbers, history=History(tree))


def append_bytes(length: int) -> Probe:
    """What Python's allocator keeps for a step. The list has room, so it does not grow."""

    def probe() -> float:
        tree = Tree(numbers=list(range(length)))
        history = History(tree)
        tree.numbers.append(7)
        tracemalloc.start()
        tree.numbers.append(7)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert history.can_undo
        return used

    return probe


def rows() -> Iterator[Row]:
    for name, watch in (('"**"', observed), ("a history", History)):
        peers = {"100 leaves": write_to_leaf(100, watch)}
        yield Row(
            f"write to one of 100,000 leaves under {name}", write_to_leaf(100_000, watch), peers, {"100 leaves": 2}
        )
    yield Row("write recorded by a history", write_to_leaf(100, History), {"atom": observed_write("atom")}, {"atom": 1})
    yield Row(
        "append to a million items, and undo", append_step(10**6), {"100 items": append_step(100)}, {"100 items": 2}
    )
    peers = {"100 items": append_bytes(100)}
    yield Row("bytes of that step", append_bytes(10**6), peers, {"100 items": 1}, rounds=1, unit="B")
