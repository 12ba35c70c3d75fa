"""What `SqlStore` would say to MariaDB, and make of its answers. These tests need no server."""

import math
from datetime import time, timedelta
from decimal import Decimal
from uuid import UUID

import pytest

from attrium import MappingStore, ValidationError, fields
from storing.sql_support import Status, rows, sa
from support import require

mysql = require("sqlalchemy.dialects.mysql")
Column = require("attrium.sql._columns").Column
DIALECT = mysql.dialect(is_mariadb=True)


def column(actual, hint, name="v"):
    Row = rows(MappingStore({}), hint, hint)
    made = Column(Row, fields(Row)[name])
    made.meet(actual, DIALECT, False)
    return made


def test_a_text_key_tells_case_accents_and_spaces_apart():
    Row = rows(MappingStore({}), key=str)
    made = require("attrium.sql._plan").new_column(Row, fields(Row)["id"], "id", DIALECT)
    assert made.type.compile(DIALECT) == "VARCHAR(255) COLLATE utf8mb4_nopad_bin"


@pytest.mark.parametrize(
    ("actual", "hint", "name", "value", "sent", "received"),
    [
        (mysql.VARCHAR(9), int, "id", 0, "0", "0"),
        (mysql.BINARY(16), UUID, "v", UUID(int=1), UUID(int=1).bytes, UUID(int=1).bytes),
        (mysql.TIME(), time, "v", time(6), time(6), timedelta(hours=6)),
        (mysql.TIME(), timedelta, "v", timedelta(hours=30), timedelta(hours=30), timedelta(hours=30)),
        (mysql.SET("d", "l"), set[Status], "v", {Status.LIVE}, "l", {"l"}),
    ],
)
def test_a_value_takes_its_columns_form(actual, hint, name, value, sent, received):
    made = column(actual, hint, name)
    assert (made.dump(value), made.load(received)) == (sent, value)


def test_a_time_past_a_day_is_not_read_as_another():
    assert column(mysql.TIME(), time).load(timedelta(hours=30)) == timedelta(hours=30)


@pytest.mark.parametrize(
    ("actual", "value"), [(mysql.DOUBLE(), math.nan), (mysql.DECIMAL(), Decimal("inf")), (mysql.INTEGER(), "abc")]
)
def test_a_value_that_the_server_would_mistake_is_refused(actual, value):
    with pytest.raises(ValidationError, match="without loss"):
        column(actual, type(value)).dump(value)


@pytest.mark.parametrize(
    "message", ["Duplicate entry '1-a'hunter2' for key 'n'", "Incorrect string value: '\\xF0hunter2' for column `v`"]
)
def test_what_the_server_quotes_is_hidden(message):
    refusal = sa.exc.IntegrityError("INSERT", None, Exception(1062, message))
    shown = str(require("attrium.sql._secrets").without_secrets(refusal, []))
    assert ("hunter2" in shown, message[:9] in shown) == (False, True)
