import functools
import gc
import inspect
import pydoc
from dataclasses import KW_ONLY
from typing import ClassVar, Final
from unittest import mock

import pytest

from attrium import (
    MISSING,
    DefinitionError,
    Model,
    ReadOnlyError,
    ValidationError,
    asdict,
    const,
    field,
    fields,
    replace,
)


class Account(Model):
    LIMIT = const(10)
    KIND: ClassVar[str] = const("plain")
    count: ClassVar[int] = 0
    id: Final[int]
    owner: str = field(default="me", readonly=True, doc="Who pays")
    balance: int = field(default=0, ge=0)
    code: str = field(default="a", deletable=False, compare=False, kw_only=True)
    tags: list[list[str]] = [[]]
    made: int = field(default=7, init=False)
    _secret: int = 1


def test_fields_describes_each_field():
    described = fields(Account)
    assert list(described) == ["id", "owner", "balance", "code", "tags", "made", "_secret"]
    owner = described["owner"]
    assert (owner.name, owner.type, owner.default, owner.doc, owner.readonly) == ("owner", str, "me", "Who pays", True)
    assert described["id"].default is MISSING
    with pytest.raises(TypeError):
        described["id"] = owner
    with pytest.raises(AttributeError):
        owner.default = "you"


def test_signature_and_help():
    assert str(inspect.signature(Account)).endswith(
        "owner: str = 'me', balance: int = 0, tags: list[list[str]] = [[]], *, code: str = 'a') -> None"
    )
    assert "Who pays" in pydoc.render_doc(Account)


@pytest.mark.parametrize(
    ("args", "kwargs", "message"),
    [
        ((), {}, "missing the argument 'id'"),
        ((1,), {"id": 2}, "two values"),
        ((1, "a", 0, [], "b"), {}, "at most 4 positional"),
        ((1,), {"made": 1}, "init=False"),
        ((1,), {"_secret": 1}, "private"),
    ],
)
def test_wrong_arguments(args, kwargs, message):
    with pytest.raises(TypeError, match=message):
        Account(*args, **kwargs)


def test_a_mutable_default_is_copied_all_the_way_down():
    Account(1).tags[0].append("x")
    assert Account(1).tags == [[]]


@pytest.mark.parametrize("name", ["id", "owner", "LIMIT", "KIND"])
def test_read_only_refuses_writes_and_deletes(name):
    account = Account(1)
    with pytest.raises(ReadOnlyError):
        setattr(account, name, getattr(account, name))
    with pytest.raises(ReadOnlyError):
        delattr(account, name)


@pytest.mark.parametrize("name", ["LIMIT", "balance"])
def test_the_class_keeps_its_fields_and_constants(name):
    with pytest.raises(ReadOnlyError):
        setattr(Account, name, 2)
    with pytest.raises(ReadOnlyError):
        delattr(Account, name)
    with mock.patch.object(Account, "count", 5):
        assert Account(1).count == 5


def test_delete_leaves_a_field_unset():
    account = Account(1, balance=5)
    with mock.patch.object(account, "balance", 6):
        assert account.balance == 6
    assert account.balance == 5
    del account.balance
    assert not hasattr(account, "balance")
    assert "balance=<unset>" in repr(account) and "balance" not in asdict(account)
    with pytest.raises(AttributeError):
        del account.balance
    with pytest.raises(ReadOnlyError):
        del account.code


@pytest.mark.parametrize(
    "sneak",
    [
        lambda obj: object.__setattr__(obj, "balance", -1),
        lambda obj: Account.balance.__set__(obj, -1),
        lambda obj: fields(Account)["balance"].__set__(obj, -1),
        lambda obj: Account.balance.__delete__(obj),
        lambda obj: obj.__setstate__({"id": 1, "balance": -1}),
        lambda obj: obj.__init__(1, balance=-1),
        lambda obj: setattr(obj, type("Name", (str,), {})("balance"), -1),
    ],
)
def test_there_is_no_way_round_the_checks(sneak):
    account = Account(1)
    with pytest.raises((TypeError, AttributeError, ValidationError)):
        sneak(account)
    assert account.balance == 0


def test_a_private_field_is_checked_and_hidden():
    account = Account(1)
    with pytest.raises(ValidationError):
        account._secret = "x"
    account._secret = 2
    assert account == Account(1, code="other")
    assert "_secret" not in repr(account) and "_secret" not in asdict(account)


def test_undeclared_names_need_dict_true():
    class Open:
        pass

    class Closed(Model, Open):
        x: int = 1

    class Loose(Closed, dict=True):
        @functools.cached_property
        def double(self):
            return self.x * 2

    with pytest.raises(AttributeError):
        Closed().y = 1
    loose = Loose()
    loose.y = 1
    assert (loose.y, loose.double, replace(loose, x=4).double) == (1, 2, 8)


def test_a_weak_field_lets_go():
    class Node(Model):
        parent: "Node | None" = field(default=None, weak=True)

    parent = Node()
    child = Node(parent)
    assert child.parent is parent
    assert (repr(child), asdict(child), child == parent) == ("Node()", {}, True)
    del parent
    gc.collect()
    assert child.parent is None


def test_keyword_only():
    class Options(Model, kw_only=True):
        a: int = 1
        b: int

    class Marked(Model):
        a: int = 1
        _: KW_ONLY
        b: int

    assert (Options(b=2).b, Marked(3, b=2).a) == (2, 3)
    with pytest.raises(TypeError):
        Options(1, 2)
    with pytest.raises(DefinitionError, match="kw_only"):

        class Misordered(Model):
            a: int = 1
            b: int


def test_any_field_name_is_free():
    assert [name for name in dir(Model) if not name.startswith("_")] == []

    class Odd(Model):
        self: int
        cls: int
        register: int
        mro: int
        größe: int

    assert replace(Odd(self=1, cls=2, register=3, mro=4, größe=5), self=6).self == 6


def test_replace_converts_only_what_changes():
    class Doubling(Model):
        a: int = field(converter=lambda it: it * 2)
        b: list[int] = field(converter=lambda it: [*it, 0])

    original = Doubling(1, [])
    changed = replace(original, a=2)
    assert (changed.a, changed.b) == (4, [0])
    assert changed.b is not original.b
    assert original.__replace__(b=[1]).a == 2


def test_asdict_gives_plain_containers():
    class Bank(Model):
        accounts: dict[str, tuple[Account, ...]]

    plain = asdict(Bank({"a": (Account(1),)}))
    assert type(plain["accounts"]) is dict
    assert type(plain["accounts"]["a"][0]["tags"][0]) is list
