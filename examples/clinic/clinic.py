"""A clinic's back end. Each method is one request, and each has a race."""

from psycopg_pool import ConnectionPool


class Clinic:
    def __init__(self, pool: ConnectionPool) -> None:
        self.pool = pool

    def charge(self, patient: int, amount: int) -> None:
        with self.pool.connection() as db:
            [(balance,)] = db.execute("SELECT balance FROM patient WHERE id = %s", [patient])
            db.execute("UPDATE patient SET balance = %s WHERE id = %s", [balance + amount, patient])

    def book(self, doctor: str, hour: int, patient: int) -> bool:
        with self.pool.connection() as db:
            if db.execute("SELECT 1 FROM appointment WHERE doctor = %s AND hour = %s", [doctor, hour]).fetchone():
                return False
            db.execute("INSERT INTO appointment (doctor, hour, patient) VALUES (%s, %s, %s)", [doctor, hour, patient])
            return True

    def go_home(self, doctor: str) -> bool:
        """One doctor must stay on call."""
        with self.pool.connection() as db:
            if len(db.execute("SELECT name FROM doctor WHERE on_call").fetchall()) < 2:
                return False
            db.execute("UPDATE doctor SET on_call = false WHERE name = %s", [doctor])
            return True
