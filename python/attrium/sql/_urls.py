"""What a URL says about its database, and how to show it."""

import os
import re

import sqlalchemy as sa

from attrium._errors import DefinitionError

_SECRET = re.compile(r"pass|pwd|secret|token|credential", re.IGNORECASE)


def parse(given: str | sa.URL) -> sa.URL:
    try:
        url = sa.make_url(given)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # Raised here, since SQLAlchemy's error quotes the password.
    if url is None or "@" in (url.host or "") or (isinstance(given, str) and _has_stray_at(given)):
        raise sa.exc.ArgumentError("the database URL cannot be parsed; in a password, write @ as %40 and / as %2F")
    return url


def _has_stray_at(text: str) -> bool:
    """An `@` in a password ends it early, and the rest is taken for the host, the database or the query."""
    return bool(re.match(r"[^:]*://[^:/]*:[^@]*@[^=]*@", text))


def is_mysql(dialect: sa.Dialect) -> bool:
    return dialect.name in ("mysql", "mariadb")


def is_in_memory(url: sa.URL) -> bool:
    in_memory = url.database in (None, "", ":memory:", "file::memory:") or url.query.get("mode") == "memory"
    return url.get_backend_name() == "sqlite" and in_memory


def location(engine: sa.Engine) -> object:
    """Equal for two engines that are known to reach one database."""
    url = engine.url
    if is_in_memory(url):
        return id(engine.pool)
    if url.get_backend_name() == "sqlite":
        return os.path.realpath((url.database or "").removeprefix("file:"))
    route = tuple(url.query.get(name) for name in ("host", "port", "unix_socket"))
    return url.get_backend_name(), url.host, url.port, url.database, route


def shown(url: sa.URL) -> str:
    if "@" in (url.host or "") or (url.password is not None and "@" in (url.database or "")):
        return f"{url.drivername}://***"
    hidden = {name: "xxx" for name, value in url.query.items() if _SECRET.search(f"{name}={value}")}
    return url.update_query_dict(hidden).render_as_string()


def real_schema(connection: sa.Connection, schema: str | None) -> str | None:
    translated: str | None = (connection.get_execution_options().get("schema_translate_map") or {}).get(schema, schema)
    return translated


def whereabouts(connection: sa.Connection, table: str, schema: str | None) -> tuple[str | None, str | None]:
    """The database and the schema that the connection really reaches, whatever its URL says."""
    dialect = connection.dialect
    schema = real_schema(connection, schema)
    if dialect.name == "sqlite":
        return next(row[2] for row in connection.exec_driver_sql("PRAGMA database_list")), schema
    if dialect.name != "postgresql":
        return None, schema or sa.inspect(connection).default_schema_name
    query = (
        "SELECT current_database(), coalesce((SELECT nspname FROM pg_class JOIN pg_namespace n"
        " ON n.oid = relnamespace WHERE pg_class.oid = to_regclass(quote_ident(:name))), current_schema())"
    )
    database, found = connection.execute(sa.text(query), {"name": table}).one()
    return database, schema or found


def require_database(connection: sa.Connection, table: str, expected: str) -> None:
    if (found := whereabouts(connection, table, None)[0]) != expected:
        raise DefinitionError(f"this store was pickled for the database {expected!r}, but its URL leads to {found!r}")
