"""Fields that live in a row of a SQL table. Install `attrium[sql]`."""

try:
    import sqlalchemy as _  # noqa: F401
except ImportError as _error:
    raise ImportError("attrium.sql needs SQLAlchemy: pip install 'attrium[sql]'") from _error

from attrium.sql._store import SqlStore

__all__ = ["SqlStore"]
