CREATE EXTENSION pg_trgm;
CREATE EXTENSION hstore;
CREATE EXTENSION btree_gin;
CREATE EXTENSION btree_gist;
CREATE TABLE t (
    id serial PRIMARY KEY, a int, b bigint, c date, name text, title text, numbers int[], words text[], document jsonb,
    paths jsonb, store hstore, lexemes tsvector, span int4range, amounts numrange, period tsrange, spans int8multirange
);
