"""`SqlStore`: the store protocol as statements on one table."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar
from uuid import UUID
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from attrium._core import MISSING, batch, declared_stores, describe_record, enclosing_batches, fields
from attrium._core import transaction as capture
from attrium._errors import DefinitionError, RecordExists, ReentryError, ValidationError, brief
from attrium.sql import _urls
from attrium.sql._database import Database
from attrium.sql._engines import has_listeners
from attrium.sql._plan import Plan, key_fields, new_column
from attrium.sql._rows import Altered, fetch, insert, update
from attrium.sql._secrets import without_secrets
from attrium.sql._transaction import Notifications

T = TypeVar("T")
_MYSQL_WRONG_VALUE = 1292
# True while a batch enters `transaction()`, which a subclass may have overridden.
_IS_FOR_BATCH = ContextVar("is_for_batch", default=False)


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

        def create(connection: sa.Connection) -> None:
            if self._database.connections.is_mysql and self._database.current():
                if sa.inspect(connection).has_table(self._table, _urls.real_schema(connection, self._schema)):
                    return
                raise ReentryError("this database would commit the open transaction: call create_table outside it")
            columns = [new_column(cls, fields(cls)[it], self._columns.get(it, it), connection.dialect) for it in names]
            table = sa.Table(self._table, sa.MetaData(), *columns, schema=self._schema)
            connection.execute(sa.schema.CreateTable(table, if_not_exists=True))

        self._database.run(create, writes=True)
        self._plans.clear()

    def _plan(self, cls: type, names: Iterable[str] = ()) -> Plan:
        plan = self._plans.get(cls)
        # A column may have been added since.
        if plan is None or not all(map(plan.columns.__contains__, names)):
            key_fields(cls)
            plan = self._plans[cls] = self._database.run(lambda connection: self._make_plan(cls, connection))
        elif plan.unsettled and any(column.is_key for column in plan.unsettled):
            self._database.run(plan.settle)
        return plan

    def _new_plan(self, cls: type) -> Plan:
        self._plans.clear()
        return self._plan(cls)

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
            refusal = without_secrets(error, plan.secrets_among(given))
        if (transaction := self._database.current()) and transaction.failure:
            transaction.failure = refusal
        raise refusal

    def _send(self, plan: Plan, work: Callable[[sa.Connection], T], given: dict[str, Any]) -> T:
        """Runs an insert or an update."""
        if plan.secrets and (transaction := self._database.current()):
            transaction.secrets = transaction.secrets or []
            transaction.secrets += plan.secrets_among(given)
        try:
            return self._run(plan, work, given, writes=True)
        except sa.exc.DBAPIError as error:
            if not isinstance(error, sa.exc.DataError) and getattr(error.orig, "args", ())[:1] != (_MYSQL_WRONG_VALUE,):
                raise
            raise plan.refusal([name for name in given if name in plan.columns], error) from error

    def _first(self, plan: Plan, select: Any, row: dict[str, Any]) -> Any:
        return self._run(plan, lambda connection: connection.execute(select, row).first(), row)

    def _claim(self, plan: Plan, row: dict[str, Any]) -> None:
        if self._database.open:
            self._database.claim((plan.actual.identity, repr([(name, row[it]) for name, it in plan.naming.items()])))

    def _locate(self, cls: type, key: Any) -> tuple[object, object, dict[str, str]]:
        """For the extension: the table, the row and each field's column, as any class or store would name them."""
        plan, transaction = self._plan(cls), self._database.current()
        row = plan.parameters(key)
        names, parts = tuple(plan.naming), tuple(row[it] for it in plan.naming.values())
        if plan.actual.primary_key and not plan.is_unique:
            known, place = transaction.primary_keys if transaction else {}, (plan, repr(parts))
            if found := known.get(place) or self._first(plan, plan.select_primary_key, row):
                known[place] = found
                names, parts = tuple(plan.actual.primary_key), tuple(found)
        parts = tuple(str(part) if isinstance(part, UUID) else part for part in parts)
        # Stores that cannot share a transaction may not even reach the same server.
        table = (transaction or self._database, plan.actual.identity, names)
        return table, parts if len(parts) > 1 else parts[0], plan.column_names

    def _dump(self, plan: Plan, values: dict[str, Any]) -> dict[str, Any]:
        if plan.unsettled and any(values.get(column.name) not in (None, [], {}) for column in plan.unsettled):
            self._database.run(plan.settle)
        return {name: plan.column(name).dump(value) for name, value in values.items()}

    def _read_back(self, plan: Plan, row: dict[str, Any], values: dict[str, Any]) -> None:
        """Refuses, inside the transaction that wrote them, the values that their columns have changed."""
        names = tuple(name for name in values if not plan.columns[name].is_known_to_keep)
        if names:
            # Without a lock MySQL would read the transaction's snapshot, if the write has changed nothing.
            locks = self._database.connections.is_mysql
            found = self._run(plan, lambda connection: fetch(connection, plan, names, locks, row), row)
            for index, name in enumerate(names):
                if found or plan.columns[name].is_key:
                    plan.columns[name].require_kept(values[name], found[0][index] if found else MISSING)

    def _on_rollback(self, statement: Any, parameters: dict[str, Any]) -> None:
        self._database.on_rollback(lambda connection: connection.execute(statement, parameters))

    def create(self, cls: type, key: Any, values: dict[str, Any], /) -> Any:
        """Insert a row, and return its key. The database makes a key that is `None`."""
        with suppress(Altered):
            return self._create(self._plan(cls, values), cls, key, values)
        return self._create(self._new_plan(cls), cls, key, values)

    def _create(self, plan: Plan, cls: type, key: Any, values: dict[str, Any]) -> Any:
        parts = dict(zip((it.name for _, it in plan.keys), key if len(plan.keys) > 1 else [key], strict=True))
        given = {name: part for name, part in parts.items() if part is not None}
        parameters = self._dump(plan, values | given)
        is_whole = len(given) == len(parts)
        if is_whole:
            self._claim(plan, plan.parameters(key))
        try:
            # Inside another transaction this is a savepoint, so that a duplicate key leaves that usable.
            with self._database.transaction(is_one_write=True):
                if is_whole and (plan.has_decimal_key or not plan.is_unique) and self._exists(plan, key):
                    raise self._duplicate(plan, cls, key)
                made = self._send(plan, lambda connection: insert(connection, plan, parameters, is_whole), parameters)
                if None in made:
                    raise ValidationError(
                        f"{cls.__name__} needs a key: it is None, and {plan.title} does not make one", cls
                    )
                key = key if is_whole else plan.key_from(made)
                if not plan.actual.can_roll_back:
                    self._on_rollback(plan.delete, plan.parameters(key))
                self._read_back(plan, plan.parameters(key), values | given)
        except sa.exc.IntegrityError as error:
            if is_whole and self._exists(plan, key):
                raise self._duplicate(plan, cls, key) from error
            if not is_whole:
                error.add_note(f"the key is None: {plan.title} has to make one, as an autoincrement column does")
            raise
        return key

    def _exists(self, plan: Plan, key: Any) -> bool:
        if plan.has_decimal_key:
            return bool(self._key_spelling(plan, key))
        select = plan.select((plan.keys[0][1].name,), self._database.connections.is_mysql)
        return self._first(plan, select, plan.parameters(key)) is not None

    def _key_spelling(self, plan: Plan, key: Any) -> Any:
        names = plan.loose_keys
        select = plan.select_any_spelling(names, key) if plan.has_decimal_key else plan.select(names)
        return self._first(plan, select, plan.parameters(key))

    def _key_as_stored(self, cls: type, key: Any) -> dict[str, Any]:
        """The key fields as the row spells them, where equal keys may differ in case, padding or trailing zeros."""
        try:
            plan = self._plan(cls)
        except DefinitionError:
            # The read that follows says so, unless a subclass reads elsewhere.
            return {}
        found = self._key_spelling(plan, key) if plan.loose_keys else None
        parts = zip(plan.loose_keys, found or (), strict=False)
        return {name: plan.columns[name].load(raw) for name, raw in parts if isinstance(raw, str)}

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
        locks = bool(transaction and plan.actual.is_lockable and (may_write or not transaction.is_only_batches()))
        row = plan.parameters(key)
        if locks:
            self._claim(plan, row)
        try:
            found = self._run(plan, lambda connection: fetch(connection, plan, names, locks, row), row)
        except Altered:
            plan = self._new_plan(cls)
            found = self._run(plan, lambda connection: fetch(connection, plan, names, locks, row), row)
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
        try:
            return self._write(self._plan(cls, changes), cls, key, changes)
        except Altered:
            pass
        return self._write(self._new_plan(cls), cls, key, changes)

    def _write(self, plan: Plan, cls: type, key: Any, changes: dict[str, Any]) -> None:
        row = plan.parameters(key)
        parameters = row | self._dump(plan, changes)

        def send(connection: sa.Connection) -> None:
            plan.require_one(update(connection, plan, changes, parameters), cls, key)

        self._claim(plan, row)
        if plan.is_unique and all(plan.columns[name].is_known_to_keep for name in changes):
            return self._send(plan, send, parameters)
        with self._database.transaction(is_one_write=True):
            if not plan.actual.can_roll_back:
                earlier = self._only_row(plan, cls, key, tuple(changes))
                self._on_rollback(plan.update, row | dict(zip(changes, earlier, strict=True)))
            self._send(plan, send, parameters)
            return self._read_back(plan, row, changes)

    def _only_row(self, plan: Plan, cls: type, key: Any, names: tuple[str, ...]) -> Any:
        row = plan.parameters(key)
        found = self._run(plan, lambda connection: fetch(connection, plan, names, False, row), row)
        plan.require_one(len(found), cls, key)
        return found[0]

    def delete(self, cls: type, key: Any, /) -> None:
        """Delete a row."""
        plan = self._plan(cls)
        row = plan.parameters(key)
        self._claim(plan, row)
        with self._database.transaction(is_one_write=True) as transaction:
            if not plan.actual.can_roll_back:
                self._only_row(plan, cls, key, plan.names[:1])
            transaction.primary_keys.clear()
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
        enclosing = [] if _IS_FOR_BATCH.get() else enclosing_batches(self)
        with self._database.transaction(), ExitStack() as nested:
            for objects in enclosing:
                if objects is None or objects:
                    nested.enter_context(batch(*objects) if objects else capture())
            yield

    @contextmanager
    def _transaction_for_batch(self) -> Iterator[None]:
        """A batch names the objects that it will write, so no other row has to be locked."""
        with ExitStack() as stack:
            token = _IS_FOR_BATCH.set(True)
            try:
                stack.enter_context(self.transaction())
            finally:
                _IS_FOR_BATCH.reset(token)
            transaction = self._database.current()
            if transaction:
                transaction.batches += 1
            try:
                yield
            finally:
                if transaction:
                    transaction.batches -= 1

    def _prepare(self, stores: tuple[object, ...]) -> None:
        """A batch is about to commit the transactions of these stores, one after another."""
        own = self._database.current()
        sharers = [it for it in stores if isinstance(it, SqlStore) and it._database.current() is own]
        # If the batch has opened only some of the levels, its end is no commit.
        if own and len(own.levels) < len(sharers) < len(stores):
            own.check_deferred_constraints()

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
        if self._database.is_foreign or has_listeners(self.engine):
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
