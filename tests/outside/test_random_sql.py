"""Random queries must give PostgreSQL's rows, with indexes and without. LOCKPOINT_SEEDS sets how many schemas."""

import os
from collections import Counter

import psycopg
import pytest

from programs import new_database
from random_sql import Generator

QUERIES = 100


@pytest.mark.parametrize("seed", range(int(os.environ.get("LOCKPOINT_SEEDS", "4"))))
def test_random_queries(seed, lockpoint, database, reference):
    generator, answered = Generator(seed), 0
    with (
        psycopg.connect(reference, autocommit=True, options="-c jit=off") as theirs,
        psycopg.connect(database, autocommit=True) as plain,
        psycopg.connect(new_database(lockpoint), autocommit=True) as indexed,
    ):
        schema, indexes = ";\n".join(generator.schema()), ";\n".join(generator.indexes())
        for connection in theirs, plain, indexed:
            connection.execute(schema)
        indexed.execute(indexes)
        # Reads lock at this level, which is another way through the scans.
        indexed.execute("SET default_transaction_isolation = serializable")
        for _ in range(QUERIES):
            query = generator.query()
            expected = Counter(theirs.execute(query))
            for name, ours in ("without indexes", plain), (indexes, indexed):
                assert Counter(ours.execute(query)) == expected, f"{schema};\n{name};\n{query}"
            answered += bool(expected)
    assert answered > 0
