"""Putting one statement to both servers. Values are compared as text, in which 1.0 is not 1.00."""

import contextlib
import itertools
from dataclasses import dataclass

import psycopg
from psycopg.pq import DiagnosticField

UNSUPPORTED = "0A000"
# Of two faults in one statement either may be reported, and with few names a taken one is often the second.
NAME_IS_TAKEN = {"42P07", "42701", "42710", "42723"}

_database_numbers = itertools.count(1)


@dataclass(frozen=True)
class Answer:
    """An error's SQLSTATE, or else a command tag and sorted rows. A query shows an order in its values."""

    state: str | None
    tag: str | None = None
    rows: tuple = ()


def answer_of(result):
    if state := result.error_field(DiagnosticField.SQLSTATE):
        return Answer(state.decode())
    assert result.command_status, result.error_message.decode()

    def text(row, column):
        value = result.get_value(row, column)
        return "NULL" if value is None else value.decode()

    rows = (tuple(text(row, column) for column in range(result.nfields)) for row in range(result.ntuples))
    return Answer(None, result.command_status.decode(), tuple(sorted(rows)))


def ask(connection, sql):
    return answer_of(connection.pgconn.exec_(sql.encode()))


def rows(connection, sql):
    """The rows of a statement that must succeed."""
    result = connection.pgconn.exec_(sql.encode())
    assert not result.error_message, f"{sql}\n{result.error_message.decode()}"
    return answer_of(result).rows


def connect(url):
    return psycopg.connect(url, autocommit=True, options="-c jit=off -c client_min_messages=error")


@contextlib.contextmanager
def scratch_database(server):
    """The URL of a database that is dropped afterwards, so that a long search does not fill the disk."""
    name = f"scratch_{next(_database_numbers)}"
    with connect(server.url) as admin:
        rows(admin, f"CREATE DATABASE {name}")
        yield f"{server.url.rpartition('/')[0]}/{name}"
        rows(admin, f"DROP DATABASE {name} WITH (FORCE)")


class Comparison:
    """A connection to each server, and the script that both have run."""

    def __init__(self, ours, theirs):
        self.ours = ours
        self.theirs = theirs
        self.script = []

    def require(self, sql):
        """Runs a statement that must succeed."""
        rows(self.theirs, sql)
        rows(self.ours, sql)
        self.script.append(sql)

    def run(self, sql):
        """Runs a statement that may change something, or fail on both. What Lockpoint refuses is left out."""
        found = ask(self.ours, sql)
        if found.state != UNSUPPORTED:
            expected = ask(self.theirs, sql)
            states = {found.state, expected.state}
            if None in states or states.isdisjoint(NAME_IS_TAKEN):
                self.expect(sql, found, expected)
        if found.state is None:
            self.script.append(sql)
        return found

    def query(self, sql):
        found = ask(self.ours, sql)
        self.expect(sql, found, ask(self.theirs, sql))
        return found

    def expect(self, what, found, expected):
        assert found == expected, f"{self.story()}\n{what}\n-- found    {found}\n-- expected {expected}"

    def story(self):
        return "".join(f"\n{sql};" for sql in self.script)
