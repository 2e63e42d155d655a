-- Every kind of object that format 1 can hold.
CREATE ROLE reader LOGIN;
CREATE ROLE staff;
GRANT staff TO reader;
ALTER ROLE reader SET statement_timeout = '7s';
ALTER DATABASE postgres SET work_mem = '9MB';
CREATE SCHEMA shop AUTHORIZATION staff;
CREATE EXTENSION citext;
CREATE EXTENSION hstore SCHEMA shop;
CREATE EXTENSION pg_trgm;
CREATE EXTENSION btree_gist;
CREATE COLLATION shop.caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TYPE shop.mood AS ENUM ('low', 'high');
ALTER TYPE shop.mood ADD VALUE 'level' BEFORE 'high';
CREATE TYPE shop.place AS (city text COLLATE "de-x-icu", floor int);
CREATE TYPE shop.span AS RANGE (subtype = float8);
CREATE DOMAIN shop.price AS numeric(8, 2) NOT NULL DEFAULT 1.5 CHECK (VALUE > 0);
CREATE SEQUENCE shop.tickets INCREMENT 5 START 100;

CREATE FUNCTION shop.twice(n numeric, factor int DEFAULT 2) RETURNS numeric IMMUTABLE COST 0.1 RETURN n * factor;
CREATE FUNCTION shop.weight(shop.mood) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT length($1::text)';
CREATE CAST (shop.mood AS int) WITH FUNCTION shop.weight(shop.mood) AS ASSIGNMENT;
CREATE AGGREGATE shop.product(numeric) (sfunc = numeric_mul, stype = numeric, initcond = '1');
CREATE FUNCTION shop.stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.note := tg_argv[0]; RETURN new; END';

CREATE TABLE shop.owner (
    id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    gone int,
    email citext UNIQUE,
    login text COLLATE shop.caseless UNIQUE,
    home shop.place DEFAULT '(Ulm,1)',
    extra shop.hstore
);
ALTER TABLE shop.owner DROP COLUMN gone;
CREATE TABLE shop.item (
    id serial PRIMARY KEY,
    owner int REFERENCES shop.owner ON DELETE CASCADE DEFERRABLE,
    name text COLLATE "sv-x-icu" CHECK (name <> ''),
    mood shop.mood DEFAULT 'level',
    price shop.price,
    doubled numeric GENERATED ALWAYS AS (shop.twice(price)) STORED,
    ticket bigint DEFAULT nextval('shop.tickets'),
    grace interval DEFAULT '-1 month 2 days',
    during shop.span,
    note text,
    EXCLUDE USING gist (owner WITH =, during WITH &&)
) WITH (fillfactor = 70);
CREATE INDEX by_name ON shop.item (name DESC NULLS LAST) INCLUDE (price) WHERE mood <> 'low';
CREATE INDEX by_double ON shop.item (shop.twice(price, 3));
CREATE INDEX by_note ON shop.item USING gin (note gin_trgm_ops);
CREATE INDEX by_home ON shop.owner (home);
CREATE TRIGGER stamp BEFORE UPDATE OF price ON shop.item FOR EACH ROW WHEN (new.price > old.price)
    EXECUTE FUNCTION shop.stamp('dearer');
CREATE UNLOGGED TABLE shop.log (what text);
CREATE PROCEDURE shop.note(what text) BEGIN ATOMIC INSERT INTO shop.log VALUES (what); DELETE FROM shop.log WHERE what = ''; END;

INSERT INTO shop.owner (email, login, home, extra) VALUES ('Ann@X', 'ann', '(Zell,2)', 'a=>1'), ('bo@x', 'Bo', '(Ärzen,3)', NULL);
INSERT INTO shop.item (owner, name, mood, price, during, note)
    VALUES (1, 'äpple', 'high', 2, '[1,2)', repeat('long', 3000)), (1, 'zon', 'level', 3, '[2,3)', NULL), (2, 'ask', 'low', 4, '[1,2)', '');
ALTER TABLE shop.item ADD COLUMN stock int NOT NULL DEFAULT 12;

CREATE VIEW shop.cheap AS SELECT id, name, price FROM shop.item WHERE price < 4 WITH CHECK OPTION;
CREATE VIEW shop.summary AS
    SELECT o.email, (o.home).city, shop.product(i.price), max(i.mood::int) AS weight, rank() OVER (ORDER BY o.id)
    FROM shop.owner o JOIN shop.item i ON i.owner = o.id
    WHERE o.email <> 'NOBODY@x' AND i.mood = ANY ('{low,level,high}') GROUP BY o.id;
CREATE VIEW shop.tables AS SELECT relname FROM pg_class WHERE relnamespace = 'shop'::regnamespace AND relkind = 'r';
CREATE MATERIALIZED VIEW shop.totals AS SELECT owner, sum(price) FROM shop.item GROUP BY 1;
COMMENT ON COLUMN shop.item.name IS 'as sold';
GRANT SELECT (name), UPDATE ON shop.item TO reader;

-- What format 1 gets wrong. Labels whose keys it does not read back exactly:
CREATE TYPE kind AS ENUM ('a', 'b', 'c', 'd', 'e', 'f', 'g', 'h', 'i', 'j', 'other');
CREATE TABLE kinds (n int, kind kind, several kind[]);
CREATE INDEX ON kinds (kind);
SELECT format('ALTER TYPE kind ADD VALUE %L BEFORE %L', 'v' || n, 'other') FROM generate_series(1, 30) n \gexec
INSERT INTO kinds SELECT n, ('v' || n)::kind, ARRAY[('v' || n)::kind] FROM generate_series(1, 30) n;
-- An overload that takes over an index and a view, after which a row is indexed by it:
CREATE FUNCTION code(anyelement) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1::text::int';
CREATE TABLE coded (v int);
CREATE INDEX ON coded (code(v));
CREATE VIEW codes AS SELECT code(v) FROM coded;
INSERT INTO coded VALUES (1);
CREATE FUNCTION code(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1 + 100';
INSERT INTO coded VALUES (2);
