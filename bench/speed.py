#!/usr/bin/env python3
"""Measures Lockpoint at SERIALIZABLE beside PostgreSQL 15 at READ COMMITTED, with pgbench and sysbench.

Both servers are durable and have 1 GB of cache. Each round runs one and then the other, in alternating order, and a
ratio is the median over the rounds, with the least and the greatest.
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from plot import svg
from servers import Server, build_lockpoint, lockpoint, postgres, postgres_program

SETTINGS = {"shared_buffers": "1GB", "max_connections": "600"}
JOIN = "SELECT b.bid, count(*), sum(a.abalance) FROM pgbench_accounts a JOIN pgbench_branches b USING (bid) GROUP BY 1"
RETRIES = "--max-tries=1000"


@dataclass(frozen=True)
class Result:
    count: float
    per_second: float


Work = Callable[[Server, int], Result]


def output_of(command: list[str], script: str = "", isolation: str = "") -> str:
    options = {"PGOPTIONS": f"-c default_transaction_isolation={isolation}"} if isolation else {}
    done = subprocess.run(command, input=script, env=os.environ | options, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def figure(pattern: str, output: str) -> float:
    found = re.search(pattern, output)
    if found is None:
        raise SystemExit(f"no match for {pattern} in:\n{output}")
    return float(found[1])


def pgbench(arguments: str, script: str = "", isolation: str = "") -> Work:
    def run(server: Server, seconds: int) -> Result:
        command = [postgres_program("pgbench"), "-n", "-j2", f"-T{seconds}", *arguments.split(), server.url]
        output = output_of(command, script, isolation)
        if figure(r"failed transactions: (\d+)", output) > 0 and RETRIES not in arguments:
            raise SystemExit(f"transactions failed on {server.name}:\n{output}")
        return Result(figure(r"actually processed: (\d+)", output), figure(r"tps = ([\d.]+)", output))

    return run


def load(server: Server, _seconds: int) -> Result:
    start = time.monotonic()
    output_of([postgres_program("pgbench"), "-i", "-q", "-s10", server.url])
    return Result(1, 1 / (time.monotonic() - start))


def sysbench(server: Server, *arguments: str) -> str:
    connection = ["--db-driver=pgsql", "--pgsql-host=127.0.0.1", f"--pgsql-port={server.port}"]
    names = ["--pgsql-user=postgres", "--pgsql-db=postgres", "--table-size=100000"]
    return output_of(["sysbench", "oltp_read_write", *connection, *names, *arguments])


def read_write(distribution: str) -> Work:
    def run(server: Server, seconds: int) -> Result:
        output = sysbench(server, "--threads=8", f"--time={seconds}", f"--rand-type={distribution}", "run")
        return Result(figure(r"transactions:\s+(\d+)", output), figure(r"transactions:\s+\d+\s+\(([\d.]+)", output))

    return run


WORKS: dict[str, Work] = {
    "load": load,
    "empty-statement": pgbench("-M prepared -c8 -f -", ";"),
    "select-prepared": pgbench("-S -M prepared -c8"),
    "select-simple": pgbench("-S -M simple -c8"),
    "connect": pgbench("-S -C -c2"),
    "join": pgbench("-c1 -f -", JOIN),
    "tpcb-8": pgbench("-M prepared -c8"),
    "tpcb-64": pgbench("-M prepared -c64"),
    "tpcb-500": pgbench("-M prepared -c500"),
    "tpcb-8-both-serializable": pgbench(f"-M prepared -c8 {RETRIES}", isolation="serializable"),
    "tpcb-64-both-serializable": pgbench(f"-M prepared -c64 {RETRIES}", isolation="serializable"),
    "sysbench-uniform": read_write("uniform"),
    "sysbench-skewed": read_write("special"),
}


def measure(work: Work, server: Server, seconds: int) -> tuple[float, float]:
    """The rate per second, and per second of the server's processor time."""
    before = server.cpu_seconds()
    result = work(server, seconds)
    return result.per_second, result.count / max(server.cpu_seconds() - before, 0.01)


def spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def compare(name: str, ours: Server, theirs: Server, rounds: int, seconds: int) -> list[float]:
    """Prints a row of the table, and returns the ratio in each round."""
    rates: dict[Server, list[tuple[float, float]]] = {ours: [], theirs: []}
    for number in range(rounds):
        if sys.stderr.isatty():
            print(f"{name}: round {number + 1} of {rounds}\033[K", end="\r", file=sys.stderr)
        for server in (ours, theirs) if number % 2 else (theirs, ours):
            rates[server].append(measure(WORKS[name], server, seconds))
    medians = [statistics.median(rate for rate, _ in rates[server]) for server in (ours, theirs)]
    ratios = [[a[kind] / b[kind] for a, b in zip(rates[ours], rates[theirs], strict=True)] for kind in (0, 1)]
    cells = [name, *(f"{rate:,.0f}" if rate >= 100 else f"{rate:.2f}" for rate in medians), *map(spread, ratios)]
    print(f"| {' | '.join(cells)} |", flush=True)
    return ratios[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Example: bench/speed.py --only tpcb-8 --rounds 5")
    parser.add_argument("--only", action="append", choices=WORKS, help="may be repeated; the default is all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=5, help="for each server in each round")
    parser.add_argument("--binary", type=Path, help="a lockpoint to use instead of building one")
    parser.add_argument("--svg", type=Path, help="plot the ratios in this file")
    arguments = parser.parse_args()
    names = arguments.only or list(WORKS)
    with lockpoint(arguments.binary or build_lockpoint(), SETTINGS) as ours, postgres(SETTINGS) as theirs:
        for server in (ours, theirs):
            load(server, 0)
            if any(name.startswith("sysbench") for name in names):
                sysbench(server, "prepare")
        print("| Work | Lockpoint, per second | PostgreSQL | Ratio | Ratio per second of server CPU |")
        print("|---|---|---|---|---|")
        ratios = {name: compare(name, ours, theirs, arguments.rounds, arguments.seconds) for name in names}
    if arguments.svg:
        arguments.svg.write_text(svg("Lockpoint's rate, in times PostgreSQL's", ratios))


if __name__ == "__main__":
    main()
