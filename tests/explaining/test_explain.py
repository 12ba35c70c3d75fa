"""What an explanation says, and what it never runs."""

import inspect

import pytest

from attrium import MappingStore, Model, Proxy, computed, const, explain, explain_mro, field, lazy_proxy, readonly
from support import is_collected


class Base:
    size = 1

    def __init__(self):
        self.__token = 5

    def __getattr__(self, name):
        raise AttributeError(name)


class Child(Base):
    @property
    def size(self):
        return 2


class Account(Model):
    LIMIT = const(5)
    id: int = field(default=1, readonly=True)
    balance: int = field(default=0, ge=0)

    @computed(depends_on="balance")
    def doubled(self):
        return self.balance * 2


def test_the_winner_and_what_it_shadows():
    child = Child()
    vars(child)["size"] = 3
    result = explain(child, "size")
    assert (result.outcome, result.owner, result.found) == ("data-descriptor", Child, vars(Child)["size"])
    assert set(result.shadowed) == {(Base, 1), (None, 3)}
    assert "__getattr__ in Base takes over" in str(result)
    assert result.steps


def test_each_definition_has_its_file_and_line():
    text = str(explain(Child(), "size"))
    assert f"test_explain.py:{inspect.getsourcelines(Child.size.fget)[1]}]" in text
    assert f"test_explain.py:{inspect.getsourcelines(Base)[1] + 1}]" in text


@pytest.mark.parametrize(
    ("obj", "name", "op", "outcome", "remark"),
    [
        (Child(), "__token", "get", "hook", "short for _Base__token"),
        (Account(), "balanse", "get", "missing", "did you mean 'balance'"),
        (Child(), "sise", "set", "instance", "did you mean 'size'"),
        (Child(), "size", "set", "refused", "no way to set"),
        (Child(), "__len__", "special", "missing", "__getattr__ cannot supply __len__"),
        (Child(), "__len__", "set", "instance", "ignored by Python's syntax"),
        ([], "__hash__", "special", "refused", "None turns the operation off"),
        (list, "__len__", "special", "missing", "serves its instances"),
        (int, "real", "set", "refused", "built-in class"),
        (5, "other", "set", "refused", "no __dict__"),
        (Child().__init__, "x", "get", "native", "compiled code"),
        (Account(), "balance", "get", "data-descriptor", "must be int, >= 0"),
        (Account(), "balance", "set", "data-descriptor", "lives in a slot"),
        (Account(), "id", "set", "refused", "read-only"),
        (Account(), "balanse", "set", "refused", "did you mean 'balance'"),
        (Account(), "LIMIT", "set", "refused", "a constant"),
        (Account(), "doubled", "get", "data-descriptor", "until one of these changes: balance"),
        (Proxy(Account()), "balance", "get", "native", "on its target, an instance of Account"),
        (Proxy([]), "__len__", "special", "non-data-descriptor", "on its target, an instance of list"),
        (readonly(Account()), "balance", "set", "refused", "read-only"),
        (lazy_proxy(pytest.fail), "anything", "get", "native", "factory would be called"),
    ],
    ids=lambda it: it if type(it) is str else "",
)
def test_remarks(obj, name, op, outcome, remark):
    result = explain(obj, name, op=op)
    assert result.outcome == outcome
    assert remark in str(result)


def test_a_stored_field_names_its_store():
    class Settings(Model, store=MappingStore({})):
        width: int = 4

    assert "lives in a MappingStore" in str(explain(Settings(), "width"))


def test_a_hidden_value_is_not_shown():
    class Login:
        password: str = field(repr=False)

    class Admin(Login):
        password = property(lambda self: None)

    for login in (Login(), Admin()):
        vars(login)["password"] = "sesame"
        for subject in (login, Proxy(login)):
            assert "sesame" not in str(explain(subject, "password")) + explain(subject, "password")._repr_html_()


def test_no_code_of_the_users_runs():
    ran = []
    names = "getattribute getattr setattr repr str eq bool len dir get set_name instancecheck"
    armed = False

    def trap(name):
        def method(*args):
            if armed:
                ran.append(name)
            return (
                (type if isinstance(args[0], type) else object).__getattribute__(*args)
                if name == "getattribute"
                else False
            )

        return method

    body = {f"__{name}__": trap(name) for name in names.split()} | {"__hash__": lambda self: hash("x")}
    meta = type("Meta", (type,), body)
    cls = meta("Trap", (), body | {"__class__": property(trap("class"))})
    obj = cls()
    holder = meta("Holder", (cls,), {"x": obj, "y": [obj]})()
    plain = Base()
    vars(plain)[obj] = 1
    armed = True
    for subject in (obj, cls, holder, type(holder), plain, Proxy(holder), super(cls, holder)):
        for op in ("get", "set", "delete", "special"):
            for name in "xy":
                result = explain(subject, name, op)
                str(result), result.steps, result.shadowed, result._repr_html_()
    str(explain_mro(type(holder)))
    assert ran == []


def test_names_stay_text():
    obj = type("<img src=x>\x1b[2J", (), {"<b>": "<script>"})()
    for result in (explain(obj, "<b>"), explain_mro(type(obj))):
        assert "\x1b" not in str(result)
        assert not any(tag in result._repr_html_() for tag in ("<img", "<b>", "<script"))


def test_an_explanation_in_a_cycle_is_collected():
    def make():
        obj = Child()
        obj.own = explain(obj, "size")
        return obj

    assert is_collected(make)


def test_a_conflict_says_why():
    a, b = type("A", (), {}), type("B", (), {})
    result = explain_mro(type("X", (a, b), {}), type("Y", (b, a), {}))
    assert result.order is None
    assert "A must come before B, because X" in str(result)
    assert "B must come before A, because Y" in str(result)
    assert "duplicate" in str(explain_mro(a, a))


def test_bad_arguments():
    with pytest.raises(ValueError, match="op must be"):
        explain(1, "real", "read")
    with pytest.raises(TypeError, match="needs classes"):
        explain_mro(1)
