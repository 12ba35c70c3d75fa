"""CPython's own list and mapping tests, run against the checked containers."""

import unittest

from attrium import Model
from support import require

list_tests = require("test.list_tests")
mapping_tests = require("test.mapping_tests")


class Holder(Model):
    items: list = []
    table: dict = {}


OWNERS = []


def stand_in(name, builtin):
    """A class whose call gives a container that belongs to a model."""

    class Factory(type):
        def __call__(cls, *args, **kwargs):
            OWNERS.append(Holder(**{name: builtin(*args, **kwargs)}))
            return getattr(OWNERS[-1], name)

        def __instancecheck__(cls, obj):
            return isinstance(obj, builtin)

    return Factory(name, (builtin,), {})


def differs(reason):
    return unittest.skip(f"deliberate difference: {reason}")(lambda self: None)


class TestList(list_tests.CommonTest):
    type2test = stand_in("items", list)
    tearDown = staticmethod(OWNERS.clear)
    test_free_after_iterating = differs("checked containers cannot be subclassed")


class TestDict(mapping_tests.TestHashMappingProtocol):
    type2test = stand_in("table", dict)
    tearDown = staticmethod(OWNERS.clear)
    test_copy = differs("a copy is a plain dict")
    test_fromkeys = differs("checked containers cannot be subclassed")
