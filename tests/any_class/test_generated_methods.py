"""What `@dataclass`, exceptions and decorators bring along does not undo a field's or a method's role."""

import dataclasses
import functools
from unittest import mock

import pytest

from attrium import Model, Proxy, ValidationError, field, invariant, managed, on_change
from support import each_copier


def test_a_dataclass_obeys_repr_and_compare():
    @managed
    @dataclasses.dataclass(order=True, frozen=True)
    class Login:
        name: str
        password: str = field(repr=False, compare=False)

    assert repr(Login("a", "sesame")).endswith("Login(name='a')")
    assert len({Login("a", "x"), Login("a", "y")}) == 1
    assert Login("a", "y") <= Login("a", "x")


@managed
class Failure(Exception):
    code: int

    def __init__(self, code):
        super().__init__(f"failed with {code}")
        self.code = code


@each_copier
def test_an_exception_whose_arguments_are_not_its_fields(copier):
    clone = copier(Failure(3))
    assert (clone.code, str(clone)) == (3, "failed with 3")


class Small(Model):
    x: int = 1

    @Proxy
    @invariant
    def is_small(self):
        return self.x < 5

    @on_change("x")
    def hear(self, change):
        raise KeyError


def test_an_invariant_need_not_be_a_plain_function():
    class Tiny(Small):
        is_small = functools.partialmethod(lambda self, limit: self.x < limit, 2)

    for cls, x in ((Small, 5), (Tiny, 2)):
        with pytest.raises(ValidationError):
            cls(x)


def test_a_mock_takes_over_a_methods_role():
    with mock.patch.object(Small, "hear") as hear:
        small = Small()
        small.x = 2
    assert hear.call_count == 1
    with pytest.raises(KeyError):
        small.x = 3
