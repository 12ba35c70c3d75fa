"""The statements for one class on one table, built once so that SQLAlchemy finds them in its cache."""

import re
from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa

from attrium._core import MISSING, Field, declared_stores, describe_record, fields
from attrium._errors import DefinitionError, RecordMissing, ValidationError, brief
from attrium.sql import _conventions
from attrium.sql._columns import Column, decimal_spellings
from attrium.sql._tables import Table
from attrium.sql._urls import is_mysql


def key_fields(cls: type) -> list[Field]:
    keys = [field for field in fields(cls).values() if field.key]
    if not keys:
        raise DefinitionError(f"{cls.__name__} needs a field(key=True) to tell its rows apart")
    return keys


def may_be_unset(cls: type, field: Field) -> bool:
    has_constructor = hasattr(cls, "__attrium_schema__")
    has_default = field.default is not MISSING or field.default_factory or field.given.get("derive")
    return not has_constructor or not (field.init or has_default)


def new_column(cls: type, field: Field, name: str, dialect: sa.Dialect) -> sa.Column[Any]:
    """As `create_table` makes it."""
    column = Column(cls, field)
    if field.key and column.is_optional and column.kind is int and len(key_fields(cls)) == 1:
        # SQLite makes keys only for exactly this type.
        return sa.Column(name, sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True)
    nullable = not field.key and (column.is_optional or may_be_unset(cls, field))
    kind = column.type
    if field.key and is_mysql(dialect) and isinstance(kind, sa.Text | sa.LargeBinary):
        # It cannot index a column of any length, and by default takes "resume" and "Résumé " for one key.
        collation = "utf8mb4_nopad_bin" if getattr(dialect, "is_mariadb", False) else "utf8mb4_bin"
        kind = sa.String(255, collation) if isinstance(kind, sa.Text) else sa.VARBINARY(255)
    return sa.Column(name, kind, primary_key=field.key, nullable=nullable, autoincrement=False)


class Plan:
    def __init__(
        self, cls: type, name: str, schema: str | None, renamed: dict[str, str], connection: sa.Connection
    ) -> None:
        try:
            self.actual = actual = Table(connection, name, schema)
        except sa.exc.NoSuchTableError:
            raise DefinitionError(f"there is no table {brief(name)}: call store.create_table({cls.__name__})") from None
        self.title, self.renamed = f"the table {brief(name)}", renamed
        self.secrets = {name for name, field in fields(cls).items() if field.given.get("repr") is False}
        self.columns: dict[str, Column] = {}
        self.unset_when_null: set[str] = set()
        self.table = target = sa.Table(name, sa.MetaData(), *self._meet_columns(cls), schema=schema)
        self.names = tuple(self.columns)
        self.column_names = {it.key: it.name for it in target.c}
        # A space keeps a parameter's name apart from every field's.
        self.keys = [(f"key {index}", self.column(field.name)) for index, field in enumerate(key_fields(cls))]
        self.key_columns = [target.c[column.name] for _, column in self.keys]
        parameters = {it.name: parameter for it, (parameter, _) in zip(self.key_columns, self.keys, strict=True)}
        self.is_unique = bool(actual.primary_key) and set(actual.primary_key) <= parameters.keys()
        # The columns that name a row among all the classes with such a key, and the parameter of each.
        self.naming = {it: parameters[it] for it in (actual.primary_key if self.is_unique else sorted(parameters))}
        self.loose_keys = tuple(
            it.name
            for _, it in self.keys
            if it.is_decimal_as_text() or (it.kind is str and actual.may_match_loosely(self.column_names[it.name]))
        )
        self.has_decimal_key = any(it.is_decimal_as_text() for _, it in self.keys)
        self.row = [target.c[column.name] == sa.bindparam(parameter) for parameter, column in self.keys]
        prefixes = ["OR ABORT"] if actual.resolves_conflicts() else []
        self.insert = target.insert().prefix_with(*prefixes)
        self.update = target.update().prefix_with(*prefixes).where(*self.row)
        self.delete = target.delete().where(*self.row)
        is_typed = actual.dialect.name != "sqlite"
        primary = [sa.column(it, actual.columns[it]["type"] if is_typed else None) for it in actual.primary_key]
        self.select_primary_key = sa.select(*primary).select_from(target).where(*self.row)
        self._statements: dict[object, Any] = {}
        # A column that looks like ours is asked once only, so that writing to it stays one statement.
        guessed = self._settle(filter(_conventions.has_several_forms, self.columns.values()), connection)
        # The columns whose form is a guess, until a row shows it.
        self.unsettled = [column for column in guessed if not column.is_ours]

    def _meet_columns(self, cls: type) -> list[sa.Column[Any]]:
        actual, stored, found = self.actual, declared_stores(cls), []
        for name, field in fields(cls).items():
            if (field.key or name in stored) and (real := actual.find(self.renamed.get(name, name))):
                column = self.columns[name] = Column(cls, field)
                column.is_ours = actual.has_as_made(new_column(cls, field, real, actual.dialect))
                kind = column.meet(actual.columns[real]["type"], actual.dialect, actual.holds_json(real))
                found.append(sa.Column(real, kind, key=name, primary_key=real in actual.primary_key, nullable=True))
                if not column.is_optional and may_be_unset(cls, field):
                    self.unset_when_null.add(name)
        # The keys speak for the table. Any other column may have been added or altered since.
        has_our_keys = all(column.is_ours for column in self.columns.values() if column.is_key)
        for column in self.columns.values():
            column.is_ours &= has_our_keys
        return found

    def _settle(self, columns: Iterable[Column], connection: sa.Connection) -> list[Column]:
        return [it for it in columns if not _conventions.settle(it, self.table.c[it.name], connection)]

    def settle(self, connection: sa.Connection) -> None:
        self.unsettled = self._settle(self.unsettled, connection)

    def select(self, names: tuple[str, ...], locks: bool = False) -> Any:
        if (names, locks) not in self._statements:
            select = sa.select(*(self.table.c[name] for name in names)).where(*self.row)
            # On PostgreSQL this lock lets others add rows that refer to this one.
            self._statements[names, locks] = select.with_for_update(key_share=True) if locks else select
        return self._statements[names, locks]

    def select_any_spelling(self, names: tuple[str, ...], key: Any) -> sa.Select[Any]:
        """Finds the row even if its text has 1.00 for the key 1.0."""
        conditions = (
            target.in_(decimal_spellings(part)) if column.is_decimal_as_text() and part is not None else condition
            for (_, column), target, condition, part in zip(
                self.keys, self.key_columns, self.row, key if len(self.keys) > 1 else [key], strict=True
            )
        )
        exact_first = sa.case((sa.and_(*self.row), 0), else_=1)
        return sa.select(*(self.table.c[name] for name in names)).where(*conditions).order_by(exact_first)

    def guards(self, names: Iterable[str]) -> list[Any]:
        """Each is true while a column that is not read back has the type that it had."""
        ids, trusted = self.actual.type_ids, (self.table.c[it] for it in names if self.columns[it].is_known_to_keep)
        return [
            sa.func.pg_typeof(it) == sa.literal_column(f"{ids[it.name]}::regtype") for it in trusted if it.name in ids
        ]

    def guarded(self, statement: Any, names: Iterable[str]) -> Any:
        """The insert, which returns false, or the update, which matches no row, if one of the guards fails."""
        if not self.actual.type_ids:
            return statement
        place = (statement.is_insert, *names)
        if place not in self._statements:
            if guards := self.guards(names):
                statement = statement.returning(sa.and_(*guards)) if statement.is_insert else statement.where(*guards)
            self._statements[place] = statement
        return self._statements[place]

    def column(self, name: str) -> Column:
        if name not in self.columns:
            raise DefinitionError(f"{self.title} has no column {brief(self.renamed.get(name, name))}")
        return self.columns[name]

    def parameters(self, key: Any) -> dict[str, Any]:
        """Those that pick the row."""
        if len(self.keys) == 1:
            return {self.keys[0][0]: self.keys[0][1].dump(key)}
        return {parameter: column.dump(part) for (parameter, column), part in zip(self.keys, key, strict=True)}

    def key_from(self, row: Any) -> Any:
        parts = tuple(column.load(raw) for (_, column), raw in zip(self.keys, row, strict=True))
        return parts if len(parts) > 1 else parts[0]

    def secrets_among(self, parameters: dict[str, Any]) -> list[Any]:
        secret = self.secrets | {parameter for parameter, column in self.keys if column.name in self.secrets}
        return [value for name, value in parameters.items() if name in secret]

    def refusal(self, names: list[str], error: sa.exc.DBAPIError) -> ValidationError:
        """For a database that has refused a value of one of these fields. It may not say which."""
        why = str(error.orig).partition("\n")[0]
        suspects = [self.columns[name] for name in names]
        suspects = [it for it in suspects if not it.is_known_to_keep] or suspects
        named = [it for it in suspects if re.search(rf"column \S*['`]{re.escape(self.column_names[it.name])}['`]", why)]
        if len(named or suspects) == 1:
            return (named or suspects)[0].loss(why)
        labels = " or ".join(it.label for it in suspects)
        return ValidationError(f"{labels} cannot be stored without loss: {why}", expected="storable")

    def require_one(self, count: int, cls: type, key: Any) -> None:
        if count == 0:
            raise RecordMissing(f"{self.title} has no row for {describe_record(cls, key)}")
        if count > 1:
            raise DefinitionError(
                f"{self.title} has several rows for {describe_record(cls, key)}: its key fields do not tell them apart"
            )
