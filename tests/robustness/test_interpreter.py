"""Signals, forks, shutdown, second imports, small stacks and greenlets. Each program gets an interpreter of its own."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest

from attrium import Model, ModelMeta, ReadOnlyError, ValidationError, computed, field, invariant
from support import require

START = "import copy, gc, os, signal, sys, threading, time\nfrom typing import Any\nfrom attrium import *\n"
with_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform cannot fork")
with_timers = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="this platform has no interval timers")


def output_of(*parts):
    command = [sys.executable, "-X", "dev", "-W", "ignore", "-c", START + "".join(map(textwrap.dedent, parts))]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


class Tripwire:
    """A key whose hash raises once, after a set number of calls, as it would if a signal handler ran in it."""

    countdown = -1

    def __init__(self, number):
        self.number = number

    def __hash__(self):
        Tripwire.countdown -= 1
        if Tripwire.countdown == 0:
            raise Tripwire.error
        return self.number


class Shelf(Model):
    prices: dict[Tripwire, int]
    stock: set[Tripwire]

    @invariant
    def three_of_each(self):
        return len(self.prices) == len(self.stock) == 3


@pytest.mark.parametrize("error", [KeyboardInterrupt, TimeoutError])
@pytest.mark.parametrize(
    "change",
    [
        lambda shelf, keys: shelf.prices.update([(keys[0], 7), (keys[3], 8), (keys[4], 9)]),
        lambda shelf, keys: shelf.prices.pop(keys[1]),
        lambda shelf, keys: shelf.prices.clear(),
        lambda shelf, keys: shelf.stock.update(keys),
        lambda shelf, keys: shelf.stock.difference_update(keys[:2]),
    ],
)
def test_a_rollback_ends_wherever_an_interrupt_comes_and_then_raises_it(change, error):
    keys = [Tripwire(number) for number in range(5)]
    Tripwire.error = error
    for moment in range(1, 200):
        shelf = Shelf(dict.fromkeys(keys[:3], 1), set(keys[:3]))
        Tripwire.countdown = moment
        with pytest.raises((error, ValidationError)) as caught:
            change(shelf, keys)
        has_fired, Tripwire.countdown = Tripwire.countdown <= 0, -1
        assert (list(shelf.prices.items()), shelf.stock) == ([(key, 1) for key in keys[:3]], set(keys[:3]))
        assert caught.type is (error if has_fired else ValidationError)
    assert not has_fired


@with_timers
def test_a_signal_handler_may_retarget_a_proxy_in_the_middle_of_arithmetic():
    program = """
        number = Proxy(7 ** 400_000)
        def retarget(*_):
            number.__wrapped__ = 1
            bytearray(1 << 20)
        signal.signal(signal.SIGALRM, retarget)
        divisor = 7 ** 200_000
        signal.setitimer(signal.ITIMER_REAL, 0.02)
        print(number // divisor in (divisor, 0))
    """
    assert output_of(program) == "True"


@pytest.mark.parametrize("purged", ["name.startswith('attrium')", "name == 'attrium._core'"])
def test_a_second_import_gives_the_first(purged):
    program = f"""
        import attrium as first
        class Bag(Model):
            items: list[int]
        bag = Bag([1])
        for name in [name for name in sys.modules if {purged}]:
            del sys.modules[name]
        bag.items.append(2)
        print(dump(bag))
        import attrium._core
        try:
            bag.items.append("three")
        except attrium.ValidationError:
            print(attrium is first, isinstance(bag, attrium.Model))
    """
    assert output_of(program) == "{'items': [1, 2]}\nTrue True"


def test_another_interpreter_is_refused_and_harms_nothing():
    program = """
        import importlib
        interpreters = importlib.import_module("_interpreters" if sys.version_info >= (3, 13) else "_xxsubinterpreters")
        class Bag(Model):
            items: list[int]
        bag = Bag([1])
        other = interpreters.create("legacy") if sys.version_info >= (3, 13) else interpreters.create(isolated=False)
        attempt = "try: import attrium\\nexcept ImportError as error: print(error, flush=True)"
        interpreters.run_string(other, f"import sys; sys.path[:] = {sys.path}\\n{attempt}")
        interpreters.destroy(other)
        bag.items.append(2)
        print(bag)
    """
    refusal, bag = output_of(program).splitlines()
    assert "interpreter" in refusal
    assert bag == "Bag(items=[1, 2])"


@with_fork
@pytest.mark.parametrize(
    "write", ["tank.level = 50", "update(tank, level=50)", "with transaction(): tank.level = 50; tank.fits()"]
)
def test_a_child_never_sees_what_another_thread_had_not_committed(write):
    program = f"""
        meeting = threading.Barrier(2)
        class Tank(Model):
            level: int = 1
            @invariant
            def fits(self):
                if self.level == 50 and not meeting.broken:
                    meeting.wait()
                    time.sleep(60)
        tank = Tank()
        def fill():
            {write}
        threading.Thread(target=fill, daemon=True).start()
        meeting.wait()
        if os.fork() == 0:
            seen = tank.level
            tank.level = 2
            print(seen, tank.level, flush=True)
            os._exit(0)
        os.wait()
    """
    assert output_of(program) == "1 2"


EXIT = """
    running = threading.Event()
    def for_ever(*_):
        running.set()
        while True:
            time.sleep(0.001)
    class Slow(Model):
        converted: Any = field(default=None, converter=lambda value: value and value())
    class Last:
        def __del__(self, sleep=time.sleep, write=os.write):
            sleep(0.1)
            self.use()
            write(1, b"ended")
    def leave_during(work, use=int):
        last = sys.modules["last"] = Last()
        last.use = use
        threading.Thread(target=work, daemon=True).start()
        running.wait()
"""


@pytest.mark.parametrize(
    "work",
    [
        "Slow(for_ever)",
        "Namespace(CallStore(get=for_ever)).x",
        "effect(for_ever)",
        "Proxy(for_ever)()",
        "lazy_proxy(for_ever).x",
        "load(Slow, {'converted': for_ever})",
        "setattr(Slow(), 'converted', for_ever)",
    ],
)
def test_exit_while_a_daemon_thread_is_inside_the_extension(work):
    assert output_of(EXIT, f"leave_during(lambda: {work})") == "ended"


@with_fork
def test_exit_of_a_forked_child_with_a_daemon_thread_of_its_own():
    program = """
        threading.Thread(target=Slow, args=[for_ever], daemon=True).start()
        running.wait()
        if os.fork():
            os._exit(os.waitstatus_to_exitcode(os.wait()[1]))
        running = threading.Event()
        leave_during(lambda: Slow(for_ever))
    """
    assert output_of(EXIT, program) == "ended"


def test_exit_does_not_wait_for_an_object_that_a_daemon_thread_has():
    program = """
        import functools
        held = Slow()
        def hold():
            with batch(held):
                for_ever()
        leave_during(hold, functools.partial(setattr, held, "converted", None))
    """
    assert output_of(EXIT, program) == "ended"


@pytest.mark.parametrize("kibibytes", [256, 512])
def test_recursion_raises_on_a_small_stack(kibibytes):
    program = f"""
        import functools
        sys.setrecursionlimit(100_000)
        class Link(Model):
            next: Any = None
        chain = functools.reduce(lambda inner, _: Link(inner), range(3000), None)
        def circle(declare):
            again = functools.partial(bool)
            obj = type("Loop", (Model,), {{"__annotations__": {{"x": Any}}, "x": declare(again)}})(1)
            again.__setstate__((setattr, (obj, "x"), {{}}, None))
            obj.x = 1
        def through_a_store():
            space = Namespace(CallStore(get=lambda *_: space.x))
            space.x
        attempts = [functools.partial(walk, chain) for walk in (asdict, copy.deepcopy, dump, dump_json, repr)]
        attempts += [lambda: circle(lambda f: field(converter=f)), lambda: circle(lambda f: field(check=f))]
        def work():
            global chain
            for attempt in [*attempts, through_a_store]:
                try:
                    attempt()
                except (RecursionError, ValueError):
                    print("raised", end=" ")
            attempts.clear()
            del chain
        threading.stack_size({kibibytes} << 10)
        threading.Thread(target=work).start()
    """
    assert output_of(program).split() == ["raised"] * 8


def test_greenlets_paused_in_finalisers_hold_up_no_other_release():
    require("greenlet")
    program = """
        import greenlet
        main, freed = greenlet.getcurrent(), []
        class Pausing(Model):
            def __del__(self):
                main.switch()
        class Noting(Model):
            next: Any = None
            def __del__(self):
                freed.append(1)
        paused = [greenlet.greenlet(lambda: bool(Pausing())) for _ in range(100)]
        for each in paused:
            each.switch()
        chain = None
        for _ in range(50_000):
            chain = Noting(chain)
        del chain
        print(len(freed))
        for each in paused:
            each.switch()
    """
    assert output_of(program) == "50000"


def test_thousands_of_gevent_greenlets_keep_their_own_transactions_and_observers():
    require("gevent")
    program = """
        import gevent
        class Account(Model):
            balance: int = 10
            @computed
            def doubled(self):
                gevent.sleep(0)
                return self.balance * 2
            @invariant
            def covered(self):
                gevent.sleep(0)
                return self.balance >= 0
        def client(number):
            account, heard = Account(), []
            observe(account, "doubled", Proxy(lambda change: (gevent.sleep(0), heard.append(change.new))))
            try:
                with transaction():
                    account.balance -= 5
                    gevent.sleep(0)
                    account.balance -= number % 2 * 100
            except ValidationError:
                pass
            return (account.balance, heard) == ((10, []) if number % 2 else (5, [10]))
        print(sum(job.get() for job in [gevent.spawn(client, number) for number in range(5000)]))
    """
    assert output_of(program) == "5000"


def test_the_class_cannot_be_changed_round_the_checks():
    class Loose(Model):
        x: object

    class Strict(Model):
        x: int

    obj = Loose("text")
    with pytest.raises((TypeError, ValidationError)):
        object.__setattr__(obj, "__class__", Strict)
    assert obj.__class__ is Loose


@pytest.mark.parametrize("inherited", [False, True])
def test_an_init_that_is_called_by_hand_builds_the_object(inherited):
    class ByHand(ModelMeta):
        def __call__(cls, *arguments):
            made = cls.__new__(cls)
            made.__init__(*arguments)
            return made

    class Tank(Model, metaclass=ByHand):
        level: int
        size: int = field(default=5, readonly=True)

        def __init__(self, level):
            self.level = level

        @invariant
        def fits(self):
            return self.level <= self.size

    cls = type("Small", (Tank,), {}) if inherited else Tank
    with pytest.raises(ValidationError, match="fits"):
        cls(6)
    assert (cls(1).level, cls(1).size) == (1, 5)


@pytest.mark.parametrize("default", [{"default": ()}, {"default_factory": object}])
def test_reading_a_readonly_default_leaves_the_one_write(default):
    class Plain:
        key = field(readonly=True, **default)

    obj = Plain()
    assert obj.key is obj.key
    obj.key = "mine"
    assert vars(obj) == {"key": "mine"}
    with pytest.raises(ReadOnlyError):
        obj.key = "other"


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError, ValueError])
@pytest.mark.parametrize("is_computed", [False, True])
def test_a_deep_invariant_that_was_cut_short_goes_on_guarding(error, is_computed):
    class Part(Model):
        count: int = 0

    class Whole(Model):
        part: Part

        @(computed if is_computed else property)
        def count(self):
            part = self.part
            if faults:
                raise faults.pop()
            return part.count

        @invariant(deep=True)
        def is_small(self):
            return self.count < 5

    faults = []
    whole = Whole(Part())
    faults.append(error)
    with pytest.raises(error):
        whole.part.count = 1
    with pytest.raises(ValidationError):
        whole.part.count = 9


@with_timers
@pytest.mark.parametrize(
    "work", ["tank.level = 99", "tank.log.append(1); history.undo()", "repr(tank)", "tank.level = None", "Tank(size=1)"]
)
def test_no_interrupt_is_lost(work):
    program = f"""
        class Tank(Model):
            level: int = 0
            log: list[int] = []
            @invariant
            def fits(self):
                return self.level < 10
        tank = Tank()
        history = History(tank)
        # A function, because on CPython 3.14 an interrupt at a loop's jump can escape a `try` in the same frame.
        def repeat():
            while True:
                is_due = not signal.getitimer(signal.ITIMER_REAL)[0]
                try:
                    {work}
                except (ValueError, TypeError):
                    pass
                if is_due:
                    time.sleep(0.5)
                    sys.exit("lost")
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for turn in range(300):
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.0002 + turn * 1e-6)
                repeat()
            except KeyboardInterrupt:
                pass
        print(tank.level)
    """
    assert output_of("import attrium._brief, reprlib", program) == "0"


@with_fork
@pytest.mark.parametrize(("twist", "level"), [("kept = gc.get_objects()", "2"), ("start(keep_a_writer)", "12")])
def test_a_child_does_not_wait_for_a_thread_that_is_not_cleared_yet(twist, level):
    program = f"""
        import _thread, contextvars
        class Dial(Model):
            level: int = 0
        dial, ready, local = Dial(), threading.Semaphore(0), contextvars.ContextVar("local")
        parent = os.getpid()
        class Writer:
            def __del__(self):
                if os.getpid() != parent:
                    signal.alarm(20)
                    dial.level = 10
        def stay():
            ready.release()
            time.sleep(60)
        def hold():
            with batch(dial):
                dial.level = 1
                stay()
        def keep_a_writer():
            local.set(Writer())
            stay()
        def start(work):
            # A `Thread` keeps its context alive from 3.14.
            _thread.start_new_thread(work, ())
            ready.acquire()
        start(hold)
        {twist}
        if os.fork() == 0:
            signal.alarm(20)
            dial.level += 2
            print(dial.level, flush=True)
            os._exit(0)
        os.wait()
    """
    assert output_of(program) == level


@with_fork
def test_a_child_runs_an_effect_that_another_thread_was_in():
    program = """
        class Dial(Model):
            level: int = 0
        dial, inside = Dial(), threading.Event()
        def show():
            if dial.level == 1:
                inside.set()
                time.sleep(60)
            print(dial.level, flush=True)
        effect(show)
        threading.Thread(target=setattr, args=[dial, "level", 1], daemon=True).start()
        inside.wait()
        if os.fork() == 0:
            dial.level = 2
            os._exit(0)
        os.wait()
    """
    assert output_of(program).split() == ["0", "2"]


def test_a_nested_pattern_compiles_on_a_small_stack():
    program = """
        def work():
            class Word(Model):
                text: str = field(pattern="(" * 100 + "a" + ")*" * 100)
            print(Word("a"))
        threading.stack_size(256 << 10)
        threading.Thread(target=work).start()
    """
    assert output_of(program) == "Word(text='a')"
