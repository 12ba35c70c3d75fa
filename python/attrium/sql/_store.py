"""`SqlStore`: the store protocol as statements on one table."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from attrium._core import MISSING, Field, declared_stores, fields
from attrium._errors import DefinitionError, RecordExists, RecordMissing, brief
from attrium.sql._columns import Column
from attrium.sql._database import Database, is_in_memory


def _key_fields(cls: type) -> list[Field]:
    keys = [field for field in fields(cls).values() if field.key]
    if not keys:
        raise DefinitionError(f"{cls.__name__} needs a field(key=True) to tell its rows apart")
    return keys


def _may_be_unset(cls: type, field: Field) -> bool:
    has_constructor = hasattr(cls, "__attrium_schema__")
    return not has_constructor or not (field.init or field.default is not MISSING or field.default_factory)


class _Plan:
    """The statements for one class, built once so that SQLAlchemy finds them in its cache."""

    def __init__(self, cls: type, table: str, schema: str | None, connection: sa.Connection) -> None:
        try:
            actual = {it["name"]: it["type"] for it in sa.inspect(connection).get_columns(table, schema)}
        except sa.exc.NoSuchTableError:
            raise DefinitionError(
                f"there is no table {brief(table)}: call store.create_table({cls.__name__})"
            ) from None
        self.title = f"the table {brief(table)}"
        spelling = {name.lower(): name for name in actual} | {name: name for name in actual}
        stored = declared_stores(cls)
        self.columns: dict[str, Column] = {}
        self.unset_when_null = set()
        sql_columns = []
        for name, field in fields(cls).items():
            if (field.key or name in stored) and (real := spelling.get(name) or spelling.get(name.lower())):
                column = self.columns[name] = Column(cls, field)
                sql_columns.append(sa.Column(real, column.meet(actual[real], connection.dialect.name), key=name))
                if not column.is_optional and _may_be_unset(cls, field):
                    self.unset_when_null.add(name)
        target = sa.Table(table, sa.MetaData(), *sql_columns, schema=schema)
        # A space keeps a parameter's name apart from every field's.
        self.keys = [(f"key {index}", self.column(field.name)) for index, field in enumerate(_key_fields(cls))]
        row = [target.c[column.name] == sa.bindparam(parameter) for parameter, column in self.keys]
        self.insert = target.insert()
        self.update = target.update().where(*row)
        self.delete = target.delete().where(*row)
        self.selects = {name: sa.select(target.c[name]).where(*row) for name in self.columns}
        self.locking_selects = {name: select.with_for_update() for name, select in self.selects.items()}

    def column(self, name: str) -> Column:
        if name not in self.columns:
            raise DefinitionError(f"{self.title} has no column {brief(name)}")
        return self.columns[name]

    def row(self, key: Any) -> dict[str, Any]:
        if len(self.keys) == 1:
            return {self.keys[0][0]: self.keys[0][1].dump(key)}
        return {parameter: column.dump(part) for (parameter, column), part in zip(self.keys, key, strict=True)}

    def missing(self, cls: type, key: Any) -> RecordMissing:
        return RecordMissing(f"{self.title} has no row for {cls.__name__} {brief(key)}")


class SqlStore:
    """Keep the fields of each object in one row of `table`, in columns named as the fields are.

    >>> store = SqlStore("sqlite://", "films")
    >>> class Film(Model, store=store):
    ...     title: str = field(key=True)
    ...     year: int
    >>> store.create_table(Film)
    >>> Film("Alien", 1978).year += 1
    >>> attach(Film, title="Alien").year
    1979
    """

    __module__ = "attrium.sql"

    def __init__(self, url_or_engine: str | sa.URL | sa.Engine, table: str, *, schema: str | None = None) -> None:
        if not isinstance(table, str) or not table:
            raise TypeError(f"table must be the name of a table, got {brief(table)}")
        self._database = Database.of(url_or_engine)
        self._table = table
        self._schema = schema
        self._plans: WeakKeyDictionary[type, _Plan] = WeakKeyDictionary()

    @property
    def engine(self) -> sa.Engine:
        """The SQLAlchemy engine, for queries of your own."""
        return self._database.engine

    def create_table(self, cls: type, /) -> None:
        """Create the table for the class's key and stored fields, unless it exists."""
        stores = declared_stores(cls)
        own = [name for name, store in stores.items() if store is self] or list(stores)
        columns = []
        for field in (*_key_fields(cls), *(fields(cls)[name] for name in own)):
            column = Column(cls, field)
            nullable = not field.key and (column.is_optional or _may_be_unset(cls, field))
            columns.append(
                sa.Column(field.name, column.type, primary_key=field.key, nullable=nullable, autoincrement=False)
            )
        table = sa.Table(self._table, sa.MetaData(), *columns, schema=self._schema)
        with self._database.connected() as connection:
            connection.execute(sa.schema.CreateTable(table, if_not_exists=True))
        self._plans.clear()

    def _plan(self, cls: type) -> _Plan:
        plan = self._plans.get(cls)
        if plan is None:
            _key_fields(cls)
            with self._database.connected() as connection:
                plan = self._plans[cls] = _Plan(cls, self._table, self._schema, connection)
        return plan

    def create(self, cls: type, key: Any, values: dict[str, Any], /) -> None:
        """Insert a row."""
        plan = self._plan(cls)
        row = plan.row(key)
        parameters = {name: plan.column(name).dump(value) for name, value in values.items()}
        parameters |= {column.name: row[parameter] for parameter, column in plan.keys}
        # A savepoint, so that a duplicate key leaves an open transaction usable.
        outer = self._database.current()
        try:
            with outer.nested() if outer else nullcontext(), self._database.connected() as connection:
                connection.execute(plan.insert, parameters)
        except sa.exc.IntegrityError as error:
            with self._database.connected() as connection:
                if connection.execute(plan.selects[plan.keys[0][1].name], row).first() is None:
                    raise
            message = f"{plan.title} already has a row for {cls.__name__} {brief(key)}: attach() binds to it"
            raise RecordExists(message) from error

    def read(self, cls: type, key: Any, name: str, /) -> Any:
        """Select one column. Inside a transaction this locks the row."""
        plan = self._plan(cls)
        column, row = plan.column(name), plan.row(key)
        selects = plan.locking_selects if self._database.current() else plan.selects
        with self._database.connected() as connection:
            found = connection.execute(selects[name], row).first()
        if found is None:
            raise plan.missing(cls, key)
        return MISSING if found[0] is None and name in plan.unset_when_null else column.load(found[0])

    def write(self, cls: type, key: Any, changes: dict[str, Any], /) -> None:
        """Update some columns with one statement."""
        plan = self._plan(cls)
        parameters = plan.row(key)
        for name, value in changes.items():
            parameters[name] = plan.column(name).dump(value)
        with self._database.connected() as connection:
            if not connection.execute(plan.update, parameters).rowcount:
                raise plan.missing(cls, key)

    def delete(self, cls: type, key: Any, /) -> None:
        """Delete a row."""
        plan = self._plan(cls)
        with self._database.connected() as connection:
            if not connection.execute(plan.delete, plan.row(key)).rowcount:
                raise plan.missing(cls, key)

    def transaction(self) -> AbstractContextManager[None]:
        """One transaction for all that this thread or task does through the stores of this database."""
        return self._database.transaction()

    def __repr__(self) -> str:
        return f"SqlStore({self.engine.url.render_as_string()!r}, {self._table!r})"

    def __deepcopy__(self, _memo: object) -> "SqlStore":
        return self

    def __getstate__(self) -> dict[str, Any]:
        if is_in_memory(self.engine.url):
            raise TypeError("a SqlStore in memory cannot be pickled: give it a file")
        url = self.engine.url.render_as_string(hide_password=False)
        return {"url_or_engine": url, "table": self._table, "schema": self._schema}

    def __setstate__(self, state: dict[str, Any]) -> None:
        SqlStore.__init__(self, **state)
