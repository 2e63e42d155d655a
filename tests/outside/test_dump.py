"""pg_dump and pg_restore, from PostgreSQL to Lockpoint and back."""

import psycopg
import pytest

from programs import HERE, assert_same, new_database, psql, run_postgres

SHOP = (HERE / "shop.sql").read_text()


def dump(url, *options):
    """A plain dump, less the lines that name the server's version or hold a random key."""
    lines = run_postgres("pg_dump", *options, url).stdout.splitlines(keepends=True)
    return "".join(line for line in lines if not line.startswith(("-- Dumped from", "\\restrict", "\\unrestrict")))


@pytest.fixture(scope="module")
def original(postgres, lockpoint):
    psql(lockpoint.url, "DO $$ BEGIN CREATE ROLE clerk; EXCEPTION WHEN duplicate_object THEN END $$")
    url = new_database(postgres)
    psql(url, SHOP)
    return url


@pytest.fixture(scope="module")
def ours(lockpoint):
    url = new_database(lockpoint)
    psql(url, SHOP)
    return url


@pytest.mark.parametrize("options", [[], ["--column-inserts", "--clean", "--if-exists"], ["--table", "order*"]])
def test_the_same_statements_give_the_same_dump(ours, original, options):
    assert_same(dump(ours, *options), dump(original, *options))


@pytest.mark.parametrize("options", [[], ["--inserts", "--clean", "--if-exists"]])
def test_a_plain_dump_survives_the_trip_here_and_back(original, database, reference, options):
    psql(database, dump(original, *options))
    psql(reference, dump(database, *options))
    assert_same(dump(reference), dump(original))


@pytest.mark.parametrize(
    ("dumping", "restoring"),
    [(["--format=custom"], ["--single-transaction"]), (["--format=directory", "--jobs=2"], ["--jobs=2"])],
)
def test_an_archive_survives_the_trip_here_and_back(original, database, reference, tmp_path, dumping, restoring):
    for source, target, archive in [(original, database, tmp_path / "in"), (database, reference, tmp_path / "out")]:
        run_postgres("pg_dump", *dumping, "--file", archive, source)
        run_postgres("pg_restore", "--exit-on-error", *restoring, "--dbname", target, archive)
    assert_same(dump(reference), dump(original))


def test_a_restored_application_carries_on(original, database):
    psql(database, dump(original))
    script = """
        INSERT INTO orders (customer, state) VALUES (1, 'paid') RETURNING id, invoice;
        SELECT what FROM "Audit Log".events ORDER BY id DESC LIMIT 1;
        SELECT name, total FROM spending WHERE id = 1;
        SELECT sum(sold) FROM stock;
    """
    assert psql(database, script, "-At").splitlines() == ["3|1020", "INSERT order", "Änn|7.00", "10"]


def test_a_dump_creates_its_database(postgres, lockpoint):
    source = new_database(postgres, "created_by_dump")
    psql(source, "CREATE TABLE t AS SELECT 1 AS a; ALTER DATABASE created_by_dump SET search_path = util, public")
    psql(lockpoint.url, dump(source, "--create"))
    assert_same(dump(lockpoint.url.removesuffix("postgres") + "created_by_dump", "--create"), dump(source, "--create"))


def test_an_unsupported_object_stops_a_restore_and_is_named(reference, database):
    psql(reference, "CREATE FOREIGN DATA WRAPPER far")
    refused = run_postgres("psql", "-v", "ON_ERROR_STOP=1", database, stdin=dump(reference), status=3)
    assert "foreign data wrapper" in refused.stderr.lower()


def test_a_dump_from_an_exported_snapshot_misses_what_came_later(url):
    psql(url, "CREATE TABLE t AS SELECT 'earlier' AS a")
    with psycopg.connect(url) as exporter:
        (snapshot,) = exporter.execute("SELECT pg_export_snapshot()").fetchone()
        psql(url, "UPDATE t SET a = 'later'; VACUUM")
        assert "\nearlier\n\\." in dump(url, f"--snapshot={snapshot}")
    assert "invalid snapshot identifier" in run_postgres("pg_dump", f"--snapshot={snapshot}", url, status=1).stderr
