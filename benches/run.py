"""`make bench`. Name groups to run only those: `make bench ARGS="models proxies"`."""

import argparse
import importlib
import json
import platform
from pathlib import Path

from harness import describe, measure

GROUPS = (
    "models",
    "classes",
    "loading",
    "reactions",
    "transactions",
    "graph",
    "changes",
    "stores",
    "proxies",
    "explaining",
    "checker",
    "jobs",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--match", default="", help="only the rows whose name holds this text")
    parser.add_argument("--json", type=Path, help="also write the results here")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(sorted(unknown))}")
    print(f"CPython {platform.python_version()}. Each ratio is attrium's figure over the peer's: lower is better.")
    results = []
    for group in options.groups or GROUPS:
        print(f"\n{group}")
        for row in importlib.import_module(f"bench_{group}").rows():
            for result in measure(row) if options.match in row.work else ():
                print(describe(result), flush=True)
                results.append(result)
    if options.json:
        options.json.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
