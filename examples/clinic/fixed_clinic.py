"""The same back end, with the fixes that `lockpoint races` suggests."""

from clinic import Clinic


class FixedClinic(Clinic):
    def charge(self, patient: int, amount: int) -> None:
        with self.pool.connection() as db:
            db.execute("UPDATE patient SET balance = balance + %s WHERE id = %s", [amount, patient])

    def book(self, doctor: str, hour: int, patient: int) -> bool:
        with self.pool.connection() as db:
            insert = "INSERT INTO appointment (doctor, hour, patient) VALUES (%s, %s, %s) ON CONFLICT DO NOTHING"
            return db.execute(insert, [doctor, hour, patient]).rowcount == 1

    def go_home(self, doctor: str) -> bool:
        with self.pool.connection() as db:
            if len(db.execute("SELECT name FROM doctor WHERE on_call ORDER BY name FOR UPDATE").fetchall()) < 2:
                return False
            db.execute("UPDATE doctor SET on_call = false WHERE name = %s", [doctor])
            return True
