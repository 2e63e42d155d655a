# OTV, observed transaction vanishes. C must not see a part of A's work together with a part of B's.
setup { CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20) }

session A
setup { BEGIN }
step a1 { UPDATE t SET v = v + 1; COMMIT }

session B
setup { BEGIN }
step b1 { UPDATE t SET v = 12 WHERE id = 1 }
step b2 { UPDATE t SET v = 22 WHERE id = 2; COMMIT }

session C
setup { BEGIN }
step c1 { SELECT v FROM t ORDER BY id; COMMIT }
