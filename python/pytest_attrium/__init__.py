"""The pytest plugin. It lies outside `attrium`, so that pytest imports that only when it is asked to."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from attrium._run.importing import Finder

_MOST_DIFFERENCES = 30


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("attrium")
    group.addoption("--attrium-packages", metavar="A,B", help="check the annotations of the classes in these packages")
    group.addoption("--attrium-report", action="store_true", help="list the mismatches at the end, and raise nothing")


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> None:
    """Before `conftest.py`, which tends to import the code under test."""
    _start(early_config, early_config.known_args_namespace)


def pytest_configure(config: pytest.Config) -> None:
    _start(config, config.option)


def _start(config: pytest.Config, options: Any) -> None:
    if options.attrium_report and not options.attrium_packages:
        raise pytest.UsageError("--attrium-report needs --attrium-packages")
    if options.attrium_packages and not config.pluginmanager.has_plugin("attrium-checks"):
        from attrium._run.importing import Finder

        packages = [name.strip() for name in options.attrium_packages.split(",") if name.strip()]
        finder = Finder(packages, raises=not options.attrium_report)
        finder.install()
        config.add_cleanup(finder.uninstall)
        config.pluginmanager.register(_Checks(finder), "attrium-checks")


class _Checks:
    def __init__(self, finder: Finder) -> None:
        self.finder = finder

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if (output := getattr(session.config, "workeroutput", None)) is not None:
            output["attrium"] = self.finder.report.export()

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        """Gathers what an xdist worker has found."""
        if output := getattr(node, "workeroutput", {}).get("attrium"):
            self.finder.report.merge(output)

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if lines := self.finder.lines():
            terminalreporter.section("attrium")
            terminalreporter.write_line("\n".join(lines))


def pytest_assertrepr_compare(op: str, left: object, right: object) -> list[str] | None:
    cls = type(left)
    # pytest explains dataclasses itself.
    if (
        op != "=="
        or cls is not type(right)
        or not hasattr(cls, "__attrium_schema__")
        or hasattr(cls, "__dataclass_fields__")
    ):
        return None
    from attrium._errors import brief
    from attrium._run.differences import differences

    try:
        lines = list(islice(differences(left, right), _MOST_DIFFERENCES))
    except Exception:
        return None
    return (
        [f"{brief(left)} == {brief(right)}", "Differing fields:", *(f"  {line}" for line in lines)] if lines else None
    )
