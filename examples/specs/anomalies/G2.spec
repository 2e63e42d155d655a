# G2, write skew on a predicate. Each inserts a row that the other has looked for.
setup { CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20) }

session A
setup { BEGIN }
step a1 { SELECT id FROM t WHERE v > 25 }
step a2 { INSERT INTO t VALUES (3, 30) }
step a3 { COMMIT }

session B
setup { BEGIN }
step b1 { SELECT id FROM t WHERE v > 25 }
step b2 { INSERT INTO t VALUES (4, 40) }
step b3 { COMMIT }
