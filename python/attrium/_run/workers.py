"""Brings what other processes of the program find to the one that reports."""

from __future__ import annotations

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Mailbox:
    """A file to which workers add lines of JSON. They write at once, since a pool ends them with no exit handlers."""

    def __init__(self) -> None:
        self.reader = os.getpid()
        self.path: str | None = None

    def is_in_worker(self) -> bool:
        return os.getpid() != self.reader

    def open(self) -> None:
        """Called before a worker starts."""
        if self.path is None and not self.is_in_worker():
            import contextlib
            import tempfile

            with contextlib.suppress(OSError):
                descriptor, self.path = tempfile.mkstemp(prefix="attrium-")
                os.close(descriptor)

    def send(self, message: Any) -> bool:
        """`False` if it cannot be delivered, as when the reader has ended."""
        import json

        try:
            with open(os.open(self.path or "", os.O_WRONLY | os.O_APPEND), "wb", buffering=0) as file:
                file.write(f"{json.dumps(message)}\n".encode())
        except OSError:
            return False
        return True

    def collect(self) -> list[Any]:
        """Takes the messages, and removes the file."""
        if self.path is None or self.is_in_worker():
            return []
        import contextlib
        import json

        path, self.path, messages = self.path, None, []
        with contextlib.suppress(OSError), open(path, "rb") as file:
            for line in file:
                # A worker may have been killed in the middle of a line.
                with contextlib.suppress(ValueError):
                    messages.append(json.loads(line))
        with contextlib.suppress(OSError):
            os.remove(path)
        return messages
