"""Proxies as objects: protocols, subclasses, copies and known limits."""

import abc
import asyncio
import contextlib
import copy
import functools
import inspect
import io
import json
import pickle
import weakref
from types import SimpleNamespace

import pytest

import attrium
from attrium import Model, Proxy, ValidationError, field, proxy, unwrap
from support import each_copier, is_collected, run_python


class Counting(Proxy):
    limit: int = field(default=10, ge=0)
    reads: int

    def __init__(self, target):
        super().__init__(target)
        self.reads = 0
        self._self_label = "counted"

    def __getitem__(self, index):
        self.reads += 1
        return super().__getitem__(index)


def test_attributes_are_read_written_and_deleted_on_the_target():
    target = SimpleNamespace(a=1)
    wrapped = Proxy(target)
    wrapped.b = wrapped._c = wrapped.a + 1
    del wrapped.a
    assert vars(target) == vars(wrapped) == {"b": 2, "_c": 2}
    with pytest.raises(AttributeError, match="SimpleNamespace.* has no attribute 'a'"):
        wrapped.a


def test_proxy_returns_a_plain_proxy_unchanged():
    wrapped = proxy([])
    assert proxy(wrapped) is wrapped
    assert proxy(Counting([])).__wrapped__.reads == 0


def test_many_proxies_share_one_class():
    assert len({type(Proxy([index])) for index in range(10_000)}) == 1


def test_the_shared_class_does_not_keep_the_targets_class_alive():
    def make():
        cls = type("Passing", (), {"__len__": lambda self: 1})
        assert len(Proxy(cls())) == 1
        return cls

    assert is_collected(make)


def test_a_subclass_is_collected():
    def make():
        cls = type("Passing", (Proxy,), {})
        assert len(cls([1])) == 1
        return cls

    assert is_collected(make)


def test_a_cycle_through_a_proxy_is_collected():
    def make():
        target = []
        target.append(Proxy(target))
        return target[0]

    assert is_collected(make)


def test_reassigning_the_target_updates_the_abilities():
    wrapped = Counting(5)
    assert not callable(wrapped)
    wrapped.__wrapped__ = len
    assert wrapped("ab") == 2
    assert isinstance(wrapped, Counting)
    with pytest.raises(TypeError):
        -wrapped


def test_a_subclass_keeps_what_it_declares():
    target = SimpleNamespace()
    wrapped = Counting(target)
    wrapped.limit = 3
    assert (wrapped.limit, wrapped.reads, wrapped._self_label, vars(target)) == (3, 0, "counted", {})
    with pytest.raises(ValidationError, match="limit must be >= 0"):
        wrapped.limit = -1


def test_a_subclass_calls_super():
    wrapped = Counting("abc")
    assert (wrapped[1], len(wrapped), wrapped.reads) == ("b", 3, 1)


def test_subclasses_never_notice_the_generated_classes():
    seen = []

    class Meta(abc.ABCMeta):
        def __init__(cls, *args):
            seen.append("meta")

    class Base(Proxy, metaclass=Meta):
        def __init_subclass__(cls):
            seen.append(cls.__name__)

    class Child(Base):
        pass

    before = list(seen)
    assert type(Child([])).__name__ == type(Child(1)).__name__ == "Child"
    assert isinstance(Child(1), Base)
    assert (seen, Base.__subclasses__(), Child.__subclasses__()) == (before, [Child], [])


def test_a_subclass_can_define_the_hooks():
    class Lenient(Proxy):
        def __getattr__(self, name):
            return getattr(self.__wrapped__, name, "nothing")

        def __setattr__(self, name, value):
            super().__setattr__(name, value * 2)

    wrapped = Lenient(SimpleNamespace())
    wrapped.a = 2
    assert (wrapped.a, wrapped.b) == (4, "nothing")


def test_an_error_in_a_property_of_a_subclass_is_not_hidden():
    class Broken(Proxy):
        @property
        def real(self):
            raise AttributeError("inside")

    with pytest.raises(AttributeError, match="inside"):
        Broken(1).real


def test_a_cached_property_stays_on_the_proxy():
    class Sized(Proxy):
        @functools.cached_property
        def size(self):
            return [len(vars(self.__wrapped__))]

    target = SimpleNamespace()
    wrapped = Sized(target)
    assert wrapped.size is wrapped.size
    assert vars(target) == {}


def test_a_proxied_function_works_as_a_method():
    def double(self, number: int = 1):
        return self, number * 2

    class Holder:
        method = Proxy(double)
        maker = Proxy(classmethod(double))

    holder = Holder()
    assert (holder.method(2), Holder.method(holder), holder.maker()) == ((holder, 4), (holder, 2), (Holder, 2))
    assert inspect.signature(Proxy(double)) == inspect.signature(double)
    assert str(inspect.signature(holder.method)) == "(number: int = 1)"


def test_a_proxied_class_works_in_isinstance_and_as_a_base():
    class Derived(Proxy(dict)):
        pass

    assert isinstance({}, Proxy(dict))
    assert issubclass(Derived, Proxy(dict))
    assert Derived.__bases__ == (dict,)
    assert Proxy(dict)[str, int] == dict[str, int]


def test_a_proxied_property_is_a_data_descriptor():
    class Holder:
        value = Proxy(property(lambda self: self._value, lambda self, value: setattr(self, "_value", value + 1)))

    holder = Holder()
    holder.value = 1
    assert holder.value == 2


def test_enter_hands_back_the_proxy():
    wrapped = Proxy(io.StringIO())
    with wrapped as entered, contextlib.ExitStack() as stack, Proxy(contextlib.nullcontext(5)) as other:
        assert entered is wrapped is stack.enter_context(wrapped)
        assert other == 5
    assert wrapped.closed


def test_async_protocols():
    class Session:
        async def __aenter__(self):
            return self

        async def __aexit__(self, *details):
            return True

    async def numbers():
        yield 1
        yield 2

    async def main():
        wrapped = Proxy(Session())
        async with wrapped as entered:
            raise KeyError
        waited = Proxy(asyncio.sleep(0, "done"))
        assert inspect.isawaitable(waited)
        return entered is wrapped, await waited, [it async for it in Proxy(numbers())]

    assert asyncio.run(main()) == (True, "done", [1, 2])


def test_dir_lists_both_sides():
    assert {"reads", "limit", "_self_label", "append"} <= set(dir(Counting([])))


@each_copier
def test_a_copy_is_a_proxy_of_the_same_class_round_a_copy(copier):
    original = Counting([1])
    original.limit = original[0]
    clone = copier(original)
    clone.append(2)
    assert type(clone) is type(original)
    assert (unwrap(original), unwrap(clone), clone.reads, clone.limit) == ([1], [1, 2], 1, 1)


@each_copier
def test_a_cycle_through_the_target_survives_copying(copier):
    original = Proxy([])
    original.append(original)
    clone = copier(original)
    assert clone is not original
    assert clone[0] is (original if copier is copy.copy else clone)


@pytest.mark.parametrize("use", [repr, len, bool, hash, unwrap, lambda it: it.name, lambda it: it + 1, dir])
def test_a_proxy_without_a_target_raises(use):
    with pytest.raises((AttributeError, TypeError)):
        use(Proxy.__new__(Proxy))


@pytest.mark.parametrize(
    "use", [repr, len, bool, unwrap, lambda it: it.name, lambda it: it + 1, lambda it: setattr(it, "a", 1), dir, iter]
)
def test_a_proxy_of_itself_raises(use):
    wrapped = Proxy([])
    wrapped.__wrapped__ = wrapped
    with pytest.raises(RecursionError):
        use(wrapped)


def test_a_chain_of_a_million_proxies_raises_and_is_freed():
    source = """
        from attrium import Proxy, unwrap
        chain = [1]
        for _ in range(1_000_000):
            chain = Proxy(chain)
        for use in (len, repr, bool, lambda it: it.pop, lambda it: it[0], lambda it: it + [], lambda it: [] == it):
            try:
                use(chain)
            except RecursionError:
                print("refused", end=" ")
        print(unwrap(chain))
        del chain
    """
    assert run_python(source) == "refused " * 7 + "[1]"


def test_what_no_proxy_can_do():
    target = [1]
    wrapped = Proxy(target)
    assert wrapped is not target
    assert type(wrapped) is not list
    assert weakref.ref(wrapped)() is wrapped
    for attempt in (
        lambda: json.dumps(wrapped),
        lambda: Proxy("a") in "abc",
        lambda: "%s %s" % Proxy((1, 2)),  # noqa: UP031
        lambda: "".join([Proxy("a")]),
    ):
        with pytest.raises(TypeError):
            attempt()


@Proxy
def decorated():
    pass


def test_a_decorated_function_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(decorated)) is decorated


def test_a_proxied_model_stands_for_the_model():
    class Engine(Model):
        power: int = 1

    class Car(Model):
        engine: Engine
        power = attrium.delegate("engine")

        @attrium.computed(depends_on="engine.power")
        def doubled(self):
            return self.engine.power * 2

    car, seen = Car(proxy(Engine())), []
    attrium.observe(car.engine, "power", seen.append)
    assert car.doubled == 2
    attrium.update(car.engine, power=5)
    with pytest.raises(KeyError), attrium.batch(car):
        car.power = 6
        raise KeyError
    assert (car.doubled, len(seen), attrium.asdict(proxy(car))) == (10, 1, {"engine": {"power": 5}})
    assert (attrium.replace(car.engine, power=2), list(attrium.fields(car.engine))) == (Engine(2), ["power"])
    with pytest.raises(attrium.ReadOnlyError):
        attrium.update(attrium.readonly(car), power=1)


def test_an_attribute_added_to_the_class_later_stays_on_the_proxy():
    class Wrapper(Proxy):
        pass

    target = SimpleNamespace(size=1)
    wrapper = Wrapper(target)
    wrapper.size = 2
    assert wrapper.size == 2
    written = []
    Wrapper.size = property(lambda self: "own", lambda self, value: written.append(value))
    for value in (3, 4):
        wrapper.size = value
    assert (wrapper.size, written, target.size) == ("own", [3, 4], 2)
