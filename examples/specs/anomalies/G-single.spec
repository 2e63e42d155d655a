# G-single, read skew. A must see a sum of 30.
setup { CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20) }

session A
setup { BEGIN }
step a1 { SELECT v FROM t WHERE id = 1 }
step a2 { SELECT v FROM t WHERE id = 2 }
step a3 { COMMIT }

session B
setup { BEGIN }
step b1 { UPDATE t SET v = 30 - v }
step b2 { COMMIT }
