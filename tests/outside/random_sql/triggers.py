"""Random triggers and foreign keys on a chain of tables, and writes that set them off.

An updated row moves in PostgreSQL and stays in place here, so the order of the rows within one statement is not
compared. To that end the triggers log no values, and no row that is changed has more than one child.
"""

import itertools

from .dice import Dice

TABLES = ["p", "c", "g"]
EVENTS = ["INSERT", "UPDATE", "UPDATE OF v", "UPDATE OF twice", "DELETE"]
ACTIONS = ["CASCADE", "CASCADE", "CASCADE", "SET NULL", "SET DEFAULT", "NO ACTION"]
KEY_TYPES = ["int", "int", "bigint", "smallint"]

NOTE = """
CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    seen text;
BEGIN
    IF TG_ARGV[0] = 'count' THEN
        seen := (SELECT count(*) FROM changed);
    ELSIF TG_LEVEL = 'ROW' AND TG_OP <> 'DELETE' THEN
        seen := CASE TG_WHEN WHEN 'BEFORE' THEN NEW.twice IS NULL END;
        NEW.touched := NEW.touched + 1;
    END IF;
    INSERT INTO log (entry) VALUES (concat_ws(' ', pg_trigger_depth(), TG_TABLE_NAME, TG_NAME, TG_OP, seen));
    RETURN CASE TG_OP WHEN 'DELETE' THEN OLD ELSE NEW END;
END $$
"""

# What has fired since it was last asked, in order.
FIRED = "WITH fired AS (DELETE FROM log RETURNING *) SELECT array_agg(entry ORDER BY n) FROM fired"


class Triggers(Dice):
    def __init__(self, seed):
        super().__init__(seed)
        self.fresh_keys = itertools.count(10)

    def schema(self):
        yield "CREATE TABLE log (n serial, entry text)"
        yield NOTE
        for parent, table in zip([None, *TABLES], TABLES, strict=False):
            yield self.table(table, parent)
            yield f"CREATE UNIQUE INDEX ON {table} (up) WHERE up > 0"
            yield f"INSERT INTO {table} (id, up, v) SELECT n, n * (n < 6)::int, n FROM generate_series(0, 7) n"
            yield f"CREATE VIEW {table}_view AS SELECT id, up, v FROM {table} WHERE id > 0"
            if self.chance(0.5):
                yield f"ALTER VIEW {table}_view ALTER v SET DEFAULT 8"
            # Capitals sort before the names of the triggers that PostgreSQL makes for foreign keys.
            for name in self.random.sample(['"A"', '"B"', '"S"', "a", "b", "c", "d"], 5):
                yield self.trigger(name, table)

    def table(self, name, parent):
        key = f"REFERENCES {parent} ON DELETE {self.pick(ACTIONS)} ON UPDATE {self.pick(ACTIONS)}" if parent else ""
        deferral = self.maybe("DEFERRABLE INITIALLY DEFERRED", 0.2) if parent else ""
        return f"""CREATE TABLE {name} (
            id {self.pick(KEY_TYPES)} PRIMARY KEY, up {self.pick(KEY_TYPES)} DEFAULT 0 {key} {deferral},
            v int DEFAULT 7, twice int GENERATED ALWAYS AS (v * 2) STORED, touched int DEFAULT 0)"""

    def trigger(self, name, table):
        level = self.pick(["ROW", "ROW", "STATEMENT"])
        if self.chance(0.2):
            event, side = self.pick([("INSERT", "NEW"), ("UPDATE", "OLD"), ("UPDATE", "NEW"), ("DELETE", "OLD")])
            return (
                f"CREATE TRIGGER {name} AFTER {event} ON {table} REFERENCING {side} TABLE changed "
                f"FOR EACH {level} EXECUTE FUNCTION note('count')"
            )
        events = " OR ".join({event.split()[0]: event for event in self.random.sample(EVENTS, 3)}.values())
        if self.chance(0.1):
            return (
                f"CREATE CONSTRAINT TRIGGER {name} AFTER {events} ON {table} INITIALLY DEFERRED "
                "FOR EACH ROW EXECUTE FUNCTION note()"
            )
        timing = self.pick(["BEFORE", "AFTER"])
        return f"CREATE TRIGGER {name} {timing} {events} ON {table} FOR EACH {level} EXECUTE FUNCTION note()"

    def key(self):
        return self.random.randint(1, 9)

    def simple_write(self):
        table = self.pick(TABLES)
        target = table + self.maybe("_view", 0.3)
        row = f"({self.key()}, {self.pick([0, self.key()])})"
        return self.pick(
            [
                f"INSERT INTO {target} (id, up) VALUES {row} RETURNING *",
                f"INSERT INTO {table} (id, up) VALUES {row} ON CONFLICT (id) DO UPDATE SET v = excluded.twice "
                "RETURNING *, xmax = 0",
                f"UPDATE {target} SET v = {self.pick(['DEFAULT', 'v + 1'])} WHERE id >= {self.key()} RETURNING *",
                f"UPDATE {target} SET id = {next(self.fresh_keys)} WHERE id = {self.key()} RETURNING *",
                f"UPDATE {target} SET up = {self.key()} WHERE id = {self.key()} RETURNING *",
                f"DELETE FROM {target} WHERE id = {self.key()} RETURNING *",
            ]
        )

    def write(self):
        if self.chance(0.15):
            matched = self.pick(["DELETE", "UPDATE SET v = 0"])
            return (
                f"MERGE INTO {self.pick(TABLES)} USING (VALUES ({self.key()})) s (k) ON id = k "
                f"WHEN MATCHED THEN {matched} WHEN NOT MATCHED THEN INSERT (id, up) VALUES (k, 0)"
            )
        if self.chance(0.15):
            added = f"INSERT INTO {self.pick(TABLES)} (id) VALUES ({next(self.fresh_keys)})"
            return f"WITH added AS ({added}) {self.simple_write()}"
        return self.simple_write()
