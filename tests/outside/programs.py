"""Running outside programs, so that a failure shows what the program said."""

import difflib
import itertools
import os
import subprocess
from pathlib import Path

import servers

HERE = Path(__file__).resolve().parent

# Far longer than anything takes on a loaded machine. It only turns a hang into a failure.
PATIENCE_SECONDS = 120

_database_numbers = itertools.count(1)


def run(*command, stdin="", env=None, cwd=None, status=0, timeout=PATIENCE_SECONDS):
    """Runs a command that must exit with `status`, and returns the finished process."""
    done = subprocess.run(
        [str(word) for word in command],
        input=stdin,
        env=os.environ | (env or {}),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == status, f"{command[0]} exited with {done.returncode}:\n{done.stdout}\n{done.stderr}"
    return done


def run_postgres(program, *arguments, **options):
    """Runs one of PostgreSQL 15's client programs."""
    return run(servers.postgres_program(program), *arguments, **options)


def psql(url, script, *options):
    """What psql prints for a script, which must not fail."""
    return run_postgres("psql", "-X", "-q", "-v", "ON_ERROR_STOP=1", *options, url, stdin=script).stdout


def new_database(server, name=None):
    """Creates a database, and returns its URL."""
    name = name or f"test_{next(_database_numbers)}"
    psql(server.url, f"CREATE DATABASE {name}")
    return f"{server.url.rpartition('/')[0]}/{name}"


def assert_same(ours, theirs):
    """Compares two long texts, and shows where they differ."""
    lines = difflib.unified_diff(theirs.splitlines(), ours.splitlines(), "expected", "found", lineterm="", n=2)
    assert ours == theirs, "\n".join(lines)
