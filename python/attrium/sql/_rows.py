"""Runs a plan's statements on one row, and notices where the table has been altered since the plan was made."""

from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

from attrium._errors import DefinitionError
from attrium.sql._plan import Plan


class Altered(DefinitionError):
    """The plan has to be made again. Users see it only if the table is altered twice within one operation."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(f"{plan.title} has been altered while it was in use")


def fetch(
    connection: sa.Connection, plan: Plan, names: tuple[str, ...], locks: bool, row: dict[str, Any]
) -> Sequence[Any]:
    """The values in each row that matches. One that the driver cannot decode is given as bytes."""
    result = connection.execute(plan.select(names, locks), row)
    try:
        return result.all()
    except LookupError:
        # An enum has a new label.
        raise Altered(plan) from None
    except (sa.exc.DataError, sa.exc.OperationalError) as error:
        if error.connection_invalidated:
            raise
    if len(names) > 1:
        columns = [fetch(connection, plan, (name,), locks, row) for name in names]
        return [[part[0] for part in parts] for parts in zip(*columns, strict=False)]
    raw = sa.cast(plan.table.c[names[0]], sa.LargeBinary if connection.dialect.name == "sqlite" else sa.Text)
    found = connection.scalars(sa.select(raw).where(*plan.row), row)
    return [[it.encode() if isinstance(it, str) else it] for it in found]


def insert(connection: sa.Connection, plan: Plan, parameters: dict[str, Any], has_key: bool) -> Sequence[Any]:
    """Returns the parts of the key, if the database was to make one."""
    statement = plan.guarded(plan.insert, parameters)
    is_guarded = statement is not plan.insert
    is_returned = not has_key and connection.dialect.insert_returning
    result = connection.execute(statement.returning(*plan.key_columns) if is_returned else statement, parameters)
    # A trigger may have sent the row elsewhere.
    found = result.first() if is_guarded or is_returned else None
    if found and is_guarded and not found[0]:
        raise Altered(plan)
    if has_key:
        return ()
    if is_returned:
        return found[is_guarded:] if found else [None]
    is_one_missing = sum(column.name not in parameters for _, column in plan.keys) == 1
    return [parameters.get(column.name, result.lastrowid if is_one_missing else None) for _, column in plan.keys]


def update(connection: sa.Connection, plan: Plan, names: Iterable[str], parameters: dict[str, Any]) -> int:
    """Returns the number of rows that match."""
    statement = plan.guarded(plan.update, names)
    count = connection.execute(statement, parameters).rowcount
    if not count and statement is not plan.update:
        guard = sa.select(sa.not_(sa.and_(*plan.guards(names)))).where(*plan.row)
        if connection.scalar(guard, {name: parameters[name] for name, _ in plan.keys}):
            raise Altered(plan)
    return count
