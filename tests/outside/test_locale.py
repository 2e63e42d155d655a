"""The order of `en_US.UTF-8`, beside that of a PostgreSQL which has it from glibc. Run with -s to see the counts."""

import itertools
import os
import random
import string
import tempfile

import psycopg
import pytest

import servers
from programs import psql, run

CREATE = "CREATE DATABASE american TEMPLATE template0 LOCALE 'en_US.UTF-8'"
PUNCTUATION = string.punctuation.replace("$", "") + " "
NAMES = ["de la Cruz", "Delacruz", "O'Neil", "ONeill", "Émile", "emily", "Müller", "Muller", "van Dam", "Van-Dam", "ß"]
FORMS = ["{} {}", "{}, {} Jr.", "{}_{}@example.com", "/home/{}/{}.txt", "#1 {} ({})", "$5 {}-{}", "10 {}'s {}", "{}{}"]


def random_strings(alphabet):
    dice = random.Random(1)
    return {"".join(dice.choices(alphabet, k=dice.randint(1, 6))) for _ in range(5000)}


def code_points(first, last):
    return "".join(map(chr, range(first, last + 1)))


# Each sample, and the share of neighbours in glibc's order that may come the other way round.
SAMPLES = {
    "names and paths": ({form.format(*pair) for form in FORMS for pair in itertools.product(NAMES, repeat=2)}, 0),
    "letters and punctuation": (random_strings(string.ascii_letters + PUNCTUATION), 0),
    "few letters, many ties": (random_strings("aAbB -_.,'"), 0),
    "letters and digits": (random_strings(string.ascii_letters + string.digits), 0),
    "accents": (random_strings("aAeEéÉèêëáàâäåãoOøöóçcñnßsæœuüÜ -" + code_points(0x100, 0x17F)), 0),
    "Greek and Cyrillic": (random_strings(code_points(0x3B1, 0x3C9) + code_points(0x410, 0x44F) + "aZ ёЁ"), 0),
    "all of ASCII": (random_strings(code_points(0x20, 0x7E)), 0.005),
    "all of Latin-1": (random_strings(code_points(0x20, 0x7E) + code_points(0xA0, 0xFF)), 0.005),
}


@pytest.fixture(scope="module")
def connections(lockpoint):
    """The machine need not have the locale: it is compiled from Debian's package `locales`."""
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        os.chmod(folder, 0o755)
        run("localedef", "-i", "en_US", "-f", "UTF-8", f"{folder}/en_US.UTF-8")
        patch.setenv("LOCPATH", f"{folder}:/usr/lib/locale")
        with servers.postgres({"fsync": "off"}) as postgres:
            urls = [server.url.removesuffix("postgres") + "american" for server in (lockpoint, postgres)]
            for server in (lockpoint, postgres):
                psql(server.url, CREATE)
            with psycopg.connect(urls[0]) as ours, psycopg.connect(urls[1]) as theirs:
                yield ours, theirs


@pytest.mark.parametrize("name", SAMPLES)
def test_strings_sort_as_under_glibc(connections, name):
    strings, tolerance = SAMPLES[name]
    query = "SELECT it FROM unnest(%s::text[]) AS it ORDER BY it"
    ours, theirs = (connection.execute(query, [list(strings)]).fetchall() for connection in connections)
    place = {row: position for position, row in enumerate(ours)}
    swapped = [(first, second) for first, second in itertools.pairwise(theirs) if place[first] > place[second]]
    print(f"{name}: {len(swapped)} of {len(theirs) - 1} neighbours differ")
    assert len(swapped) <= tolerance * len(theirs), swapped[:10]
