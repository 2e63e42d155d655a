# G1a, aborted read. B must not see what A takes back.
setup { CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20) }

session A
setup { BEGIN }
step a1 { UPDATE t SET v = 99 WHERE id = 1 }
step a2 { ROLLBACK }

session B
setup { BEGIN }
step b1 { SELECT v FROM t WHERE id = 1 }
step b2 { COMMIT }
