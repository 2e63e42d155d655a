"""psycopg 2, psycopg 3 and asyncpg."""

import asyncio
import datetime as dt
import decimal
import io
import ipaddress
import select
import threading
import uuid

import asyncpg
import psycopg
import psycopg2
import psycopg2.extras
import psycopg_pool
import pytest
from psycopg.types.composite import CompositeInfo, register_composite
from psycopg.types.enum import EnumInfo
from psycopg.types.range import Range

from programs import PATIENCE_SECONDS

TYPES = "CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TYPE pair AS (n int, m mood); CREATE DOMAIN age AS int2"

VALUES = [
    ("int8", -(2**63)),
    ("float8", 0.1),
    ("numeric", decimal.Decimal("-12345678901234567890.00100")),
    ("text", "snow \N{SNOWMAN}"),
    ("bytea", b"\x00\xff"),
    ("bool", True),
    ("date", dt.date(1, 1, 1)),
    ("timestamptz", dt.datetime(2024, 2, 29, 23, 59, 59, 999999, tzinfo=dt.UTC)),
    ("interval", dt.timedelta(days=-1, microseconds=5)),
    ("uuid", uuid.UUID(int=7)),
    ("inet", ipaddress.ip_interface("2001:db8::1/64")),
    ("int4[]", [[1, None], [3, 4]]),
]

# Tells the client that it is running, so that a cancel cannot come too early.
ENDLESS = "DO $$ BEGIN RAISE NOTICE 'running'; PERFORM pg_sleep(3600); END $$"


@pytest.fixture
def connection(url):
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(TYPES)
        yield connection


@pytest.mark.parametrize("is_binary", [False, True])
def test_psycopg_values_come_back_as_they_went(connection, is_binary):
    placeholder = "%b" if is_binary else "%t"
    for type_name, value in [*VALUES, ("daterange", Range(dt.date(2020, 1, 1), None, "[)"))]:
        assert connection.execute(f"SELECT {placeholder}::{type_name}", [value], binary=is_binary).fetchone() == (
            value,
        )
    assert EnumInfo.fetch(connection, "mood").labels == ["sad", "glad"]
    connection.execute("CREATE TYPE point2 AS (x int, y text)")
    register_composite(CompositeInfo.fetch(connection, "point2"), connection)
    assert connection.execute("SELECT (1, 'a b')::point2", binary=is_binary).fetchone()[0].y == "a b"


def test_psycopg_prepared_statements_follow_schema_changes(connection):
    connection.execute("CREATE TABLE t AS SELECT 1 AS a")
    assert connection.execute("SELECT a FROM t", prepare=True).fetchall() == [(1,)]
    assert connection.execute("SELECT * FROM t", prepare=True).fetchall() == [(1,)]
    with psycopg.connect(connection.info.dsn) as other:
        other.execute("ALTER TABLE t ADD b int; INSERT INTO t VALUES (2, 2)")
    assert connection.execute("SELECT a FROM t", prepare=True).fetchall() == [(1,), (2,)]
    with pytest.raises(psycopg.errors.FeatureNotSupported, match="cached plan must not change result type"):
        connection.execute("SELECT * FROM t", prepare=True)


def test_psycopg_pipeline_is_undone_by_its_first_error(connection):
    connection.execute("CREATE TABLE t (a int CONSTRAINT small CHECK (a < 3))")
    with pytest.raises(psycopg.errors.CheckViolation) as caught, connection.pipeline():
        for a in [1, 2, 3]:
            connection.execute("INSERT INTO t VALUES (%s)", [a])
    fields = caught.value.diag
    assert (fields.schema_name, fields.table_name, fields.constraint_name) == ("public", "t", "small")
    assert connection.execute("SELECT count(*) FROM t").fetchone() == (0,)


def test_psycopg_copies_binary_rows_and_scrolls_through_them(connection):
    rows = [(n, f"row {n}") for n in range(1000)]
    connection.execute("CREATE TABLE t (a int, b text)")
    with connection.cursor().copy("COPY t FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["int4", "text"])
        for row in rows:
            copy.write_row(row)
    with connection.transaction(), connection.cursor("named", scrollable=True) as cursor:
        assert cursor.execute("SELECT * FROM t ORDER BY a").fetchall() == rows
        cursor.scroll(10, "absolute")
        assert cursor.fetchone() == rows[10]


def test_psycopg_cancels(connection):
    connection.add_notice_handler(lambda _: threading.Thread(target=connection.cancel).start())
    with pytest.raises(psycopg.errors.QueryCanceled):
        connection.execute(ENDLESS)
    assert connection.execute("SELECT 1").fetchone() == (1,)


def test_psycopg_pool_serves_threads(connection):
    connection.execute("CREATE TABLE counter AS SELECT 0 AS n")

    def work():
        for _ in range(20):
            with pool.connection() as borrowed:
                borrowed.execute("UPDATE counter SET n = n + 1")

    with psycopg_pool.ConnectionPool(connection.info.dsn, min_size=3, open=True) as pool:
        threads = [threading.Thread(target=work) for _ in range(5)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert connection.execute("SELECT n FROM counter").fetchone() == (100,)


def test_client_encodings_convert_and_refuse_what_they_cannot_hold(url):
    with psycopg.connect(url, autocommit=True, client_encoding="LATIN9") as connection:
        assert connection.execute("SELECT ascii('€'), chr(8364)").fetchone() == (8364, "€")
        with pytest.raises(psycopg.errors.UntranslatableCharacter):
            connection.execute("SELECT chr(9731)")
        connection.execute("SET client_encoding = UTF8")
        with pytest.raises(psycopg.errors.CharacterNotInRepertoire):
            connection.execute(b"SELECT '\xe9'")


def test_psycopg2_adapts_copies_and_listens(url):
    connection = psycopg2.connect(url)
    cursor = connection.cursor()
    cursor.execute(f"{TYPES}; CREATE EXTENSION hstore; CREATE TABLE t (p pair, h hstore); LISTEN news")
    psycopg2.extras.register_hstore(connection)
    psycopg2.extras.register_composite("pair", connection)
    psycopg2.extras.execute_values(cursor, "INSERT INTO t VALUES %s", [((1, "sad"), {"k": None})])
    cursor.copy_from(io.StringIO("(2,glad)\ta=>b\n"), "t")
    cursor.execute("SELECT * FROM t ORDER BY p")
    assert cursor.fetchall() == [((1, "sad"), {"k": None}), ((2, "glad"), {"a": "b"})]
    connection.commit()
    with psycopg.connect(url) as other:
        other.execute("NOTIFY news, 'extra'")
    assert select.select([connection], [], [], PATIENCE_SECONDS)[0]
    connection.poll()
    assert [(note.channel, note.payload) for note in connection.notifies] == [("news", "extra")]
    connection.close()


def with_asyncpg(url, body):
    async def main():
        async with asyncpg.create_pool(url, min_size=2, max_size=4) as pool, pool.acquire() as connection:
            await connection.execute(TYPES)
            await asyncio.wait_for(body(pool, connection), PATIENCE_SECONDS)

    asyncio.run(main())


def test_asyncpg_introspects_types_and_sends_them_in_binary(url):
    async def body(_, connection):
        for type_name, value in [*VALUES, ("mood[]", ["glad"]), ("age", 3), ("int8multirange", [asyncpg.Range(1, 5)])]:
            assert await connection.fetchval(f"SELECT $1::{type_name}", value) == value
        assert dict(await connection.fetchval("SELECT $1::pair", (1, "sad"))) == {"n": 1, "m": "sad"}

    with_asyncpg(url, body)


def test_asyncpg_copies_and_prepares_again_after_a_schema_change(url):
    async def body(pool, connection):
        await connection.execute("CREATE TABLE t (a int PRIMARY KEY)")
        assert await connection.copy_records_to_table("t", records=[(1,), (2,)]) == "COPY 2"
        await asyncio.gather(*(pool.execute("INSERT INTO t VALUES ($1)", a) for a in range(3, 11)))
        with pytest.raises(asyncpg.UniqueViolationError) as caught:
            await connection.executemany("INSERT INTO t VALUES ($1)", [(11,), (1,)])
        assert caught.value.constraint_name == "t_pkey"
        assert len(await connection.fetch("SELECT * FROM t")) == 10
        await pool.execute("ALTER TABLE t ADD b text DEFAULT 'new'")
        assert (await connection.fetch("SELECT * FROM t"))[0]["b"] == "new"
        async with connection.transaction():
            assert sum([row["a"] async for row in connection.cursor("SELECT a FROM t", prefetch=3)]) == 55

    with_asyncpg(url, body)


def test_asyncpg_cursor_of_a_failed_transaction_says_so(url):
    async def body(_, connection):
        async with connection.transaction():
            cursor = await connection.cursor("SELECT 1 / (2 - n) FROM generate_series(1, 3) n")
            for error in [asyncpg.DivisionByZeroError, asyncpg.InFailedSQLTransactionError]:
                with pytest.raises(error):
                    await cursor.fetch(2)

    with_asyncpg(url, body)


@pytest.mark.filterwarnings("ignore:.*is being released to the pool")
def test_asyncpg_listens_and_cancels(url):
    async def body(pool, connection):
        heard = asyncio.Queue()
        await connection.add_listener("news", lambda *arguments: heard.put_nowait(arguments[-1]))
        await pool.execute("SELECT pg_notify('news', $1)", "extra")
        assert await heard.get() == "extra"
        endless = asyncio.create_task(connection.execute(ENDLESS))
        connection.add_log_listener(lambda *_: endless.cancel())
        await asyncio.wait([endless])
        assert endless.cancelled()
        assert await connection.fetchval("SELECT 1") == 1

    with_asyncpg(url, body)
