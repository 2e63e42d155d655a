#!/usr/bin/env python3
"""Sorts, joins and groups a table of 2 GB in a server that may have 512 MB, while other clients ask for `SELECT 1`.

The cap is the process's limit on data (`ulimit -d`). The server is kept to two processors, and so has two workers, each
with one of the other clients. Each statement is run again with a time-out of half its time, to see how late it stops.
It fails if an answer is wrong, if a plan is not the one meant, or if anybody waited more than 50 ms.

It needs psycopg, which `tests/outside/run` installs, and 10 GB of disk.
"""

import argparse
import contextlib
import os
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psycopg

from queries import Connection, connect
from servers import Server, build_lockpoint, lockpoint

CAP_MEGABYTES = 512
WAIT_SECONDS_MAX = 0.05
WORKERS = 2
ROW_BYTES = 200
BATCH_ROWS = 100_000
# A prime that is larger than any count of rows, so that `shuffled` takes each value once. With an even count of rows,
# it is never the row's own `id`.
STRIDE = 2_654_435_761


@dataclass(frozen=True)
class Work:
    """The query gives the number of rows if it has done its work right."""

    node: str
    sql: str


WORKS = {
    "sort": Work(
        "Sort",
        """SELECT count(filler) FILTER (WHERE position = shuffled + 1) FROM (
            SELECT filler, shuffled, row_number() OVER (ORDER BY shuffled) AS position FROM t) sorted""",
    ),
    "hash join": Work(
        "Hash Join",
        "SELECT count(*) FILTER (WHERE a.filler <> b.filler) FROM t a JOIN t b ON a.shuffled = b.id",
    ),
    "grouping": Work(
        "HashAggregate",
        "SELECT count(filler) FILTER (WHERE n = 1) FROM (SELECT filler, count(*) AS n FROM t GROUP BY filler) groups",
    ),
}


def load(connection: Connection, rows: int) -> None:
    connection.execute("CREATE TABLE t (id bigint, shuffled bigint, filler text)")
    for first in range(0, rows, BATCH_ROWS):
        connection.execute(
            f"""INSERT INTO t SELECT id, (id * {STRIDE} + 1) % {rows}, rpad(id::text, {ROW_BYTES - 16}, '.')
            FROM generate_series({first}::bigint, {min(rows, first + BATCH_ROWS) - 1}) id""".encode()
        )
    connection.execute("CHECKPOINT")


@contextlib.contextmanager
def bystanders(connections: list[Connection]) -> Iterator[list[float]]:
    """Asks each for `SELECT 1` over and over, and lists how long the answers took."""
    waits: list[float] = []
    done = threading.Event()

    def ask(connection: Connection) -> None:
        while not done.wait(0.005):
            start = time.perf_counter()
            connection.execute("SELECT 1")
            waits.append(time.perf_counter() - start)

    threads = [threading.Thread(target=ask, args=[connection]) for connection in connections]
    for thread in threads:
        thread.start()
    try:
        yield waits
    finally:
        done.set()
        for thread in threads:
            thread.join()


def lateness(connection: Connection, sql: str, seconds: float) -> float:
    connection.execute(f"SET statement_timeout = {round(seconds * 1e3)}".encode())
    start = time.perf_counter()
    with contextlib.suppress(psycopg.errors.QueryCanceled):
        connection.execute(sql.encode())
    late = time.perf_counter() - start - seconds
    connection.execute("RESET statement_timeout")
    return max(late, 0)


def measure(server: Server, connection: Connection, others: list[Connection], name: str, rows: int) -> bool:
    work = WORKS[name]
    if work.node not in str(connection.execute(f"EXPLAIN {work.sql}".encode()).fetchall()):
        raise SystemExit(f"{name}: the plan has no {work.node}")
    server.reset_peak()
    with bystanders(others) as waits:
        start = time.perf_counter()
        answer = connection.execute(work.sql.encode()).fetchone()
        seconds = time.perf_counter() - start
        late = lateness(connection, work.sql, seconds / 2)
    if answer != (rows,):
        raise SystemExit(f"{name}: the answer is {answer}, not {rows}")
    print(f"{seconds:.1f} | {server.peak_megabytes():.0f} | {max(waits) * 1e3:.0f} | {late * 1e3:.0f} |", flush=True)
    return max(*waits, late) <= WAIT_SECONDS_MAX


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--megabytes", type=int, default=2048, help="the size of the table (default 2048)")
    parser.add_argument("--work-mem", action="append", help="may be repeated (default: DEFAULT and 4MB)")
    parser.add_argument("--binary", type=Path, help="Lockpoint's program; otherwise a release build is made")
    arguments = parser.parse_args()
    rows = (arguments.megabytes << 20) // ROW_BYTES // 2 * 2
    processors = ",".join(map(str, sorted(os.sched_getaffinity(0))[:WORKERS]))
    confinement = ["prlimit", f"--data={CAP_MEGABYTES << 20}", "taskset", "--cpu-list", processors]
    with (
        lockpoint(arguments.binary or build_lockpoint(), {}, launcher=confinement) as server,
        contextlib.ExitStack() as stack,
    ):
        connection, *others = [stack.enter_context(connect(server.url)) for _ in range(1 + WORKERS)]
        load(connection, rows)
        print("| Work | `work_mem` | Seconds | Peak memory, MB | Slowest `SELECT 1`, ms | Time-out late by, ms |")
        print("|---|---|---|---|---|---|")
        verdicts = []
        for work_mem in arguments.work_mem or ["DEFAULT", "4MB"]:
            connection.execute(b"RESET work_mem" if work_mem == "DEFAULT" else f"SET work_mem = '{work_mem}'".encode())
            for name in WORKS:
                print(f"| {name} | {work_mem} | ", end="", flush=True)
                verdicts.append(measure(server, connection, others, name, rows))
    if not all(verdicts):
        raise SystemExit(f"A client waited more than {WAIT_SECONDS_MAX * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
