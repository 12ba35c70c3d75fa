import copy
import json
import operator
import pickle
from typing import NotRequired, TypedDict

import pytest

from attrium import Model, ReadOnlyError, ValidationError, batch, field, invariant, observe


class Movie(TypedDict):
    title: str
    year: NotRequired[int]


class Bag(Model):
    items: list[int] = field(default=[3, 1, 2], min_len=2, max_len=4)
    table: dict[str, int] = field(default={"a": 1, "b": 2, "c": 3}, min_len=2, max_len=4)
    members: set[int] = field(default={1, 2, 3}, min_len=2, max_len=4)
    nested: dict[str, list[tuple[int, list[float]]]] = {"k": [(0, [])]}
    movie: Movie = {"title": "Alien"}
    unique: list[list[int]] = field(default=[[1], [2]], check=lambda rows: rows[0] != rows[1])


class FrozenBag(Bag, frozen=True):
    pass


class StubbornBag(Bag):
    @invariant
    def unchanged(self):
        return repr(self)[8:] == repr(Bag())


GOOD = {
    "items": [
        *("x.append(4)", "x.extend(iter([4]))", "x.insert(-9, 4)", "x.pop()", "x.pop(0)", "x.remove(1)", "x.sort()"),
        *("x.sort(key=abs, reverse=True)", "x.reverse()", "x[1] = 9", "x[1:2] = [8, 9]", "x[::2] = [8, 9]"),
        *("del x[-1]", "del x[:1]", "del x[::5]", "x += (4,)", "x.__init__([7, 8])"),
    ],
    "table": [
        *("x['d'] = 4", "x['a'] = 9", "del x['a']", "x.pop('b')", "x.popitem()", "x.setdefault('d', 4)"),
        *("x.update({'a': 5}, d=4)", "x.update([('d', 4)])", "x |= {'d': 4}", "x.__init__(d=4)"),
    ],
    "members": [
        *("x.add(4)", "x.discard(1)", "x.remove(1.0)", "x.update([4], [1])", "x |= {4}", "x -= {1}", "x &= {1, 2}"),
        *("x ^= {1, 4}", "x.difference_update([1])", "x.intersection_update([1.0, 2])", "x.__init__([7, 8])"),
        "x.symmetric_difference_update([1, 4])",
    ],
    "nested": ["x['k'][0][1].append(1.5)", "x.setdefault('n', []).append((1, [2.0]))", "x['k'] += [(1, [])]"],
    "movie": ["x['year'] = 1979"],
    "unique": ["x[0].append(2)"],
}
BAD = {
    "items": [
        *("x.append('a')", "x.extend([4, 'a'])", "x.extend([4, 5])", "x.insert(0, True)", "x[0] = 1.0", "x.clear()"),
        *("x[:] = [1]", "x[::2] = [1, 'a']", "del x[1:]", "del x[::2]", "x += ['a']", "x *= 2", "x *= 0"),
        *("x *= 10**15", "x.__init__('ab')"),
    ],
    "table": [
        *("x[1] = 1", "x['a'] = 'a'", "x.update(d=4, e='a')", "x.update(d=4, e=5)", "x |= {'d': None}", "x.clear()"),
        *("x.setdefault('d')", "x.__init__(d='a')"),
    ],
    "members": [
        *("x.add('a')", "x.add(True)", "x.update([4], ['a'])", "x |= {4, 5}", "x -= {1, 2}", "x &= {1}", "x ^= {'a'}"),
        *("x.clear()", "x.__init__('ab')"),
    ],
    "nested": ["x['k'][0][1].append('a')", "x['k'].append((1, ['a']))", "x['k'] += [1]"],
    "movie": ["del x['title']", "x.popitem()", "x.clear()", "x['yaer'] = 1", "x['year'] = 'a'"],
    "unique": ["x[0][0] = 2", "x[1] = [1]"],
}


def each(table):
    return pytest.mark.parametrize(("name", "code"), [(name, code) for name in table for code in table[name]])


@each(GOOD)
def test_a_good_change_matches_the_builtin_and_notifies(name, code):
    bag, changes = Bag(), []
    plain = copy.deepcopy(getattr(bag, name))
    observe(bag, name, changes.append)
    exec(code, {"x": getattr(bag, name)})
    exec(code, {"x": plain})
    assert getattr(bag, name) == plain
    assert changes and all(it.kind == "mutate" and it.old is it.new is getattr(bag, name) for it in changes)


@each(BAD)
def test_a_bad_change_leaves_the_contents(name, code):
    bag, changes = Bag(), []
    observe(bag, name, changes.append)
    with pytest.raises(ValidationError):
        exec(code, {"x": getattr(bag, name)})
    assert (repr(bag), changes) == (repr(Bag()), [])


@each(GOOD)
@pytest.mark.parametrize(("cls", "error"), [(FrozenBag, ReadOnlyError), (StubbornBag, ValidationError)])
def test_a_frozen_object_or_an_invariant_refuses_any_change(name, code, cls, error):
    bag = cls()
    with pytest.raises(error):
        exec(code, {"x": getattr(bag, name)})
    assert repr(bag).endswith(repr(Bag()))


@each(GOOD)
def test_a_failed_batch_undoes_any_change(name, code):
    bag = Bag()
    with pytest.raises(ZeroDivisionError), batch(bag):
        exec(code, {"x": getattr(bag, name)})
        raise ZeroDivisionError
    assert repr(bag) == repr(Bag())


def test_an_error_names_the_path_of_a_nested_container():
    bag = Bag()
    with pytest.raises(ValidationError, match=r"Bag.nested\['k'\]\[0\]\[1\]\[0\] must be float"):
        bag.nested["k"][0][1].append("a")


def test_augmented_assignment_keeps_the_container_and_notifies_once():
    bag, changes = Bag(), []
    items = bag.items
    observe(bag, "items", changes.append)
    bag.items += [4]
    assert bag.items is items and len(changes) == 1


def test_a_container_that_has_left_goes_quiet():
    bag, changes = Bag(), []
    items, rows = bag.items, bag.nested.pop("k")
    bag.items = [8, 9]
    observe(bag, "*", changes.append)
    items.append(4)
    rows[0][1].append(1.0)
    assert (changes, bag.items) == ([], [8, 9])


def test_assignment_copies():
    first, second = Bag(), Bag()
    second.items = first.items
    second.items.append(4)
    assert first.items == [3, 1, 2]


def test_they_pass_for_the_builtins():
    bag = Bag()
    assert json.dumps([bag.items, bag.movie]) == '[[3, 1, 2], {"title": "Alien"}]'
    for container, builtin in [(bag.items, list), (bag.table, dict), (bag.members, set)]:
        assert isinstance(container, builtin) and repr(container) == repr(builtin(container))
        for twin in (pickle.loads(pickle.dumps(container)), copy.copy(container), container.copy()):
            assert type(twin) is builtin and twin == container


def test_calling_the_builtins_own_method_goes_behind_their_back():
    bag = Bag()
    list.append(bag.items, "unchecked")
    assert operator.contains(bag.items, "unchecked")
