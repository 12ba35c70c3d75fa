"""The methods that `order=True` adds. They are functions of this module so that cloudpickle can name them."""

from attrium._core import ordered


def lt(self: object, other: object) -> object:
    return ordered("lt", self, other)


def le(self: object, other: object) -> object:
    return ordered("le", self, other)


def gt(self: object, other: object) -> object:
    return ordered("gt", self, other)


def ge(self: object, other: object) -> object:
    return ordered("ge", self, other)


ORDERINGS = (("__lt__", lt), ("__le__", le), ("__gt__", gt), ("__ge__", ge))
