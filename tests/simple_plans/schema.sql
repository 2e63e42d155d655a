CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE FUNCTION noisy(int) RETURNS bool LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE 'checking %', $1; RETURN $1 IS DISTINCT FROM 0; END $$;
CREATE DOMAIN nonzero AS int CHECK (noisy(VALUE));
CREATE TABLE item (id int PRIMARY KEY, name varchar(6) NOT NULL, price numeric(6,2), made date, seen timestamptz,
    mood mood, flag bool, doc jsonb, span interval year, code char(3), amount nonzero);
CREATE INDEX ON item (name);
CREATE INDEX ON item (made);
CREATE INDEX ON item ((doc ->> 'a'));
CREATE TABLE part (id bigint PRIMARY KEY, item_id int REFERENCES item ON DELETE CASCADE, size smallint);
CREATE INDEX ON part (item_id);
CREATE TABLE job (id int PRIMARY KEY, state text, rank int);
CREATE UNIQUE INDEX ON job (rank) WHERE state = 'open';
CREATE TABLE event (day int, what text) PARTITION BY RANGE (day);
CREATE TABLE early PARTITION OF event FOR VALUES FROM (0) TO (2);
CREATE TABLE late PARTITION OF event FOR VALUES FROM (2) TO (50);
CREATE TABLE empty (a int);
CREATE TABLE ruled (a int);
CREATE RULE copy AS ON INSERT TO ruled DO ALSO INSERT INTO empty SELECT 6 / new.a WHERE false;
CREATE VIEW cheap AS SELECT id, name FROM item WHERE price < 20;
CREATE SCHEMA other;
CREATE TABLE other.part (id bigint PRIMARY KEY, item_id int, size text);
INSERT INTO item SELECT i, 'n' || i, i * 0.75, date '2024-01-01' + i, timestamptz '2024-01-01 00:00+00' + i * interval '11 h',
    (enum_range(NULL::mood))[1 + i % 2], i % 3 = 0, jsonb_build_object('a', 'n' || i, 'b', 'n' || i % 3) FROM generate_series(1, 12) i;
INSERT INTO part SELECT i, 1 + i % 12, i % 5 FROM generate_series(1, 30) i;
INSERT INTO job SELECT i, CASE WHEN i % 2 = 0 THEN 'open' ELSE 'n1' END, i FROM generate_series(1, 8) i;
INSERT INTO event SELECT i, 'n' || i FROM generate_series(0, 8) i;
