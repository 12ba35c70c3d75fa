"""A SQLite file, and a PostgreSQL server on loopback that lives as long as the test run."""

import glob
import itertools
import os
import shutil
import socket
import subprocess
import tempfile

import pytest

from support import require, unavailable

NAMES = (f"test{number}" for number in itertools.count())


@pytest.fixture(scope="session")
def postgres():
    sa = require("sqlalchemy")
    require("psycopg")
    initdb = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
    if not initdb:
        unavailable("PostgreSQL is not installed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        # The server refuses to run as root.
        user = "nobody" if os.geteuid() == 0 else None
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [os.path.join(os.path.dirname(initdb), program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "--no-sync", "--auth=trust", "--username=test", "--encoding=UTF8", "--no-locale")
        run("pg_ctl", "start", "--wait", "-l", f"{folder}/log", "-o", f"-F -h 127.0.0.1 -p {port} -k {folder}")
        admin = sa.create_engine(f"postgresql+psycopg://test@127.0.0.1:{port}/postgres", isolation_level="AUTOCOMMIT")
        try:
            yield admin
        finally:
            admin.dispose()
            run("pg_ctl", "stop", "--mode=immediate")


@pytest.fixture
def postgres_url(postgres):
    name = next(NAMES)
    with postgres.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    yield postgres.url.set(database=name).render_as_string()
    # Its files go before they reach the disk, where removing them is slow.
    with postgres.connect() as connection:
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def lite(tmp_path):
    return f"sqlite:///{tmp_path}/test.db"


@pytest.fixture(params=["sqlite", "postgres"])
def url(request, tmp_path):
    return f"sqlite:///{tmp_path}/test.db" if request.param == "sqlite" else request.getfixturevalue("postgres_url")
