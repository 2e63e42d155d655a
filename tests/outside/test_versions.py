"""PostgreSQL 18's psql, pg_dump and pg_restore, against `--postgres 18` and against the default."""

import os

import pytest

import servers
from programs import HERE, assert_same, new_database, psql, run

# `run` installs them, and says where.
PROGRAMS = os.environ["POSTGRES_18_BIN"]

SCHEMA = (
    (HERE / "shop.sql").read_text()
    + """
    CREATE TABLE public.part (
        id int PRIMARY KEY,
        name text CONSTRAINT name_required NOT NULL,
        colour text NOT NULL NO INHERIT,
        weight int CHECK (weight > 0) NOT ENFORCED,
        ounces int GENERATED ALWAYS AS (weight * 16)
    );
    CREATE TABLE public.bolt (nut int REFERENCES public.part NOT ENFORCED) INHERITS (public.part);
    INSERT INTO public.bolt (id, name, nut) VALUES (1, 'hex', 9);
    ALTER TABLE public.part ADD CONSTRAINT weight_required NOT NULL weight NOT VALID;
    CREATE TABLE public.room (
        id int4range, open daterange, kept interval DEFAULT 'infinity', PRIMARY KEY (id, open WITHOUT OVERLAPS)
    ) PARTITION BY LIST (id);
    CREATE TABLE public.room_rest PARTITION OF public.room DEFAULT;
    CREATE TABLE public.booking (
        id int GENERATED ALWAYS AS IDENTITY, room int4range, during daterange, UNIQUE (room, during WITHOUT OVERLAPS),
        FOREIGN KEY (room, PERIOD during) REFERENCES public.room_rest
    ) PARTITION BY LIST (room);
    CREATE TABLE public.booking_rest PARTITION OF public.booking DEFAULT;
    INSERT INTO public.room VALUES ('[1,2)', '(,)');
    INSERT INTO public.booking_rest (room, during) VALUES ('[1,2)', '[2030-01-01,2030-01-05)');
    """
)


def run_18(program, *arguments, **options):
    return run(f"{PROGRAMS}/{program}", *arguments, **options).stdout


def dump(url, *options):
    lines = run_18("pg_dump", *options, url).splitlines(keepends=True)
    return "".join(line for line in lines if not line.startswith(("-- Dumped from", "\\restrict", "\\unrestrict")))


@pytest.fixture(scope="module")
def lockpoint_18(binary):
    with servers.lockpoint(binary, {"lockpoint.postgres_version": "18"}) as server:
        yield server


@pytest.fixture(scope="module")
def ours(lockpoint_18):
    url = new_database(lockpoint_18)
    psql(url, SCHEMA)
    return url


@pytest.fixture(scope="module")
def original():
    with servers.postgres({"fsync": "off", "timezone": "UTC"}, programs=PROGRAMS) as server:
        url = new_database(server)
        psql(url, SCHEMA)
        yield url


def test_the_same_statements_give_the_same_dump(ours, original):
    assert_same(dump(ours), dump(original))


@pytest.mark.parametrize(
    "command",
    [r"\d+ part", r"\d+ bolt", r"\d orders", r"\d+ spending", r"\d booking*", r"\dD", r"\df halves", r"\dp"],
)
def test_psql_describes_alike(ours, original, command):
    assert_same(run_18("psql", "-X", "-c", command, ours), run_18("psql", "-X", "-c", command, original))


def test_an_archive_is_restored(ours, original, lockpoint_18, tmp_path):
    target = new_database(lockpoint_18)
    run_18("pg_dump", "--format=custom", "--file", tmp_path / "archive", original)
    run_18("pg_restore", "--exit-on-error", "--dbname", target, tmp_path / "archive")
    assert_same(dump(target), dump(original))


def test_a_dump_loads_at_the_default_version(original, binary, tmp_path):
    (tmp_path / "dump.sql").write_text(run_18("pg_dump", "--no-owner", "--no-privileges", original))
    script = f"{PROGRAMS}/psql -XAt $DATABASE_URL -c 'SELECT name, nut FROM bolt'"
    assert run(binary, "exec", "--init", tmp_path / "dump.sql", "--", "sh", "-c", script).stdout == "hex|9\n"


def test_data_from_the_default_version_keeps_its_not_null_in_a_dump(binary, tmp_path):
    with servers.lockpoint(binary, {}, data=tmp_path / "data") as server:
        psql(server.url, "CREATE TABLE t (a int NOT NULL)")
    with servers.lockpoint(binary, {"lockpoint.postgres_version": "18"}, data=tmp_path / "data") as server:
        assert "a integer NOT NULL" in dump(server.url)
