-- What applications send.
SELECT * FROM item WHERE id = #i
SELECT id FROM item WHERE name = #s AND price > #n;
SELECT i.name, p.size FROM item i JOIN part p ON p.item_id = i.id WHERE i.id=#i AND p.id <> #i ORDER BY p.id LIMIT 5
SELECT id FROM item WHERE id IN (#i, #i, #i) ORDER BY id
SELECT id FROM item WHERE id = ANY (#a) OR mood = #e ORDER BY id
SELECT id FROM item WHERE id BETWEEN #i AND #i + 3
SELECT id FROM item WHERE (id, name) > (#i, #s) ORDER BY id
SELECT id FROM item WHERE seen >= #d::timestamptz - interval #v AND made < date #d ORDER BY id
SELECT id FROM item WHERE made <= timestamp #d ORDER BY id
SELECT id, seen > '01/05/2024', timestamptz '2024-01-01' FROM item WHERE id = #i
SELECT name FROM cheap WHERE id = #i AND EXISTS (SELECT FROM part WHERE item_id = cheap.id AND id > #i)
WITH few AS (SELECT id FROM item WHERE id < #i) SELECT count(*) + #i FROM few a, few b
SELECT id FROM item WHERE id = #i UNION ALL SELECT #i ORDER BY 1
SELECT price * #n, pg_typeof(price * #n), #i, pg_typeof(#i), #s FROM item WHERE id = #i FOR UPDATE
INSERT INTO item (id, name, price, made, mood, flag, code) VALUES (#p00, #s, #n, #d, #e, #b, #k) RETURNING *
INSERT INTO item (id, name, span, amount) VALUES (#p00, 'x', #v, #i) RETURNING span, amount
INSERT INTO part VALUES (#p00, #p, #i), (#p000, #i, #p) RETURNING *
INSERT INTO item (id, name) VALUES (#i, #s) ON CONFLICT (id) DO UPDATE SET price = #n RETURNING name, price
UPDATE item SET price = price + #n, name = #s WHERE id = #i RETURNING name, price
DELETE FROM item WHERE id = #i /* 1 ' */ RETURNING name -- 2
MERGE INTO job USING (SELECT #i AS id) s ON job.id = s.id WHEN MATCHED THEN UPDATE SET rank = #p0 WHEN NOT MATCHED THEN INSERT VALUES (s.id, #s)
-- Numbers that are not values.
SELECT id, -id, id % 3 FROM item ORDER BY #p, 1
SELECT 1, 2, 3 FROM item GROUP BY #p
SELECT DISTINCT ON (#p) 1, id % 2, id % 3 FROM item
SELECT #n::numeric(9, #p), #s::varchar(#p), interval #v year, #v::interval(#p)
SELECT id FROM item ORDER BY id LIMIT #i OFFSET #i
SELECT sum(id) OVER (ORDER BY id ROWS #i PRECEDING) FROM item
-- Signs.
SELECT #i::text, #i ^ 2, 5 -#p, - #i, -(#i), 1-#p
SELECT #i::bigint, #i + 1
-- Expressions that must match.
SELECT id % #p, count(*) FROM item GROUP BY id % #p ORDER BY 1
SELECT id % #p FROM item WHERE id < 4 GROUP BY ROLLUP (id % 2, id) ORDER BY 1
SELECT DISTINCT id % #p FROM item ORDER BY id % #p
SELECT generate_series(1, #p) ORDER BY generate_series(1, 2) DESC
SELECT sum(id + #p), sum(id + #p) FROM item
SELECT id FROM item WHERE doc ->> #k = #s ORDER BY id
SELECT id FROM item WHERE name LIKE #l ORDER BY id
SELECT id FROM job WHERE state = #s AND rank = #i
SELECT id FROM (SELECT #s::text AS wanted) w JOIN job ON state = wanted WHERE rank = 2
INSERT INTO job VALUES (#p0, 'open', #i) ON CONFLICT (rank) WHERE state = #s DO NOTHING
SELECT what FROM event WHERE day = #i
INSERT INTO event VALUES (#i, #s) RETURNING tableoid::regclass
-- What folding decides.
SELECT 6 / #i FROM empty
SELECT #i::smallint, #s::int FROM empty
SELECT CASE WHEN #i = 0 THEN 0 ELSE 6 / #i END, CASE #p WHEN 1 THEN id END FROM item WHERE id = 1
SELECT CASE WHEN true THEN #i ELSE a END + 2147483640 FROM empty
SELECT coalesce(#i, a) + 2147483640 FROM empty
SELECT id FROM item WHERE 6 / (id - 1) > 0 AND #p = 1
SELECT id FROM item WHERE #b OR id = 1
INSERT INTO ruled VALUES (#i)
-- Literals whose reading depends on more than their text, or does more than read.
SELECT #r::regclass, 'part'::regclass::oid = 'public.part'::regclass::oid, #i
SELECT #q::tsquery, ''::tsquery, #i
SELECT #q::tsquery, 6 / #i
SELECT #a::nonzero[], 6 / #i
SELECT '{1}'::nonzero[], #i
SELECT concat(#s, #i), #s IS NULL, #s || #s, #s COLLATE "C" < #s
SELECT JSON_VALUE(doc, '$.a' DEFAULT #s ON EMPTY) FROM item WHERE id = #i
