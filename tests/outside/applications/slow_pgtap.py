"""Debian's pgTAP, from `--extensions`, with privileges enforced. `run` beside this file unpacks it."""

from pathlib import Path

import pytest

import servers
from programs import assert_same, new_database, psql
from test_dump import dump

FOLDER = servers.ROOT / "target/outside/debian/usr/share/postgresql/15/extension"
TESTS = Path(__file__).with_name("pgtap.sql").read_text()


@pytest.fixture(scope="module")
def server(binary):
    settings = {
        "lockpoint.extensions": str(FOLDER),
        "lockpoint.enforce_privileges": "on",
        "default_transaction_isolation": "read committed",
    }
    with servers.lockpoint(binary, settings, in_memory=True) as server:
        yield server


@pytest.fixture
def with_pgtap(server):
    url = new_database(server)
    psql(url, "CREATE EXTENSION pgtap")
    return url


def test_its_assertions_print_what_they_do_on_postgres(with_pgtap, reference):
    # PostgreSQL 15 finds extensions only in its own installation, so it runs the script as plain SQL.
    psql(reference, (FOLDER / "pgtap.sql").read_text())
    assert_same(psql(with_pgtap, TESTS, "-At"), psql(reference, TESTS, "-At"))


def test_a_dump_holds_none_of_its_members(with_pgtap):
    statements = [line for line in dump(with_pgtap).splitlines() if line.startswith(("CREATE", "ALTER", "GRANT"))]
    assert statements == ["CREATE EXTENSION IF NOT EXISTS pgtap WITH SCHEMA public;"]
    psql(with_pgtap, "DROP EXTENSION pgtap; DROP SCHEMA public")
