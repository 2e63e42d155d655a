"""Fixtures for the tests with outside programs. Both servers are started once, and each test gets new databases."""

import os
from pathlib import Path

import pytest

import servers
from programs import new_database


@pytest.fixture(scope="session")
def binary():
    """The `lockpoint` command under test."""
    return Path(os.environ.get("LOCKPOINT_BIN") or servers.ROOT / "target/debug/lockpoint").resolve()


@pytest.fixture(scope="session")
def lockpoint(binary):
    """A Lockpoint server at PostgreSQL's default isolation level."""
    with servers.lockpoint(binary, {"default_transaction_isolation": "read committed"}) as server:
        yield server


@pytest.fixture(scope="session")
def postgres():
    """A throwaway PostgreSQL 15, which says what is right."""
    with servers.postgres({"fsync": "off", "timezone": "UTC", "max_prepared_transactions": "10"}) as server:
        yield server


@pytest.fixture
def database(lockpoint):
    """The URL of an empty database in Lockpoint."""
    return new_database(lockpoint)


@pytest.fixture
def reference(postgres):
    """The URL of an empty database in PostgreSQL."""
    return new_database(postgres)


@pytest.fixture(params=["lockpoint", "postgres"])
def url(request):
    """Runs the test on each server in turn, so that PostgreSQL vouches for what it expects."""
    return new_database(request.getfixturevalue(request.param))
