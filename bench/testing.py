#!/usr/bin/env python3
"""Measures what a test suite waits for, on Lockpoint in memory and on PostgreSQL 15 with fsync=off.

Needs psycopg 3. Each time is the median of its rounds. It exits with 1 if a goal is missed.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import psycopg

from servers import Server, build_lockpoint, lockpoint, postgres

SETTINGS = {"fsync": "off"}
TABLES, ROWS_PER_TABLE = 50, 4_000
CHURN_ROUNDS = 10_000


def connect(server: Server, database: str = "postgres") -> psycopg.Connection:
    return psycopg.connect(server.url, dbname=database, autocommit=True, prepare_threshold=None)


def timed(connection: psycopg.Connection, *statements: str) -> float:
    start = time.perf_counter()
    for statement in statements:
        connection.execute(statement)
    return time.perf_counter() - start


def median(rounds: int, measure: Callable[[], float]) -> float:
    return statistics.median(measure() for _ in range(rounds))


def first_answer(server: Server, since: float) -> float:
    with connect(server) as connection:
        connection.execute("SELECT 1")
        return time.perf_counter() - since


def migration(tables: int) -> list[str]:
    statements = []
    for number in range(tables):
        statements += [
            f"""CREATE TABLE t{number} (id serial PRIMARY KEY, parent int REFERENCES t{max(number - 1, 0)},
                name varchar(80) NOT NULL UNIQUE, created timestamptz NOT NULL DEFAULT now(), note text)""",
            f"CREATE INDEX ON t{number} (parent, created)",
        ]
    return statements


def migrate(server: Server, tables: int) -> float:
    with connect(server) as admin:
        admin.execute("CREATE DATABASE migrated")
        with connect(server, "migrated") as connection:
            seconds = timed(connection, *migration(tables))
        admin.execute("DROP DATABASE migrated WITH (FORCE)")
    return seconds


def seed(server: Server) -> None:
    with connect(server) as admin:
        admin.execute("CREATE DATABASE seeded")
    fill = f"(name, note) SELECT 'name ' || n, md5(n::text) FROM generate_series(1, {ROWS_PER_TABLE}) n"
    with connect(server, "seeded") as connection:
        timed(connection, *migration(TABLES), *(f"INSERT INTO t{number} {fill}" for number in range(TABLES)))


def clone(admin: psycopg.Connection, strategy: str = "wal_log") -> float:
    seconds = timed(admin, f"CREATE DATABASE clone TEMPLATE seeded STRATEGY {strategy}")
    admin.execute("DROP DATABASE clone")
    return seconds


def rewind(connection: psycopg.Connection) -> float:
    timed(connection, *(f"UPDATE t{number} SET note = '' WHERE id <= 20" for number in range(TABLES)))
    return timed(connection, "SELECT lockpoint.rewind('seeded')")


def churn(server: Server, rounds: int) -> float:
    """Clones, writes and drops, and returns the server's peak memory so far."""
    with connect(server) as admin:
        for _ in range(rounds):
            admin.execute("CREATE DATABASE clone TEMPLATE seeded")
            with connect(server, "clone") as connection:
                connection.execute("UPDATE t0 SET note = '' WHERE id <= 20")
            admin.execute("DROP DATABASE clone WITH (FORCE)")
    return server.peak_megabytes()


class Report:
    def __init__(self) -> None:
        self.missed = False
        print("| Work | Lockpoint | PostgreSQL | Ratio | Goal |\n|---|---|---|---|---|")

    def row(self, *cells: str, met: bool) -> None:
        self.missed |= not met
        print(f"| {' | '.join(cells)}{'' if met else ': missed'} |", flush=True)

    def times(self, work: str, ours: float, theirs: float, goal: int) -> None:
        cells = (f"{ours * 1000:,.2f} ms", f"{theirs * 1000:,.0f} ms", f"{theirs / ours:.1f}", f"at least {goal}")
        self.row(work, *cells, met=theirs / ours >= goal)


def compare_starts(report: Report, binary: Path, rounds: int) -> None:
    ours, theirs, megabytes = [], [], []
    for _ in range(rounds):
        since = time.perf_counter()
        with lockpoint(binary, {}, in_memory=True) as server:
            ours.append(first_answer(server, since))
            megabytes.append(server.peak_megabytes())
        since = time.perf_counter()
        with postgres(SETTINGS) as server:
            theirs.append(first_answer(server, since))
    report.times("From nothing to the first answer", statistics.median(ours), statistics.median(theirs), 50)
    report.row("Memory by then", f"{max(megabytes):.1f} MB", "", "", "under 20 MB", met=max(megabytes) < 20)


def compare_resets(report: Report, ours: Server, theirs: Server, rounds: int) -> None:
    with connect(theirs) as admin:
        copy = min(median(rounds, lambda: clone(admin)), median(rounds, lambda: clone(admin, "file_copy")))
    with connect(ours) as admin:
        report.times("Clone 50 tables, 200,000 rows", median(rounds, lambda: clone(admin)), copy, 20)
    with connect(ours, "seeded") as connection:
        connection.execute("SELECT lockpoint.snapshot('seeded')")
        report.times("Rewind them after 1,000 updates", median(rounds, lambda: rewind(connection)), copy, 20)


def compare_migrations(report: Report, ours: Server, theirs: Server, rounds: int) -> None:
    small = median(rounds, lambda: migrate(ours, 200))
    report.times("Migrate 200 tables", small, median(rounds, lambda: migrate(theirs, 200)), 1)
    large = median(rounds, lambda: migrate(ours, 2_000))
    growth = f"{large * 1000:,.0f} ms, {large / small:.1f} times as long"
    report.row("Migrate 2,000 tables", growth, "", "", "under 15 times", met=large / small < 15)


def check_memory(report: Report, binary: Path) -> None:
    with lockpoint(binary, {}, in_memory=True) as server:
        seed(server)
        early, late = churn(server, CHURN_ROUNDS // 10), churn(server, CHURN_ROUNDS * 9 // 10)
    work, found = "Memory after 1,000 and 10,000 rounds of clone, write, drop", f"{early:.0f} MB, {late:.0f} MB"
    report.row(work, found, "", "", "within 10%", met=late < early * 1.1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--binary", type=Path, help="a lockpoint to use instead of building one")
    arguments = parser.parse_args()
    binary, report = arguments.binary or build_lockpoint(), Report()
    compare_starts(report, binary, arguments.rounds)
    with lockpoint(binary, {}, in_memory=True) as ours, postgres(SETTINGS) as theirs:
        for server in (ours, theirs):
            seed(server)
        compare_resets(report, ours, theirs, arguments.rounds)
        compare_migrations(report, ours, theirs, arguments.rounds)
    check_memory(report, binary)
    sys.exit(report.missed)


if __name__ == "__main__":
    main()
