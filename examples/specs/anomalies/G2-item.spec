# G2-item, write skew. Each reads the row that the other writes.
setup { CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20) }

session A
setup { BEGIN }
step a1 { SELECT v FROM t WHERE id = 2 }
step a2 { UPDATE t SET v = 11 WHERE id = 1 }
step a3 { COMMIT }

session B
setup { BEGIN }
step b1 { SELECT v FROM t WHERE id = 1 }
step b2 { UPDATE t SET v = 21 WHERE id = 2 }
step b3 { COMMIT }
