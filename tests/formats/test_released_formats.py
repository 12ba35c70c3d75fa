"""What a released version stored still opens."""

import pickle
import shutil
from pathlib import Path

import pytest

from attrium import ReadOnlyError, ValidationError, attach
from support import require

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def classes(monkeypatch):
    monkeypatch.syspath_prepend(FIXTURES.parent)
    return require("stored_classes")


@pytest.mark.parametrize("name", ["0.1.0-protocol-0.pickle", "0.1.0-protocol-5.pickle"])
def test_a_pickle(name, classes):
    loaded, fresh = pickle.loads((FIXTURES / name).read_bytes()), classes.samples()
    order = loaded["order"]
    assert order == fresh["order"]
    assert (order.itself is order, order.extra, order._revision, order.total) == (True, "undeclared", 3, 3)
    assert not hasattr(order, "note")
    assert (loaded["gauge"].readings, loaded["tagged"], loaded["tagged"].tag) == ([1.5], [1], "red")
    assert (loaded["guarded"], loaded["lazy"], loaded["setting"].value) == ({1: 2}, [], 4)
    assert vars(loaded["error"]) == vars(fresh["error"])
    for change in (lambda: order.table["x"].add("y"), lambda: loaded["gauge"].readings.append("y")):
        with pytest.raises(ValidationError):
            change()
    with pytest.raises(ReadOnlyError):
        loaded["guarded"].clear()


def test_a_pickled_store():
    require("sqlalchemy")
    assert (
        repr(pickle.loads((FIXTURES / "0.1.0-store.pickle").read_bytes())) == "SqlStore('sqlite:////films.db', 'films')"
    )


def test_a_database(classes, tmp_path):
    store = require("attrium.sql").SqlStore(f"sqlite:///{shutil.copy(FIXTURES / '0.1.0.sqlite', tmp_path)}", "films")
    film = attach(classes.Film, store, title="Metropolis", year=1927)
    assert repr({name: getattr(film, name) for name in classes.FILM}) == repr(classes.FILM)
    film.rating += 1
    assert film.rating == 9.25
    store.engine.dispose()
