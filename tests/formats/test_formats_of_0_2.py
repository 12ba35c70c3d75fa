"""What version 0.2.0 stored still opens."""

import pickle
import shutil
from pathlib import Path, PurePosixPath

import pytest

from attrium import ValidationError, attach
from support import require

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def classes(monkeypatch):
    monkeypatch.syspath_prepend(FIXTURES.parent)
    return require("stored_classes_0_2")


@pytest.mark.parametrize("protocol", [2, 5])
def test_a_pickle(protocol, classes):
    loaded = pickle.loads((FIXTURES / f"0.2.0-protocol-{protocol}.pickle").read_bytes())
    assert (loaded["server"].port, loaded["span"], loaded["job"]) == (
        8080,
        classes.Span([1, 2]),
        classes.Job("nightly"),
    )
    assert [error.path for error in loaded["error"].errors] == [(0,), (2,)]
    loaded["ticket"].codes = ["its one write"]
    with pytest.raises(ValidationError):
        loaded["span"].ends.append("3")


def test_a_pickled_store():
    require("sqlalchemy")
    store = pickle.loads((FIXTURES / "0.2.0-store.pickle").read_bytes())
    assert (store.engine.url.database, store.__getstate__()["columns"]) == ("/backups.db", {"took": "duration"})


def test_a_database(classes, tmp_path):
    url = f"sqlite:///{shutil.copy(FIXTURES / '0.2.0.sqlite', tmp_path)}"
    store = require("attrium.sql").SqlStore(url, "backups", columns={"took": "duration"})
    backup = attach(classes.Backup, store, path=PurePosixPath("/srv/größe"))
    assert {"took": backup.took, "pauses": backup.pauses} == classes.BACKUP
    store.engine.dispose()
