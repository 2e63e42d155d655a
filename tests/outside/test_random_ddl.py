"""After random DDL a database must hold what PostgreSQL's holds, also once it has been restarted or dumped."""

import contextlib
import itertools
import select
import time

import pytest

import servers
from programs import PATIENCE_SECONDS, run, run_postgres
from random_sql.answers import Comparison, answer_of, ask, connect, rows, scratch_database
from random_sql.definitions import START, Definitions
from random_sql.dice import SEEDS
from random_sql.portrait import difference, portrait

pytestmark = pytest.mark.parametrize("seed", SEEDS)

SETTINGS = {"default_transaction_isolation": "read committed"}


@pytest.fixture
def their_url(postgres):
    with scratch_database(postgres) as url:
        yield url


@pytest.fixture
def theirs(their_url):
    with connect(their_url) as connection:
        yield connection


def define(both, generator, statements):
    for statement in START:
        both.require(statement)
    succeeded = 0
    for _ in range(statements):
        if generator.chance(0.08):
            both.require(generator.search_path())
        succeeded += both.run(generator.statement()).state is None
    assert succeeded > statements // 4
    both.require("RESET search_path")


def assert_alike(ours, theirs, story):
    found, expected = portrait(ours), portrait(theirs)
    assert found == expected, story + difference(found, expected)


@contextlib.contextmanager
def restored(server, dump):
    """A connection to a restored dump, and how many of its statements failed."""
    with scratch_database(server) as url, connect(url) as connection:
        complaints = run_postgres("psql", "-X", "-q", url, stdin=dump).stderr
        yield connection, complaints.count("ERROR:")


def test_random_definitions(seed, binary, postgres, their_url, theirs, tmp_path):
    data = tmp_path / "data"
    generator = Definitions(seed, theirs)
    with servers.lockpoint(binary, SETTINGS, data) as server, connect(server.url) as ours:
        both = Comparison(ours, theirs)
        define(both, generator, statements=60)
        assert_alike(ours, theirs, both.story())
    run(binary, "verify", "--data", data)

    with servers.lockpoint(binary, SETTINGS, data) as server, connect(server.url) as both.ours:
        both.script.append("-- restart")
        assert_alike(both.ours, theirs, both.story())
        # Defaults, checks and unique indexes show what they mean only when a row is written.
        for _ in range(10):
            both.run(generator.draw([generator.insert]))

        # An overload can make a call in a dump ambiguous, in PostgreSQL's too. So one restore is compared with another.
        our_dump = run_postgres("pg_dump", server.url).stdout
        their_dump = run_postgres("pg_dump", their_url).stdout
        with restored(postgres, their_dump) as (expected, expected_errors):
            for target in server, postgres:
                with restored(target, our_dump) as (found, errors):
                    story = f"{both.story()}\n-- dumped, and restored into {target.name}"
                    assert errors == expected_errors, story
                    assert_alike(found, expected, story)


def overlap(first, second, statements):
    """Starts the second statement while the first is not yet committed. Returns those that succeeded."""
    rows(first, "BEGIN")
    answers = [ask(first, statements[0])]
    if answers[0].state:
        rows(first, "ROLLBACK")
    second.pgconn.send_query(statements[1].encode())
    is_blocked = f"SELECT FROM pg_locks WHERE pid = {second.info.backend_pid} AND NOT granted"
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not select.select([second.pgconn.socket], [], [], 0.002)[0] and not rows(first, is_blocked):
        assert time.monotonic() < deadline, statements
    answers[0] = answers[0] if answers[0].state else ask(first, "COMMIT")
    *_, last = iter(second.pgconn.get_result, None)
    answers.append(answer_of(last))
    assert all(answer.state != "XX000" for answer in answers), statements
    return [statement for statement, answer in zip(statements, answers, strict=True) if answer.state is None]


def replay_in_some_order(both, statements):
    """Commits the statements in PostgreSQL, one after the other, in an order that ends as Lockpoint has."""
    found = portrait(both.ours)
    differences = []
    for order in itertools.permutations(statements):
        rows(both.theirs, "BEGIN")
        if all(ask(both.theirs, statement).state is None for statement in order):
            expected = portrait(both.theirs)
            if found == expected:
                rows(both.theirs, "COMMIT")
                both.script.extend(order)
                return
            differences.append(difference(found, expected))
        rows(both.theirs, "ROLLBACK")
    pytest.fail(f"{both.story()}\n-- no order of {statements} explains the outcome{''.join(differences)}")


def test_random_overlapping_definitions(seed, lockpoint, theirs):
    """Who waits may differ from PostgreSQL. What has been committed must be as if one statement had come first."""
    generator = Definitions(seed, theirs)
    with scratch_database(lockpoint) as url, connect(url) as first, connect(url) as second:
        both = Comparison(first, theirs)
        define(both, generator, statements=12)
        for _ in range(10):
            replay_in_some_order(both, overlap(first, second, generator.pair()))
