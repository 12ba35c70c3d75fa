"""A catalogue whose objects are rows in SQLite. It needs `attrium[sql]`."""

import datetime
import tempfile

from attrium import Model, ValidationError, attach, batch, field, invariant, remove
from attrium.sql import SqlStore

with tempfile.TemporaryDirectory() as folder:
    store = SqlStore(f"sqlite:///{folder}/films.db", "films")

    class Film(Model, store=store):
        title: str = field(key=True)
        year: int = field(ge=1888)
        genres: list[str] = []
        restored: datetime.date | None = None

        @invariant
        def restored_after_release(self) -> bool:
            return self.restored is None or self.restored.year >= self.year

    store.create_table(Film)
    Film("Metropolis", 1926, ["drama"])

    film = attach(Film, title="Metropolis")
    with batch(film):
        film.year = 1927
        film.genres = [*film.genres, "science fiction"]
        film.restored = datetime.date(2010, 2, 12)
    try:
        film.year = 2020
    except ValidationError as error:
        print("refused:", error)
    print(film)
    remove(film)
    store.engine.dispose()
