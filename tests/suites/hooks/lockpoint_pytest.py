"""A pytest plugin that selects tests and reports their results."""

from __future__ import annotations

import re
from collections.abc import Generator

import pytest

import lockpoint_report as report

_FAILURE = pytest.StashKey[str]()


def _name(item: pytest.Item) -> str:
    """Without the driver and server version that SQLAlchemy adds to the names of its classes."""
    return re.sub(r"_postgresql\+[^:]*", "", item.nodeid)


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> Generator[None, None, None]:
    yield
    items[:] = [item for item in items if report.wanted(_name(item))]
    report.plan([_name(item) for item in items])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    outcome = yield
    if not outcome.passed:
        message = report.describe(call.excinfo.value) if call.excinfo else outcome.outcome
        # SQLAlchemy puts the test's name before the reason for a skip, which would defeat grouping.
        item.stash.setdefault(_FAILURE, re.sub(r"^Skipped: '.*?(' ?: |$)", "Skipped: ", message))
    if call.when == "teardown":
        report.result(_name(item), item.stash.get(_FAILURE, None))
    return outcome
