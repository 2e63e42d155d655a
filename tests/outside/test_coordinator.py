"""Two-phase commit with a real PostgreSQL site, and the walk-through in the docs."""

import os
import re
import subprocess

import psycopg
import pytest

from servers import ROOT


def ask(url, sql):
    with psycopg.connect(url, autocommit=True) as db:
        return db.execute(sql).fetchone()[0]


@pytest.fixture(params=["postgres first", "postgres second"])
def sites(request, database, reference):
    return [reference, database] if request.param == "postgres first" else [database, reference]


def test_a_crash_at_each_point_ends_in_agreement(binary, sites, tmp_path):
    def coordinator(*arguments):
        named = ["--site", f"east={sites[0]}", "--site", f"west={sites[1]}"]
        return subprocess.run([binary, "coordinator", *arguments, *named], cwd=tmp_path, check=False).returncode

    for site in sites:
        with psycopg.connect(site) as db:
            db.execute("CREATE TABLE account AS SELECT 100 AS balance")
    script = "east: UPDATE account SET balance = balance - 1\nwest: UPDATE account SET balance = balance + 1"
    (tmp_path / "transfer").write_text(script)
    for point, resolved, transfers in [
        ("after-first-prepare", 0, 0),
        ("after-prepare", 3, 0),
        ("after-decision", 3, 1),
        ("after-first-commit", 0, 2),
    ]:
        assert coordinator("run", "--log", "log", "--crash-at", point, "transfer") == 70
        assert coordinator("resolve") == resolved
        assert coordinator("recover", "--log", "log") == 0
        assert [ask(site, "TABLE account") for site in sites] == [100 - transfers, 100 + transfers]
        assert [ask(site, "SELECT count(*) FROM pg_prepared_xacts") for site in sites] == [0, 0]


def test_the_walk_through_prints_what_the_docs_say(binary, sites, tmp_path):
    [session] = re.findall(r"```console\n(.*?)```", (ROOT / "docs/two-phase-commit.md").read_text(), re.DOTALL)
    script = "\n".join(line[2:] for line in session.splitlines() if line.startswith("$ "))
    expected = [line for line in session.splitlines() if not line.startswith("$ ")]
    variables = {"EAST": sites[0], "WEST": sites[1], "PATH": f"{binary.parent}:{os.environ['PATH']}"}
    printed = subprocess.check_output(
        ["bash", "-c", script], cwd=tmp_path, env=os.environ | variables, stderr=subprocess.STDOUT, text=True
    )
    assert re.sub(r"transaction [0-9a-f]{24}", "transaction ID", printed).splitlines() == expected
