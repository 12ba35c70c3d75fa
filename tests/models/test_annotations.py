import sys

import pytest

from attrium import DefinitionError, Model, TypeMismatch, ValidationError, field, fields
from support import make_module

SOURCE = """
import datetime as dt
from datetime import date
from typing import TYPE_CHECKING, Annotated, ClassVar, Final, Self
from attrium import Model, field

class Author(Model):
    registry: ClassVar["dict[str, Undefined]"] = {}
    books: "list[Book]" = []
    first: "Final[Book | None]" = None
    mentor: Self | None = None

class Book(Model):
    class Cover(Model):
        pass
    author: Author | None = None
    sequel: "Book | None" = None
    date: date | None = None
    reprint: date | None = None
    cover: Cover | None = None
    even: Annotated[int, field(check=lambda it: it % TWO == 0)] = field(default_factory=int)

    def list(self): ...

TWO = 2

def local_classes():
    from decimal import Decimal
    class Egg(Model):
        hen: "Hen | None" = None
        price: Decimal | None = None
    class Hen(Model):
        eggs: list[Egg] = []
    return Egg, Hen
"""


@pytest.fixture(params=["", "from __future__ import annotations"])
def library(request, monkeypatch):
    return make_module("library", request.param + SOURCE, monkeypatch)


def test_references_resolve(library):
    book = library.Book(library.Author(), library.Book(), cover=library.Book.Cover(), even=2)
    assert library.Author([book], book).books == [book]
    assert list(fields(library.Author)) == ["books", "first", "mentor"]
    assert fields(library.Author)["first"].readonly
    for name in ("author", "sequel", "date", "reprint", "cover", "even"):
        with pytest.raises(ValidationError):
            library.Book(**{name: 1})


def test_a_field_may_be_named_like_its_type(library):
    today = library.dt.date.today()
    assert library.Book(date=today, reprint=today).date == today


def test_local_classes_resolve_after_their_function_returns(library):
    egg, hen = library.local_classes()
    assert hen([egg(hen())]).eggs[0].hen == hen()
    with pytest.raises(TypeMismatch):
        egg(price=1)


def test_a_base_from_another_module_keeps_its_names(library):
    class Poet(library.Author):
        pass

    assert Poet([library.Book()], mentor=Poet()).mentor == Poet()
    with pytest.raises(TypeMismatch):
        Poet(mentor=library.Author())


def test_an_unknown_name_is_never_anything():
    class Broken(Model):
        x: "Nowhere"  # noqa: F821

    class Mended(Model):
        x: "Nowhere" = field(type=int)  # noqa: F821

    with pytest.raises(DefinitionError, match=r"Broken.x.*Nowhere.*type="):
        Broken(1)
    assert Mended(1).x == 1


@pytest.mark.skipif(sys.version_info < (3, 12), reason="the syntax is new in 3.12")
def test_type_statements_and_parameters(monkeypatch):
    source = """
    from attrium import Model
    type Tree[T] = T | list[Tree[T]]
    type Late = Leaf
    class Box[N: int](Model):
        tree: Tree[str] = ""
        number: "N" = 0
        late: Late | None = None
    class Leaf: ...
    """
    module = make_module("modern", source, monkeypatch)
    assert module.Box(["a", ["b"]], 1, module.Leaf()).tree == ["a", ["b"]]
    for arguments in ({"tree": [[1]]}, {"number": "a"}, {"late": 1}):
        with pytest.raises(TypeMismatch):
            module.Box(**arguments)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are lazy from 3.14")
def test_lazy_annotations(monkeypatch):
    source = """
        from typing import Annotated
        from attrium import Model, field
        Node, LIMIT = None, 0
        class Node(Model):
            next: Node | None = None
            size: Annotated[int, field(le=LIMIT or 5)] = 0
        class Early(Model):
            late: Late | None = None
            even: Annotated[int, field(check=lambda it: it % 2 == 0)] = 0
        class Late(Model): ...
    """
    module = make_module("lazy", source, monkeypatch)
    assert module.Node(module.Node(), 5).size == 5
    assert module.Early(module.Late(), 2).even == 2
    for make in (lambda: module.Node(size=6), lambda: module.Early(1), lambda: module.Early(even=1)):
        with pytest.raises(ValidationError):
            make()
