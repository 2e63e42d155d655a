# G0, dirty write. Each writes both rows. One of them must be the last on both.
setup { CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20) }

session A
setup { BEGIN }
step a1 { UPDATE t SET v = 11 WHERE id = 1 }
step a2 { UPDATE t SET v = 21 WHERE id = 2 }
step a3 { COMMIT }

session B
setup { BEGIN }
step b1 { UPDATE t SET v = 12 WHERE id = 1 }
step b2 { UPDATE t SET v = 22 WHERE id = 2 }
step b3 { COMMIT }
