"""Whether one engine's connection can do another's work. This reads SQLAlchemy's internals, and says no if unsure."""

import inspect
from typing import Any

import sqlalchemy as sa


def has_listeners(engine: sa.Engine) -> bool:
    """Whether code of the user's sees the engine's connections, and may have set a role or a search path on them."""
    events: Any = engine.pool.dispatch
    modules = (str(getattr(it, "__module__", "")) for it in (*events.connect, *events.checkout))
    is_heard = getattr(engine, "_has_events", True) or getattr(engine.dialect, "_has_events", True)
    return is_heard or not all(module.startswith(("sqlalchemy.", "attrium.")) for module in modules)


def _settings(engine: sa.Engine) -> object:
    """What `create_engine` was told about its connections."""
    connect = getattr(engine.pool, "_creator", None)
    if not inspect.isfunction(connect) or connect.__module__ != "sqlalchemy.engine.create":
        return object()
    cells = dict(zip(connect.__code__.co_freevars, connect.__closure__ or (), strict=True))
    if "cparams" not in cells:
        return object()
    # psycopg's dialect gives each engine a context of its own.
    arguments = {name: it for name, it in cells["cparams"].cell_contents.items() if name != "context"}
    options = ("_on_connect_isolation_level", "_json_serializer", "_json_deserializer")
    return engine.url, arguments, [getattr(engine.dialect, name, None) for name in options]


def _options(engine: sa.Engine) -> dict[str, Any]:
    return {name: it for name, it in engine.get_execution_options().items() if name != "schema_translate_map"}


def are_interchangeable(left: sa.Engine, right: sa.Engine) -> bool:
    """Their maps of schemas may differ, since each statement is given its own."""
    if _options(left) != _options(right):
        return False
    if left.pool is right.pool:
        return True
    return not has_listeners(left) and not has_listeners(right) and _settings(left) == _settings(right)
