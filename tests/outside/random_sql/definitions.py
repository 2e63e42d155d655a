"""Random DDL. Names come from small sets, so that objects collide, hide and overload one another.

What exists is read from PostgreSQL's catalog. A statement may still be wrong, and must then fail on both servers.
"""

from dataclasses import dataclass

from .answers import rows
from .dice import Dice

SCHEMAS = ["public", "s1", "s2", '"S 3"']
RELATIONS = ["t", "u", "v", "w", "x", '"Y"', "z"]
COLUMNS = ["a", "b", "c", "d", "e", '"order"']
FUNCTIONS = ["f", "g", "abs"]
TYPES = ["mood", "size", "grade"]
LABELS = ["low", "mid", "high", "top", "it''s"]
NUMBERS = ["integer", "bigint", "numeric"]
PARAMETERS = ["x integer", "x bigint", "x numeric", "x anyelement", "x text", "x integer, y integer DEFAULT 1"]

IS_USERS = "IN (SELECT oid FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema)')"

START = [
    "CREATE SCHEMA s1",
    "CREATE TYPE mood AS ENUM ('low', 'high')",
    "CREATE DOMAIN s1.grade AS integer CHECK (VALUE >= 0)",
    "CREATE FUNCTION f(x anyelement) RETURNS integer IMMUTABLE LANGUAGE sql AS 'SELECT length(x::text)'",
    "CREATE FUNCTION s1.g(x numeric) RETURNS integer IMMUTABLE LANGUAGE sql AS 'SELECT x::integer + 1'",
    "CREATE TABLE t (a integer, b mood, c text)",
    "CREATE TABLE s1.u (a serial PRIMARY KEY, d s1.grade, e mood)",
    "INSERT INTO t VALUES (1, 'low', '1'), (20, 'high', '20'), (NULL, NULL, NULL)",
    "INSERT INTO s1.u (d, e) VALUES (3, 'high'), (40, 'low')",
]


class NothingToChooseError(Exception):
    """No object of the kind that a statement needs exists."""


@dataclass(frozen=True)
class Column:
    table: str
    name: str
    type: str
    category: str


class Definitions(Dice):
    """Each statement spells names as the search path of the `catalog` connection requires."""

    def __init__(self, seed, catalog):
        super().__init__(seed)
        self.catalog = catalog

    def statement(self):
        return self.draw(self.uses() * 2 + self.changes() + self.creations() + [self.insert] * 3)

    def pair(self):
        """Two statements to overlap. They do not both change one function, type or schema, since the second would
        follow it to a new name, as it could not if it came later."""
        while True:
            pair = [self.draw(self.changes()), self.draw(self.uses() if self.chance(0.75) else self.changes())]
            one, other = (statement.split()[1:3] for statement in pair)
            if one != other or one[0] == "TABLE":
                return self.random.sample(pair, 2)

    def draw(self, kinds):
        while True:
            try:
                return self.pick(kinds)()
            except NothingToChooseError:
                kinds = [*kinds, self.create_table]

    def uses(self):
        """Definitions that depend on other objects."""
        return [self.create_view, self.create_index, self.add_check, self.add_column, self.set_default]

    def changes(self):
        """What may happen to the objects that definitions depend on."""
        renames = [self.rename_relation, self.rename_column, self.rename_function, self.rename_type, self.rename_schema]
        return [*renames, self.create_function, self.add_label, self.rename_label, self.retype, self.move, self.drop]

    def creations(self):
        return [self.create_schema, self.create_table, self.create_type, self.create_function]

    def search_path(self):
        return f"SET search_path = {', '.join(self.random.sample(SCHEMAS, 3))}"

    # What exists.

    def one_of(self, query):
        found = rows(self.catalog, query)
        if not found:
            raise NothingToChooseError
        return self.pick(found)

    def schema(self):
        return self.one_of(f"SELECT oid::regnamespace FROM pg_namespace WHERE oid {IS_USERS}")[0]

    def relation(self, kinds):
        query = f"SELECT oid::regclass FROM pg_class WHERE relkind::text ~ '[{kinds}]' AND relnamespace {IS_USERS}"
        return self.one_of(query)[0]

    def columns(self, relation):
        query = f"""SELECT quote_ident(attname), atttypid::regtype, typcategory
                    FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
                    WHERE attrelid = '{relation}'::regclass AND attnum > 0"""
        return [Column(relation, *row) for row in rows(self.catalog, query)]

    def column(self, kinds="r"):
        columns = self.columns(self.relation(kinds))
        if not columns:
            raise NothingToChooseError
        return self.pick(columns)

    def function(self):
        return self.one_of(f"SELECT oid::regprocedure FROM pg_proc WHERE pronamespace {IS_USERS}")[0]

    def user_type(self, kinds="ed"):
        query = f"SELECT oid::regtype FROM pg_type WHERE typtype::text ~ '[{kinds}]' AND typnamespace {IS_USERS}"
        return self.one_of(query)[0]

    def label(self, enum):
        return self.one_of(f"SELECT quote_literal(enumlabel) FROM pg_enum WHERE enumtypid = '{enum}'::regtype")[0]

    # Parts of statements.

    def new_name(self, names):
        return f"{self.schema()}.{self.pick(names)}"

    def type(self):
        return self.user_type() if self.chance(0.35) else self.pick([*NUMBERS, "text"])

    def constant(self, column):
        return self.label(column.type) if column.category == "E" else f"'{self.random.randint(0, 99)}'"

    def call(self, argument):
        return f"{self.function().partition('(')[0]}({argument})"

    def number(self, column):
        """An expression of a column whose value is a number."""
        if column.category == "E":
            return f"(CASE WHEN {column.name} {self.pick(['=', '>'])} {self.label(column.type)} THEN 1 ELSE 2 END)"
        return self.call(column.name)

    def condition(self, column):
        if column.category == "E":
            return f"{column.name} {self.pick(['<>', '>='])} {self.label(column.type)}"
        return f"{self.number(column)} <> {self.random.randint(1, 4)}"

    # Statements.

    def create_schema(self):
        return f"CREATE SCHEMA {self.pick(SCHEMAS)}"

    def create_table(self):
        columns = ", ".join(f"{name} {self.type()}" for name in self.random.sample(COLUMNS, 3))
        return f"CREATE TABLE {self.new_name(RELATIONS)} ({columns})"

    def create_type(self):
        if self.chance(0.5):
            return f"CREATE DOMAIN {self.new_name(TYPES)} AS integer CHECK ({self.call('VALUE')} <> 5)"
        labels = ", ".join(f"'{label}'" for label in self.random.sample(LABELS, 2))
        return f"CREATE TYPE {self.new_name(TYPES)} AS ENUM ({labels})"

    def create_function(self):
        """Each gives other results, so a call that has changed its function shows."""
        parameters = self.pick(PARAMETERS)
        value = f"length(x::text) + {self.random.randint(1, 9) * 100}"
        is_quoted = "anyelement" in parameters or self.chance(0.7)
        body = f"AS 'SELECT {value}'" if is_quoted else f"RETURN {self.call('x')} + {value}"
        return f"CREATE FUNCTION {self.new_name(FUNCTIONS)}({parameters}) RETURNS integer IMMUTABLE LANGUAGE sql {body}"

    def create_view(self):
        column = self.column("rv")
        where = f"WHERE {self.condition(column)}" if self.chance(0.5) else ""
        return (
            f"CREATE {self.maybe('MATERIALIZED', 0.15)} VIEW {self.new_name(RELATIONS)} AS "
            f"SELECT {column.name}, {self.number(column)} AS n FROM {column.table} {where}"
        )

    def create_index(self):
        column = self.column()
        key = self.pick([column.name, f"({self.number(column)})"])
        where = f"WHERE {self.condition(column)}" if self.chance(0.4) else ""
        return f"CREATE {self.maybe('UNIQUE', 0.3)} INDEX ON {column.table} ({key}) {where}"

    def add_check(self):
        column = self.column()
        return f"ALTER TABLE {column.table} ADD CHECK ({self.condition(column)})"

    def add_column(self):
        column = self.column()
        generated = f"integer GENERATED ALWAYS AS ({self.number(column)}) STORED"
        definition = self.pick([self.type(), "serial", f"{column.type} DEFAULT {self.constant(column)}", generated])
        # A serial would number the rows in their stored order, which differs.
        if definition == "serial" and rows(self.catalog, f"SELECT FROM {column.table} LIMIT 1"):
            definition = generated
        return f"ALTER TABLE {column.table} ADD {self.pick(COLUMNS)} {definition}"

    def set_default(self):
        column = self.column()
        value = self.constant(column) if column.category == "E" else self.call(self.random.randint(0, 99))
        return f"ALTER TABLE {column.table} ALTER {column.name} SET DEFAULT {value}"

    def insert(self):
        column = self.column()
        return f"INSERT INTO {column.table} ({column.name}) VALUES ({self.constant(column)}) RETURNING *"

    def rename_relation(self):
        return f"ALTER TABLE {self.relation('rvmS')} RENAME TO {self.pick(RELATIONS)}"

    def rename_column(self):
        column = self.column("rv")
        return f"ALTER TABLE {column.table} RENAME {column.name} TO {self.pick(COLUMNS)}"

    def rename_function(self):
        return f"ALTER FUNCTION {self.function()} RENAME TO {self.pick(FUNCTIONS)}"

    def rename_type(self):
        return f"ALTER TYPE {self.user_type()} RENAME TO {self.pick(TYPES)}"

    def rename_schema(self):
        schema = self.schema()
        if schema == "public":
            raise NothingToChooseError
        return f"ALTER SCHEMA {schema} RENAME TO {self.pick(SCHEMAS)}"

    def add_label(self):
        """Sometimes many in one gap, which uses up the room between two labels."""
        enum = self.user_type("e")
        place = f"{self.pick(['BEFORE', 'AFTER'])} {self.label(enum)}"
        labels = [f"l{number}" for number in range(20)] if self.chance(0.3) else [self.pick(LABELS)]
        return "; ".join(f"ALTER TYPE {enum} ADD VALUE IF NOT EXISTS '{label}' {place}" for label in labels)

    def rename_label(self):
        enum = self.user_type("e")
        return f"ALTER TYPE {enum} RENAME VALUE {self.label(enum)} TO '{self.pick(LABELS)}'"

    def retype(self):
        column = self.column()
        return f"ALTER TABLE {column.table} ALTER {column.name} TYPE {self.pick([*NUMBERS, 'text'])}"

    def named_object(self):
        kind, choose = self.pick(
            [
                ("TABLE", lambda: self.relation("r")),
                ("VIEW", lambda: self.relation("v")),
                ("FUNCTION", self.function),
                ("TYPE", self.user_type),
            ]
        )
        return f"{kind} {choose()}"

    def move(self):
        return f"ALTER {self.named_object()} SET SCHEMA {self.schema()}"

    def drop(self):
        cascade = self.maybe("CASCADE", 0.4)
        if self.chance(0.5):
            column = self.column()
            return f"ALTER TABLE {column.table} DROP {column.name} {cascade}"
        return f"DROP {self.named_object()} {cascade}"
