-- A schema, and tests of it in pgTAP. Some fail on purpose, since their diagnostics are compared too.
BEGIN;
CREATE ROLE tap_clerk;
CREATE SCHEMA shop;
CREATE TYPE shop.status AS ENUM ('open', 'paid');
CREATE DOMAIN shop.amount AS numeric(10, 2) CHECK (VALUE >= 0);
CREATE TABLE shop.customer (id serial PRIMARY KEY, name varchar(40) NOT NULL UNIQUE, since date DEFAULT current_date);
CREATE TABLE shop.purchase (
    id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    customer int REFERENCES shop.customer,
    total shop.amount,
    status shop.status DEFAULT 'open' CHECK (status IS NOT NULL)
);
CREATE TABLE shop.event (day date, note text) PARTITION BY RANGE (day);
CREATE TABLE shop.event_2030 PARTITION OF shop.event FOR VALUES FROM ('2030-01-01') TO ('2031-01-01');
CREATE INDEX by_name ON shop.customer (lower(name));
CREATE VIEW shop.unpaid AS SELECT * FROM shop.purchase WHERE status = 'open';
CREATE MATERIALIZED VIEW shop.turnover AS SELECT sum(total) FROM shop.purchase;
CREATE FUNCTION shop.gross(numeric) RETURNS numeric IMMUTABLE STRICT LANGUAGE sql AS 'SELECT $1 * 1.2';
CREATE FUNCTION shop.keep() RETURNS trigger SECURITY DEFINER LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
CREATE TRIGGER keep BEFORE UPDATE ON shop.purchase FOR EACH ROW EXECUTE FUNCTION shop.keep();
CREATE POLICY own ON shop.purchase FOR SELECT TO tap_clerk USING (customer = 1);
GRANT USAGE ON SCHEMA shop TO tap_clerk;
GRANT SELECT, UPDATE (total) ON shop.purchase TO tap_clerk;
INSERT INTO shop.customer (name) VALUES ('Ann'), ('Bob');
INSERT INTO shop.purchase (customer, total) VALUES (1, 10), (2, 20);

SELECT * FROM no_plan();

SELECT ok(true), is(shop.gross(10), 12.0), isnt(1, 2), matches('shop'::text, '^s'), alike('shop'::text, 's%');
SELECT is(ARRAY[1, 2], ARRAY[1, 3], 'fails'), cmp_ok(1, '>', 2, 'fails'), isa_ok(1, 'integer');
SELECT throws_ok($$INSERT INTO shop.customer (name) VALUES ('Ann')$$, '23505');
SELECT throws_like($$INSERT INTO shop.purchase (total) VALUES (-1)$$, '%violates check constraint%');
SELECT lives_ok('UPDATE shop.purchase SET total = total');
SELECT performs_ok('SELECT 1', 60000);

PREPARE names AS SELECT name::text FROM shop.customer ORDER BY id;
SELECT results_eq('names', ARRAY['Ann', 'Bob']);
SELECT results_eq('names', $$VALUES ('Ann'), ('Eve')$$, 'fails');
SELECT results_ne('SELECT 1', 'SELECT 2');
SELECT set_eq('SELECT id, name FROM shop.customer', $$VALUES (2, 'Bob'), (3, 'Eve')$$, 'fails');
SELECT bag_eq('SELECT customer FROM shop.unpaid', ARRAY[2, 1]);
SELECT set_has('names', $$VALUES ('Ann')$$), is_empty('SELECT * FROM shop.event'), isnt_empty('names');
SELECT row_eq('SELECT * FROM shop.purchase WHERE id = 1', ROW(1, 1, 10, 'open')::shop.purchase);

SELECT schemas_are(ARRAY['public', 'shop']);
SELECT tables_are('shop', ARRAY['customer', 'purchase', 'event', 'absent'], 'fails');
SELECT views_are('shop', ARRAY['unpaid']), materialized_views_are('shop', ARRAY['turnover'], 'views');
SELECT sequences_are('shop', ARRAY['customer_id_seq', 'purchase_id_seq']);
SELECT functions_are('shop', ARRAY['gross', 'keep']), types_are('shop', ARRAY['status', 'amount']);
SELECT columns_are('shop', 'customer', ARRAY['id', 'name', 'since']);
SELECT indexes_are('shop', 'customer', ARRAY['customer_pkey', 'customer_name_key', 'by_name']);
SELECT triggers_are('shop', 'purchase', ARRAY['keep']), extensions_are('shop', '{}'::name[]);
SELECT partitions_are('shop', 'event', ARRAY['shop.event_2030']::name[]), is_partitioned('shop', 'event', 'partitioned');
SELECT is_ancestor_of('shop', 'event', 'shop', 'event_2030', 1, 'ancestor');
SELECT has_table('shop'::name, 'customer'::name), has_view('shop', 'unpaid', 'view'), hasnt_table('absent');
SELECT has_enum('shop'::name, 'status'::name), enum_has_labels('shop', 'status', ARRAY['open', 'paid']);
SELECT domain_type_is('shop', 'amount', 'numeric', 'domain'), has_language('plpgsql'), language_is_trusted('plpgsql');
SELECT has_cast('integer', 'bigint'), cast_context_is('integer', 'bigint', 'implicit'), has_operator('integer', '<=', 'integer');
SELECT col_type_is('shop', 'customer', 'name', 'character varying(40)', 'type'), col_not_null('shop', 'customer', 'name', 'required');
SELECT col_default_is('shop', 'customer', 'since', 'CURRENT_DATE', 'default'), col_default_is('shop', 'purchase', 'status', 'open', 'default');
SELECT col_is_pk('shop', 'customer', 'id', 'key'), col_is_unique('shop', 'customer', 'name', 'unique');
SELECT fk_ok('shop', 'purchase', 'customer', 'shop', 'customer', 'id'), col_has_check('shop', 'purchase', 'status', 'check');
SELECT has_index('shop', 'customer', 'by_name', 'lower((name)::text)', 'index'), index_is_type('shop', 'customer', 'by_name', 'btree');
SELECT index_is_unique('shop', 'customer', 'by_name', 'fails'), is_indexed('shop', 'customer', 'id'::name);
SELECT function_returns('shop', 'gross', ARRAY['numeric'], 'numeric'), volatility_is('shop', 'gross', 'immutable'::text, 'volatility');
SELECT is_strict('shop'::name, 'gross'::name), is_definer('shop'::name, 'keep'::name), is_aggregate('sum');
SELECT function_lang_is('shop', 'keep', 'plpgsql'::name), trigger_is('shop', 'purchase', 'keep', 'shop', 'keep');

SELECT has_role('tap_clerk'), isnt_superuser('tap_clerk'), isnt_member_of('pg_monitor', 'tap_clerk');
SELECT table_owner_is('shop', 'customer', 'postgres'::name), schema_owner_is('shop', 'tap_clerk', 'fails');
SELECT table_privs_are('shop', 'purchase', 'tap_clerk', ARRAY['SELECT']), schema_privs_are('shop', 'tap_clerk', ARRAY['USAGE']);
SELECT column_privs_are('shop', 'purchase', 'total', 'tap_clerk', ARRAY['SELECT', 'INSERT'], 'fails');
SELECT function_privs_are('shop', 'gross', ARRAY['numeric'], 'tap_clerk', ARRAY['EXECUTE']);
SELECT sequence_privs_are('shop', 'customer_id_seq', 'tap_clerk', '{}'::name[]);
SELECT database_privs_are(current_database(), 'tap_clerk', ARRAY['CONNECT', 'TEMPORARY'], 'database');
SELECT language_privs_are('plpgsql', 'tap_clerk', ARRAY['USAGE']);
SELECT policies_are('shop', 'purchase', ARRAY['own']), policy_cmd_is('shop', 'purchase', 'own'::name, 'SELECT');
SELECT policy_roles_are('shop', 'purchase', 'own', ARRAY['tap_clerk']);

ALTER TABLE shop.purchase ENABLE ROW LEVEL SECURITY;
SET LOCAL ROLE tap_clerk;
SELECT results_eq('SELECT customer FROM shop.purchase', ARRAY[1]);
SELECT throws_ok('SELECT * FROM shop.customer', '42501', 'permission denied for table customer');
RESET ROLE;

SELECT todo('later', 1);
SELECT fail('not yet');
SELECT skip('no reason', 1);
SELECT * FROM finish();
ROLLBACK;

-- The other way to run tests: functions, each in a subtransaction.
BEGIN;
CREATE SCHEMA suite;
CREATE TABLE suite.row (id int);
CREATE FUNCTION suite.setup() RETURNS SETOF text LANGUAGE plpgsql AS 'BEGIN INSERT INTO suite.row VALUES (1); END';
CREATE FUNCTION suite.test_first() RETURNS SETOF text LANGUAGE sql AS 'SELECT is(count(*), 1::bigint) FROM suite.row';
CREATE FUNCTION suite.test_second() RETURNS SETOF text LANGUAGE sql AS 'SELECT is(count(*), 1::bigint) FROM suite.row';
SELECT * FROM runtests('suite'::name);
ROLLBACK;
