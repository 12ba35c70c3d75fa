"""What has read a stored value follows it through every object for its record."""

import pytest

from attrium import (
    MappingStore,
    Model,
    ValidationError,
    attach,
    computed,
    effect,
    field,
    invariant,
    observe,
    transaction,
)
from attrium.sql import SqlStore
from support import is_collected


@pytest.fixture(params=["mapping", "sql"])
def film_class(request, tmp_path):
    store = MappingStore({}) if request.param == "mapping" else SqlStore(f"sqlite:///{tmp_path}/films.db", "films")

    class Film(Model, store=store):
        title: str = field(key=True)
        views: int = 0
        likes: int = 0

        @computed
        def double(self):
            return self.views * 2

    if request.param == "sql":
        store.create_table(Film)
        request.addfinalizer(store.engine.dispose)
    return Film


class Shelf(Model):
    film: object

    @invariant(deep=True)
    def few(self):
        return self.film.views < 5


def test_a_deep_invariant_guards_the_record(film_class):
    shelf, twin = Shelf(film_class("a")), attach(film_class, title="a")
    for _ in range(2):
        with pytest.raises(ValidationError, match="few does not hold"):
            twin.views = 9
    with pytest.raises(ValidationError, match="few does not hold"), transaction():
        twin.views = 9
    assert shelf.film.views == 0
    with transaction():
        twin.views = 9
        twin.views = 4
    film_class("b").views = 9
    assert shelf.film.views == 4


def test_an_effect_and_an_observed_result_follow_the_value_and_no_other(film_class):
    film, seen, heard = film_class("a"), [], []
    twin = attach(film_class, title="a")
    observe(film, "double", lambda change: heard.append(change.new))
    observe(film, "views", heard.append)
    with effect(lambda: seen.append(film.views)):
        twin.views = 7
        twin.likes = film_class("b").views = 1
        twin.views = 8
    assert (seen, heard) == ([0, 7, 8], [14, 16])


def test_an_object_is_not_kept_alive_by_having_been_read(film_class):
    assert is_collected(lambda: Shelf(film_class("a")).film)
    twin = attach(film_class, title="a")
    twin.views = 9
    assert twin.views == 9
