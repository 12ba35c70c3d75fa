"""Takes secret values out of a database's errors."""

import re
from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa

# A match of this many characters is no accident.
_TELLING = 12
# MySQL joins, escapes and cuts short what it quotes, which may also come from the rest of the row.
_MYSQL_VALUE = re.compile(r"(Duplicate entry|value:) .* (for (?:key|column))", re.DOTALL)
_QUOTED = re.compile(r"""(["'])(.*?)\1""")


def without_secrets(error: sa.exc.StatementError, secrets: Iterable[Any]) -> sa.exc.StatementError:
    """An error of the same classes, with no parameters and only the first line: the details quote whole rows."""
    spelled = (it.decode(errors="replace") if isinstance(it, bytes) else str(it) for it in secrets if it is not None)
    texts = sorted(set(filter(None, spelled)), key=len, reverse=True)

    def hide(quoted: re.Match[str]) -> str:
        # A server may cut a value short.
        return "<hidden>" if any(text.startswith(quoted[2].rstrip(".")) for text in texts) else quoted[0]

    codes = [code for code in getattr(error.orig, "args", ())[:1] if isinstance(code, int)]
    message = _MYSQL_VALUE.sub(r"\1 <hidden> \2", str(error.orig.args[-1] if error.orig and codes else error.orig))
    for text in texts:
        message = re.sub(rf"(?<!\w){re.escape(text)}(?!\w)", "<hidden>", message)
        # MySQL cuts a value short.
        while len(text) > _TELLING and "\0" not in text[:_TELLING] and (start := message.find(text[:_TELLING])) >= 0:
            length = max(
                size for size in range(min(len(text), len(message)) + 1) if message.startswith(text[:size], start)
            )
            message = message[:start] + "\0" + message[start + length :]
    message = message.replace("\0", "<hidden>")
    message = _QUOTED.sub(hide, message.partition("\n")[0])
    try:
        kind: Any = type(error.orig)
        original = kind(*codes, message)
    except TypeError:
        original = Exception(message)
    if isinstance(error, sa.exc.DBAPIError):
        return type(error)(error.statement, None, original, True, error.connection_invalidated)
    return type(error)(message, error.statement, None, original, True)
