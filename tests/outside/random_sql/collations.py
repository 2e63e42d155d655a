"""Comparisons of text under several collations, wherever a comparison can be.

Which of several equal strings a query returns is not defined, so one that returns any shows it in lower case.
"""

from .dice import Dice

WORDS = ["a", "A", "ab", "aB", "Ab", "b", "B", "é", "f", "_c", "10", "9"]
COLLATIONS = ['"C"', '"en-x-icu"', '"sv-x-icu"', "caseless", "by_number"]

# Values that are compared by the text within them.
WRAPPERS = ["{}", "{}", "({} || '')", "coalesce({}, 'b')", "ARRAY[{}]", "ROW({}, 1)", "({})::varchar"]

COMPARISONS = [
    "SELECT array_agg(id ORDER BY {wrapped} {direction}, id) FROM t",
    "SELECT id FROM t ORDER BY {wrapped} {direction}, id LIMIT 3",
    "SELECT id, rank() OVER (ORDER BY {wrapped} {direction}), count(*) OVER (PARTITION BY {wrapped}) FROM t",
    "SELECT array_agg(id ORDER BY id) FROM t GROUP BY {wrapped}",
    "SELECT count(DISTINCT {wrapped}) FROM t",
    "SELECT count(*) FROM (SELECT {wrapped} FROM t UNION SELECT {wrapped} FROM t) s",
    "SELECT DISTINCT ON ({wrapped}) id FROM t ORDER BY {wrapped}, id",
    "SELECT id FROM t WHERE {text} {operator} {word}",
    "SELECT id FROM t WHERE {text} {operator} ANY (ARRAY[{word}, 'f'])",
    'SELECT id FROM t WHERE {text} IN (SELECT upper(w) COLLATE "default" FROM (VALUES ({word})) v (w))',
    "SELECT id FROM t WHERE ({text}, id) {operator} ({word}, 4)",
    "SELECT id FROM t WHERE ARRAY[{text}] {operator} ARRAY[{word}]",
    "SELECT id, ARRAY[{text}] @> ARRAY[{word}], array_position(ARRAY[{text}], {word}) FROM t",
    "SELECT id, nullif({text}, {word}), CASE {text} WHEN {word} THEN 1 END, {text} IS DISTINCT FROM {word} FROM t",
    "SELECT id, lower(greatest({text}, {word})) FROM t",
    "SELECT t.id, o.other FROM t JOIN (SELECT id, {text} FROM t) o (other, word) ON {text} {operator} o.word",
    "SELECT lower(min({text})), lower(max({text})) FROM t",
    "SELECT lower(mode() WITHIN GROUP (ORDER BY {text})), lower(percentile_disc(0.5) WITHIN GROUP (ORDER BY {text})) "
    "FROM t",
    "SELECT lower(string_agg(DISTINCT {text}, ',')) FROM t",
    "SELECT id, precedes({text}, {word}), precedes_in_sql({text}, {word}) FROM t",
]


class Collations(Dice):
    def word(self):
        return f"'{self.pick(WORDS)}'"

    def schema(self):
        yield "CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
        yield "CREATE COLLATION by_number (provider = icu, locale = 'und-u-kn')"
        yield """CREATE FUNCTION precedes(a text, b text) RETURNS bool LANGUAGE plpgsql
                 AS 'DECLARE copy text := a; BEGIN RETURN copy < b; END'"""
        yield "CREATE FUNCTION precedes_in_sql(a text, b text) RETURNS bool LANGUAGE sql AS 'SELECT a < b'"
        yield f"CREATE DOMAIN label AS text COLLATE {self.pick(COLLATIONS)}"
        yield f"CREATE TABLE t (id int, a text COLLATE {self.pick(COLLATIONS)}, b label, c text)"
        for number in range(10):
            words = ", ".join("NULL" if self.chance(0.1) else self.word() for _ in range(3))
            yield f"INSERT INTO t VALUES ({number}, {words})"
        for _ in range(2):
            yield f"CREATE INDEX ON t (({self.text()}))"

    def text(self):
        column = self.pick("aabc")
        return f"({column} COLLATE {self.pick(COLLATIONS)})" if self.chance(0.3) else column

    def query(self):
        text = self.text()
        return self.pick(COMPARISONS).format(
            text=text,
            wrapped=self.pick(WRAPPERS).format(text),
            word=self.word(),
            operator=self.pick(["=", "<", ">=", "<>"]),
            direction=self.pick(["", "DESC"]),
        )
