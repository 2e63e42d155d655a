"""Random tables, views, indexes and queries. Values come from small sets with nulls, so that joins have work."""

import itertools

from .dice import Dice

VALUES = {
    "int": ["-1", "0", "1", "2", "3", "7"],
    "bigint": ["-1::bigint", "0::bigint", "2::bigint", "3::bigint", "5000000000"],
    "numeric": ["-1.5", "0.0", "1.0", "2.0", "2.5"],
    "text": ["''", "'a'", "'ab'", "'abc'", "'b'", "'B'"],
    "date": ["date '1999-12-31'", "date '2000-01-01'", "date '2024-02-29'"],
}
NUMBERS = ["int", "bigint", "numeric"]


class Queries(Dice):
    def __init__(self, seed):
        super().__init__(seed)
        self.aliases = (f"s{number}" for number in itertools.count())
        kinds = [["int", "text", *self.random.choices(list(VALUES), k=2)] for _ in range(3)]
        self.tables = {f"t{n}": [(f"c{i}", kind) for i, kind in enumerate(row)] for n, row in enumerate(kinds)}
        self.views = {}

    def constant(self, kind):
        return f"NULL::{kind}" if self.chance(0.12) else f"({self.pick(VALUES[kind])})::{kind}"

    def schema(self):
        for table, columns in self.tables.items():
            yield f"CREATE TABLE {table} ({', '.join(self.column(*column) for column in columns)})"
            for _ in range(self.row_count()):
                yield f"INSERT INTO {table} VALUES ({', '.join(self.constant(kind) for _, kind in columns)})"
        for view in "v0", "v1":
            kinds = ["int", self.pick(list(VALUES))]
            yield f"CREATE VIEW {view} AS {self.select(kinds, depth=1)}"
            self.views[view] = [(f"c{position}", kind) for position, kind in enumerate(kinds)]

    def row_count(self):
        return self.pick([0, 3, 8, 14])

    def column(self, name, kind):
        collation = self.maybe('COLLATE "en-x-icu"') if kind == "text" else ""
        return f"{name} {kind} {collation}"

    def indexes(self):
        for table, columns in self.tables.items():
            for _ in range(4):
                orders = ["", "", "DESC", "NULLS FIRST", "DESC NULLS LAST"]
                keys = [f"{name} {self.pick(orders)}" for name, _ in self.random.sample(columns, self.pick([1, 2, 3]))]
                part = self.pick(["", "", "", "WHERE c0 > 0", "WHERE c1 IS NOT NULL"])
                yield f"CREATE INDEX ON {table} ({', '.join(keys)}) {part}"

    def value(self, kind, scope, depth):
        columns = [name for name, own in scope if own == kind]
        if depth <= 0 or self.chance(0.7):
            return self.pick(columns) if columns and self.chance(0.7) else self.constant(kind)
        one, other = (self.value(kind, scope, depth - 1) for _ in range(2))
        return self.pick(
            [
                lambda: f"coalesce({one}, {other})",
                lambda: f"nullif({one}, {other})",
                lambda: f"({one} + {other})" if kind in NUMBERS else f"greatest({one}, {other})",
                lambda: f"CASE WHEN {self.condition(scope, depth - 1)} THEN {one} ELSE {other} END",
                lambda: f"(SELECT max(c0) FROM ({self.select([kind], scope, depth - 1)}) AS inside)",
            ]
        )()

    def condition(self, scope, depth):
        column, kind = self.pick(scope)
        other_kind = self.pick(NUMBERS) if kind in NUMBERS and self.chance(0.3) else kind

        def other():
            return self.value(other_kind, scope, depth)

        def inner():
            return self.select([other_kind], scope, depth - 1)

        negation, operator = self.pick(["", "", "NOT"]), self.pick(["=", "=", "=", "<", "<=", ">", ">=", "<>"])
        forms = [
            lambda: f"{column} {operator} {other()}",
            lambda: f"{other()} {operator} {column}",
            lambda: f"{column} IS {negation} NULL",
            lambda: f"{column} {negation} BETWEEN {other()} AND {other()}",
            lambda: f"{column} {negation} IN ({other()}, {other()}, {other()})",
            lambda: f"{column} LIKE 'a%'" if kind == "text" else f"{column} IS {negation} DISTINCT FROM {other()}",
        ]
        deeper = [
            lambda: f"({self.condition(scope, depth - 1)} AND {self.condition(scope, depth - 1)})",
            lambda: f"{negation} ({self.condition(scope, depth - 1)} OR {self.condition(scope, depth - 1)})",
            lambda: f"{negation} EXISTS ({inner()})",
            lambda: f"{column} {negation} IN ({inner()})",
            lambda: f"{column} {operator} {self.pick(['ANY', 'ALL'])} ({inner()})",
        ]
        return self.pick(forms + deeper * (depth > 0))()

    def source(self, outer, depth):
        """The text of a FROM item, and its columns."""
        alias = next(self.aliases)
        if depth > 0 and self.chance(0.45):
            (left, own), (right, theirs) = (self.source(outer, depth - 1) for _ in range(2))
            join = self.pick(["JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"])
            key = f"{self.pick([name for name, kind in own if kind == 'int'])} = {theirs[0][0]}"
            extra = f"AND {self.condition(own + theirs, 0)}" if self.chance(0.5) else ""
            return f"({left} {join} {right} ON {key} {extra})", own + theirs
        text, columns = self.pick([*self.tables.items(), *self.tables.items(), *self.views.items()])
        if depth > 0 and self.chance(0.3):
            text = f"({self.select([kind for _, kind in columns], outer, depth - 1)})"
        return f"{text} AS {alias}", [(f"{alias}.{name}", kind) for name, kind in columns]

    def select(self, kinds, outer=(), depth=2):
        if depth > 0 and self.chance(0.1):
            operator = self.pick(["UNION", "UNION ALL", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL"])
            return f"({self.select(kinds, outer, depth - 1)}) {operator} ({self.select(kinds, outer, depth - 1)})"
        source, own = self.source(outer, depth)
        scope = [*own, *own, *outer]
        values, grouping = [self.value(kind, scope, depth) for kind in kinds], ""
        if self.chance(0.2):
            keys = self.random.sample(own, self.pick([0, 1, 2]))
            values = [self.grouped(kind, own, keys) for kind in kinds]
            grouping = f"GROUP BY {', '.join(name for name, _ in keys) or '()'}"
        items = ", ".join(f"{value} AS c{position}" for position, value in enumerate(values))
        where = f"WHERE {self.condition(scope, depth)}" if self.chance(0.85) else ""
        # Ordered by every column, so that the first rows are well defined.
        order = ", ".join(f"{n + 1} {self.pick(['', 'DESC', 'NULLS FIRST'])}" for n in range(len(kinds)))
        limit = f"ORDER BY {order} LIMIT {self.pick([1, 2, 5])} OFFSET {self.pick([0, 0, 1])}" * self.chance(0.25)
        return f"SELECT {'DISTINCT' * self.chance(0.15)} {items} FROM {source} {where} {grouping} {limit}"

    def grouped(self, kind, own, keys):
        named, argument = [name for name, its in keys if its == kind], self.value(kind, own, 0)
        forms = [f"min({argument})", f"max({argument})", *named, *named]
        return self.pick(forms + [f"count(DISTINCT {argument})::{kind}"] * (kind in NUMBERS))

    def query(self):
        return self.select(self.random.choices(list(VALUES), k=self.pick([1, 2, 3])))


class WideQueries(Queries):
    """Each text is so long that a few rows fill the least `work_mem`."""

    def constant(self, kind):
        constant = super().constant(kind)
        return f"({constant} || repeat('.', 33000))" if kind == "text" else constant

    def column(self, name, kind):
        return f"{name} {kind}"

    def row_count(self):
        return self.pick([3, 8, 14])

    def query(self):
        return self.select(["text", self.pick(list(VALUES))])
