"""The seeds of a run, and the choices that a generator makes from one."""

import os
import random

FIRST_SEED = int(os.environ.get("LOCKPOINT_FIRST_SEED", "0"))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("LOCKPOINT_SEEDS", "4")))


class Dice:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def chance(self, share):
        return self.random.random() < share

    def maybe(self, text, share=0.5):
        return text if self.chance(share) else ""
