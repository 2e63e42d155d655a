"""A pytest fixture that gives each test a clone of the database that `--init` filled.

lockpoint exec --init examples/testing/schema.sql -- pytest -n 4 examples/testing
"""

import os
import uuid
from collections.abc import Iterator

import psycopg
import pytest


@pytest.fixture
def db() -> Iterator[psycopg.Connection]:
    url, name = os.environ["DATABASE_URL"], f"test_{uuid.uuid4().hex}"
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name} TEMPLATE postgres")
        with psycopg.connect(url, dbname=name, autocommit=True) as connection:
            yield connection
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
