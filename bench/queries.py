#!/usr/bin/env python3
"""Times a web shop's statements, or TPC-H's queries, on Lockpoint and on PostgreSQL 15, and compares their answers.

Both run at READ COMMITTED with their default settings, so PostgreSQL may use parallel plans; its JIT is off, which is
quicker at these sizes. Each statement is rolled back, and its time is the best of three, taken in turns. Its ratio has
0.2 ms added to both times, so that a round trip's noise counts for little.

TPC-H's rows come from `tpchgen-cli`, which `tests/outside/run` installs beside psycopg.
"""

import argparse
import re
import statistics
import subprocess
import sys
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psycopg

from servers import build_lockpoint, lockpoint, postgres

HERE = Path(__file__).resolve().parent
ROUNDS = 3
FLOOR_SECONDS = 0.0002
TPCH_TABLES = ["region", "nation", "part", "supplier", "partsupp", "customer", "orders", "lineitem"]

Connection = psycopg.Connection[tuple[Any, ...]]


@dataclass(frozen=True)
class Script:
    """`schema` runs before the generated rows are loaded, and `indexes` after."""

    schema: str
    indexes: str
    statements: dict[str, str]

    @staticmethod
    def read(name: str) -> "Script":
        setup, *parts = re.split(r"(?m)^-- name: (\S+)\n", (HERE / f"{name}.sql").read_text())
        schema, _, indexes = setup.partition("-- load\n")
        return Script(schema, indexes, dict(zip(parts[::2], parts[1::2], strict=True)))


@dataclass(frozen=True)
class Run:
    seconds: float
    tag: str | None
    rows: Counter[tuple[bytes | None, ...]]


def connect(url: str) -> Connection:
    connection = psycopg.connect(url, autocommit=True, prepare_threshold=None)
    connection.execute("SET jit = off; SET default_transaction_isolation = 'read committed'; SET TimeZone = UTC")
    return connection


def run_each(connection: Connection, statements: str) -> None:
    for statement in statements.split(";\n"):
        if statement.strip():
            connection.execute(statement.encode())


def load_tpch(connection: Connection, scale: float) -> None:
    generator = Path(sys.executable).with_name("tpchgen-cli")
    for table in TPCH_TABLES:
        command = [str(generator), "csv", "--scale-factor", str(scale), "--tables", table, "--stdout"]
        with (
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as rows,
            connection.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)".encode()) as copy,
        ):
            while rows.stdout and (chunk := rows.stdout.read(1 << 16)):
                copy.write(chunk)
        if rows.returncode != 0:
            raise SystemExit(f"{' '.join(command)} failed")


def set_up(connection: Connection, script: Script, scale: float | None) -> float:
    start = time.monotonic()
    run_each(connection, script.schema)
    if scale is not None:
        load_tpch(connection, scale)
    run_each(connection, script.indexes)
    connection.execute("CHECKPOINT")
    return time.monotonic() - start


def run(connection: Connection, sql: str) -> Run:
    with connection.transaction(force_rollback=True):
        start = time.perf_counter()
        cursor = connection.execute(sql.encode())
        seconds = time.perf_counter() - start
        rows: Counter[tuple[bytes | None, ...]] = Counter()
        if result := cursor.pgresult:
            columns = range(result.nfields)
            rows.update(tuple(result.get_value(row, column) for column in columns) for row in range(result.ntuples))
        return Run(seconds, cursor.statusmessage, rows)


def compare(name: str, sql: str, ours: Connection, theirs: Connection) -> float:
    rounds = [(run(ours, sql), run(theirs, sql)) for _ in range(ROUNDS)]
    if any((our.tag, our.rows) != (their.tag, their.rows) for our, their in rounds):
        raise SystemExit(f"{name}: the answers differ")
    our_seconds = min(our.seconds for our, _ in rounds)
    their_seconds = min(their.seconds for _, their in rounds)
    ratio = (our_seconds + FLOOR_SECONDS) / (their_seconds + FLOOR_SECONDS)
    print(f"{name:26} {our_seconds * 1e3:9.2f} ms {their_seconds * 1e3:9.2f} ms {ratio:6.2f}", flush=True)
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("set", choices=["shop", "tpch"])
    parser.add_argument("--scale", type=float, default=0.1, help="of TPC-H (default 0.1)")
    parser.add_argument("--binary", type=Path, help="Lockpoint's program; otherwise a release build is made")
    parser.add_argument("-k", metavar="TEXT", default="", help="only the statements whose name holds this")
    arguments = parser.parse_args()
    script = Script.read(arguments.set)
    scale = arguments.scale if arguments.set == "tpch" else None
    with (
        lockpoint(arguments.binary or build_lockpoint(), {}) as our_server,
        postgres({}) as their_server,
        connect(our_server.url) as ours,
        connect(their_server.url) as theirs,
    ):
        print(f"{'set-up':26} {set_up(ours, script, scale):9.2f} s  {set_up(theirs, script, scale):9.2f} s")
        chosen = {name: sql for name, sql in script.statements.items() if arguments.k in name}
        ratios = [compare(name, sql, ours, theirs) for name, sql in chosen.items()]
    print(f"Geometric mean {statistics.geometric_mean(ratios):.2f} of PostgreSQL's time; at worst {max(ratios):.2f}")


if __name__ == "__main__":
    main()
