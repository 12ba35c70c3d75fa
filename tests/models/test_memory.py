import contextlib
import sys

from attrium import Model, ValidationError, computed, field, observe, replace
from support import is_collected, run_python


def test_an_instance_is_two_pointers_bigger_than_slots():
    class Plain:
        __slots__ = ("a", "b")

    class Pair(Model):
        a: int
        b: int

    assert sys.getsizeof(Pair(1, 2)) == sys.getsizeof(Plain()) + 16


def test_values_are_released_on_each_path():
    class Holder(Model):
        value: object
        items: list[object] = []
        number: int = 0

    value = object()
    before = sys.getrefcount(value)
    for _ in range(100):
        holder = Holder(value, [value])
        holder.value = value
        holder.items.append(value)
        replace(holder, number=1)
        with contextlib.suppress(ValidationError):
            Holder(value, [value], value)
    del holder
    assert sys.getrefcount(value) == before


def test_cycles_and_classes_are_collected():
    def make():
        class Node(Model):
            peers: "list[Node]" = field(default_factory=list, check=lambda _: Node)

            @computed(depends_on="peers.peers")
            def me(self):
                return self

        node = Node.sample = Node()
        node.peers.append(node.me)
        observe(node, "me", lambda _: node)
        return Node

    assert is_collected(make)


def test_a_long_chain_is_freed_and_refused_without_overflow():
    source = """
    import sys, pytest
    from attrium import *
    class Link(Model, frozen=True):
        next: "Link | None | list[Link]"
    def chain(wrap):
        head = None
        # A debug build's collector takes quadratic time to let a chain grow.
        for _ in range(200_000 if hasattr(sys, "gettotalrefcount") else 1_000_000):
            head = Link(wrap(head) if head else None)
        return head
    sys.setrecursionlimit(10**8)
    for wrap in (lambda it: it, lambda it: [it]):
        head = chain(wrap)
        for walk in (repr, hash, asdict):
            with pytest.raises(RecursionError):
                walk(head)
        del head
    print("done")
    """
    assert run_python(source) == "done"
