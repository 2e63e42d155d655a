"""All that a database holds: each definition as the server prints it, and each relation's rows."""

from .answers import ask, rows
from .definitions import IS_USERS

RELATIONS = f"SELECT oid::regclass FROM pg_class WHERE relkind IN ('r', 'v', 'm') AND relnamespace {IS_USERS}"

DEFINITIONS = [
    f"SELECT nspname FROM pg_namespace WHERE oid {IS_USERS}",
    f"""SELECT oid::regclass, relkind,
               CASE relkind WHEN 'i' THEN pg_get_indexdef(oid) WHEN 'v' THEN pg_get_viewdef(oid) END
        FROM pg_class WHERE relnamespace {IS_USERS}""",
    f"""SELECT attrelid::regclass, attname, atttypid::regtype, pg_get_expr(adbin, adrelid)
        FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
        LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
        WHERE relkind IN ('r', 'v', 'm') AND attnum > 0 AND NOT attisdropped AND relnamespace {IS_USERS}""",
    f"SELECT conname, pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace {IS_USERS}",
    f"SELECT pg_get_functiondef(oid) FROM pg_proc WHERE pronamespace {IS_USERS}",
    f"SELECT oid::regtype FROM pg_type WHERE typtype IN ('d', 'e') AND typnamespace {IS_USERS}",
    "SELECT enumtypid::regtype, array_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum GROUP BY 1",
]


def portrait(connection):
    """A set of facts, so that the difference between two is short. Names are as the search path requires."""
    facts = set()
    for query in DEFINITIONS:
        facts.update(rows(connection, query))
    for (relation,) in rows(connection, RELATIONS):
        facts.add((relation, ask(connection, f"SELECT * FROM {relation}")))
    return facts


def difference(found, expected):
    lines = [f"\n-- found    {fact}" for fact in found - expected]
    lines += [f"\n-- expected {fact}" for fact in expected - found]
    return "".join(sorted(lines))
