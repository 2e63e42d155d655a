"""`lockpoint races` on the example application. LOCKPOINT_SEEDS sets how many runs its fixed version gets."""

import json
import os
import subprocess
import sys

from servers import ROOT

CLINIC = ROOT / "examples/clinic"
ORIGINAL = ["--init", "schema.sql", "--", sys.executable, "test_clinic.py", "Original"]
FIXED = ["--init", "schema.sql", "--init", "fixes.sql", "--", sys.executable, "test_clinic.py", "Fixed"]


def races(binary, *arguments):
    done = subprocess.run([binary, "races", "--json", *arguments], cwd=CLINIC, capture_output=True, check=False)
    return done.returncode, json.loads(done.stdout)


def test_finds_all_three_and_each_seed_repeats_its_race(binary):
    status, report = races(binary, "--runs", "6", *ORIGINAL)
    assert status == 3
    assert sorted(race["anomaly"] for race in report["races"]) == ["lost update", "phantom", "write skew"]
    for race in report["races"]:
        # On a loaded machine the second request can miss the hold, so a seed gets more than one try.
        tries = (races(binary, "--seed", str(race["seed"]), "--runs", "1", *ORIGINAL)[1] for _ in range(3))
        assert any(race["id"] == repeated["id"] for again in tries for repeated in again["races"])


def test_an_accepted_race_does_not_fail_the_run(binary, tmp_path):
    ignoring_status = [*ORIGINAL[:3], "sh", "-c", '"$@"; true', "sh", *ORIGINAL[3:]]
    status, report = races(binary, "--runs", "2", *ignoring_status)
    assert (status, report["failures"]) == (3, [])
    known = tmp_path / "known races.txt"
    known.write_text("".join(f"{race['id']}  # {race['anomaly']}\r\n" for race in report["races"]), encoding="utf-16")
    status, report = races(binary, "--runs", "1", "--accept-file", known, *ignoring_status)
    assert status == 0
    assert {race["accepted"] for race in report["races"]} == {True}


def test_the_fixed_version_is_clean(binary):
    status, report = races(binary, "--runs", os.environ.get("LOCKPOINT_SEEDS", "8"), *FIXED)
    assert (status, report["races"], report["failures"]) == (0, [], [])
