"""Each prediction of `explain` is compared with what CPython then does."""

import functools
import os
import types

from hypothesis import given, settings
from hypothesis import strategies as st

from attrium import explain, explain_mro
from support import run_python

CASES = int(os.environ.get("ATTRIUM_CASES", "1500"))
NAMES = ("a", "b", "__len__")
calls = []


class Part:
    """Something that says when it is called."""

    def method(self, role, answer=None):
        def method(*args):
            calls.append((role, method))
            return method if answer is None else answer

        return method

    def recording(self, role):
        def method(self, *args):
            calls.append((role, self))
            return 7

        return method


def make_value(random):
    part = Part()
    shape = random.choice(["plain", "none", "function", "classmethod", "staticmethod", "property", "custom", "custom"])
    if shape == "custom":
        methods = {f"__{role}__": part.recording(role) for role in ("get", "set", "delete") if random.random() < 0.5}
        return type("Descriptor", (type("Base", (), methods),), {})()
    if shape == "property":
        return property(
            part.method("get"), *(part.method(it) if random.random() < 0.5 else None for it in ("set", "delete"))
        )
    wrap = {"classmethod": classmethod, "staticmethod": staticmethod, "function": lambda it: it}.get(shape)
    return wrap(part.method("call", 3)) if wrap else None if shape == "none" else part


def make_body(random, stock):
    body = {name: make_value(random) for name in NAMES if random.random() < 0.4}
    for hook in ("__getattribute__", "__getattr__", "__setattr__", "__delattr__"):
        if random.random() < (0.15 if hook == "__getattr__" else 0.05):
            body[hook] = Part().method("hook")
        elif random.random() < 0.05 and hook != "__getattr__":
            body[hook] = next(vars(base)[hook] for base in stock.__mro__ if hook in vars(base))
    return body


def make_classes(random):
    meta = type
    for _ in range(random.randrange(3)):
        body = make_body(random, type)
        body.pop("__getattribute__", None) if random.random() < 0.5 else None
        meta = type("Meta", (meta,), body)
    classes = []
    for index in range(random.randint(1, 6)):
        bases = tuple(random.choices(classes, k=random.randint(0, min(3, len(classes))))) if classes else ()
        body = make_body(random, object)
        if random.random() < 0.5:
            body["__slots__"] = [name for name in NAMES[:2] if name not in body and random.random() < 0.3]
        predicted = explain_mro(*bases).order if bases else (object,)
        try:
            made = type.__new__(meta, f"C{index}", bases, body)
        except TypeError as error:
            assert "lay-out" in str(error) or predicted is None, error
            continue
        except AttributeError:
            # The metaclass's own `__getattribute__` got in the way of `mro()`.
            continue
        assert vars(type)["__mro__"].__get__(made) == explain_mro(made).order == (made, *predicted)
        classes.append(made)
    return classes


def namespace(obj):
    """The real `__dict__`, past every hook."""
    for base in vars(type)["__mro__"].__get__(type(obj)):
        if getter := vars(type)["__dict__"].__get__(base).get("__dict__"):
            return getter.__get__(obj)
    return {}


def attempt(action):
    calls.clear()
    try:
        result = action()
    except (AttributeError, TypeError) as error:
        result = type(error)
    return result, list(calls)


def check_get(obj, name, instance, cls):
    """`instance` and `cls` are what a descriptor would be given."""
    calls.clear()
    predicted = explain(obj, name)
    str(predicted)
    assert calls == []
    found, (result, called) = predicted.found, attempt(lambda: getattr(obj, name))
    if predicted.outcome == "hook":
        assert called == [("hook", found)], predicted
    elif predicted.outcome == "missing":
        assert (result, called) == (AttributeError, []), predicted
    elif predicted.outcome in ("instance", "class-attribute"):
        assert result is found, predicted
        assert called == []
        assert (predicted.owner is None) == (predicted.outcome == "instance")
    else:
        if type.__subclasscheck__(type, predicted.owner):
            instance, cls = obj, type(obj)
        wanted = attempt(lambda: type(found).__get__(found, instance, cls))
        if wanted[0] is AttributeError and called:
            assert "takes over" in str(predicted)
        else:
            assert called == wanted[1], predicted
            assert result is wanted[0] or result == wanted[0], predicted
        is_data = hasattr(type(found), "__set__") or hasattr(type(found), "__delete__")
        assert predicted.outcome == ("data-descriptor" if is_data else "non-data-descriptor")
    if predicted.owner is not None and predicted.outcome != "hook":
        assert namespace(predicted.owner)[name] is found


def check_write(obj, name, op):
    predicted, marker = explain(obj, name, op), object()
    found, had = predicted.found, name in namespace(obj)
    was_empty = type(found) is types.MemberDescriptorType and attempt(lambda: found.__get__(obj))[0] is AttributeError
    result, called = attempt(lambda: setattr(obj, name, marker) if op == "set" else delattr(obj, name))
    if predicted.outcome == "hook":
        assert called == [("hook", found)], predicted
    elif predicted.outcome in ("missing", "refused"):
        assert (result, called) == (AttributeError, []), predicted
    elif predicted.outcome == "instance":
        assert (result, called) == (None, []), predicted
        assert namespace(obj).get(name) is (marker if op == "set" else None)
        assert had or op == "set"
    elif type(found) is types.MemberDescriptorType:
        assert attempt(lambda: found.__get__(obj))[0] is (marker if op == "set" else AttributeError), predicted
        assert result is (AttributeError if was_empty and op == "delete" else None)
    else:
        assert predicted.outcome == "data-descriptor"
        receiver = {"set": found.fset, "delete": found.fdel}[op] if type(found) is property else found
        assert called == [(op, receiver)], predicted


def check_special(obj):
    predicted = explain(obj, "__len__", "special")
    result, called = attempt(lambda: len(obj))
    if predicted.outcome in ("missing", "refused"):
        assert (result, called) == (TypeError, []), predicted
    elif type(predicted.found) is types.FunctionType:
        assert (result, called) == (3, [("call", predicted.found)]), predicted
    assert all(role != "hook" for role, _ in called)


@settings(derandomize=True, max_examples=CASES, deadline=None, database=None)
@given(st.randoms(use_true_random=True))
def test_random_hierarchies(random):
    for cls in make_classes(random)[-2:]:
        obj = object.__new__(cls)
        namespace(obj).update({name: make_value(random) for name in NAMES if random.random() < 0.4})
        after = random.choice(vars(type)["__mro__"].__get__(cls))
        for name in NAMES:
            check_get(obj, name, obj, cls)
            check_get(cls, name, None, cls)
            check_get(super(after, obj), name, obj, cls)
            check_get(super(after, cls), name, None, cls)
            check_get(super(after), name, None, None)
        for subject in (obj, cls):
            check_special(subject)
            for _ in range(4):
                check_write(subject, random.choice(NAMES), random.choice(["set", "delete"]))


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.randoms(use_true_random=True))
def test_random_modules(random):
    module = type("Module", (types.ModuleType,), make_body(random, types.ModuleType) if random.random() < 0.5 else {})(
        "m"
    )
    namespace(module).update({name: make_value(random) for name in NAMES if random.random() < 0.3})
    if random.random() < 0.5:
        namespace(module)["__getattr__"] = Part().method("hook")
    for name in NAMES:
        check_get(module, name, module, type(module))
        check_write(module, name, random.choice(["set", "delete"]))


SWEEP = """
import contextlib, importlib, sys, types, warnings
from attrium import explain, explain_mro

warnings.simplefilter("ignore")
for name in sorted(sys.stdlib_module_names - {"antigravity", "this", "idlelib", "turtledemo", "__phello__"}):
    with contextlib.suppress(Exception):
        importlib.import_module(name)

def subclasses(cls, seen):
    for it in type.__subclasses__(cls):
        if id(it) not in seen:
            seen[id(it)] = it
            subclasses(it, seen)
    return seen

def attempt(action):
    try:
        return action()
    except Exception as error:
        return type(error)

def check(obj, name, instance, cls):
    predicted = explain(obj, name)
    if predicted.outcome in ("hook", "native"):
        return 0
    found, actual = predicted.found, attempt(lambda: getattr(obj, name))
    if predicted.outcome.endswith("descriptor"):
        is_inherited = any(name in vars(base) for base in vars(type)["__mro__"].__get__(cls))
        if obj is cls and (predicted.steps[-2].startswith("metaclass") or not is_inherited):
            instance, cls = obj, type(obj)
        found = attempt(lambda: type(found).__get__(found, instance, cls))
        is_equal = found is actual or "__eq__" not in vars(type(found)) or found == actual
        agrees = type(found) is type(actual) and is_equal
        agrees = agrees or (found is AttributeError and "takes over" in str(predicted))
    else:
        agrees = actual is (AttributeError if predicted.outcome == "missing" else found)
    assert agrees, (predicted, found, actual)
    return 1

import attrium._source
attrium._source.locate = lambda *_: None
checked = 0
for cls in list(subclasses(object, {id(object): object}).values()):
    if str(cls.__module__).partition(".")[0] not in sys.stdlib_module_names:
        continue
    order = vars(type)["__mro__"].__get__(cls)
    assert explain_mro(cls).order == order
    assert len(cls.__bases__) < 2 or explain_mro(*cls.__bases__).order == order[1:]
    names = {name for base in (*order, *type(cls).__mro__) for name in vars(base) if type(name) is str} | {"absent"}
    # Some compiled classes crash when they are not initialised.
    is_python = not any(base.__flags__ & 256 or "__new__" in vars(base) for base in order[:-1])
    blank = attempt(lambda: object.__new__(cls)) if is_python and not hasattr(cls, "__del__") else check
    for name in sorted(names):
        checked += check(cls, name, None, cls)
        if type(blank) is cls:
            checked += check(blank, name, blank, cls)
print(checked)
"""


def test_every_attribute_of_the_standard_library():
    assert int(run_python(SWEEP, timeout=280)) > 100_000


def test_a_cached_property_before_and_after_its_first_read():
    class Holder:
        @functools.cached_property
        def value(self):
            return 5

    holder = Holder()
    before = explain(holder, "value")
    assert (holder.value, before.outcome, explain(holder, "value").outcome) == (5, "non-data-descriptor", "instance")
    assert "own __dict__: not there" in str(before)
