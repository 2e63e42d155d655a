"""Random regular expressions must match, capture and fail as PostgreSQL's do. LOCKPOINT_SEEDS sets how many batches."""

import os
import random

import psycopg
import pytest

PATTERNS_PER_SEED = 300
TEXTS_PER_PATTERN = 8

ATOMS = [*"aaabbbcA .é", r"\d", r"\w", r"\W", r"\s", r"\S", r"\n", r"\x61", r"\.", "[ab]", "[^a]", "[a-c]", "[B-b]"]
ATOMS += ["[[:alpha:]]", "[[:upper:]]", "[^[:lower:]]", "[[:punct:]1]", r"[\d\s]", r"[^\w]", r"[\Wa]", "[]a]", "[a-]"]
ATOMS += ["[[:alnum:]]", "[[:graph:]]", "[[:print:]]", "[[:space:]]", "[[.a.]]", "[[=a=]]", r"\D", r"\u00e9"]
ANCHORS = ["^", "$", r"\A", r"\Z", r"\m", r"\M", r"\y", r"\Y"]
QUANTIFIERS = ["*", "+", "?", "{2}", "{1}", "{0}", "{0,1}", "{1,1}", "{1,2}", "{2,}", "{0,2}"]
FLAGS = ["", "", "", "", "i", "n", "p", "w", "x"]
# Strung together blindly, these are mostly not a pattern at all.
FRAGMENTS = [*"ab1()[]{}|*+?^$.-,:=!<#\\ ", "(?", "(?:", "[^", "[:", ":]", "[.", ".]", "[=", "=]", "{1", "\\1", "alpha"]

MATCHES = """
    SELECT regexp_like(text, %(pattern)s, %(flags)s),
           regexp_replace(text, %(pattern)s, '<\\&>', %(flags)s || 'g'),
           regexp_split_to_array(text, %(pattern)s, %(flags)s),
           CASE WHEN %(captures)s THEN regexp_match(text, %(pattern)s, %(flags)s) END
    FROM (SELECT text COLLATE "{collation}", n FROM unnest(%(texts)s::text[]) WITH ORDINALITY t (text, n)) t
    ORDER BY n
"""


class Patterns:
    """Makes well-formed patterns."""

    def __init__(self, source):
        self.random = source

    def alternatives(self, depth):
        return "|".join(self.sequence(depth) for _ in range(self.random.choice([1, 1, 1, 2, 3])))

    def sequence(self, depth):
        return "".join(self.piece(depth) for _ in range(self.random.choice([0, 1, 1, 2, 2, 2, 3, 4])))

    def piece(self, depth):
        kind = self.random.random()
        if kind < 0.08:
            return self.random.choice(ANCHORS)
        if kind < 0.13 and depth > 0:
            return f"({self.random.choice(['?=', '?!', '?<=', '?<!'])}{self.alternatives(0)})"
        if kind < 0.45 and depth > 0:
            atom = f"({self.random.choice(['', '', '?:'])}{self.alternatives(depth - 1)})"
        else:
            atom = self.random.choice(ATOMS)
        if self.random.random() < 0.5:
            return atom
        return atom + self.random.choice(QUANTIFIERS) + self.random.choice(["", "", "?"])

    def with_back_reference(self):
        reference = r"\1" + self.random.choice(["", "", *QUANTIFIERS])
        return f"{self.sequence(0)}({self.alternatives(0)}){self.sequence(0)}{reference}{self.sequence(0)}"


def answer(connection, query, arguments):
    try:
        return connection.execute(query, arguments).fetchall()
    except psycopg.Error as error:
        assert error.sqlstate, error
        return error.sqlstate


@pytest.mark.parametrize("seed", range(int(os.environ.get("LOCKPOINT_SEEDS", "4"))))
def test_random_regular_expressions(seed, database, reference):
    source = random.Random(seed)
    patterns = Patterns(source)
    differences = []
    matched = 0
    with psycopg.connect(reference, autocommit=True) as theirs, psycopg.connect(database, autocommit=True) as ours:
        for _ in range(PATTERNS_PER_SEED):
            kind = source.choices(["formed", "back reference", "fragments"], [6, 1, 3])[0]
            if kind == "formed":
                pattern = patterns.alternatives(2)
            elif kind == "back reference":
                pattern = patterns.with_back_reference()
            else:
                pattern = "".join(source.choices(FRAGMENTS, k=source.randint(1, 7)))
            arguments = {
                "pattern": pattern,
                "flags": source.choice(FLAGS),
                "texts": [
                    "".join(source.choices("aaaabbbcAB1 .+\néÉ²٣\xa0", k=length)) for length in range(TEXTS_PER_PATTERN)
                ],
                # How a match with back references is divided among its groups is a documented difference.
                "captures": kind != "back reference",
            }
            query = MATCHES.format(collation=source.choice(["C", "C.utf8", "en-x-icu"]))
            expected = answer(theirs, query, arguments)
            actual = answer(ours, query, arguments)
            if actual != expected:
                differences.append({**arguments, "query": query, "expected": expected, "actual": actual})
            matched += isinstance(expected, list) and any(row[0] for row in expected)
    assert differences == []
    assert matched > PATTERNS_PER_SEED / 4
