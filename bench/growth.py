#!/usr/bin/env python3
"""Measures Lockpoint's costs at a usual size and at ten times that, and how soon a deadlock is reported.

Each cost is for one unit of the job (a row, a lock, a transaction), so a factor near 1 means that nothing grows faster
than the job does.
"""

import argparse
import os
import re
import signal
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from servers import Server, build_lockpoint, lockpoint, postgres_program
from speed import output_of, pgbench

SETTINGS = {"shared_buffers": "1GB", "max_connections": "1100"}
SECONDS = 3
TABLE = "CREATE TABLE t (id int PRIMARY KEY, v int, filler text)"
POINT_READ = "\\set id random(1, {rows})\nSELECT v FROM t WHERE id = :id;"


def seconds_of(server: Server, sql: str) -> float:
    start = time.monotonic()
    output_of([postgres_program("psql"), "-XAtq", "-v", "ON_ERROR_STOP=1", server.url], sql)
    return time.monotonic() - start


def fill(server: Server, rows: int) -> float:
    return seconds_of(
        server, f"{TABLE}; INSERT INTO t SELECT id, 0, repeat('x', 80) FROM generate_series(1, {rows}) id"
    )


def per_transaction(server: Server, clients: int, script: str) -> float:
    return 1 / pgbench(f"-M prepared -c{clients} -f -", script)(server, SECONDS).per_second


def rows_in_table(binary: Path, rows: int, cache: str = "1GB") -> float:
    with lockpoint(binary, {"shared_buffers": cache}) as server:
        fill(server, rows)
        return per_transaction(server, 8, POINT_READ.format(rows=rows))


def data_beyond_cache(binary: Path, times: int) -> float:
    return rows_in_table(binary, 100_000 * times, "16MB")


def rows_in_transaction(binary: Path, rows: int) -> float:
    with lockpoint(binary, SETTINGS) as server:
        return (fill(server, rows) + seconds_of(server, "BEGIN; UPDATE t SET v = 1; ROLLBACK; DELETE FROM t")) / rows


def held(condition: str) -> Callable[[Path, int], float]:
    def measure(binary: Path, count: int) -> float:
        with lockpoint(binary, SETTINGS) as server:
            fill(server, 1000)
            loop = f"DO $$ BEGIN FOR i IN 1..{count} LOOP PERFORM FROM t WHERE {condition}; END LOOP; END $$;"
            return (seconds_of(server, loop * 5) - seconds_of(server, "")) / 5 / count

    return measure


def waiters_on_one_key(binary: Path, clients: int) -> float:
    with lockpoint(binary, SETTINGS | {"synchronous_commit": "off"}) as server:
        fill(server, 1)
        return per_transaction(server, clients, "BEGIN;\nUPDATE t SET v = v + 1 WHERE id = 1;\nEND;")


def connections(binary: Path, clients: int) -> float:
    with lockpoint(binary, SETTINGS) as server:
        fill(server, 100_000)
        return per_transaction(server, clients, POINT_READ.format(rows=100_000))


def tables(binary: Path, count: int) -> float:
    one = "CREATE TABLE t{0} (id serial PRIMARY KEY, v text UNIQUE); INSERT INTO t{0} (v) VALUES ('a');\n"
    with lockpoint(binary, SETTINGS | {"synchronous_commit": "off"}) as server:
        return seconds_of(server, "".join(map(one.format, range(count)))) / count


def log_to_recover(binary: Path, rows: int) -> float:
    """The server is killed after a load that committed, and in the middle of an update that did not."""
    with tempfile.TemporaryDirectory() as folder:
        with lockpoint(binary, SETTINGS, Path(folder, "data")) as server, Terminal(server) as terminal:
            fill(server, rows)
            terminal.ask("BEGIN; UPDATE t SET v = 1")
            seconds_of(server, "CREATE TABLE forces_the_log ()")
            os.kill(server.pid, signal.SIGKILL)
        start = time.monotonic()
        with lockpoint(binary, SETTINGS, Path(folder, "data")):
            return (time.monotonic() - start) / rows


class Terminal(subprocess.Popen[str]):
    """A psql that stays connected, and says how long each statement took."""

    def __init__(self, server: Server) -> None:
        command = [postgres_program("psql"), "-XAtq", server.url]
        super().__init__(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        self.send("\\timing on")

    def send(self, line: str) -> None:
        print(line, file=self.stdin, flush=True)

    def answer(self) -> str:
        return "".join(iter(self.stdout.readline, "done\n")) if self.stdout else ""

    def ask(self, sql: str) -> str:
        self.send(f"{sql};\n\\echo done")
        return self.answer()


def deadlock_milliseconds(binary: Path) -> list[float]:
    """As the client sees it: from sending the statement that closes the cycle until the error is back."""
    times = []
    with lockpoint(binary, SETTINGS) as server:
        fill(server, 2)
        for _ in range(50):
            with Terminal(server) as older, Terminal(server) as younger:
                older.ask("BEGIN; UPDATE t SET v = 1 WHERE id = 1")
                younger.ask("BEGIN; UPDATE t SET v = 1 WHERE id = 2")
                older.send("UPDATE t SET v = 1 WHERE id = 2;\n\\echo done")
                while not younger.ask("SELECT count(*) FROM lockpoint.waits").startswith("1"):
                    pass
                refusal = younger.ask("UPDATE t SET v = 1 WHERE id = 1")
                [elapsed] = re.findall(r"deadlock detected.*Time: ([\d.]+) ms", refusal, re.DOTALL)
                times.append(float(elapsed))
                older.answer()
    return times


DIMENSIONS: dict[str, tuple[str, int, Callable[[Path, int], float]]] = {
    "rows in a table": ("point read", 200_000, rows_in_table),
    "data, in 16 MB caches": ("point read", 1, data_beyond_cache),
    "rows in a transaction": ("row inserted, updated, undone and deleted", 100_000, rows_in_transaction),
    "keys held": ("key", 4_000, held("id = -i")),
    "intervals held": ("interval", 4_000, held("id BETWEEN -3 * i AND 1 - 3 * i")),
    "waiters on one key": ("transaction", 50, waiters_on_one_key),
    "connections": ("point read", 90, connections),
    "tables": ("table made and written to", 500, tables),
    "rows to recover": ("row redone and undone", 100_000, log_to_recover),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Example: bench/growth.py --only tables")
    parser.add_argument("--only", action="append", choices=[*DIMENSIONS, "deadlock"], help="may be repeated")
    parser.add_argument("--binary", type=Path, help="a lockpoint to use instead of building one")
    arguments = parser.parse_args()
    binary, names = arguments.binary or build_lockpoint(), arguments.only or [*DIMENSIONS, "deadlock"]
    print("| What grows | From | Microseconds for one | Usual | Ten times | Factor |\n|---|---|---|---|---|---|")
    for name, (unit, size, measure) in DIMENSIONS.items():
        if name in names:
            usual, large = (measure(binary, size * times) * 1e6 for times in (1, 10))
            print(f"| {name} | {size:,} | {unit} | {usual:.1f} | {large:.1f} | {large / usual:.1f} |", flush=True)
    if "deadlock" in names:
        times = deadlock_milliseconds(binary)
        print(f"\nA deadlock is reported after {statistics.median(times):.2f} ms (at most {max(times):.2f}).")


if __name__ == "__main__":
    main()
