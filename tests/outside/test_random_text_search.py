"""Random documents, vectors and queries must give PostgreSQL's answers. LOCKPOINT_SEEDS asks for a longer search."""

import os
import random

import psycopg
import pytest

from test_random_regex import answer

CASES_PER_SEED = 150
PIECES = [
    *"abexE10éßя٣\u0301—....---///@@_:~+<>&;\"'=?#   \n",
    *["ab", "com", "www", "23", "script", "style", "http://"],
    *["<a", "</a", "<!--", "-->", "<?x", "<!D", "&amp;", "&#1", "&#x"],
]
WORDS = [
    *["cat", "cats", "dog", "dogs", "the", "a", "of", "run", "running", "runner", "fox", "quick", "brown", "Über"],
    *["x", "12", "3.5", "well-known", "a.bc/d", "<i>", ",", "."],
]
LEXEMES = ["a", "b", "c", "ab", "abc", "d"]
# No backslash: within a tag's unclosed quotes, it is a documented difference.
SEARCH_BOX = [*WORDS, "or", "or", "OR", *'--""()&|!:<\'', *" " * 20]
SYNTAX = [*"ab12AD*:::,,''\\&|!()   ", "<->", "<2>", "<", "é"]


class Inputs:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def joined(self, pieces, most, joint=""):
        return joint.join(self.random.choices(pieces, k=self.random.randint(0, most)))

    def vector(self):
        entries = []
        for lexeme in self.random.sample(LEXEMES, self.random.randint(0, len(LEXEMES))):
            count = self.random.choice([0, 1, 1, 1, 2, 2, 3, 4])
            positions = [f"{self.random.randint(1, 9)}{self.random.choice(['', '', *'ABC'])}" for _ in range(count)]
            entries.append(f"{lexeme}:{','.join(positions)}" if positions else lexeme)
        return " ".join(entries)

    def query(self, words, depth):
        kind = self.random.random()
        if depth == 0 or kind < 0.2:
            return f"'{self.random.choice(words)}'" + self.random.choice(["", "", "", "", ":*", ":A", ":BD", ":*AC"])
        if kind < 0.35:
            return "!" + self.query(words, depth - 1)
        operator = self.random.choice(["&", "&", "|", "|", "<->", "<->", "<2>", "<0>"])
        return f"({self.query(words, depth - 1)} {operator} {self.query(words, depth - 1)})"

    def headline_options(self):
        least = self.random.randint(1, 8)
        options = f"MinWords={least}, MaxWords={least + self.random.randint(1, 8)}"
        options += f", ShortWord={self.random.randint(0, 4)}, MaxFragments={self.random.choice([0, 0, 1, 2, 3])}"
        return options + self.random.choice(["", "", "", ', StartSel="[ ", StopSel=]', ", HighlightAll=on"])

    def arguments(self):
        return {
            "noise": self.joined(PIECES, 14),
            "syntax": self.joined(SYNTAX, 7),
            "prose": self.joined(WORDS, 50, " "),
            "typed": self.joined(SEARCH_BOX, 14),
            "wanted": self.query(WORDS, 2),
            "options": self.headline_options(),
            "v": self.vector(),
            "w": self.vector(),
            "q": self.query(LEXEMES, 3),
            "r": self.query(LEXEMES, 1),
            "s": self.query(LEXEMES, 2),
            "bits": self.random.choice([0, self.random.randrange(64)]),
        }


STATEMENTS = [
    "SELECT * FROM ts_parse('default', %(noise)s)",
    "SELECT to_tsvector('english', %(noise)s || %(prose)s)",
    "SELECT to_tsvector('simple', jsonb_build_array(%(prose)s::text, 'x'))",
    "SELECT %(syntax)s::tsvector",
    "SELECT %(syntax)s::tsquery",
    "SELECT to_tsquery('english', %(wanted)s), plainto_tsquery('english', %(typed)s), phraseto_tsquery(%(typed)s)",
    "SELECT websearch_to_tsquery('english', %(typed)s)",
    "SELECT ts_headline('english', %(prose)s, to_tsquery('english', %(wanted)s), %(options)s)",
    "SELECT v || w, v < w, ts_filter(v, '{a,d}'), setweight(v, 'B', '{a,b}'), strip(w), length(v)"
    " FROM CAST(%(v)s AS tsvector) v, CAST(%(w)s AS tsvector) w",
    "SELECT q, querytree(q), numnode(q), q <-> s, !!q && s, q @> s, q < s"
    " FROM CAST(%(q)s AS tsquery) q, CAST(%(s)s AS tsquery) s",
    "SELECT %(v)s::tsvector @@ %(q)s::tsquery, %(w)s::tsvector @@ (%(q)s::tsquery <-> %(s)s::tsquery)",
    "SELECT ts_rank(%(v)s::tsvector, %(s)s::tsquery, %(bits)s)",
    "SELECT ts_rank_cd(%(v)s::tsvector, %(q)s::tsquery, %(bits)s)",
    "SELECT ts_rewrite(%(q)s::tsquery, %(r)s::tsquery, %(s)s::tsquery)",
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("LOCKPOINT_SEEDS", "2"))))
def test_random_text_search(seed, database, reference):
    inputs = Inputs(seed)
    differences = []
    answered = 0
    with psycopg.connect(reference, autocommit=True) as theirs, psycopg.connect(database, autocommit=True) as ours:
        theirs.execute("SET default_text_search_config = english")
        for _ in range(CASES_PER_SEED):
            arguments = inputs.arguments()
            for statement in STATEMENTS:
                expected = answer(theirs, statement, arguments)
                actual = answer(ours, statement, arguments)
                if actual != expected:
                    used = {name: value for name, value in arguments.items() if f"({name})" in statement}
                    differences.append({"statement": statement, **used, "expected": expected, "actual": actual})
                answered += isinstance(expected, list)
    assert differences == []
    assert answered > CASES_PER_SEED * len(STATEMENTS) * 0.8
