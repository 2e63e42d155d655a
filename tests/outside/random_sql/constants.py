"""Pairs of expressions that differ only in constants which are equal but not identical, such as 1 month and 30 days."""

from .dice import Dice

# Equal constants, and expressions whose text tells them apart.
TWINS = [
    (["interval '1 month'", "interval '30 days'", "interval '720 hours'"], ["day + {}", "day - {}", "n * {}"]),
    (["interval '1 year'", "interval '360 days'"], ["day + {}", "age(day + {}, day)"]),
    (["1.0", "1.00", "1::numeric"], ["n * {}", "n + {}", "(n * {})::text", "scale(n * {})"]),
    (["'0'::float8", "'-0'::float8"], ["atan2({}, -n - 1)", "({} * n)::text"]),
    (["'a'::bpchar", "'a  '::bpchar"], ["octet_length({}) + n", "concat({}, n)"]),
    (["'[1.0]'::jsonb", "'[1.00]'::jsonb"], ["{} ->> (n * 0)", "({} || to_jsonb(n))::text"]),
    (["'{1.0}'::numeric[]", "'{1.00}'::numeric[]"], ["({})[1] * n", "array_to_string({}, n::text)"]),
]

NOT_IMMUTABLE = ["concat", "to_jsonb", "array_to_string"]

PLACES = [
    "SELECT max({one}), max({other}) FROM t",
    "SELECT count(*) FILTER (WHERE {one} = {probe}), count(*) FILTER (WHERE {other} = {probe}) FROM t",
    "SELECT array_agg({one} ORDER BY n), array_agg({other} ORDER BY n) FROM t",
    "SELECT n, lag({one}) OVER (ORDER BY n), lag({other}) OVER (ORDER BY n) FROM t",
    "SELECT {one}, {other}, n FROM t GROUP BY 1, 2, 3",
    "SELECT count(*), max({other}) FROM t GROUP BY {one}, n",
    "SELECT DISTINCT {one}, {other}, n FROM t",
    "SELECT {one}, n FROM t ORDER BY {other}, n LIMIT 3",
    "SELECT unnest(ARRAY[{one}]), unnest(ARRAY[{other}]) FROM t",
    "SELECT n FROM t WHERE {other} = {probe}",
    "SELECT n FROM t WHERE {one} = {probe} OR {other} = {probe}",
    "SELECT n FROM t WHERE {one} >= {probe} AND {other} >= {probe}",
    "SELECT (SELECT {one}), (SELECT {other}) FROM t",
]


class Constants(Dice):
    def __init__(self, seed):
        super().__init__(seed)
        self.pairs = [self.pair() for _ in range(4)]

    def pair(self):
        constants, shapes = self.pick(TWINS)
        shape = self.pick(shapes)
        return [f"({shape.format(constant)})" for constant in self.random.sample(constants, 2)]

    def schema(self):
        yield "CREATE TABLE t (n int, day date)"
        yield "INSERT INTO t SELECT n, date '2023-12-31' + n * 31 FROM generate_series(1, 6) n"
        for one, _ in self.pairs:
            if self.chance(0.7) and not any(function in one for function in NOT_IMMUTABLE):
                yield f"CREATE INDEX ON t ({one})"

    def query(self):
        one, other = self.pick(self.pairs)
        probe = f"(SELECT {self.pick([one, other])} FROM t WHERE n = {self.random.randint(1, 6)})"
        return self.pick(PLACES).format(one=one, other=other, probe=probe)
