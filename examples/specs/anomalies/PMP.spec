# PMP, phantom. A must get the same rows twice.
setup { CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20) }

session A
setup { BEGIN }
step a1 { SELECT id FROM t WHERE v > 25 }
step a2 { SELECT id FROM t WHERE v > 25 }
step a3 { COMMIT }

session B
setup { BEGIN }
step b1 { INSERT INTO t VALUES (3, 30) }
step b2 { COMMIT }
