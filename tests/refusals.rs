//! What PostgreSQL runs and Lockpoint does not is refused as such, never ignored. `docs/compatibility.md` has the list.

use crate::support::{connect, server, state_of};

const REFUSED: &str = "
    CREATE TABLE typed OF pair
    CREATE RULE r AS ON SELECT TO t DO INSTEAD SELECT 1
    UPDATE pg_constraint SET conname = conname
    UPDATE pg_constraint SET convalidated = false WHERE contype = 'p'
    CREATE TEXT SEARCH DICTIONARY d (TEMPLATE = ispell, DictFile = english)
    CREATE TEXT SEARCH PARSER p (START = a, GETTOKEN = b, END = c, LEXTYPES = d)
    SELECT to_tsvector('nepali', 'a')
    SELECT xmlelement(NAME a)
    SELECT xpath('/a', '<a/>')
    CREATE COLLATION japanese (LOCALE = 'ja_JP.UTF-8')
    CREATE FOREIGN TABLE far (a int) SERVER other
    SELECT lo_import('/etc/hostname')
    SELECT lo_export(1, '/nowhere')
    CREATE FUNCTION f() RETURNS int LANGUAGE plpython3u AS 'return 1'
    CREATE AGGREGATE ranked (int ORDER BY int) (SFUNC = int4pl, STYPE = int)
    CREATE AGGREGATE moving (int) (SFUNC = int4pl, STYPE = int, MSFUNC = int4pl, MINVFUNC = int4mi, MSTYPE = int)
    CREATE OPERATOR CLASS c FOR TYPE int USING btree AS OPERATOR 1 <
    CREATE CAST (int AS date) WITHOUT FUNCTION
    CREATE SUBSCRIPTION s CONNECTION '' PUBLICATION everything
    COPY t TO '/nowhere/t.csv'
    COPY t FROM PROGRAM 'true'
    CREATE TABLE booking (room int4range, during daterange, UNIQUE NULLS NOT DISTINCT (room, during WITHOUT OVERLAPS))
    SELECT to_number('I', '9RN')
    ALTER DEFAULT PRIVILEGES GRANT SELECT ON LARGE OBJECTS TO PUBLIC
    CREATE TABLE counted (a int GENERATED ALWAYS AS IDENTITY (UNLOGGED))
    EXPLAIN (MEMORY) SELECT 1
    EXPLAIN (ANALYZE, SERIALIZE) SELECT 1
    SELECT cmin FROM t
    SELECT JSON_VALUE('1', '$.a' DEFAULT random() ON EMPTY)
    SELECT 'a' ~ '(?b)a'
    SELECT pg_control_checkpoint()
    SELECT pg_catalog.pg_ls_dir('.')
    SELECT NULL::pg_mcv_list
    SELECT * FROM information_schema.sql_features
    SET allow_system_table_mods = on
    SET lc_numeric = 'de_DE.UTF-8'";

#[tokio::test]
async fn missing_features_are_refused_as_unsupported() {
    let server = server();
    let client = connect(&server.url()).await;
    client
        .batch_execute("CREATE TABLE t (a int, b int); CREATE TABLE keyed (a int PRIMARY KEY); CREATE TYPE pair AS (a int, b int)")
        .await
        .unwrap();
    let mut otherwise = Vec::new();
    for sql in REFUSED.trim().lines() {
        otherwise.extend(
            Some((sql.trim(), state_of(&client, sql).await)).filter(|(_, state)| state != "0A000"),
        );
    }
    assert_eq!(otherwise, []);
}
