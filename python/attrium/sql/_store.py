"""`SqlStore`: the store protocol as statements on one table."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from attrium._core import MISSING, declared_stores, describe_record, fields
from attrium._errors import DefinitionError, RecordExists, ValidationError, brief
from attrium.sql import _urls
from attrium.sql._database import Database
from attrium.sql._plan import Plan, key_fields, new_column
from attrium.sql._secrets import without_secrets
from attrium.sql._transaction import Notifications

T = TypeVar("T")


class SqlStore:
    """Keep the fields of each object in one row of `table`. `columns` names those that differ from their fields.

    >>> store = SqlStore("sqlite://", "films")
    >>> class Film(Model, store=store):
    ...     title: str = field(key=True)
    ...     year: int
    >>> store.create_table(Film)
    >>> Film("Alien", 1978).year = 1979
    >>> attach(Film, title="Alien").year
    1979
    """

    __module__ = "attrium.sql"

    def __init__(
        self,
        url_or_engine: str | sa.URL | sa.Engine,
        table: str,
        *,
        schema: str | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(table, str) or not table:
            raise TypeError(f"table must be the name of a table, got {brief(table)}")
        self._columns = dict(columns or {})
        if not all(isinstance(it, str) for it in (*self._columns, *self._columns.values())):
            raise TypeError(f"columns must map the names of fields to those of columns, got {brief(columns)}")
        if len(set(self._columns.values())) < len(self._columns):
            raise DefinitionError("columns gives one column to two fields")
        self._database = Database.of(url_or_engine)
        self._table = table
        self._schema = schema
        # Equal for stores whose records are the same rows. The extension reads it.
        self._place = (id(self._database.open), schema, table)
        self._expected_database: str | None = None
        self._plans: WeakKeyDictionary[type, Plan] = WeakKeyDictionary()

    @property
    def engine(self) -> sa.Engine:
        """The SQLAlchemy engine, for queries of your own."""
        return self._database.engine

    def create_table(self, cls: type, /) -> None:
        """Create the table for the class's key and stored fields, unless it exists."""
        stores = declared_stores(cls)
        own = [name for name, store in stores.items() if store is self] or list(stores)
        names = dict.fromkeys([*(field.name for field in key_fields(cls)), *own])
        columns = [new_column(cls, fields(cls)[name], self._columns.get(name, name)) for name in names]
        table = sa.Table(self._table, sa.MetaData(), *columns, schema=self._schema)
        self._database.run(lambda it: it.execute(sa.schema.CreateTable(table, if_not_exists=True)), writes=True)
        self._plans.clear()

    def _plan(self, cls: type, names: Iterable[str] = ()) -> Plan:
        plan = self._plans.get(cls)
        # A column may have been added since.
        if plan is None or not all(map(plan.columns.__contains__, names)):
            key_fields(cls)
            plan = self._plans[cls] = self._database.run(lambda connection: self._make_plan(cls, connection))
        return plan

    def _make_plan(self, cls: type, connection: sa.Connection) -> Plan:
        if self._expected_database:
            _urls.require_database(connection, self._table, self._expected_database)
        return Plan(cls, self._table, self._schema, self._columns, connection)

    def _run(self, plan: Plan, work: Callable[[sa.Connection], T], given: dict[str, Any], writes: bool = False) -> T:
        """`given` are the parameters, some of which may be secret."""
        try:
            return self._database.run(work, writes=writes)
        except sa.exc.StatementError as error:
            if not isinstance(error, sa.exc.IntegrityError):
                self._plans.clear()
            if not plan.secrets:
                raise
            secret = plan.secrets | {parameter for parameter, column in plan.keys if column.name in plan.secrets}
            refusal = without_secrets(error, (value for name, value in given.items() if name in secret))
        if (transaction := self._database.current()) and transaction.failure:
            transaction.failure = refusal
        raise refusal

    def _claim(self, key: Any) -> None:
        self._database.claim((self._schema, self._table, repr(key)))

    def _dump(self, plan: Plan, values: dict[str, Any]) -> dict[str, Any]:
        if plan.unsettled and any(column.name in values for column in plan.unsettled):
            self._database.run(plan.settle)
        return {name: plan.column(name).dump(value) for name, value in values.items()}

    def _read_back(self, plan: Plan, row: dict[str, Any], values: dict[str, Any]) -> None:
        """Refuses, inside the transaction that wrote them, the values that their columns have changed."""
        names = tuple(name for name in values if not plan.columns[name].is_known_to_keep)
        if names:
            found = self._run(plan, lambda connection: connection.execute(plan.select(names), row).first(), row)
            for index, name in enumerate(names):
                if found is not None or plan.columns[name].is_key:
                    plan.columns[name].require_kept(values[name], found[index] if found else MISSING)

    def create(self, cls: type, key: Any, values: dict[str, Any], /) -> Any:
        """Insert a row, and return its key. The database makes a key that is `None`."""
        plan = self._plan(cls, values)
        parts = dict(zip((it.name for _, it in plan.keys), key if len(plan.keys) > 1 else [key], strict=True))
        given = {name: part for name, part in parts.items() if part is not None}
        parameters = self._dump(plan, values | given)
        is_whole = len(given) == len(parts)
        if is_whole:
            self._claim(key)
        try:
            # Inside another transaction this is a savepoint, so that a duplicate key leaves that usable.
            with self._database.transaction():
                if is_whole and not plan.is_unique and self._exists(plan, key):
                    raise self._duplicate(plan, cls, key)
                if is_whole:
                    self._run(plan, lambda connection: connection.execute(plan.insert, parameters), parameters)
                else:
                    key = self._insert_with_new_key(plan, cls, parameters, len(given))
                self._read_back(plan, plan.parameters(key), values | given)
        except sa.exc.IntegrityError as error:
            if is_whole and self._exists(plan, key):
                raise self._duplicate(plan, cls, key) from error
            if not is_whole:
                error.add_note(f"the key is None: {plan.title} has to make one, as an autoincrement column does")
            raise
        return key

    def _insert_with_new_key(self, plan: Plan, cls: type, parameters: dict[str, Any], given: int) -> Any:
        def insert(connection: sa.Connection) -> Any:
            if connection.dialect.insert_returning:
                return connection.execute(plan.insert.returning(*plan.key_columns), parameters).one()
            made = connection.execute(plan.insert, parameters).lastrowid
            return [
                parameters.get(column.name, made if given == len(plan.keys) - 1 else None) for _, column in plan.keys
            ]

        row = self._run(plan, insert, parameters)
        if None in tuple(row):
            raise ValidationError(f"{cls.__name__} needs a key: it is None, and {plan.title} does not make one", cls)
        return plan.key_from(row)

    def _exists(self, plan: Plan, key: Any) -> bool:
        row, select = (
            plan.parameters(key),
            plan.select(plan.names[:1], self.engine.dialect.name in ("mysql", "mariadb")),
        )
        return self._run(plan, lambda connection: connection.execute(select, row).first(), row) is not None

    def _key_as_stored(self, cls: type, key: Any) -> dict[str, str]:
        """The text among the key fields as the row spells it, if the table may ignore case or padding."""
        plan = self._plans.get(cls)
        if not plan or not plan.loose_keys:
            return {}
        row, select = plan.parameters(key), plan.select(plan.loose_keys)
        found = self._run(plan, lambda connection: connection.execute(select, row).first(), row)
        return {name: raw for name, raw in zip(plan.loose_keys, found or (), strict=False) if isinstance(raw, str)}

    def _duplicate(self, plan: Plan, cls: type, key: Any) -> RecordExists:
        return RecordExists(f"{plan.title} already has a row for {describe_record(cls, key)}: attach() binds to it")

    def read(self, cls: type, key: Any, name: str, /) -> Any:
        """Select one column. Inside a transaction this locks the row."""
        return self._select(cls, key, name, True)[name]

    @property
    def _read_row(self) -> Callable[[type, Any, str | None, bool], dict[str, Any]] | None:
        """What the extension reads through, unless a subclass or a mock has its own `read`."""
        return self._select if getattr(self.read, "__func__", None) is _READ else None

    def _select(self, cls: type, key: Any, name: str | None, may_write: bool) -> dict[str, Any]:
        """One column or, with no name, all of them."""
        plan = self._plan(cls, () if name is None else (name,))
        names = plan.names if name is None else (plan.column(name).name,)
        transaction = self._database.current()
        locks = bool(transaction and plan.is_lockable and (may_write or not transaction.is_only_batches()))
        if locks:
            self._claim(key)
        row, select = plan.parameters(key), plan.select(names, locks)
        found = self._run(plan, lambda connection: connection.execute(select, row).all(), row)
        plan.require_one(len(found), cls, key)
        columns, unset = plan.columns, plan.unset_when_null
        return {
            name: MISSING
            if raw is None and name in unset
            else raw
            if type(raw) is columns[name].kind
            else columns[name].load(raw)
            for name, raw in zip(names, found[0], strict=True)
        }

    def write(self, cls: type, key: Any, changes: dict[str, Any], /) -> None:
        """Update some columns with one statement."""
        plan = self._plan(cls, changes)
        row = plan.parameters(key)
        parameters = row | self._dump(plan, changes)

        def update(connection: sa.Connection) -> None:
            plan.require_one(connection.execute(plan.update, parameters).rowcount, cls, key)

        self._claim(key)
        if plan.is_unique and all(plan.columns[name].is_known_to_keep for name in changes):
            return self._run(plan, update, parameters, writes=True)
        with self._database.transaction():
            self._run(plan, update, parameters)
            return self._read_back(plan, row, changes)

    def delete(self, cls: type, key: Any, /) -> None:
        """Delete a row."""
        plan = self._plan(cls)
        row = plan.parameters(key)
        self._claim(key)
        with self._database.transaction():
            plan.require_one(
                self._run(plan, lambda connection: connection.execute(plan.delete, row).rowcount, row), cls, key
            )

    def keys(self, cls: type, /) -> list[Any]:
        """The key of each row, in order."""
        plan = self._plan(cls)
        select = sa.select(*plan.key_columns).order_by(*plan.key_columns)
        return [plan.key_from(row) for row in self._run(plan, lambda connection: connection.execute(select).all(), {})]

    def transaction(self) -> AbstractContextManager[None]:
        """One transaction for all that this thread or task does through the stores of this database."""
        return self._transaction()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._database.transaction():
            yield

    @contextmanager
    def _transaction_for_batch(self) -> Iterator[None]:
        """A batch names the objects that it will write, so no other row has to be locked."""
        with self.transaction():
            transaction = self._database.current()
            if transaction:
                transaction.batches += 1
            try:
                yield
            finally:
                if transaction:
                    transaction.batches -= 1

    def _hold(self, notifications: Notifications) -> bool:
        """Takes what observers are to hear of a write, if a transaction may still undo it."""
        if transaction := self._database.current():
            transaction.held.append(notifications)
        return transaction is not None

    def __repr__(self) -> str:
        return f"SqlStore({_urls.shown(self.engine.url)!r}, {self._table!r})"

    def __deepcopy__(self, _memo: object) -> "SqlStore":
        return self

    def __getstate__(self) -> dict[str, Any]:
        url, schema, database = self.engine.url, self._schema, self._expected_database
        if self._database.is_foreign:
            database, schema = self._database.run(lambda connection: _urls.whereabouts(connection, self._table, schema))
            if url.get_backend_name() == "sqlite":
                url, database = url.set(database=database).difference_update_query(["uri"]), None
        if _urls.is_in_memory(url):
            raise TypeError("a SqlStore in memory cannot be pickled: give it a file")
        state = {"url_or_engine": url.render_as_string(hide_password=False), "table": self._table, "schema": schema}
        return state | {name: it for name, it in (("columns", self._columns), ("database", database)) if it}

    def __setstate__(self, state: dict[str, Any]) -> None:
        SqlStore.__init__(self, **{name: value for name, value in state.items() if name != "database"})
        self._expected_database = state.get("database")


_READ = SqlStore.read
