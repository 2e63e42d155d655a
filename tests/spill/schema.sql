-- `skewed` is 0 in half the rows of each table, and `label` has a long common prefix.
CREATE TABLE big (id int PRIMARY KEY, spread bigint, skewed int, few int, label text, amount numeric, ratio float8);
CREATE TABLE other (id int PRIMARY KEY, spread int, skewed int, few int, label text);
CREATE INDEX ON big (few);
INSERT INTO big SELECT i, nullif(i * 7919 % 3001, 7) - 1000, CASE WHEN i % 2 = 0 THEN 0 ELSE nullif(i % 1500, 3) END, i % 3,
    CASE WHEN i % 97 > 0 THEN 'a prefix that is longer than most ' || i * 31 % 2500 END,
    CASE WHEN i % 89 > 0 THEN round((i * 13 % 1700 - 800) / 10.0, i % 3) END, 1.0 / i
    FROM generate_series(1, 6000) i;
INSERT INTO other SELECT i, nullif(i * 104729 % 4001, 9) - 500, CASE WHEN i % 2 = 0 THEN 0 ELSE nullif(i % 2500, 5) END, i % 3,
    CASE WHEN i % 83 > 0 THEN 'a prefix that is longer than most ' || i * 17 % 3500 END
    FROM generate_series(1, 4000) i;
CREATE AGGREGATE running_hash(int) (sfunc = int4xor, stype = int);
CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
ANALYZE;
