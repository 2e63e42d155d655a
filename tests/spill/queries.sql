-- Each of these spills when work_mem is at its least. The order of the rows counts if the last line begins with ORDER BY.

SELECT id, spread FROM big
ORDER BY spread DESC NULLS LAST, id;

SELECT id, label, amount FROM big
ORDER BY label, amount DESC, id;

SELECT id, label FROM big
ORDER BY skewed, label DESC, id LIMIT 2000 OFFSET 100;

SELECT id, label FROM big
ORDER BY few, label, id LIMIT 5000;

-- More runs than one merge takes, and rows larger than a block.
SELECT length(padded), id FROM (SELECT id, repeat(label, CASE WHEN id % 100 = 0 THEN 2000 ELSE 20 END) AS padded FROM big) b
ORDER BY padded, id;

SELECT id, to_jsonb(b), ARRAY[amount, NULL], int4range(few, id + 3), ROW(id, label), id * interval '1 day 1 s' FROM big b
ORDER BY ratio;

-- A record keeps the collations of its fields.
SELECT count(*) FROM (SELECT ROW(upper(label) COLLATE caseless) AS a, ROW(label COLLATE caseless) AS b FROM big ORDER BY ratio OFFSET 0) r
WHERE a = b;

SELECT b.id, o.id, o.label FROM big b JOIN other o ON o.spread = b.spread;

SELECT b.id, o.id FROM big b JOIN other o ON o.label = b.label AND o.few = b.few AND o.id < b.id;

SELECT b.id, o.id, o.label FROM big b LEFT JOIN other o ON o.spread = b.spread AND o.few <> b.few;

SELECT b.id, o.id, o.label, b.label FROM other o LEFT JOIN big b ON o.spread = b.spread AND o.few <> b.few WHERE o.id < 1000;

SELECT b.id, o.id FROM big b FULL JOIN other o ON o.label = b.label AND o.id < b.id;

-- One key has more rows than fit.
SELECT b.id, o.id, o.label FROM (SELECT * FROM big WHERE id < 20 OR id % 2 = 1) b FULL JOIN other o ON o.skewed = b.skewed AND (o.id + b.id) % 50 = 0;

SELECT id FROM big b WHERE EXISTS (SELECT FROM other o WHERE o.label = b.label AND o.id > b.id);

SELECT id FROM other o WHERE id < 1000 AND EXISTS (SELECT FROM big b WHERE o.label = b.label AND o.id > b.id);

SELECT id FROM big b WHERE NOT EXISTS (SELECT FROM other o WHERE o.label = b.label);

SELECT id FROM other o WHERE id < 1000 AND NOT EXISTS (SELECT FROM big b WHERE o.label = b.label AND o.id > b.id);

SELECT b.id, count(o.label) OVER (PARTITION BY b.id) FROM big b LEFT JOIN other o ON o.spread = b.spread
ORDER BY b.id;

SELECT b.id, o.label FROM big b JOIN other o ON o.label = b.label
ORDER BY b.id LIMIT 1000;

-- A join that spills each time that it is opened.
SELECT n, (SELECT count(*) FROM big b JOIN other o ON o.label = b.label WHERE b.few <> n) FROM generate_series(0, 2) n;

SELECT spread, count(*), count(label), sum(amount), avg(id), min(label), max(amount), sum(ratio) FROM big GROUP BY spread;

SELECT skewed, label, sum(id) FILTER (WHERE few = 1), running_hash(id), var_pop(id) FROM big GROUP BY skewed, label;

SELECT id % 40, string_agg(label, ',' ORDER BY id), array_agg(id ORDER BY spread DESC, id) FROM big GROUP BY 1;

-- The states outgrow memory, though their groups are few.
SELECT id % 5, md5(string_agg(label, ',')) FROM (SELECT * FROM big ORDER BY id OFFSET 0) b GROUP BY 1;

SELECT spread, few, grouping(spread, few), count(*), count(DISTINCT skewed), max(label) FROM big GROUP BY CUBE (spread, few);

SELECT count(*), sum(n) FROM (SELECT count(*) AS n FROM big GROUP BY (CASE WHEN few = 0 THEN upper(label) ELSE label END) COLLATE caseless) g;

SELECT count(DISTINCT spread), sum(DISTINCT spread), count(DISTINCT label), md5(string_agg(DISTINCT label, ',')) FROM big;

SELECT few, count(DISTINCT label), array_agg(DISTINCT spread ORDER BY spread DESC) FILTER (WHERE id > 10) FROM big GROUP BY few;

SELECT few, percentile_cont(ARRAY[0.1, 0.9]) WITHIN GROUP (ORDER BY ratio), percentile_disc(0.99) WITHIN GROUP (ORDER BY label),
    mode() WITHIN GROUP (ORDER BY label DESC), dense_rank(500) WITHIN GROUP (ORDER BY spread), cume_dist(0) WITHIN GROUP (ORDER BY skewed DESC)
FROM big GROUP BY few;

SELECT DISTINCT label, few FROM big;

SELECT DISTINCT ON (label) label, id FROM big
ORDER BY label, id DESC;

SELECT label FROM big UNION SELECT label FROM other;

SELECT label, few FROM big INTERSECT SELECT label, few FROM other;

SELECT skewed * 1000 FROM big INTERSECT ALL SELECT spread * 1000 FROM other;

SELECT label FROM big EXCEPT SELECT label FROM other WHERE id < 100;

SELECT label FROM big EXCEPT ALL SELECT label FROM other;

SELECT id, row_number() OVER w, rank() OVER w, ntile(7) OVER w, lag(label, 3000) OVER w, lead(id, few) OVER w, sum(amount) OVER w
FROM big WINDOW w AS (ORDER BY skewed, id);

SELECT id, cume_dist() OVER w, count(label) OVER w, sum(amount) OVER w, max(label) OVER w FROM big
WINDOW w AS (PARTITION BY few ORDER BY skewed GROUPS BETWEEN 2 PRECEDING AND 1 FOLLOWING EXCLUDE TIES);

SELECT id, avg(amount) OVER w, min(id) FILTER (WHERE few = 0) OVER w, count(*) OVER w FROM big
WINDOW w AS (ORDER BY spread DESC RANGE BETWEEN 40 PRECEDING AND 3 PRECEDING);

SELECT id, sum(id) OVER w, first_value(label) OVER w, last_value(label) OVER w, nth_value(id, 900) OVER w FROM big
WINDOW w AS (ORDER BY ratio ROWS BETWEEN 1 FOLLOWING AND 2500 FOLLOWING);

SELECT id, sum(ratio) OVER w, array_agg(id) OVER w FROM big WINDOW w AS (ORDER BY id ROWS BETWEEN 2 PRECEDING AND 2 FOLLOWING EXCLUDE CURRENT ROW);

SELECT n, count(*), max(b.label) FROM generate_series(1, 3) n LEFT JOIN big b ON b.spread % 7 > n GROUP BY n;

WITH kept AS MATERIALIZED (SELECT id, label FROM big)
SELECT id, label FROM kept UNION ALL SELECT -id, label FROM kept;

WITH RECURSIVE rounds (id, label, round) AS (
    SELECT id, label, 0 FROM big UNION ALL SELECT id, label || round, round + 1 FROM rounds WHERE round < 2)
SELECT * FROM rounds;

SELECT n FROM generate_series(1990, 2005) n WHERE n > ALL (SELECT spread FROM big WHERE spread IS NOT NULL);

-- Integer keys that are close together, from below and from above, among others that are not.
SELECT key, count(*), min(label) FROM big, LATERAL (VALUES (id), (-3 * id), (CASE WHEN id > 5000 THEN id * 1000000000000000 END)) v (key)
GROUP BY key;

SELECT date '2000-01-01' + spread::int, sum(id), max(label) FROM big GROUP BY 1;
