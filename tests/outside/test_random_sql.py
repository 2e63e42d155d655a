"""Random queries and writes must get PostgreSQL's answers. LOCKPOINT_SEEDS sets how many schemas."""

from collections import Counter

import psycopg
import pytest

from random_sql.answers import Comparison, connect, scratch_database
from random_sql.collations import Collations
from random_sql.constants import Constants
from random_sql.dice import SEEDS
from random_sql.index_methods import INDEXES, TABLE, Grammar
from random_sql.plans import Plans
from random_sql.queries import Queries, WideQueries
from random_sql.triggers import FIRED, TABLES, Triggers

pytestmark = pytest.mark.parametrize("seed", SEEDS)


@pytest.fixture
def both(lockpoint, postgres):
    with (
        scratch_database(lockpoint) as our_url,
        scratch_database(postgres) as their_url,
        connect(our_url) as ours,
        connect(their_url) as theirs,
    ):
        yield Comparison(ours, theirs)


def test_random_queries(seed, both, lockpoint):
    """Equal values may stand for one another in these, so they are compared as values and not as text."""
    generator = Queries(seed)
    schema = ";\n".join(generator.schema())
    indexes = ";\n".join(generator.indexes())
    both.require(schema)
    answered = 0
    with scratch_database(lockpoint) as url, connect(url) as indexed:
        indexed.execute(schema)
        indexed.execute(indexes)
        # Reads lock at this level, which is another way through the scans.
        indexed.execute("SET default_transaction_isolation = serializable")
        for _ in range(100):
            query = generator.query()
            expected = Counter(both.theirs.execute(query))
            for name, ours in ("without indexes", both.ours), (indexes, indexed):
                assert Counter(ours.execute(query)) == expected, f"{schema};\n{name};\n{query}"
            answered += bool(expected)
    assert answered > 0


@pytest.mark.parametrize("isolation", ["read committed", "serializable"])
def test_random_plans(seed, isolation, both):
    """Each query runs as it is planned, and then with some methods turned off, as the statistics grow stale."""
    generator = Plans(seed)
    for statement in generator.schema():
        both.require(statement)
    both.theirs.execute("ANALYZE; SET jit = off")
    both.ours.execute(f"SET default_transaction_isolation = '{isolation}'")
    answered = 0
    for number in range(50):
        if number % 10 == 9:
            both.require(generator.outdate_statistics())
        query = generator.query()
        expected = both.theirs.execute(query).fetchall()
        for settings in "SELECT", generator.settings():
            with both.ours.transaction(force_rollback=True):
                both.ours.execute(settings)
                is_same = both.ours.execute(query).fetchall() == expected
            assert is_same, f"{both.story()}\n{settings};\n{query}"
        answered += bool(expected)
    assert answered > 15


def test_random_queries_that_spill(seed, both):
    generator = WideQueries(seed)
    schema = ";\n".join(generator.schema())
    both.require(schema)
    both.ours.execute("SET work_mem = '64kB'")
    queries = [generator.query() for _ in range(60)]
    for query in queries:
        is_same = Counter(both.ours.execute(query)) == Counter(both.theirs.execute(query))
        assert is_same, f"{schema};\n{query}"
    both.ours.execute("SET temp_file_limit = 0")
    with pytest.raises(psycopg.errors.ConfigurationLimitExceeded):
        for query in queries:
            both.ours.execute(query)


@pytest.mark.parametrize("subject", [Constants, Collations])
def test_random_comparisons(seed, subject, both):
    generator = subject(seed)
    for statement in generator.schema():
        both.require(statement)
    answers = [both.query(generator.query()) for _ in range(40)]
    assert sum(bool(answer.rows) for answer in answers) > 20


@pytest.mark.parametrize("indexes", [INDEXES, "SELECT"], ids=["indexed", "plain"])
def test_random_index_methods(seed, indexes, both):
    grammar = Grammar(seed)
    both.require(TABLE)
    both.ours.execute(indexes)
    for _ in range(80):
        both.require(grammar.write("insert"))
    answered = 0
    for _ in range(30):
        both.run(grammar.write("write"))
        answered += sum(bool(both.query(grammar.write("query")).rows) for _ in range(8))
    assert answered > 80


def test_random_triggers(seed, both):
    generator = Triggers(seed)
    for statement in generator.schema():
        both.require(statement)
    logs = set()
    for _ in range(30):
        both.run(generator.write())
        logs.add(both.query(FIRED))
    for table in TABLES:
        both.query(f"TABLE {table}")
    assert len(logs) > 1
