"""One record behind several objects, settings as text, and lists of records."""

import configparser
import dbm.dumb
import enum
import io
import os
import pickle
import traceback
import uuid
from datetime import timedelta

import pytest

from attrium import (
    CallStore,
    MappingStore,
    Model,
    RecordExists,
    RecordMissing,
    ValidationError,
    attach,
    attach_all,
    batch,
    ensure,
    field,
    invariant,
    observe,
    remove,
    transaction,
    update,
)
from support import run_threads


def accounts(rows):
    class Account(Model, store=MappingStore(rows)):
        id: int = field(key=True)
        cash: int = 100
        debt: int = 0

        @invariant
        def solvent(self):
            return self.debt <= self.cash

    return Account


def test_all_objects_for_a_record_see_its_pending_writes():
    Account = accounts({})
    first, second, outsider = Account(1), attach(Account, id=1), attach(Account, id=1)
    with batch(first, second):
        first.cash -= 30
        second.cash += 31
        with pytest.raises(KeyError), batch(first):
            first.cash = 0
            raise KeyError
        outsider.cash += 1
        assert first.cash == 102
    assert first.cash == 102
    with pytest.raises(ValidationError), transaction():
        first.cash, second.debt = 50, 60
    assert (first.cash, first.debt) == (102, 0)


def test_a_failed_batch_takes_out_a_name_that_it_added():
    class Picky(dict):
        def __setitem__(self, name, value):
            super().__setitem__(name, value + "")

    mapping = Picky(name="a")

    class Settings(Model, store=MappingStore(mapping)):
        name: str
        host: str = ""
        port: int = 80

    with pytest.raises(TypeError):
        update(attach(Settings), host="other", port=1)
    assert mapping == {"name": "a"}


def test_a_call_store_gets_a_batch_in_the_order_written():
    sent = []

    class Source(Model, store=CallStore(get=lambda key, name: 0, set=lambda *call: sent.append(call[:2]))):
        id: int = field(key=True)
        level: int = 0
        limit: int = 0

    first, second = Source(1), Source(2)
    with transaction():
        first.limit, second.level, first.level = 1, 2, 3
    assert sent == [(1, "limit"), (2, "level"), (1, "level")]


def test_a_bad_value_can_be_printed_and_overwritten():
    account, heard = attach(accounts({1: {"cash": "bad"}}), id=1), []
    observe(account, "cash", heard.append)
    assert repr(account) == "Account(id=1, cash=<invalid 'bad'>, debt=0)"
    account.cash = 5
    assert (account.cash, len(heard)) == (5, 1)


def test_a_secret_key_is_in_no_error():
    class Session(Model, store=MappingStore({"hunter2": {}})):
        token: str = field(key=True, repr=False)

    for attempt in (lambda: Session("hunter2"), lambda: attach(Session, token="hunter22")):
        with pytest.raises((RecordExists, RecordMissing), match="Session <hidden>"):
            attempt()


def test_ensure_and_attach_all():
    Account, other = accounts(rows := {}), {7: {"cash": 1}}
    made = run_threads(*(lambda cash=cash: ensure(Account, id=1, cash=cash).cash for cash in range(4)))
    assert (len(set(made)), list(rows)) == (1, [1])
    ensure(Account, MappingStore(other), id=8, debt=2)
    assert [(it.id, it.debt) for it in attach_all(Account, MappingStore(other))] == [(7, 0), (8, 2)]
    with pytest.raises(TypeError, match="keys"):
        attach_all(Account, CallStore(print))
    with pytest.raises(TypeError, match="csah"):
        ensure(Account, id=1, csah=1)


class Mode(enum.Enum):
    FAST = "fast"


class Settings(Model, store=MappingStore({})):
    port: int = field(default=80, le=65535, alias="attrium_port")
    debug: bool = field(default=False, alias="attrium_debug")
    name: str | None = field(default=None, alias="attrium_name")
    modes: dict[Mode, timedelta] = field(default={}, alias="attrium_modes")


@pytest.fixture(params=["environ", "section", "dbm"])
def text(request, tmp_path):
    if request.param == "dbm":
        with dbm.dumb.open(str(tmp_path / "settings"), "c") as database:
            yield database
    elif request.param == "section":
        yield configparser.ConfigParser()["DEFAULT"]
    else:
        yield os.environ
        for name in [name for name in os.environ if name.startswith("attrium_")]:
            del os.environ[name]


def test_settings_as_text(text):
    text["attrium_debug"] = " Yes "
    settings = attach(Settings, MappingStore(text, text=True))
    assert (settings.debug, settings.port) == (True, 80)
    update(settings, port=8080, name=None, modes={Mode.FAST: timedelta(seconds=1)})
    assert (settings.port, settings.name, settings.modes) == (8080, None, {Mode.FAST: timedelta(seconds=1)})
    assert text["attrium_port"] in ("8080", b"8080")
    with pytest.raises(ValidationError, match="without loss"):
        update(settings, port=1, name="")
    assert settings.port == 8080
    text["attrium_port"] = "70000"
    with pytest.raises(ValidationError, match="<= 65535"):
        settings.port


def test_sections_as_records_and_text_that_the_mapping_would_change():
    parser = configparser.ConfigParser()

    class Host(Model, store=MappingStore(parser, text=True)):
        id: int = field(key=True)
        note: str = ""

    host = Host(1, "a")
    for note in ("100%", "100%%"):
        with pytest.raises(ValidationError, match="without loss"):
            host.note = note
    assert attach_all(Host) == [host] and parser["1"]["note"] == "a"
    assert repr(pickle.loads(pickle.dumps(MappingStore({}, text=True)))) == "MappingStore(<dict>, text=True)"


def test_a_read_costs_two_look_ups():
    class Counting(dict):
        looks = 0

        def __contains__(self, name):
            self.looks += 1
            return super().__contains__(name)

    mapping, names = Counting(f19=1), {f"f{index}": int for index in range(20)}
    body = {"__annotations__": names, **dict.fromkeys(names, 0)}
    wide = attach(type(Model)("Wide", (Model,), body, store=MappingStore(mapping)))
    mapping.looks = 0
    assert (wide.f0, wide.f19, mapping.looks) == (0, 1, 3)


def test_settings_are_told_apart_by_their_aliases():
    store = MappingStore(environment := {"WEB": "80", "DB": "5432"}, text=True)

    class Web(Model, store=store):
        port: int = field(alias="WEB")

    class Database(Model, store=store):
        port: int = field(alias="DB")
        web_port: int = field(alias="WEB")

    with batch(web := attach(Web), database := attach(Database)):
        web.port += 1
        database.port += 1
        database.web_port += 1
    assert environment == {"WEB": "82", "DB": "5433"}


def ini(text):
    parser = configparser.ConfigParser()
    parser.read_string(text)
    return parser


def written(parser):
    parser.write(file := io.StringIO())
    return file.getvalue()


@pytest.mark.parametrize("is_text", [True, False])
def test_a_failed_batch_leaves_a_section_as_it_was_written(is_text):
    parser = ini("[DEFAULT]\nhost=h\n[s]\nbase=/a\nlog=%(base)s/log\nshare=5%%\nlast=%(base)s\n")
    before = written(parser)

    class Options(Model, store=MappingStore(parser["s"], text=is_text)):
        host: str
        Log: str
        share: str
        last: str

    with pytest.raises(ValueError, match="without loss" if is_text else "interpolation"):
        update(options := attach(Options), host="z", Log="q", share="6", last="%")
    assert written(parser) == before
    remove(options)
    assert dict(parser["s"]) == {"base": "/a", "host": "h"}


def test_text_that_a_section_cannot_expand_can_be_printed_and_overwritten():
    secret = "hunter" + "2"
    parser = ini(f"[s]\npassword=a%{secret}\nlog=%(nowhere)s\n")

    class Options(Model, store=MappingStore(parser["s"], text=True)):
        password: str = field(repr=False)
        log: str

    options = attach(Options)
    with pytest.raises(ValidationError, match="cannot expand") as caught:
        options.password
    assert secret not in "".join(traceback.format_exception(caught.value)) + repr(vars(caught.value))
    assert repr(options).endswith("Options(log=<invalid '%(nowhere)s'>)")
    update(options, password="new", log="here")
    assert dict(parser["s"]) == {"password": "new", "log": "here"}


def test_an_absent_setting_has_the_default_that_is_made_for_it():
    environment = {"port": "1"}

    class Server(Model, store=MappingStore(environment, text=True)):
        port: int = 80
        hosts: list[str] = field(default_factory=list)
        token: uuid.UUID = field(default_factory=uuid.uuid4)
        admin_port: int = field(derive=lambda self: self.port + 1)

    server = ensure(Server)
    assert (server.hosts, server.token, server.admin_port) == ([], attach(Server).token, 2)
    assert environment == {"port": "1"}
