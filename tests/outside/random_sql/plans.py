"""Tables that are large enough for statistics, and queries on which the optimizer has choices to make."""

from .dice import Dice

TABLES = ["p", "q", "r", "s"]
COLUMNS = ["id", "a", "b", "c"]
METHODS = ["seqscan", "indexscan", "nestloop", "hashjoin", "mergejoin", "sort", "hashagg"]
KEYS = ["a", "b", "c", "a, b", "b DESC, a", "c, id", "a NULLS FIRST", "(a + b)"]


class Plans(Dice):
    """Every source has the columns `id`, `a`, `b` and `c`, so that any can stand anywhere."""

    def __init__(self, seed):
        super().__init__(seed)
        self.aliases = 0

    def schema(self):
        for table in TABLES:
            parts = self.maybe(" PARTITION BY HASH (id)", 0.2)
            yield f"CREATE TABLE {table} (id int PRIMARY KEY, a int, b bigint, c int NOT NULL){parts}"
            for part in range(2 if parts else 0):
                yield f"CREATE TABLE {table}{part} PARTITION OF {table} FOR VALUES WITH (MODULUS 2, REMAINDER {part})"
            rows = self.pick([20, 350, 500, 800])
            yield f"INSERT INTO {table} SELECT i, {self.values()} FROM generate_series(1, {rows}) i"
            for key in self.random.sample(KEYS, 3):
                yield f"CREATE INDEX ON {table} ({key})"

    def values(self):
        spread = [f"i * {self.pick([1, 7, 31])} % {self.pick([90, 300])}", "i / 3", "i"]
        skewed = "CASE WHEN i % 9 = 0 THEN 1 ELSE i % 200 END"
        a, b, c = (self.pick([*spread, skewed]) for _ in range(3))
        return f"CASE WHEN i % 11 > 0 THEN {a} END, CASE WHEN i % 13 > 0 THEN {b} END, {c}"

    def outdate_statistics(self):
        """Too few rows change for a new sample, but the common values and the bounds are no longer those on record."""
        return f"UPDATE {self.pick(TABLES)} SET a = {self.number()}, c = c + 400 WHERE id % 7 = {self.pick(range(7))}"

    def settings(self):
        return "; ".join(f"SET enable_{method} = {not self.chance(0.2)}" for method in METHODS)

    def number(self):
        return self.pick([1, 1, 2, 5, 17, 60, 150, 400])

    def alias(self):
        self.aliases += 1
        return f"t{self.aliases}"

    def column(self, aliases):
        return f"{self.pick(aliases)}.{self.pick(COLUMNS)}"

    def source(self, depth):
        table = self.pick(TABLES)
        if depth == 0 or self.chance(0.6):
            return table
        inner = f"{self.source(depth - 1)} x"
        where = self.maybe(f" WHERE {self.condition(['x'], 0)}")
        operator = self.pick(["UNION ALL", "UNION ALL", "UNION", "EXCEPT", "INTERSECT ALL"])
        order = "ORDER BY id, a, b, c"
        query = self.pick(
            [
                f"SELECT max(id) AS id, a, sum(c) AS b, count(*) AS c FROM {inner}{where} GROUP BY a",
                f"SELECT id, a, b, count(*) AS c FROM {inner}{where} GROUP BY id, a, b",
                f"SELECT id, a, b, rank() OVER (PARTITION BY a {order}) AS c FROM {inner}{where}",
                f"SELECT id, a, sum(c) OVER (PARTITION BY a, id) b, count(*) OVER (PARTITION BY a) c FROM {inner}",
                f"SELECT DISTINCT ON (a) * FROM {inner}{where} ORDER BY a, id, b, c",
                f"SELECT DISTINCT c AS id, a, 1 AS b, c FROM {inner}{where}",
                f"SELECT * FROM {inner}{where} {operator} SELECT * FROM {table}",
                f"SELECT * FROM {inner}{where} {order} LIMIT {self.number()}",
                f"SELECT * FROM {inner}{where} {order}",
            ]
        )
        return f"({query})"

    def comparison(self, aliases):
        column = self.column(aliases)
        return self.pick(
            [
                f"{column} = {self.number()}",
                f"{column} {self.pick(['<', '<=', '>', '>=', '<>'])} {self.number()}",
                f"{column} BETWEEN {self.number()} AND 160",
                f"{column} IN ({self.number()}, {self.number()}, 33)",
                f"{column} IS {self.maybe('NOT ')}NULL",
                f"{column} {self.pick(['=', '<', '>='])} {self.column(aliases)}",
            ]
        )

    def subquery(self, aliases, depth):
        alias = self.alias()
        rows = f"FROM {self.source(depth)} {alias} WHERE {self.pick(['true', self.condition([alias], depth)])}"
        negation = self.maybe("NOT ", 0.3)
        if self.chance(0.5):
            return f"{self.column(aliases)} {negation}IN (SELECT {self.column([alias])} {rows})"
        ties = f"{self.column([alias])} = {self.column(aliases)}"
        ties += self.maybe(f" AND {self.comparison([alias, *aliases])}", 0.4)
        return f"{negation}EXISTS (SELECT {rows} AND {ties})"

    def condition(self, aliases, depth):
        one, other, shared = (self.comparison(aliases) for _ in range(3))
        choices = [one, one, f"({one} OR {other})", f"({shared} AND {one} OR {other} AND {shared})"]
        choices.append(f"({one} AND {self.comparison(aliases)} OR {other} AND {shared})")
        if depth > 0:
            subquery = self.subquery(aliases, depth - 1)
            choices += [subquery, subquery, f"({one} OR {subquery})"]
        return self.pick(choices)

    def joins(self):
        aliases = [self.alias()]
        text = f"{self.source(2)} {aliases[0]}"
        for _ in range(self.pick([0, 1, 1, 2, 2, 3])):
            alias = self.alias()
            kind = self.pick(["", "", "", "", "LEFT", "LEFT", "RIGHT", "FULL"])
            key = self.pick([f"{alias}.id", self.column([alias])])
            more = self.maybe(f" AND {self.comparison([alias, *aliases])}", 0.25)
            text += f" {kind} JOIN {self.source(1)} {alias} ON {key} = {self.column(aliases)}{more}"
            aliases.append(alias)
        conditions = [self.condition(aliases, 2) for _ in range(self.pick([0, 1, 1, 2]))]
        return aliases, f"FROM {text} WHERE {' AND '.join(conditions) or 'true'}"

    def query(self):
        """Its order is total, so that its rows can be compared as a list."""
        aliases, rows = self.joins()
        x, y, z = (self.column(aliases) for _ in range(3))
        one, two, three = (f"{place}{self.maybe(' DESC', 0.2)}" for place in (1, 2, 3))
        ending = f"ORDER BY {one}, {two}, {three}" + self.maybe(f" LIMIT {self.number()}{self.maybe(' OFFSET 3')}", 0.6)
        return self.pick(
            [
                f"SELECT {x}, {y}, {z} {rows} {ending}",
                f"SELECT {x}, {y}, {z} {rows} {ending}",
                f"SELECT DISTINCT {x}, {y}, {z} {rows} {ending}",
                f"SELECT DISTINCT ON (1) {x}, {y}, {z} {rows} {ending}",
                f"SELECT {x}, count(*), sum({y}) {rows} GROUP BY 1 {ending}",
                f"SELECT {x}, {y}, count({z}) {rows} GROUP BY 2, 1 {ending}",
                f"SELECT {x}, {y}, sum({z}) OVER (PARTITION BY {x} ORDER BY {y}) {rows} {ending}",
                f"SELECT min({x}), max({y}), max({z}) {rows}",
                f"SELECT {x}, {y}, {z} {rows} UNION ALL SELECT id, a, b FROM {self.pick(TABLES)} {ending}",
            ]
        )
