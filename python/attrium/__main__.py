"""The `attrium` command."""

import os
import sys

from attrium._core import run_command


def main() -> int:
    """Run the command with the process's arguments, and return its exit status."""
    # A program that is run gets the streams as they are.
    for stream in (sys.stdout, sys.stderr) if sys.argv[1:2] != ["run"] else ():
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        status = run_command(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    if isinstance(status, int):
        return status
    from attrium._run.program import run

    return run(**status)


if __name__ == "__main__":
    sys.exit(main())
