"""Takes secret values out of a database's errors."""

import re
from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa

_QUOTED = re.compile(r"""(["'])(.*?)\1""")


def without_secrets(error: sa.exc.StatementError, secrets: Iterable[Any]) -> sa.exc.StatementError:
    """An error of the same classes, with no parameters and only the first line: the details quote whole rows."""
    texts = sorted({str(secret) for secret in secrets if secret not in (None, "")}, key=len, reverse=True)

    def hide(quoted: re.Match[str]) -> str:
        # A server may cut a value short.
        return "<hidden>" if any(text.startswith(quoted[2].rstrip(".")) for text in texts) else quoted[0]

    message = str(error.orig)
    for text in texts:
        message = re.sub(rf"(?<!\w){re.escape(text)}(?!\w)", "<hidden>", message)
    message = _QUOTED.sub(hide, message.partition("\n")[0])
    codes = [code for code in getattr(error.orig, "args", ())[:1] if isinstance(code, int)]
    try:
        kind: Any = type(error.orig)
        original = kind(*codes, message)
    except TypeError:
        original = Exception(message)
    if isinstance(error, sa.exc.DBAPIError):
        return type(error)(error.statement, None, original, True, error.connection_invalidated)
    return type(error)(message, error.statement, None, original, True)
