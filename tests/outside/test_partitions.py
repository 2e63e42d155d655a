"""Partitioned and inheriting tables, and rules, as psql and pg_dump show them."""

import re

import pytest

from programs import HERE, assert_same, new_database, psql
from test_dump import dump

LEDGER = (HERE / "ledger.sql").read_text()


@pytest.fixture(scope="module")
def ledgers(lockpoint, postgres):
    urls = [new_database(server, "ledger") for server in (lockpoint, postgres)]
    for url in urls:
        psql(url, LEDGER)
    return urls


@pytest.mark.parametrize("options", [[], ["--clean", "--load-via-partition-root"]])
def test_the_same_statements_give_the_same_dump(ledgers, options):
    assert_same(*(dump(url, *options) for url in ledgers))


def test_a_dump_survives_the_trip_here_and_back(ledgers, database, reference):
    psql(database, dump(ledgers[1]))
    psql(reference, dump(database))
    assert_same(dump(reference), dump(ledgers[1]))


@pytest.mark.parametrize("command", [r"\d+ public.*", r"\d+ archive.*", r"\dP", r"\dPin", r"\dt", r"\dd"])
def test_descriptions_are_the_same(ledgers, command):
    assert_same(*(re.sub(r"'\d+'::oid", "OID", psql(url, command)) for url in ledgers))
