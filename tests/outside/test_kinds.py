"""Large objects, operators and shapes through drivers and dumps."""

import random

import psycopg
import psycopg2

from programs import assert_same, psql, run_postgres
from test_dump import dump

CONTENT = random.Random(1).randbytes(300_000)

SCHEMA = """
    DO $$ BEGIN CREATE ROLE archivist; EXCEPTION WHEN duplicate_object THEN END $$;
    SELECT lo_from_bytea(70000, repeat('page', 1500)::bytea), lo_create(70001);
    COMMENT ON LARGE OBJECT 70000 IS 'three pages';
    GRANT SELECT ON LARGE OBJECT 70000 TO PUBLIC;
    ALTER LARGE OBJECT 70001 OWNER TO archivist;

    CREATE SCHEMA util;
    CREATE FUNCTION util.is_near(point, point) RETURNS bool LANGUAGE sql IMMUTABLE RETURN $1 <-> $2 < 1;
    CREATE OPERATOR util.~~~ (LEFTARG = point, RIGHTARG = point, FUNCTION = util.is_near,
        COMMUTATOR = OPERATOR(util.~~~), NEGATOR = OPERATOR(public.!~~~), RESTRICT = contsel, JOIN = contjoinsel);
    CREATE OPERATOR !! (RIGHTARG = int8, FUNCTION = factorial);
    COMMENT ON OPERATOR !! (NONE, int8) IS 'factorial';
    CREATE TYPE span AS RANGE (SUBTYPE = float8, SUBTYPE_DIFF = float8mi);
    CREATE TYPE prefixes AS RANGE (SUBTYPE = text, SUBTYPE_OPCLASS = text_pattern_ops);
    CREATE COLLATION bytewise (LC_COLLATE = 'C', LC_CTYPE = 'C.UTF-8');
    CREATE TABLE site (
        place point DEFAULT '(0,0)' CHECK (NOT place OPERATOR(util.~~~) '(9,9)'), plots box[], fence polygon,
        reach circle, road path, axis line, wall lseg, deed xml, hours span_multirange,
        EXCLUDE USING gist (reach WITH &&)
    );
    CREATE INDEX ON site USING spgist (place kd_point_ops);
    INSERT INTO site VALUES ('(0.1,2)', '{(1,1),(0,0);(3,3),(2,2)}', '(0,0),(1,1),(2,0)', '<(0,0),1>', '[(0,0),(1,1)]',
        '{1,-1,0}', '(0,0),(1,1)', '<a b="c">d &amp; e</a>', '{[1,2),[3,4)}');
    CREATE VIEW home AS SELECT place[0], !! 3 AS six FROM site WHERE place OPERATOR(util.~~~) ANY (ARRAY[point(0, 2)]);
"""


def test_psycopg2_reads_and_writes_a_large_object(url):
    connection = psycopg2.connect(url)
    written = connection.lobject(mode="wb")
    assert written.write(CONTENT) == len(CONTENT)
    written.truncate(250_000)
    connection.commit()
    connection.lobject(written.oid, "wb").write(b"undone")
    connection.rollback()

    read = connection.lobject(written.oid, "rb")
    assert read.read() == CONTENT[:250_000]
    assert (read.seek(-3, 2), read.read(10), read.tell()) == (249_997, CONTENT[249_997:250_000], 250_000)
    connection.close()


def test_psql_imports_and_exports_a_file(url, tmp_path):
    (tmp_path / "in").write_bytes(CONTENT)
    script = (
        f"\\lo_import {tmp_path}/in 'a file'\n\\lo_export :LASTOID {tmp_path}/out\n\\dl\n\\lo_unlink :LASTOID\n\\dl"
    )
    [listed] = psql(url, script, "-At").splitlines()
    assert listed.endswith("|postgres|a file")
    assert (tmp_path / "out").read_bytes() == CONTENT


def test_dumps_and_descriptions_are_postgresqls(database, reference):
    described = "\\d site\n\\d+ home\n\\do+ util.*\n\\dl+"
    for url in (database, reference):
        psql(url, SCHEMA)
    assert_same(dump(database), dump(reference))
    assert_same(psql(database, described), psql(reference, described))


def test_an_archive_restores_from_postgresql(database, reference, tmp_path):
    psql(database, "DO $$ BEGIN CREATE ROLE archivist; EXCEPTION WHEN duplicate_object THEN END $$")
    psql(reference, SCHEMA)
    run_postgres("pg_dump", "--format=custom", "--file", tmp_path / "archive", reference)
    for options in ([], ["--clean"]):
        run_postgres("pg_restore", "--exit-on-error", *options, "--dbname", database, tmp_path / "archive")
        assert_same(dump(database), dump(reference))


def test_binary_forms_are_postgresqls(database, reference):
    def copied(url):
        psql(url, SCHEMA)
        with (
            psycopg.connect(url) as connection,
            connection.cursor().copy("COPY site TO STDOUT (FORMAT binary)") as copy,
        ):
            return b"".join(copy)

    assert copied(database) == copied(reference)
