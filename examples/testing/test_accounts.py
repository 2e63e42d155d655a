"""Every test starts from the same rows, whatever the others commit meanwhile."""

import contextlib

import psycopg
import pytest


def withdraw(db: psycopg.Connection, name: str, amount: int) -> int:
    """The code under test."""
    update = "UPDATE accounts SET balance = balance - %s WHERE name = %s RETURNING balance"
    while True:
        with contextlib.suppress(psycopg.errors.DeadlockDetected):
            [(balance,)] = db.execute(update, [amount, name]).fetchall()
            return int(balance)


@pytest.mark.parametrize("amount", [10, 60, 70, 100])
def test_a_withdrawal_lowers_the_balance(db: psycopg.Connection, amount: int) -> None:
    assert withdraw(db, "ada", amount) == 100 - amount


def test_an_overdraft_is_refused(db: psycopg.Connection) -> None:
    with pytest.raises(psycopg.errors.CheckViolation):
        withdraw(db, "ada", 101)


def test_a_deadlock_is_retried_and_withdraws_once(db: psycopg.Connection) -> None:
    db.execute("SELECT lockpoint.inject('deadlock', 'UPDATE accounts%', 2)")
    assert withdraw(db, "ada", 30) == 70
