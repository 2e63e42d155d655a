"""The clinic's own tests. They pass, because the second request comes 30 ms after the first.

Run `python test_clinic.py Original` or `python test_clinic.py Fixed`, beside a server that has schema.sql.
"""

import os
import time
import unittest
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from psycopg_pool import ConnectionPool

from clinic import Clinic
from fixed_clinic import FixedClinic

T = TypeVar("T")


def two_users(first: Callable[[], T], second: Callable[[], T]) -> list[T]:
    with ThreadPoolExecutor() as threads:
        earlier = threads.submit(first)
        time.sleep(0.03)
        later = threads.submit(second)
        return [earlier.result(), later.result()]


class Original(unittest.TestCase):
    application = Clinic

    def setUp(self) -> None:
        self.pool = self.enterContext(ConnectionPool(os.environ["DATABASE_URL"], min_size=2, open=False))
        self.pool.wait()
        self.clinic = self.application(self.pool)

    def test_charges_add_up(self) -> None:
        two_users(lambda: self.clinic.charge(1, 40), lambda: self.clinic.charge(1, 25))
        with self.pool.connection() as db:
            self.assertEqual(db.execute("SELECT balance FROM patient WHERE id = 1").fetchone(), (65,))

    def test_an_hour_is_booked_once(self) -> None:
        booked = two_users(lambda: self.clinic.book("Ada", 9, 1), lambda: self.clinic.book("Ada", 9, 2))
        self.assertCountEqual(booked, [True, False])

    def test_one_doctor_stays(self) -> None:
        left = two_users(lambda: self.clinic.go_home("Ada"), lambda: self.clinic.go_home("Bo"))
        self.assertCountEqual(left, [True, False])


class Fixed(Original):
    application = FixedClinic


if __name__ == "__main__":
    unittest.main()
