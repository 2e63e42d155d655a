"""Every geometric operator and function that PostgreSQL lists, on seeded random shapes."""

import random

import psycopg

SHAPES = "'{point,lseg,line,box,path,polygon,circle}'::regtype[]::oid[]"
OPERATORS = f"""
    SELECT '%s ' || oprname || ' %s', ARRAY[oprleft, oprright]::regtype[]::text[]
    FROM pg_operator WHERE oprright = ANY ({SHAPES}) ORDER BY oid
"""
FUNCTIONS = f"""
    SELECT proname || '(' || array_to_string(array_fill('%s'::text, ARRAY[pronargs]), ', ') || ')',
        proargtypes::regtype[]::text[]
    FROM pg_proc WHERE proargtypes::oid[] && {SHAPES} AND proname !~ 'gist_|spg_|_out|_send' ORDER BY oid
"""
ROUNDS = 20


def literal(dice, type_name, on_grid):
    """Shapes on a small grid often touch, coincide or are parallel."""

    def number():
        return dice.randint(-3, 3) if on_grid else round(dice.uniform(-9, 9), 2)

    def points(count):
        return ",".join(f"({number()},{number()})" for _ in range(count))

    if type_name == "-":
        return ""
    text = {
        "point": points(1),
        "lseg": points(2),
        "box": points(2),
        "line": f"{{{number()},{number()},{number()}}}",
        "path": dice.choice(["[{}]", "({})"]).format(points(dice.randint(1, 5))),
        "polygon": points(dice.randint(3, 5)),
        "circle": f"{points(1)},{abs(number())}",
        "integer": dice.randint(1, 6),
        "double precision": number(),
    }[type_name]
    return f"'{text}'::{type_name}"


def answer(connection, expression):
    try:
        return connection.execute(f"SELECT ({expression})::text").fetchone()
    except psycopg.Error as error:
        return error.sqlstate


def test_shapes_give_postgresqls_answers(database, reference):
    dice = random.Random(1)
    with psycopg.connect(database, autocommit=True) as ours, psycopg.connect(reference, autocommit=True) as theirs:
        forms = theirs.execute(OPERATORS).fetchall() + theirs.execute(FUNCTIONS).fetchall()
        assert len(forms) > 300
        expressions = [
            form % tuple(literal(dice, type_name, on_grid=round_ % 2 == 0) for type_name in types)
            for round_ in range(ROUNDS)
            for form, types in forms
        ]
        assert [it for it in expressions if answer(ours, it) != answer(theirs, it)] == []
