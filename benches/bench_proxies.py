"""Proxies and delegation."""

from collections.abc import Iterator
from typing import Any

import lazy_object_proxy
import wrapt
import zope.proxy

from attrium import Model, Proxy, delegate
from harness import Row, timed

WRAPPERS = {
    "wrapt": wrapt.ObjectProxy,
    "zope.proxy": zope.proxy.ProxyBase,
    "lazy-object-proxy": lambda target: lazy_object_proxy.Proxy(lambda: target),
}


class Engine:
    def __init__(self) -> None:
        self.power = 100

    def start(self) -> None:
        pass


class Car(Model):
    engine: Engine
    power = delegate("engine")


class CarByHand:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine

    def __getattr__(self, name: str) -> Any:
        return getattr(self.engine, name)


class Passing(Proxy):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.__wrapped__(*args, **kwargs)


@wrapt.decorator
def passing(wrapped: Any, _instance: object, args: Any, kwargs: Any) -> Any:
    return wrapped(*args, **kwargs)


def decorated(decorator: Any) -> Any:
    return type("Service", (), {"method": decorator(lambda self, value: value)})()


def rows() -> Iterator[Row]:
    peer = "wrapt.decorator"
    ours, theirs = (timed("function(1)", function=it(lambda value: value)) for it in (Passing, passing))
    yield Row("call a decorated function", ours, {peer: theirs}, {peer: 0.7})
    ours, theirs = (timed("service.method(1)", service=decorated(it)) for it in (Passing, passing))
    yield Row("call a decorated method", ours, {peer: theirs}, {peer: 0.7})
    level = dict.fromkeys(WRAPPERS, 1.0)
    for work, statement, target, targets in (
        ("read through a proxy", "p.power", Engine(), {"zope.proxy": 1.1, "wrapt": 1 / 15}),
        ("write through a proxy", "p.power = 5", Engine(), {"zope.proxy": 1.1}),
        ("method call through a proxy", "p.start()", Engine(), {"zope.proxy": 1.1}),
        ("len(p)", "len(p)", [1], level),
        ("p[0]", "p[0]", [1], level),
        ("p + 1", "p + 1", 1, level),
    ):
        peers = {name: timed(statement, p=wrap(target)) for name, wrap in WRAPPERS.items()}
        yield Row(work, timed(statement, p=Proxy(target)), peers, targets)
    ours, theirs = (timed("wrap(target)", wrap=wrap, target=Engine()) for wrap in (Proxy, wrapt.ObjectProxy))
    yield Row("create a proxy", ours, {"wrapt": theirs}, {"wrapt": 0.6})
    ours, theirs = (timed("car.power", car=cls(Engine())) for cls in (Car, CarByHand))
    yield Row("read through delegate", ours, {"__getattr__": theirs}, {"__getattr__": 1 / 3})
