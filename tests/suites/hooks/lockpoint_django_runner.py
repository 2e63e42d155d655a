"""A Django test runner that selects tests and reports their results."""

from __future__ import annotations

from typing import Any
from unittest import TestCase, TestResult, TestSuite, TextTestResult

from django.test.runner import DiscoverRunner

import lockpoint_report as report

_planned: list[str] = []


def _fail(test: TestCase, message: str) -> None:
    name = getattr(test, "test_case", test).id()  # A subtest stands for its test.
    if name.startswith(("setUpClass (", "setUpModule (")):
        prefix = name.partition("(")[2].rstrip(")") + "."
        for member in _planned:
            if member.startswith(prefix):
                report.result(member, message)
    elif name in _planned:
        report.result(name, message)


class Result(TextTestResult):
    def addSuccess(self, test: TestCase) -> None:
        report.result(test.id(), None)

    def addError(self, test: TestCase, err: Any) -> None:
        super().addError(test, err)
        _fail(test, report.describe(err[1]))

    addFailure = addError

    def addSubTest(self, test: TestCase, subtest: TestCase, err: Any) -> None:
        if err:
            self.addError(subtest, err)

    def addSkip(self, test: TestCase, reason: str) -> None:
        _fail(test, f"Skipped: {reason}")

    def addExpectedFailure(self, test: TestCase, err: Any) -> None:
        _fail(test, "expected to fail")

    def addUnexpectedSuccess(self, test: TestCase) -> None:
        _fail(test, "expected to fail")


class Runner(DiscoverRunner):
    def build_suite(self, *args: Any, **kwargs: Any) -> TestSuite:
        """Leaves out the tests that declare no database: they say nothing about a server."""
        tests = super().build_suite(*args, **kwargs)
        return TestSuite(t for t in tests if getattr(t, "databases", None) and report.wanted(t.id()))

    def get_resultclass(self) -> type[TestResult]:
        return Result

    def run_suite(self, suite: Any, **kwargs: Any) -> Any:
        _planned.extend(test.id() for test in suite)
        report.plan(_planned)
        return super().run_suite(suite, **kwargs)
