"""The examples for people to copy, run as their own comments say."""

from programs import run
from servers import ROOT


def beside_server(binary, *command):
    return run(binary, "exec", "--init", "examples/testing/schema.sql", "--", *command, cwd=ROOT).stdout


def test_pytest_example(binary):
    assert "6 passed" in beside_server(binary, "pytest", "-p", "no:cacheprovider", "-n", "2", "examples/testing")


def test_node_example(binary):
    assert "pass 6" in beside_server(binary, "node", "--test", "examples/testing/accounts.test.js")
