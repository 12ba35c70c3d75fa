"""Settings from a TOML file, overridden by the environment.

Try: SHOP_DATABASE__POOL=20 SHOP_DEBUG=yes python examples/settings.py
"""

import os
import sys
import tomllib
from datetime import timedelta
from pathlib import Path
from typing import Any

from attrium import Model, ValidationError, field, load

PREFIX = "SHOP_"


class Database(Model, frozen=True):
    host: str
    password: str = field(default="", repr=False)
    pool: int = field(default=5, ge=1, le=100)


class Settings(Model, frozen=True):
    database: Database
    uploads: Path
    timeout: timedelta = timedelta(seconds=30)
    debug: bool = False


def read_settings(path: Path) -> Settings:
    data: dict[str, Any] = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    for name, text in os.environ.items():
        if name.startswith(PREFIX):
            *tables, key = name.removeprefix(PREFIX).lower().split("__")
            table = data
            for step in tables:
                table = table.setdefault(step, {})
            table[key] = text
    return load(Settings, data, text=True)


if __name__ == "__main__":
    try:
        settings = read_settings(Path(__file__).with_suffix(".toml"))
    except ValidationError as error:
        sys.exit("\n".join(map(str, error.errors)))
    print(settings.database)
    print(f"debug: {settings.debug}, timeout: {settings.timeout}")
