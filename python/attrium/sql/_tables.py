"""What a database says about one of its tables."""

import re
from typing import Any

import sqlalchemy as sa

from attrium.sql._urls import is_mysql, real_schema, whereabouts

_POSTGRES_TABLE = "to_regclass(concat_ws('.', quote_ident(CAST(:schema AS text)), quote_ident(CAST(:name AS text))))"


class Table:
    def __init__(self, connection: sa.Connection, name: str, schema: str | None) -> None:
        self.dialect = dialect = connection.dialect
        inspector, real = sa.inspect(connection), real_schema(connection, schema)
        self.columns: dict[str, Any] = {it["name"]: it for it in inspector.get_columns(name, real)}
        self.primary_key: list[str] = inspector.get_pk_constraint(name, real)["constrained_columns"]
        database, home = whereabouts(connection, name, schema)
        # The same however a store spells it.
        self.identity = (database, home, name)
        self.is_lockable = self.can_roll_back = True
        # PostgreSQL's number for the type of each column.
        self.type_ids: dict[str, int] = {}
        self._definition = ""
        if dialect.name == "sqlite":
            self.identity = (database, (home or "main").lower(), name.lower())
            tables = sa.table("sqlite_master", sa.column("name"), sa.column("sql"), schema=real)
            query = sa.select(tables.c.sql).where(sa.func.lower(tables.c.name) == sa.func.lower(name))
            self._definition = connection.scalar(query) or ""
        elif dialect.name == "postgresql":
            self._ask_postgres(connection, {"schema": real, "name": name})
        elif is_mysql(dialect):
            quoted = ".".join(dialect.identifier_preparer.quote_identifier(it) for it in (real, name) if it)
            self._definition = connection.exec_driver_sql(f"SHOW CREATE TABLE {quoted}").one()[1]
            self.can_roll_back = not self._says(r"\n\) ENGINE=(MyISAM|MRG_MyISAM|Aria|MEMORY|CSV)\b")

    def _ask_postgres(self, connection: sa.Connection, names: dict[str, str | None]) -> None:
        # It refuses to lock what cannot be updated.
        query = (
            "SELECT has_any_column_privilege(oid, 'UPDATE') AND (relkind IN ('r', 'p') OR"
            f" pg_relation_is_updatable(oid, false) & 4 = 4) FROM pg_class WHERE oid = {_POSTGRES_TABLE}"
        )
        self.is_lockable = bool(connection.scalar(sa.text(query), names))
        # A statement can ask for these only if it may read the column, and no rule or policy stands in between.
        query = (
            "SELECT attname, atttypid FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid"
            f" WHERE attrelid = {_POSTGRES_TABLE} AND NOT relhasrules AND NOT relrowsecurity"
            " AND has_column_privilege(attrelid, attnum, 'SELECT')"
        )
        self.type_ids = {name: int(number) for name, number in connection.execute(sa.text(query), names)}

    def _says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self._definition, re.IGNORECASE))

    def find(self, column: str) -> str | None:
        """The column's name as the table spells it."""
        return column if column in self.columns else {it.lower(): it for it in self.columns}.get(column.lower())

    def holds_json(self, column: str) -> bool:
        """MariaDB's JSON is text with a check, and so is Django's on SQLite."""
        is_checked = self._says(rf"json_valid\(\W?{re.escape(column)}\W?\)")
        return is_checked or isinstance(self.columns[column]["type"], sa.JSON)

    def resolves_conflicts(self) -> bool:
        """SQLite can be told to replace the row that a write collides with, or to drop the write."""
        return self._says(r"\bon\s+conflict\s+(replace|ignore)\b") and self.dialect.name == "sqlite"

    def may_match_loosely(self, column: str) -> bool:
        """Whether a column of text may equal a string that is spelled otherwise."""
        actual = self.columns[column]["type"]
        if self.dialect.name == "postgresql":
            return type(actual).__name__ not in ("TEXT", "VARCHAR") or getattr(actual, "collation", None) is not None
        return self.dialect.name != "sqlite" or self._says("collate")

    def has_as_made(self, ours: sa.Column[Any]) -> bool:
        """Whether the column of this name is what `create_table` makes."""
        actual = self.columns[ours.name]
        if ours.primary_key != (ours.name in self.primary_key):
            return False
        if actual.get("identity") or (actual.get("autoincrement") is True and ours.autoincrement is False):
            return False
        try:
            made, found = (_bare(it.compile(self.dialect)) for it in (ours.type, actual["type"]))
        except sa.exc.CompileError:
            return False
        # Whether a key may be `None` does not show in a table of an earlier release.
        is_same_type = made == found or (ours.primary_key and found == "BIGINT")
        is_same_type |= (made, found) == ("JSON", "LONGTEXT") and self.holds_json(ours.name)
        return bool(is_same_type and ours.nullable == actual["nullable"])


def _bare(definition: str) -> str:
    """A type without what MariaDB adds to it, or renames."""
    definition = re.sub(r" (CHARACTER SET|COLLATE) .*|(?<=BIGINT)\(20\)", "", definition)
    return definition.replace("DECIMAL", "NUMERIC").replace("TINYINT(1)", "BOOL")
