# One doctor must stay on call. Each checks that the other is, and goes home.

setup {
    CREATE TABLE doctor (name text PRIMARY KEY, on_call boolean);
    INSERT INTO doctor VALUES ('Ada', true), ('Bo', true);
}

session ada
setup { BEGIN }
step ada_checks { SELECT count(*) FROM doctor WHERE on_call }
step ada_leaves { UPDATE doctor SET on_call = false WHERE name = 'Ada' }
step ada_commits { COMMIT }

session bo
setup { BEGIN }
step bo_checks { SELECT count(*) FROM doctor WHERE on_call }
step bo_leaves { UPDATE doctor SET on_call = false WHERE name = 'Bo' }
step bo_commits { COMMIT }
