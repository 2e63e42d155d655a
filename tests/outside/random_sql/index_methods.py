"""Statements on a table that has an index of every kind, from the grammar that the Rust tests use too."""

from pathlib import Path

from random_sql.dice import Dice

FOLDER = Path(__file__).parents[2] / "index_methods"
TABLE = (FOLDER / "table.sql").read_text()
INDEXES = (FOLDER / "indexes.sql").read_text()


class Grammar(Dice):
    def __init__(self, seed):
        super().__init__(seed)
        sections = (FOLDER / "grammar.txt").read_text().split("\n## ")[1:]
        self.rules = {name: lines for name, *lines in (section.strip().splitlines() for section in sections)}

    def write(self, rule):
        parts = self.pick(self.rules[rule]).split("`")
        return "".join(self.write(part) if place % 2 else part for place, part in enumerate(parts))
