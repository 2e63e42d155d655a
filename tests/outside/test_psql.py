"""psql and PostgreSQL's other client programs: they must print here what they print there."""

import re

import pexpect
import pytest

import servers
from programs import HERE, PATIENCE_SECONDS, assert_same, new_database, psql, run_postgres

DESCRIPTIONS = r"""
    \d
    \d *.stock*
    \d public.*
    \d "Audit Log".*
    \d+ customers
    \d+ products
    \d+ order*
    \d+ address
    \d+ spending
    \d+ a_ranking
    \d+ baskets
    \d+ stock
    \d+ invoice_numbers
    \d+ by_weight
    \d pg_catalog.nothing*
    \dt
    \dt "Audit Log".*
    \di
    \dv
    \dm util.*
    \ds
    \dE
    \dP
    \dn+ (public|util|Audit*)
    \df (orders_of|totals|halves|with_tax|pay)
    \df+ util.slug
    \df+ "Audit Log".*
    \df pg_catalog.chr
    \da
    \dT+ (status|address|price)
    \dD+
    \dD util.*
    \dO+ util.*
    \dp
    \ddp
    \dd
    \du (postgres|clerk)
    \drds nobody
    \dx
    \l shop
    \db
    \dA
    \dy
    \dF nothing
    \dX
    \dRp
    \dRp+
    \dRs
    \d util.readings
    \des
    \det
    \dl
    \dconfig work_mem
    \sf util.slug
    \sf "Audit Log".note
    \sf orders_of
    \sf totals
    \sf pay
    \sf with_tax
    \sf a_count
    \sv spending
    \sv baskets
    SELECT id, home, cost FROM customers, LATERAL (SELECT cost FROM products) p \gdesc
""".strip().split("\n    ")


@pytest.fixture(scope="module")
def shops(lockpoint, postgres):
    urls = [new_database(server, "shop") for server in (lockpoint, postgres)]
    for url in urls:
        psql(url, (HERE / "shop.sql").read_text())
    return urls


@pytest.mark.parametrize("command", DESCRIPTIONS)
def test_descriptions_are_the_same(shops, command):
    # `\d` fails on a pattern that matches nothing, so what it says then is compared too.
    ours, theirs = (run_postgres("psql", "-X", url, stdin=command) for url in shops)
    assert_same(ours.stdout + ours.stderr, theirs.stdout + theirs.stderr)
    assert "ERROR" not in theirs.stderr


def test_listings_with_sizes_differ_only_in_those(shops):
    ours, theirs = (psql(url, "\\dt+\n\\di+\n\\l+ shop", "-A") for url in shops)
    size = re.compile(r"\d+ (bytes|kB|MB)")
    assert_same(size.sub("", ours), size.sub("", theirs))


@pytest.mark.parametrize(
    "command", [r"\dS+", r"\dfS+", r"\doS+", r"\dTS+", r"\dC+", r"\dAc", r"\dAf", r"\dOS", r"\daS"]
)
def test_built_in_objects_can_be_listed(shops, command):
    assert len(psql(shops[0], command, "-At").splitlines()) >= 1


def test_copy_goes_both_ways(url, tmp_path):
    rows = 'id,note\n1,"a ""quoted"", comma"\n2,\n3,""\n'
    (tmp_path / "in.csv").write_text(rows)
    script = rf"""
        CREATE TABLE notes (id int, note text);
        \copy notes FROM '{tmp_path}/in.csv' CSV HEADER
        \copy (SELECT * FROM notes ORDER BY id) TO '{tmp_path}/out.csv' CSV HEADER
    """
    psql(url, script)
    assert (tmp_path / "out.csv").read_text() == rows


def test_errverbose_shows_the_fields_of_an_error(url):
    script = "CREATE TABLE t (a int PRIMARY KEY); INSERT INTO t VALUES (1), (1);\n\\errverbose"
    shown = run_postgres("psql", "-X", url, stdin=script).stderr
    for field in ["23505", "DETAIL:  Key (a)=(1) already exists.", "TABLE NAME:  t", "CONSTRAINT NAME:  t_pkey"]:
        assert field in shown


def terminal(url):
    arguments = ["-X", "-v", "PROMPT1=ready> ", "-v", "HISTFILE=/dev/null", "-P", "pager=off", url]
    child = pexpect.spawn(servers.postgres_program("psql"), arguments, encoding="utf-8", timeout=PATIENCE_SECONDS)
    child.expect_exact("ready> ")
    return child


@pytest.mark.parametrize(
    ("typed", "completed"),
    [
        ("SELECT * FROM cust", "omers"),
        ("UPDATE customers SET nickn", "ame"),
        ("SELECT * FROM util.la", "ter"),
        ("DROP INDEX open_o", "rders"),
        ("DROP FUNCTION with_t", "ax"),
        ("ALTER TYPE status RENAME VALUE 'shi", "pped"),
        ("ALTER TABLE products DROP CONSTRAINT one_", "code"),
        ("SET statement_t", "imeout"),
        ("SET ROLE cle", "rk"),
    ],
)
def test_tab_completes_names(shops, typed, completed):
    with terminal(shops[0]) as child:
        # psql takes keys in order, so the mark shows up once completion has had its turn.
        child.send(f"{typed}\t#")
        child.expect_exact("#")
        assert completed in child.before


def test_control_c_cancels_a_statement(url):
    with terminal(url) as child:
        child.sendline("DO $$ BEGIN RAISE NOTICE '%', 6 * 7; PERFORM pg_sleep(3600); END $$;")
        child.expect_exact("NOTICE:  42")
        child.sendintr()
        child.expect_exact("canceling statement due to user request")
        child.sendline("SELECT 7 * 8;")
        child.expect_exact("56")


def test_databases_are_created_and_dropped_from_the_shell(lockpoint):
    address = ["--host=127.0.0.1", f"--port={lockpoint.port}", "--username=postgres"]
    listed = "SELECT shobj_description(oid, 'pg_database') FROM pg_database WHERE datname = 'Scratch Pad'"
    assert "accepting connections" in run_postgres("pg_isready", *address).stdout
    run_postgres("createdb", *address, "--encoding=UTF8", "--template=template0", "Scratch Pad", "for a moment")
    assert psql(lockpoint.url, listed, "-At") == "for a moment\n"
    run_postgres("vacuumdb", *address, "--analyze", "Scratch Pad")
    run_postgres("dropdb", *address, "--force", "Scratch Pad")
    assert psql(lockpoint.url, listed, "-At") == ""
