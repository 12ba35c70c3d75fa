"""The statements for one class on one table, built once so that SQLAlchemy finds them in its cache."""

from typing import Any

import sqlalchemy as sa

from attrium._core import MISSING, Field, declared_stores, describe_record, fields
from attrium._errors import DefinitionError, RecordMissing, brief
from attrium.sql._columns import Column
from attrium.sql._conventions import enum_spellings, is_by_value, may_match_loosely, time_format


def key_fields(cls: type) -> list[Field]:
    keys = [field for field in fields(cls).values() if field.key]
    if not keys:
        raise DefinitionError(f"{cls.__name__} needs a field(key=True) to tell its rows apart")
    return keys


def may_be_unset(cls: type, field: Field) -> bool:
    has_constructor = hasattr(cls, "__attrium_schema__")
    has_default = field.default is not MISSING or field.default_factory or field.given.get("derive")
    return not has_constructor or not (field.init or has_default)


def new_column(cls: type, field: Field, name: str) -> sa.Column[Any]:
    """As `create_table` makes it."""
    column = Column(cls, field)
    if field.key and column.is_optional and column.kind is int and len(key_fields(cls)) == 1:
        # SQLite makes keys only for exactly this type.
        return sa.Column(name, sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True)
    nullable = not field.key and (column.is_optional or may_be_unset(cls, field))
    kind = column.type
    if field.key and isinstance(kind, sa.Text | sa.LargeBinary):
        # These cannot index a column of any length.
        kind = kind.with_variant(sa.String(255) if isinstance(kind, sa.Text) else sa.VARBINARY(255), "mysql", "mariadb")
    return sa.Column(name, kind, primary_key=field.key, nullable=nullable, autoincrement=False)


class Plan:
    def __init__(
        self, cls: type, table: str, schema: str | None, renamed: dict[str, str], connection: sa.Connection
    ) -> None:
        inspector, dialect = sa.inspect(connection), connection.dialect
        real_schema = (connection.get_execution_options().get("schema_translate_map") or {}).get(schema, schema)
        try:
            actual = {it["name"]: it for it in inspector.get_columns(table, real_schema)}
        except sa.exc.NoSuchTableError:
            raise DefinitionError(
                f"there is no table {brief(table)}: call store.create_table({cls.__name__})"
            ) from None
        self.title, self.renamed = f"the table {brief(table)}", renamed
        spelling = {name.lower(): name for name in actual} | {name: name for name in actual}
        primary = inspector.get_pk_constraint(table, real_schema)["constrained_columns"]
        stored = declared_stores(cls)
        self.columns: dict[str, Column] = {}
        self.unset_when_null = set()
        self.secrets = {name for name, field in fields(cls).items() if field.given.get("repr") is False}
        self.is_our_table = True
        sql_columns = []
        for name, field in fields(cls).items():
            wanted = renamed.get(name, name)
            if (field.key or name in stored) and (real := spelling.get(wanted) or spelling.get(wanted.lower())):
                column = self.columns[name] = Column(cls, field)
                self.is_our_table &= _is_as_made(new_column(cls, field, real), actual[real], dialect)
                kind = column.meet(actual[real]["type"], dialect.name)
                sql_columns.append(sa.Column(real, kind, key=name, primary_key=real in primary, nullable=True))
                if not column.is_optional and may_be_unset(cls, field):
                    self.unset_when_null.add(name)
        for column in self.columns.values():
            column.keeps_zone = self.is_our_table or column.is_key
        self.table = target = sa.Table(table, sa.MetaData(), *sql_columns, schema=schema)
        # A space keeps a parameter's name apart from every field's.
        self.keys = [(f"key {index}", self.column(field.name)) for index, field in enumerate(key_fields(cls))]
        self.key_columns = [target.c[column.name] for _, column in self.keys]
        self.is_unique = bool(primary) and set(primary) <= {column.name for column in self.key_columns}
        texts = [column for _, column in self.keys if column.kind is str]
        self.loose_keys = tuple(it.name for it in texts if may_match_loosely(connection, table, real_schema, it.type))
        self.is_lockable = _may_lock(connection, table, real_schema)
        self.row = [target.c[column.name] == sa.bindparam(parameter) for parameter, column in self.keys]
        self.insert = target.insert()
        self.update = target.update().where(*self.row)
        self.delete = target.delete().where(*self.row)
        self.names = tuple(self.columns)
        self.selects: dict[tuple[tuple[str, ...], bool], sa.Select[Any]] = {}
        # The columns whose form is a guess, until a row shows it.
        self.unsettled = [column for column in self.columns.values() if column.has_two_forms()]
        self.unsettled += [it for it in self.columns.values() if it.is_time_as_text() and not self.is_our_table]
        self.settle(connection)

    def settle(self, connection: sa.Connection) -> None:
        for column in list(self.unsettled):
            settle = self._settle_time if column.is_time_as_text() else self._settle_enum
            if settle(column, connection):
                self.unsettled = [other for other in self.unsettled if other is not column]

    def _settle_time(self, column: Column, connection: sa.Connection) -> bool:
        target = self.table.c[column.name]
        samples = connection.scalars(sa.select(target).where(target.is_not(None)).limit(100)).all()
        column.separator, column.timespec = time_format([str(sample) for sample in samples])
        return bool(samples)

    def _settle_enum(self, column: Column, connection: sa.Connection) -> bool:
        names, values = enum_spellings(column.kind)
        is_plain = self.is_our_table or isinstance(column.type, sa.Enum) or not names
        target = self.table.c[column.name]
        sample = None if is_plain else connection.scalar(sa.select(target).where(target.in_(names | values)).limit(1))
        column.is_by_value = is_by_value(column.kind, column.type, sample, self.is_our_table)
        return is_plain or sample is not None

    def select(self, names: tuple[str, ...], locks: bool = False) -> sa.Select[Any]:
        if (names, locks) not in self.selects:
            select = sa.select(*(self.table.c[name] for name in names)).where(*self.row)
            self.selects[names, locks] = select.with_for_update() if locks else select
        return self.selects[names, locks]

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

    def require_one(self, count: int, cls: type, key: Any) -> None:
        if count == 0:
            raise RecordMissing(f"{self.title} has no row for {describe_record(cls, key)}")
        if count > 1:
            raise DefinitionError(
                f"{self.title} has several rows for {describe_record(cls, key)}: its key fields do not tell them apart"
            )


def _is_as_made(ours: sa.Column[Any], actual: Any, dialect: sa.Dialect) -> bool:
    try:
        is_same_type = ours.type.compile(dialect) == actual["type"].compile(dialect)
    except sa.exc.CompileError:
        return False
    # Whether a key may be `None` does not show in a table of an earlier release.
    is_same_type |= ours.primary_key and isinstance(actual["type"], sa.BigInteger)
    return bool(is_same_type and ours.nullable == actual["nullable"])


def _may_lock(connection: sa.Connection, table: str, schema: str | None) -> bool:
    """PostgreSQL refuses to lock what cannot be updated."""
    if connection.dialect.name != "postgresql":
        return True
    quoted = "concat_ws('.', quote_ident(CAST(:schema AS text)), quote_ident(CAST(:name AS text)))"
    query = (
        "SELECT has_any_column_privilege(oid, 'UPDATE') AND (relkind IN ('r', 'p') OR"
        f" pg_relation_is_updatable(oid, false) & 4 = 4) FROM pg_class WHERE oid = to_regclass({quoted})"
    )
    return bool(connection.scalar(sa.text(query), {"schema": schema, "name": table}))
